"""Models read straight from their expressions, against cvxpy's own solve."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from clearing.local.expressions import NotPlain, Reading
from clearing.local.program import Bound, Charge, Model, Program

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


@pytest.mark.parametrize("name", PLAIN | OTHER)
def test_a_model_has_the_optimum_that_cvxpy_finds(name):
    variables = cp.Variable(5), cp.Variable(5), cp.Variable()
    cost, rules = (PLAIN | OTHER)[name](*variables)
    limits = [cp.abs(variable) <= 1 for variable in variables]
    optimum = cp.Problem(cp.Minimize(cost), rules + limits).solve(cp.CLARABEL)
    model = Model(cost, rules, (), (), (), 0.5, bounds=[Bound(variable, -1, 1) for variable in variables])

    program = Program(model, size_kw=4.0, price_scale=0.3)
    program.load(z := program.conic.minimiser())

    assert (cost.value, program.cost(z)) == pytest.approx((optimum, optimum), abs=1e-6)
    assert all(np.max(rule.violation()) < 1e-7 for rule in rules + limits)


@pytest.mark.parametrize("name", PLAIN)
def test_linear_rows_and_squares_do_not_need_the_compiler(name, monkeypatch):
    cost, rules = PLAIN[name](cp.Variable(5), cp.Variable(5), cp.Variable())
    monkeypatch.delattr(cp.Problem, "get_problem_data")

    assert Program(Model(cost, rules, (), (), (), 1.0), 1.0, 1.0).conic.cost.size >= 11


@pytest.mark.parametrize("rules", [lambda x: [], lambda x: [cp.norm(x) <= 9]], ids=["plain", "cones"])
def test_a_charge_costs_what_its_expression_would(rules):
    x = cp.Variable(5)
    program = Program(Model(0.0, rules(x), (), (), (), 0.5, charges=[Charge(x, -1.0, W)]), 4.0, 0.3)

    program.load(z := program.conic.minimiser())

    assert [*x.value, program.cost(z)] == pytest.approx([*(0.5 / W), -sum(0.25 / W)], abs=1e-6)


@pytest.mark.parametrize("rules", [lambda x: [], lambda x: [cp.abs(x) <= 9]], ids=["plain", "kinks"])
def test_a_variable_keeps_the_sign_that_it_was_declared_with(rules):
    up, down = cp.Variable(2, nonneg=True), cp.Variable(nonpos=True)
    program = Program(
        Model(cp.sum_squares(up - np.array([1, -1])) - down, rules(up), (), (), (), 1.0), 1.0, 1.0
    )

    program.load(program.conic.minimiser())

    assert [*up.value, down.value] == pytest.approx([1, 0, 0], abs=1e-4)


@pytest.mark.parametrize("cost", [lambda x: -cp.sum_squares(x), lambda x: cp.sum(cp.multiply(x, x + 1))])
def test_a_cost_that_is_not_convex_is_never_read(cost):
    with pytest.raises(NotPlain):
        Reading().add_cost(cost(cp.Variable(3)))
