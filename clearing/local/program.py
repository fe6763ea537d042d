"""From a model to scaled matrices, and back from a solution to the model."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from clearing.arrays import Indices, Vector, counting
from clearing.expressions import Bound, Cones, Expression, Rows, Squares, Unknowns, Variable
from clearing.local.conic import Conic
from clearing.local.exclusive import Pairs
from clearing.matrix import Matrix
from clearing.model import Either, Model


class Program:
    """A model compiled into units in which its amounts and its prices are near one."""

    def __init__(self, model: Model, size_kw: float, price_scale: float) -> None:
        self.price_unit = price_scale
        self.quantity_unit = size_kw * model.step_h
        self.money_unit = self.price_unit * self.quantity_unit
        self._size_kw = size_kw

        rows = [each for each in model.constraints if type(each) is Rows]
        bounds = [each for each in model.constraints if type(each) is Bound]
        cones = [each for each in model.constraints if type(each) is Cones]
        linear, squares, self._fixed_cost = _apart(model, rows)
        for either in model.either:
            bounds += [
                Bound(either.first, 0.0, either.first_max),
                Bound(either.second, 0.0, either.second_max),
            ]
            rows.append(_hull(either))
        in_rows, in_cones = [each.expression for each in rows], [each.expression for each in cones]
        mentioned = (
            *(each[0] for each in squares),
            *(each.variable for each in bounds),
            *model.flows,
            *model.welcome,
        )
        self._spans, size = _spans([*in_rows, *in_cones, *linear, *mentioned])
        self._size = size
        self.ports, self.welcome = self._columns(model.flows), self._columns(model.welcome)
        self.pairs = Pairs(
            self._columns([either.first for either in model.either]),
            self._columns([either.second for either in model.either]),
        )

        spans, curvature, cost = self._spans, np.zeros(size), np.zeros(size)
        lower, upper = np.empty(size), np.empty(size)
        for x, span in spans.items():
            lower[span], upper[span] = x.lowest, x.highest
        for variable, lowest, highest in bounds:
            span = spans[variable.unknowns]
            if lowest is not None:
                lower[span] = np.maximum(lower[span], lowest)
            if highest is not None:
                upper[span] = np.minimum(upper[span], highest)
        for x, _, at, weight in (part for each in linear for part in each.parts):
            cost[spans[x]] += (
                weight if at is x.entries else np.bincount(at, np.zeros(at.size) + weight, x.size)
            )
        for variable, weight in squares:
            curvature[spans[variable.unknowns]] += weight

        # All variables are amounts, so dividing them by the size leaves the matrices as they are.
        curvature *= 2 * size_kw**2 / self.money_unit
        cost *= size_kw / self.money_unit
        lower /= size_kw
        upper /= size_kw
        (A, b), (C, d) = self._matrix(in_rows), self._matrix([-each for each in in_cones])
        equal = np.array([each.equal for each in rows], dtype=np.bool).repeat([each.size for each in in_rows])
        cone_sizes = tuple(size for each in cones for size in each.sizes)
        self.conic = Conic(curvature, cost, A, b, equal, lower, upper, C, d, cone_sizes)

    def positions(self, z: Vector) -> Vector:
        return z[self.ports] * self.quantity_unit

    def cost(self, z: Vector) -> float:
        return self.conic.objective(z) * self.money_unit + self._fixed_cost

    def load(self, z: Vector) -> None:
        """Give the model's variables their values, so that any of its expressions can be read."""
        values = z * self._size_kw
        for x, span in self._spans.items():
            x.value = values[span]

    def breach(self, z: Vector, values: Sequence[tuple[Variable, Vector]] = ()) -> float:
        """Return the most, in kW, by which a solution breaks any row, cone, bound or pair.

        Some variables may have been given other `values` since. Those count for the bounds and the pairs.
        """
        conic, final = self.conic, z.copy()
        for variable, value in values:
            final[self._spans[variable.unknowns]] = value / self._size_kw
        rows = conic.A @ z - conic.b
        cones = np.split(conic.d - conic.C @ z, np.cumsum(conic.cone_sizes))[:-1] if conic.cone_sizes else []
        breaches = (
            np.where(conic.equal, np.abs(rows), rows),
            [np.linalg.norm(cone[1:]) - cone[0] for cone in cones],
            np.maximum(conic.lower - final, final - conic.upper),
            [self.pairs.overlap(final)],
        )
        return float(np.concatenate(breaches).max()) * self._size_kw

    def _columns(self, variables: Sequence[Variable]) -> Indices:
        columns = counting(self._size)
        spans = [columns[self._spans[each.unknowns]] for each in variables]
        return np.concatenate(spans) if len(spans) > 1 else spans[0] if spans else columns[:0]

    def _matrix(self, expressions: Sequence[Expression]) -> tuple[Matrix, Vector]:
        """Return `M` and `b`, where `M z - b` are the entries of these expressions."""
        if not expressions:
            return Matrix.zeros(0, self._size), np.zeros(0)
        height = sum(each.size for each in expressions)
        b, start, all_rows, all_columns, weights = np.zeros(height), 0, [], [], []
        every_row, every_column = counting(height), counting(self._size)
        for each in expressions:
            entries, own = counting(each.size), every_row[start : start + each.size]
            for x, rows, at, weight in each.parts:
                columns = every_column[self._spans[x]]
                all_rows.append(own if rows is entries else own[rows])
                all_columns.append(columns if at is x.entries else columns[at])
                weights.append(_repeated(weight, at.size) if isinstance(weight, float) else weight)
            b[start : (start := start + each.size)] = each.constant / -self._size_kw
        if not weights:
            return Matrix.zeros(height, self._size), b
        rows, columns, values = np.concatenate(all_rows), np.concatenate(all_columns), np.concatenate(weights)
        return Matrix(rows, columns, values, (height, self._size)), b


@lru_cache(maxsize=256)
def _repeated(weight: float, count: int) -> Vector:
    """Most weights are 1 or -1."""
    return np.full(count, weight)


def _apart(
    model: Model, rows: list[Rows]
) -> tuple[list[Expression], list[tuple[Variable, Vector | float]], float]:
    """Return the linear costs, the squared variables with their weights, and the constant.

    Anything else that is squared gets a variable, and a row that makes the two equal.
    """
    linear, squares, constant = [], [], model.fixed_cost
    for cost in model.costs:
        if type(cost) is Squares:
            for base, weight in cost.squares:
                variable = base if type(base) is Variable else Variable(base.size)
                if variable is not base:
                    rows.append(base == variable)
                squares.append((variable, weight))
            cost = cost.linear
        if isinstance(cost, Expression):
            assert cost.size == 1, "a cost is one number"
            linear.append(cost)
            cost = cost.constant
        constant += cost if type(cost) is float else float(np.sum(cost))
    return linear, squares, constant


def _hull(either: Either) -> Rows:
    """first / first_max + second / second_max <= 1: the tightest convex stand-in for the rule."""
    first, first_max, second, second_max = either
    both = np.maximum(first_max + second_max, 1e-300)
    return Rows(second_max / both * first + first_max / both * second - first_max * second_max / both, False)


def _spans(expressions: Sequence[Expression]) -> tuple[dict[Unknowns, slice], int]:
    """Return the columns of each variable, in the order in which they are met, and how many there are."""
    spans, size = {}, 0
    for x in {part[0]: None for each in expressions for part in each.parts}:
        spans[x] = slice(size, size := size + x.size)
    return spans, size
