"""Several tables in one sheet: one under another, or side by side."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterator
from itertools import pairwise

import numpy as np

from tallywatt.data.meters import vocabulary
from tallywatt.data.table import Table, is_dated, table_in
from tallywatt.data.time_columns import Times, find_times
from tallywatt.data.units import shown_unit
from tallywatt.io.numbers import is_number
from tallywatt.io.sheet import Ints
from tallywatt.io.words import TIME, folded

MAX_TABLES = 500
MAX_ROWS_WITHOUT_A_TIME = 100_000
_METER_NUMBER = re.compile(r"[A-Z]{0,2}\d{7,}[0-9A-Z]*")


def tables_in(table: Table) -> Iterator[tuple[Table, Times]]:
    """Blocks that have the same header, for the same meter, form one table."""
    for part in _side_by_side(table):
        times = find_times(part)
        blocks = _stacked(part, times)
        yield from ((block, find_times(block)) for block in blocks) if blocks else [(part, times)]


def meter_numbers(rows: list[list[str]]) -> list[str]:
    return [cell for row in rows for cell in row if _METER_NUMBER.fullmatch(cell)]


def _side_by_side(table: Table) -> list[Table]:
    """A new table starts with times of its own, after the readings of the one before."""
    sheet, first = table.sheet, table.sheet.row(table.body[0])
    dated = [column for column, cell in enumerate(first) if is_dated(cell)]
    starts = [0]
    for before, column in pairwise(dated):
        same_name = re.sub(r"[\d\W]", "", table.names[column]) == re.sub(r"[\d\W]", "", table.names[dated[0]])
        same_rows = np.array_equal(*(sheet.codes[table.body[:-3]][:, [dated[0], column]] > 0).T)
        between, after = range(before + 1, column), range(column + 1, len(first))
        flanked = all(any(map(table.numbers.is_numeric, side)) for side in (between, after))
        if flanked and (same_name or not same_rows):
            starts.append(max(column - dated[0], before + 2))
    if len(starts) == 1:
        return [table]
    _require_few(table, len(starts))
    rows = np.arange(len(sheet.codes))
    return [table_in(sheet.part(rows, slice(*ends)), table.choices) for ends in pairwise([*starts, None])]


def _stacked(table: Table, times: Times) -> list[Table]:
    """Empty if the sheet has one header."""
    sheet, untimed = table.sheet, table.body[np.isnan(times.stamps.wall_s)]
    if len(untimed) > MAX_ROWS_WITHOUT_A_TIME:
        return []
    heads: list[tuple[int, int, int]] = []  # the first row of details, the header, and the first reading
    for run in np.split(untimed, np.flatnonzero(np.diff(untimed) > 1) + 1):
        rows = [sheet.row(row) for row in run.tolist()]
        header = next((n for n in reversed(range(len(rows))) if _is_header(rows[n], table)), None)
        if header is None:
            continue
        dated = (n for n in range(header, len(rows)) if any(map(is_dated, rows[n])))
        first = run[0] + next(dated, len(rows))
        # What holds a number or sums up belongs to the block before, unless it is a meter's number.
        earlier = [n + 1 for n in range(header) if any(map(is_number, rows[n])) and _closes(rows[n])]
        if first < len(sheet.codes):
            heads.append((run[0] + max(earlier, default=0), run[0] + header, first))
    if not heads:
        return []
    # The file's own title stands above the first block alone.
    details = max(table.header - (heads[0][1] - heads[0][0]), 0)
    heads.insert(0, (details, table.header, int(table.body[0])))
    blocks: dict[Hashable, list[Ints]] = defaultdict(list)
    for (top, header, first), end in zip(heads, [*(head[0] for head in heads[1:]), None], strict=True):
        own = blocks[_signature([sheet.row(row) for row in range(top, first)], sheet.row(header))]
        own.append(np.arange(first if own else top, len(sheet.codes) if end is None else end))
    _require_few(table, len(blocks))
    tables = [table_in(sheet.part(np.concatenate(rows)), table.choices) for rows in blocks.values()]
    for block in tables:
        block.title = table.above[:details]
        if not block.layout.recognised_by:
            block.layout = table.layout.model_copy(update={"columns": {}})
    return tables


def _is_header(cells: list[str], table: Table) -> bool:
    filled = [cell for cell in cells if cell]
    timed = cells == table.names or any(cell in TIME for cell in filled)
    return len(filled) > 1 and timed and not any(is_number(cell) or is_dated(cell) for cell in filled)


def _closes(cells: list[str]) -> bool:
    text = " ".join(cells)
    return text in vocabulary.TOTAL or not (meter_numbers([cells]) or text in vocabulary.IDENTIFIER)


def _signature(rows: list[list[str]], header: list[str]) -> Hashable:
    cells = [cell for row in rows for cell in row if cell]
    said = frozenset((vocabulary.meaning_of(cell), shown_unit(cell, "power")) for cell in cells)
    return tuple(map(folded, header)), tuple(meter_numbers(rows)), said - {(None, None)}


def _require_few(table: Table, count: int) -> None:
    if count > MAX_TABLES:
        raise table.error(f"it holds more than the limit of {MAX_TABLES} tables. Split it.")
