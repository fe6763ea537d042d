import numpy as np
import pytest

from clearing.algorithms.pace import Pace


def last_step(quantity_at, price_at, rounds):
    pace, step = Pace(np.ones(1), np.ones(1)), np.ones(1)
    for index in range(rounds):
        step = pace.next_step(step, np.array([quantity_at(index)]), np.array([price_at(index)]))
    return step[0]


@pytest.mark.parametrize("slope", [0.1, 1.0, 50.0])
def test_the_step_finds_how_strongly_a_member_follows_the_price(slope):
    assert last_step(lambda k: -slope * np.sin(k), np.sin, 100) == pytest.approx(slope, rel=1e-3)


def test_a_member_at_a_limit_keeps_some_step_while_the_price_swings():
    assert last_step(lambda k: 1.0, np.sin, 300) == pytest.approx(1 / 30)


def test_a_price_that_runs_one_way_unopposed_shortens_the_step_much_further():
    assert last_step(lambda k: 1.0, float, 300) == pytest.approx(1e-5)


def test_a_member_who_moves_at_one_price_gets_the_longest_step():
    assert last_step(np.sin, lambda k: 1.0, 30) == 300
