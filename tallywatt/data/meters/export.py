"""What every reader of meter files returns."""

import datetime as dt
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Literal, Self

import numpy as np

from tallywatt.data.overlap import overlap, repeats
from tallywatt.errors import InputError
from tallywatt.io.choices import Direction, Fill, Flow
from tallywatt.io.sheet import MAX_ROWS, Floats, Ints
from tallywatt.io.text import quoted


@dataclass(frozen=True, eq=False)
class Channel:
    """One flow through one meter. Intervals are in UTC, in order, and do not overlap."""

    name: str
    direction: Direction
    unit: str
    """As the file has it."""
    starts_s: Ints
    ends_s: Ints
    kwh: Floats
    """NaN where the file has a row but no reading."""
    meter: str = ""
    member: str = ""
    """Whose it is, where one file holds the meters of several people."""
    filled: int = 0
    allocation: Literal["allocated", "surplus"] | None = None
    """Set where this is a grid operator's sharing of the meter's import or export, and no reading."""

    @property
    def flow(self) -> Flow | None:
        return self.allocation if self.direction == "other" else self.direction

    @cached_property
    def step_s(self) -> int:
        """The most common length of an interval."""
        lengths_s, counts = np.unique(self.ends_s - self.starts_s, return_counts=True)
        return int(lengths_s[counts.argmax()])

    @property
    def is_empty(self) -> bool:
        return bool(np.isnan(self.kwh).all())

    def take(self, chosen: Ints) -> Self:
        return replace(self, starts_s=self.starts_s[chosen], ends_s=self.ends_s[chosen], kwh=self.kwh[chosen])

    def trimmed(self) -> Self:
        """From the first reading to the last."""
        known = np.flatnonzero(~np.isnan(self.kwh))
        return self.take(np.arange(known[0], known[-1] + 1))

    def mean_kw(self, edges_s: Ints) -> Floats:
        """The mean power between each two edges. NaN where a reading is missing."""
        kw = self.kwh * (3600 / (self.ends_s - self.starts_s))
        return overlap(self.starts_s, self.ends_s, edges_s).mean(kw)

    def without_repeats(self) -> Self:
        return self.take(np.flatnonzero(~repeats(self.starts_s, self.ends_s)))

    def gaps_s(self) -> list[tuple[int, int]]:
        """The stretches without a reading, be their rows blank or absent."""
        known = ~np.isnan(self.kwh)
        since_s = np.append(self.starts_s[0], self.ends_s[known])
        until_s = np.append(self.starts_s[known], self.ends_s[-1])
        gap = since_s < until_s
        return list(zip(since_s[gap].tolist(), until_s[gap].tolist(), strict=True))

    def gaps_filled(self, method: Fill) -> Self:
        """Fill with zero, or with a straight line between the powers on either side."""
        if self.is_empty:
            return self
        step_s = self.step_s
        if (self.ends_s[-1] - self.starts_s[0]) // step_s > MAX_ROWS:
            raise InputError(f"The gaps of {quoted(self.name)} are too long to fill. Check its dates.")
        known = self.take(np.flatnonzero(~np.isnan(self.kwh)))
        added_s = [np.arange(since_s, until_s, step_s) for since_s, until_s in self.gaps_s()]
        starts_s = np.sort(np.concatenate([known.starts_s, *added_s]))
        ends_s = np.append(starts_s[1:], self.ends_s[-1])
        kwh = np.zeros(len(starts_s))
        if method == "interpolate":
            per_s = known.kwh / (known.ends_s - known.starts_s)
            kwh = np.interp(starts_s + ends_s, known.starts_s + known.ends_s, per_s) * (ends_s - starts_s)
        kwh[np.searchsorted(starts_s, known.starts_s)] = known.kwh
        return replace(self, starts_s=starts_s, ends_s=ends_s, kwh=kwh, filled=len(kwh) - len(known.kwh))


@dataclass(frozen=True)
class Export:
    path: Path
    format: str
    channels: tuple[Channel, ...]
    zone: dt.tzinfo
    """In which to show its times."""
    local_timezone: str | None
    """The zone of the utility's customers, where the layout gives it away."""
    conclusions: tuple[str, ...]
    """What the reader decided, in sentences."""
    named: frozenset[str] = frozenset()
    """The names under --column that something in it has."""
    is_message: bool = False
    """Whether it passes between grid operators' systems, so that its meters' numbers are never masked."""
    issued: str = ""
    """When its latest message was made, in digits that sort by time."""
    doubts: tuple[str, ...] = ()
    """Those of the conclusions that its owner should check."""


def joined(old: Channel, new: Channel) -> Channel:
    """The readings of `new`, and of `old` for the times that `new` has none."""
    new = new.take(np.flatnonzero(~np.isnan(new.kwh)))
    replaced = np.searchsorted(new.starts_s, old.ends_s) > np.searchsorted(
        new.ends_s, old.starts_s, side="right"
    )
    old = old.take(np.flatnonzero(~replaced))
    both = replace(
        new,
        starts_s=np.append(old.starts_s, new.starts_s),
        ends_s=np.append(old.ends_s, new.ends_s),
        kwh=np.append(old.kwh, new.kwh),
    )
    return both.take(np.argsort(both.starts_s))
