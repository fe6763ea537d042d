import datetime as dt
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

from tallywatt.cli.init import register
from tallywatt.data.series import SeriesFiles
from tallywatt.errors import InputError
from tallywatt.onboarding.profiles import Profiles
from tallywatt.scenario.reader import build_scenario, read_document, read_scenario

VIENNA = ("--timezone", "Europe/Vienna")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def init(*arguments):
    app = typer.Typer()
    register(app)
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return " ".join(done.stdout.split())


def export(path, header, value, days=(1, 2), minutes=60, without=()):
    """A file with the same cells after each local time on these days of June 2025."""
    times = (
        dt.datetime(2025, 6, day) + dt.timedelta(minutes=m) for day in days for m in range(0, 1440, minutes)
    )
    rows = (f"{time},{value}" for time in times if (time.day, time.hour) not in without)
    file = Path("meters", path)
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text("\n".join([f"time,{header}", *rows]), encoding="utf-8")


def daily_kwh(path=Path("scenario.toml")):
    """By member and device, the energy of each day covered. None for a day that cannot run."""
    document, files, energy = read_document(path), SeriesFiles(path.parent), {}
    days = files.days(document, read_scenario(path).horizon)
    for index, day in enumerate(days):
        try:
            scenario = build_scenario(document | {"horizon": document["horizon"] | {"day": day}}, path, files)
        except InputError:
            continue
        for member in scenario.participants:
            for key in ("load", "pv"):
                if device := getattr(member, key):
                    kwh = round(device.kw.sum() * scenario.horizon.step_minutes / 60, 6)
                    energy.setdefault((member.name, key), [None] * len(days))[index] = kwh
    return energy


def everything():
    return {path: path.read_bytes() if path.is_file() else None for path in Path().rglob("*")}


def test_a_folder_becomes_a_scenario_that_holds_every_day_of_every_meter():
    export("attic_import.csv", "Import (kWh)", 0.25, minutes=15)
    export("Attic export.csv", "Export (W)", 500, minutes=30)
    export("bakery/ovens.csv", "Usage (kWh)", 1, minutes=30)
    export("bakery/shop.csv", "Usage (kWh)", 2, minutes=30)
    Path("meters/contract.pdf").write_bytes(b"%PDF")
    shown = init("meters", *VIENNA)
    assert daily_kwh() == {
        ("Attic", "load"): [24, 24],
        ("Attic", "pv"): [12, 12],
        ("bakery", "load"): [144, 144],
    }
    assert read_scenario(Path("scenario.toml")).horizon.step_minutes == 30
    for words in ("import_price is 0.3", "A period is 30 minutes", "Passed over meters/contract.pdf"):
        assert words in shown
        assert words in Path("scenario.toml").read_text()


def test_files_of_one_meter_are_joined_and_an_overlap_counts_once():
    export("a.csv", "MPAN,Import (kWh)", "7,1", days=(1, 2))
    export("b.csv", "MPAN,Import (kWh)", "7,0.5", days=(2, 3), minutes=30)
    export("c.csv", "MPAN,Import (kWh)", "7,3", days=(1, 2, 3))  # the number is masked: someone else
    export("d 2025-05.csv", "Import (kWh)", 2, days=(1,))
    export("d 2025-06.csv", "Import (kWh)", 4, days=(2, 3))
    init("meters", *VIENNA)
    assert daily_kwh() == {("a", "load"): [24] * 3, ("c", "load"): [72] * 3, ("d", "load"): [48, 96, 96]}


def test_a_meter_is_zero_before_it_joins_and_one_without_data_is_left_out():
    export("early.csv", "kWh", 1, days=(1, 2, 3))
    export("late.csv", "kWh", 2, days=(2, 3))
    export("silent.csv", "kWh", "")
    shown = init("meters", *VIENNA)
    assert daily_kwh() == {("early", "load"): [24, 24, 24], ("late", "load"): [0, 48, 48]}
    assert read_scenario(Path("scenario.toml")).horizon.day == dt.date(2025, 6, 2)
    assert "late, import: counts as zero before its first reading, at 2025-06-02 00:00" in shown
    assert "silent.csv" in shown


def test_a_gap_spoils_its_own_day_unless_it_is_filled():
    export("a.csv", "kWh", 1, days=(1, 2, 3), without=[(1, 5)])
    assert "1 of them with a gap" in init("meters", *VIENNA)
    assert daily_kwh() == {("a", "load"): [None, 24, 24]}
    init("meters", *VIENNA, "--fill", "zero", "--force")
    assert daily_kwh() == {("a", "load"): [23, 24, 24]}


def test_a_wide_file_gives_a_member_a_column_and_negative_import_is_feed_in():
    export("street.csv", "b1_load_kw,b1_pv_kw,b2_kw", "1,2,-3", days=(1,))
    init("meters/street.csv", *VIENNA)
    assert daily_kwh() == {("b1", "load"): [24], ("b1", "pv"): [48], ("b2", "load"): [0], ("b2", "pv"): [72]}


def test_names_stay_text_in_the_scenario_and_in_the_series_file():
    names = ["<b>x</b>", "=SUM(A1)", 'Café "Z" (Wh): \\ #1, a;b']
    rows = (
        '2025-06-01 {}:00,"{}",{}'.format(hour, name.replace('"', '""'), n)
        for n, name in enumerate(names, 1)
        for hour in range(24)
    )
    Path("m.csv").write_text("\n".join(["time,MeterOwner,kWh", *rows]), encoding="utf-8")
    init("m.csv", *VIENNA, "--step-minutes", 30)
    assert daily_kwh() == {(name, "load"): [24 * n] for n, name in enumerate(names, 1)}
    assert ",load [kW] =SUM(A1)," in Path("scenario-series.csv").read_text(encoding="utf-8")


def test_tariffs_come_from_flags_and_the_day_is_one_that_they_cover():
    export("a.csv", "kWh", 1)
    export("spot.csv", "AT", 100, days=(2,))
    spot = '{ file = "meters/spot.csv", column = "at", unit = "EUR/MWh", surcharge = 0.15 }'
    flags = ["--import-price", spot, "--export-price", "0,05", "--fee", "0.01", "--currency", "EUR"]
    shown = init("meters", *VIENNA, *flags, "--name", "Elm Street", "--out", "plans/june")
    scenario = read_scenario(Path("plans/june/scenario.toml"))
    grid = scenario.setting.grid
    assert (grid.import_price[0], grid.export_price[0], scenario.setting.market.fee_per_kwh) == (
        0.25,
        0.05,
        0.01,
    )
    assert (scenario.horizon.day.day, scenario.currency, scenario.name) == (2, "EUR", "Elm Street")
    assert "import_price is" not in shown


def test_the_unit_flag_is_only_for_files_that_give_none():
    export("a.csv", "kWh", 1, days=(1,))
    export("b.csv", "value", 500, days=(1,))
    init("meters", *VIENNA, "--unit", "Wh")
    assert daily_kwh() == {("a", "load"): [24], ("b", "load"): [12]}


def test_an_earlier_result_is_replaced_only_by_force_and_never_read_as_a_meter():
    export("a.csv", "kWh", 1)
    init(".", *VIENNA)
    before = everything()
    with pytest.raises(InputError, match=r"scenario\.toml exists.* --force"):
        init(".", *VIENNA, "--fee", "1")
    assert everything() == before
    init(".", *VIENNA, "--force")
    assert everything() == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["meters"], "--timezone"),
        (["nowhere", *VIENNA], "No such file"),
        (["meters", "b.csv", *VIENNA], r"b\.csv: nothing gives the unit"),
        (["meters", *VIENNA, "--fee", "-1"], "fee_per_kwh"),
        (["meters", *VIENNA, "--import-price", "cheap"], '--import-price is "cheap"'),
        (["meters", *VIENNA, "--import-price", "b.csv:value"], "gap at 2025-06-01"),
        (["meters", *VIENNA, "--step-minutes", "7"], "divides the day"),
        (["b.csv", *VIENNA, "--unit", "kWh"], "no whole day"),
    ],
)
def test_a_refusal_names_its_cause_and_writes_nothing(arguments, message):
    export("a.csv", "kWh", 1)
    Path("b.csv").write_text("time,value\n2025-06-09 00:00,1\n2025-06-09 01:00,1\n")
    before = everything()
    with pytest.raises(InputError, match=message):
        init(*arguments, "--out", "new/folder")
    assert everything() == before


def test_an_interruption_leaves_nothing_behind(monkeypatch):
    def interrupted(_, file):
        file.write("time,")
        raise OSError(28, "No space left on device")

    export("a.csv", "kWh", 1)
    before = everything()
    monkeypatch.setattr(Profiles, "write", interrupted)
    with pytest.raises(InputError, match="No space left"):
        init("meters", *VIENNA, "--out", "new/folder")
    assert everything() == before


def test_the_real_community_report_gives_a_month_for_each_member(shared):
    init(shared / "data/meters/eda_community_report.xlsx")
    energy = daily_kwh()
    assert {len(days) for days in energy.values()} == {31}
    loads = [sum(energy[f"Mitglied {n}", "load"]) for n in range(1, 6)]
    assert loads == pytest.approx([44.559, 0.102, 219.223, 120.153, 368.112])
    feed_in = [sum(energy[f"Mitglied {n}", "pv"]) for n in range(2, 6)]
    assert feed_in == pytest.approx([584.533, 192.906, 1455.95, 434.848])


def test_a_real_export_keeps_its_energy_through_the_long_day(shared):
    init(shared / "data/meters/esb_hdf.csv")
    totals = {device: sum(days) for (_, device), days in daily_kwh().items()}
    assert totals == pytest.approx({"load": 194.702, "pv": 46.349})
