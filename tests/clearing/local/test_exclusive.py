from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from clearing.errors import Infeasible
from clearing.local.exclusive import Pairs, solve_exclusive
from tests.clearing.programs import assert_feasible, conic_of, least_objective

PERIODS = 3
PAIRS = Pairs(np.arange(PERIODS), PERIODS + np.arange(PERIODS))


def battery_at_negative_prices(seed):
    """Charge, then discharge. Running both at once would burn energy and be paid for it."""
    rng = np.random.default_rng(seed)
    price, eta, start = rng.uniform(-1, -0.2, PERIODS), rng.uniform(0.6, 0.9), rng.uniform(0.5, 1)
    so_far = np.tril(np.ones((PERIODS, PERIODS)))
    gained = np.hstack([eta * so_far, -so_far / eta])
    return conic_of(
        np.concatenate([price, -price]),
        curvature=0.1 * (seed % 2),
        A=np.vstack([gained, -gained]),
        b=np.repeat([1 - start, start], PERIODS),
        lower=0,
        upper=1,
    )


def best_of_every_pattern(conic):
    patterns = map(np.array, product([0.0, 1.0], repeat=PERIODS))
    return min(least_objective(replace(conic, upper=np.concatenate([on, 1 - on]))) for on in patterns)


@pytest.mark.parametrize("seed", range(12))
def test_opposite_flows_are_kept_apart_at_the_least_cost(seed):
    conic = battery_at_negative_prices(seed)
    assert PAIRS.clashing(conic.minimiser()).any(), "the rule would not bind"

    z = solve_exclusive(conic, PAIRS)

    assert_feasible(conic, z)
    assert np.minimum(z[:PERIODS], z[PERIODS:]).max() < 1e-7
    assert conic.objective(z) == pytest.approx(best_of_every_pattern(conic), abs=1e-6)


def test_the_lesser_flow_wins_where_it_is_worth_more():
    conic = conic_of([-1, -10], lower=0, upper=[1, 0.2])

    assert solve_exclusive(conic, Pairs(np.array([0]), np.array([1]))) == pytest.approx([0, 0.2], abs=1e-7)


def test_flows_that_must_both_run_are_infeasible():
    conic = conic_of([1, 1], A=[[1, 1]], b=[1.5], equal=True, lower=0, upper=1)

    with pytest.raises(Infeasible):
        solve_exclusive(conic, Pairs(np.array([0]), np.array([1])))
