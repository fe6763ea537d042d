"""What must not matter: the order in the file, a member's name, and the units."""

from copy import deepcopy

import pytest

from tests import reference
from tests.markets import OPTIMISING, clear_document, document
from tests.soundness import assert_sound


def street(kw=1.0, money=1.0):
    """Three periods in which all three products trade, with twins of each kind. Amounts scale with `kw`."""
    flat = {"load": {"kw": [3 * kw, kw, 4 * kw], "shiftable": 0.2, "discomfort": 0.1 * money / kw}}
    roof = {"pv": {"kw": [kw, 6 * kw, 0], "error": 0.1}, "allowance_kg": 1.5 * kw}
    store = {
        "battery": {"kwh": 8 * kw, "kw": 6 * kw, "wear_per_kwh": 0.02 * money, "reserve_cost": 0.01 * money}
    }
    return document(
        {"a-flat": flat, "b-roof": roof, "c-store": store, "d-flat": flat, "e-store": store, "f-roof": roof},
        periods=3,
        grid={
            "import_price": [0.2 * money, 0.25 * money, 0.4 * money],
            "export_price": 0.05 * money,
            "reserve_price": 0.06 * money,
            "carbon_kg_per_kwh": 0.7,
        },
        market={"fee_per_kwh": 0.01 * money},
        carbon={"buy_price": 0.1 * money, "sell_price": 0.02 * money},
    )


@pytest.mark.parametrize("algorithm", ["pac-private", "pool"])
def test_the_order_in_the_file_has_no_effect(algorithm):
    market = street()
    backwards = market | {"participant": market["participant"][::-1]}

    first, second = clear_document(market, algorithm), clear_document(backwards, algorithm)

    assert (first.trades, first.costs, first.rounds) == (second.trades, second.costs, second.rounds)


@pytest.mark.parametrize("algorithm", OPTIMISING)
def test_equal_members_get_equal_results(algorithm):
    day = clear_document(street(), algorithm)

    assert {deal.product for deal in day.trades} == {"energy", "reserve", "carbon"}
    for one, twin in (("a-flat", "d-flat"), ("b-roof", "f-roof"), ("c-store", "e-store")):
        assert day.costs[one] == pytest.approx(day.costs[twin], abs=1e-5)
        for good in {(deal.product, deal.period) for deal in day.trades}:
            assert day.bought(one, *good) == pytest.approx(day.bought(twin, *good), abs=1e-4)


@pytest.mark.parametrize("algorithm", OPTIMISING)
def test_a_surplus_is_shared_in_proportion_to_what_each_seller_has(algorithm):
    members = {"flat": {"load": {"kw": 4}}, "large": {"pv": {"kw": 6}}, "small": {"pv": {"kw": 2}}}
    day = clear_document(document(members), algorithm)

    assert [day.bought(name) for name in members] == pytest.approx([4, -3, -1], abs=1e-5)


def test_neither_names_nor_the_seed_change_what_members_pay():
    market, renamed = street(), deepcopy(street())
    for member, message in zip(renamed["participant"], "zyxwvu", strict=True):
        member["name"] = message

    first, second = clear_document(market, seed=1), clear_document(renamed, seed=2)

    assert list(first.costs.values()) == pytest.approx(
        [second.costs[message] for message in "zyxwvu"], abs=1e-3 * first.absolute_cost
    )


@pytest.mark.parametrize("algorithm", ["pac-private", "pool"])
@pytest.mark.parametrize(
    ("kw", "money"),
    [(1e-3, 1), (1e6, 1), (1, 1e4), (1, 1e-2)],
    ids=["watts", "gigawatts", "rupiah", "dinars"],
)
def test_costs_scale_with_the_units(kw, money, algorithm):
    market = street(kw, money)
    day = clear_document(market, algorithm)

    optimum = kw * money * reference.solve(street()).cost
    assert day.total_cost == pytest.approx(optimum, abs=1e-4 * day.absolute_cost)
    assert_sound(day, market)


@pytest.mark.parametrize("algorithm", OPTIMISING)
def test_a_kilowatt_is_served_beside_a_megawatt(algorithm):
    members = {"flat": {"load": {"kw": 1}}, "plant": {"load": {"kw": 1000}}, "farm": {"pv": {"kw": 2000}}}
    day = clear_document(document(members), algorithm)

    assert day.bought("flat") == pytest.approx(1, abs=1e-4)
    assert day.costs["flat"] == pytest.approx(0.05, rel=1e-2)


@pytest.mark.parametrize("algorithm", OPTIMISING)
def test_a_need_of_a_milliwatt_hour_goes_to_the_grid_and_makes_no_trade(algorithm):
    members = {
        "flat": {"load": {"kw": 2}},
        "even": {"load": {"kw": 1.000001}, "pv": {"kw": 1}},
        "roof": {"pv": {"kw": 5}},
    }
    day = clear_document(document(members), algorithm)

    assert [(deal.seller, deal.buyer, deal.quantity) for deal in day.trades] == [("roof", "flat", 2)]
