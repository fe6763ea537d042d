"""How a member tunes its steps, with no help from anyone.

A step is brought towards the ratio of how far quantity and price have travelled. So a member who
follows the price gets long steps, and one who sits at a limit gets short ones.
"""

import numpy as np

from clearing.arrays import Vector

_LOOK_EVERY = 4
# Retuning at a fixed interval can feed a slow swing of prices, so the intervals grow with the rounds.
_GROWTH = 0.15
_LARGEST_CHANGE = 4.0
_LONGEST, _SHORTEST = 300.0, 1 / 30
# Where nobody reacts, a price must cross a plateau, and does so the faster the shorter the steps are.
_SHORTEST_ON_A_PLATEAU = 1e-5
_ONE_WAY = 0.999


def rebalanced(step: Vector, moved: Vector, repriced: Vector, noise: Vector, limit: float) -> Vector:
    """Return step * sqrt((|moved| + noise) / (step * |repriced| + noise)), by a factor within `limit`."""
    factor = np.sqrt((np.abs(moved) + noise) / (step * np.abs(repriced) + noise))
    return step * np.minimum(np.maximum(factor, 1 / limit), limit)


class Pace:
    def __init__(self, base_step: Vector, large_quantity: Vector) -> None:
        self._base_step, self._noise = base_step, 1e-9 * large_quantity
        self._round, self._due = -1, _LOOK_EVERY
        # Quantity and price: where they were when last seen, how far they have come, and by how long a way.
        self._seen, self._net, self._way = np.zeros((3, 2, base_step.size))

    def next_step(self, step: Vector, quantity: Vector, price: Vector, jumped: bool = False) -> Vector:
        """Call once a round. A jump to the present point says nothing of how the member reacts."""
        self._round += 1
        if self._round % _LOOK_EVERY and not jumped:
            return step
        seen = np.array([quantity, price])
        if self._round and not jumped:
            self._net += seen - self._seen
            self._way += np.abs(seen - self._seen)
        self._seen = seen
        if jumped or self._round < self._due:
            return step

        interval = max(_LOOK_EVERY, int(_GROWTH * self._round))
        one_way = (np.abs(self._net[1]) > _ONE_WAY * self._way[1]) & (interval >= 2 * _LOOK_EVERY)
        usual = np.minimum(_SHORTEST * self._base_step, _LARGEST_CHANGE * step)
        shortest = np.where(one_way, _SHORTEST_ON_A_PLATEAU * self._base_step, usual)
        step = rebalanced(step, self._way[0], self._way[1], self._noise, _LARGEST_CHANGE)
        self._due, self._net[:], self._way[:] = self._round + interval, 0.0, 0.0
        return np.clip(step, shortest, _LONGEST * self._base_step)
