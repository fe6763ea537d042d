"""Moving values from a file's intervals to a market's periods."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tallywatt.io.sheet import Floats, Ints


@dataclass(frozen=True)
class Overlap:
    """The pieces into which periods cut intervals. It depends on times alone, so columns share it."""

    interval: Ints
    period: Ints
    share: Floats
    """The part of its period that each piece fills."""
    covered: NDArray[np.bool_]
    """Whether the pieces fill each period."""

    def mean(self, values: Floats) -> Floats:
        """The time-weighted mean in each period: finer data is averaged and coarser data is held."""
        means = np.bincount(self.period, values[self.interval] * self.share, len(self.covered))
        return np.where(self.covered, means, np.nan)


def overlap(starts_s: Ints, ends_s: Ints, edges_s: Ints) -> Overlap:
    """Cut intervals, which do not overlap each other, at the `edges_s` between periods."""
    periods = len(edges_s) - 1
    first = np.maximum(np.searchsorted(edges_s, starts_s, side="right") - 1, 0)
    pieces = np.maximum(np.minimum(np.searchsorted(edges_s, ends_s), periods) - first, 0)
    interval = np.repeat(np.arange(len(starts_s)), pieces)
    period = first[interval] + np.arange(len(interval)) - (np.cumsum(pieces) - pieces)[interval]
    seconds = np.minimum(ends_s[interval], edges_s[period + 1]) - np.maximum(
        starts_s[interval], edges_s[period]
    )
    lengths_s = np.diff(edges_s)
    return Overlap(
        interval, period, seconds / lengths_s[period], np.bincount(period, seconds, periods) == lengths_s
    )


def repeats(starts_s: Ints, ends_s: Ints) -> NDArray[np.bool_]:
    """Which sorted intervals begin before an earlier one has ended."""
    again = np.zeros(len(starts_s), bool)
    again[1:] = starts_s[1:] < np.maximum.accumulate(ends_s)[:-1]
    return again


def first_clash(starts_s: Ints, ends_s: Ints, values: Floats) -> int | None:
    """The first sorted interval that overlaps the one before and is not a mere copy of it."""
    again = np.flatnonzero(repeats(starts_s, ends_s))
    same_time = (starts_s[again] == starts_s[again - 1]) & (ends_s[again] == ends_s[again - 1])
    same_value = np.isclose(values[again], values[again - 1], rtol=1e-12, atol=0, equal_nan=True)
    clashes = again[~(same_time & same_value)]
    return int(clashes[0]) if len(clashes) else None
