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
        self._proposals: dict[bytes, dict[float, _Mark | None]] = {}
        """By prices and boldness."""

    def mark(self) -> None:
        self._marks.append(_Mark(self._local.pins, self._local.z))

    def recall(self, marks: Sequence[int], weights: Vector, price: Vector) -> None:
        """Take a mix of marked schedules, which must have the same pins."""
        chosen = [self._marks[index] for index in marks]
        if not np.array_equal(chosen[0].pins, self._local.pins):
            self._local.pin(chosen[0].pins)
        self._local.take(weights @ np.array([each.z for each in chosen]), price)

    def reconsider(self, price: Vector, boldness: float, least_gain: float) -> bool:
        """Take the pins of the best schedule, if they gain enough. Return whether it did."""
        local = self._local
        if not local.pins.any():
            return False
        known = self._proposals.setdefault(price.tobytes(), {})
        if boldness not in known:  # a member that would not move boldly would not move timidly
            content = any(bolder > boldness and found is None for bolder, found in known.items())
            known[boldness] = None if content else self._proposal(price, boldness, least_gain)
        if (proposal := known[boldness]) is None:
            return False
        local.pin(proposal.pins)
        local.take(proposal.z, price)
        return True

    def _proposal(self, price: Vector, boldness: float, least_gain: float) -> _Mark | None:
        """It expects prices to turn against it as it moves, and the less so the bolder it is.

        minimise f(x) + price . x + sum((x - present x)^2 / (2 * boldness * reference step))
        """
        local, pairs = self._local, self._local.program.pairs
        free = local.proximal(price, boldness * local.reference_step)
        try:
            staying = free.objective(free.with_zeros(local.pins).minimiser())
            z = solve_exclusive(free, pairs, below=staying - least_gain / local.program.money_unit)
            # Pins that it had stay or turn round: without them, the flows would only clash again.
            pins = pairs.pins(z + 1e-9 * ~local.pins, local.pins[pairs.firsts] | local.pins[pairs.seconds])
            return _Mark(pins | pins_towards(free.with_zeros(pins), pairs, z), z)
        except (Infeasible, SolverFailed):
            return None

    def fingerprint(self) -> float:
        """Return a number for its pins, whose sum over the market tells one pattern from another."""
        return (
            int.from_bytes(blake2b(self._local.pins.tobytes(), key=self._secret, digest_size=3).digest())
            / 2**24
        )
