"""A file's cells, before anything is known of their meaning."""

import csv
import re
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from tallywatt.errors import InputError

MAX_FILE_BYTES = 256 * 2**20
MAX_CELLS = 60_000_000
MAX_COLUMNS = 16_384
MAX_ROWS = 5_000_000
_MAX_LINES_IN_A_CELL = 8

Flags = NDArray[np.bool_]
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Sheet:
    """Trimmed cells, without blank rows.

    Readings repeat, so each distinct text is kept, and later parsed, only once. A cell is four bytes.
    """

    path: Path
    name: str
    """Empty for a text file."""
    separator: str
    texts: list[str]
    codes: NDArray[np.int32]
    """Indices into `texts`, by row and column. 0 is the empty cell."""
    lines: Ints
    """Each row's number in the file."""
    widths: Ints
    """How many fields each row had in the file."""
    first_column: int = 0
    """In the file, of a part that was cut from it."""

    def part(self, rows: Ints, columns: slice = slice(0, None)) -> "Sheet":
        rows = rows[self.codes[rows, columns].any(axis=1)]
        codes = self.codes[rows, columns]
        widths = np.clip(self.widths[rows] - columns.start, 0, codes.shape[1])
        first = self.first_column + columns.start
        return replace(self, codes=codes, lines=self.lines[rows], widths=widths, first_column=first)

    def text(self, row: int, column: int) -> str:
        return self.texts[int(self.codes[row, column])]

    def row(self, row: int) -> list[str]:
        return [self.texts[code] for code in self.codes[row].tolist()]

    def distinct(self, rows: Ints, column: int) -> tuple[list[str], Ints]:
        """The different texts in these cells, and which of them each cell holds."""
        codes, which = np.unique(self.codes[rows, column], return_inverse=True)
        return [self.texts[code] for code in codes.tolist()], which

    def place(self, row: int) -> str:
        return f"{'row' if self.name else 'line'} {self.lines[row]}"


def build_sheet(path: Path, name: str, separator: str, rows: Iterable[tuple[int, Sequence[str]]]) -> Sheet:
    """Gather rows, each with its number in the file."""
    code_of: dict[str, int] = defaultdict(count(1).__next__, {"": 0})
    cells, lines, widths, widest = array("i"), array("q"), array("q"), 1
    for line, row in rows:
        if any(row):
            cells.extend(map(code_of.__getitem__, row))
            lines.append(line)
            widths.append(len(row))
            widest = max(widest, len(row))
        if widest > MAX_COLUMNS or line > MAX_ROWS or widest * len(lines) > MAX_CELLS:
            raise InputError(
                f"{path}: it is over the limit of {MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns or "
                f"{MAX_CELLS:,} cells. Split it."
            )
    codes = np.zeros((len(lines), widest), np.int32)
    codes[np.arange(widest) < np.asarray(widths)[:, None]] = cells
    texts = list(code_of)
    if any(text != _trimmed(text) for text in texts):
        code_of = defaultdict(count(1).__next__, {"": 0})
        codes = np.array([code_of[_trimmed(text)] for text in texts], np.int32)[codes]
        texts = list(code_of)
    filled = codes.any(axis=1)
    kept = slice(None) if filled.all() else filled
    return Sheet(path, name, separator, texts, codes[kept], np.asarray(lines)[kept], np.asarray(widths)[kept])


def _trimmed(text: str) -> str:
    text = text.strip()
    # ="0123" is how exports stop a spreadsheet from taking an identifier for a number.
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def text_sheet(text: str, path: Path) -> Sheet:
    """Split text at commas, semicolons, tabs or bars, whichever it uses."""
    lines = text.split("\n", MAX_ROWS)
    separator = _separator(lines)
    return build_sheet(path, "", separator, _records(lines, separator, path))


def _separator(lines: list[str]) -> str:
    """Commas also serve as decimal marks, so any other separator that most rows have comes first."""
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "), re.IGNORECASE):
        return declared[1]
    rows = [re.sub(r'"[^"]*"', "", line[:2000]) for line in lines[:300] if re.search(r"\d", line)][-50:]
    for separator in ";\t|":
        if sum(separator in row.rstrip(" ").removesuffix("\t") for row in rows) > len(rows) / 2:
            return separator
    return "," if any("," in row for row in rows) else "\t"


def _records(lines: list[str], separator: str, path: Path) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for record in reader:
            if reader.line_num - line >= _MAX_LINES_IN_A_CELL:
                raise csv.Error
            yield line, record
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{path}: line {line} opens a quote that does not close, or has an enormous cell. Correct it."
        ) from None
