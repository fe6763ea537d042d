"""A scenario that a program built, as if it had been parsed from a file."""

import datetime as dt
import math
import os
import sys
from collections.abc import Mapping, Sequence
from functools import cached_property
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Self

import numpy as np

from agents.forecasting.past import DAYS_KEPT
from tallywatt.errors import InputError
from tallywatt.io.nesting import MAX_DEPTH
from tallywatt.io.sheet import Sheet, build_sheet

NO_FILE = Path("scenario")
"""Stands for a dict in messages. The files that it names are found from the working directory."""

_TIMES = ("datetime64", "datetime", "date", "period")
_FURTHER_ROWS = 10
_COUNTS = ("integer", "empty")


class MemoryFile(str):
    """A file's name that holds the file: the pandas series with one time index, each as a column.

    So one reader cuts days, changes steps and names gaps, wherever a series came from.
    """

    times: Any
    columns: dict[str, list[Any]]
    first_row: int

    @cached_property
    def sheet(self) -> Sheet:
        stamps = [time.isoformat() if time == time else "" for time in self.times]  # NaT equals nothing
        columns = (map(_cell, values) for values in self.columns.values())
        rows = ["time", *self.columns], *zip(stamps, *columns, strict=True)
        return build_sheet(Path(self), "pandas", "", enumerate(rows, self.first_row - 1))  # as `iloc` counts

    def __deepcopy__(self, _memo: object) -> Self:
        return self


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else np.format_float_positional(value, trim="-")
    return "" if value is None else str(value)


class Copier:
    """Copies with only TOML's types. Documents that are read side by side need the same copier."""

    def __init__(self, day: object = None) -> None:
        """With a `day`, a long series is cut to what that day can need, which makes it quick to read."""
        self._held: list[MemoryFile] = []
        try:
            self._day = np.datetime64(str(day)[:10]) if day else None
        except ValueError:  # the reader will name it
            self._day = None

    def document(self, built: Mapping[str, Any]) -> dict[str, Any]:
        """A key whose value is None is left out."""
        return dict(self._plain(built, (), None))

    def changes(self, built: Mapping[str, Any]) -> dict[str, Any]:
        """None becomes false, which removes a key."""
        return dict(self._plain(built, (), False))

    def _plain(self, value: Any, keys: tuple[str, ...], none: bool | None) -> Any:
        """What has no place in a scenario passes as it is: the reader refuses it by its key."""
        if len(keys) > MAX_DEPTH:
            raise _fault(keys[:3], f"is nested more than {MAX_DEPTH} levels deep, or holds itself.")
        if isinstance(value, Mapping):
            given = ((str(key), none if inner is None else inner) for key, inner in value.items())
            return {key: self._plain(inner, (*keys, key), none) for key, inner in given if inner is not None}
        if pandas := sys.modules.get("pandas"):
            if isinstance(value, pandas.DataFrame):
                raise _fault(keys, 'is a DataFrame. Pick a column, or pass frame.to_dict("records").')
            if isinstance(value, pandas.Series) and value.index.inferred_type not in _COUNTS:
                return self._column(value, keys)
        if isinstance(value, np.datetime64):
            value = value.astype("datetime64[s]").item()
        elif hasattr(value, "__array__"):
            value = np.asanyarray(value).tolist()
        if isinstance(value, Sequence) and not isinstance(value, str | bytes):
            return [self._plain(inner, (*keys, _label(inner, at)), None) for at, inner in enumerate(value)]
        if isinstance(value, dt.datetime) and keys[-1] == "day" and value.time() == dt.time():
            return value.date()
        if isinstance(value, Real) and not isinstance(value, bool):
            return int(value) if isinstance(value, Integral) else float(value)
        if isinstance(value, dt.tzinfo):
            return str(value)
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    def _column(self, series: Any, keys: tuple[str, ...]) -> dict[str, str]:
        index = series.index
        if index.inferred_type not in _TIMES:
            raise _fault(
                keys,
                "has an index that holds no times. Convert it with pandas.to_datetime, "
                "or pass its values alone with .to_numpy().",
            )
        times = index.to_timestamp() if index.inferred_type == "period" else index
        rows = slice(0, None) if "history" in keys else self._needed(times)
        series, times = series.iloc[rows], times[rows]
        alike = (each for each in self._held if each.times.dtype == times.dtype and each.times.equals(times))
        if (held := next(alike, None)) is None:
            held = MemoryFile(f"pandas data {len(self._held) + 1}")
            held.times, held.columns, held.first_row = times, {}, rows.start
            self._held.append(held)
        # The series' own name could be taken for a unit.
        name = f"series {len(held.columns) + 1}"
        held.columns[name] = series.astype(object).where(series.notna(), None).tolist()
        return {"file": held, "column": name, "stamps": "start", "decimal": "point"}

    def _needed(self, times: Any) -> slice:
        """Forecasts look back, and plans ahead. The further rows show the series' step."""
        if self._day is not None and times.dtype.kind == "M" and times.is_monotonic_increasing:
            first, now, last = np.searchsorted(times.values, self._day + np.array([-DAYS_KEPT - 2, 0, 4]))
            if 0 < now < len(times):
                return slice(max(int(first) - _FURTHER_ROWS, 0), int(last) + _FURTHER_ROWS)
        return slice(0, None)


def _label(entry: object, position: int) -> str:
    name = entry.get("name") if isinstance(entry, Mapping) else None
    return f' "{name[:60]}":' if isinstance(name, str) else str(position)


def _fault(keys: Sequence[str], cause: str) -> InputError:
    place = ".".join(keys).replace('. "', ' "').replace('":.', '": ')
    return InputError(f"{NO_FILE}: {place} {cause}")
