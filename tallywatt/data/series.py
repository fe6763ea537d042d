"""Series as a scenario writes them: a number, a list, or a column of a file."""

import datetime as dt
import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast
from zoneinfo import ZoneInfo

import numpy as np

from agents.sections import Quantity, SeriesReader
from tallywatt.data.horizon import Horizon
from tallywatt.data.in_memory import MemoryFile
from tallywatt.data.series_source import Source, source_from_table, source_from_text
from tallywatt.data.series_table import Day, SeriesTable
from tallywatt.data.table import Table, find_table
from tallywatt.data.time_columns import find_times
from tallywatt.data.units import EXAMPLES, Unit, shown_unit, stated_unit
from tallywatt.errors import InputError
from tallywatt.io.clock import whole_days
from tallywatt.io.files import read_bytes
from tallywatt.io.sheet import MAX_FILE_BYTES, Flags, Floats
from tallywatt.io.text import quoted
from tallywatt.io.workbook import read_sheets

_Result = TypeVar("_Result")
_OWN_UNIT = Unit("", 1.0)


class SeriesFiles:
    """The files beside one scenario. Each is parsed once, however many series and days use it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._results: dict[Hashable, object] = {}

    def reader(self, horizon: Horizon) -> SeriesReader:
        return partial(self._read, horizon)

    def metered(self, written: object, days: Sequence[Horizon]) -> tuple[Floats, Flags]:
        """Power over days in a row, NaN in its gaps; and the periods from its first value to its last."""
        periods = range(sum(len(day.starts) for day in days))
        if (source := _source(written)) is None:
            kw = np.concatenate([self._read(day, written, "power") for day in days])
            return kw, np.ones(len(periods), bool)
        try:
            series = self._table(source, days[0])
            column = series.table.column(source.column)
            span = self.once((series, days[0], periods), lambda: series.around(days[0], periods))
            kw = self._by_period(source, series, span, series.readings(span, column), "power")
        except InputError as error:
            raise ValueError(f"comes from {error}") from None
        since_s, until_s = series.extent_s(column)
        edges_s = days[0].edges_s(periods)
        return kw, (edges_s[1:] > since_s) & (edges_s[:-1] < until_s)

    def days(self, document: Mapping[str, Any], horizon: Horizon) -> list[dt.date] | None:
        """The local days from the first to the last that every file series of a scenario reaches.

        Days with a gap in between are included, so that a study can list them. None if it names no file.
        """
        extents_s = []
        for source in self._sources(document):
            series = self._table(source, horizon)
            extents_s.append(series.extent_s(series.table.column(source.column)))
        if not extents_s:
            return None
        starts_s, ends_s = zip(*extents_s, strict=True)
        return whole_days(max(starts_s), min(ends_s), horizon.zone)

    def _sources(self, value: object) -> Iterator[Source]:
        """What is not a usable source is passed over: building the scenario reports it, with its key."""
        if isinstance(value, str):
            if source := source_from_text(value):
                yield source
        elif isinstance(value, dict) and "column" in value:
            with suppress(ValueError):
                yield source_from_table(value)
        elif isinstance(value, Mapping):
            for key, inner in value.items():
                if key not in ("name", "currency", "file", "history", "meters"):  # none of them is planned on
                    yield from self._sources(inner)
        elif isinstance(value, list):
            for inner in value:
                if isinstance(inner, Mapping):
                    yield from self._sources(inner)

    def _read(self, horizon: Horizon, written: object, quantity: Quantity) -> Floats:
        periods = len(horizon.starts)
        if isinstance(written, list):
            return _from_list(written, periods)
        if (source := _source(written)) is None:
            return np.full(periods, _as_float(written))
        try:
            return self._from_file(source, horizon, quantity)
        except InputError as error:
            raise ValueError(f"comes from {error}") from None

    def _from_file(self, source: Source, horizon: Horizon, quantity: Quantity) -> Floats:
        series = self._table(source, horizon)
        column, day = series.table.column(source.column), series.day(horizon)
        return self._by_period(source, series, day, series.values(day, column), quantity)

    def readings(self, written: object, horizon: Horizon, periods: range) -> Floats | None:
        """Return a series of power in periods that count from the horizon's first, with NaN in its gaps.

        None unless it is a column that can be read. Building the scenario says why it is not.
        """
        with suppress(ValueError, InputError):
            for source in self._sources(written):
                series = self._table(source, horizon)
                day = series.around(horizon, periods)
                values = series.table.numbers.at(day.rows, series.table.column(source.column))
                return self._by_period(source, series, day, values, "power")
        return None

    def _by_period(
        self, source: Source, series: SeriesTable, day: Day, values: Floats, quantity: Quantity
    ) -> Floats:
        column = series.table.column(source.column)
        shown = self.once((series, column, quantity), lambda: _shown(series.table, column, quantity))
        unit = _unit(source, quantity, day, *shown)
        with np.errstate(over="ignore", invalid="ignore"):  # the section's bounds refuse what overflows
            values = values * unit.factor
            if unit.is_energy:
                values = values * (3600 / (day.ends_s - day.starts_s))  # kW = kWh / h
            return day.pieces.mean(values[day.kept]) * source.scale + source.surcharge

    def _table(self, source: Source, horizon: Horizon) -> SeriesTable:
        choices = source.choices

        def build() -> SeriesTable:
            path = source.path(self.folder)
            if isinstance(source.file, MemoryFile):
                sheets = [source.file.sheet]
            else:
                sheets = self.once(path, lambda: read_sheets(read_bytes(path, MAX_FILE_BYTES), path))
            table = self.once((path, choices), lambda: find_table(sheets, choices))
            times = self.once(table, lambda: find_times(table))
            zone = ZoneInfo(source.timezone) if source.timezone else times.zone or horizon.zone
            return SeriesTable(table, times, zone, horizon.step_minutes * 60)

        return self.once(
            (source.file, choices, source.timezone, horizon.timezone, horizon.step_minutes), build
        )

    def once(self, key: Hashable, compute: Callable[[], _Result]) -> _Result:
        """Failures are kept too: a thousand series may name the same broken file."""
        if key not in self._results:
            try:
                self._results[key] = compute()
            except InputError as error:
                self._results[key] = InputError(str(error))
        result = self._results[key]
        if isinstance(result, InputError):
            raise InputError(str(result))
        return cast(_Result, result)


def require_series(written: object) -> object:
    """Check the form of a series without opening its file."""
    _source(written)
    if isinstance(written, list):
        _from_list(written, len(written))
    return written


def _source(written: object) -> Source | None:
    """None for a number or a list. Raises ValueError for what is no series."""
    if _is_number(written) or isinstance(written, list):
        return None
    if isinstance(written, dict):
        return source_from_table(written)
    if isinstance(written, str) and (source := source_from_text(written)):
        return source
    raise ValueError(
        f"is {_as_written(written)}, but must be a number without quotes, a list of numbers, "
        '"FILE:COLUMN" or { file = "FILE", column = "COLUMN" }.'
    )


def _is_number(written: object) -> bool:
    return isinstance(written, int | float) and not isinstance(written, bool)


def _as_float(number: Any) -> float:
    try:
        return float(number)
    except OverflowError:  # TOML's integers have no bound
        return math.inf if number > 0 else -math.inf


def _as_written(written: object) -> str:
    if isinstance(written, bool):
        return str(written).lower()
    return quoted(written) if isinstance(written, str) else quoted(written)[1:-1]


def _from_list(written: list[object], periods: int) -> Floats:
    if len(written) != periods:
        raise ValueError(
            f"has {len(written)} values, but the day has {periods} periods. Give one value for each period."
        )
    for period, value in enumerate(written):
        if not _is_number(value):
            raise ValueError(
                f"is {_as_written(value)} in period {period}, but must be a number, without quotes."
            )
    return np.array([_as_float(value) for value in written])


def _shown(table: Table, column: int, quantity: Quantity) -> tuple[Unit | None, bool]:
    """The unit that the file shows for a column, and whether it certainly speaks of this column."""
    if unit := table.unit(column, quantity):
        return unit, True
    hints = [] if table.unit_column is None else [table.sheet.text(table.body[0], table.unit_column)]
    hints += [table.sheet.path.stem, *(cell for row in table.above[: table.header] for cell in row[:2])]
    return next(filter(None, (shown_unit(hint, quantity) for hint in hints)), None), False


def _unit(source: Source, quantity: Quantity, day: Day, shown: Unit | None, certain: bool) -> Unit:
    """The stated unit, or else the key's own, unless the file says otherwise."""
    if source.unit is not None:
        if unit := stated_unit(source.unit, quantity):
            return unit
        if quantity == "ratio":
            raise ValueError("is a plain number, so it has no unit. Remove unit.")
        raise ValueError(f"has the unit {quoted(source.unit)}, but needs one such as {EXAMPLES[quantity]}.")
    if shown is None:
        return _OWN_UNIT
    # An hour's kWh are its mean kW.
    if shown.factor == 1 and (not shown.is_energy or (day.ends_s - day.starts_s == 3600).all()):
        return _OWN_UNIT
    # A scale may be the user's own conversion, which must not be made twice.
    if certain and quantity != "power" and source.scale == 1:
        return shown
    own = {"power": "kW", "price": "per kWh", "carbon": "kg/kWh"}[quantity]
    step = f" per {(day.ends_s[0] - day.starts_s[0]) / 60:g} minutes" if shown.is_energy else ""
    raise ValueError(
        f"needs {own}, but {quoted(source.file)} gives column {quoted(source.column)} as {shown.name}{step}. "
        f'To convert it, write {{ file = {quoted(source.file)}, column = {quoted(source.column)}, unit = "'
        f'{shown.name}" }}; to take it as it is, state unit = "{own}".'
    )
