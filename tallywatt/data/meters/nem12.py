"""Australia's NEM12: a 200 record names a channel, a 300 record holds its day, a 400 record marks quality."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np

from tallywatt.data.layouts import NEM_TIME
from tallywatt.data.meters.export import Channel, Export
from tallywatt.data.table import NoReadingsError
from tallywatt.data.units import Unit, stated_unit
from tallywatt.errors import InputError
from tallywatt.io.choices import Direction, MeterChoices
from tallywatt.io.numbers import both_readings
from tallywatt.io.sheet import Floats, Sheet
from tallywatt.io.stamps import DAY_S, numeric_stamp
from tallywatt.io.text import quoted

_OFFSET_S = 10 * 3600
_DIRECTIONS: dict[str, Direction] = {"E": "import", "B": "export"}
_NULL_QUALITY = "N"
_FEWEST_FIELDS = 24


@dataclass(frozen=True)
class _Stream:
    nmi: str
    suffix: str
    unit: Unit | None
    minutes: int


@dataclass(frozen=True)
class _Day:
    stream: _Stream
    updated: str
    values: Floats


def is_nem12(sheet: Sheet) -> bool:
    kinds = [sheet.text(row, 0).removesuffix(".0") for row in range(min(len(sheet.codes), 10))]
    return ("200", "300") in pairwise(kinds) and sheet.codes.shape[1] > _FEWEST_FIELDS


def read_nem12(sheet: Sheet, choices: MeterChoices) -> Export:
    # The format has no thousands marks, so a comma can only be a spreadsheet's decimal comma.
    numbers = np.array([both_readings(text.replace(",", "."))[0] for text in sheet.texts])
    days: dict[tuple[str, str], dict[int, _Day]] = defaultdict(dict)
    stream, day, resent, kinds = None, None, 0, set()
    for row in range(len(sheet.codes)):
        cells = [*sheet.row(row), *[""] * 8]
        # A tool that reads the file as numbers saves 300 as 300.0.
        cells[:2] = (cell.removesuffix(".0") for cell in cells[:2])
        kinds.add(cells[0])
        try:
            if cells[0] == "200":
                stream, day = _stream(cells, choices), None
            elif cells[0] == "300":
                date, day = _day(cells, numbers[sheet.codes[row]], stream)
                known = days[day.stream.nmi, day.stream.suffix]
                resent += date in known
                if date not in known or day.updated >= known[date].updated:
                    known[date] = day
            elif cells[0] == "400" and day is not None and cells[3].upper().startswith(_NULL_QUALITY):
                day.values[_whole(cells[1], "first interval") - 1 : _whole(cells[2], "last interval")] = (
                    np.nan
                )
        except ValueError as error:
            raise InputError(f"{sheet.path}: {sheet.place(row)} {error} Export the file again.") from None

    conclusions = ["Times are market time, +10:00 all year. Suffix E is import and B is export."]
    channels = []
    for (nmi, suffix), known in days.items():
        if channel := _channel(nmi, suffix, known, several=len({nmi for nmi, _ in days}) > 1):
            channels.append(channel)
        else:
            conclusions.append(f"Left out {quoted(f'{nmi} {suffix}')}, which is not active energy.")
    if not channels:
        raise NoReadingsError(f"{sheet.path}: it has no 300 record of active energy. Export the file again.")
    if resent:
        conclusions.append(f"{resent} days were sent again; the latest version of each is used.")
    if "900" not in kinds:
        conclusions.append("The closing 900 record is missing, so the file may be cut short.")
    zone = ZoneInfo(choices.timezone or NEM_TIME)
    return Export(sheet.path, "NEM12", tuple(channels), zone, NEM_TIME, tuple(conclusions))


def _whole(text: str, what: str) -> int:
    value = both_readings(text)[0]
    if not (value >= 1 and value.is_integer()):
        raise ValueError(f"has {quoted(text)} for its {what}, which must be a whole number above 0.")
    return int(value)


def _stream(cells: list[str], choices: MeterChoices) -> _Stream:
    minutes = _whole(cells[8], "interval length")
    if 1440 % minutes:
        raise ValueError(f"has intervals of {minutes} minutes, which do not divide a day.")
    unit = stated_unit(cells[7], "power")
    if choices.unit and (unit or not cells[7]):
        unit = stated_unit(choices.unit, "power")
    return _Stream(cells[1], cells[4].upper(), unit, minutes)


def _day(cells: list[str], numbers: Floats, stream: _Stream | None) -> tuple[int, _Day]:
    if stream is None:
        raise ValueError("has readings before any 200 record.")
    stamp = numeric_stamp(cells[1])
    if stamp is None or stamp.day is None:
        raise ValueError(f"has {quoted(cells[1])} for its date, which must be like 20250621.")
    count = 1440 // stream.minutes
    quality = next((index for index in range(2, len(cells)) if cells[index][:1].isalpha()), None)
    if quality != 2 + count:
        raise ValueError(f"does not have {count} numbers and then a quality flag, as its 200 record demands.")
    values = numbers[2:quality]
    if bad := next(
        (cells[2 + index] for index in np.flatnonzero(np.isnan(values)) if cells[2 + index]), None
    ):
        raise ValueError(f"has {quoted(bad)} among its readings, which is not a number.")
    if cells[quality].upper().startswith(_NULL_QUALITY):
        values[:] = np.nan
    return stamp.day, _Day(stream, cells[quality + 3], values)


def _channel(nmi: str, suffix: str, days: dict[int, _Day], several: bool) -> Channel | None:
    pieces = []
    for date, day in sorted(days.items()):
        if (unit := day.stream.unit) is None:
            return None
        step_s = day.stream.minutes * 60
        starts_s = date * DAY_S - _OFFSET_S + step_s * np.arange(len(day.values))
        pieces.append((starts_s, starts_s + step_s, unit.to_kwh(day.values, np.array(step_s))))
        unit_name = unit.name
    direction = _DIRECTIONS.get(suffix[:1], "other")
    starts_s, ends_s, kwh = map(np.concatenate, zip(*pieces, strict=True))
    name = f"{direction} {nmi} {suffix}"
    return Channel(name, direction, unit_name, starts_s, ends_s, kwh, nmi, nmi if several else "")
