"""Numbers as people write them, with a point or a comma before the decimals."""

import math
import re
import unicodedata
from typing import get_args

import numpy as np

from tallywatt.io.choices import Choices, Decimal
from tallywatt.io.sheet import Floats, Ints, Sheet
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
    if len(text) > _MAX_CHARACTERS:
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


class Numbers:
    """The values of a sheet's cells.

    Most cells can be read one way only. For 1,234 and 1.234 the other cells of the column decide,
    then those of the sheet, then the separator.
    """

    def __init__(self, sheet: Sheet, body: Ints, choices: Choices) -> None:
        self._sheet, self._body, self._choices = sheet, body, choices
        readings = np.fromiter(map(both_readings, sheet.texts), np.dtype((float, 2)), len(sheet.texts))
        point, comma = readings.T
        self._values = {
            "point": np.where(np.isnan(point), comma, point),
            "comma": np.where(np.isnan(comma), point, comma),
        }
        self._is_text = np.isnan(self._values["point"])
        self._is_text[self._is_text] = [not is_blank(sheet.texts[i]) for i in np.flatnonzero(self._is_text)]
        self._votes = np.isnan(comma).astype(np.int8) - np.isnan(point)
        self._sheet_vote = int(self._votes.sum())
        self._twofold = np.abs(point - comma) > 0
        self._marks: dict[int, str] = {}

    def at(self, rows: Ints, column: int) -> Floats:
        """NaN where a cell is blank or holds no number."""
        if column not in self._marks:
            self._marks[column] = self._choices.decimal or self._mark(column)
        values: Floats = self._values[self._marks[column]][self._sheet.codes[rows, column]]
        return values

    def known(self, column: int) -> Floats:
        """The numbers in a column, whatever its decimal mark may be."""
        values: Floats = self._values["point"][self._sheet.codes[self._body, column]]
        return values[~np.isnan(values)]

    def unreadable(self, rows: Ints, column: int) -> Ints:
        """The rows whose cell is neither blank nor a number."""
        return rows[np.flatnonzero(self._is_text[self._sheet.codes[rows, column]])]

    def is_numeric(self, column: int) -> bool:
        """Whether most of the cells that hold anything hold a number."""
        codes = self._sheet.codes[self._body, column]
        return bool(np.count_nonzero(~np.isnan(self._values["point"][codes])) > self._is_text[codes].sum())

    def _mark(self, column: int) -> str:
        codes = self._sheet.codes[self._body, column]
        twofold = self._twofold[codes]
        if not twofold.any():
            return "point"
        if vote := int(self._votes[codes].sum()) or self._sheet_vote:
            return "point" if vote > 0 else "comma"
        row = int(self._body[twofold.argmax()])
        text, separator = self._sheet.text(row, column), self._sheet.separator
        # Whole numbers in the hundreds beside 1.234 suggest that it may be a whole number too.
        hundreds = (np.abs(self._values["point"][codes[~twofold]]) >= 100).any()
        if "." in text and (separator == "," or not hundreds):
            return "point"
        if "," in text and separator == ";" and not hundreds:
            return "comma"
        raise self._choices.ask(
            f"{self._sheet.path}: {self._sheet.place(row)} has {quoted(text)}, and nothing shows whether "
            "its mark is for decimals or thousands.",
            "decimal",
            *get_args(Decimal),
        )
