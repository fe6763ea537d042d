"""A day's meter readings, for billing: from utilities' exports, or from a table that names the members.

In such a table each member has columns, headed NAME (net import), NAME import, NAME export or
NAME generator; or a column names each row's member, and the others are headed net, import, export or
generator.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from agents.sections import MAX_SIZE
from ledger.units import ENERGY_DECIMALS
from tallywatt.data.horizon import Horizon
from tallywatt.data.meters.counts import shape_of
from tallywatt.data.meters.export import Channel
from tallywatt.data.meters.metering import MeterReadings
from tallywatt.data.meters.names import FLOWS, Names, loosely, without_unit
from tallywatt.data.meters.reader import check_choices, is_message
from tallywatt.data.meters.registers import read_registers
from tallywatt.data.series_table import SeriesTable
from tallywatt.data.table import NoReadingsError, Table, find_table
from tallywatt.data.time_columns import find_times
from tallywatt.data.timeline import readable
from tallywatt.data.units import Unit, stated_unit
from tallywatt.errors import InputError
from tallywatt.io.choices import MeterChoices
from tallywatt.io.clock import shown
from tallywatt.io.files import read_bytes
from tallywatt.io.numbers import is_blank
from tallywatt.io.sheet import MAX_FILE_BYTES, Floats
from tallywatt.io.text import quoted
from tallywatt.io.workbook import read_sheets

_MEMBER_HEADERS = ("member", "participant", "name")
_WHOLE_DAYS = "Only a whole day can be signed: with none of it, a meter counts as missing."


class Metered(NamedTuple):
    """Energy in each period, in the ledger's units."""

    net_import: tuple[int, ...]
    generated: tuple[int, ...] | None
    imported: tuple[int, ...]
    exported: tuple[int, ...]
    """Both are summed over the member's meters, and not netted."""


def read_readings(
    path: Path, horizon: Horizon, wanted: Collection[str], known: Collection[str], choices: MeterChoices
) -> tuple[dict[str, Metered], list[str]]:
    """Return the day's readings of those `wanted` that have any, and what to check in the files.

    Other `known` members are passed over.
    """
    check_choices(choices)
    names = Names({*wanted, *known})
    if (table := _own_table(path, names, choices)) is None:
        found, doubts = _from_exports(path, horizon, wanted, {*wanted, *known}, choices)
    else:
        found, doubts = {}, []
        for name, meters, columns in _members(table, names, horizon, choices):
            if name in wanted and (metered := meters.read(name, columns)):
                found[name] = metered
    if not found:
        raise InputError(
            f"{path}: it has no readings of a metered member for {horizon.day}. Check the file, and --day."
        )
    return found, doubts


def _own_table(path: Path, names: Names, choices: MeterChoices) -> Table | None:
    """None for anything but a table whose headers name members, or a column of them."""
    is_stated = choices.columns or choices.readings == "cumulative"  # which only the exports' reader knows
    if path.is_dir() or is_stated or is_message(raw := read_bytes(path, MAX_FILE_BYTES)):
        return None
    try:
        table = find_table(read_sheets(raw, path), choices)
    except NoReadingsError:
        return None
    named = any(names.in_header(header) or loosely(header) in _MEMBER_HEADERS for header in table.names)
    return table if named else None


def _from_exports(
    path: Path, horizon: Horizon, wanted: Collection[str], known: Collection[str], choices: MeterChoices
) -> tuple[dict[str, Metered], list[str]]:
    edges_s = horizon.edges_s()
    placed = replace(choices, timezone=choices.timezone or horizon.timezone, members=tuple(known))
    found, read = {}, read_registers([path], dict.fromkeys(known, ()), edges_s, placed)
    for name, listed in read.registers.items():
        every = (
            MeterReadings.of(meter, registers, len(horizon.starts)) for meter, registers in listed.items()
        )
        meters = [meter for meter in every if not np.isnan(meter.import_kwh).all()]
        if name not in wanted or not meters:
            continue
        for meter in meters:
            for period in np.flatnonzero(np.isnan(meter.import_kwh))[:1]:
                raise InputError(
                    f"{path}: meter {quoted(meter.id)} of {quoted(name)} has a gap at "
                    f"{shown(edges_s[period], horizon.zone)}. {_WHOLE_DAYS}"
                )
        imported, exported = np.sum([(meter.import_kwh, meter.export_kwh) for meter in meters], axis=0)
        found[name] = _metered(imported, exported, None)
    return found, read.doubts


def _metered(import_kwh: Floats, export_kwh: Floats, generated_kwh: Floats | None) -> Metered:
    imported, exported = _in_units(import_kwh), _in_units(export_kwh)
    net = tuple(taken - fed for taken, fed in zip(imported, exported, strict=True))
    return Metered(net, None if generated_kwh is None else _in_units(generated_kwh), imported, exported)


def _members(
    table: Table, names: Names, horizon: Horizon, choices: MeterChoices
) -> Iterator[tuple[str, "_Meters", dict[str, int]]]:
    """Yield each member in the file, with its rows and the column of each of its flows."""
    times = find_times(table)
    others = [column for column, header in enumerate(table.names) if header and column not in times.columns]
    who = next((column for column in others if loosely(table.names[column]) in _MEMBER_HEADERS), None)
    columns: defaultdict[str, dict[str, int]] = defaultdict(dict)
    for column in others:
        header = table.names[column]
        flow = loosely(without_unit(header)) or "net"
        named = names.in_header(header) if who is None else ("", flow) if flow in FLOWS else None
        if named and columns[named[0]].setdefault(named[1], column) != column:
            first = table.names[columns[named[0]][named[1]]]
            raise table.error(f"columns {quoted(first)} and {quoted(header)} give the same flow. Remove one.")
        # Passing over a misspelt column would bill someone wrongly, or fine them.
        if not named and column != who and table.numbers.is_numeric(column):
            forms = "NAME, NAME import, NAME export or NAME generator" if who is None else ", ".join(FLOWS)
            raise table.error(
                f"column {quoted(header)} is no member's reading. "
                f"{names.hint(header)}Head it {forms}, or remove it."
            )
    if who is None:
        meters = _Meters(table, horizon, choices)
        yield from ((name, meters, flows) for name, flows in columns.items())
        return
    texts, which = table.sheet.distinct(table.body, who)
    dated, rows = readable(table, times), defaultdict[str, list[int]](list)
    for index, text in enumerate(texts):
        own = table.body[(which == index) & dated].tolist()
        if own and (name := names.find(text)):
            rows[name] += own
        elif own:
            place = table.sheet.place(own[0])
            raise table.error(
                f"{place}: {quoted(text)} is no member. {names.hint(text)}Correct or remove its rows."
            )
    for name, own in rows.items():
        part = copy(table)
        part.body = np.sort(own)
        yield name, _Meters(part, horizon, choices), columns[""]


class _Meters:
    """Rows that share one timeline."""

    def __init__(self, table: Table, horizon: Horizon, choices: MeterChoices) -> None:
        times = find_times(table)
        zone = ZoneInfo(choices.timezone) if choices.timezone else times.zone or horizon.zone
        self._table, self._choices = table, choices
        self._series = SeriesTable(table, times, zone, horizon.step_minutes * 60)
        self._day = self._series.day(horizon)

    def read(self, name: str, columns: dict[str, int]) -> Metered | None:
        table, rows = self._table, self._day.rows.tolist()
        if all(is_blank(table.sheet.text(row, column)) for column in columns.values() for row in rows):
            return None
        # Where a column names the member, those with no generator leave that column blank.
        generator = columns.get("generator")
        generates = generator is not None and not all(
            is_blank(table.sheet.text(row, generator)) for row in rows
        )
        kwh = {
            flow: self._kwh(name, flow, column)
            for flow, column in columns.items()
            if flow != "generator" or generates
        }
        if ("net" in kwh) == ("import" in kwh) or {"net", "export"} <= kwh.keys():
            raise table.error(f"{quoted(name)} needs either its net import, or its import and any export.")
        if "net" in kwh:
            return _metered(np.maximum(kwh["net"], 0), np.maximum(-kwh["net"], 0), kwh.get("generator"))
        return _metered(kwh["import"], kwh.get("export", 0 * kwh["import"]), kwh.get("generator"))

    def _kwh(self, name: str, flow: str, column: int) -> Floats:
        table, day = self._table, self._day
        try:
            values = self._series.values(day, column)
        except ValueError as error:
            raise InputError(f"{quoted(name)} {error} {_WHOLE_DAYS}") from None
        header, unit = quoted(table.names[column]), self._unit(column)
        if flow == "export" and (values <= 0).all():
            values = -values
        with np.errstate(over="ignore"):
            kw = unit.to_kwh(values, day.ends_s - day.starts_s) * (3600 / (day.ends_s - day.starts_s))
        for index in np.flatnonzero((np.abs(kw) > MAX_SIZE) | ((kw < 0) & (flow != "net"))):
            raise table.error(
                f"{table.sheet.place(day.rows[index])} has {values[index]:g} under {header}, which no "
                f"{flow} reading can be. Check its sign and its unit."
            )
        channel = Channel(name, "other", unit.name, day.starts_s, day.ends_s, values)
        if unit.is_energy and not self._choices.readings and shape_of(channel) == "count":
            doubt = f"{table.sheet.path}: {header} looks like a meter's running count."
            raise self._choices.ask(doubt, "readings", "cumulative", "interval")
        return day.pieces.mean(kw[day.kept]) * (day.horizon.step_minutes / 60)

    def _unit(self, column: int) -> Unit:
        table = self._table
        if self._choices.unit:
            unit = stated_unit(self._choices.unit, "power")
        elif (unit := table.unit(column, "power")) is None and table.unit_column is not None:
            texts, _ = table.sheet.distinct(self._day.rows, table.unit_column)
            unit = stated_unit(texts[0], "power") if len(texts) == 1 else None
        if unit is None:
            doubt = f"{table.sheet.path}: nothing gives the unit of column {quoted(table.names[column])}."
            raise self._choices.ask(doubt, "unit", "kWh", "Wh", "kW", "W")
        return unit


def _in_units(kwh: Floats) -> tuple[int, ...]:
    return tuple(round(value * 10**ENERGY_DECIMALS) for value in kwh.tolist())
