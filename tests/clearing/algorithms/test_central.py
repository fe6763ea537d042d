"""`central` on days that are not convex, against every pattern of on and off worked out in turn."""

from itertools import product

import numpy as np
import pytest

from tallywatt.papers.bench import clear_case
from tests.markets import document


def stoppable(least_kw, most_kw, price):
    return {"min_kw": least_kw, "max_kw": most_kw, "cost_per_kwh": price, "can_stop": True}


def cheapest_commitment(units, load_kw):
    """The grid sells at 0.30 and buys at 0.05, and every unit's price lies between."""
    costs = []
    for on in product([False, True], repeat=len(units)):
        running = sorted((unit for unit, runs in zip(units, on, strict=True) if runs), key=lambda u: u[2])
        cost, left_kw = (
            sum(least * price for least, _, price in running),
            load_kw - sum(u[0] for u in running),
        )
        for least, most, price in running:
            more_kw = np.clip(left_kw, 0, most - least)
            cost, left_kw = cost + more_kw * price, left_kw - more_kw
        costs.append(cost + left_kw * (0.3 if left_kw > 0 else 0.05))
    return min(costs)


def market(units, load_kw, **sections):
    members = {f"unit {n}": {"generator": stoppable(*unit)} for n, unit in enumerate(units)}
    members["town"] = {"load": {"kw": load_kw}}
    placed = {"bus": "far"} if sections else {}
    return document({name: keys | placed for name, keys in members.items()}, **sections)


UNITS = [(6, 6, 0.10), (5, 5, 0.11), (4, 4, 0.12)]


@pytest.mark.parametrize("seed", range(6))
def test_the_search_finds_the_cheapest_commitment_and_nobody_loses_by_what_is_settled(seed):
    rng = np.random.default_rng(seed)
    units = [
        (least, least + rng.uniform(0, 1), rng.uniform(0.1, 0.25)) for least in rng.uniform(3, 7, 4).tolist()
    ]
    day, exact = clear_case(market(units, 9), "central"), cheapest_commitment(units, 9)

    figures = day.cleared.figures
    assert [figures["integer_cost"], figures["integer_bound"]] == pytest.approx([exact, exact], abs=1e-4)
    assert day.cleared.proven_optimal == (day.total_cost < exact + 1e-3)
    assert all(outcome.cost <= outcome.cost_alone + 1e-3 for outcome in day.outcomes.values())


def test_the_cheapest_unit_stays_off_where_two_dearer_ones_fit_the_load():
    day = clear_case(market(UNITS, 9), "central")

    assert day.total_cost == pytest.approx(5 * 0.11 + 4 * 0.12, abs=1e-4)
    assert day.cleared.figures["relaxed_cost"] == pytest.approx(6 * 0.10 + 3 * 0.11, abs=1e-6)
    assert day.cleared.proven_optimal


def test_the_search_holds_on_a_feeder_whose_losses_are_cones():
    network = {"model": "branch-flow", "lines": [{"start": "grid", "end": "far", "r_ohm": 0.5, "x_ohm": 0.1}]}
    day = clear_case(market(UNITS, 9, network=network), "central")

    assert day.cleared.figures["integer_bound"] == pytest.approx(5 * 0.11 + 4 * 0.12, abs=1e-4)
