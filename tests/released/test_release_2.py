"""A program written against release 0.2.0, and markets that it stored. Neither may be changed to pass."""

import json
import shutil
from datetime import date
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import tallywatt
from tests.paths import SAMPLES
from tests.released import test_release_1
from tests.released.test_release_1 import near
from tests.tallywatt.api.conftest import forgetting_plug_ins  # noqa: F401
from tests.tallywatt.commands import command, rows_of, summary_of

RELEASE = SAMPLES / "release-2"
NAMES = (
    "Algorithm AuditError Audited Billed Checked Device Forecaster Formulation InputError MarketError Member "
    "MeterFile PowerSeries Result Series Studied TallywattError audit bill check clear read_meter register "
    "run study"
)


def done(line):
    ended = command(*line.split())
    assert ended.status == 0, ended.err
    return ended.out


def column(path, name):
    return [float(row[name]) for row in rows_of(Path(path))]


@pytest.fixture
def stored(tmp_path, monkeypatch):
    monkeypatch.setenv("TALLYWATT_PASSWORD", "sample")
    return lambda name: monkeypatch.chdir(shutil.copytree(RELEASE / name, tmp_path / name))


def test_each_name_stays():
    assert {*NAMES.split()} <= {*tallywatt.__all__}


@pytest.mark.parametrize("line", (RELEASE / "commands.txt").read_text().splitlines())
def test_each_command_keeps_its_flags_and_needs_no_new_one(line):
    test_release_1.test_each_command_keeps_its_flags_and_needs_no_new_one(line)


class Pump(tallywatt.Device):
    kwh: float

    def limits_kw(self):
        return 0, self.kwh

    def formulate(self, periods, step_h):
        power_kw = cp.Variable(periods, nonneg=True)
        return tallywatt.Formulation(power_kw=power_kw, constraints=[cp.sum(power_kw) * step_h == self.kwh])


def test_a_program_clears_a_dict_with_a_device_of_its_own():
    tallywatt.register("released_pump", Pump)
    street = {
        "horizon": {"day": date(2025, 6, 21), "periods": 2},
        "grid": {"import_price": 0.3, "export_price": 0.05},
        "participant": [
            {"name": "farm", "released_pump": {"kwh": 2}},
            {"name": "roof", "pv": {"kw": np.array([0, 3])}},
        ],
    }
    result = tallywatt.clear(scenario=street, algorithm="pool", seed=1)

    assert (result.directory, result.head) == (None, None)
    assert (result.total_cost, result.cost_without_trading) == (near(-0.05), near(0.45))
    assert [row["released_pump_kw"] for row in result.table("schedule")[:2]] == near([0, 2])
    assert [row["quantity"] for row in result.table("prices")] == near([0, 2])


def test_a_program_reads_a_meter_and_studies_a_day(stored):
    stored("sealed")
    write_flat(Path("flat.csv"), 2)
    (channel,) = tallywatt.read_meter(path="flat.csv", timezone="Europe/Berlin").table("channels")
    assert (channel["direction"], channel["total_kwh"], channel["gaps"]) == ("import", 48, 0)

    studied = tallywatt.study(scenario="scenario.toml", algorithm="central", workers=1)
    # The flat draws 48 kWh and the roof gives 12, of which 10 meet the flat's load.
    assert (studied.days, studied.total_cost, studied.cost_without_trading) == (1, near(11.2), near(13.2))


def write_flat(path, kwh):
    path.write_text("time,import (kWh)\n" + "".join(f"2025-06-21 {h:02}:00,{kwh}\n" for h in range(24)))


def test_the_stored_market_delivers_runs_the_next_day_pays_out_and_audits(stored):
    stored("open")
    done("audit receipt.json --ledger market/ledger")

    # Each shared kWh earns 0.20, and costs 0.21 with the fee. The first day shared 4.
    done("deliver market 22.csv --keys keys")
    assert column("market/days/2025-06-22/delivery.csv", "final_amount") == near([1.05, -1])

    done("run 23.toml --market market --keys keys --algorithm central")
    assert summary_of(Path("market/days/2025-06-23"))["total_cost"] == near(1.44)  # 1 kWh was left in store

    done("market withdraw market 0.09 operator --keys keys")
    paid = column("market/days/2025-06-23/bills.csv", "ledger_amount")
    cash = {row["name"]: row["cash"] for row in json.loads(done("list balances market --format json"))}
    expected = {"flat": 18.11 - paid[0], "roof": 21.8 - paid[1], "operator": 20.04, "authority": 0}
    assert cash == near(expected)
    assert tallywatt.audit("market").days == 3
    assert tallywatt.audit("market/days/2025-06-21").trades == 2


def test_the_stored_sealed_month_is_verified_corrected_and_invoiced_again(stored):
    stored("sealed")
    assert "2.40" in done("audit receipt.json --ledger market/ledger")

    write_flat(Path("flat.csv"), 1)  # so 6 kWh are shared at 0.20, and not 10
    billed = tallywatt.bill("scenario.toml", "market", "keys", month="2025-06", readings=["flat.csv"])
    assert [row["received_kwh"] for row in billed.table("bills")][:1] == near([6])

    done("invoice market --month 2025-06 --out out --keys keys")
    assert [row["number"] for row in rows_of(Path("out/invoices.csv"))][-2:] == ["00003", "00004"]
    # Sealing moves a bill by a cent or so.
    assert column("out/invoices.csv", "gross")[-2:] == pytest.approx([-0.96, 0.8], abs=0.05)
    done("audit out/flat_2025-06_receipt.json --ledger market/ledger")
    done("market auditor-key market --keys keys --out auditor.key")
    done("audit market --auditor-key auditor.key")
