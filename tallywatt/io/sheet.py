"""A file's cells, before anything is known of their meaning."""

import csv
import re
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count, islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from tallywatt.errors import InputError
from tallywatt.io.string_table import PAGE, StringTable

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

    Readings repeat, so a text is as a rule kept, and later parsed, only once. A cell is four bytes.
    """

    path: Path
    name: str
    """Empty for a text file."""
    separator: str
    texts: StringTable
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
        places: dict[str, int] = defaultdict(count().__next__)
        merged = np.array([places[self.texts[code]] for code in codes.tolist()], np.int64)
        return list(places), merged[which]

    def place(self, row: int) -> str:
        return f"{'row' if self.name else 'line'} {self.lines[row]}"


def build_sheet(path: Path, name: str, separator: str, rows: Iterable[tuple[int, Sequence[str]]]) -> Sheet:
    """Gather rows, each with its number in the file."""
    texts, fresh = StringTable(), [""]
    code_of = _Codes(texts, fresh)
    cells, lines, widths, widest = array("i"), array("q"), array("q"), 1
    for line, row in rows:
        codes_in_row = [code_of[text] for text in row]
        if any(codes_in_row):
            cells.extend(codes_in_row)
            lines.append(line)
            widths.append(len(row))
            widest = max(widest, len(row))
        if widest > MAX_COLUMNS or line > MAX_ROWS or widest * len(lines) > MAX_CELLS:
            raise InputError(
                f"{path}: it is over the limit of {MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns or "
                f"{MAX_CELLS:,} cells. Split it."
            )
    texts.extend(fresh)
    codes = np.zeros((len(lines), widest), np.int32)
    codes[np.arange(widest) < np.asarray(widths)[:, None]] = cells
    return Sheet(path, name, separator, texts, codes, np.asarray(lines), np.asarray(widths))


class _Codes(dict[str, int]):
    """Gives each new text the next code. It forgets when it is full, so a text may get more than one."""

    def __init__(self, texts: StringTable, fresh: list[str]) -> None:
        self._texts, self._fresh, self._count = texts, fresh, len(fresh)

    def __missing__(self, text: str) -> int:
        if len(self._fresh) >= 2 * PAGE:
            self._texts.extend(self._fresh)
            self._fresh.clear()
            self.clear()
        if (trimmed := _trimmed(text)) != text:
            code = self[trimmed]
        elif text:
            code, self._count = self._count, self._count + 1
            self._fresh.append(text)
        else:
            code = 0
        self[text] = code
        return code


def _trimmed(text: str) -> str:
    text = text.strip()
    # ="0123" is how exports stop a spreadsheet from taking an identifier for a number.
    return text[2:-1].strip('=" ') if text.startswith('="') and text.endswith('"') else text


def text_sheet(text: str, path: Path, separator: str | None = None) -> Sheet:
    """Split text at commas, semicolons, tabs or bars, whichever it uses."""
    separator = separator or _separator([line.rstrip("\n") for line in islice(_lines(text), 300)] or [""])
    return build_sheet(path, "", separator, _records(_lines(text), separator, path))


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))


def _separator(lines: list[str]) -> str:
    """Commas also serve as decimal marks, so any other separator that most rows have comes first."""
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "), re.IGNORECASE):
        return declared[1]
    rows = [re.sub(r'"[^"]*"', "", line[:2000]) for line in lines if re.search(r"\d", line)][-50:]
    for separator in ";\t|":
        if sum(separator in row.rstrip(" ").removesuffix("\t") for row in rows) > len(rows) / 2:
            return separator
    return "," if any("," in row for row in rows) else "\t"


def _records(lines: Iterator[str], separator: str, path: Path) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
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
