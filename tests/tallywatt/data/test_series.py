import csv
import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tallywatt.data import series
from tallywatt.data.horizon import Horizon
from tallywatt.data.overlap import overlap
from tallywatt.data.series import SeriesFiles

BERLIN = ZoneInfo("Europe/Berlin")
CLEAN = "time,a\n2025-06-21T00:00,1.5\n2025-06-21T01:00,1234.5\n"


@pytest.fixture
def read(tmp_path):
    """Read column `a` of a file with this text. Keys of the series' table go in `keys`."""

    def read(text, keys=None, quantity="power", name="s.csv", **horizon):
        if text is not None:
            (tmp_path / name).write_text(text, encoding="utf-8")
        horizon = Horizon(**{"day": "2025-06-21", "timezone": "Europe/Berlin", "periods": 2, **horizon})
        written = {"file": name, "column": "a", **(keys or {})}
        return SeriesFiles(tmp_path).reader(horizon)(written, quantity).tolist()

    return read


def inline(written, folder=None):
    horizon = Horizon(day="2025-06-21", periods=2)
    return SeriesFiles(folder).reader(horizon)(written, "price").tolist()


def local_times(day, minutes, days=1):
    first, last = (
        dt.datetime.combine(dt.date.fromisoformat(day) + dt.timedelta(n), dt.time(), BERLIN).timestamp()
        for n in (0, days)
    )
    return [dt.datetime.fromtimestamp(s, BERLIN) for s in range(int(first), int(last), minutes * 60)]


def table(stamps, header="time,a"):
    """Each row's value is its position."""
    return "\n".join([header, *(f"{stamp},{index}" for index, stamp in enumerate(stamps))])


def test_a_number_is_held_and_a_list_gives_one_value_a_period():
    assert inline(3) == [3, 3]
    assert inline([1, -0.5]) == [1, -0.5]
    assert inline([10**400, 0]) == [np.inf, 0]  # which the section's bounds refuse


@pytest.mark.parametrize(
    ("written", "message"),
    [
        (True, "is true, but must be a number"),
        ([1, True], "is true in period 1"),
        ([1, "2"], 'is "2" in period 1'),
        ([[1], [2]], "in period 0"),
        ([1, 2, 3], "has 3 values, but the day has 2 periods"),
        ("0.3", "number without quotes"),
        ("prices.csv", "FILE:COLUMN"),
        ("prices.csv:", "FILE:COLUMN"),
        (dt.date(2025, 1, 1), "must be a number"),
        ({"file": "a.csv"}, "column is missing"),
        ({"file": "a.csv", "column": "a", "scal": 2}, "Did you mean scale"),
        ({"file": "a.csv", "column": "a", "scale": True}, "scale is"),
        ({"file": "a.csv", "column": "a", "timezone": "Berlin"}, "not a time zone"),
    ],
)
def test_what_is_not_a_series_is_refused(written, message):
    with pytest.raises(ValueError, match=message):
        inline(written)


@pytest.mark.parametrize(
    ("written", "header"),
    [("s.csv:1-1:1.8.0", "1-1:1.8.0"), ("s.csv: my  home ", " MY HOME"), (".\\s.csv:b", "B (EUR/kWh)")],
)
def test_headers_match_whatever_their_case_padding_and_unit(tmp_path, written, header):
    (tmp_path / "s.csv").write_text(CLEAN.replace("time,a", f" TIME ,{header}"))
    assert inline(written, tmp_path) == [1.5, 1234.5]


@pytest.mark.parametrize(
    "text",
    [
        "time;a\n21.06.2025 00:00;1,5\n21.06.2025 01:00;1.234,5\n",
        "time\ta\n21/06/2025 00:00\t1,5\n21/06/2025 01:00\t1\u00a0234,5\n",
        'time,a\n6/21/25 12:00 AM,1.5\n6/21/25 1:00 AM,"1,234.5"\n',
        'time,a\n"Sat, June 21, 2025",15e-1\n21-Jun-25 01:00,1234.5\n',
        "sep=|\na|time\n1234.5|2025/06/21 01:00\n1.5|2025/06/21 00:00\n",
        "Report\nFrom,2025-06-21\nDate,2025-06-22\n\ntime,a\n,kW\n2025-06-21 00:00,1.5\n,\n"
        "2025-06-21 01:00,1234.5\nTotal,1236\n",
        "time,a\n2025-06-20T22:00Z,1.5\n2025-06-20 18:00:00.000-0500,1234.5\n",
        "time (UTC),a\n2025-06-20 22:00,1.5\n2025-06-20 23:00,1234.5\n",
        "time,a\n45829,1.5\n45829.04167,1234.5\n",
        "time,a\n1750456800,1.5\n1750460400,1234.5\n",
        "time,a\n202506210000,1.5\n202506210100,1234.5\n",
        "time,a\n2025-06-20 23:59:58,1.5\n2025-06-21 01:00:03,1234.5\n",
        "date,time,a\n2025-06-21,0:00,1.5\n2025-06-21,1:00,1234.5\n",
        "date,time,a\n2025-06-21,00:00-01:00,1.5\n2025-06-21,01:00-02:00,1234.5\n",
        "date,hour ending,a\n2025-06-21,1,1.5\n2025-06-21,2,1234.5\n",
        "when,a\n21. Juni 2025 00:00 Uhr,1.5\n21 juin 2025 01h00,1234.5\n",
        CLEAN + CLEAN,
    ],
)
def test_a_file_as_people_save_it_gives_what_the_clean_one_gives(read, text):
    assert read(text) == read(CLEAN) == [1.5, 1234.5]


def test_a_workbook_gives_its_numbers_and_dates_and_asks_which_of_two_sheets(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Made on", dt.datetime(2025, 7, 1)])
    for name, values in [("Home", [1.234, 500]), ("Shop", [7, 8])]:
        sheet = book.create_sheet(name)
        sheet.append(["time", "a"])
        for hour, value in enumerate(values):
            sheet.append([dt.datetime(2025, 6, 21, hour), value])
    book.save(tmp_path / "s.xlsx")
    assert read(None, {"sheet": "home"}, name="s.xlsx") == [1.234, 500]
    with pytest.raises(ValueError, match='sheet = "Home" or sheet = "Shop"'):
        read(None, name="s.xlsx")


def test_finer_data_is_averaged_and_coarser_data_is_held(read):
    text = table(local_times("2025-06-21", 30))
    assert read(text) == [0.5, 2.5]
    assert read(text, step_minutes=15, periods=4) == [0, 0, 1, 1]
    assert read(text, step_minutes=20, periods=3) == [0, 0.5, 1]


def test_daily_and_monthly_values_are_held_through_a_long_day(read):
    long_day = {"day": "2025-10-26", "periods": None}
    assert read("time,a\n2025-10-25,1\n2025-10-26,2\n", **long_day) == [2] * 25
    assert read("time,a\n2025-09-01,1\n2025-10-01,2\n", **long_day) == [2] * 25
    assert read("time,a\n2025-10-26,2\n", **long_day) == [2] * 25


def test_a_file_may_change_its_step(read):
    text = table(local_times("2025-06-20", 60) + local_times("2025-06-21", 15))
    assert read(text, day="2025-06-20") == [0, 1]
    assert read(text) == [25.5, 29.5]


def test_rows_with_an_end_may_have_any_length(read):
    text = "time,end,a\n2025-06-20 22:00,2025-06-21 01:30,2\n2025-06-21 01:30,2025-06-21 22:00,4\n"
    assert read(text) == [2, 3]


@given(st.lists(st.tuples(st.integers(1, 50), st.integers(-9, 9)), min_size=1), st.integers(1, 40))
def test_resampling_equals_a_second_by_second_mean(intervals, step):
    lengths, values = np.array(intervals).T
    ends = np.cumsum(lengths)
    seconds = np.append(np.repeat(values, lengths), np.full(3 * step + 5, np.nan))
    means = overlap(ends - lengths, ends, 5 + step * np.arange(4)).mean(values.astype(float))
    np.testing.assert_allclose(means, seconds[5 : 5 + 3 * step].reshape(3, step).mean(axis=1), atol=1e-12)


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("label", ["start", "true end", "start plus step"])
@pytest.mark.parametrize(("day", "count"), [("2025-03-30", 92), ("2025-10-26", 100)])
def test_local_times_pass_through_both_clock_changes(read, day, count, label, newest_first):
    step = dt.timedelta(minutes=15)
    move = {
        "start": lambda time: time,
        "true end": lambda time: (time.astimezone(dt.UTC) + step).astimezone(BERLIN),
        "start plus step": lambda time: time + step,
    }[label]
    header, *rows = table(f"{move(time):%d.%m.%Y %H:%M}" for time in local_times(day, 15)).split("\n")
    text = "\n".join([header, *(rows[::-1] if newest_first else rows)])
    keys = {} if label == "start" else {"stamps": "end"}
    assert read(text, keys, day=day, step_minutes=15, periods=None) == list(range(count))


def test_a_repeated_hour_given_once_is_a_gap_and_a_value_in_the_skipped_hour_is_refused(read):
    with pytest.raises(ValueError, match=r"gap at 2025-10-26 02:00\+01:00"):
        read(table(f"2025-10-26 {hour}:00" for hour in range(24)), day="2025-10-26", periods=None)
    with pytest.raises(ValueError, match="line 4, at a time that the clocks skip"):
        read(table(f"2025-03-30 {hour}:00" for hour in range(24)), day="2025-03-30", periods=None)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("", r"gap at 2025-06-21 01:00\+02:00 .* no row covers"),
        ("2025-06-21 01:00,", r"gap at 2025-06-21 01:00\+02:00 .* line 27 is blank"),
        ("2025-06-21 01:00,NaN", "line 27 is blank"),
        ("2025-06-21 01:00,inf", 'line 27 holds "inf"'),
        ("2025-06-21 01:00,#REF!", 'line 27 holds "#REF!"'),
        ("2025-06-21 01:00,3 kWh", 'line 27 holds "3 kWh"'),
        ("2025-06-21 01:00,1,5", "Line 27 has more cells than the header"),
        ("2025-06-31 01:00,1", 'Line 27 has "2025-06-31 01:00" for its time'),
        ("2025-06-21 01:00,1\n2025-06-21 01:00,2", "two values for .* line 27 and line 28"),
    ],
)
def test_a_bad_row_is_named_and_spoils_only_its_own_day(read, row, message):
    lines = table(f"{time:%Y-%m-%d %H:%M}" for time in local_times("2025-06-20", 60, days=3)).split("\n")
    lines[26] = row
    text = "\n".join(lines)
    with pytest.raises(ValueError, match=message):
        read(text)
    assert read(text, day="2025-06-20", periods=None) == list(range(24))
    assert read(text, day="2025-06-22", periods=None) == list(range(48, 72))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("06-21", "06-20"), r"runs from 2025-06-20 00:00\+02:00 to 2025-06-20 02:00"),
        ("time,a\n2025-06-21 00:00,1\n", "gap at 2025-06-21 01:00"),
        (CLEAN.replace(",a", ",aa"), 'no column "a". Did you mean "aa"'),
        ("time,a,a\n2025-06-21,1,2\n", "columns 2 and 3 are both headed"),
        ("time,a\n", "no rows with a date"),
        ("", "no rows with a date"),
        (CLEAN.removeprefix("time,a\n"), "no header"),
        (CLEAN + '"' + "x\n" * 20, "line 4 opens a quote"),
        (None, "cannot be read"),
    ],
)
def test_an_unusable_file_is_refused_with_its_cause(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_dates_that_read_both_ways_are_decided_by_their_run_or_by_the_user(read):
    def days(count):
        return table(f"{time:%d/%m/%Y %H:%M}" for time in local_times("2025-06-01", 60, count))

    assert read(days(2), day="2025-06-02") == [24, 25]
    with pytest.raises(ValueError, match='date_order = "day-first" or date_order = "month-first"'):
        read(days(1), day="2025-06-01")
    assert read(days(1), {"date_order": "month-first"}, day="2025-01-06") == [0, 1]


def test_a_mark_that_may_be_for_thousands_is_decided_by_other_cells_or_by_the_user(read):
    text = "time;a;b\n2025-06-21 00:00;1.234;1\n2025-06-21 01:00;987;{}\n"
    assert read(text.format("0,5")) == [1234, 987]
    assert read(text.format("0.5")) == [1.234, 987]
    with pytest.raises(ValueError, match=r'line 2 has "1\.234".* decimal = "point"'):
        read(text.format("1"))
    assert read(text.format("1"), {"decimal": "comma"}) == [1234, 987]


@pytest.mark.parametrize(
    ("quantity", "unit", "expected"),
    [
        ("power", "kW", 1),
        ("power", "W", 0.001),
        ("power", "MW", 1000),
        ("power", "kWh", 4),
        ("power", "Wh", 0.004),
        ("price", "per kWh", 1),
        ("price", "EUR/kWh", 1),
        ("price", "per MWh", 0.001),
        ("price", "$/MWh", 0.001),
        ("price", "cents", 0.01),
        ("price", "ct/kWh", 0.01),
        ("price", "p/kWh", 0.01),
        ("carbon", "gCO2/kWh", 0.001),
        ("carbon", "t/MWh", 1),
    ],
)
def test_the_unit_is_converted_then_scaled_then_surcharged(read, quantity, unit, expected):
    text = table(local_times("2025-06-21", 15))
    keys = {"unit": unit, "scale": 2, "surcharge": 0.5}
    assert read(text, keys, quantity, step_minutes=15) == pytest.approx([0.5, 2 * expected + 0.5])


@pytest.mark.parametrize(("quantity", "unit"), [("power", "EUR/MWh"), ("price", "kvar"), ("carbon", "kW")])
def test_a_unit_of_something_else_is_refused(read, quantity, unit):
    with pytest.raises(ValueError, match="needs one such as"):
        read(CLEAN, {"unit": unit}, quantity)


@pytest.mark.parametrize("step_minutes", [15, 60])
@pytest.mark.parametrize(
    ("name", "header", "column"),
    [
        ("s.csv", "time,a (kWh)", "a"),
        ("s.csv", "time,a_kwh", "a_kwh"),
        ("s.csv", "time,a\n,kWh", "a"),
        ("s.csv", "Readings in kWh\ntime,a", "a"),
        ("load_kwh.csv", "time,a", "a"),
    ],
)
def test_quarter_hour_kwh_are_never_taken_silently_for_kw(read, name, header, column, step_minutes):
    with pytest.raises(ValueError, match=r'as kWh per 15 minutes.* unit = "kWh"'):
        text = table(local_times("2025-06-21", 15), header)
        read(text, {"column": column}, name=name, step_minutes=step_minutes)
    assert read(table(local_times("2025-06-21", 60), header), {"column": column}, name=name) == [0, 1]


@pytest.mark.parametrize("column", ["house_w", "roof 5 kW", "pv_kw", "wh2"])
def test_a_name_that_only_looks_like_another_unit_is_taken_as_kw(read, column):
    assert read(table(local_times("2025-06-21", 30), f"time,{column}"), {"column": column}) == [0.5, 2.5]


def test_a_price_per_mwh_is_converted_but_never_twice(read):
    text = CLEAN.replace(",a", ",a [EUR/MWh]")
    assert read(text, quantity="price") == pytest.approx([0.0015, 1.2345])
    with pytest.raises(ValueError, match="as per MWh"):
        read(text, {"scale": 0.001}, "price")


def test_entsoe_and_aemo_files_keep_their_own_clocks(read):
    entsoe = '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|FR"\n' + "".join(
        f'"26.10.2025 {hour:02}:00 - 26.10.2025 {hour + 1:02}:00","{price}","EUR"\n'
        for hour, price in [(1, 10), (2, 20), (2, -30), (3, 40), (4, "-")]
    )
    london = {"day": "2025-10-26", "timezone": "Europe/London", "periods": 4}
    assert read(entsoe, {"column": "Day-ahead Price"}, "price", **london) == [0.01, 0.02, -0.03, 0.04]
    aemo = "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE\n" + "".join(
        f"NSW1,2025/01/01 23:{minute:02}:00,7000,{minute}00,TRADE\n" for minute in (5, 10, 15)
    )
    sydney = {"day": "2025-01-02", "timezone": "Australia/Sydney", "step_minutes": 5}
    assert read(aemo, {"column": "RRP"}, "price", **sydney) == [0.5, 1.0]


def test_a_file_is_read_once_for_all_days_and_columns(tmp_path, monkeypatch):
    (tmp_path / "s.csv").write_text(table(local_times("2025-06-20", 60, days=2)))
    opened, read_bytes = [], series.read_bytes
    monkeypatch.setattr(series, "read_bytes", lambda *args: opened.append(args) or read_bytes(*args))
    files = SeriesFiles(tmp_path)
    for day, first in [("2025-06-20", 0), ("2025-06-21", 24), ("2025-06-20", 0)]:
        for written in ("s.csv:a", {"file": "s.csv", "column": "A", "decimal": "point"}):
            assert files.reader(Horizon(day=day, timezone="Europe/Berlin"))(written, "power")[0] == first
    assert len(opened) == 1


def test_a_scenario_covers_the_whole_days_that_all_its_files_reach(tmp_path):
    (tmp_path / "a.csv").write_text(table(local_times("2025-06-20", 60, days=5)[1:]))
    prices = local_times("2025-06-19", 30, days=5)
    (tmp_path / "b.csv").write_text(table(prices[:150] + prices[160:]) + "\n2025-06-24T23:30+02:00,-")
    files, horizon = SeriesFiles(tmp_path), Horizon(day="2000-01-01", timezone="Europe/Berlin")
    document = {
        "name": "Note: no file",
        "grid": {"import_price": {"file": "b.csv", "column": "a"}},
        "participant": [{"name": "a:b", "load": {"kw": "a.csv:a"}}],
    }
    assert files.days(document, horizon) == [dt.date(2025, 6, day) for day in (21, 22, 23)]
    assert files.days({"grid": {"import_price": [1, 2]}}, horizon) is None


@pytest.mark.parametrize(
    ("raw", "tidy", "zone", "minutes", "days"),
    [
        ("entsoe_FR_2020.csv:Day-ahead Price", "dayahead_FR_2020_eur_per_mwh.csv", "Europe/Paris", 60, 366),
        ("aemo_NSW_202501.csv:RRP", "aemo_NSW_202501.csv", "Australia/Brisbane", 5, 31),
    ],
)
def test_raw_price_files_equal_their_tidied_copies(shared, raw, tidy, zone, minutes, days):
    files = SeriesFiles(shared / "data/prices/raw")
    covered = files.days({"price": raw}, Horizon(day="2020-01-01", timezone=zone))
    ours = [
        files.reader(Horizon(day=day, timezone=zone, step_minutes=minutes))(raw, "price") for day in covered
    ]
    rows = list(csv.reader((shared / "data/prices" / tidy).read_text().splitlines()))[1:]
    assert len(covered) == days
    np.testing.assert_allclose(np.concatenate(ours) * 1000, [float(row[1]) for row in rows], atol=1e-9)
