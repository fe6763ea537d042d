"""Final bills with no chain, and the keys that choose their rule. Every figure is worked out by hand."""

import numpy as np
import pytest

from tallywatt.day.community import LocalCommunity
from tallywatt.day.driver import run_day
from tallywatt.day.final_bills import Meter, called_reserve_kwh, final_bills
from tallywatt.errors import InputError
from tests.markets import document, scenario_of

# The tariffs are 0.30 and 0.05. Feed-in is scarce, so energy clears at 0.30.
MEMBERS = {"flat": {"load": {"kw": 2}}, "roof": {"pv": {"kw": 3}}, "shop": {"load": {"kw": 4}}}


def scenario(members=MEMBERS, **sections):
    return scenario_of(document(members, periods=1, **sections))


def negotiated(*arguments, **sections):
    return run_day(LocalCommunity(scenario(*arguments, **sections), 1), "central")


def meters(**net_kwh):
    return {name: [Meter.of_net(np.array([float(kwh)]))] for name, kwh in net_kwh.items()}


def amounts(day, readings):
    return pytest.approx([bill.ledger_amount for bill in final_bills(day, readings).values()], abs=1e-6)


def with_keys(**by_name):
    return {name: section | by_name.get(name, {}) for name, section in MEMBERS.items()}


def test_a_day_that_nobody_negotiated_is_shared_pro_rata_at_the_midpoint():
    flat, roof, _ = final_bills(scenario(), meters(flat=1, roof=-2, shop=3)).values()
    assert (flat.received_kwh, flat.ledger_amount) == pytest.approx((0.5, 0.0875))
    assert flat.supplier_amount == pytest.approx(0.15)
    assert (roof.supplied_kwh, roof.ledger_amount, roof.supplier_amount) == pytest.approx((2, -0.35, 0))


@pytest.mark.parametrize(
    ("sections", "price"),
    [({}, 0.2375), ({"settlement": {"pull": 0}}, 0.3), ({"market": {"sharing_price": 0.1}}, 0.1)],
)
def test_the_meters_and_not_the_plan_decide_a_metered_bill(sections, price):
    assert amounts(negotiated(**sections), meters(flat=1, roof=-2, shop=3)) == [
        price / 2,
        -2 * price,
        1.5 * price,
    ]


def test_nothing_is_shared_where_export_pays_more_than_import():
    assert amounts(scenario(grid={"export_price": 0.4}), meters(flat=1, roof=-2, shop=3)) == [0, 0, 0]


def test_a_member_without_readings_shares_nothing():
    assert amounts(negotiated(), meters(roof=-2, shop=3)) == [0, -0.475, 0.475]


def test_a_static_share_that_is_not_taken_goes_to_the_grid():
    day = scenario(with_keys(flat={"share": 0.75}, shop={"share": 0.25}))
    assert amounts(day, meters(flat=1, roof=-2, shop=3)) == [0.175, -1.5 * 0.175, 0.5 * 0.175]


def test_only_the_participating_part_of_the_readings_is_shared():
    day = scenario(with_keys(roof={"participation": 0.5}))
    assert amounts(day, meters(flat=1, roof=-2, shop=3)) == [0.175 / 4, -0.175, 0.175 * 3 / 4]


def test_a_members_two_meters_are_not_netted():
    readings = meters(flat=1, shop=1) | {"roof": [*meters(a=-2)["a"], *meters(a=2)["a"]]}
    roof = final_bills(scenario(), readings)["roof"]
    assert (roof.received_kwh, roof.supplied_kwh) == pytest.approx((1, 2))


@pytest.mark.parametrize("day", [scenario, negotiated])
def test_a_member_stays_out_where_its_own_tariff_beats_the_price(day):
    bills = final_bills(
        day(with_keys(flat={"tariff": {"import_price": 0.06}})), meters(flat=1, roof=-2, shop=3)
    )
    assert [bill.received_kwh for bill in bills.values()] == pytest.approx([0, 0, 2])


def test_firm_deviations_that_cancel_cost_the_cleared_price():
    day = negotiated(settlement={"delivery": "firm"})
    assert amounts(day, meters(flat=3, roof=-3, shop=3)) == [0.6, -0.9, 0.3]


def test_a_firm_deviation_costs_what_it_costs_the_community_at_the_tariffs():
    # From importing 3 kWh to exporting 1: (0.90 + 0.05) / 4 a kWh.
    day = negotiated(settlement={"delivery": "firm"})
    assert amounts(day, meters(flat=3, roof=-8, shop=4)) == [0.3 + 0.2375, -0.9 - 5 * 0.2375, 0.6]


def test_the_sign_of_the_net_deviation_picks_the_stated_price_for_everyone():
    day = negotiated(settlement={"shortfall_price": 0.5, "surplus_price": 0.02})
    assert amounts(day, meters(flat=4, roof=-4, shop=4)) == [1.3, -1.4, 0.6]
    assert amounts(day, meters(flat=3, roof=-5, shop=4)) == [0.32, -0.94, 0.6]


def test_a_shortfall_calls_the_reserve_that_was_bought_for_it():
    generator = {"max_kw": 5, "cost_per_kwh": 0.9, "reserve_cost": 0.01}
    members = {"roof": {"pv": {"kw": 3, "error": 0.3}}, "shop": {"generator": generator}}
    day = negotiated(members, settlement={"call_price": 0.4}, grid={"export_price": 0.2})
    assert called_reserve_kwh(day, meters(roof=-2, shop=0)) == {"shop": pytest.approx([1])}


@pytest.mark.parametrize(
    ("sections", "rule"),
    [
        ({}, "metered"),
        ({"settlement": {"forfeit": 1}}, "metered"),
        ({"settlement": {"penalty_per_kwh": 0}}, "firm"),
        ({"grid": {"gas_price": 0.1}}, "firm"),
        ({"grid": {"gas_price": 0.1}, "settlement": {"delivery": "metered"}}, "metered"),
    ],
)
def test_the_default_rule(sections, rule):
    assert scenario(**sections).delivery == rule


@pytest.mark.parametrize(
    ("keys", "settlement", "words"),
    [
        ({"flat": {"share": 0.5}}, {}, '"shop": share is missing'),
        ({"flat": {"share": 0.5}, "shop": {"share": 0.6}}, {}, "add up to 1.1 in period 0"),
        ({"flat": {"participation": 0.5}}, {"delivery": "firm"}, "delivery is firm"),
        ({}, {"delivery": "metered", "call_price": 1}, "settlement.call_price"),
    ],
)
def test_keys_that_do_not_fit_the_rule_are_refused(keys, settlement, words):
    with pytest.raises(InputError, match=words):
        scenario(with_keys(**keys), settlement=settlement)


def test_reserve_under_metered_delivery_is_pointed_out():
    read = scenario(with_keys(roof={"pv": {"kw": 3, "error": 0.1}}))
    (note,) = read.settlement.notes(read.setting, read.participants)
    assert "nobody needs reserve" in note
