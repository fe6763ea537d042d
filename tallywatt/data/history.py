"""A plant's past forecasts and outcomes, from two series in files."""

import datetime as dt
import json
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import AfterValidator, Field, ValidationError

from agents.sections import MAX_SIZE, Section
from agents.uncertainty.history import MIN_PERIODS, History
from tallywatt.data.horizon import Horizon
from tallywatt.data.series import SeriesFiles
from tallywatt.data.series_source import source_from_table, source_from_text
from tallywatt.errors import InputError
from tallywatt.io.problems import describe

MAX_DAYS = 3660
_EXAMPLE = '{ forecast = "past.csv:forecast", outcome = "past.csv:actual" }'


def _in_a_file(written: Any) -> Any:
    if isinstance(written, dict):
        source_from_table(written)
    elif not isinstance(written, str) or source_from_text(written) is None:
        raise ValueError('must be a column of a file: "FILE:COLUMN" or { file = "FILE", column = "COLUMN" }.')
    return written


class _Keys(Section):
    forecast: Annotated[Any, AfterValidator(_in_a_file)]
    outcome: Annotated[Any, AfterValidator(_in_a_file)]
    days: Annotated[int, Field(ge=1, le=MAX_DAYS)] = MAX_DAYS
    """How many of the latest days to use."""


class _Day(NamedTuple):
    history: History | None
    fault: str = ""


def read_history(files: SeriesFiles, horizon: Horizon, written: object) -> History:
    """The whole days before the horizon's, at its step. A day with a gap in either series is left out.

    Later days are never used, so a study cannot learn from its own future. Raises ValueError with words
    that follow the name of the key.
    """
    if not isinstance(written, dict):
        raise ValueError(f"must be a table of two series, such as {_EXAMPLE}.")
    try:
        keys = _Keys.model_validate(written)
    except ValidationError as error:
        raise ValueError(f"is not usable: {describe(error, _Keys, written)}") from None
    series = {"forecast": keys.forecast, "outcome": keys.outcome}
    identity = ("history", json.dumps(series, sort_keys=True), horizon.timezone, horizon.step_minutes)
    try:
        covered = files.once(identity, lambda: files.days(series, horizon)) or []
    except InputError as error:
        raise ValueError(f"comes from {error}") from None
    earlier = [day for day in covered if dt.date(1971, 1, 1) <= day < horizon.day][-keys.days :]
    if not covered:
        raise ValueError(
            "has no whole day that both its series cover. Check their times, and that both hold numbers."
        )
    if not earlier:
        extent = f"run from {covered[0]} to {covered[-1]}"
        raise ValueError(
            f"has no day before {horizon.day}: its two series {extent}. Only earlier days are used, so give "
            "older data or choose a later day."
        )

    known: dict[dt.date, _Day] = files.once((*identity, "days"), dict)
    known.update({day: _read_day(files, horizon, series, day) for day in earlier if day not in known})
    whole = [history for day in earlier if (history := known[day].history) is not None]
    faults = [known[day].fault for day in earlier if known[day].fault]
    count = sum(np.count_nonzero(history.forecast_kw) for history in whole)
    if count < MIN_PERIODS:
        cure = f"{len(faults)} of its {len(earlier)} days were left out: {faults[0]}" if faults else ""
        raise ValueError(
            f"has {count} periods with a forecast above zero before {horizon.day}, but needs at least "
            f"{MIN_PERIODS}. {cure or 'Give a longer history.'}"
        )
    return History(
        np.concatenate([history.starts_s for history in whole]),
        np.concatenate([history.forecast_kw for history in whole]),
        np.concatenate([history.outcome_kw for history in whole]),
    )


def _read_day(files: SeriesFiles, horizon: Horizon, series: dict[str, Any], day: dt.date) -> _Day:
    try:
        past = Horizon(day=day, timezone=horizon.timezone, step_minutes=horizon.step_minutes)
    except ValidationError:
        return _Day(None, f"a step of {horizon.step_minutes} minutes does not fit the whole of {day}.")
    powers_kw = []
    for key, written in series.items():
        try:
            values = files.reader(past)(written, "power")
        except ValueError as error:
            return _Day(None, f"{key} {error}")
        if not (np.abs(values) <= MAX_SIZE).all():
            return _Day(None, f"{key} has a value above {MAX_SIZE:g} kW on {day}. Check its unit.")
        powers_kw.append(np.maximum(values, 0.0))  # a plant at rest draws a little
    starts_s = np.array([int(start.timestamp()) for start in past.starts], dtype=np.int64)
    return _Day(History(starts_s, *powers_kw))
