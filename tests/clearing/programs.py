"""Small random programs, and their solution by solvers that the product's own solves do not use."""

import cvxpy as cp
import numpy as np

from clearing.local.conic import Conic
from clearing.matrix import Matrix


def conic_of(cost, *, curvature=0.0, A=(), b=(), equal=False, lower=-np.inf, upper=np.inf, C=(), d=()):
    """Return a program from lists. If `C` is given, `d - C z` lies in one cone."""
    size = len(cost)

    def vector(values, length, kind=float):
        return np.broadcast_to(values, length).astype(kind)

    return Conic(
        curvature=vector(curvature, size),
        cost=vector(cost, size),
        A=Matrix.of(np.reshape(A, (-1, size)).astype(float)),
        b=vector(b, len(b)),
        equal=vector(equal, len(b), bool),
        lower=vector(lower, size),
        upper=vector(upper, size),
        C=Matrix.of(np.reshape(C, (-1, size)).astype(float)),
        d=vector(d, len(d)),
        cone_sizes=(len(d),) if len(d) else (),
    )


def random_conic(seed, size=10, rows=7):
    """Return a feasible program with work for presolve: fixed variables, and rows with one entry."""
    rng = np.random.default_rng(seed)
    inside = rng.uniform(-1, 1, size)
    room = rng.uniform(0.1, 1, (2, size)) * (rng.random(size) < 0.8)
    A = rng.normal(size=(rows, size)) * (rng.random((rows, size)) < rng.uniform(0.05, 0.6, (rows, 1)))
    equal = rng.random(rows) < 0.3
    return conic_of(
        rng.normal(size=size),
        curvature=rng.uniform(0.1, 2, size) * (rng.random(size) < rng.choice([0, 0.5, 1])),
        A=A,
        b=A @ inside + ~equal * rng.uniform(0, 0.5, rows),
        equal=equal,
        lower=inside - room[0],
        upper=inside + room[1],
    )


def least_objective(conic):
    """Solve with SCS."""
    z, A = cp.Variable(conic.cost.size), conic.A.to_scipy().toarray()
    rules = [
        z >= conic.lower,
        z <= conic.upper,
        A @ z <= conic.b,
        cp.multiply(conic.equal, A @ z - conic.b) == 0,
    ]
    problem = cp.Problem(cp.Minimize(conic.curvature @ cp.square(z) / 2 + conic.cost @ z), rules)
    problem.solve(cp.SCS, eps=1e-9)
    assert problem.status in (cp.OPTIMAL, cp.INFEASIBLE)
    return problem.value


def assert_feasible(conic, z, within=1e-7):
    excess = conic.A @ z - conic.b
    assert np.all(np.where(conic.equal, np.abs(excess), excess) <= within)
    assert np.all((conic.lower - within <= z) & (z <= conic.upper + within))
