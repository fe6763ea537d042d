"""Cars and demand charges over many days."""

import pytest

from tests.markets import document, write_scenario
from tests.tallywatt.commands import command, rows_of


def studied(tmp_path, keys, *flags):
    scenario = write_scenario(document({"home": keys}, periods=24), tmp_path / "home.toml")
    days = "--from", "2025-06-29", "--to", "2025-07-01", "--workers", "1"
    ended = command("study", scenario, "--out", tmp_path / "study", *days, *flags)
    assert ended.status == 0, ended.err
    (row,) = rows_of(tmp_path / "study" / "savings.csv")
    return float(row["cost"]), float(row["cost_without_trading"]), ended.out


@pytest.mark.parametrize("flags", [(), ("--forecast", "hindsight")])
def test_a_peak_is_paid_for_once_a_month(tmp_path, flags):
    *costs, _ = studied(tmp_path, {"load": {"kw": 2}, "tariff": {"demand_per_kw": 5, "peak_kw": 0.5}}, *flags)
    assert costs == pytest.approx([3 * 48 * 0.3 + 2 * 5 * 1.5] * 2, abs=1e-3)


def test_a_backtest_names_the_trips_that_a_car_could_not_make(tmp_path):
    trips = [{"leaves": "02:00", "returns": "23:00", "kwh": 8}]
    car = {"kwh": 10, "kw": 2, "efficiency": 1, "initial": 1, "final": 0, "trips": trips}
    *_, out = studied(tmp_path, {"vehicle": car}, "--forecast", "hindsight")
    # Full on the first day, it then holds 2 + 6 kWh, and 0 + 6.
    assert "lacked 2.0 kWh for their trips on 1 of the days, first on 2025-07-01" in " ".join(out.split())
