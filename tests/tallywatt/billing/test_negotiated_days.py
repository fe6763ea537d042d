"""`bill` in a market with deposits, whose days were negotiated. The figures are worked out by hand."""

import pytest

from tests.tallywatt.commands import command, rows_of, summary_of
from tests.tallywatt.guides import typed
from tests.tallywatt.market.markets import DATE, MEMBERS, SETTLEMENT, Site


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.setenv("TALLYWATT_PASSWORD", "billing")
    return Site(tmp_path).found()


def billed(site, members, settlement, date=DATE):
    scenario = site.scenario(date, members, settlement=settlement)
    ended = command(
        "bill", scenario, "--from", date, "--to", date, "--market", site.folder, "--keys", site.keys
    )
    assert ended.status == 0, ended.err
    rows = rows_of(site.folder / "months" / DATE[:7] / "bills.csv")
    return ended.out, {
        row.pop("participant"): [round(float(each), 4) for each in row.values()] for row in rows
    }


def test_a_negotiated_day_is_delivered_and_the_next_is_shared_beside_it(site):
    site.run(settlement={})
    less_sun = MEMBERS | {"roof": {"pv": {"kw": 1.5}}}

    # The cleared price is 0.30, and the midpoint 0.175 pulls it to 0.2375.
    _, bills = billed(site, less_sun, {})
    assert bills == {
        "flat": [1, 0, 0.2375, 0.0625],
        "roof": [0, 3, -0.7125, 0.5625],
        "shop": [2, 0, 0.475, 0.125],
    }

    _, bills = billed(site, MEMBERS, {}, "2025-06-22")
    assert bills["flat"] == [3, 0, 0.5875, 0.3125]
    assert float(site.balances()["flat"]) == pytest.approx(10 - 0.5875, abs=1e-3)
    assert command("audit", site.folder).status == 0


def test_a_firm_day_waits_for_every_meter_and_then_bills_its_deviations(site):
    site.run()
    said, _ = billed(site, {name: MEMBERS[name] for name in ("flat", "roof")}, SETTLEMENT)
    assert "1 day left to `tallywatt deliver`" in said

    # The flat bought 2 kWh at 0.30. It uses 2 more at 0.50, for which its supplier would have billed 0.30.
    _, bills = billed(site, MEMBERS | {"flat": {"load": {"kw": 3}}}, SETTLEMENT)
    assert bills["flat"] == [2, 0, 1.6, -0.4]
    assert command("audit", site.folder).status == 0


def test_a_load_without_its_battery_is_named_and_never_replaces_readings_on_record(site):
    members = MEMBERS | {"flat": {"load": {"kw": 2}, "battery": {"kwh": 1, "kw": 1}}}
    site.run(settlement={})

    said, first = billed(site, members, {})
    assert "without their other devices" in " ".join(said.split())

    members["flat"]["load"]["kw"] = 1
    said, second = billed(site, members, {})
    assert second == first and "devices" not in said


def test_exports_replace_a_simulation_and_one_meter_s_leaves_the_other_s_energy(tmp_path, monkeypatch):
    """The house has two meters and an empty battery. Its roof gives 12 kWh in the morning."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TALLYWATT_PASSWORD", "billing")
    monkeypatch.setenv("TALLYWATT_KEYS", "keys")
    (tmp_path / "street.toml").write_text("""
horizon = { day = 2025-06-21, step_minutes = 720 }
grid = { import_price = 0.3, export_price = 0.1 }
[[participant]]
name = "house"
load = { kw = [0, 1] }
pv = { kw = [1, 0] }
battery = { kwh = 12, kw = 1, efficiency = 1, initial = 0 }
meters = [{ id = "main", import_kw = [0, 1] }, { id = "roof", export_kw = [1, 0] }]
""")
    (tmp_path / "main.csv").write_text(
        "time,meter,import (kWh)\n2025-06-21 00:00,main,3\n2025-06-21 12:00,main,9\n"
    )
    typed("tallywatt market create street --money invoice")
    typed("tallywatt market admit street house")
    typed("tallywatt run street.toml --market street --forecast hindsight --algorithm central")

    def metered(more=""):
        said = typed(f"tallywatt bill street.toml --from {DATE} --to {DATE} --market street {more}").out
        (row,) = rows_of(tmp_path / "street/months/2025-06/meters.csv")
        return "are simulated" in " ".join(said.split()), float(row["import_kwh"]), float(row["export_kwh"])

    assert metered() == pytest.approx((True, 0, 0), abs=0.01)
    assert metered("--readings main.csv") == metered() == (False, 12, 12)
    assert not summary_of(tmp_path / "street/days/2025-06-21")["simulated"]
