"""Expressions against NumPy doing the same to their variables' values, and programs against closed forms."""

import numpy as np
import pytest
import scipy.sparse as sp

from clearing.expressions import Cones, Expression, Variable, norms_within, stacked, sum_squares
from clearing.local.program import Program
from clearing.model import Model

_DRAW = np.random.default_rng(0)
W, M = _DRAW.uniform(0.5, 2, 5), _DRAW.normal(size=(5, 5)) * (_DRAW.random((5, 5)) < 0.5)


def previous(x):
    return x.previous() if isinstance(x, Expression) else np.append(0, x[:-1])


def joined(*terms):
    return stacked(terms) if isinstance(terms[0], Expression) else np.hstack(terms)


# Each makes five entries out of two vectors of five.
STEPS = [
    lambda x, y: 2 * x - y / W + 1,
    lambda x, y: W - x * np.float64(3) + x,
    lambda x, y: M @ x + y.sum(),
    lambda x, y: sp.csc_array(M) @ (x - y),
    lambda x, y: (W @ x) * W - y[-1],
    lambda x, y: x[np.array([4, 0, 0, 2, 4])] + previous(y),
    lambda x, y: joined(x[W > 1], 2.5, y[::-1])[:5],
]


@pytest.mark.parametrize("seed", range(20))
def test_any_chain_of_operations_has_the_value_and_the_matrix_that_numpy_gives(seed):
    rng, variables = np.random.default_rng(seed), [Variable(5), Variable(5)]
    values = list(rng.normal(size=(2, 5)))
    expressions, arrays = variables, values
    for step in rng.choice(STEPS, 4):
        expressions, arrays = [step(*expressions), expressions[0]], [step(*arrays), arrays[0]]
    program = Program(Model([], [expressions[0] == 0], (), (), variables, 1.0), 1.0, 1.0)
    z = np.zeros(10)
    z[program.ports] = np.concatenate(values)

    program.load(z)

    assert expressions[0].value == pytest.approx(arrays[0])
    assert program.conic.A @ z - program.conic.b == pytest.approx(arrays[0])


def least(costs, constraints):
    program = Program(Model(costs, constraints, (), (), (), 0.5), size_kw=4.0, price_scale=0.3)
    program.load(z := program.conic.minimiser())
    return program.cost(z)


def test_squares_bounds_and_constants_cost_what_they_say():
    x, y = Variable(5, highest=0.4), Variable(5)
    costs = [sum_squares(x, W) - x.sum(), 3 * sum_squares(y - W) + 2.0, 1.0]

    cost = least(costs, [y <= 1, y[0] >= -9])

    best_x, best_y = np.minimum(0.5 / W, 0.4), np.minimum(W, 1)
    assert [*x.value, *y.value] == pytest.approx([*best_x, *best_y], abs=1e-5)
    assert cost == pytest.approx(W @ best_x**2 - best_x.sum() + 3 * np.sum((best_y - W) ** 2) + 3)
    assert cost == pytest.approx(costs[0].value + costs[1].value + 1)


def test_cones_hold_entry_by_entry_or_as_one():
    x, y = Variable(5), Variable(5)
    assert least([-(3 * x + 4 * y).sum()], [norms_within(W, [x, y])]) == pytest.approx(-5 * W.sum())
    assert least([W @ x], [Cones(stacked([2.0, x]), (6,))]) == pytest.approx(-2 * np.linalg.norm(W))


@pytest.mark.parametrize(
    "wrong",
    [lambda x: x + Variable(4), lambda x: x * W[:4], lambda x: M[:, :4] @ x, lambda x: -1 * sum_squares(x)],
)
def test_sizes_that_differ_and_a_concave_cost_are_refused(wrong):
    with pytest.raises(ValueError, match=r"entries|convex"):
        wrong(Variable(5))
