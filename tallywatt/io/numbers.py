"""Numbers as people write them, with a point or a comma before the decimals."""

import math
import re
import unicodedata
from itertools import islice
from typing import NamedTuple, get_args
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from tallywatt.io.choices import Choices, Decimal
from tallywatt.io.sheet import Floats, Ints, Sheet
from tallywatt.io.string_table import PAGE, StringTable
from tallywatt.io.text import quoted

_BLANKS = frozenset(
    (
        "",
        "-",
        "--",
        "\u2013",
        "\u2014",
        "n/a",
        "#n/a",
        "n/e",
        "na",
        "nan",
        "null",
        "none",
        "unavailable",
        "unknown",
    )
)
_MAX_CHARACTERS = 64
_PLAIN = re.compile(r"-?(?:0|[0-9]{4,})\.[0-9]+|-?[0-9]+\.(?:[0-9]{1,2}|[0-9]{4,})")


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:[{group} '\u2019][0-9]{{3}})+"
    return re.compile(rf"([+-]?)(?=[{mark}]?[0-9])({whole})?(?:[{mark}]([0-9]*))?([eE][+-]?[0-9]+)?")


_WITH_POINT, _WITH_COMMA = _pattern(".", ","), _pattern(",", ".")


def is_blank(text: str) -> bool:
    """Whether a cell is one of the ways to say that there is no value."""
    return text.casefold() in _BLANKS


def is_number(text: str) -> bool:
    return not all(map(math.isnan, both_readings(text)))


def both_readings(text: str) -> tuple[float, float]:
    """The value if the decimal mark is a point, and if it is a comma. NaN where it cannot be."""
    if len(text) > _MAX_CHARACTERS or ":" in text:
        return math.nan, math.nan
    if _PLAIN.fullmatch(text):
        return float(text), math.nan
    text = re.sub(r"\s*[$€£]\s*", "", unicodedata.normalize("NFKC", text), count=1)
    text = re.sub("[\u2212\u2013]", "-", text)
    if negative := re.fullmatch(r"\((.+)\)|(.+)-", text):
        text = f"-{negative[1] or negative[2]}"
    return _value(_WITH_POINT.fullmatch(text)), _value(_WITH_COMMA.fullmatch(text))


def _value(match: re.Match[str] | None) -> float:
    if match is None:
        return math.nan
    sign, whole, decimals, exponent = match.groups("")
    value = float(f"{sign}0{re.sub(r'[^0-9]', '', whole)}.{decimals}{exponent}")
    return value if math.isfinite(value) else math.nan


_BLANK, _TEXT, _WHOLE, _POINT, _COMMA, _TWOFOLD = range(6)


class _Parsed(NamedTuple):
    """By the code of a text."""

    values: Floats
    """With a decimal point, where that reads."""
    kinds: NDArray[np.int8]
    twofold: Ints
    """The codes of those that read otherwise with a decimal comma, and `with_comma` how."""
    with_comma: Floats


_known: WeakKeyDictionary[StringTable, _Parsed] = WeakKeyDictionary()


def _parsed(texts: StringTable) -> _Parsed:
    """The tables of one sheet share its texts, which are parsed once."""
    if texts not in _known or len(_known[texts].values) < len(texts):
        values, kinds = np.empty(len(texts)), np.empty(len(texts), np.int8)
        others, remaining = [], iter(texts)
        for start in range(0, len(texts), PAGE):
            page = list(islice(remaining, PAGE))
            point, comma = np.fromiter(map(both_readings, page), np.dtype((float, 2)), len(page)).T
            no_point, no_comma = np.isnan(point), np.isnan(comma)
            cases = [no_point & no_comma, no_comma, no_point, point != comma]
            own = np.select(cases, [_TEXT, _POINT, _COMMA, _TWOFOLD], _WHOLE)
            own[[index for index in np.flatnonzero(own == _TEXT).tolist() if is_blank(page[index])]] = _BLANK
            values[start : start + PAGE], kinds[start : start + PAGE] = np.where(no_point, comma, point), own
            others.append(comma[own == _TWOFOLD])
        _known[texts] = _Parsed(values, kinds, np.flatnonzero(kinds == _TWOFOLD), np.concatenate(others))
    return _known[texts]


def _vote(kinds: NDArray[np.int8]) -> int:
    return int(np.count_nonzero(kinds == _POINT)) - int(np.count_nonzero(kinds == _COMMA))


class Numbers:
    """The values of a sheet's cells.

    Most cells can be read one way only. For 1,234 and 1.234 the other cells of the column decide,
    then those of the sheet, then the separator.
    """

    def __init__(self, sheet: Sheet, body: Ints, choices: Choices) -> None:
        self._sheet, self._body, self._choices = sheet, body, choices
        self._parsed = _parsed(sheet.texts)
        self._marks: dict[int, str] = {}
        self._guessed: dict[int, int] = {}
        """By column, a row whose point was taken for a decimal mark although commas were free to be one."""

    def at(self, rows: Ints, column: int) -> Floats:
        """NaN where a cell is blank or holds no number."""
        if column not in self._marks:
            self._marks[column] = self._choices.decimal or self._mark(column)
        codes = self._sheet.codes[rows, column]
        values: Floats = self._parsed.values[codes]
        if self._marks[column] == "comma":
            twofold = self._parsed.kinds[codes] == _TWOFOLD
            values[twofold] = self._parsed.with_comma[np.searchsorted(self._parsed.twofold, codes[twofold])]
        return values

    def require_sure_mark(self, column: int) -> None:
        """For a column that has been read, and whose unit is so small that thousands are as likely."""
        if column in self._guessed:
            raise self._doubt(self._guessed[column], column)

    def known(self, column: int) -> Floats:
        """The numbers in a column, whatever its decimal mark may be."""
        values: Floats = self._parsed.values[self._sheet.codes[self._body, column]]
        return values[~np.isnan(values)]

    def unreadable(self, rows: Ints, column: int) -> Ints:
        """The rows whose cell is neither blank nor a number."""
        return rows[np.flatnonzero(self._parsed.kinds[self._sheet.codes[rows, column]] == _TEXT)]

    def is_numeric(self, column: int) -> bool:
        """Whether most of the cells that hold anything hold a number."""
        kinds = self._parsed.kinds[self._sheet.codes[self._body, column]]
        return bool(np.count_nonzero(kinds > _TEXT) > np.count_nonzero(kinds == _TEXT))

    def _mark(self, column: int) -> str:
        codes = self._sheet.codes[self._body, column]
        kinds = self._parsed.kinds[codes]
        twofold = kinds == _TWOFOLD
        if not twofold.any():
            return "point"
        if vote := _vote(kinds) or _vote(self._parsed.kinds):
            return "point" if vote > 0 else "comma"
        row = int(self._body[twofold.argmax()])
        text, separator = self._sheet.text(row, column), self._sheet.separator
        # Whole numbers in the hundreds beside 1.234 suggest that it may be a whole number too.
        hundreds = (np.abs(self._parsed.values[codes[~twofold]]) >= 100).any()
        if "." in text and (separator == "," or not hundreds):
            if separator != "," and not self._sheet.name:  # a workbook holds numbers as such
                self._guessed[column] = row
            return "point"
        if "," in text and separator == ";" and not hundreds:
            return "comma"
        raise self._doubt(row, column)

    def _doubt(self, row: int, column: int) -> Exception:
        text = self._sheet.text(row, column)
        return self._choices.ask(
            f"{self._sheet.path}: {self._sheet.place(row)} has {quoted(text)}, and nothing shows whether "
            "its mark is for decimals or thousands.",
            "decimal",
            *get_args(Decimal),
        )
