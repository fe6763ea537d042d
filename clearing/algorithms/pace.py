"""How a member tunes its steps, with no help from anyone.

A step is brought towards the ratio of how far quantity and price have lately travelled. So a member who
follows the price gets long steps, and one who sits at a limit gets short ones.
"""

import numpy as np

from clearing.arrays import Vector

_MEMORY = 0.55  # the share of the ways that is carried to the next retuning
# Retuning at a fixed interval can feed a slow swing of prices, so the intervals grow with the rounds.
_EAGER_ROUNDS, _GROWTH = 35, 0.15
_LARGEST_CHANGE = 2.2
_SHORTEST = 1 / 30
# Where nobody reacts, a price must cross a plateau, and does so the faster the shorter the steps are.
_SHORTEST_ON_A_PLATEAU = 1e-5
_PLATEAUS_AFTER, _ONE_WAY_ROUNDS = 50, 8


def rebalanced(step: Vector, moved: Vector, repriced: Vector, noise: Vector, limit: float) -> Vector:
    """Return step * sqrt((moved + noise) / (step * repriced + noise)), by a factor within `limit`."""
    factor = np.sqrt((moved + noise) / (step * repriced + noise))
    return step * np.minimum(np.maximum(factor, 1 / limit), limit)


class Pace:
    def __init__(
        self, base_step: Vector, large_quantity: Vector, longest: float = 300.0, every: int = 1
    ) -> None:
        """Steps stay within `longest` base steps, and are retuned at most once in `every` rounds."""
        self._base_step, self._noise, self._every = base_step, 1e-9 * large_quantity, every
        self._shortest, self._longest = _SHORTEST * base_step, longest * base_step
        self._round, self._due = -1, every
        # Quantity and price: where they were when last seen, and how long a way they have come.
        self._seen, self._way = np.zeros((2, 2, base_step.size))
        self._rising = np.zeros(base_step.size)
        """For how many rounds the price has only risen, or if negative only fallen."""

    def next_step(self, step: Vector, quantity: Vector, price: Vector) -> Vector:
        """Call after each round."""
        self._round += 1
        if self._round % self._every:
            return step
        seen = np.array([quantity, price])
        change, self._seen = seen - self._seen, seen
        if not self._round:
            return step
        self._way += np.abs(change)
        shortest = self._shortest
        if self._round > _PLATEAUS_AFTER:
            direction = np.sign(change[1])
            self._rising = np.where(self._rising * direction > 0, self._rising, 0) + direction * self._every
            one_way = np.abs(self._rising) >= max(_ONE_WAY_ROUNDS, _GROWTH * self._round)
            usual = np.minimum(shortest, _LARGEST_CHANGE * step)
            shortest = np.where(one_way, _SHORTEST_ON_A_PLATEAU * self._base_step, usual)
        if self._round < self._due:
            return step

        step = rebalanced(step, self._way[0], self._way[1], self._noise, _LARGEST_CHANGE)
        self._due = self._round + max(self._every, int(_GROWTH * (self._round - _EAGER_ROUNDS)))
        self._way *= _MEMORY
        return np.minimum(np.maximum(step, shortest), self._longest)
