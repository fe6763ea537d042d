"""The keys of real homes, each on a case worked by hand."""

import datetime as dt

import numpy as np
import pytest

from agents.public.setting import Setting
from agents.sections import spliced
from tallywatt import InputError
from tallywatt.day.community import LocalCommunity
from tallywatt.day.driver import explained, run_day
from tallywatt.errors import MarketError
from tests.markets import clear_document, clear_scenario, document, scenario_of

CAR = {"kwh": 40, "kw": 5, "efficiency": 1}
STORE = {"kwh": 4, "kw": 4, "efficiency": 1, "initial": 0}
NO_WAY = {"import_kw": 0, "export_kw": 0}


def trip(leaves, returns, kwh, **keys):
    return {"leaves": dt.time.fromisoformat(leaves), "returns": returns, "kwh": kwh} | keys


def home(keys, periods=None, day="2025-06-21", zone="UTC", **sections):
    """21 June 2025 is a Saturday."""
    horizon = {"day": day, "timezone": zone} | ({"periods": periods} if periods else {})
    return scenario_of(document({"home": keys}, **sections) | {"horizon": horizon})


CASES = {
    "a night rate is not resold": (
        {"owl": {"load": {"kw": 1}, "tariff": {"import_price": 0.1}}, "flat": {"load": {"kw": 2}}},
        2 * (0.1 + 2 * 0.3),
    ),
    "a high export price is not lent": (
        {"old": {"pv": {"kw": 1}, "tariff": {"export_price": 0.2}}, "new": {"pv": {"kw": 2}}},
        -2 * (0.2 + 2 * 0.05),
    ),
    "a night rate passes through a battery": (
        {
            "owl": {"battery": STORE, "tariff": {"import_price": [0.1, 0.3]}},
            "flat": {"load": {"kw": [1, 3]}},
        },
        0.3 + 3 * 0.1,
    ),
    "a retailer may resell": (
        {
            "retailer": {"wholesale": {"import_price": 0.2, "limit_kw": 5}},
            "flat": {"load": {"kw": 2}, "tariff": {"standing_per_day": 0.5}},
        },
        4 * 0.2 + 0.5,
    ),
    "a neighbour's energy counts towards the peak": (
        {
            "shop": {"load": {"kw": [1, 5]}, "tariff": {"demand_per_kw": 2, "peak_kw": 4}},
            "roof": {"pv": {"kw": [0, 5]}},
        },
        0.3 + 2,
    ),
    "a limit counts sales": (
        {"roof": {"pv": {"kw": 5}, "connection": {"export_kw": [0, 1]}}, "flat": {"load": {"kw": 2}}},
        3 * 0.3,
    ),
    "what passes the inverter is stored": (
        {"home": {"pv": {"kw": [5, 0]}, "battery": STORE, "inverter_kw": 2}, "flat": {"load": {"kw": 3}}},
        2 * 0.3,
    ),
    "a battery takes only its owner's sun": (
        {
            "home": {
                "pv": {"kw": [1, 0]},
                "load": {"kw": [0, 3]},
                "battery": STORE | {"grid_charging": False},
            },
            "roof": {"pv": {"kw": [4, 0]}},
        },
        2 * 0.3 - 4 * 0.05,
    ),
    "a car that is away misses the sun": (
        {"home": {"vehicle": CAR | {"trips": [trip("01:30", "01:45", 3)]}}, "roof": {"pv": {"kw": [0, 4]}}},
        3 * 0.3 - 4 * 0.05,
    ),
    "a feed-in is not shifted": (
        {"home": {"load": {"kw": [2, -2], "shiftable": 0.5}}, "flat": {"load": {"kw": [0, 1]}}},
        2 * 0.3 - 0.05,
    ),
    "a connection of nothing leaves a home to itself": (
        {
            "cabin": {"load": {"kw": [0, 2]}, "pv": {"kw": [3, 0]}, "battery": STORE, "connection": NO_WAY},
            "flat": {"load": {"kw": 2}},
        },
        4 * 0.3,
    ),
    "a car shaves a peak": (
        {
            "home": {
                "load": {"kw": [1, 5]},
                "vehicle": CAR | {"discharge_kw": 3},
                "tariff": {"demand_per_kw": 1},
            }
        },
        6 * 0.3 + 3,
    ),
    "neither a car nor wind is behind the inverter": (
        {
            "home": {
                "pv": {"kw": [6, 0]},
                "wind": {"kw": [1, 0]},
                "inverter_kw": 2,
                "vehicle": CAR | {"trips": [trip("01:00", "02:00", 5)]},
            }
        },
        (5 - 2 - 1) * 0.3,
    ),
    "a contract alone carries no energy": (
        {"broker": {"tariff": {"import_price": 0.01, "export_price": 0.5}}, "flat": {"load": {"kw": 2}}},
        4 * 0.3,
    ),
    "a COP is a series": ({"home": {"heat": {"kw": 6}, "heat_pump": {"kw": 3, "cop": [2, 6]}}}, 4 * 0.3),
}


@pytest.mark.parametrize("algorithm", ["pac-private", "central"])
@pytest.mark.parametrize("case", CASES)
def test_each_key_gives_the_total_worked_by_hand(case, algorithm):
    members, total = CASES[case]
    assert clear_document(document(members, periods=2), algorithm).total_cost == pytest.approx(
        total, abs=3e-4
    )


@pytest.mark.parametrize("algorithm", ["pac-private", "alternation", "central"])
def test_members_of_a_federation_keep_their_own_tariffs_and_it_resells_nothing(algorithm):
    members = {
        "owl": {"load": {"kw": 1}, "tariff": {"import_price": 0.1}, "federation": "club"},
        "shop": {"load": {"kw": 3}, "tariff": {"import_price": 0.5}, "federation": "club"},
        "roof": {"pv": {"kw": 2}},
        "club": {},
    }
    day = clear_document(document(members), algorithm)
    assert day.costs == pytest.approx({"owl": 0.1, "shop": 1.5, "roof": -1, "club": 0}, abs=2e-3)
    assert day.total_cost == pytest.approx(0.1 + 0.5, abs=1e-4)


def test_a_federation_passes_energy_along_links_although_meters_run_one_way():
    members = {
        "flat": {"load": {"kw": 2}, "tariff": {"standing_per_day": 0.5}, "federation": "club"},
        "roof": {"pv": {"kw": 1.5}},
        "shop": {"load": {"kw": 1}, "partners": ["roof"]},
        "club": {},
    }
    assert clear_document(document(members)).total_cost == pytest.approx(0.5 + 1.5 * 0.3, abs=1e-4)


def test_the_suppliers_charges_are_on_its_bill_and_not_on_the_ledger():
    tariff = {"standing_per_day": 0.5, "demand_per_kw": 2}
    day = clear_scenario(home({"load": {"kw": 1}, "tariff": tariff}, 1), "central")

    outcome = day.outcomes["home"]
    assert (outcome.grid_cost, outcome.cost_alone) == pytest.approx((2.8, 2.8), abs=1e-5)
    assert (outcome.schedule.cost, day.bills["home"].amount) == pytest.approx((0, 0), abs=1e-9)


def test_under_pro_rata_a_member_stays_out_where_its_own_tariff_is_better():
    owl = {"load": {"kw": 2}, "tariff": {"import_price": [0.1, 0.3]}}
    members = {"owl": owl, "flat": {"load": {"kw": 2}}, "roof": {"pv": {"kw": 2}}}
    day = clear_document(document(members, periods=2), "pro-rata")

    bought = [day.bought(name, period=period) for name in ("owl", "flat") for period in (0, 1)]
    assert bought == pytest.approx([0, 1, 2, 1], abs=1e-4)


def test_a_generator_starts_to_a_minimum_above_its_ramp():
    engine = {"min_kw": 4, "max_kw": 9, "cost_per_kwh": 0.3, "can_stop": True, "ramp_kw_per_hour": 1}
    grid = {"import_price": [0.01, 0.9, 0.9, 0.9, 0.01], "export_price": 0}
    engine["cost_per_hour"] = 2.0
    day = clear_scenario(home({"generator": engine, "load": {"kw": 5}}, 5, grid=grid), "central")
    assert day.schedule("home", "generator_kw") == pytest.approx([0, 4, 5, 4, 0], abs=1e-4)


@pytest.mark.parametrize(
    ("trips", "day", "away", "used"),
    [
        ([trip("07:00", "09:00", 6)], "2025-06-21", [7, 8], {7: 6}),
        ([trip("22:30", "01:10", 6)], "2025-06-21", [0, 1, 22, 23], {22: 6}),
        ([trip("22:30", "01:10", 6, days=["fri"])], "2025-06-21", [0, 1], {}),
        ([trip("07:00", "07:10", 1), trip("07:20", "7:30", 2)], "2025-06-21", [7], {7: 3}),
        ([trip("07:00", "09:00", 6)], "2025-03-30", [6, 7], {6: 6}),
        ([trip("07:00", "09:00", 6)], "2025-10-26", [8, 9], {8: 6}),
    ],
)
def test_a_vehicle_is_away_in_the_periods_that_its_trips_touch(trips, day, away, used):
    scenario = home({"vehicle": CAR | {"trips": trips}}, day=day, zone="Europe/Berlin")
    car, setting = scenario.participants[0].vehicle, scenario.setting

    assert np.flatnonzero(car.ratings_kw(setting)[0] == 0).tolist() == away
    assert {t: kwh for t, kwh in enumerate(car.used_kwh(setting)) if kwh} == used


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"vehicle": CAR | {"trips": [trip("02:00", "09:00", 33)]}}, "leaves at 02:00 .* 3 kWh are lacking"),
        (
            {
                "vehicle": CAR | {"trips": [trip("02:00", "09:00", 25)]},
                "load": {"kw": 1},
                "connection": {"import_kw": 3},
            },
            "1 kWh are lacking. Raise kw or connection.import_kw",
        ),
        (
            {"vehicle": CAR | {"trips": [trip("01:00", "23:30", 9)]}},
            "vehicle can be at most 40.0% full .* 4 kWh",
        ),
        (
            {"vehicle": CAR | {"trips": [trip("22:00", "08:00", 1), trip("07:00", "09:00", 1)]}},
            "before another",
        ),
        ({"vehicle": CAR | {"trips": [trip("07:00", "7 pm", 1)]}}, "returns is 7 pm, but must be a time"),
        ({"vehicle": CAR | {"trips": [trip("07:00", "08:00", 1, days=["monday"])]}}, "must be 'mon'"),
        ({"load": {"kw": 3}, "connection": {"import_kw": 2}}, "import_kw is 2 in period 0.* at least 3 kW"),
        ({"wholesale": {}, "tariff": {"import_price": 0.1}}, "both wholesale and a tariff"),
    ],
)
def test_what_cannot_be_done_is_named(keys, message):
    with pytest.raises(InputError, match=f'participant "home".*{message}'):
        home(keys)


def test_a_trip_that_needs_more_than_a_battery_can_lend_is_named_to_its_owner_alone():
    trips = [trip("00:00", "00:30", 0), trip("02:00", "03:00", 5)]
    keys = {"battery": STORE | {"initial": 0.125, "final": 0}, "connection": {"import_kw": 3}}
    scenario = home(keys | {"vehicle": CAR | {"initial": 0, "trips": trips}, "load": {"kw": [3, 0, 0]}}, 3)

    named = "leaves at 02:00 and takes 5 kWh: 1.5 kWh are lacking"
    with pytest.raises(MarketError, match=f'"home" has no schedule.*{named}') as raised, explained(scenario):
        clear_scenario(scenario)
    assert "02:00" not in str(raised.value.__cause__), "an agent tells the operator this"


def states_after(scenario):
    return run_day(LocalCommunity(scenario, 1), "central").states


def test_a_vehicles_level_carries_over_and_a_peak_until_the_month_ends():
    keys = {"vehicle": CAR | {"final": 0.6}, "tariff": {"demand_per_kw": 1}}
    states = states_after(home(keys, 2, day="2025-06-29"))
    assert states["home"]["vehicle"] == pytest.approx({"stored_kwh": 24})

    later = (
        home(keys | {"load": {"kw": 3}}, 1, day=day).resumed(states) for day in ("2025-06-30", "2025-07-01")
    )
    costs = [clear_scenario(scenario, "central").total_cost for scenario in later]
    assert costs == pytest.approx([0.9 + (3 - 2), 0.9 + 3], abs=1e-4)


def test_raising_the_floor_between_days_makes_no_energy():
    battery = {"kwh": 10, "kw": 2, "efficiency": 1, "initial": 0.5, "floor": 0.5}
    scenario = home({"battery": battery}, 3).resumed({"home": {"battery": {"stored_kwh": 2.0}}})
    assert clear_scenario(scenario, "central").schedule("home", "charge_kw") == pytest.approx(
        [2, 1, 0], abs=1e-4
    )


def test_a_trip_that_the_carried_level_cannot_serve_is_named():
    scenario = home({"vehicle": CAR | {"trips": [trip("01:00", "02:00", 10)]}})
    with pytest.raises(InputError, match=r"last day left it: .* 4 kWh are lacking"):
        scenario.resumed({"home": {"vehicle": {"stored_kwh": 1.0}}})


def test_a_horizon_runs_past_midnight_and_leaves_a_car_enough_for_its_next_trip():
    keys = {"vehicle": CAR | {"trips": [trip("03:00", "05:00", 12)]}, "battery": STORE, "pv": {"kw": 0}}
    days = [home(keys | {"load": {"kw": kw}}, day=day) for kw, day in ((1, "2025-06-21"), (2, "2025-06-22"))]
    setting = Setting.spliced([day.setting for day in days], slice(23, 26))
    member = spliced([day.participants[0] for day in days], slice(23, 26))

    resumed = member.resumed({"vehicle": {"stored_kwh": 0.0}}, setting, final_value_per_kwh=0.1)

    assert (setting.start.hour, member.load.kw.tolist(), member.pv.available_kw.size) == (23, [1, 2, 2], 3)
    assert resumed.vehicle.lowest_kwh(setting).tolist() == [0, 0, 12 - 5]


@pytest.mark.parametrize(("value", "left_kwh"), [(0.2, 0), (0.4, 4)])
def test_a_store_is_left_full_only_if_that_is_worth_its_price(value, left_kwh):
    scenario = home({"battery": STORE | {"initial": 0.5}, "load": {"kw": 3}}, 2)
    member = scenario.participants[0].resumed({}, scenario.setting, value)
    states = states_after(type(scenario)(**vars(scenario) | {"participants": (member,)}))
    assert states["home"]["battery"]["stored_kwh"] == pytest.approx(left_kwh, abs=1e-4)


def test_a_car_that_charges_on_arrival_ignores_prices_but_not_its_connection():
    car = CAR | {"initial": 0.8, "charges_on_arrival": True, "trips": [trip("02:00", "03:00", 2)]}
    keys = {"vehicle": car, "load": {"kw": 1}, "connection": {"import_kw": 4}}
    day = clear_scenario(home(keys, 5, grid={"import_price": [0.3, 0.3, 0.3, 0.3, 0.1]}), "central")
    assert day.schedule("home", "vehicle_kw") == pytest.approx([3, 3, 0, 3, 1], abs=1e-4)


EVERY_KEY = {
    "owl": {
        "load": {"kw": [1, -0.5, 2]},
        "vehicle": CAR | {"efficiency": 0.95, "discharge_kw": 1, "trips": [trip("01:10", "01:50", 3)]},
        "tariff": {"import_price": [0.1, 0.3, 0.35], "standing_per_day": 0.4, "demand_per_kw": 0.05},
        "connection": {"import_kw": 4},
    },
    "villa": {
        "pv": {"kw": [0, 6, 1]},
        "battery": STORE | {"efficiency": 0.95, "grid_charging": False},
        "inverter_kw": 3,
        "connection": {"export_kw": 2},
    },
    "flat": {"load": {"kw": 2}},
    "mill": {
        "generator": {"max_kw": 1, "cost_per_kwh": 0.2, "cost_per_kw2h": 0.05, "carbon_kg_per_kwh": 0.3}
    },
}
LINE = {"start": "grid", "end": "street", "r_ohm": 0.01, "x_ohm": 0.01, "limit_kw": 5}
IN_A_FEDERATION = {name: {"federation": "hub"} for name in EVERY_KEY} | {"hub": {}}


@pytest.mark.parametrize(
    ("algorithm", "changes", "sections"),
    [
        *((name, {}, {}) for name in ("pac", "admm", "fast-admm")),
        ("contraction", {"villa": {"wind": {"kw": 1, "error": 0.1}}}, {"market": {"cover": "shares"}}),
        ("alternation", IN_A_FEDERATION, {}),
        ("pool", {"flat": {"partners": ["owl", "mill"]}}, {}),
        ("pool", {}, {"market": {"pricing": "bargained"}}),
        ("pool", {}, {"carbon": {"buy_price": 0.1, "responsibility": "consumer"}}),
        (
            "pool",
            {name: {"bus": "street"} for name in EVERY_KEY},
            {"network": {"model": "branch-flow", "lines": [LINE]}},
        ),
    ],
)
def test_the_keys_go_with_every_algorithm_and_part(algorithm, changes, sections):
    members = {name: EVERY_KEY.get(name, {}) | changes.get(name, {}) for name in EVERY_KEY | changes}
    market = document(members, periods=3, **sections)
    day = clear_document(market, algorithm)

    assert day.total_cost == pytest.approx(clear_document(market, "central").total_cost, abs=1e-3)
    assert day.worst_loss <= day.tolerance
