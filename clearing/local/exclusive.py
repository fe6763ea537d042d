"""The one rule that is not convex: of two flows, such as charge and discharge, at most one may run.

It is met by *pins*, which hold one flow of a pair at zero and leave a convex program.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from clearing.arrays import Flags, Indices, Vector
from clearing.errors import Infeasible
from clearing.local.conic import Conic

RUNNING = 1e-7
_MOST_BINARIES = 2000
# On programs as small as ours, these heuristics and restarts take most of the time.
_HIGHS: dict[str, Any] = {
    "output_flag": False,
    "threads": 1,
    "mip_allow_restart": False,
    **{
        f"mip_heuristic_run_{name}": False
        for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost")
    },
}


class Pairs(NamedTuple):
    """The columns of the flows that exclude each other."""

    firsts: Indices
    seconds: Indices

    def clashing(self, z: Vector) -> Flags:
        return np.minimum(z[self.firsts], z[self.seconds]) > RUNNING

    def overlap(self, z: Vector) -> float:
        """Return the most that flows both ways at once."""
        most = float(np.minimum(z[self.firsts], z[self.seconds]).max()) if self.firsts.size else 0.0
        return most if most > RUNNING else 0.0

    def running(self, z: Vector) -> Flags:
        return np.maximum(z[self.firsts], z[self.seconds]) > RUNNING

    def pins(self, z: Vector, chosen: Flags) -> Flags:
        """Pin the lesser flow of each chosen pair."""
        pins = np.zeros(z.size, dtype=bool)
        pins[np.where(z[self.firsts] >= z[self.seconds], self.seconds, self.firsts)[chosen]] = True
        return pins


class Effort(NamedTuple):
    """The budget of a search. It counts steps and not seconds, so that the result is repeatable."""

    milps: int
    nodes: int
    binaries: int
    """Up to so many pairs each get one at once. Beyond that, only those that clash do."""
    close: float
    """The relative gap at which it stops."""


class Found(NamedTuple):
    best: Vector | None
    """The cheapest solution found that obeys the rule."""
    cost: float
    bound: float
    """No solution that obeys it costs less."""
    relaxed: float
    """The least cost if the rule is dropped."""


_QUICK = Effort(milps=4, nodes=300, binaries=200, close=1e-6)


def solve_exclusive(conic: Conic, pairs: Pairs, below: float = np.inf) -> Vector:
    """Return the best solution under the rule that a short search finds, if it costs less than `below`."""
    found = search(conic, pairs, _QUICK._replace(milps=0) if conic.cone_sizes else _QUICK, below)
    if found.best is None or found.cost >= below:
        raise Infeasible("no schedule keeps opposite flows apart")
    return found.best


def bound_exclusive(conic: Conic, pairs: Pairs) -> float:
    """Return a cost below which no solution obeys the rule."""
    found = search(conic, pairs, _QUICK)
    return min(found.bound, found.cost)


def search(conic: Conic, pairs: Pairs, effort: Effort, below: float = np.inf) -> Found:
    """Follow the larger flow of each clash, and if that costs anything, search by outer approximation.

    A mixed-integer linear program, in which tangents stand for squares and cones, gives a bound and a
    pattern of flows. The convex program with that pattern gives a solution and more tangents.
    """
    z = conic.minimiser()
    bound = relaxed = conic.objective(z)
    if bound >= below:
        return Found(None, np.inf, bound, relaxed)
    best, points = _dive(conic, pairs, z), [z]
    # Of many pairs, most never clash. Leaving those without a binary still gives a bound.
    live = np.minimum(conic.upper[pairs.firsts], conic.upper[pairs.seconds]) > RUNNING
    binary = pairs.clashing(z) | (live & (live.sum() <= effort.binaries))
    for _ in range(effort.milps):
        closed = best is not None and conic.objective(best) <= bound + effort.close * (1 + abs(bound))
        if closed or bound >= below or binary.sum() > _MOST_BINARIES:
            break
        found = _tangent_milp(
            conic, Pairs(pairs.firsts[binary], pairs.seconds[binary]), points, effort, below
        )
        if found is None:
            break
        pattern, bound = found[0], max(bound, found[1])
        candidate = _dive(conic.with_zeros(pairs.pins(pattern, binary & pairs.running(pattern))), pairs)
        binary |= pairs.clashing(pattern)
        points += [pattern] if candidate is None else [pattern, candidate]
        best = min((z for z in (best, candidate) if z is not None), key=conic.objective, default=None)
    return Found(best, np.inf if best is None else conic.objective(best), bound, relaxed)


def pins_towards(conic: Conic, pairs: Pairs, goal: Vector) -> Flags:
    """Return pins under which `goal` is still feasible and the optimum obeys the rule.

    Only pairs that would clash are pinned, since a needless pin cuts a member off from the price.
    """
    pins = np.zeros(goal.size, dtype=bool)
    while (clashing := pairs.clashing(z := conic.with_zeros(pins).minimiser())).any():
        pins |= pairs.pins(np.where(goal > RUNNING, np.inf, z), clashing)
    return pins


def _dive(conic: Conic, pairs: Pairs, z: Vector | None = None) -> Vector | None:
    try:
        z = conic.minimiser() if z is None else z
        while (clashing := pairs.clashing(z)).any():
            conic = conic.with_zeros(pairs.pins(z, clashing))
            z = conic.minimiser()
    except Infeasible:
        return None
    return z


def _tangent_milp(
    conic: Conic, pairs: Pairs, points: list[Vector], effort: Effort, below: float
) -> tuple[Vector, float] | None:
    """Solve over `(z, s, u)` with HiGHS, and return `z` and a bound below the cost. For each point `p`:

    s >= curvature * (p * z - p^2 / 2)                         in place of each square
    t >= x . x(p) / |x(p)|                                     in place of each cone t >= |x|
    first <= first_max * u,   second <= second_max * (1 - u)   u binary
    """
    curved, count = np.flatnonzero(conic.curvature), pairs.firsts.size
    pick, curvature = sp.eye_array(conic.cost.size, format="csr"), conic.curvature[curved]
    first_max, second_max = conic.upper[pairs.firsts], conic.upper[pairs.seconds]
    tangents = [
        [sp.diags_array(curvature * p[curved]) @ pick[curved], -sp.eye_array(curved.size), None]
        for p in points
    ]
    facets = sp.vstack([_facets(conic, p) for p in points], format="csr")
    rows = sp.block_array(
        [
            [conic.A.to_scipy(), None, None],
            [facets @ conic.C.to_scipy(), None, None],
            [pick[pairs.firsts], None, sp.diags_array(-first_max)],
            [pick[pairs.seconds], None, sp.diags_array(second_max)],
            *tangents,
        ],
        format="csr",
    )
    high = np.concatenate(
        [
            conic.b,
            facets @ conic.d,
            np.zeros(count),
            second_max,
            *(curvature * p[curved] ** 2 / 2 for p in points),
        ]
    )
    low = np.full(high.size, -np.inf)
    low[: conic.b.size][conic.equal] = conic.b[conic.equal]
    found = _highs(
        np.concatenate([conic.cost, np.ones(curved.size), np.zeros(count)]),
        (low, rows, high),
        np.concatenate([conic.lower, np.zeros(curved.size + count)]),
        np.concatenate([conic.upper, np.full(curved.size, np.inf), np.ones(count)]),
        count,
        effort,
        below,
    )
    return found and (found[0][: conic.cost.size], found[1])


def _highs(
    cost: Vector,
    rows: tuple[Vector, Any, Vector],
    lower: Vector,
    upper: Vector,
    binaries: int,
    effort: Effort,
    below: float,
) -> tuple[Vector, float] | None:
    """Return the best solution found, whose last variables are binary, and a bound below its cost."""
    import highspy

    (low, matrix, high), highs = rows, highspy.Highs()
    options = {"mip_max_nodes": effort.nodes, "mip_rel_gap": effort.close, "objective_bound": below}
    for name, value in (_HIGHS | options).items():
        highs.setOptionValue(name, value)
    highs.addVars(cost.size, lower, upper)
    columns = np.arange(cost.size, dtype=np.int32)
    highs.changeColsCost(cost.size, columns, cost)
    highs.changeColsIntegrality(binaries, columns[cost.size - binaries :], np.ones(binaries, dtype=np.uint8))
    highs.addRows(low.size, low, high, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    highs.run()
    info = highs.getInfo()
    if info.primal_solution_status != highspy.kSolutionStatusFeasible:
        return None
    return np.array(
        highs.getSolution().col_value
    ), info.mip_dual_bound if binaries else info.objective_function_value


def _facets(conic: Conic, point: Vector) -> Any:
    """Return a row for each cone, whose product with any `(t, x)` in that cone is at least zero."""
    sizes, at = np.array(conic.cone_sizes, dtype=np.intp), conic.d - conic.C @ point
    cone, heads = np.repeat(np.arange(sizes.size), sizes), np.cumsum(sizes) - sizes
    at[heads] = 0.0
    weights = -at / np.maximum(np.sqrt(np.bincount(cone, at**2, sizes.size)), 1e-12)[cone]
    weights[heads] = 1.0
    return sp.csr_array((weights, (cone, np.arange(at.size))), shape=(sizes.size, at.size))
