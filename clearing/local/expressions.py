"""Reading cvxpy expressions straight into matrices.

cvxpy's own compiler takes several times as long as writing a home's model, and longer than solving it.
Linear rows and sums of squares need none of its rewriting, so we walk their trees from the top and
note where each variable lands. Anything else raises `NotPlain`, and is left to cvxpy.
"""

from collections.abc import Callable, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.elementwise.power import Power, PowerApprox

from clearing.arrays import Indices, Vector
from clearing.local.conic import Matrix, matrix_of

Weight = Vector | float
COST_ROW = -1


class NotPlain(Exception):
    pass


class Reading:
    """Rows `sum(entries * z) + constants`, and a cost that has squares as well.

    Every reader adds `weight[k] * expression[at[k]]` to the row `rows[k]`, for each k.
    """

    def __init__(self) -> None:
        self.variables: list[Any] = []
        self.first_column: dict[int, int] = {}
        self.columns = 0
        self.equal: list[bool] = []
        """One for each row. The others are at most zero."""
        self.entries: list[tuple[Indices, Indices, Weight]] = []
        """Rows, columns and weights."""
        self.constants: list[tuple[Indices, Weight]] = []
        self.squares: list[tuple[Indices, Weight]] = []
        """Columns and weights."""

    def add_cost(self, cost: Any) -> None:
        if isinstance(cost, cp.Expression):
            self._read(cost, np.zeros(1, dtype=np.intp), np.array([COST_ROW]), 1.0)

    def add_constraint(self, constraint: Any) -> None:
        if type(constraint) not in (cp.constraints.Equality, cp.constraints.Inequality):
            raise NotPlain
        self._add_rows(constraint.expr, type(constraint) is cp.constraints.Equality)

    def place(self, variable: Any) -> int:
        """Return a variable's first column. It gets its columns when it is first seen."""
        if variable.id not in self.first_column:
            self.variables.append(variable)
            self.first_column[variable.id] = self._new_columns(variable.size)
        return self.first_column[variable.id]

    def new_rows(self, count: int, equal: bool) -> Indices:
        self.equal += [equal] * count
        return np.arange(len(self.equal) - count, len(self.equal))

    def matrices(self) -> tuple[Vector, Vector, Matrix, Vector]:
        """Return `curvature`, `cost`, `A` and `b`, as a `Conic` has them."""
        rows, weights = _joined([(rows, weight) for rows, _, weight in self.entries])
        columns = np.concatenate([rows[:0], *(columns for _, columns, _ in self.entries)])
        costs, linear = rows == COST_ROW, (rows != COST_ROW) & (weights != 0)
        constant_rows, constants = _joined(self.constants)
        return (
            2 * _added(*_joined(self.squares), self.columns),
            _added(columns[costs], weights[costs], self.columns),
            matrix_of(rows[linear], columns[linear], weights[linear], (len(self.equal), self.columns)),
            -_added(constant_rows - COST_ROW, constants, len(self.equal) + 1)[1:],
        )

    def _new_columns(self, count: int) -> int:
        self.columns += count
        return self.columns - count

    def _add_rows(self, expression: Any, equal: bool) -> Indices:
        rows = self.new_rows(expression.size, equal)
        self._read(expression, np.arange(rows.size), rows, 1.0)
        return rows

    def _read(self, expression: Any, at: Indices, rows: Indices, weight: Weight) -> None:
        reader = _READERS.get(type(expression))
        if reader is None or len(expression.shape) > 1:
            raise NotPlain
        reader(self, expression, at, rows, weight)

    def _variable(self, variable: Any, at: Indices, rows: Indices, weight: Weight) -> None:
        self.entries.append((rows, at + self.place(variable), weight))

    def _constant(self, constant: Any, at: Indices, rows: Indices, weight: Weight) -> None:
        self.constants.append((rows, weight * _picked(constant.value, at)))

    def _add(self, terms: Any, at: Indices, rows: Indices, weight: Weight) -> None:
        for term in terms.args:
            self._read(term, at if term.shape == terms.shape else 0 * at, rows, weight)

    def _negate(self, negated: Any, at: Indices, rows: Indices, weight: Weight) -> None:
        self._read(negated.args[0], at, rows, -weight)

    def _repeat(self, promoted: Any, at: Indices, rows: Indices, weight: Weight) -> None:
        if (value := _plain_value(promoted)) is not None:
            self.constants.append((rows, weight * _picked(value, at)))
        else:
            self._read(promoted.args[0], 0 * at, rows, weight)

    def _multiply(self, product: Any, at: Indices, rows: Indices, weight: Weight) -> None:
        value, other, _ = _factors(product)
        own = at if other.shape == product.shape else 0 * at
        self._read(other, own, rows, weight * _picked(value, at))

    def _divide(self, quotient: Any, at: Indices, rows: Indices, weight: Weight) -> None:
        above, below = quotient.args
        if not below.is_constant() or above.shape != quotient.shape:
            raise NotPlain
        self._read(above, at, rows, weight / _picked(below.value, at))

    def _matrix_times(self, product: Any, at: Indices, rows: Indices, weight: Weight) -> None:
        matrix, vector, on_the_left = _factors(product)
        if len(vector.shape) != 1:
            raise NotPlain
        if matrix.ndim == 1:
            own, rows, weight = _every_entry(vector, rows, weight)
            self._read(vector, own, rows, weight * matrix[own])
            return
        matrix = matrix if on_the_left else matrix.T
        matrix = matrix.tocsr() if sp.issparse(matrix) else sp.csr_array(matrix)
        starts, counts = matrix.indptr[at], matrix.indptr[at + 1] - matrix.indptr[at]
        term = np.repeat(np.arange(at.size), counts)
        entry = np.arange(term.size) + (starts + counts - counts.cumsum())[term]
        self._read(vector, matrix.indices[entry], rows[term], _picked(weight, term) * matrix.data[entry])

    def _sum(self, total: Any, at: Indices, rows: Indices, weight: Weight) -> None:
        self._read(total.args[0], *_every_entry(total.args[0], rows, weight))

    def _select(self, selection: Any, at: Indices, rows: Indices, weight: Weight) -> None:
        """The atom only moves entries about, so applying it to their numbers shows where each comes from."""
        ends = np.cumsum([0, *(part.size for part in selection.args)])
        numbers = [
            np.arange(part.size).reshape(part.shape) + end
            for part, end in zip(selection.args, ends, strict=False)
        ]
        source = np.ravel(selection.numeric(numbers)).astype(np.intp)[at]
        for part, start, end in zip(selection.args, ends, ends[1:], strict=False):
            own = np.flatnonzero((start <= source) & (source < end))
            self._read(part, source[own] - start, rows[own], _picked(weight, own))

    def _sum_of_squares(self, squares: Any, at: Indices, rows: Indices, weight: Weight) -> None:
        above, below = squares.args
        if (divisor := _plain_value(below)) is None:
            raise NotPlain
        self._squared(above, *_every_entry(above, rows, weight / _picked(divisor, at)))

    def _power(self, power: Any, at: Indices, rows: Indices, weight: Weight) -> None:
        if power.p.value != 2:
            raise NotPlain
        self._squared(power.args[0], at, rows, weight)

    def _squared(self, base: Any, at: Indices, rows: Indices, weight: Weight) -> None:
        if (rows != COST_ROW).any() or np.min(weight, initial=0.0) < 0 or len(base.shape) > 1:
            raise NotPlain
        if type(base) is cp.Variable:
            first = self.place(base)
        else:  # the square of a new variable that equals it
            first = self._new_columns(base.size)
            self.entries.append((self._add_rows(base, equal=True), first + np.arange(base.size), -1.0))
        self.squares.append((at + first, weight))


_READERS: dict[type, Callable[[Reading, Any, Indices, Indices, Weight], None]] = {
    cp.Variable: Reading._variable,
    cp.Constant: Reading._constant,
    AddExpression: Reading._add,
    NegExpression: Reading._negate,
    Promote: Reading._repeat,
    cp.multiply: Reading._multiply,
    DivExpression: Reading._divide,
    MulExpression: Reading._matrix_times,
    Sum: Reading._sum,
    **dict.fromkeys((index, special_index, Hstack, cp.reshape), Reading._select),
    cp.quad_over_lin: Reading._sum_of_squares,
    **dict.fromkeys((Power, PowerApprox), Reading._power),
}


def _added(places: Indices, weights: Vector, size: int) -> Vector:
    return np.bincount(places, weights, size).astype(np.float64, copy=False)


def _joined(parts: Sequence[tuple[Indices, Weight]]) -> tuple[Indices, Vector]:
    places = np.concatenate([np.zeros(0, dtype=np.intp), *(at for at, _ in parts)])
    weights, start = np.empty(places.size), 0
    for at, weight in parts:
        weights[start : start + at.size] = weight
        start += at.size
    return places, weights


def _picked(values: Any, at: Indices) -> Weight:
    """Return `values[at]`, where one number stands for all."""
    if isinstance(values, float):
        return values
    picked: Weight = values.item() if values.size == 1 else values[at]
    return picked


def _every_entry(vector: Any, rows: Indices, weight: Weight) -> tuple[Indices, Indices, Weight]:
    """Each term that took one number made from all of a vector becomes a term for each of its entries."""
    term, at = np.divmod(np.arange(rows.size * vector.size), vector.size)
    return at, rows[term], _picked(weight, term)


def _plain_value(expression: Any) -> Any:
    inner = expression.args[0] if type(expression) is Promote else expression
    return inner.value if type(inner) is cp.Constant else None


def _factors(product: Any) -> tuple[Any, Any, bool]:
    """Return the value of a product's constant factor, the other factor, and whether the first is left."""
    left, right = product.args
    if (value := _plain_value(left)) is not None:
        return value, right, True
    if (value := _plain_value(right)) is not None:
        return value, left, False
    if left.is_constant():
        return left.value, right, True
    if right.is_constant():
        return right.value, left, False
    raise NotPlain
