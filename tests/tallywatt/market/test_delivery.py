"""Billing a day against the meters. Every figure is worked out by hand."""

import shutil
from decimal import Decimal

import numpy as np
import pytest

import tallywatt
from tallywatt.day.community import LocalCommunity
from tallywatt.day.driver import run_day
from tallywatt.day.final_bills import Meter, final_bills
from tallywatt.results import final
from tallywatt.scenario.reader import read_scenario
from tests.tallywatt.commands import command, contents, rows_of
from tests.tallywatt.market.markets import AS_SCHEDULED, MEMBERS, SETTLEMENT, amounts, assert_refused


def lines(site, name):
    """Return the figures of a member's final bill that are not zero."""
    (row,) = (row for row in rows_of(site.results() / "delivery.csv") if row["participant"] == name)
    assert sum(Decimal(row[line]) for line in final.LINES) == Decimal(row["delivery_amount"])
    return {column: Decimal(row[column]) for column in final.BILLS[2:] if Decimal(row[column])}


def without(name):
    return {other: kwh for other, kwh in AS_SCHEDULED.items() if other != name}


def test_a_shortfall_and_a_surplus_are_billed_and_the_collateral_is_freed(delivered):
    assert lines(delivered, "flat") == amounts(
        final_amount=0.85, settled_amount=0.6, delivery_amount=0.25, shortfall=0.25, shortfall_kwh=0.5
    )
    assert lines(delivered, "roof") == amounts(
        final_amount=-1.82, settled_amount=-1.8, delivery_amount=-0.02, surplus=-0.02, surplus_kwh=1
    )
    assert delivered.balances() == amounts(flat=9.15, roof=11.82, shop=8.8, operator=10.23, authority=10)
    assert not any(delivered.balances("locked").values())


def test_the_same_readings_are_billed_once(delivered):
    before = contents(delivered.folder)
    assert "already billed" in delivered.deliver({"flat": [2.5, 2]}, "--day", "2025-06-21").out
    assert_refused(delivered.deliver(), 2, "no day")
    assert_refused(delivered.deliver(AS_SCHEDULED, "--day", "2025-06-22"), 2, "has not settled")
    assert contents(delivered.folder) == before


def test_called_reserve_is_paid_where_delivered_and_penalised_where_not(funded):
    generator = {"max_kw": 5, "cost_per_kwh": 0.9, "carbon_kg_per_kwh": 0.7, "reserve_cost": 0.01}
    members = {"roof": {"pv": {"kw": 3, "error": 0.3}}, "shop": {"generator": generator}}
    prices = SETTLEMENT | {"call_price": 0.4, "penalty_per_kwh": 0.1}
    assert funded.run(members=members, settlement=prices, grid={"export_price": 0.2}).status == 0
    # The roof falls 1 kWh short in each hour, well within its reserve. The shop answers only the first call.
    metered = {"roof": [-2, -2], "shop": [-1, 0]}
    assert_refused(funded.deliver(metered), 2, '"shop generator"')
    assert funded.deliver(metered | {"shop generator": [1, 0]}).status == 0
    roof, shop = lines(funded, "roof"), lines(funded, "shop")
    assert (roof["reserve_used"], roof["delivery_amount"]) == (Decimal("0.8"), Decimal("0.8"))
    expected = amounts(reserve_delivered=-0.4, penalty=0.1, delivery_amount=-0.3, emissions_kg=0.7)
    assert {line: shop[line] for line in expected} == expected


def test_an_overshoot_under_a_hard_cap_becomes_a_debt_that_the_next_day_repays(funded):
    carbon = {"grid": {"carbon_kg_per_kwh": 0.5}, "carbon": {}}
    assert funded.run(members={"flat": MEMBERS["flat"] | {"allowance_kg": 2}}, **carbon).status == 0
    assert "flat owes 0.5 kg" in funded.deliver({"flat": [3, 2]}).out
    assert funded.run("2025-06-22", {"flat": MEMBERS["flat"] | {"allowance_kg": 2.75}}, **carbon).status == 0
    assert funded.balances("allowances")["flat"] == Decimal("0.25")


def test_readings_wait_on_record_for_the_rest_and_cannot_be_changed(settled):
    assert "Missing: shop" in settled.deliver(without("shop") | {"flat": [3, 2]}).out
    assert not (settled.results() / "delivery.csv").exists()
    assert_refused(settled.deliver(without("shop")), 2, '"flat"', "already on record")
    assert "billed" in settled.deliver({"shop": [4, 4]}).out
    assert lines(settled, "flat")["shortfall_kwh"] == 1
    assert tallywatt.audit(settled.folder).days == 1


def test_a_correction_is_billed_by_the_difference_and_earlier_papers_still_verify(delivered, tmp_path):
    (receipt := tmp_path / "receipt.json").write_text(command("receipt", delivered.results(), "flat").out)
    assert "corrected" in delivered.deliver(AS_SCHEDULED, "--day", "2025-06-21").out
    assert delivered.balances() == amounts(flat=9.4, roof=11.8, shop=8.8, operator=10, authority=10)
    assert "has corrected" in command("audit", receipt, "--ledger", delivered.folder).out
    assert "corrected" not in (ended := command("audit", delivered.folder)).out and ended.status == 0


def test_overdue_readings_cost_the_whole_limit_until_they_come(settled):
    assert "shop sent no readings" in settled.deliver(without("shop"), "--skip-wait").out
    assert lines(settled, "shop") == amounts(
        final_amount=100, settled_amount=1.2, delivery_amount=98.8, fine=98.8
    )
    assert settled.balances() == amounts(flat=9.4, roof=11.8, shop=-90, operator=18.8, authority=10)
    assert "Withdrew 0\n" in settled.market("withdraw", "all", "operator").out

    settled.keep_only_keys_of("meter-shop")
    assert settled.deliver({"shop": [5, 4]}, "--day", "2025-06-21").status == 0
    assert settled.balances() == amounts(flat=9.4, roof=11.8, shop=8.3, operator=10.5, authority=10)


def test_a_metered_day_is_billed_as_the_function_with_no_chain_bills_it(funded):
    kwh = {"flat": [2.5, 0.3], "roof": [-3.7, -4], "shop": [4, 1]}
    members = MEMBERS | {"shop": MEMBERS["shop"] | {"tariff": {"import_price": [0.06, 0.3]}}}
    assert funded.run(members=members, settlement={}, market={"fee_per_kwh": 0.01}).status == 0
    assert "Received" in funded.deliver(kwh).out

    day = run_day(LocalCommunity(read_scenario(funded.root / "scenario.toml"), None), "central")
    expected = final_bills(day, {name: [Meter.of_net(np.array(own, float))] for name, own in kwh.items()})
    cash = funded.balances()
    assert [float(10 - cash[name]) for name in kwh] == pytest.approx(
        [b.ledger_amount for b in expected.values()]
    )
    assert expected["shop"].received_kwh == 1
    assert float(cash["operator"] - 10) == pytest.approx(0.01 * (2.5 + 1.3), abs=1e-7)
    assert tallywatt.audit(funded.folder).days == 1


def test_a_meters_keeper_puts_readings_on_record_for_the_operator_to_bill(settled, tmp_path):
    keeper = settled.copy(tmp_path / "keeper")
    keeper.keep_only_keys_of("meter-flat", "meter-roof", "meter-shop")
    shutil.rmtree(keeper.folder / "days")
    shutil.rmtree(keeper.folder / "unfinished")
    assert "operator can now bill" in keeper.deliver(AS_SCHEDULED | {"flat": [2, 4]}).out

    shutil.copytree(keeper.folder / "ledger", settled.folder / "ledger", dirs_exist_ok=True)
    settled.keep_only_keys_of("operator")
    assert command("deliver", settled.folder, "--keys", settled.keys).status == 0
    assert lines(settled, "flat")["shortfall"] == 1


def test_an_operator_that_cannot_pay_for_a_surplus_is_told_by_how_much(settled):
    settled.market("withdraw", "9.99", "operator")
    assert_refused(
        settled.deliver(AS_SCHEDULED | {"roof": [-5, -3]}), 1, "operator is short of 0.03", "deposit"
    )


def test_a_member_without_a_meter_delivers_as_scheduled(funded):
    with funded.opened() as market:
        market.register.members["shop"].meters = []
        market.register.save(market.folder)
    assert funded.run().status == funded.deliver(without("shop")).status == 0
    assert lines(funded, "shop") == amounts(final_amount=1.2, settled_amount=1.2)
    assert rows_of(funded.results() / "delivery.csv")[2]["readings"] == "no meter"


def test_a_member_bills_an_overdue_day_that_its_operator_cannot_pay_for(settled):
    # The operator buys the roof's 2 kWh of surplus at 0.02, and has withdrawn all that it had.
    assert settled.market("withdraw", "all", "operator").status == 0
    operators = shutil.copytree(settled.keys, settled.root / "all keys")
    settled.keep_only_keys_of("roof", "meter-flat", "meter-roof", "meter-shop")

    assert "still owes roof 0.04" in settled.deliver(AS_SCHEDULED | {"roof": [-4, -4]}, "--skip-wait").out

    assert command("market", "deposit", settled.folder, 1, "operator", "--keys", operators).status == 0
    assert "owes" not in command("deliver", settled.folder, "--day", "2025-06-21", "--keys", settled.keys).out
    assert settled.balances() == amounts(flat=9.4, roof=11.84, shop=8.8, operator=0.96, authority=10)
    assert tallywatt.audit(settled.folder).days == 1
