"""Which columns of a table tell the time, and what they say."""

import datetime as dt
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np

from tallywatt.data.table import Table, any_stamp
from tallywatt.io.choices import Mark
from tallywatt.io.sheet import Floats, Ints
from tallywatt.io.stamps import DAY_S, Stamp, numeric_stamp, parse_stamp, split_range
from tallywatt.io.text import quoted
from tallywatt.io.words import END, HOUR, START, TIME, folded, plain

_SAMPLE_ROWS = 15
_TWOFOLD = re.compile(r"(?<![\d/-])\d\d?[-/]\d\d?[-/]\d\d")
_HEADER_ZONES = {
    r"\b(?:cet|cest|mez|mesz)\b": "Europe/Brussels",
    r"\b(?:eet|eest)\b": "Europe/Athens",
    r"\bwet\b": "Europe/Lisbon",
    r"\bbst\b": "Europe/London",
    r"\baest\b(?! aedt)": "Australia/Brisbane",
    r"\b(?:utc|gmt)\b": "UTC",
}


@dataclass(frozen=True)
class Stamps:
    """One stamp for each row of a table's body. Each part is NaN where the row does not give it."""

    header: str
    columns: tuple[int, ...]
    mark: Mark | None
    day: Floats
    second: Floats
    offset_s: Floats
    numbers_hours: bool = False
    """Whether it counts the hours of each day from 1, so that the longest day has a 25th."""

    @property
    def has_date(self) -> bool:
        return not np.isnan(self.day).all()

    @property
    def has_clock(self) -> bool:
        """Workbooks give every date a time, which is then midnight throughout."""
        return bool((self.second > 0).any())

    @property
    def wall_s(self) -> Floats:
        """Seconds since 1970 as the clock on the wall shows them. Spreadsheets drop the time at midnight."""
        return self.day * DAY_S + np.nan_to_num(self.second)


@dataclass(frozen=True)
class Times:
    stamps: Stamps
    ends: Stamps | None
    """Where the file gives both sides of each interval."""
    zone: dt.tzinfo | None
    """The zone that the header or the layout fixes."""
    columns: frozenset[int]
    """Every column that holds dates or times, used or not."""


def find_times(table: Table) -> Times:
    parts = [part for column in _time_columns(table) for part in _read_column(table, column)]
    dates = [part for part in parts if part.has_date and not part.has_clock]
    moments = [part for part in parts if part.has_date and part.has_clock]
    clocks = [part for part in parts if not part.has_date]
    if dates:
        moments += [_on_date(clock, dates) for clock in clocks]
    # A date that is the same in every row is the export's period, not the reading's.
    varying = [moment for moment in moments if _distinct(moment) > 1]
    candidates = varying or [date for date in dates if _distinct(date) > 1] or moments or dates
    if not candidates:
        raise table.error("none of its dates can be read in the stated order. Check the date order.")
    stamps = max(candidates, key=_merit)
    ends = None
    if stamps.mark != "end":
        closing = [other for other in candidates if other.mark == "end"]
        closing += [_on_date(clock, [stamps]) for clock in clocks if clock.mark == "end"]
        ends = next((other for other in closing if _closes(stamps, other)), None)
    zone = (
        ZoneInfo(table.layout.stamp_timezone) if table.layout.stamp_timezone else _header_zone(stamps.header)
    )
    return Times(stamps, ends, zone, frozenset(column for part in parts for column in part.columns))


def _distinct(stamps: Stamps) -> int:
    wall_s = stamps.wall_s
    return len(np.unique(wall_s[~np.isnan(wall_s)]))


def _merit(stamps: Stamps) -> tuple[bool, bool, bool, bool, int]:
    """Prefer the column called time, then starts, then those that no clock change can confuse."""
    absolute = not np.isnan(stamps.offset_s).all() or "utc" in plain(stamps.header)
    named = stamps.mark is not None or stamps.header in TIME
    return folded(stamps.header) == "time", named, stamps.mark != "end", absolute, _distinct(stamps)


def _closes(starts: Stamps, ends: Stamps) -> bool:
    later = ends.wall_s - starts.wall_s
    return bool(np.count_nonzero(later > 0) >= np.count_nonzero(later <= 0)) and ends is not starts


def _on_date(clock: Stamps, dates: list[Stamps]) -> Stamps:
    date = min(dates, key=lambda date: (date.mark != clock.mark, date.mark == "end", -_distinct(date)))
    day = np.where(np.isnan(clock.second), np.nan, date.day)
    header, columns = f"{date.header} + {clock.header}", date.columns + clock.columns
    return replace(clock, header=header, columns=columns, mark=clock.mark or date.mark, day=day)


def _header_zone(header: str) -> dt.tzinfo | None:
    if fixed := re.search(r"(?:utc|gmt) ?([+-])([01]?\d)(?::?([0-5]\d))?", folded(header)):
        return dt.timezone(
            int(f"{fixed[1]}1") * dt.timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        )
    return next(
        (ZoneInfo(zone) for sign, zone in _HEADER_ZONES.items() if re.search(sign, plain(header))), None
    )


def _time_columns(table: Table) -> list[int]:
    sample: Ints = table.body[:: max(1, len(table.body) // _SAMPLE_ROWS)].tolist()
    found = []
    for column, name in enumerate(table.names):
        cells = (table.sheet.text(row, column) for row in sample)
        stamped = sum((any_stamp(cell) or _serial(table, column, cell)) is not None for cell in cells)
        if column == table.anchor or stamped >= len(sample) / 2 or _counts_hours(name):
            found.append(column)
    return found


def _counts_hours(name: str) -> bool:
    return name in HOUR and len(plain(name).split()) <= 1 + (name in END or name in START)


def _read_column(table: Table, column: int) -> list[Stamps]:
    """One set of stamps, or two if the cells are ranges."""
    name = table.names[column]
    codes, which = np.unique(table.sheet.codes[table.body, column], return_inverse=True)
    sample = [table.sheet.texts[code] for code in codes[:: max(1, len(codes) // 1000)].tolist()]
    is_range = sum(len(split_range(text)) == 2 for text in sample) > len(sample) / 3
    sides: list[Mark | None] = ["start" if name in START else "end" if name in END else None]
    sides = ["start", "end"] if is_range else sides

    def texts() -> Iterator[str]:
        whole = map(table.sheet.texts.__getitem__, map(int, codes))
        return (half for text in whole for half in (split_range(text) * 2)[:2]) if is_range else whole

    parts = _parse(table, column, texts).reshape(-1, len(sides), 3).swapaxes(0, 1)
    hours = parts[0, :, 1] / 3600
    counted = _counts_hours(name) and np.isnan(parts[0, :, 0]).all() and not (hours % 1 > 0).any()
    counted = bool(counted and len(sides) == 1 and (hours >= 23).any() and not (hours == 0).any())
    return [
        Stamps(name, (column,), mark or ("end" if counted else None), day, second, offset_s, counted)
        for mark, (day, second, offset_s) in zip(sides, (part[which].T for part in parts), strict=True)
    ]


def _parse(table: Table, column: int, texts: Callable[[], Iterator[str]]) -> Floats:
    """Return day, second and offset for each text, in the date order that makes sense of the column."""

    def read(day_first: bool) -> Floats:
        stamps = (parse_stamp(text, day_first) or _from_number(table, column, text) for text in texts())
        return np.fromiter((stamp or (None, None, None) for stamp in stamps), np.dtype((float, 3)))

    if table.choices.date_order:
        return read(table.choices.date_order == "day-first")
    twofold = next(filter(_TWOFOLD.search, texts()), None)
    if twofold is None:
        return read(True)
    day_first, month_first = read(True), read(False)
    if np.array_equal(day_first, month_first, equal_nan=True):
        return day_first
    # Only one order reads 13/01. One mistyped date cannot outvote the rest.
    if lead := np.isnan(month_first[:, 0]).sum() - np.isnan(day_first[:, 0]).sum():
        return day_first if lead > 0 else month_first
    # Readings within the day run on from one day to the next, not from one month to the next.
    days = [np.unique(reading[~np.isnan(reading[:, 0]), 0]) for reading in (day_first, month_first)]
    unbroken = [len(run) > 1 and np.ptp(run) == len(run) - 1 for run in days]
    if unbroken[0] != unbroken[1] and len(table.body) >= 4 * len(days[0]):
        return day_first if unbroken[0] else month_first
    if table.layout.date_order:
        return day_first if table.layout.date_order == "day-first" else month_first
    doubt = (
        f"{table.sheet.path}: its dates, such as {quoted(twofold)}, could have the day or the month first."
    )
    raise table.choices.ask(doubt, "date_order", "day-first", "month-first")


def _serial(table: Table, column: int, text: str) -> Stamp | None:
    """A number is a date only under a word for time, in a file that writes its dates so."""
    is_dated = column == table.anchor or (table.has_serial_dates and table.names[column] in TIME)
    return numeric_stamp(text) if is_dated else None


def _from_number(table: Table, column: int, text: str) -> Stamp | None:
    hour = _counts_hours(table.names[column]) and re.fullmatch(r"([01]?[0-9]|2[0-5])(?:[.,]0+)?", text)
    return Stamp(None, int(hour[1]) * 3600) if hour else _serial(table, column, text)
