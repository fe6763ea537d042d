"""An electric vehicle: a store that leaves on trips, and must hold what they take."""

import datetime as dt
import math
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Annotated, Literal, NamedTuple, Self, get_args

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from agents.devices.base import Device, DeviceModel, Flow, Run, Surroundings
from agents.devices.store import ROUNDING, Store
from agents.public.setting import Setting
from agents.sections import Section, Size
from clearing.arrays import Flags, Vector
from clearing.expressions import Term

_Day = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
_DAYS: tuple[_Day, ...] = get_args(_Day)
_MAX_TRIPS = 100
_WEEK = dt.timedelta(days=7)


def _as_time(written: object) -> dt.time:
    try:
        time = dt.time.fromisoformat(written.strip().zfill(5)) if isinstance(written, str) else written
    except ValueError:
        time = None
    if not isinstance(time, dt.time) or time.tzinfo is not None:
        raise ValueError(
            f"is {str(written)[:60]}, but must be a time on the local clock, written like 07:30:00."
        )
    return time


class Trip(Section):
    leaves: Annotated[dt.time, BeforeValidator(_as_time)]
    returns: Annotated[dt.time, BeforeValidator(_as_time)]
    """On the next day, if it is the earlier."""
    kwh: Size
    days: list[_Day] = Field(default=list(_DAYS), min_length=1)
    """Those on which it leaves."""

    @model_validator(mode="after")
    def _takes_time(self) -> Self:
        if self.leaves == self.returns:
            raise ValueError(f"leaves and returns at {self.leaves}, so it takes no time. Correct one.")
        return self

    def on(self, day: dt.date, zone: dt.tzinfo | None) -> tuple[dt.datetime, dt.datetime]:
        last_day = day + dt.timedelta(days=self.returns < self.leaves)
        return dt.datetime.combine(day, self.leaves, zone), dt.datetime.combine(last_day, self.returns, zone)


class _Away(NamedTuple):
    """A trip in a horizon. `first` is negative if it left before, and `end` is the first period back."""

    first: int
    end: int
    trip: Trip


class Vehicle(Store):
    flows = (Flow("vehicle_kw", "Vehicles", "sand", -1),)
    turn = 1

    discharge_kw: Size = 0.0
    trips: list[Trip] = Field(default=[], max_length=_MAX_TRIPS)
    charges_on_arrival: bool = False
    """Whether it charges at once until it is full, whatever the prices."""

    @model_validator(mode="after")
    def _can_make_its_trips(self) -> Self:
        if self.trips and not self.size_kw():
            raise ValueError("has trips, but no size. Raise kwh and kw above 0.")
        monday = dt.date(2024, 1, 1)
        week = sorted(times for _, times in self._trips_from(monday, 8, None))
        for (_, returns), (leaves, _) in pairwise(week):
            if leaves < returns:
                raise ValueError(
                    f"has a trip that leaves on {_DAYS[leaves.weekday()]} at {leaves:%H:%M}, before another "
                    f"returns at {returns:%H:%M}. Join the two, or give each its days."
                )
        return self

    def size_kw(self) -> float:
        return max(self.kw, self.discharge_kw) if self.kwh > 0 else 0.0

    def most_given_kw(self) -> float:
        return self.discharge_kw

    def columns(self, charge_kw: Term, discharge_kw: Term) -> dict[str, Term]:
        return {"vehicle_kw": charge_kw - discharge_kw}

    def _trips_from(
        self, first_day: dt.date, days: int, zone: dt.tzinfo | None
    ) -> Iterator[tuple[Trip, tuple[dt.datetime, dt.datetime]]]:
        for day in (first_day + dt.timedelta(days=index) for index in range(days)):
            yield from (
                (trip, trip.on(day, zone)) for trip in self.trips if _DAYS[day.weekday()] in trip.days
            )

    def _away(self, setting: Setting, periods: int) -> Iterator[_Away]:
        """Yield the trips that touch so many periods. One that left yesterday may still be out."""
        start, days = setting.start, math.ceil(periods * setting.step_h / 24) + 3
        for trip, times in self._trips_from(start.date() - dt.timedelta(days=1), days, start.tzinfo):
            leaves, returns = (
                (t.timestamp() - start.timestamp()) / round(3600 * setting.step_h) for t in times
            )
            first = math.floor(leaves)
            end = max(math.ceil(returns), first + 1)  # a clock that skips an hour can swap the two
            if end > 0 and first < periods:
                yield _Away(first, end, trip)

    def _timetable(self, setting: Setting, periods: int) -> tuple[Flags, Vector]:
        """Return where it is plugged in, and what trips take in each period."""
        plugged, used_kwh = np.ones(periods, dtype=bool), np.zeros(periods)
        for first, end, trip in self._away(setting, periods):
            plugged[max(first, 0) : end] = False
            if first >= 0:
                used_kwh[first] += trip.kwh
        return plugged, used_kwh

    def ratings_kw(self, setting: Setting) -> tuple[Vector, Vector]:
        plugged, _ = self._timetable(setting, setting.periods)
        return np.where(plugged, self.kw, 0.0), np.where(plugged, self.discharge_kw, 0.0)

    def used_kwh(self, setting: Setting) -> Vector:
        return self._timetable(setting, setting.periods)[1]

    def check(self, setting: Setting, site: Mapping[str, Device]) -> None:
        lacking_kwh = self.floor * self.kwh - self.fullest_kwh(setting, site.values())
        for first, _, trip in sorted(self._away(setting, setting.periods), key=lambda away: away.first):
            if first >= 0 and trip.kwh and lacking_kwh[first] > ROUNDING * self.kwh:
                fits = trip.kwh <= (1 - self.floor) * self.kwh
                cure = (
                    f"{self.ways_to_charge_more(site)}, start fuller" if fits else "Raise the vehicle's kwh"
                )
                raise ValueError(
                    f"vehicle cannot be charged for the trip that leaves at {trip.leaves:%H:%M} and takes "
                    f"{trip.kwh:g} kWh: {lacking_kwh[first]:.4g} kWh are lacking. "
                    f"{cure}, or lower floor or the trip's kwh."
                )
        super().check(setting, site)

    def tied(self, setting: Setting, own: DeviceModel, site: list[tuple[Device, DeviceModel]]) -> DeviceModel:
        own = super().tied(setting, own, site)
        if not self.charges_on_arrival:
            return own
        others = [each for each, _ in site if not isinstance(each, Store)]
        gained_kwh = self.fullest_kwh(setting, others) - self.initial * self.kwh
        return own._replace(constraints=[*own.constraints, own.set_points["gained_kwh"] >= gained_kwh])

    def follow(self, setting: Setting, planned: Mapping[str, Vector] | None, around: Surroundings) -> Run:
        return super().follow(setting, None if self.charges_on_arrival else planned, around)

    def needed_kwh(self, setting: Setting) -> Vector:
        """Work back from a week after the horizon, charging at full power whenever it is plugged in."""
        periods = setting.periods + round(_WEEK / dt.timedelta(hours=setting.step_h))
        plugged, used_kwh = self._timetable(setting, periods)
        gained_kwh = setting.step_h * self.efficiency * self.kw * plugged - used_kwh
        needed_kwh, keep = [self.floor * self.kwh], self.kept(setting)
        for gain_kwh in gained_kwh[:0:-1].tolist():
            needed_kwh.append(min(max((needed_kwh[-1] - gain_kwh) / keep, needed_kwh[0]), self.kwh))
        return np.array(needed_kwh[::-1][: setting.periods])

    def unplanned_kw(self, around: Surroundings) -> Vector:
        """It charges on arrival, until it is full."""
        return np.full(around.surplus_kw.size, self.kw)
