"""The periods of a local day."""

import datetime as dt
from difflib import get_close_matches
from functools import cached_property
from typing import Annotated, Self
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from agents.sections import Section
from tallywatt.io.sheet import Ints

MAX_PERIODS = 300  # five-minute steps on a 25-hour day


def known_zone(name: str) -> str:
    """Return `name` if it is an IANA time zone; raise ValueError with the nearest one if not."""
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        nearest = get_close_matches(name, sorted(available_timezones()), n=1) or ["Europe/Berlin"]
        raise ValueError(
            f'is "{name}", which is not a time zone. Use a name such as "{nearest[0]}".'
        ) from None
    return name


def _as_date(written: object) -> dt.date:
    try:
        day = dt.date.fromisoformat(written) if isinstance(written, str) else written
    except ValueError:
        day = None
    if not isinstance(day, dt.date) or isinstance(day, dt.datetime) or not 1971 <= day.year <= 2200:
        raise ValueError(f"is {written}, but must be a date from 1971 to 2200, written like 2025-06-21.")
    return day


class Horizon(Section):
    day: Annotated[dt.date, BeforeValidator(_as_date)]
    timezone: Annotated[str, AfterValidator(known_zone)] = "UTC"
    step_minutes: Annotated[int, Field(ge=1, le=1440)] = 60
    periods: Annotated[int, Field(ge=1)] | None = None

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @property
    def step(self) -> dt.timedelta:
        return dt.timedelta(minutes=self.step_minutes)

    @cached_property
    def starts(self) -> tuple[dt.datetime, ...]:
        """The start of each period, in UTC, where a clock change cannot bend the arithmetic."""
        first = self._midnight(self.day)
        count = self.periods or self._length() // self.step
        return tuple(first + index * self.step for index in range(count))

    def edges_s(self, periods: range | None = None) -> Ints:
        """Return when each period starts and the last one ends, in Unix seconds.

        `periods` count from this day's first, and may lie before and after the day.
        """
        periods = range(len(self.starts)) if periods is None else periods
        first_s, step_s = int(self.starts[0].timestamp()), 60 * self.step_minutes
        return first_s + step_s * np.arange(periods.start, periods.stop + 1)

    def window(self, periods: slice) -> Self:
        """Return some periods, counted from the first of this day. They may run on into the next."""
        window = self.model_copy(update={"periods": periods.stop - periods.start})
        window.__dict__["starts"] = tuple(
            self.starts[0] + t * self.step for t in range(periods.start, periods.stop)
        )
        return window

    def _midnight(self, day: dt.date) -> dt.datetime:
        return dt.datetime.combine(day, dt.time(), self.zone).astimezone(dt.UTC)

    def _length(self) -> dt.timedelta:
        return self._midnight(self.day + dt.timedelta(days=1)) - self._midnight(self.day)

    @model_validator(mode="after")
    def _fits_the_day(self) -> Self:
        whole, rest = divmod(self._length(), self.step)
        day = f"{self.day} has {self._length() / dt.timedelta(hours=1):g} hours in {self.timezone}"
        if self.periods is None and (rest or not whole):
            raise ValueError(
                f"has step_minutes {self.step_minutes}, but {day}. Use a step that divides the day."
            )
        if self.periods is not None and self.periods > whole:
            raise ValueError(f"has {self.periods} periods, but {day}, which is {whole}. Lower periods.")
        if (self.periods or whole) > MAX_PERIODS:
            raise ValueError(
                f"has {self.periods or whole} periods, and the limit is {MAX_PERIODS}. Raise step_minutes."
            )
        return self
