"""The ways in which a member can hold up an attempt."""

from collections.abc import Mapping

from clearing.errors import ClearingError


class Refusal(ClearingError):
    """A member will not sign what it was allotted."""


class Faulty(ClearingError):
    """Some in an attempt gave no usable answer. Whoever knows their seats turns this into `Absent`."""

    def __init__(self, reasons: Mapping[int, str]) -> None:
        """`reasons` is by index among those who take part."""
        self.reasons = dict(reasons)
        super().__init__("; ".join(f"member {index}: {reason}" for index, reason in self.reasons.items()))


class Absent(ClearingError):
    """Some members stayed silent, sent nonsense or would not sign. The rest can clear without them."""

    def __init__(self, reasons: Mapping[int, str]) -> None:
        """`reasons` is by seat in the day's roster."""
        self.reasons = dict(reasons)
        super().__init__("; ".join(f"seat {seat}: {reason}" for seat, reason in self.reasons.items()))


class Dropped(Exception):
    """A message is ignored. Its text is the kind under which it is counted."""
