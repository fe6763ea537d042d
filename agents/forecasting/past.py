"""What a forecaster is given, and what it returns."""

import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from clearing.arrays import Flags, Indices, Vector

DAYS_KEPT = 28
"""How far back a forecaster can look."""

_DAY_S = 86_400


@dataclass(frozen=True)
class Calendar:
    """Periods that follow each other."""

    step_s: int
    starts_s: NDArray[np.int64]
    clock_s: NDArray[np.int64]
    """Each start by the local clock: `starts_s` plus the zone's offset at that time."""

    @classmethod
    def of(cls, starts_s: Sequence[int], step_s: int, zone: dt.tzinfo) -> Self:
        offsets = (dt.datetime.fromtimestamp(start_s, zone).utcoffset() for start_s in starts_s)
        offsets_s = [int(offset.total_seconds()) if offset else 0 for offset in offsets]
        return cls(step_s, np.array(starts_s), np.add(starts_s, offsets_s))

    def until(self, end: int) -> Self:
        return type(self)(self.step_s, self.starts_s[:end], self.clock_s[:end])

    @property
    def slots_a_day(self) -> int:
        return -(-_DAY_S // self.step_s)

    def slots(self, by_the_sun: bool) -> Indices:
        """Return each period's place in its day. People follow a clock change, and the sun does not."""
        return (self.starts_s if by_the_sun else self.clock_s) % _DAY_S // self.step_s

    @property
    def weekend(self) -> Flags:
        return (self.clock_s // _DAY_S + 3) % 7 >= 5  # the count of days began on a Thursday


@dataclass(frozen=True)
class Past:
    """Readings up to the moment of planning. The calendar goes on through the periods ahead."""

    kw: Vector
    """A row for each device, with NaN where a reading is missing. No row bears on another's forecast."""
    calendar: Calendar
    is_plant: bool

    @property
    def slots(self) -> tuple[Indices, Indices]:
        """Those of the readings, and those of the periods ahead."""
        slots = self.calendar.slots(by_the_sun=self.is_plant)
        return slots[: self.kw.shape[1]], slots[self.kw.shape[1] :]

    @property
    def unseen_kw(self) -> Vector:
        """A guess for a time of day that has never been read. For a plant, that may be the night."""
        counts = np.maximum((~np.isnan(self.kw)).sum(axis=1, keepdims=True), 1)
        return np.asarray(np.nansum(self.kw, axis=1, keepdims=True) / counts * (not self.is_plant))


class Prediction(NamedTuple):
    """One value for each period ahead. A forecaster returns a row of them for each row that it is given."""

    kw: Vector
    spread_kw: Vector
    """The standard deviation of the error. At zero, a plan takes `kw` as certain."""


Forecaster = Callable[[Past], Prediction]
