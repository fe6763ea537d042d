"""`study --forecast`."""

import json
from concurrent.futures import Executor, Future
from contextlib import nullcontext

import numpy as np
import pytest

from tallywatt.studies import backtest, workers
from tests.tallywatt.commands import command, contents, rows_of
from tests.tallywatt.streets import HEAD, STREET, date, weather, write_street


def study(path, *flags, out="study", status=0):
    ended = command("study", path, "--out", path.parent / out, "--workers", 1, *flags)
    assert ended.status == status, ended.err
    return ended


def column(path, name, file="savings.csv", by="participant", out="study"):
    return {row[by]: float(row[name]) for row in rows_of(path.parent / out / file)}


def test_the_meters_decide_the_bills_at_the_price_that_the_forecast_set(tmp_path):
    """Yesterday the roof had plenty, so the price is 0.10 pulled halfway to 0.20. Today it has too little."""
    text = STREET[: STREET.index('[[participant]]\nname = "house"')]
    path = write_street(tmp_path, text, {"sun": [0, 4, 0, 0, 0, 1, 0, 0], "flat": [0, 2, 0, 0] * 2})

    ended = study(path, "--forecast", "yesterday", "--from", date(1))

    assert column(path, "cost") == pytest.approx({"flat": 6 * 0.15 + 6 * 0.3, "roof": -6 * 0.15}, abs=0.002)
    assert column(path, "cost_without_trading") == pytest.approx({"flat": 12 * 0.3, "roof": -6 * 0.1})
    assert column(path, "cost_pro_rata") == pytest.approx({"flat": 6 * 0.2 + 6 * 0.3, "roof": -6 * 0.2})
    assert "In 1 day, 2 members would have saved 1.20" in ended.out and "hindsight" not in ended.out
    assert "the same in all" in (tmp_path / "study/report.html").read_text(encoding="utf-8")
    assert json.loads((tmp_path / "study/study.json").read_text())["forecast"] == "yesterday"
    assert "With hindsight, in 1 day" in study(path, "--from", date(1)).out


@pytest.mark.parametrize(("load", "alone"), [([1, 1, 1], 2 * 24 * 0.2), ([1, 0, 0], 0.0)])
def test_without_trading_a_member_plans_alone_or_not_as_suits_it_over_the_study(load, alone, tmp_path):
    """A plan buys the day's load at night. Once the house is empty, that goes back to the grid at a loss."""
    text = (
        HEAD.replace("0.3", "[0.2, 0.5, 0.5, 0.5]")
        + '[[participant]]\nname = "house"\nload = { kw = "street.csv:house" }\n'
    )
    text += "battery = { kwh = 18, kw = 3, efficiency = 1, initial = 0, wear_per_kwh = 1e-6 }"
    path = write_street(tmp_path, text, {"house": np.repeat(load, 4) * 1.0})

    study(path, "--forecast", "yesterday", "--from", date(1))

    assert column(path, "cost_without_trading")["house"] == pytest.approx(alone, abs=1e-3)
    assert (column(path, "saving")["house"] < -1) == (alone == 0)
    assert ("Lost" in (tmp_path / "study/report.html").read_text(encoding="utf-8")) == (alone == 0)


class _AtOnce(Executor):
    def submit(self, work, *arguments):
        future = Future()
        future.set_result(work(*arguments))
        return future


def test_the_result_depends_neither_on_the_cores_nor_on_a_stop(tmp_path, monkeypatch):
    columns = weather(12)
    columns["flat"][5, 2] = np.nan
    path = write_street(tmp_path, STREET.replace("kwh = 12", "kwh = 3, initial = 0"), columns)
    played, play = [], backtest.play_day

    def noting(outlook, *others):
        played.append(outlook.today.horizon.day)
        if len(played) == stop_at:
            raise KeyboardInterrupt
        return play(outlook, *others)

    monkeypatch.setattr(backtest, "play_day", noting)
    stop_at = 4
    study(path, "--forecast", "auto", status=130)
    assert "Reused from an earlier run: 3 of 12" in study(path, "--forecast", "auto").out
    assert len(played) == 12
    assert [row["day"] for row in rows_of(tmp_path / "study/skipped.csv")] == [str(date(5))]

    played[:], stop_at = [], None
    monkeypatch.setattr(
        "tallywatt.studies.whole.workers_for", lambda *_: nullcontext(workers.Workers(_AtOnce(), 3, ""))
    )
    study(path, "--forecast", "auto", out="cores")

    assert played[:3] == [date(0), date(4), date(8)] and 11 < len(played) < 16
    assert contents(tmp_path / "cores") == contents(tmp_path / "study")


def test_cars_tariffs_and_limits_work_across_a_clock_change(tmp_path):
    """The car takes 10 kWh a day at the night rate, and the month's peak of 3 kW is paid once."""
    text = """
horizon = { day = 2025-03-29, timezone = "Europe/Berlin" }
grid = { import_price = 0.3, export_price = 0.1 }
[[participant]]
name = "house"
load = { kw = 3 }
tariff = { standing_per_day = 0.5, demand_per_kw = 2 }
[[participant]]
name = "garage"
connection = { import_kw = 4 }
tariff = { import_price = "rate.csv:rate" }
[participant.vehicle]
kwh = 10
kw = 11
efficiency = 1
initial = 0
trips = [{ leaves = 08:00:00, returns = 18:00:00, kwh = 10 }]
"""
    hours = np.arange("2025-03-28T00", "2025-04-03T00", dtype="datetime64[h]")
    rates = (f"{hour}:00Z,{0.1 if 0 <= index % 24 < 4 else 0.4}\n" for index, hour in enumerate(hours))
    (tmp_path / "rate.csv").write_text("time,rate\n" + "".join(rates))
    (path := tmp_path / "street.toml").write_text(text)

    study(path, "--forecast", "auto", "--replan", 720, "--from", "2025-03-29", "--to", "2025-03-31")

    expected = {"house": 71 * 3 * 0.3 + 3 * 0.5 + 2 * 3, "garage": 3 * 10 * 0.1}
    assert column(path, "cost") == pytest.approx(expected, abs=0.01)
    assert column(path, "cost_without_trading") == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--forecast", "Auto"], "Did you mean auto"),
        (["--replan", 360], "Add --forecast auto"),
        (["--forecast", "auto", "--replan", 60], "Use a multiple of 360"),
        (["--forecast", "auto", "--replan", 360, "--variant", 'f: settlement.delivery = "firm"'], "is firm"),
        (["--forecast", "auto", "--variant", 'v: participant.flat.load.kw = "street.csv:flta"'], '"flat"'),
    ],
)
def test_a_bad_request_names_its_cure_and_writes_nothing(flags, message, tmp_path):
    assert message in study(write_street(tmp_path, STREET, weather(2)), *flags, status=2).err
    assert not (tmp_path / "study").exists()
