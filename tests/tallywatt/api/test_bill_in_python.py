import datetime as dt

import pandas as pd
import pytest

import tallywatt

TIMES = pd.date_range("2025-02-27", periods=4, freq="12h")


def street(load_kw):
    return {
        "horizon": {"day": TIMES[0], "step_minutes": 720},
        "grid": {"import_price": 0.3, "export_price": 0.1},
        "participant": [
            {"name": "flat", "load": {"kw": pd.Series(load_kw, TIMES)}},
            {"name": "roof", "pv": {"kw": pd.Series([0, 2, 0, 2], TIMES)}},
        ],
    }


def test_a_month_is_billed_from_series_in_memory_and_then_corrected(tmp_path, monkeypatch):
    monkeypatch.setenv("TALLYWATT_PASSWORD", "secret")
    folders = tmp_path / "market", tmp_path / "keys"

    billed = tallywatt.bill(street([1, 1, 1, 3]), *folders, month="2025-02")
    corrected = tallywatt.bill(street([1, 1, 1, 1]), *folders, first=TIMES[2], last="2025-02-28")

    def flat(result):
        return [result.table("bills")[0][key] for key in ("month", "participant", "received_kwh", "amount")]

    assert flat(billed) == ["2025-02", "flat", 36, pytest.approx(36 * 0.2)]
    assert flat(corrected) == ["2025-02", "flat", 24, pytest.approx(24 * 0.2)]
    assert (billed.days_left_out[-1], corrected.days_left_out) == (dt.date(2025, 2, 26), ())
    assert tallywatt.audit(billed.directory).days == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "name the days"),
        ({"first": "2025-02-01"}, "`first` and `last` go together"),
        ({"month": "2025-02", "official": True}, "`official=True` needs"),
        ({"month": "March"}, "such as 2025-06"),
        ({"month": "2025-02", "values": "sums"}, "must be interval or cumulative"),
    ],
)
def test_a_mistaken_argument_is_named_and_nothing_is_made(arguments, message, tmp_path):
    with pytest.raises(tallywatt.InputError, match=message):
        tallywatt.bill(street(1), tmp_path / "market", tmp_path / "keys", **arguments)
    assert not list(tmp_path.iterdir())
