"""Days that are planned on forecasts, and lived on their readings."""

import numpy as np
import pytest

from agents.forecasting.own_rule import prefers_own_rule, steering_by_rule
from agents.forecasting.past import Prediction
from tallywatt.day import real_costs
from tallywatt.day.plans import Planner
from tallywatt.scenario.reader import read_scenario
from tests.tallywatt.streets import HEAD, STREET, lived_day, weather, write_street

STORE = f"""{HEAD}
[[participant]]
name = "store"
battery = {{ kwh = 60, kw = 10, efficiency = 1, initial = 0 }}

[[participant]]
name = "street"
"""


def plans_of(path, method, monkeypatch):
    """Return the battery's part of each plan of the eighth day, by the period in which it was made."""
    plans, plan = {}, Planner.plan

    def noting(self, period, *others):
        made = plan(self, period, *others)
        plans[period] = [*made.set_points["house"]["battery"]["injection_kw"], *made.energy_price]
        return made

    with monkeypatch.context() as patch:
        patch.setattr(Planner, "plan", noting)
        day = lived_day(path, 7, method, replan=360)
    return plans | {"signed": [each.statement for each in day.signed]}


@pytest.mark.parametrize(
    ("method", "unchanged"),
    [("auto", {"signed", 0, 1, 2}), ("yesterday", {"signed", 0, 1, 2}), ("hindsight", set())],
)
def test_readings_after_a_moment_change_no_plan_made_before_it(method, unchanged, tmp_path, monkeypatch):
    columns = weather(10)
    before = plans_of(write_street(tmp_path, STREET, columns), method, monkeypatch)
    for kw in columns.values():
        kw.ravel()[7 * 4 + 2 :] *= 0.1

    after = plans_of(write_street(tmp_path, STREET, columns), method, monkeypatch)

    assert {key for key in before if before[key] == after[key]} == unchanged
    assert len(before) == 5


def test_a_store_fills_in_the_evening_for_tomorrow_s_dear_morning(tmp_path):
    text = STORE.replace("import_price = 0.3", 'import_price = "street.csv:price"') + "load = { kw = 1 }"
    path = write_street(tmp_path, text, {"price": [0.3, 0.3, 0.3, 0.2, 0.5, 0.15, 0.15, 0.15]})

    day = lived_day(path, 0)

    assert day.followed["store"].meter_kw == pytest.approx([0, 0, 0, 1], abs=1e-3)
    assert day.followed["store"].state["battery"]["stored_kwh"] == pytest.approx(6, abs=1e-3)
    assert day.schedules["store"]["charge_kw"] == pytest.approx([0, 0, 0, 1], abs=1e-3)


def test_a_store_charges_until_the_expected_price_is_what_a_stored_kwh_saves(tmp_path):
    """The forecast of 2 kW has always been off by 0.4. A stored kWh saves 0.30 less 0.15 of wear.

    The expected price reaches 0.15 where a shortfall has the chance 1/4: half of the hedge below the mean.
    """
    text = STORE.replace("initial = 0", "initial = 0, wear_per_kwh = 0.15")
    text += 'pv = { kw = "street.csv:sun", forecast_kw = "street.csv:told" }\nload = { kw = [0, 0, 0, 5] }'
    sun = [[0, 2 + 0.4 * (-1) ** day, 0, 0] for day in range(8)]
    path = write_street(tmp_path, text, {"sun": sun, "told": [[0, 2, 0, 0]] * 8})

    day = lived_day(path, 6)

    hedge_kw = 1.5 * 0.4 * np.sqrt(0.4 + 0.6 / 2)
    assert day.schedules["store"]["charge_kw"] == pytest.approx([0, 2 - hedge_kw / 2, 0, 0], abs=0.01)
    assert day.schedules["street"]["renewable_kw"] == pytest.approx([0, 2, 0, 0], abs=1e-4)
    assert day.paid("energy")[1] / day.traded("energy")[1] == pytest.approx(0.15, abs=0.002)


def test_a_private_negotiation_commits_its_plans_and_bills_what_a_central_one_does(tmp_path):
    path = write_street(tmp_path, STREET, weather(8))

    central, private = (lived_day(path, 7, replan=720, algorithm=name) for name in ("central", "pac-private"))

    assert (len(central.plans), len(set(private.plans))) == (0, 2)
    costs = [[cost for cost, _ in real_costs.in_the_market(day).values()] for day in (central, private)]
    assert costs[1] == pytest.approx(costs[0], abs=1e-3)


def test_planning_again_makes_use_of_a_surprise(tmp_path):
    """The morning's load did not come, so the evening's will not either, on this street."""
    home = np.array([1, 1, 0, 0, 1, 0, 1, 0, 0, 1, 1, 0, 1, 0])[:, None] * [1.0, 1, 1, 1]
    text = STORE.replace("import_price = 0.3", "import_price = [0.2, 0.2, 0.5, 0.5]")
    path = write_street(tmp_path, text + 'load = { kw = "street.csv:home" }', {"home": home})

    once, often = (
        lived_day(path, 13, replan=minutes).followed["store"].columns["discharge_kw"]
        for minutes in (None, 360)
    )

    assert often[2:].sum() < 0.6 * once[2:].sum()


def test_a_shifted_load_keeps_its_day_s_energy_however_often_plans_are_made(tmp_path):
    text = STORE.replace("import_price = 0.3", "import_price = [0.5, 0.2, 0.2, 0.5]")
    path = write_street(
        tmp_path, text + "load = { kw = 1, shiftable = 0.5, discomfort = 0.001 }", {"x": [0] * 4}
    )

    load_kw = lived_day(path, 0, replan=360, states={}).followed["street"].columns["load_kw"]

    assert load_kw.sum() == pytest.approx(4) and load_kw[0] < 0.6


def test_under_firm_delivery_a_battery_gives_the_reserve_that_is_called(tmp_path):
    text = f"""{HEAD}settlement = {{ delivery = "firm" }}
[[participant]]
name = "roof"
pv = {{ kw = [0, 1.5, 0, 0], forecast_kw = [0, 2, 0, 0], reserve_kw = [0, 1, 0, 0] }}

[[participant]]
name = "store"
battery = {{ kwh = 60, kw = 10, wear_per_kwh = 1, reserve_cost = 0.001 }}
"""
    day = lived_day(write_street(tmp_path, text, {"x": [0] * 4}), 0)

    assert day.followed["store"].meter_kw == pytest.approx([0, -0.5, 0, 0], abs=1e-4)
    _, bill = real_costs.in_the_market(day)["store"]
    assert bill.delivery.reserve_delivered < 0 and bill.delivery.penalty == pytest.approx(0, abs=1e14)


@pytest.mark.parametrize(("prices", "by_rule"), [("0.3", True), ("[0.15, 0.3, 0.3, 0.9]", False)])
def test_a_battery_keeps_to_its_own_surplus_where_the_plan_would_cost_its_owner(prices, by_rule, tmp_path):
    """Its owner's sun comes and goes, and the flat takes all that is offered. A dear evening pays more."""
    columns = weather(15)
    columns["sun"] *= np.array([1, 0, 0, 1, 0, 1, 1, 0, 1, 0, 0, 1, 1, 0, 1])[:, None] / 2
    text = STREET.replace("import_price = 0.3", f"import_price = {prices}").replace(
        'pv = { kw = "street.csv:sun" }', ""
    )
    text += 'pv = { kw = "street.csv:sun" }'

    house = lived_day(write_street(tmp_path, text, columns), 14).followed["house"]

    surplus_kw = (columns["sun"] - columns["house"])[14].clip(0)
    assert (
        surplus_kw.any() and np.allclose(house.columns["charge_kw"][:2], surplus_kw[:2], atol=1e-6) == by_rule
    )


@pytest.mark.parametrize(("stored_kwh", "hedge_kw", "held_kw"), [(30, 0, -0.5), (57, 0.25, -0.25)])
def test_only_the_errors_that_a_battery_cannot_take_up_are_hedged(stored_kwh, hedge_kw, held_kw, tmp_path):
    """The surplus is 0.5 kW, give or take 0.5. With room for 3 kWh, up to 0.5 is fed in."""
    text = HEAD + '[[participant]]\nname = "house"\nload = { kw = 1 }\npv = { kw = 1.5 }\n'
    text += f"battery = {{ kwh = 60, kw = 5, efficiency = 1, initial = {stored_kwh / 60} }}"
    day, ones = read_scenario(write_street(tmp_path, text, {"x": [0] * 4})), np.ones(4)
    predictions = {"load": Prediction(ones, 0.1 * ones), "pv": Prediction(1.5 * ones, 0.3 * ones)}

    steering = steering_by_rule(day.participants[0], day.setting, predictions, 0.5 * ones)

    assert (steering.hedge_kw[0], steering.held_kw["battery"][0]) == pytest.approx((hedge_kw, held_kw))


@pytest.mark.parametrize(("kw", "noon_price", "idle"), [(1, 0.1, False), (1, 0.27, True), (0, 0.27, False)])
def test_an_owner_with_no_sun_leaves_a_plan_that_costs_more_than_staying_idle(kw, noon_price, idle, tmp_path):
    """A kWh stored at noon saves 0.275, less 0.05 of wear. It costs 0.15 in a sure surplus, or else 0.26."""
    text = HEAD + '[[participant]]\nname = "house"\nload = { kw = 1 }\n'
    text += "battery = { kwh = 6, kw = 1, efficiency = 1, initial = 0, wear_per_kwh = 0.05 }"
    day = read_scenario(write_street(tmp_path, text, {"x": [0] * 4}))
    plan = {"battery": {"charge_kw": np.array([0, kw, 0, 0]), "discharge_kw": np.array([0, 0, 0, kw])}}
    price, pasts_kw = np.array([0.3, noon_price, 0.3, 0.3]), {"load": np.ones(28)}

    assert prefers_own_rule(day.participants[0], day.setting, {}, pasts_kw, plan, price, 0.5) == idle
