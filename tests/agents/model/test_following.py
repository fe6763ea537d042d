"""Devices on the load and sun that really came."""

import numpy as np
import pytest

from agents.model.following import follow
from tests.markets import clear_scenario, document, scenario_of

STORE = {"kwh": 4, "kw": 3, "efficiency": 1, "initial": 0}
CAR = {"kwh": 10, "kw": 4, "efficiency": 1, "trips": [{"leaves": "02:00", "returns": "03:00", "kwh": 7}]}


def home(keys, **sections):
    return scenario_of(document({"home": keys}, periods=4, **sections))


def followed(keys, set_points=None):
    scenario = home(keys)
    return follow(scenario.participants[0], scenario.setting, set_points or {})


def test_on_its_own_forecast_a_plan_is_followed_exactly():
    keys = {
        "load": {"kw": [1, 2, 1, 3], "shiftable": 0.3, "discomfort": 0.05},
        "pv": {"kw": [0, 9, 6, 0]},
        "battery": STORE | {"efficiency": 0.9, "wear_per_kwh": 0.01, "grid_charging": False},
        "vehicle": CAR | {"final": 0.2, "discharge_kw": 2, "loss_per_hour": 0.01},
        "generator": {
            "max_kw": 1,
            "min_kw": 0.5,
            "cost_per_kwh": 0.1,
            "cost_per_hour": 0.05,
            "can_stop": True,
        },
        "heat": {"kw": 2},
        "heat_pump": {"kw": 1},
        "inverter_kw": 5,
        "connection": {"export_kw": 1},
        "tariff": {"demand_per_kw": 0.1},
    }
    outcome = clear_scenario(home(keys), "central").outcomes["home"]
    schedule, run = outcome.schedule, followed(keys, outcome.schedule.set_points)

    assert run.meter_kw == pytest.approx(schedule.demand_kw, abs=1e-5)
    assert run.columns == {name: pytest.approx(kw, abs=1e-5) for name, kw in schedule.columns.items()}
    assert run.cost == pytest.approx(schedule.cost + schedule.supplier_charges, abs=1e-5)
    assert run.state == {key: pytest.approx(state, abs=1e-5) for key, state in outcome.state.items()}


def test_with_no_plan_a_battery_stores_the_surplus_and_the_rest_is_curtailed_to_the_limit():
    keys = {"load": {"kw": [1, 1, 2, 3]}, "pv": {"kw": [6, 6, 0, 0]}, "battery": STORE}
    run = followed(keys | {"connection": {"export_kw": 3}})

    assert run.meter_kw.tolist() == [-2, -3, 0, 1]
    assert run.columns["renewable_kw"].tolist() == [6, 5, 0, 0]


def test_a_battery_without_grid_charging_gets_only_the_sun_that_came():
    plan = {"battery": {"charge_kw": np.array([3.0, 0, 0, 0]), "discharge_kw": np.array([0, 0, 0, 3.0])}}
    run = followed({"pv": {"kw": [1, 0, 0, 0]}, "battery": STORE | {"grid_charging": False}}, plan)
    assert run.meter_kw.tolist() == [0, 0, 0, -1]


def test_with_no_plan_a_car_charges_on_arrival_within_the_connection():
    run = followed({"vehicle": CAR, "load": {"kw": 1}, "connection": {"import_kw": 4}})
    assert (run.columns["vehicle_kw"].tolist(), run.state) == ([3, 2, 0, 3], {"vehicle": {"stored_kwh": 6}})


def test_a_car_makes_its_trip_whatever_the_plan_and_a_miss_is_counted():
    idle = {"vehicle": dict.fromkeys(("charge_kw", "discharge_kw"), np.zeros(4))}
    scenario = home({"vehicle": CAR | {"kw": 3, "final": 0}})

    def starting_with(kwh):
        member = scenario.participants[0].resumed({"vehicle": {"stored_kwh": kwh}}, scenario.setting)
        run = follow(member, scenario.setting, idle)
        return run.meter_kw.tolist(), run.missed_kwh

    assert starting_with(3.0) == ([1, 3, 0, 0], 0)
    assert starting_with(0.0) == ([3, 3, 0, 0], 1)
