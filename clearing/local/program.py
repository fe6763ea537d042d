"""From a cvxpy model to scaled matrices, once, and back from a solution to the model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from clearing.arrays import Indices, Vector
from clearing.local.conic import Conic
from clearing.local.exclusive import Pairs


class Either(NamedTuple):
    """Two cvxpy variables, each from zero to its limit, of which only one may run in a period."""

    first: Any
    first_max: Vector | float
    second: Any
    second_max: Vector | float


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


class Program:
    """A model compiled into units in which its amounts and its prices are near one."""

    def __init__(self, model: Model, size_kw: float, price_scale: float) -> None:
        self.price_unit = price_scale
        self.quantity_unit = size_kw * model.step_h
        self.money_unit = self.price_unit * self.quantity_unit
        self._size_kw, self._fixed_cost = size_kw, model.fixed_cost

        rows, bounds = _bounds_apart([*model.constraints, *map(_hull, model.either)])
        problem = cp.Problem(cp.Minimize(model.cost), rows)
        data, _, _ = problem.get_problem_data(cp.CLARABEL)
        self._variables = problem.variables()
        self._first_column: dict[int, int] = data["param_prob"].var_id_to_col
        self.ports = self._columns(model.flows)
        self.pairs = Pairs(
            self._columns([either.first for either in model.either]),
            self._columns([either.second for either in model.either]),
        )
        self.welcome = self._columns(model.welcome)

        conic = _as_conic(data, size_kw, self.money_unit)
        lower, upper = conic.lower.copy(), conic.upper.copy()
        for either in model.either:
            bounds += [(either.first, 0.0, either.first_max), (either.second, 0.0, either.second_max)]
        for variable, lowest, highest in bounds:
            columns = slice(start := self._first_column[variable.id], start + variable.size)
            lower[columns] = np.maximum(lower[columns], lowest / size_kw)
            upper[columns] = np.minimum(upper[columns], highest / size_kw)
        self.conic = replace(conic, lower=lower, upper=upper)

    def positions(self, z: Vector) -> Vector:
        return z[self.ports] * self.quantity_unit

    def cost(self, z: Vector) -> float:
        return self.conic.objective(z) * self.money_unit + self._fixed_cost

    def load(self, z: Vector) -> None:
        """Give the model's variables their values, so that any of its expressions can be read."""
        for variable in self._variables:
            start = self._first_column[variable.id]
            variable.save_value(z[start : start + variable.size].reshape(variable.shape) * self._size_kw)

    def _columns(self, variables: Sequence[Any]) -> Indices:
        ranges = [self._first_column[variable.id] + np.arange(variable.size) for variable in variables]
        return np.concatenate([np.zeros(0, dtype=np.intp), *ranges])


def _bounds_apart(constraints: Sequence[Any]) -> tuple[list[Any], list[tuple[Any, Any, Any]]]:
    """Return the constraints that cvxpy must compile, and (variable, lowest, highest) for the others.

    Most constraints only bound a variable, and compiling is half of what a large market costs.
    """
    rows, bounds = [], []
    for constraint in constraints:
        kinds = tuple(map(type, constraint.args)) if isinstance(constraint, cp.constraints.Inequality) else ()
        if kinds == (cp.Variable, cp.Constant):
            bounds.append((constraint, (constraint.args[0], -np.inf, constraint.args[1].value)))
        elif kinds == (cp.Constant, cp.Variable):
            bounds.append((constraint, (constraint.args[1], constraint.args[0].value, np.inf)))
        else:
            rows.append(constraint)
    # A variable gets its columns only by standing in a row.
    known = {variable.id for row in rows for variable in row.variables()}
    rows += [constraint for constraint, (variable, _, _) in bounds if variable.id not in known]
    return rows, [bound for _, bound in bounds]


def _hull(either: Either) -> Any:
    """first / first_max + second / second_max <= 1: the tightest convex stand-in for the rule."""
    first, first_max, second, second_max = either
    total = np.maximum(first_max + second_max, 1e-300)
    weighted = cp.multiply(second_max / total, first) + cp.multiply(first_max / total, second)
    return weighted <= first_max * second_max / total


def _as_conic(data: dict[str, Any], size_kw: float, money_unit: float) -> Conic:
    # All variables are amounts, so dividing them by the size leaves the matrix as it is.
    A, b, dims = sp.csr_array(data["A"]), data["b"] / size_kw, data["dims"]
    linear, size = dims.zero + dims.nonneg, A.shape[1]
    curvature = data["P"].diagonal() if "P" in data else np.zeros(size)
    if linear + sum(dims.soc) != b.size or (
        "P" in data and data["P"].count_nonzero() > np.count_nonzero(curvature)
    ):
        raise NotImplementedError("a model may use linear rows, sums of squares and second-order cones only")
    return Conic(
        curvature * size_kw**2 / money_unit,
        data["c"] * size_kw / money_unit,
        A[:linear],
        b[:linear],
        np.arange(linear) < dims.zero,
        np.full(size, -np.inf),
        np.full(size, np.inf),
        A[linear:],
        b[linear:],
        tuple(dims.soc),
    )
