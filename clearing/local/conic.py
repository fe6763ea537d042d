"""Convex programs as matrices, and their solution by Clarabel."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import clarabel
import numpy as np
import scipy.sparse as sp

from clearing.arrays import Flags, Vector
from clearing.errors import Infeasible, SolverFailed

Matrix: TypeAlias = Any
"""A SciPy sparse matrix in CSR form."""

FEASIBILITY = 1e-9

# Tried in turn. Equilibration can call a feasible problem infeasible when costs are near zero.
_ATTEMPTS: tuple[dict[str, object], ...] = (
    {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10},
    {"equilibrate_enable": False},
    {"max_step_fraction": 0.9, "static_regularization_constant": 1e-7},
)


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

    def presolve(self) -> "Presolved":
        """Turn rows with one entry into bounds and take out fixed variables, until neither is left.

        A fixed variable leaves the feasible set without an interior, which costs accuracy;
        and half of a home's day, such as its PV at night, is fixed.
        """
        entries = self.A.tocoo()
        row, column, value = entries.row, entries.col, entries.data
        lower, upper, rows = self.lower.copy(), self.upper.copy(), np.ones(self.b.size, dtype=bool)
        while True:
            if (lower > upper + FEASIBILITY).any():
                raise Infeasible("bounds cross")
            free = upper - lower > 1e-13
            fixed_z = np.where(free, 0.0, lower)
            b = self.b - self.A @ fixed_z
            live = rows[row] & free[column] & (value != 0)
            count = np.bincount(row[live], minlength=b.size)
            empty = rows & (count == 0)
            if (np.where(self.equal, np.abs(b), -b)[empty] > FEASIBILITY).any():
                raise Infeasible("a constraint on fixed variables fails")
            single = live & (count[row] == 1)
            rows &= count > 1
            if not single.any():
                break
            bound, equal = b[row[single]] / value[single], self.equal[row[single]]
            above, below = equal | (value[single] > 0), equal | (value[single] < 0)
            np.minimum.at(upper, column[single][above], bound[above])
            np.maximum.at(lower, column[single][below], bound[below])
        reduced = Conic(
            self.curvature[free],
            self.cost[free],
            self.A[rows][:, free],
            b[rows],
            self.equal[rows],
            lower[free],
            upper[free],
            self.C[:, free] if self.cone_sizes else sp.csr_array((0, int(free.sum()))),
            self.d - self.C @ fixed_z,
            self.cone_sizes,
        )
        return Presolved(reduced, free, fixed_z)

    def solve(self, curvature: Vector | None = None, cost: Vector | None = None) -> Solution:
        """Solve with Clarabel, optionally under another objective. Only an accurate result is accepted."""
        size, rows = self.cost.size, self.b.size
        if size == 0:
            return Solution(np.zeros(0), np.zeros(rows), np.zeros(0))
        order, above, below, A, b, cones = self._clarabel_form
        diagonal = self.curvature if curvature is None else curvature
        P = sp.csc_array((diagonal, np.arange(size), np.arange(size + 1)), shape=(size, size))
        statuses = []
        for attempt in _ATTEMPTS:
            settings = clarabel.DefaultSettings()
            for name, value in {"verbose": False, "max_threads": 1, **attempt}.items():
                setattr(settings, name, value)
            result = clarabel.DefaultSolver(
                P, self.cost if cost is None else cost, A, b, cones, settings
            ).solve()
            statuses.append(str(result.status))
            if statuses[-1] == "Solved" or _nearly_solved(result, lenient=attempt is _ATTEMPTS[-1]):
                duals = np.array(result.z)
                row_duals, bound_duals = np.zeros(rows), np.zeros(size)
                row_duals[order] = duals[:rows]
                bound_duals[above] += duals[rows : rows + above.size]
                bound_duals[below] -= duals[rows + above.size : rows + above.size + below.size]
                return Solution(np.array(result.x), row_duals, bound_duals)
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

    @cached_property
    def _clarabel_form(self) -> tuple[Any, ...]:
        # Absent bounds are left out: Clarabel does not cope with infinite ones.
        order = np.argsort(~self.equal, kind="stable")
        above, below = np.flatnonzero(self.upper < np.inf), np.flatnonzero(self.lower > -np.inf)
        signs = np.repeat([1.0, -1.0], [above.size, below.size])
        bounds = sp.csr_array(
            (signs, np.concatenate([above, below]), np.arange(signs.size + 1)),
            shape=(signs.size, self.cost.size),
        )
        A = sp.vstack([self.A[order], bounds, self.C], format="csr").tocsc()
        b = np.concatenate([self.b[order], self.upper[above], -self.lower[below], self.d])
        equalities = int(self.equal.sum())
        cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(b.size - self.d.size - equalities)]
        return (
            order,
            above,
            below,
            A,
            b,
            cones + [clarabel.SecondOrderConeT(size) for size in self.cone_sizes],
        )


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
        sp.block_diag([conic.A for conic in conics], format="csr"),
        joined("b"),
        joined("equal"),
        joined("lower"),
        joined("upper"),
        sp.block_diag([conic.C for conic in conics], format="csr"),
        joined("d"),
        tuple(size for conic in conics for size in conic.cone_sizes),
    )
