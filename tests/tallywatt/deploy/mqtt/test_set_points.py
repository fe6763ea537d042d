from dataclasses import replace

import numpy as np
import pytest

from tallywatt.deploy.mqtt.sensors import Snapshot
from tallywatt.deploy.mqtt.set_points import set_points_kw
from tests.households import HOUSE, START_S, home_day, write_house

HOLD_S = 300
LIMITS = "connection = { import_kw = 7, export_kw = 3 }"
CAR = "vehicle = { kwh = 40, kw = 11, trips = [{ leaves = 08:00:00, returns = 17:00:00, kwh = 8 }] }"
CAR_TOPICS = 'power.vehicle = { topic = "v", unit = "W" }\nlevel.vehicle = { topic = "w", unit = "%" }\n'


def house(folder, *more, topics=""):
    return write_house(folder, HOUSE.replace("pv = {}", "\n".join(["pv = {}", *more])) + topics)


def steer(day, load_kw, pv_kw, hour=1.0, others=(), **levels):
    given_kw = dict.fromkeys([*levels, *others], 0.0) | {"pv": pv_kw}
    present = Snapshot(given_kw, load_kw, {key: {"stored_kwh": kwh} for key, kwh in levels.items()}, 0)
    return set_points_kw(day, present, START_S + 3600 * hour, HOLD_S)


def test_within_its_limits_a_home_does_as_planned(tmp_path):
    assert steer(home_day(house(tmp_path), battery=-2), 1, 2, battery=5) == {"battery": -2, "pv": None}


def test_no_plan_and_no_reading_takes_a_device_past_a_limit_before_it_expires(tmp_path):
    path, random, h = house(tmp_path, LIMITS, CAR, topics=CAR_TOPICS), np.random.default_rng(3), HOLD_S / 3600
    day = home_day(path)
    for _ in range(60):
        planned = {key: random.uniform(-20, 20) for key in ("battery", "vehicle")}
        set_points = {
            k: {"charge_kw": np.full(24, kw), "discharge_kw": np.zeros(24)} for k, kw in planned.items()
        }
        load_kw, pv_kw, hour = random.uniform(0, 9), random.choice([0, 8]), random.uniform(0, 24)
        levels = {"battery": random.choice([0, 0.1, 5, 9.9, 10]), "vehicle": random.choice([0, 20, 39.9])}
        kw = steer(replace(day, set_points=set_points), load_kw, pv_kw, hour, **levels)

        drawn_kw = kw["vehicle"] - kw["battery"]
        gain_kwh = -h * (kw["battery"] / 0.95 if kw["battery"] > 0 else kw["battery"] * 0.95)
        assert abs(kw["battery"]) <= 5 and 0 <= kw["vehicle"] <= 11 * (not 8 <= hour < 17)
        assert -1e-9 <= levels["battery"] + gain_kwh <= 10 + 1e-9
        assert levels["vehicle"] + h * 0.95 * kw["vehicle"] <= 40 + 1e-9
        assert load_kw - pv_kw + drawn_kw <= 7 + 1e-9 or drawn_kw <= 0
        assert load_kw - kw["pv"] + drawn_kw >= -3 - 1e-9


def test_a_plant_that_is_held_back_is_let_up_when_there_is_room(tmp_path):
    day = home_day(house(tmp_path, LIMITS), battery=0)
    assert steer(day, 1, 4, battery=5)["pv"] == 4
    assert steer(day, 2.5, 4, battery=5)["pv"] == 5.5


def test_a_plan_may_curtail_a_plant(tmp_path):
    assert steer(home_day(house(tmp_path), battery=0, pv=1.0), 1, 0.5, battery=5)["pv"] == 1


def test_a_heat_pump_gives_way_to_the_fuse(tmp_path):
    heat = "heat = { kw = 6 }", "heat_pump = { kw = 4, cop = 3 }"
    path = house(tmp_path, LIMITS, *heat, topics='power.heat_pump = { topic = "h", unit = "W" }\n')
    day = home_day(path, battery=0, heat=0, heat_pump=-2)
    assert steer(day, 6, 0, others=["heat_pump"], battery=5)["heat_pump"] == pytest.approx(1)


def test_a_battery_that_keeps_its_own_rule_gets_no_set_point_while_the_car_does(tmp_path):
    day = home_day(house(tmp_path, CAR, topics=CAR_TOPICS), battery=-2, vehicle=-3)
    assert steer(replace(day, by_rule=("battery",)), 1, 0, battery=5, vehicle=20) == {
        "vehicle": 3,
        "pv": None,
    }
