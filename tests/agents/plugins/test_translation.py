"""Translated models, against cvxpy's own solve."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from agents.plugins.translation import Translation
from clearing.local.program import Program
from clearing.model import Model

_DRAW = np.random.default_rng(0)
W, M = _DRAW.uniform(0.5, 2, 5), _DRAW.normal(size=(3, 5))
PICKED = np.array([4, 0, 0, 2])

# Each gives a cost and constraints over two vectors and a number.
PLAIN = {
    "scaled": lambda x, y, s: (W @ x - cp.sum(y) / 3 + s, [2 * x - y / W >= s - 1, cp.multiply(y, W) <= 0.5]),
    "twice": lambda x, y, s: (x @ W - cp.sum(x + x - y) - s, [x + 0.5 * x - y + s <= W, x - x + y >= -0.5]),
    "matrices": lambda x, y, s: (cp.sum(M @ x) + s, [sp.csc_array(M) @ (x - y) == s, y @ M.T <= 0.3]),
    "worked-out matrices": lambda x, y, s: (W @ x + s, [(-cp.Constant(sp.csr_array(M))) @ (x + y) <= 0.2]),
    "picked": lambda x, y, s: (cp.sum(x[PICKED]) - y[-1], [cp.diff(x) <= y[1:] / 4, x[::-2] >= y[0] + s]),
    "stacked": lambda x, y, s: (-cp.sum(x) + s, [cp.hstack([s, x[:-1]]) + y >= 2 * x + 1, y[W > 1] <= 0.2]),
    "a number times a vector": lambda x, y, s: (s - cp.sum(x + s), [x <= 1 - s * W, cp.sum(x) + y == W]),
    "squares": lambda x, y, s: (3 * cp.sum_squares(x) + W @ cp.square(y) + s**2 - W @ (x + y) - s, []),
    "squared sums": lambda x, y, s: (cp.sum_squares(x - y - W) / 2 + cp.sum(cp.square(M @ x + s)[1:]), []),
    "a number bounded by a vector": lambda x, y, s: (-s + cp.sum(x + y), [s <= W / 3]),
}
OTHER = {
    "cones": lambda x, y, s: (W @ x - s, [cp.norm(x - y) <= 0.5 - s]),
    "kinks": lambda x, y, s: (cp.sum(cp.abs(x - 0.3)) - W @ y, [cp.maximum(x, y) <= 0.4 + s / 9]),
    "stacked rows": lambda x, y, s: (-W @ x + s, [W[:2] @ cp.vstack([x, y]) <= 0.3]),
    "running sums": lambda x, y, s: (-W @ x + s, [cp.cumsum(x) <= 0.7 + y]),
    "squares in a row": lambda x, y, s: (-W @ x + s, [cp.sum_squares(x) <= 0.7]),
}


def solved(cost, rules, output):
    translated = Translation(cost, rules, output)
    model = Model([translated.cost], translated.constraints, (), (), (), 0.5, translated.fixed_cost)
    program = Program(model, size_kw=4.0, price_scale=0.3)
    program.load(z := program.conic.minimiser())
    return translated, program.cost(z)


@pytest.mark.parametrize("name", PLAIN | OTHER)
def test_a_model_has_the_optimum_that_cvxpy_finds(name, monkeypatch):
    x, *_ = variables = cp.Variable(5), cp.Variable(5), cp.Variable()
    cost, rules = (PLAIN | OTHER)[name](*variables)
    cost, rules = cost + 7, rules + [limit for each in variables for limit in (each <= 1, each >= -1)]
    optimum = cp.Problem(cp.Minimize(cost), rules).solve(cp.CLARABEL)
    for variable in variables:
        variable.value = None
    if name in PLAIN:
        monkeypatch.delattr(cp.Problem, "get_problem_data")

    translated, least = solved(cost, rules, 2 * x - W)

    assert (translated.value_of(cost), least) == pytest.approx((optimum, optimum), abs=1e-6)
    assert translated.output.value == pytest.approx(translated.value_of(2 * x - W), abs=1e-7)
    translated.value_of(cp.hstack(variables))
    assert all(np.max(rule.violation()) < 1e-7 for rule in rules)


@pytest.mark.parametrize("rules", [lambda x: [], lambda x: [cp.abs(x) <= 9]], ids=["plain", "kinks"])
def test_a_variable_keeps_the_sign_that_it_was_declared_with(rules):
    up, down = cp.Variable(2, nonneg=True), cp.Variable(nonpos=True)

    translated, _ = solved(cp.sum_squares(up - np.array([1, -1])) - down, rules(up), up)

    assert translated.value_of(cp.hstack([up, down])) == pytest.approx([1, 0, 0], abs=1e-4)


@pytest.mark.parametrize("cost", [lambda x: -cp.sum_squares(x), lambda x: cp.sum(cp.multiply(x, x + 1))])
def test_a_cost_that_is_not_convex_is_refused(cost):
    x = cp.Variable(3)
    with pytest.raises(cp.DCPError):
        Translation(cost(x), [], x)
