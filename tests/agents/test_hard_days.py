"""Days that are not convex, caps with little room, and limits that nothing may pass."""

import json

import numpy as np
import pytest

from agents.errors import Refusal
from agents.public.products import ENERGY, Stage
from clearing.errors import Infeasible
from tallywatt import InputError
from tallywatt.scenario.reader import read_scenario
from tests import reference
from tests.markets import clear_document, clear_scenario, document
from tests.random_markets import random_homes
from tests.soundness import assert_sound

BOTH = pytest.mark.parametrize("algorithm", ["pac-private", "central"])
ENGINE = {"min_kw": 4, "max_kw": 8, "cost_per_kwh": 0.1, "cost_per_hour": 0.5, "can_stop": True}


def on_a_line(members, limit_kw, **sections):
    line = {"start": "grid", "end": "street", "x_ohm": 0.01, "limit_kw": limit_kw}
    members = {name: keys | {"bus": "street"} for name, keys in members.items()}
    return document(members, network={"model": "dc", "lines": [line]}, **sections)


@BOTH
def test_the_price_moves_just_enough_to_pay_for_starting_a_plant(algorithm):
    members = {"flat": {"load": {"kw": 5}}, "engine": {"generator": ENGINE}}
    day = clear_document(document(members, grid={"import_price": 0.4, "export_price": 0}), algorithm)

    assert day.costs == pytest.approx({"flat": 5 * 0.1 + 0.5, "engine": 0}, abs=2e-4)
    assert [deal.price for deal in day.deals()] == pytest.approx([0.2], abs=1e-4)


@BOTH
def test_of_two_equal_plants_only_one_starts(algorithm):
    members = {"flat": {"load": {"kw": 6}}, "a": {"generator": ENGINE}, "b": {"generator": ENGINE}}
    day = clear_document(document(members, grid={"import_price": 0.4, "export_price": 0}), algorithm)
    assert day.total_cost == pytest.approx(6 * 0.1 + 0.5, abs=2e-4)


def test_a_cap_that_needs_one_plant_off_and_another_on_is_met():
    cheap = ENGINE | {"min_kw": 8, "carbon_kg_per_kwh": 0.3}
    small = ENGINE | {"cost_per_kwh": 0.6, "carbon_kg_per_kwh": 0.35}
    flat = {"load": {"kw": 5}, "allowance_kg": 1.8}
    members = {"flat": flat, "cheap": {"generator": cheap}, "small": {"generator": small}}
    day = clear_document(document(members, grid={"carbon_kg_per_kwh": 0.5}, carbon={}))

    made_kwh = (5 * 0.5 - 1.8) / (0.5 - 0.35)
    assert day.total_cost == pytest.approx(0.5 + 0.6 * made_kwh + 0.3 * (5 - made_kwh), abs=4e-4)


@BOTH
def test_the_networks_price_moves_to_pay_a_plant_that_must_relieve_a_line(algorithm):
    members = {"flat": {"load": {"kw": 5}}, "engine": {"generator": ENGINE | {"cost_per_kwh": 0.6}}}
    day = clear_document(on_a_line(members, 4.5), algorithm)

    assert day.total_cost == pytest.approx(0.5 + 4 * 0.6 + 1 * 0.3, abs=3e-4)
    assert max(day.costs["engine"], day.costs["network operator"], day.worst_loss) <= day.tolerance


def test_a_member_turns_its_meter_round_and_keeps_its_plant_on():
    engine = {"min_kw": 1.85, "max_kw": 4.55, "cost_per_kwh": 0.38, "cost_per_hour": 0.59, "can_stop": True}
    tariff = {"import_price": [0.16, 0.4], "export_price": 0.19}
    members = {
        "mill": {"load": {"kw": [1.68, 3.44]}, "generator": engine},
        "roof": {"load": {"kw": [1.54, 3.35]}, "pv": {"kw": [5.05, 3.02]}, "tariff": tariff},
    }
    day = clear_document(on_a_line(members, 0.53, periods=2, grid={"import_price": [0.34, 0.24]}))

    # The line is full both times: of the roof's export, and then of what each of the two imports.
    evening = 0.33 * 0.4 + 0.2 * 0.24 + 0.59 + 3.24 * 0.38
    assert day.total_cost == pytest.approx(evening - 0.53 * 0.19, abs=3e-4)


def test_a_dearer_plan_stands_if_no_prices_make_everyone_whole():
    """It would cost 0.022 less if both imported. But at any network price the mill would rather not."""
    engine = ENGINE | {"min_kw": 2, "max_kw": 4.5, "cost_per_kwh": 0.38}
    members = {
        "mill": {"load": {"kw": 3.5}, "generator": engine},
        "flat": {"load": {"kw": 0.3}, "tariff": {"import_price": 0.4}},
    }
    day = clear_document(on_a_line(members, 0.5, grid={"import_price": 0.24}))
    assert day.total_cost == pytest.approx(0.5 + 3.8 * 0.38, abs=3e-4)
    assert day.worst_loss <= day.tolerance


def test_a_refusal_says_when_a_plan_fits_but_no_prices_make_everyone_whole():
    engine = {"min_kw": 2.02, "max_kw": 5.69, "cost_per_kwh": 0.25, "cost_per_hour": 0.57, "can_stop": True}
    car = {"kwh": 20, "kw": 5.65, "trips": [{"leaves": "01:00", "returns": "01:30", "kwh": 1.06}]}
    battery = {"kwh": 3.56, "kw": 2.86, "efficiency": 0.87, "initial": 0.87}
    members = {
        "flat": {"load": {"kw": [3.2, 3.01]}, "battery": battery},
        "mill": {"generator": engine, "vehicle": car},
        "roof": {"load": {"kw": [1.66, 2.36]}, "pv": {"kw": [3.61, 3.67]}},
    }
    grid = {"import_price": [-0.08, 0], "export_price": [-0.12, -0.04]}
    with pytest.raises(Infeasible, match=r"a plan keeps every limit, but no prices .* network"):
        clear_document(on_a_line(members, 0.08, periods=2, grid=grid), "central")


@BOTH
@pytest.mark.parametrize("seed", [35])
def test_random_homes_reach_the_optimum_of_a_mixed_integer_solve(seed, algorithm):
    market = random_homes(seed)
    day, optimum = clear_document(market, algorithm), reference.solve_with_choices(market).cost

    assert_sound(day, market)
    assert reference.solve(market).cost < optimum - 0.1, "the day should not be convex"
    assert day.total_cost == pytest.approx(optimum, abs=1e-4 * day.absolute_cost)


def capped(share_of_least):
    members = {
        "flat": {"load": {"kw": [4, 2, 6], "shiftable": 0.2}},
        "house": {"load": {"kw": 1}, "battery": {"kwh": 4, "kw": 2, "wear_per_kwh": 0.03}},
        "engine": {"generator": {"max_kw": 2, "cost_per_kwh": 0.7, "carbon_kg_per_kwh": 0.41}},
    }
    grid = {"import_price": [0.2, 0.3, 0.25], "carbon_kg_per_kwh": [0.44, 0.38, 0.42]}
    market = document(members, periods=3, grid=grid)
    market["participant"][0]["allowance_kg"] = share_of_least * reference.least_emissions_kg(market)
    return market | {"carbon": {}}


@BOTH
@pytest.mark.parametrize("room", [5e-3, 3e-4])
def test_a_cap_just_above_the_least_emissions_clears(room, algorithm):
    market = capped(1 + room)
    day = clear_document(market, algorithm)
    assert day.total_cost == pytest.approx(reference.solve(market).cost, abs=1e-4 * day.absolute_cost)
    assert day.rounds < 1500


@BOTH
def test_a_cap_just_below_them_is_named(algorithm):
    with pytest.raises(Infeasible, match="Raise allowance_kg"):
        clear_document(capped(1 - 5e-4), algorithm)


@BOTH
@pytest.mark.parametrize("keys", [{"load": {"kw": 4.1}}, {"pv": {"kw": 4.1, "must_run": True}}])
def test_a_wholesale_limit_that_is_too_small_is_named(keys, algorithm):
    members = {"works": keys | {"wholesale": {"limit_kw": 3}}, "shop": {"wholesale": {"limit_kw": 1}}}
    with pytest.raises(Infeasible, match="limit_kw"):
        clear_document(document(members), algorithm)


@BOTH
def test_a_member_that_cannot_keep_its_own_limits_is_named(algorithm):
    members = {"barn": {"load": {"kw": -3}, "connection": {"export_kw": 2}}, "flat": {"load": {"kw": 5}}}
    with pytest.raises(Infeasible, match='"barn" has no schedule'):
        clear_document(document(members), algorithm)


def test_a_member_signs_nothing_that_breaks_one_of_its_limits():
    members = {"a": {"load": {"kw": 5}, "wholesale": {"limit_kw": 4}}, "b": {"pv": {"kw": 2}}}
    buyer, seller = (agent.attempt for agent in clear_document(document(members), "central").community.agents)
    assert buyer.checked_statement() and seller.checked_statement()

    buyer.allot(Stage(ENERGY, False), [])
    seller.local.z = 1.001 * seller.local.z
    seller.forget_account()  # so that it would sign the changed schedule
    for attempt in (buyer, seller):
        with pytest.raises(Refusal, match="break one of its own limits"):
            attempt.checked_statement()


@BOTH
@pytest.mark.parametrize("sign", [1, -1])
def test_a_line_may_run_exactly_full_but_no_fuller(sign, algorithm):
    members = {"a": {"load": {"kw": sign * 2.7}}, "b": {"load": {"kw": sign * 0.6}}}
    total = 3.3 * (0.3 if sign > 0 else -0.05)
    assert clear_document(on_a_line(members, 3.3), algorithm).total_cost == pytest.approx(total, abs=1e-4)
    with pytest.raises(Infeasible, match=r"network|line"):
        clear_document(on_a_line(members, 3.29), algorithm)


def test_the_given_cases_of_real_homes_have_their_right_answers(shared):
    cases = sorted((shared / "scenarios" / "homes").glob("*/expected.json"))
    assert cases
    for path in cases:
        expected, scenario = json.loads(path.read_text()), path.with_name("scenario.toml")
        algorithm, seed = expected.get("algorithm"), expected.get("seed", 1)
        if "exit" in expected:
            with pytest.raises((Infeasible, InputError)[expected["exit"] - 1]) as raised:
                clear_scenario(read_scenario(scenario), algorithm, seed=seed)
            assert all(word in str(raised.value).lower() for word in expected["message_has"]), path
            continue
        day, within = clear_scenario(read_scenario(scenario), algorithm, seed=seed), expected["tolerance"]
        assert day.total_cost == pytest.approx(expected["total_cost"], abs=within), path
        assert day.rounds <= expected.get("rounds_at_most", np.inf), path
        if (alone := expected.get("cost_without_trading")) is not None:
            assert sum(day.costs_alone.values()) == pytest.approx(alone, abs=within), path
