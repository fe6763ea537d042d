"""CSV files that spreadsheets open safely."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from pathlib import Path

from tallywatt.errors import InputError
from tallywatt.io.files import read_text
from tallywatt.io.folder import write_whole

_MAX_TABLE_BYTES = 512 * 2**20

# A spreadsheet would run a cell that starts with one of these. With the apostrophe listed, it can be undone.
_ACTIVE = ("=", "+", "-", "@", "'")

Row = Mapping[str, str]


def text_cell(text: str) -> str:
    """Return users' text in a form that a spreadsheet shows and does not run."""
    return f"'{text}" if text.startswith(_ACTIVE) else text


def cell_text(cell: str) -> str:
    """Undo `text_cell`."""
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_ACTIVE) else cell


def number_cell(value: float | None, decimals: int = 12) -> str:
    """Write a float to twelve digits, with no exponent and no negative zero. None is an empty cell."""
    return "" if value is None else format(Decimal(f"{round(value, decimals) + 0.0:.12g}"), "f")


def cell_number(cell: str) -> float | None:
    """Undo `number_cell`."""
    return float(cell) if cell else None


def rows_in(path: Path, columns: Sequence[str] = ()) -> list[Row]:
    """Return the rows of a file that we wrote, or none if there is no such file."""
    return [row for _, row in read_csv(path, columns)] if path.exists() else []


def csv_text(columns: Sequence[str], rows: Iterable[Row]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Row]) -> None:
    write_whole(path, csv_text(columns, rows))


def read_csv(path: Path, columns: Sequence[str]) -> list[tuple[int, Row]]:
    """Return the rows of a result table with their line numbers, however a spreadsheet has saved it."""
    text = read_text(path, _MAX_TABLE_BYTES)
    header_line = text[: text.find("\n")]
    separator = max(",;\t", key=header_line.count)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator)
    try:
        lines = [
            (reader.line_num, [cell.strip() for cell in cells]) for cells in reader if "".join(cells).strip()
        ]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}.") from None
    header = [cell.lower() for cell in lines[0][1]] if lines else []
    for column in columns:
        if header.count(column) != 1:
            raise InputError(f"{path}: its first line must name the column {column} once.")
    for line, cells in lines[1:]:
        if len(cells) < len(header) or any(cells[len(header) :]):
            raise InputError(
                f"{path}, line {line}: it has {len(cells)} cells, but the header has {len(header)}."
            )
    return [(line, dict(zip(header, cells, strict=False))) for line, cells in lines[1:]]
