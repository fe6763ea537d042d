"""Fuzzy demand and fuzzy wholesale prices, worked by hand."""

import pytest

from tallywatt.errors import InputError
from tests.markets import clear_document, document, scenario_of

CORNERS = [-0.2, -0.1, 0.1, 0.2]


def alone(load, **grid):
    """Clear a load of 10 and 20 kW for two half hours: 15 kWh, of which each side is 1.5 kWh."""
    home = {"load": {"kw": [10, 20], "fuzzy": CORNERS} | load}
    return clear_document(document({"home": home}, periods=2, step_minutes=30, grid=grid), "central")


@pytest.mark.parametrize(
    ("mode", "penalty", "share", "open_kwh"),
    [
        ("deterministic", 1.0, 1.0, 0),
        # Full confidence is worth having once the penalty passes the price of 0.30.
        ("necessity", 0.29, 1.15, 0.5 * 1.5),
        ("necessity", 0.31, 1.2, 0),
        # Here the penalty is paid on both sides, so half of it will do.
        ("printed", 0.14, 0.825, 0.75 * 3),
        ("printed", 0.16, 0.85, 0.5 * 3),
    ],
)
def test_confidence_jumps_where_the_penalty_passes_the_price(mode, penalty, share, open_kwh):
    day = alone({"mode": mode, "penalty_per_kwh": penalty})

    assert day.schedule("home", "load_kw") == pytest.approx([10 * share, 20 * share], abs=1e-5)
    assert day.total_cost == pytest.approx(0.3 * 15 * share + penalty * open_kwh, abs=1e-4)


@pytest.mark.parametrize(("mode", "share"), [("necessity", 1.2), ("printed", 1.15)])
def test_a_negative_price_raises_the_plan_no_further_than_the_mode_allows(mode, share):
    day = alone({"mode": mode, "penalty_per_kwh": 1}, import_price=-0.1, export_price=-0.2)

    assert day.schedule("home", "load_kw") == pytest.approx([10 * share, 20 * share], abs=1e-5)


def test_a_fuzzy_load_can_still_shift():
    day = alone({"penalty_per_kwh": 1, "shiftable": 0.1}, import_price=[0.2, 0.3])

    assert day.schedule("home", "load_kw") == pytest.approx([13, 23], abs=1e-5)


@pytest.mark.parametrize(
    ("price", "device", "cost"),
    [
        (0.1, {"load": {"kw": 10}}, 10 * (0.5 * 0.105 + 0.5 * 0.14)),
        (0.1, {"pv": {"kw": 10}}, -10 * (0.5 * 0.105 + 0.5 * 0.08)),
        (-0.1, {"load": {"kw": 10}}, 10 * (0.5 * -0.095 + 0.5 * -0.06)),
    ],
    ids=["a buyer", "a seller", "a buyer at a negative price"],
)
def test_caution_weighs_the_corner_that_is_worst_for_the_member(price, device, cost):
    wholesale = {
        "import_price": price,
        "export_price": price,
        "fuzzy": [-0.2, -0.1, 0.1, 0.4],
        "caution": 0.5,
    }
    day = clear_document(document({"retailer": {"wholesale": wholesale} | device}), "central")

    assert day.total_cost == pytest.approx(cost, abs=1e-4)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"fuzzy": [0.1, -0.1, 0.2, 0.3]}, "load.fuzzy must be four corners from lowest to highest"),
        ({"fuzzy": [-0.1, 0.1]}, "load.fuzzy must be four corners"),
        ({"fuzzy": [0.8, 0.9, 1.1, 1.2]}, "load.fuzzy puts the forecast outside"),
        ({"fuzzy": [-0.9, 0, 0, 0], "shiftable": 0.2}, "could fall below zero"),
        ({"mode": "printed"}, "has mode, which is for a fuzzy demand"),
    ],
)
def test_a_fuzzy_demand_that_makes_no_sense_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        scenario_of(document({"home": {"load": {"kw": 1} | keys}}))
