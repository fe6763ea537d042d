"""A member's part in a search for better pins: it marks schedules, goes back to them, and proposes others."""

from collections.abc import Sequence
from hashlib import blake2b
from typing import NamedTuple

import numpy as np

from clearing.arrays import Flags, Vector
from clearing.errors import Infeasible, SolverFailed
from clearing.local.exclusive import pins_towards, solve_exclusive
from clearing.local.problem import LocalProblem


class _Mark(NamedTuple):
    pins: Flags
    z: Vector


class Choices:
    def __init__(self, local: LocalProblem, secret: bytes) -> None:
        self._local, self._secret = local, secret
        self._marks: list[_Mark] = []

    def mark(self) -> None:
        self._marks.append(_Mark(self._local.pins, self._local.z))

    def recall(self, marks: Sequence[int], weights: Vector, price: Vector) -> None:
        """Take a mix of marked schedules, which must have the same pins."""
        chosen = [self._marks[index] for index in marks]
        if not np.array_equal(chosen[0].pins, self._local.pins):
            self._local.pin(chosen[0].pins)
        self._local.take(weights @ np.array([each.z for each in chosen]), price)

    def reconsider(self, bid: Vector, ask: Vector, most_move: Vector, least_gain: float) -> bool:
        """Take the pins of the best schedule at these quotes, if they gain enough. Return whether it did."""
        local, pairs = self._local, self._local.program.pairs
        if not local.pins.any():
            return False
        free = local.quoted(bid, ask, most_move)
        had = np.pad(local.pins, (0, free.cost.size - local.pins.size))
        try:
            staying = free.objective(free.with_zeros(had).minimiser())
            z = solve_exclusive(free, pairs, below=staying - least_gain / local.program.money_unit)
            # Pins that it had stay or turn round: without them, the flows would only clash again.
            pins = pairs.pins(z + 1e-6 * ~had, had[pairs.firsts] | had[pairs.seconds])
            pins |= pins_towards(free.with_zeros(pins), pairs, z)
        except (Infeasible, SolverFailed):
            return False
        local.pin(pins[: local.pins.size])
        local.take(z[: local.pins.size], (bid + ask) / 2)
        return True

    def fingerprint(self) -> float:
        """Return a number for its pins, whose sum over the market tells one pattern from another."""
        return (
            int.from_bytes(blake2b(self._local.pins.tobytes(), key=self._secret, digest_size=3).digest())
            / 2**24
        )
