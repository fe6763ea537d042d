"""Markets on which a plain ADMM stalls, each against the independent central solve."""

import tomllib
from datetime import date

import pytest

from tallywatt.cli.run import DEMO
from tests import reference
from tests.markets import clear_document, clear_scenario, scenario_of
from tests.random_markets import random_document


@pytest.mark.parametrize(
    "seed",
    [6, 32, 49, 69],
    ids=[
        "a price crosses a long plateau",
        "prices circle",
        "one member is 500 times another",
        "the cap is a few grams in a market of a megawatt",
    ],
)
def test_the_pool_gets_there(seed):
    document = random_document(seed)
    day = clear_document(document, "pool")
    assert abs(day.total_cost - reference.solve(document).cost) <= 1e-4 * day.absolute_cost
    assert day.rounds < 400


def test_a_cap_near_the_least_that_homes_can_emit_finds_its_price():
    document = tomllib.loads(DEMO.read_text(encoding="utf-8"))
    document["horizon"]["day"] = date(2017, 6, 20)
    document["carbon"]["buy_price"] = 0.8
    for member in document["participant"]:
        member["allowance_kg"] = 4.63
    scenario = scenario_of(document, DEMO.parent)
    day = clear_scenario(scenario, "pool")
    assert day.total_cost == pytest.approx(reference.solve(reference.document_of(scenario)).cost, rel=1e-4)


def test_the_pool_carries_on_where_pairs_are_slow(monkeypatch):
    monkeypatch.setattr("agents.operator.negotiation._POOL_TAKES_OVER", 10)
    monkeypatch.setattr(
        "agents.operator.negotiation.PairCoordinator._measure_residual", lambda *_: None
    )  # they never agree
    document = random_document(7)
    day = clear_document(document, "admm")
    assert abs(day.total_cost - reference.solve(document).cost) <= 1e-4 * day.absolute_cost
