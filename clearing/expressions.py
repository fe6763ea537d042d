"""Affine expressions, sums of squares and constraints: the language of a member's model.

A backtest writes every member's model anew for each plan, and cvxpy takes longer over that than Clarabel
does over the whole market. These are only lists of coefficients, so an operation takes a microsecond.
Each expression is a vector. One of size 1 stands for the same number in every entry of a longer one.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from clearing.arrays import Indices, Vector, counting
from clearing.matrix import Matrix

Term: TypeAlias = Any
"""An `Expression`, an array or a number. A cost may be `Squares` too."""

Numbers: TypeAlias = Vector | float
"""One number stands for all."""


class Unknowns:
    """What a variable stands for. A solver gives it its value."""

    __slots__ = ("entries", "highest", "lowest", "size", "value")
    value: Vector

    def __init__(self, size: int, lowest: Numbers, highest: Numbers) -> None:
        self.size, self.entries, self.lowest, self.highest = size, counting(size), lowest, highest


Part: TypeAlias = tuple[Unknowns, Indices, Indices, Numbers]
"""`(x, rows, at, weight)` adds `weight[k] * x[at[k]]` to the entry `rows[k]`, for each k."""


class Expression:
    """The sum of its parts and a constant. `*` and `/` go entry by entry."""

    __slots__ = ("constant", "parts", "size")
    __array_ufunc__ = None  # so that an array on the left leaves the operation to this

    def __init__(self, size: int, parts: list[Part], constant: Numbers = 0.0) -> None:
        self.size, self.parts, self.constant = size, parts, constant

    @property
    def value(self) -> Vector:
        value = np.zeros(self.size) + self.constant
        for x, rows, at, weight in self.parts:
            if rows is at is x.entries and x.size == self.size:
                value += weight * x.value
            else:
                value += np.bincount(rows, weight * x.value[at], self.size)
        return value

    def __add__(self, other: Term) -> "Expression":
        if isinstance(other, Expression):
            if other.size != self.size:
                size = max(self.size, other.size)
                self, other = self._spread(size), other._spread(size)
            return Expression(self.size, self.parts + other.parts, self.constant + other.constant)
        if isinstance(other, Squares):
            return NotImplemented
        self, other = self._beside(other)
        return Expression(self.size, self.parts, self.constant + other)

    __radd__ = __add__

    def __neg__(self) -> "Expression":
        return Expression(self.size, [(x, rows, at, -w) for x, rows, at, w in self.parts], -self.constant)

    def __sub__(self, other: Term) -> "Expression":
        return self.__add__(-other)

    def __rsub__(self, other: Term) -> "Expression":
        return (-self).__add__(other)

    def __mul__(self, factor: Numbers) -> "Expression":
        self, factor = self._beside(factor)
        parts = [(x, rows, at, self._weighted(x, rows, w, factor)) for x, rows, at, w in self.parts]
        return Expression(self.size, parts, 0.0 if self._is_linear() else self.constant * factor)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Numbers) -> "Expression":
        return self * (1 / divisor)

    def sum(self) -> "Expression":
        return self._summed(1.0)

    def __rmatmul__(self, left: Any) -> "Expression":
        """`left` is a vector, or a dense or sparse matrix."""
        if left.shape[-1] != self.size:
            raise ValueError(f"{left.shape[-1]} columns cannot multiply {self.size} entries")
        if left.ndim == 1:
            return self._summed(left)
        rows, columns, values, (size, _) = Matrix.of(left)
        return self._mapped(size, rows, columns, values)

    def __getitem__(self, chosen: Any) -> "Expression":
        picked = np.atleast_1d(counting(self.size)[chosen])
        return self._mapped(picked.size, counting(picked.size), picked, 1.0)

    def previous(self) -> "Expression":
        """Return each entry's predecessor, and zero for the first."""
        entries = counting(self.size)
        return self._mapped(self.size, entries[1:], entries[:-1], 1.0)

    def __le__(self, other: Term) -> "Constraint":
        return Rows(self - other, False)

    def __ge__(self, other: Term) -> "Constraint":
        return Rows(other - self, False)

    def __eq__(self, other: Term) -> "Rows":  # type: ignore[override]
        return Rows(self - other, True)

    def _summed(self, factor: Numbers) -> "Expression":
        parts = [
            (x, _firsts(at.size), at, self._weighted(x, rows, w, factor)) for x, rows, at, w in self.parts
        ]
        if self._is_linear():
            return Expression(1, parts)
        return Expression(1, parts, float(np.sum(np.zeros(self.size) + self.constant * factor)))

    def _weighted(self, x: Unknowns, rows: Indices, weight: Numbers, factor: Numbers) -> Numbers:
        """Return a part's weights times the factors of its rows. Most parts are a whole variable."""
        if rows is not x.entries or x.size != self.size:
            factor = _picked(factor, rows)
        return factor if type(weight) is float and weight == 1 else weight * factor

    def _is_linear(self) -> bool:
        return type(self.constant) is float and not self.constant

    def _beside(self, numbers: Any) -> tuple["Expression", Numbers]:
        """Return it and the numbers, at one size."""
        if type(numbers) is not np.ndarray:
            return self, float(numbers)
        if numbers.shape == (self.size,):
            return self, numbers
        return (self, float(numbers.item())) if numbers.size == 1 else (self._spread(*numbers.shape), numbers)

    def _spread(self, size: int) -> "Expression":
        if self.size not in (1, size):
            raise ValueError(f"{self.size} entries do not go with {size}")
        return self if self.size == size else self[np.zeros(size, np.intp)]

    def _mapped(self, size: int, to: Indices, source: Indices, factor: Numbers) -> "Expression":
        """Return the expression to whose entry `to[k]` is added `factor[k] * self[source[k]]`, for each k."""
        parts: list[Part] = []
        for x, rows, at, weight in self.parts:
            if rows is at is x.entries and x.size == self.size:
                parts.append((x, to, source, factor * _picked(weight, source)))
                continue
            # Pair each k with all of the part's coefficients in the row source[k].
            order, in_row = np.argsort(rows, kind="stable"), np.bincount(rows, minlength=self.size)
            counts = in_row[source]
            k = np.repeat(np.arange(source.size), counts)
            own = order[np.arange(k.size) + (in_row.cumsum()[source] - counts.cumsum())[k]]
            parts.append((x, to[k], at[own], _picked(factor, k) * _picked(weight, own)))
        if self._is_linear():
            return Expression(size, parts)
        constants = factor * (np.zeros(self.size) + self.constant)[source]
        return Expression(size, parts, np.bincount(to, constants, size).astype(float))


class Variable(Expression):
    __slots__ = ("unknowns",)

    def __init__(self, size: int = 1, lowest: Numbers = -np.inf, highest: Numbers = np.inf) -> None:
        x = self.unknowns = Unknowns(size, lowest, highest)
        self.size, self.parts, self.constant = size, [(x, x.entries, x.entries, 1.0)], 0.0

    def __le__(self, other: Term) -> "Constraint":
        return Bound(self, None, other) if self._fits(other) else Rows(self - other, False)

    def __ge__(self, other: Term) -> "Constraint":
        return Bound(self, other, None) if self._fits(other) else Rows(other - self, False)

    def _fits(self, limit: Term) -> bool:
        return not isinstance(limit, Expression) and getattr(limit, "size", 1) <= self.size


class Squares:
    """A cost: `linear`, and `sum(weight * base^2)` for each of its squares."""

    __slots__ = ("linear", "squares")
    __array_ufunc__ = None

    def __init__(self, linear: Term, squares: list[tuple[Expression, Numbers]]) -> None:
        self.linear, self.squares = linear, squares

    @property
    def value(self) -> Vector:
        squares = sum(np.sum(weight * base.value**2) for base, weight in self.squares)
        return np.atleast_1d(value_of(self.linear) + squares)

    def __add__(self, other: Term) -> "Squares":
        if isinstance(other, Squares):
            return Squares(self.linear + other.linear, self.squares + other.squares)
        return Squares(self.linear + other, self.squares)

    __radd__ = __add__

    def __sub__(self, other: Expression | float) -> "Squares":
        return self + -other

    def __mul__(self, factor: float) -> "Squares":
        if factor < 0:
            raise ValueError("a negative multiple of a square is not convex")
        return Squares(factor * self.linear, [(base, factor * weight) for base, weight in self.squares])

    __rmul__ = __mul__


class Rows(NamedTuple):
    """Each entry is zero, or at most zero."""

    expression: Expression
    equal: bool


class Bound(NamedTuple):
    variable: Variable
    lowest: Numbers | None
    highest: Numbers | None


class Cones(NamedTuple):
    """The entries fall into runs of these sizes. The first of each is at least the norm of the others."""

    expression: Expression
    sizes: tuple[int, ...]


Constraint: TypeAlias = Rows | Bound | Cones


def as_expression(term: Term) -> Expression:
    return term if isinstance(term, Expression) else Expression(np.size(term), []) + term


def value_of(term: Term) -> Term:
    return getattr(term, "value", term)


def total(terms: Iterable[Term]) -> Term:
    """Like `sum`, but quicker: it adds no zeros."""
    result: Term = None
    for term in terms:
        if type(term) is not float or term:
            result = term if result is None else result + term
    return 0.0 if result is None else result


def sum_squares(base: Expression, weight: Numbers = 1.0) -> Squares:
    """Return `sum(weight * base^2)`. No weight may be negative."""
    return Squares(0.0, [(base, weight)])


def stacked(terms: Sequence[Term]) -> Expression:
    """Return the entries of all, one after the other."""
    expressions, parts, size = list(map(as_expression, terms)), list[Part](), 0
    for each in expressions:
        parts += [(x, rows + size, at, weight) for x, rows, at, weight in each.parts]
        size += each.size
    return Expression(size, parts, np.concatenate([np.zeros(e.size) + e.constant for e in expressions]))


def norms_within(limit: Term, sides: Sequence[Term]) -> Cones:
    """sqrt(sides[0]^2 + sides[1]^2 + ...) <= limit, entry by entry. All have one size."""
    entries, width = stacked([limit, *sides]), 1 + len(sides)
    return Cones(
        entries[counting(entries.size).reshape(width, -1).T.ravel()], (width,) * (entries.size // width)
    )


@lru_cache(maxsize=256)
def _firsts(count: int) -> Indices:
    return np.zeros(count, np.intp)


def _picked(numbers: Numbers, at: Indices) -> Numbers:
    return numbers if isinstance(numbers, float) else numbers[at]
