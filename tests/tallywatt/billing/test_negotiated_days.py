"""`bill` in a market with deposits, whose days were negotiated. The figures are worked out by hand."""

import pytest

from tests.tallywatt.commands import command, rows_of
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
