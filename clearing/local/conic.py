"""Convex programs as matrices, and their solution by Clarabel."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import clarabel
import numpy as np

from clearing.arrays import Flags, Indices, Vector
from clearing.errors import Infeasible, SolverFailed
from clearing.matrix import Matrix, block_diagonal

FEASIBILITY = 1e-9

_TIGHT: dict[str, object] = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
# Without cones the same tolerances are nearly always met without refining each step, in half the time.
_UNREFINED = _TIGHT | {"iterative_refinement_enable": False}
# Tried in turn. Equilibration can call a feasible problem infeasible when costs are near zero.
_ATTEMPTS: tuple[dict[str, object], ...] = (
    _TIGHT,
    {"equilibrate_enable": False},
    {"max_step_fraction": 0.9, "static_regularization_constant": 1e-7},
)


class _Columns(NamedTuple):
    """A matrix by columns, in the plain lists that Clarabel reads fastest."""

    shape: tuple[int, int]
    indptr: list[int]
    indices: list[int]
    data: list[float]
    has_canonical_format: bool = True

    @classmethod
    def of(cls, by_columns: Matrix) -> "_Columns":
        rows, columns, values, shape = by_columns
        starts = columns.searchsorted(np.arange(shape[1] + 1))
        return cls(shape, starts.tolist(), rows.tolist(), values.tolist())


def _nearly_solved(result: Any, lenient: bool) -> bool:
    """With cones Clarabel often stalls just short of its tolerances. The residuals tell how short."""
    limit = 1e-7 if lenient else 1e-8
    gap = abs(result.obj_val - result.obj_val_dual) / max(1.0, abs(result.obj_val))
    return str(result.status) == "AlmostSolved" and max(result.r_prim, result.r_dual, gap / 10) <= limit


class Solution(NamedTuple):
    """At the optimum `curvature * z + cost + A' row_duals + bound_duals = 0`, cones aside."""

    z: Vector
    row_duals: Vector
    bound_duals: Vector


@dataclass(frozen=True)
class Conic:
    """Minimise `sum(curvature * z^2) / 2 + cost . z` subject to

    A z = b        in the rows marked `equal`
    A z <= b       in the other rows
    lower <= z <= upper
    d - C z        in a product of second-order cones of sizes `cone_sizes`
    """

    curvature: Vector
    cost: Vector
    A: Matrix
    b: Vector
    equal: Flags
    lower: Vector
    upper: Vector
    C: Matrix
    d: Vector
    cone_sizes: tuple[int, ...]

    def objective(self, z: Vector) -> float:
        return float(z @ (self.curvature * z / 2 + self.cost))

    def presolve(self, keep: int = 0) -> "Presolved":
        """Turn rows with one entry into bounds and take out fixed variables, until neither is left.

        A fixed variable leaves the feasible set without an interior, which costs accuracy;
        and half of a home's day, such as its PV at night, is fixed. The last `keep` rows stay, for
        the sake of their multipliers.
        """
        row, column, value, _ = self.A.by_columns()
        lower, upper, rows = self.lower.copy(), self.upper.copy(), np.ones(self.b.size, dtype=bool)
        kept = np.arange(self.b.size) >= self.b.size - keep
        while True:
            if (lower > upper + FEASIBILITY).any():
                raise Infeasible("bounds cross")
            free = upper - lower > 1e-13
            fixed_z = np.where(free, 0.0, lower)
            b = self.b - np.bincount(row, value * fixed_z[column], self.b.size)
            live = rows[row] & free[column] & (value != 0)
            count = np.bincount(row[live], minlength=b.size)
            empty = rows & (count == 0)
            if (np.where(self.equal, np.abs(b), -b)[empty] > FEASIBILITY).any():
                raise Infeasible("a constraint on fixed variables fails")
            rows &= (count > 1) | kept
            single = live & ~rows[row]
            if not single.any():
                break
            bound, equal = b[row[single]] / value[single], self.equal[row[single]]
            above, below = equal | (value[single] > 0), equal | (value[single] < 0)
            np.minimum.at(upper, column[single][above], bound[above])
            np.maximum.at(lower, column[single][below], bound[below])
        new_row, new_column, size = rows.cumsum() - 1, free.cumsum() - 1, int(free.sum())
        reduced = Conic(
            self.curvature[free],
            self.cost[free],
            Matrix(new_row[row[live]], new_column[column[live]], value[live], (int(rows.sum()), size)),
            b[rows],
            self.equal[rows],
            lower[free],
            upper[free],
            Matrix.of(self.C.to_scipy()[:, free]) if self.cone_sizes else Matrix.zeros(0, size),
            self.d - self.C @ fixed_z if self.cone_sizes else self.d,
            self.cone_sizes,
        )
        return Presolved(reduced, free, fixed_z)

    def solve(self, curvature: Vector | None = None, cost: Vector | None = None) -> Solution:
        """Solve with Clarabel, optionally under another objective. Only an accurate result is accepted."""
        size, rows = self.cost.size, self.b.size
        if size == 0:
            return Solution(np.zeros(0), np.zeros(rows), np.zeros(0))
        order, above, below, M, b, cones = self._kept_form if self.cone_sizes else self._clarabel_form()
        diagonal = self.curvature if curvature is None else curvature
        curved = np.flatnonzero(diagonal)
        A, P = _Columns.of(M), _Columns.of(Matrix(curved, curved, diagonal[curved], (size, size)))
        q = (self.cost if cost is None else cost).tolist()
        statuses = []
        for attempt in _ATTEMPTS if self.cone_sizes else (_UNREFINED, *_ATTEMPTS):
            settings = clarabel.DefaultSettings()
            for name, value in {"verbose": False, "max_threads": 1, **attempt}.items():
                setattr(settings, name, value)
            result = clarabel.DefaultSolver(P, q, A, b.tolist(), cones, settings).solve()
            statuses.append(str(result.status))
            near = attempt is not _UNREFINED and _nearly_solved(result, lenient=attempt is _ATTEMPTS[-1])
            if statuses[-1] == "Solved" or near:
                duals = np.fromiter(result.z, float, b.size)
                row_duals, bound_duals = np.zeros(rows), np.zeros(size)
                row_duals[order] = duals[:rows]
                bound_duals[above] = duals[rows : rows + above.size]
                bound_duals[below] -= duals[rows + above.size : rows + above.size + below.size]
                return Solution(np.fromiter(result.x, float, size), row_duals, bound_duals)
        if any("PrimalInfeasible" in status for status in statuses):
            raise Infeasible("no schedule meets every constraint")
        raise SolverFailed(f"Clarabel ended with status {statuses[0]}")

    def minimiser(self) -> Vector:
        """Presolve, solve, and map the solution back."""
        presolved = self.presolve()
        return presolved.restore(presolved.conic.solve().z)

    def with_zeros(self, zeros: Flags) -> "Conic":
        """Hold the marked variables at zero."""
        lower, upper = np.maximum(self.lower, 0.0), np.minimum(self.upper, 0.0)
        return replace(
            self, lower=np.where(zeros, lower, self.lower), upper=np.where(zeros, upper, self.upper)
        )

    def with_kinks(self, columns: Indices, at: Vector, rise: Vector) -> "Conic":
        """Add rise . max(z[columns] - at, 0) to the cost. Each term takes a new variable, at the end."""
        count, size = columns.size, self.cost.size + columns.size
        both = np.append(columns, np.arange(self.cost.size, size))
        kinks = Matrix(np.tile(np.arange(count), 2), both, np.repeat([1.0, -1.0], count), (count, size))
        return Conic(
            np.pad(self.curvature, (0, count)),
            np.concatenate([self.cost, rise]),
            self.A._replace(shape=(self.b.size, size)).above(kinks),
            np.concatenate([self.b, at]),
            np.pad(self.equal, (0, count)),
            np.pad(self.lower, (0, count)),
            np.pad(self.upper, (0, count), constant_values=np.inf),
            self.C._replace(shape=(self.d.size, size)),
            self.d,
            self.cone_sizes,
        )

    @cached_property
    def _kept_form(self) -> tuple[Any, ...]:
        """Clarabel solves a program with cones in every round, and any other too seldom to keep this."""
        return self._clarabel_form()

    def _clarabel_form(self) -> tuple[Any, ...]:
        # Absent bounds are left out: Clarabel does not cope with infinite ones.
        order = np.argsort(~self.equal, kind="stable")
        above, below = np.flatnonzero(self.upper < np.inf), np.flatnonzero(self.lower > -np.inf)
        signs = np.repeat([1.0, -1.0], [above.size, below.size])
        bounds = Matrix(np.arange(signs.size), np.append(above, below), signs, (signs.size, self.cost.size))
        M = self.A._replace(rows=np.argsort(order)[self.A.rows]).above(bounds.above(self.C))
        b = np.concatenate([self.b[order], self.upper[above], -self.lower[below], self.d])
        equalities = int(self.equal.sum())
        cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(b.size - self.d.size - equalities)]
        cones += [clarabel.SecondOrderConeT(size) for size in self.cone_sizes]
        return order, above, below, M.by_columns(), b, cones


@dataclass(frozen=True)
class Presolved:
    """A smaller program, and the way back from its solution."""

    conic: Conic
    free: Flags
    fixed_z: Vector

    def restore(self, reduced_z: Vector) -> Vector:
        z = self.fixed_z.copy()
        z[self.free] = np.clip(reduced_z, self.conic.lower, self.conic.upper)
        return z


def side_by_side(conics: Sequence[Conic], weights: Sequence[float]) -> Conic:
    """Join independent programs into one, whose objective is the weighted sum of theirs."""

    def joined(field: str) -> Any:
        return np.concatenate([getattr(conic, field) for conic in conics])

    weight = np.repeat(weights, [conic.cost.size for conic in conics])
    return Conic(
        weight * joined("curvature"),
        weight * joined("cost"),
        block_diagonal([conic.A for conic in conics]),
        joined("b"),
        joined("equal"),
        joined("lower"),
        joined("upper"),
        block_diagonal([conic.C for conic in conics]),
        joined("d"),
        tuple(size for conic in conics for size in conic.cone_sizes),
    )
