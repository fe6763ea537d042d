import datetime as dt
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import tallywatt
from examples.tank import Tank
from tallywatt import InputError, MarketError

TIMES = pd.date_range("2025-06-20", periods=6, freq="12h")


def street(**devices):
    """Three days of two periods: the flat uses 1 kW, and the roof gives 2, 3 and 4 kW in the second."""
    return {
        "horizon": {"day": dt.date(2025, 6, 21), "step_minutes": 720},
        "grid": {"import_price": 0.3, "export_price": 0.05},
        "participant": [
            {"name": "flat", "load": {"kw": pd.Series(1.0, TIMES)}, **devices},
            {"name": "roof", "pv": {"kw": pd.Series([0, 2, 0, 3, 0, 4], TIMES)}},
        ],
    }


def test_a_study_covers_the_days_of_its_series_and_its_variants_have_their_own():
    variants = {
        "dark": {"participant": {"roof": {"pv": None}}},
        "busy": {"participant": {"flat": {"load": {"kw": pd.Series([2, 2, 2, 2, 2, None], TIMES)}}}},
    }
    studied = tallywatt.study(street(), variants=variants, workers=1)

    costs = pd.DataFrame(studied.table("savings")).groupby("variant")["cost"].sum() / 12
    assert dict(costs) == pytest.approx({"base": 0.6 - 0.15, "dark": 1.2, "busy": 1.2 - 0.05}, abs=1e-4)
    assert (studied.days, studied.days_left_out, studied.total_cost) == (2, 1, pytest.approx(5.4, abs=1e-3))
    (skipped,) = studied.table("skipped")
    assert (skipped["variant"], skipped["day"]) == ("busy", dt.date(2025, 6, 22))
    assert [row["counted"] for row in studied.table("days")[:3]] == [True, True, False]
    assert "participant.roof.pv = false" in studied._repr_html_()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"first": "June"}, "first is 'June', but must be a date"),
        ({"variants": ["pool"]}, "variants must be a dict"),
        ({"variants": {"a": 1}}, 'variant "a" must be a dict'),
        ({"variants": {"a": {"grid": {"fee": 1}}}}, r'variant "a": scenario: grid\.fee is not a known key'),
        ({"workers": 0}, "at least 1"),
    ],
)
def test_a_mistaken_argument_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        tallywatt.study(street(), **arguments)


def test_a_plug_in_that_was_changed_is_not_taken_from_an_earlier_study(tmp_path):
    def cost_of(per_hour):
        class Pump(tallywatt.Device):
            def limits_kw(self):
                return 0, 1

            def formulate(self, periods, step_h):
                return tallywatt.Formulation(power_kw=0, cost=per_hour * step_h)

        tallywatt.register("pump", Pump)
        arguments = {"first": TIMES[2], "last": "2025-06-21", "forecast": "yesterday", "workers": 1}
        return tallywatt.study(street(pump={}), tmp_path, **arguments).total_cost

    assert cost_of(2) - cost_of(1) == pytest.approx(24, abs=1e-3)


def test_a_forecaster_sees_only_the_past_and_a_device_carries_its_state():
    seen, started = [], []

    class Flat(tallywatt.Forecaster):
        def predict(self, past_kw, past_times, times, is_plant):
            if is_plant:
                seen.append(
                    (str(times[0]), past_kw[-1], past_times[-1] + np.timedelta64(12, "h") == times[0])
                )
            return np.full(times.size, 9.0 if is_plant else 1.0)

    class Watched(Tank):
        def formulate(self, periods, step_h):
            started.append(round(self.initial_kwh, 3))
            return super().formulate(periods, step_h)

    tallywatt.register("flat", Flat)
    tallywatt.register("tank", Watched)
    tank = {"kw": 0.001, "kwh": 99, "use_kw": 0, "initial_kwh": 50, "loss_per_hour": 0.01}

    studied = tallywatt.study(street(tank=tank), first="2025-06-21", forecast="flat", workers=1)

    assert studied.days == 2
    assert set(seen) == {("2025-06-21T00:00:00", 2, True), ("2025-06-22T00:00:00", 3, True)}
    assert min(started) == pytest.approx(50 * 0.99**24, abs=0.03)


def test_a_run_on_forecasts_gives_what_was_paid_by_the_meters():
    result = tallywatt.run(street(), algorithm="central", forecast="yesterday")

    assert result.total_cost == pytest.approx(12 * (0.3 - 0.05), abs=1e-3)
    assert sum(row["cost"] for row in result.table("paid")) == pytest.approx(12 * (0.3 - 0.1), abs=1e-3)
    assert "the meters decided the bills" in result._repr_html_()


def test_a_forecast_with_a_gap_counts_no_day():
    class Lost(tallywatt.Forecaster):
        def predict(self, past_kw, past_times, times, is_plant):
            return past_kw[: times.size]

    tallywatt.register("lost", Lost)

    with pytest.raises(MarketError, match=r"Lost\.predict must return a finite number"):
        tallywatt.study(street(), forecast="lost", workers=1)


SCRIPT = """
import json, os, cvxpy, tallywatt

class Pump(tallywatt.Device):
    kw: float
    def limits_kw(self): return 0, self.kw
    def formulate(self, periods, step_h): return tallywatt.Formulation(power_kw=self.kw)

class Own(tallywatt.Algorithm):
    x = 0
    def bid(self, price, size, respond):
        self.x, self.at = respond(price, self.x - size * (price - getattr(self, "at", price)), size), price
        return self.x
    def reprice(self, price, total): return price + total

class Dark(tallywatt.Forecaster):
    def predict(self, past_kw, past_times, times, is_plant):
        assert os.getpid() != HERE
        return [0] * len(times)

HERE = os.getpid()
for name, each in {"pump": Pump, "own": Own, "dark": Dark}.items():
    tallywatt.register(name, each)
street = {
    "horizon": {"day": "2025-06-21", "step_minutes": 720},
    "grid": {"import_price": 0.3, "export_price": 0.05},
    "participant": [{"name": "a", "pump": {"kw": 1}}, {"name": "b", "pv": {"kw": 3, "forecast_kw": 2}}],
}
studied = tallywatt.study(street, last="2025-06-22", algorithm="own", forecast="dark", workers=2)
print(json.dumps([studied.days, studied.total_cost]))
"""


def test_a_plain_scripts_plug_ins_reach_a_studys_workers(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)

    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True)

    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == [2, pytest.approx(-2 * 48 * 0.05, abs=1e-3)]
