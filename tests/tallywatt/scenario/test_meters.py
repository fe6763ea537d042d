"""Meters, not members, take part."""

import datetime as dt
from pathlib import Path

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from tallywatt.cli.init import register
from tallywatt.data.horizon import Horizon
from tallywatt.data.readings import read_readings
from tallywatt.errors import InputError
from tallywatt.io.choices import MeterChoices
from tallywatt.scenario.meters import read_meters
from tallywatt.scenario.reader import read_document, read_scenario
from tests.tallywatt.commands import command

SCENARIO = Path("scenario.toml")
FIRST, LAST = dt.date(2025, 10, 25), dt.date(2025, 10, 26)
HEAD = """
horizon = { day = 2025-10-25, timezone = "Europe/Vienna" }
grid = { import_price = 0.3, export_price = 0.1 }
"""


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def init(*arguments):
    app = typer.Typer()
    register(app)
    assert CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).exit_code == 0


def export(name, header, cells, hours=range(49)):
    """The second of the two days has 25 hours."""
    start = dt.datetime(2025, 10, 24, 22)
    rows = (f"{start + dt.timedelta(hours=hour)}Z,{cells(hour)}" for hour in hours)
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text("\n".join([f"time,{header}", *rows]))
    return Path(name)


def read(*files, first=FIRST, last=LAST):
    return read_meters(read_document(SCENARIO), SCENARIO, first, last, files)


def totals(metering):
    return {
        (name, meter.id): (np.nansum(meter.import_kwh), np.nansum(meter.export_kwh))
        for name, meters in metering.members.items()
        for meter in meters
    }


@pytest.fixture
def street():
    export("in/attic/house.csv", "MPAN,Import (kWh),Export (kWh)", lambda _: "A1,1,0.25")
    export("in/attic/roof.csv", "MPAN,Export (kWh)", lambda _: "A2,2", range(24, 49))
    export("in/barn.csv", "Import (kWh)", lambda hour: "" if hour == 30 else 0.5)
    init("in", "--timezone", "Europe/Vienna")


@pytest.mark.parametrize("files", [(), (Path("in"),)])
def test_init_keeps_meters_apart_and_a_gap_differs_from_a_late_start(street, files):
    metering = read(*files)
    assert totals(metering) == {
        ("attic", "A1"): (49, 12.25),
        ("attic", "A2"): (0, 50),
        ("barn", "barn"): (24, 0),
    }
    (_, roof), (barn,) = metering.members.values()
    assert metering.day(LAST) == slice(24, 49)
    assert np.isnan(roof.export_kwh[:24]).all() and not metering.gaps(roof)
    assert metering.gaps(barn) == [tuple(metering.edges_s[30:32])]


def test_an_export_replaces_its_own_meter_for_as_long_as_it_runs(street):
    before = totals(read())
    mended = export("download.csv", "MPAN,Import (kWh)", lambda _: "a1,3", range(24))
    assert totals(read(mended)) == before | {("attic", "A1"): (3 * 24 + 25, 12.25)}


def test_a_file_is_its_namesake_s_in_whichever_folder_it_comes(street):
    before = totals(read())
    late = export("late/post/barn.csv", "Import (kWh)", lambda _: 2, range(24))
    assert totals(read(Path("in/attic"), Path("late"))) == before | {("barn", "barn"): (2 * 24 + 12, 0)}
    with pytest.raises(InputError, match="Give a correction by itself"):
        read(Path("in"), late)


@pytest.mark.parametrize(
    ("name", "message"),
    [("cabin.csv", 'meter "Z9" is no member'), ("attic.csv", 'has no meter "Z9", but "A1"')],
)
def test_a_meter_that_the_scenario_does_not_list_is_refused(street, name, message):
    with pytest.raises(InputError, match=message):
        read(export(name, "MPAN,Import (kWh)", lambda _: "Z9,1"))


def test_a_member_without_meters_has_one_and_beside_exports_its_plan_is_not_billed():
    export("s.csv", "load,pv", lambda hour: f"{'' if hour == 5 else 1},{3 * (hour == 12)}")
    members = """participant = [
        { name = "a", load = { kw = "s.csv:load" }, pv = { kw = "s.csv:pv" } },
        { name = "b", load = { kw = 2 } },
    ]"""
    SCENARIO.write_text(HEAD + members)
    assert totals(read()) == {("a", "a"): (47, 2), ("b", "b"): (98, 0)}
    assert totals(read(export("a.csv", "kWh", lambda _: 2))) == {("a", "a"): (98, 0)}


def test_wide_files_give_the_same_meters_whether_init_or_the_bill_reads_them():
    export("in/street.csv", "b1_load_kw,b1_pv_kw,b2_kw", lambda _: "1,2,-3")
    export("in/flats.csv", "c1 (kWh),c2 (kWh)", lambda _: "1,2")
    export("in/pv.csv", "c1 (kWh),c2 (kWh)", lambda hour: f"{24.5 * (hour == 12)},0")
    export("in/allocated.csv", "c1 (kWh),c2 (kWh)", lambda _: "0.25,1")
    init("in", "--timezone", "Europe/Vienna")
    expected = {
        ("b1", "b1"): (49, 98),
        ("b2", "b2"): (0, 147),
        ("c1", "c1"): (49, 24.5),
        ("c2", "c2"): (98, 0),
    }
    for metering in (read(), read(Path("in"))):
        assert totals(metering) == expected
        assert metering.members["c1"][0].allocated_kwh.sum() == 12.25


@pytest.mark.parametrize(
    ("meters", "message"),
    [
        ('[{ id = "x" }, { id = "x" }]', 'meter "x" 2 times'),
        ('[{ id = "x", imports_kw = 1 }]', "Did you mean import_kw"),
        ('[{ id = "x", export_kw = "many" }]', "meters.0.export_kw"),
    ],
)
def test_the_keys_of_meters_are_checked_with_the_scenario(meters, message):
    SCENARIO.write_text(f'{HEAD}participant = [{{ name = "a", meters = {meters} }}]')
    with pytest.raises(InputError, match=message):
        read_scenario(SCENARIO)


def test_a_day_is_delivered_from_the_exports_that_init_read(street):
    def deliver(day):
        horizon = Horizon(day=day, timezone="Europe/Vienna")
        return read_readings(Path("in"), horizon, ["attic", "barn"], [], MeterChoices())[0]

    attic = deliver(FIRST)["attic"]
    assert (attic.net_import[0], attic.imported[0], attic.exported[0]) == (750_000_000, 10**9, 250_000_000)
    with pytest.raises(InputError, match='"barn" has a gap at 2025-10-26 05:00'):
        deliver(LAST)


def test_a_doubt_about_an_export_reaches_whoever_sets_up_bills_or_delivers():
    for name in ("attic", "barn"):
        export(f"in/{name}.csv", "kWh", lambda hour: 0.3 + hour % 5 / 10)
    doubt = 'Check "attic.csv", "barn.csv": Readings with no direction are assumed to be import.'
    assert doubt in " ".join(command("init", "in", "--timezone", "Europe/Vienna").out.split())
    assert read(Path("in")).notes[-1].startswith(doubt)
    horizon = Horizon(day=FIRST, timezone="Europe/Vienna")
    assert read_readings(Path("in"), horizon, ["attic", "barn"], [], MeterChoices())[1][0].startswith(doubt)


def shared_pro_rata(metering):
    """received = min(sum import, sum export) * import / sum import"""
    meters = [meter for listed in metering.members.values() for meter in listed]
    taken, fed = np.nan_to_num([(meter.import_kwh, meter.export_kwh) for meter in meters]).swapaxes(0, 1)
    total = np.minimum(taken.sum(axis=0), fed.sum(axis=0))
    return meters, *(total * each / np.maximum(each.sum(axis=0), 1e-12) for each in (taken, fed))


def test_the_real_report_keeps_the_official_allocation_with_each_meter(shared):
    init(shared / "data/meters/eda_community_report.xlsx")
    meters, received, supplied = shared_pro_rata(read(first=dt.date(2023, 8, 1), last=dt.date(2023, 8, 31)))
    assert (len(meters), received.sum()) == (9, pytest.approx(162.191, abs=1e-3))
    for meter, taken, fed in zip(meters, received.sum(axis=1), supplied.sum(axis=1), strict=True):
        if meter.allocated_kwh is None:
            assert fed == pytest.approx((meter.export_kwh - meter.surplus_kwh).sum(), abs=1e-3)
        else:
            assert taken == pytest.approx(meter.allocated_kwh.sum(), abs=1e-3)


def test_watts_whose_point_may_mark_thousands_are_not_billed_on_a_guess(street):
    rows = "".join(f"2025-10-25 {hour:02}:00;2.400\n" for hour in range(3))
    (mended := Path("barn.csv")).write_text(f"time;Import (W)\n{rows}")
    with pytest.raises(InputError, match="decimals or thousands"):
        read(mended)
    mended.write_text(f"time;Import (kW)\n{rows}")
    assert totals(read(mended))["barn", "barn"] == pytest.approx((24 + 3 * (2.4 - 0.5), 0))
