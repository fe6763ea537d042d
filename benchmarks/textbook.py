"""The baseline: the same negotiation, with each local problem a parametrised cvxpy problem.

Only the solve of each round differs from the product. The algorithm, steps, stop test, finish and
signatures are the product's own, and so is the elimination of the variables for each partner. The
problem is DPP, so cvxpy compiles it once; Clarabel solves it at its default tolerances.
"""

from contextlib import contextmanager
from unittest.mock import patch

import cvxpy as cp
import numpy as np

from clearing.local.problem import LocalProblem


class ParametrisedProblem:
    """Minimise f(x) + slope . x + bend . x^2 / 2, where the parameters change with every round."""

    def __init__(self, conic, ports):
        assert not conic.cone_sizes, "the baseline covers the core market"
        self.conic, self._z = conic, cp.Variable(conic.cost.size)
        self._slope, self._bend = cp.Parameter(ports.size), cp.Parameter(ports.size, nonneg=True)
        z, x = self._z, self._z[ports]
        cost = conic.cost @ z + self._slope @ x + self._bend @ cp.square(x) / 2
        if (curved := np.flatnonzero(conic.curvature)).size:
            cost += conic.curvature[curved] @ cp.square(z[curved]) / 2
        rules = [
            conic.A[conic.equal] @ z == conic.b[conic.equal],
            conic.A[~conic.equal] @ z <= conic.b[~conic.equal],
        ]
        if (below := np.flatnonzero(np.isfinite(conic.lower))).size:
            rules.append(z[below] >= conic.lower[below])
        if (above := np.flatnonzero(np.isfinite(conic.upper))).size:
            rules.append(z[above] <= conic.upper[above])
        self._problem = cp.Problem(cp.Minimize(cost), rules)

    def solve(self, slope, bend):
        self._slope.value, self._bend.value = slope, bend
        self._problem.solve(cp.CLARABEL, enforce_dpp=True)
        assert self._problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE), self._problem.status
        return self._z.value


@contextmanager
def textbook_solves():
    """Within this block agents answer each round through cvxpy."""
    problems = {}

    def respond(local, price, centre, step):
        program = local.program
        if local not in problems or problems[local].conic is not local.conic:
            problems[local] = ParametrisedProblem(local.conic, program.ports)
        slope, bend = price - centre / step, program.quantity_unit / step
        z = problems[local].solve(slope / program.price_unit, bend / program.price_unit)
        local.take(z, price + (program.positions(z) - centre) / step)
        return local.positions

    with patch.object(LocalProblem, "respond", respond):
        yield
    assert problems, "no agent used the baseline's solve"
