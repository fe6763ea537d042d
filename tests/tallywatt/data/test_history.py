import datetime as dt
import subprocess
import sys

import numpy as np
import pytest

from tallywatt.data.history import read_history
from tallywatt.data.horizon import Horizon
from tallywatt.data.series import SeriesFiles
from tests.paths import ROOT

KEYS = {"forecast": "past.csv:forecast", "outcome": "past.csv:actual"}


def table(outcomes, step_minutes=60, header="time,forecast,actual"):
    times = (dt.datetime(2025, 1, 1) + dt.timedelta(minutes=step_minutes * k) for k in range(len(outcomes)))
    return "\n".join([header, *(f"{time},10,{value}" for time, value in zip(times, outcomes, strict=True))])


@pytest.fixture
def read(tmp_path):
    def read(text, keys=KEYS, day=dt.date(2025, 1, 6), **horizon):
        (tmp_path / "past.csv").write_text(text)
        return read_history(SeriesFiles(tmp_path), Horizon(day=day, **horizon), keys)

    return read


def test_only_whole_days_before_the_market_day_are_used_even_if_it_is_short(read):
    assert read(table(range(240)), periods=2).outcome_kw.tolist() == list(range(120))
    assert read(table(range(240)), KEYS | {"days": 3}).outcome_kw.tolist() == list(range(48, 120))


def test_each_day_of_a_study_sees_its_own_past(tmp_path):
    (tmp_path / "past.csv").write_text(table(range(240)))
    files = SeriesFiles(tmp_path)
    sizes = [
        read_history(files, Horizon(day=dt.date(2025, 1, day)), KEYS).starts_s.size for day in (9, 5, 10)
    ]
    assert sizes == [192, 96, 216]


def test_finer_data_is_averaged_and_output_below_zero_counts_as_none(read):
    assert (
        read(table([2, 4, -1, -1] * 60, step_minutes=30), day=dt.date(2025, 1, 4)).outcome_kw.tolist()
        == [3, 0] * 36
    )


def test_a_day_with_a_gap_is_left_out(read):
    history = read(table([*range(30), "", *range(31, 120)]))
    assert history.outcome_kw.tolist() == [*range(24), *range(48, 120)]
    assert (history.starts_s - history.starts_s[0]).tolist() == (history.outcome_kw * 3600).tolist()


def test_units_are_converted_when_stated_and_refused_when_not(read):
    text = table([1] * 120, header="time,forecast,actual (MW)")
    outcome = {"file": "past.csv", "column": "actual (MW)", "unit": "MW"}
    assert read(text, KEYS | {"outcome": outcome}).outcome_kw[0] == 1000
    with pytest.raises(ValueError, match="5 of its 5 days were left out: outcome needs kW"):
        read(text, KEYS | {"outcome": "past.csv:actual (MW)"})


@pytest.mark.parametrize(
    ("keys", "day", "words"),
    [
        ("past.csv", 6, "must be a table"),
        ({"forecast": "past.csv:forecast", "actual": "past.csv:actual"}, 6, "actual is not a known key"),
        (KEYS | {"outcome": 5}, 6, "outcome must be a column of a file"),
        (KEYS | {"outcome": "past.csv:actuals"}, 6, 'Did you mean "actual"'),
        (KEYS | {"outcome": "gone.csv:actual"}, 6, "cannot be read"),
        (KEYS, 1, "no day before 2025-01-01: its two series run from 2025-01-01 to 2025-01-05"),
        (KEYS, 3, "has 48 periods .* needs at least 50"),
    ],
)
def test_a_history_that_cannot_be_used_says_why(read, keys, day, words):
    with pytest.raises(ValueError, match=words):
        read(table([1] * 120), keys, dt.date(2025, 1, day))


def test_the_script_counts_shortfalls_on_days_that_the_models_have_not_seen(tmp_path):
    # The past lies between 8 and 12 kW. In the test, one hour in four gives 4 kW.
    (tmp_path / "past.csv").write_text(table([*np.linspace(8, 12, 240), *[4, 10, 10, 10] * 60]))
    script = ROOT / "scripts/shortfalls"
    shown = subprocess.check_output(
        [sys.executable, script, "--plant", *KEYS.values()], cwd=tmp_path, text=True
    )
    assert "| worst-case | 240 | 25.0% | 20.0% | 10.00% | 22.00 |" in shown
