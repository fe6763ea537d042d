"""The arithmetic of MATLAB that case files use. Whatever is not understood is refused."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from tallywatt.io.sheet import Floats, Ints
from tallywatt.io.text import quoted

MAX_ENTRIES = 5_000_000

_NUMBER = r"(?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_TOKEN = re.compile(rf"\s*({_NUMBER}|[A-Za-z]\w*(?:\.[A-Za-z]\w*)*|\.[*/^]|\[[^\[\]]*\]|\S)", re.ASCII)
_CONSTANTS = {"pi": math.pi, "Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan}
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    "abs": np.abs,
    "acos": np.arccos,
    "asin": np.arcsin,
    "atan": np.arctan,
    "cos": np.cos,
    "sin": np.sin,
    "sqrt": np.sqrt,
    "tan": np.tan,
}
_OPERATIONS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}


class NotUnderstood(Exception):
    """`lines` is how far into the statement the fault lies."""

    def __init__(self, cause: str, lines: int = 0) -> None:
        super().__init__(cause)
        self.lines = lines


class Expression:
    """Reads one expression from left to right. Every value is a matrix."""

    def __init__(self, text: str, variables: Mapping[str, Floats]) -> None:
        self._tokens: list[str] = ["", *reversed(_TOKEN.findall(text.rstrip()))]
        self._variables = variables
        self._ends: list[int] = []

    def value(self) -> Floats:
        with np.errstate(all="ignore"):  # the caller refuses what is not finite
            result = self._range()
        self._expect("")
        return result

    def subscripts(self, shape: tuple[int, ...]) -> tuple[Ints, Ints]:
        """Read `(rows, columns)`, and nothing more."""
        with np.errstate(all="ignore"):
            self._expect("(")
            result = self._subscripts(shape)
        self._expect("")
        return result

    def _take(self, *choices: str) -> str | None:
        return self._tokens.pop() if self._tokens[-1] in choices else None

    def _expect(self, token: str) -> None:
        if self._tokens[-1] != token:
            raise _unexpected(self._tokens[-1])
        if token:
            self._tokens.pop()

    def _range(self) -> Floats:
        first = self._sum()
        if not self._take(":"):
            return first
        last = self._sum()
        if first.size != 1 or last.size != 1 or not -MAX_ENTRIES < last.item() - first.item() < MAX_ENTRIES:
            raise NotUnderstood("a range is too long, or its ends are not two numbers")
        return first + np.arange(math.floor(last.item() - first.item()) + 1)[None, :]

    def _sum(self) -> Floats:
        result = self._product()
        while sign := self._take("+", "-"):
            result = _apply(f".{sign}", result, self._product())
        return result

    def _product(self) -> Floats:
        result = self._signed(self._power)
        while sign := self._take("*", "/", ".*", "./"):
            result = _apply(sign, result, self._signed(self._power))
        return result

    def _signed(self, read: Callable[[], Floats]) -> Floats:
        if sign := self._take("+", "-"):
            return self._signed(read) * (-1 if sign == "-" else 1)
        return read()

    def _power(self) -> Floats:
        result = self._operand()
        while sign := self._take("^", ".^"):
            result = _apply(sign, result, self._signed(self._operand))
        return result

    def _operand(self) -> Floats:
        token = self._tokens[-1] and self._tokens.pop()
        if re.fullmatch(_NUMBER, token, re.ASCII):
            return np.array([[float(token)]])
        if len(token) > 1 and token[0] == "[":
            return self._matrix(token[1:-1])
        if token == "end" and self._ends:
            return np.array([[float(self._ends[-1])]])
        if token in self._variables:
            matrix = self._variables[token]
            return matrix[np.ix_(*self._subscripts(matrix.shape))] if self._take("(") else matrix
        if token in _CONSTANTS:
            return np.array([[_CONSTANTS[token]]])
        if token == "(" or (token in _FUNCTIONS and self._take("(")):
            inner = self._range()
            self._expect(")")
            return inner if token == "(" else _FUNCTIONS[token](inner)
        raise _unexpected(token)

    def _subscripts(self, shape: tuple[int, ...]) -> tuple[Ints, Ints]:
        found = []
        for length, closing in zip(shape, ",)", strict=True):
            self._ends.append(length)
            places = np.arange(1.0, length + 1) if self._take(":") else self._range().ravel(order="F")
            self._ends.pop()
            if not ((places >= 1) & (places <= length) & (places == np.floor(places))).all():
                raise NotUnderstood(f"a subscript is not a whole number from 1 to {length}")
            found.append(places.astype(np.int64) - 1)
            self._expect(closing)
        if found[0].size * found[1].size > MAX_ENTRIES:
            raise NotUnderstood(f"it takes more than {MAX_ENTRIES:,} entries")
        return found[0], found[1]

    def _matrix(self, text: str) -> Floats:
        rows: list[list[float]] = []
        entries = lines = 0
        for line in text.split("\n"):
            try:
                for row in filter(str.strip, line.split(";")):
                    rows.append(self._row(row))
                    entries += len(rows[-1])
                    if len(rows[-1]) != len(rows[0]):
                        raise NotUnderstood(
                            f"a row has {len(rows[-1])} entries, and the first {len(rows[0])}"
                        )
                    if entries > MAX_ENTRIES:
                        raise NotUnderstood(f"a matrix has more than {MAX_ENTRIES:,} entries")
            except NotUnderstood as error:
                raise NotUnderstood(str(error), lines) from None
            lines += 1 + line.count("\r")
        return np.array(rows) if rows else np.zeros((0, 0))

    def _row(self, row: str) -> list[float]:
        # MATLAB would take 0,5 for two entries and shift every later column.
        if "," in row and re.search(r"\d,\d", row) and re.search(r"\d\s+[-\d]", row):
            raise NotUnderstood("a row seems to have decimal commas, where it needs points")
        cells = row.replace(",", " ").split()
        try:
            return list(map(float, cells))
        except ValueError:
            values = [Expression(cell, self._variables).value() for cell in cells]
        if any(value.shape[0] != 1 for value in values) or sum(v.size for v in values) > MAX_ENTRIES:
            raise NotUnderstood("it joins matrices")
        return [entry for value in values for entry in value[0].tolist()]


def _apply(sign: str, left: Floats, right: Floats) -> Floats:
    """Entry by entry. Without its dot a sign means matrix algebra, which is the same only for scalars."""
    scalars = left.size == 1, right.size == 1
    allowed = {"*": any(scalars), "/": scalars[1], "^": all(scalars)}
    if not allowed.get(sign, any(scalars) or left.shape == right.shape):
        raise NotUnderstood(f"it applies {sign[-1]} to matrices of sizes {left.shape} and {right.shape}")
    result: Any = _OPERATIONS[sign[-1]](left, right)
    return np.asarray(result)


def _unexpected(token: str) -> NotUnderstood:
    if token == "$":
        return NotUnderstood("it has text where a number belongs")
    return NotUnderstood(f"{quoted(token)} is not understood" if token else "an expression ends too soon")
