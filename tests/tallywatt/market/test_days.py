"""Day after day on one market."""

import json
from decimal import Decimal

import pytest

import tallywatt
from tests.tallywatt.commands import command, contents, rows_of, summary_of
from tests.tallywatt.market.markets import AS_SCHEDULED, MEMBERS, SETTLEMENT, amounts, assert_refused

CARBON = {"grid": {"carbon_kg_per_kwh": 0.5}, "carbon": {}}


def test_a_day_moves_the_money_and_locks_the_collateral(settled):
    assert settled.balances() == amounts(flat=9.4, roof=11.8, shop=8.8, operator=10, authority=10)
    assert settled.balances("locked") == amounts(flat=5, roof=5, shop=5, operator=0, authority=0)
    assert tallywatt.audit(settled.results()).trades == 4
    assert (settled.results() / "report.html").exists()


def test_a_date_settles_once_and_dates_go_forward(settled):
    settled.scenario()
    before = contents(settled.folder)
    again = settled.run()
    assert again.status == 0 and "already settled" in again.out
    assert_refused(settled.run("2025-06-20"), 2, "already settled 2025-06-21")
    assert_refused(settled.run("2025-06-22", MEMBERS | {"mill": {}}), 2, '"mill"', "market admit")
    assert_refused(settled.run("2025-06-22", settlement={"forfeit": 101}), 2, "limit of 100")
    assert contents(settled.folder) == before


def test_everyone_who_lacks_collateral_is_named_before_the_day_opens(settled):
    assert_refused(settled.run("2025-06-22"), 1, '"flat" by 0.6, "shop" by 1.2.', "not opened")


def test_everyone_who_cannot_pay_is_named_and_paying_that_in_is_enough(funded):
    tight = SETTLEMENT | {"collateral": 9.5}
    assert_refused(funded.run(settlement=tight), 1, '"flat" by 0.1, "shop" by 0.7.', "Nothing was settled")
    assert set(funded.balances().values()) == {10} and not any(funded.balances("locked").values())
    funded.market("deposit", 0.1, "flat")
    funded.market("deposit", 0.7, "shop")
    assert funded.run(settlement=tight).status == 0
    assert [day["state"] for day in funded.listed("days")] == ["aborted", "settled"]


def test_an_authority_that_cannot_buy_back_is_named(funded):
    members = {"roof": {"allowance_kg": 25}}
    assert_refused(funded.run(members=members, carbon={"sell_price": 0.5}), 1, '"authority" by 2.5.')


def test_banked_allowances_pay_for_a_later_day_under_a_hard_cap(funded):
    # The flat emits 2 kg a day.
    assert funded.run(members={"flat": MEMBERS["flat"] | {"allowance_kg": 5}}, **CARBON).status == 0
    assert funded.run("2025-06-22", {"flat": MEMBERS["flat"]}, **CARBON).status == 0
    assert funded.balances("allowances")["flat"] == 1
    funded.market("deposit", 5, "flat")
    assert_refused(funded.run("2025-06-23", {"flat": MEMBERS["flat"]}, **CARBON), 1, "cannot clear")
    assert_refused(funded.deliver(), 2, "2025-06-21, 2025-06-22", "--day")


def test_the_authoritys_cap_binds_to_the_gram(funded):
    assert "cap is 4 kg" in funded.market("cap", 4).out
    assert_refused(funded.run(members={"roof": {"allowance_kg": 4.001}}, carbon={}), 1, "cap")
    assert funded.run(members={"roof": {"allowance_kg": 4}}, carbon={}).status == 0


def test_a_battery_starts_where_it_ended_and_may_use_what_it_carried(funded):
    members = {"flat": {"load": {"kw": 2}, "battery": {"kwh": 4, "kw": 1, "efficiency": 1, "initial": 0.25}}}
    # Paid to import, it fills from 1 kWh to 3.
    assert funded.run(members=members, grid={"import_price": -0.1, "export_price": -0.2}).status == 0
    assert funded.run("2025-06-22", members).status == 0
    discharged = [
        float(row["discharge_kw"]) for row in rows_of(funded.results("2025-06-22") / "schedule.csv")
    ]
    assert discharged == pytest.approx([1, 1], abs=1e-4)
    stored = json.loads((funded.folder / "states.json").read_text())["states"]
    assert stored == {"flat": {"battery": {"stored_kwh": pytest.approx(1, abs=1e-4)}}}


def test_a_member_that_left_is_not_seated_until_it_rejoins(funded):
    members = MEMBERS | {"roof": MEMBERS["roof"] | {"partners": ["flat", "shop"]}}
    assert funded.market("leave", "shop").status == 0
    assert "not seated: shop" in funded.run(members=members).out
    assert [row["participant"] for row in rows_of(funded.results() / "bills.csv")] == ["flat", "roof"]
    assert funded.deliver(AS_SCHEDULED).status == 0
    assert funded.market("rejoin", "shop").status == 0
    assert funded.run("2025-06-22").status == 0
    assert summary_of(funded.results("2025-06-22"))["participants"] == 3


def test_when_the_operator_vanishes_a_member_aborts_the_day_and_withdraws_everything(settled):
    assert_refused(settled.market("abort", 0), 1, "is settled, so nobody can end it")
    settled.keep_only_keys_of("flat")
    settled.wait(days=15)
    assert "lapsed" in settled.market("abort", 0, "--as", "flat").out
    assert "Withdrew 9.4\n" in settled.market("withdraw", "all", "flat").out
    assert settled.listed("balances", "--member", "flat")[0]["cash"] == Decimal(0)
    assert not list((settled.folder / "unfinished").iterdir())


def test_run_needs_one_place_for_its_results(funded, tmp_path):
    scenario = funded.scenario()
    assert_refused(command("run", scenario), 2, "--out", "--market")
    assert_refused(command("run", scenario, "--market", funded.folder), 2, "--keys")
    assert_refused(command("run", scenario, "--market", funded.folder, "--out", tmp_path), 2, "Leave out")
    assert_refused(
        command("run", scenario, "--market", tmp_path / "no", "--keys", funded.keys), 2, "not a market"
    )


def test_a_usual_day_never_replays_the_days_before_it(settled, monkeypatch):
    monkeypatch.delattr("tallywatt.market.folder.MarketFolder.history")
    assert settled.deliver().status == settled.run("2025-06-22").status == 0
