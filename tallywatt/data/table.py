"""Finding the table in a sheet: its header, its rows of readings and its columns."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from difflib import get_close_matches
from functools import cached_property, lru_cache

import numpy as np

from agents.sections import Quantity
from tallywatt.data.layouts import recognise, squeezed
from tallywatt.data.units import Unit, shown_unit, stated_unit
from tallywatt.errors import InputError
from tallywatt.io.choices import Choices
from tallywatt.io.numbers import Numbers, is_number
from tallywatt.io.sheet import Ints, Sheet, build_sheet
from tallywatt.io.stamps import Stamp, numeric_stamp, parse_stamp, split_range
from tallywatt.io.text import listed, printable, quoted
from tallywatt.io.words import TIME, Words, folded

MAX_ROWS_ABOVE = 200
_ROWS_UNDER_A_HEADER = 4
_FEWEST_TIMES_OF_DAY = 23
_UNIT = Words("unit units uom unite einheit eenheid unidad unita enhed")
_WITH_UNIT = re.compile(r"(.{0,40}\d)\s?([kmg]?wh?)", re.IGNORECASE)
_MAY_BE_A_STAMP = re.compile(
    r"\d(?::|h\d)|\d[-/.] ?\d\d?[-/.] ?\d|\d.*[^\W\d_]{3}|[^\W\d_]{3}.*\d|\dT\d|\d ?[AaPp][Mm]"
    r"|^\d\d?\s?[-\u2013]\s?\d\d?$"
)


class NoReadingsError(InputError):
    """The file is something other than a table of readings over time."""


@lru_cache(maxsize=2**14)
def any_stamp(text: str) -> Stamp | None:
    """The first stamp in a cell, in either date order."""
    if len(text) > 140 or not _MAY_BE_A_STAMP.search(text):
        return None
    first = split_range(text)[0]
    return parse_stamp(first, True) or parse_stamp(first, False)


def is_dated(text: str) -> bool:
    stamp = any_stamp(text)
    return stamp is not None and stamp.day is not None


def _is_unit(text: str) -> bool:
    """A lone W may as well be a quality flag."""
    return len(text) > 1 and stated_unit(text, "power") is not None


class Table:
    """The rows of a sheet that follow its header. Titles, details and a row of units may come first."""

    def __init__(self, sheet: Sheet, choices: Choices, anchor: int, dated: list[int]) -> None:
        self.sheet, self.choices = sheet, choices
        self.anchor = anchor
        """A column that certainly holds dates."""
        self.header, first = self._find_header(dated)
        self.has_serial_dates = not is_dated(sheet.text(first, anchor))
        self.above = [sheet.row(row) for row in range(first)]
        self.title: list[list[str]] = []
        """For one of several tables in a sheet, the rows that stand above them all."""
        self.body: Ints = np.arange(first, len(sheet.codes))
        self.layout = recognise({cell for row in self.above for cell in row})
        self._labelled: dict[str | None, int] = {squeezed(row[0]): n for n, row in enumerate(self.above)}
        self.header = self._labelled.get(self.layout.header_row, self.header)
        self.names = self.above[self.header]
        self.sheet = self._without_units_in_cells()
        self.numbers = Numbers(self.sheet, self.body, choices)

    def _without_units_in_cells(self) -> Sheet:
        """Read "0.5 kWh" as 0.5, but only in a column whose header and cells all have the same unit."""
        sheet = self.sheet
        suffixed = {
            code: match
            for code, text in enumerate(sheet.texts)
            if text.endswith(("h", "H", "w", "W")) and (match := _WITH_UNIT.fullmatch(text))
        }
        if not suffixed:
            return sheet
        bare, codes = np.arange(len(sheet.texts)), sheet.codes.copy()
        bare[list(suffixed)] = len(bare) + np.arange(len(suffixed))
        sheet.texts.extend([match[1] for match in suffixed.values()])
        for column in range(len(self.names)):
            cells = codes[self.body, column]
            written = {suffixed[code][2] for code in np.unique(cells[bare[cells] != cells]).tolist()}
            if written and {stated_unit(unit, "power") for unit in written} == {self.unit(column, "power")}:
                codes[self.body, column] = bare[cells]
        return replace(sheet, codes=codes)

    def _find_header(self, dated: list[int]) -> tuple[int, int]:
        """Return the header's row and the first row of readings."""
        sheet, header = self.sheet, None
        for row in range(min(dated[-1], MAX_ROWS_ABOVE)):
            if row in dated and header is not None and row - header <= _ROWS_UNDER_A_HEADER:
                break
            named = row not in dated and sheet.text(row, self.anchor) in TIME
            if named and np.count_nonzero(sheet.codes[row]) > 1 and not any(map(is_dated, sheet.row(row))):
                header = row
        if header is not None:
            first = next(row for row in dated if row > header)
            if first - header <= _ROWS_UNDER_A_HEADER:
                return header, first
        # The time column has no name that we know. A date among the details above stands alone.
        first = next((row for row in dated if row + 1 in dated), dated[-1])
        if first == 0:
            raise InputError(f"{sheet.path}: it has no header. Add a first row that names the columns.")
        return max(range(first), key=self._likeness_to_a_header), first

    def _likeness_to_a_header(self, row: int) -> tuple[int, int, int]:
        cells = [cell for cell in self.sheet.row(row) if cell]
        names = [cell for cell in cells if not stated_unit(cell.strip("()[]"), "power")]
        return sum(shown_unit(name, "power") is not None for name in names), len(set(names)), row

    def error(self, message: str) -> InputError:
        return InputError(f"{self.sheet.path}: {message}")

    @cached_property
    def overlong(self) -> Ints:
        """Rows with more fields than the header, as when a bare decimal comma shifts their cells."""
        if self.sheet.separator != ",":
            return self.body[:0]
        return self.body[self.sheet.codes[self.body, self.sheet.widths[self.header] :].any(axis=1)]

    @cached_property
    def _columns_by_name(self) -> tuple[dict[str, list[int]], ...]:
        """From strict to loose: exact, in any case, without the unit, after the name of its group."""
        indices: tuple[dict[str, list[int]], ...] = tuple(defaultdict(list) for _ in range(4))
        group = ""
        for column, name in enumerate(self.names):
            group = (self.above[self.header - 1][column] or group) if self.header else ""
            bare = re.sub(r"[(\[][^()\[\]]*[)\]]$", "", name)
            for index, key in zip(
                indices, (name, *map(folded, (name, bare, f"{group} {name}"))), strict=True
            ):
                index[key].append(column)
        return indices

    def column(self, name: str) -> int:
        for index, key in zip(self._columns_by_name, (name.strip(), *[folded(name)] * 3), strict=True):
            found = index.get(key, [])
            if len(found) == 1:
                return found[0]
            if found:
                raise self.error(
                    f"columns {found[0] + 1} and {found[1] + 1} are both headed {quoted(name)}. Rename one."
                )
        named = {folded(header): header for header in self.names if header}
        nearest = get_close_matches(folded(name), list(named)[:200], n=1)
        every = listed(named.values(), 12)
        cure = f"Did you mean {quoted(named[nearest[0]])}?" if nearest else f"Its columns are {every}."
        raise self.error(f"it has no column {quoted(name)}. {cure}")

    def detail(self, label: str | None, column: int) -> str:
        """What the row above the readings that starts with `label` says of a column."""
        return self.above[self._labelled[label]][column] if label in self._labelled else ""

    @cached_property
    def unit_columns(self) -> list[int]:
        """Those that give each row's unit: by their header, or in any language by what they hold."""
        sample = self.body[:: max(1, len(self.body) // 20)].tolist()
        return [
            column
            for column, name in enumerate(self.names)
            if not self.numbers.is_numeric(column)
            and (
                (name in _UNIT and not shown_unit(name, "price"))
                or any(_is_unit(self.sheet.text(row, column)) for row in sample)
            )
        ]

    @property
    def unit_column(self) -> int | None:
        return next(iter(self.unit_columns), None)

    def unit(self, column: int, quantity: Quantity) -> Unit | None:
        """The unit in a column's header, or in a row of units beside the header."""
        name = self.layout.units.get(folded(self.names[column]), self.names[column])
        below = (shown_unit(row[column], quantity) for row in self.above[self.header + 1 :])
        over = (stated_unit(row[column].strip("()[]"), quantity) for row in self.above[: self.header])
        return shown_unit(name, quantity) or next(filter(None, below), None) or next(filter(None, over), None)


def find_table(sheets: list[Sheet], choices: Choices) -> Table:
    """The table in the chosen sheet, or else in the only one that holds a real run of dates."""
    path, names = sheets[0].path, ", ".join(quoted(sheet.name) for sheet in sheets)
    if choices.sheet is not None and sheets[0].name:
        sheets = [sheet for sheet in sheets if folded(sheet.name) == folded(choices.sheet)]
        if not sheets:
            raise InputError(f"{path}: it has no sheet {quoted(choices.sheet)}. Its sheets are {names}.")
    upright = (_times_down_a_column(sheet) for sheet in sheets if len(sheet.codes))
    found = [(sheet, *_anchor(sheet)) for sheet in upright]
    most = max((len(dated) for _, _, dated in found), default=0)
    if not most:
        raise NoReadingsError(
            f"{path}: it has no rows with a date. Give it a time column, with cells such as 2025-06-21 13:00."
        )
    # A sheet of notes or totals has a date or two.
    tables = [entry for entry in found if len(entry[2]) >= min(most, 20)]
    if len(tables) > 1:
        options = (printable(sheet.name) for sheet, _, _ in tables)
        raise choices.ask(f"{path}: more than one sheet holds readings.", "sheet", *options)
    return table_in(tables[0][0], choices)


def table_in(sheet: Sheet, choices: Choices) -> Table:
    anchor, dated = _anchor(sheet)
    if not dated:
        raise InputError(f"{sheet.path}: the table at {sheet.place(0)} has no rows with a date. Remove it.")
    table = Table(sheet, choices, anchor, dated)
    upright = _one_reading_a_row(table)
    if upright is None:
        return table
    layout, table = table.layout, Table(upright, choices, *_anchor(upright))
    table.layout = layout
    return table


def _times_down_a_column(sheet: Sheet) -> Sheet:
    """Turn a column for each time, with a row for each meter or sensor, into rows of `time` and `value`."""
    top = [sheet.row(row) for row in range(min(len(sheet.codes), _ROWS_UNDER_A_HEADER * 3))]
    dated = [[column for column, cell in enumerate(row) if is_dated(cell)] for row in top]
    header = max(range(len(top)), key=lambda row: len(dated[row]))
    times = {column: top[header][column] for column in dated[header]}
    if (
        len(set(times.values())) < max(2, 0.9 * len(times))
        or any(dated[header + 1 :])
        or len(top) == header + 1
    ):
        return sheet
    if not any(is_number(row[column]) for row in top[header + 1 :] for column in times):
        return sheet
    return _melted(sheet, header, np.arange(header + 1, len(sheet.codes)), times)


def _one_reading_a_row(table: Table) -> Sheet | None:
    """Turn a row for each day, with a column for each time of day, into rows of `time` and `value`."""
    clocks = {
        column: name
        for column, name in enumerate(table.names)
        if (stamp := any_stamp(name)) is not None and stamp.day is None
    }
    if len(clocks) < _FEWEST_TIMES_OF_DAY:
        return None
    if any_stamp(clocks[max(clocks)]) == Stamp(None, 0):
        clocks[max(clocks)] = "24:00"
    return _melted(table.sheet, table.header, table.body, clocks)


def _melted(sheet: Sheet, header: int, body: Ints, times: dict[int, str]) -> Sheet:
    """A row for each cell under one of the `times`, with the other cells of its row beside it."""
    others = [column for column in range(sheet.codes.shape[1]) if column not in times]

    def rows() -> Iterator[tuple[int, list[str]]]:
        for row in range(header):
            cells = sheet.row(row)
            yield int(sheet.lines[row]), cells[: max(np.flatnonzero(sheet.codes[row])) + 1]
        yield int(sheet.lines[header]), [*(sheet.text(header, column) for column in others), "time", "value"]
        for row in body.tolist():
            cells, line = sheet.row(row), int(sheet.lines[row])
            labels = [cells[column] for column in others]
            yield from ((line, [*labels, time, cells[column]]) for column, time in times.items())

    return build_sheet(sheet.path, sheet.name, sheet.separator, rows())


def _anchor(sheet: Sheet) -> tuple[int, list[int]]:
    """The column with the most dates near the top, and the rows that hold them."""
    top = sheet.codes[: MAX_ROWS_ABOVE + 50]
    codes = np.unique(top)
    is_date = np.isin(top, codes[[is_dated(sheet.texts[code]) for code in codes.tolist()]])
    # Any number could be a serial date, so it counts only under a header that speaks of time.
    if is_date.sum(axis=0).max() < len(top) / 2:
        named = np.isin(top, codes[[sheet.texts[code] in TIME for code in codes.tolist()]])
        for column in np.flatnonzero(named.any(axis=0)).tolist():
            for row in range(named[:, column].argmax() + 1, len(top)):
                is_date[row, column] |= numeric_stamp(sheet.text(row, column)) is not None
    column = int(is_date.sum(axis=0).argmax())
    return column, np.flatnonzero(is_date[:, column]).tolist()
