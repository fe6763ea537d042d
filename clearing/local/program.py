"""From a cvxpy model to scaled matrices, once, and back from a solution to the model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from clearing.arrays import Indices, Vector
from clearing.local.conic import Conic, Matrix, no_rows
from clearing.local.exclusive import Pairs
from clearing.local.expressions import COST_ROW, NotPlain, Reading


class Either(NamedTuple):
    """Two cvxpy variables, each from zero to its limit, of which only one may run in a period."""

    first: Any
    first_max: Vector | float
    second: Any
    second_max: Vector | float


class Bound(NamedTuple):
    """Limits on a cvxpy variable, or None. They say the same as two constraints, at less cost."""

    variable: Any
    lowest: Vector | float | None
    highest: Vector | float | None


class Charge(NamedTuple):
    """The cost `sum(per_unit * variable + per_square * variable^2)`, which needs no expression."""

    variable: Any
    per_unit: Vector | float
    per_square: Vector | float = 0.0


@dataclass(frozen=True)
class Model:
    """A private problem. Every variable is an amount (kW, kWh or kg) that grows with the member's size."""

    cost: Any
    constraints: Sequence[Any]
    either: Sequence[Either]
    welcome: Sequence[Any]
    """Variables that should be large where it costs nothing, such as the output of PV."""
    flows: Sequence[Any]
    """A variable for each of the member's books. Its positions are `step_h * flows`."""
    step_h: float
    fixed_cost: float = 0.0
    """The constant that `cost` leaves out."""
    bounds: Sequence[Bound] = ()
    charges: Sequence[Charge] = ()
    """Costs beside `cost`."""


class Program:
    """A model compiled into units in which its amounts and its prices are near one."""

    def __init__(self, model: Model, size_kw: float, price_scale: float) -> None:
        self.price_unit = price_scale
        self.quantity_unit = size_kw * model.step_h
        self.money_unit = self.price_unit * self.quantity_unit
        self._size_kw, self._fixed_cost = size_kw, model.fixed_cost

        rows, bounds = _bounds_apart(model)
        variables = [*(each[0] for each in (*bounds, *model.charges)), *model.flows]
        try:
            reading, cones = _read(model.cost, rows), None
        except NotPlain:
            reading, cones = _compiled(model.cost, rows, variables)
        for variable in variables:
            reading.place(variable)
        self._variables, self._first_column = reading.variables, reading.first_column
        self.ports = self._columns(model.flows)
        self.pairs = Pairs(
            self._columns([either.first for either in model.either]),
            self._columns([either.second for either in model.either]),
        )
        self.welcome = self._columns(model.welcome)

        lower, upper = np.full(reading.columns, -np.inf), np.full(reading.columns, np.inf)
        for variable, lowest, highest in (*bounds, *map(_own_bounds, self._variables)):
            columns = self._span(variable)
            if lowest is not None:
                np.maximum(lower[columns], np.ravel(lowest, "F"), out=lower[columns])
            if highest is not None:
                np.minimum(upper[columns], np.ravel(highest, "F"), out=upper[columns])
        _add_hull(reading, self.pairs, model.either)

        # All variables are amounts, so dividing them by the size leaves the matrices as they are.
        curvature, cost, A, b = reading.matrices()
        for variable, per_unit, per_square in model.charges:
            cost[self._span(variable)] += per_unit
            curvature[self._span(variable)] += 2 * per_square
        C, d, cone_sizes = cones or (no_rows(reading.columns), np.zeros(0), ())
        self.conic = Conic(
            curvature * size_kw**2 / self.money_unit,
            cost * size_kw / self.money_unit,
            A,
            b / size_kw,
            np.array(reading.equal, dtype=bool),
            lower / size_kw,
            upper / size_kw,
            C,
            d / size_kw,
            cone_sizes,
        )

    def positions(self, z: Vector) -> Vector:
        return z[self.ports] * self.quantity_unit

    def cost(self, z: Vector) -> float:
        return self.conic.objective(z) * self.money_unit + self._fixed_cost

    def load(self, z: Vector) -> None:
        """Give the model's variables their values, so that any of its expressions can be read."""
        for variable in self._variables:
            variable.save_value(z[self._span(variable)].reshape(variable.shape, order="F") * self._size_kw)

    def breach(self, z: Vector, values: Sequence[tuple[Any, Vector]] = ()) -> float:
        """Return the most, in kW, by which a solution breaks any row, cone, bound or pair.

        Some variables may have been given other `values` since. Those count for the bounds and the pairs.
        """
        conic, final = self.conic, z.copy()
        for variable, value in values:
            final[self._columns([variable])] = value / self._size_kw
        rows = conic.A @ z - conic.b
        cones = np.split(conic.d - conic.C @ z, np.cumsum(conic.cone_sizes))[:-1] if conic.cone_sizes else []
        breaches = (
            np.where(conic.equal, np.abs(rows), rows),
            [np.linalg.norm(cone[1:]) - cone[0] for cone in cones],
            np.maximum(conic.lower - final, final - conic.upper),
            [self.pairs.overlap(final)],
        )
        return float(np.concatenate(breaches).max()) * self._size_kw

    def _span(self, variable: Any) -> slice:
        return slice(start := self._first_column[variable.id], start + variable.size)

    def _columns(self, variables: Sequence[Any]) -> Indices:
        ranges = [self._first_column[variable.id] + np.arange(variable.size) for variable in variables]
        return np.concatenate([np.zeros(0, dtype=np.intp), *ranges])


def _bounds_apart(model: Model) -> tuple[list[Any], list[Bound]]:
    """Return the constraints that need rows, and the bounds, which most constraints are."""
    rows, bounds = [], list(model.bounds)
    for either in model.either:
        bounds += [Bound(either.first, 0.0, either.first_max), Bound(either.second, 0.0, either.second_max)]
    for constraint in model.constraints:
        left, right = constraint.args if type(constraint) is cp.constraints.Inequality else (constraint,) * 2
        if type(left) is cp.Variable and type(right) is cp.Constant and right.size <= left.size:
            bounds.append(Bound(left, None, right.value))
        elif type(left) is cp.Constant and type(right) is cp.Variable and left.size <= right.size:
            bounds.append(Bound(right, left.value, None))
        else:
            rows.append(constraint)
    return rows, bounds


def _own_bounds(variable: Any) -> Bound:
    """Return what a variable was declared with, as in `cp.Variable(nonneg=True)`."""
    declared = {name for name, value in variable.attributes.items() if value}
    if declared - {"nonneg", "nonpos"}:
        raise NotImplementedError("a model's variables may be declared nonneg or nonpos only")
    return Bound(variable, 0.0 if "nonneg" in declared else None, 0.0 if "nonpos" in declared else None)


def _add_hull(reading: Reading, pairs: Pairs, either: Sequence[Either]) -> None:
    """first / first_max + second / second_max <= 1: the tightest convex stand-in for the rule."""
    if either:
        first_max = np.concatenate([np.full(each.first.size, each.first_max) for each in either])
        second_max = np.concatenate([np.full(each.first.size, each.second_max) for each in either])
        total, rows = (
            np.maximum(first_max + second_max, 1e-300),
            reading.new_rows(first_max.size, equal=False),
        )
        reading.entries += [
            (rows, pairs.firsts, second_max / total),
            (rows, pairs.seconds, first_max / total),
        ]
        reading.constants.append((rows, -first_max * second_max / total))


def _read(cost: Any, rows: Sequence[Any]) -> Reading:
    reading = Reading()
    for row in rows:
        reading.add_constraint(row)
    reading.add_cost(cost)
    return reading


def _compiled(
    cost: Any, rows: Sequence[Any], bounded: Sequence[Any]
) -> tuple[Reading, tuple[Matrix, Vector, tuple[int, ...]]]:
    """Have cvxpy compile a model. Return its linear rows and its cost, and its cones."""
    # A variable gets its columns only by standing in the problem.
    mentions = (0 * cp.sum(each) for each in {variable.id: variable for variable in bounded}.values())
    problem = cp.Problem(cp.Minimize(sum(mentions, cost)), rows)
    data, chain, _ = problem.get_problem_data(cp.CLARABEL)
    A, b, dims = sp.csr_array(data["A"]), data["b"], data["dims"]
    linear, columns = dims.zero + dims.nonneg, np.arange(A.shape[1])
    P = data.get("P", sp.csr_array((columns.size, columns.size)))
    if linear + sum(dims.soc) != b.size or P.count_nonzero() > np.count_nonzero(P.diagonal()):
        raise NotImplementedError("a model may use linear rows, sums of squares and second-order cones only")

    reading, entries = Reading(), A[:linear].tocoo()
    reading.variables, reading.columns = problem.variables(), columns.size
    # cvxpy puts a new variable in the place of one that was declared with a sign.
    first, replaced = data["param_prob"].var_id_to_col, chain.compose_var_id_map()
    reading.first_column = {each.id: first[replaced.get(each.id, [each.id])[0]] for each in reading.variables}
    reading.equal = [row < dims.zero for row in range(linear)]
    reading.entries = [(entries.row, entries.col, entries.data), (0 * columns + COST_ROW, columns, data["c"])]
    reading.constants, reading.squares = [(np.arange(linear), -b[:linear])], [(columns, P.diagonal() / 2)]
    return reading, (A[linear:], b[linear:], tuple(dims.soc))
