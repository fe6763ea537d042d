"""What the driver needs of a ledger, and the day that has none."""

import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import reduce

from ledger.commitments import FIRST_HEAD, next_head
from ledger.records import Day, Phase
from ledger.statement import Binding
from tallywatt.day.community import Community
from tallywatt.day.result import DayResult

Progress = Callable[[str], None]
"""Is told, in a few words, what is happening now."""


def quiet(_: str) -> None:
    pass


class DayLedger:
    """No ledger at all: the day is committed, signed and billed by the contract's rules, in memory."""

    @contextmanager
    def opened(self, community: Community, progress: Progress) -> Iterator[None]:
        self._terms, self._clearing_s = community.terms, 0.0
        self.banked = [0] * len(self._terms.roster)
        """The allowances that each seat brings to the day."""
        yield

    @property
    def left_out(self) -> Collection[int]:
        return ()

    def until_signed(self, attempt: Callable[[], DayResult]) -> DayResult:
        return attempt()

    @contextmanager
    def attempt(self) -> Iterator[bytes]:
        """Yield the scope of an attempt's rounds, and time them."""
        self._roots: list[bytes] = []
        scope, started = self.binding().scope, time.perf_counter()
        try:
            yield scope
        finally:
            self._clearing_s += time.perf_counter() - started

    def commit(self, root: bytes) -> None:
        self._roots.append(root)

    def binding(self) -> Binding:
        """No chain has the id 0, so these signatures bind nobody."""
        head = reduce(next_head, self._roots, FIRST_HEAD)
        return Binding(0, bytes(20), bytes(32), 0, bytes(32), 0, 0, head, self._terms.format)

    def record(self, binding: Binding) -> Day:
        attempts = [*([] for _ in range(binding.attempt)), self._roots]
        return Day(
            binding.day,
            Phase.CLEARING,
            binding.expiry_s,
            terms=self._terms,
            binding=binding,
            attempts=attempts,
        )

    def settle(self, result: DayResult) -> DayResult:
        return replace(result, seconds={"clearing": self._clearing_s})
