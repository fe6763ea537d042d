import copy
import dataclasses
import datetime as dt
import html
import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tallywatt
from tallywatt import InputError, MarketError

DAY = dt.date(2025, 6, 21)
TABLES = ("trades", "schedule", "bills", "prices", "rounds")


def pair(load=3.0, pv=2, **horizon):
    return {
        "horizon": {"day": DAY, "periods": 1} | horizon,
        "grid": {"import_price": 0.3, "export_price": 0.05},
        "participant": [{"name": "a", "load": {"kw": load}}, {"name": "b", "pv": {"kw": pv}}],
    }


def load_of(scenario):
    rows = tallywatt.clear(scenario, algorithm="central").table("schedule")
    return [row["load_kw"] for row in rows if row["participant"] == "a"]


def test_a_dict_clears_and_gives_a_table():
    result = tallywatt.clear(pair(np.array([3.0])))

    assert result.total_cost == 0.3
    assert (result.directory, result.head) == (None, None)
    assert pd.DataFrame(result.table("trades")).to_dict("records") == [
        {
            "product": "energy",
            "period": 0,
            "seller": "b",
            "buyer": "a",
            "quantity": 2,
            "price": pytest.approx(0.3, abs=1e-5),
            "payment": pytest.approx(0.6, abs=1e-5),
        }
    ]


def test_clear_gives_the_tables_that_run_writes_and_the_audit_proves(tmp_path):
    scenario = pair([3, 0, 1], [2, 2, 4], periods=3) | {"carbon": {}}
    scenario["grid"]["carbon_kg_per_kwh"] = 0.5
    scenario["participant"][0]["name"] = "=1+1"
    scenario["participant"][1] |= {"name": "007", "allowance_kg": 1, "battery": {"kwh": 1, "kw": 0.5}}
    before = copy.deepcopy(scenario)

    settled, cleared = tallywatt.run(scenario, tmp_path, seed=1), tallywatt.clear(scenario, seed=1)

    assert scenario == before
    assert tallywatt.audit(tmp_path, head=settled.head).trades == cleared.trades
    assert dataclasses.replace(settled, directory=None, head=None) == cleared
    for name in TABLES:
        assert settled.table(name) == cleared.table(name) != []
    assert [row["participant"] for row in cleared.table("bills")] == ["007", "=1+1"]
    (carbon,) = (row for row in cleared.table("prices") if row["product"] == "carbon")
    assert (carbon["period"], carbon["time"], carbon["import_price"]) == (None, None, None)


def test_with_no_folder_a_run_settles_and_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))

    result = tallywatt.run(pair(), algorithm="central")

    assert (result.directory, len(result.head), list(tmp_path.iterdir())) == (None, 66, [])
    assert pickle.loads(pickle.dumps(result)).table("bills")[0]["cost"] == pytest.approx(0.9)
    assert json.loads(json.dumps(dataclasses.asdict(result)))["trades"] == 1


def test_a_period_with_no_trade_has_no_price():
    result = tallywatt.clear(pair([3, 0], periods=2), algorithm="central")

    assert [(row["quantity"], row["price"]) for row in result.table("prices")] == [(2, 0.3), (0, None)]
    with pytest.raises(InputError, match=r"no table 'trade'\. This result has trades, schedule"):
        result.table("trade")


@pytest.mark.parametrize(
    "load", [(1, 2), range(1, 3), np.float32([1, 2]), [np.int64(1), 2], pd.Series([1, 2], index=[7, 8])]
)
def test_any_sequence_of_numbers_is_a_series(load):
    scenario = pair(load, day=pd.Timestamp(DAY), periods=np.int64(2))
    scenario["participant"][0]["battery"] = None

    assert load_of(scenario) == [1, 2]


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (pd.date_range("2025-06-20 23:00", periods=4, freq="h"), [1.234, 2]),
        (pd.date_range("2025-06-20 22:00", periods=4, freq="h", tz="UTC"), [1e-5, 1.234]),
        (pd.date_range("2025-06-21", periods=4, freq="30min", tz="Europe/Vienna"), [0.617005, 3.5]),
        (pd.period_range("2025-06-20", periods=4, freq="D"), [1.234, 1.234]),
        (pd.date_range("2025-06-20 23:00", periods=4, freq="h")[::-1], [2, 1.234]),
    ],
)
def test_a_time_index_is_cut_to_the_day_and_brought_to_its_step(index, expected):
    load = pd.Series([1e-5, 1.234, 2, 5], index, name="energy in MWh")

    assert load_of(pair(load, periods=2, timezone="Europe/Vienna")) == pytest.approx(expected, abs=1e-6)


def test_a_clock_change_keeps_its_hour_from_the_series_to_the_table():
    index = pd.date_range("2025-10-26", periods=25, freq="h", tz="Europe/Vienna")
    scenario = pair(pd.Series(range(25), index), day=index[0], periods=None, timezone=index.tz)

    frame = pd.DataFrame(tallywatt.clear(scenario, algorithm="central").table("schedule"))[:25]

    assert list(frame["load_kw"]) == list(range(25))
    assert list(frame["time"].dt.tz_convert("UTC")) == list(index.tz_convert("UTC"))


def test_a_years_series_gives_the_days_values_and_names_a_gap_by_its_row():
    year = pd.Series(np.arange(8760.0), pd.date_range("2025-01-01", periods=8760, freq="h", tz="Etc/GMT-14"))
    noon = year.index.get_loc(pd.Timestamp("2025-06-21 12:00", tz="UTC"))

    assert load_of(pair(year, timezone="Etc/GMT+12")) == [noon]
    with pytest.raises(InputError, match=f"row {noon} is blank"):
        tallywatt.check(pair(year.where(year != noon), timezone="Etc/GMT+12"))
    with pytest.raises(InputError, match="runs from 2024-12-31"):
        tallywatt.check(pair(year, day="2026-06-21"))


def test_files_are_found_from_the_working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a.csv").write_text("time,kw\n2025-06-21 00:00,4\n2025-06-21 01:00,5\n")

    assert load_of(pair({"file": Path("a.csv"), "column": "kw"})) == [4]


HOURS = pd.date_range(DAY, periods=2, freq="h")


@pytest.mark.parametrize(
    ("load", "message"),
    [
        (np.zeros(3), "has 3 values, but the day has 2 periods"),
        (np.array([1, np.nan]), "is nan in period 1"),
        (np.zeros((2, 1)), r"is \[0.0\] in period 0"),
        (np.array([True, False]), "is true in period 0"),
        ({1, 2}, "must be a number"),
        (None, "is missing"),
        (pd.Series([1, None], HOURS), "has a gap at 2025-06-21 01:00.* row 1 is blank"),
        (pd.Series([1, pd.NA], HOURS, dtype="Int64"), "has a gap at 2025-06-21 01:00"),
        (pd.Series([1, 2], HOURS + pd.Timedelta(days=1)), "has a gap at 2025-06-21 00:00"),
        (pd.Series([1, 2, 3], HOURS[[0, 1, 1]]), "has two values for 2025-06-21 01:00"),
        (pd.Series([1, 2], HOURS.astype(str)), "has an index that holds no times"),
        (pd.DataFrame({"kw": [1, 2]}), "is a DataFrame"),
    ],
)
def test_a_mistake_names_its_key(load, message):
    with pytest.raises(InputError, match=f'scenario: participant "a": load.kw .*{message}'):
        tallywatt.check(pair(load, periods=2))


def test_what_is_no_scenario_is_refused():
    endless = pair()
    endless["grid"]["import_price"] = endless
    with pytest.raises(InputError, match=r"grid\.import_price.* holds itself"):
        tallywatt.check(endless)
    with pytest.raises(InputError, match="a path or a dict, and this is a list"):
        tallywatt.check([pair()])
    with pytest.raises(InputError, match=r"grid\.import_prize is not a known key"):
        tallywatt.check(pair() | {"grid": {"import_prize": 1}})


def test_a_market_that_cannot_clear_says_why():
    scenario = pair() | {"carbon": {}}
    scenario["grid"]["carbon_kg_per_kwh"] = 0.5
    with pytest.raises(MarketError, match="cannot clear"):
        tallywatt.clear(scenario, algorithm="central")


def test_a_notebook_gets_the_summary_and_charts_and_names_stay_text():
    shown = tallywatt.clear(pair() | {"name": '"><b>x'}, algorithm="pool")._repr_html_()

    line, frame = shown.split("srcdoc=")
    page = html.unescape(frame)
    assert "2 members saved 0.500 by trading" in line and "<b>" not in shown
    assert page.count("<canvas") >= 4 and "<b>x" not in page


def test_clearing_loads_neither_a_chain_nor_pandas():
    code = (
        f"import datetime, sys, tallywatt; tallywatt.clear({pair()!r}).table('prices');"
        "print({'web3', 'eth', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
