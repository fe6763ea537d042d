"""A roof and a flat whose savings have a closed form.

On the nth day the roof gives 4 kW and the flat takes n kW, for two hours. The grid sells at 0.30 and buys at
0.10. While the roof has some to spare, shared energy is worth 0.10, so the flat saves 0.20 on each kWh.
"""

import csv
import json
import multiprocessing
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer
from filelock import FileLock
from typer.testing import CliRunner

import tallywatt
from tallywatt.cli.study import register
from tallywatt.errors import InputError, MarketError
from tallywatt.studies import separate_days
from tallywatt.studies.records import DayRecord
from tests.paths import SAMPLES

SAMPLE = SAMPLES / "study-1"
TABLES = ("savings.csv", "months.csv", "days.csv", "skipped.csv")


@pytest.fixture(autouse=True)
def _beside_the_scenario(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("scenario.toml", "flat.csv"):
        shutil.copy(SAMPLE / name, name)


@pytest.fixture
def cleared(monkeypatch):
    """The days that were really cleared, not taken from the folder."""
    days, clear = [], separate_days.clear_day

    def noting(scenario, algorithm):
        days.append(str(scenario.horizon.day))
        return clear(scenario, algorithm)

    monkeypatch.setattr(separate_days, "clear_day", noting)
    return days


def study(*flags, out="study", where=("--workers", "1")):
    app = typer.Typer()
    register(app)
    return CliRunner().invoke(app, ["scenario.toml", "--out", out, *where, *flags], catch_exceptions=False)


def rows(name, folder="study"):
    return list(csv.DictReader(Path(folder, name).read_text(encoding="utf-8").splitlines()))


def column(name, variant="base", folder="study"):
    return {r["participant"]: float(r[name]) for r in rows("savings.csv", folder) if r["variant"] == variant}


def tables(folder):
    return {name: Path(folder, name).read_bytes() for name in (*TABLES, "study.json", "report.html")}


def edit(name, old, new):
    text = Path(name).read_text()
    assert old in text
    Path(name).write_text(text.replace(old, new))


def near(expected):
    return pytest.approx(expected, abs=1e-3)


def test_every_day_of_the_files_is_added_up_by_member_and_month():
    done = study()
    assert column("saving") == near({"flat": 0.2 * 2 * (1 + 2 + 3), "roof": 0})
    assert column("cost") == near({"flat": 0.1 * 12, "roof": -0.1 * 24})
    assert column("bought_kwh") == near({"flat": 12, "roof": 0})
    months = {
        (r["month"], r["days"]): float(r["saving"]) for r in rows("months.csv") if r["participant"] == "flat"
    }
    assert months == near({("2025-06", "2"): 1.2, ("2025-07", "1"): 1.2})
    assert "nothing was settled" in done.stdout
    assert "3 of 3 done" in done.stderr


def test_a_day_of_a_study_costs_and_emits_what_a_settled_run_does():
    edit("scenario.toml", "pv = { kw = 4 }", "pv = { kw = [4, 0.25] }\nbattery = { kwh = 0.5, kw = 1 }")
    study("--to", "2025-06-29")
    members = tallywatt.run("scenario.toml", "day").members
    assert column("cost") == near({member.name: member.cost for member in members})
    assert column("emissions_kg") == near({member.name: member.emissions_kg for member in members})
    assert column("emissions_kg")["flat"] > 0


def test_variants_are_compared_with_the_base():
    Path("dear.toml").write_text(Path("scenario.toml").read_text().replace("0.30", "0.50"))
    done = study(
        *("--variant", "pro-rata", "--variant", "dear.toml"),
        *("--variant", "=dark: participant.roof.pv.kw = 0, grid.carbon_kg_per_kwh = 1"),
        *("--variant", 'more: participant.shop = { name = "shop", load = { kw = 0.5 } }'),
    )
    assert column("saving", "pro-rata") == near({"flat": 1.2, "roof": 1.2})
    assert column("saving", "dear") == near({"flat": 4.8, "roof": 0})
    assert column("saving_over_base", "'=dark") == near({"flat": -2.4, "roof": -2.4})
    assert column("emissions_kg", "'=dark") == near({"flat": 12, "roof": 0})
    assert column("saving", "more")["shop"] == near(0.6)
    assert re.search(r"^more .* -$", done.stdout, re.MULTILINE), (
        "other members' costs are no saving over the base"
    )


def test_a_day_with_bad_data_is_listed_and_mending_it_clears_that_day_alone(cleared):
    edit("flat.csv", "06-30 00:00,2", "06-30 00:00,#REF!")
    assert "2025-06-30" in study().stdout
    (skipped,) = rows("skipped.csv")
    assert skipped["day"] == "2025-06-30"
    assert 'line 3 holds "#REF!"' in skipped["reason"]
    assert column("saving")["flat"] == near(1.6)

    edit("flat.csv", "#REF!", "2")
    study()
    assert cleared == ["2025-06-29", "2025-07-01", "2025-06-30"]
    assert (rows("skipped.csv"), column("saving")["flat"]) == ([], near(2.4))


def test_a_day_that_one_variant_cannot_clear_counts_for_none():
    cap = 'cap: carbon = {}, participant."*".allowance_kg = 0.1, participant.roof.pv.kw = 2.5'
    never = "never: carbon = {}, participant.roof = false"
    study("--variant", cap, "--variant", never)
    skipped = [(row["day"][5:], row["variant"]) for row in rows("skipped.csv")]
    assert skipped == [("06-29", "never"), ("06-30", "never"), ("07-01", "cap"), ("07-01", "never")]
    assert column("saving")["flat"] == near(1.2)
    assert [row["counted"] for row in rows("days.csv") if row["variant"] == "base"] == [
        "true",
        "true",
        "false",
    ]


def test_a_study_in_which_no_day_clears_fails_and_says_why():
    edit("scenario.toml", "pv = { kw = 4 }", "\n[carbon]")
    with pytest.raises(MarketError, match=r"no day can be counted.*allowances"):
        study()
    assert len(rows("skipped.csv")) == 3


def test_an_interrupted_study_goes_on_where_it_stopped(cleared, monkeypatch):
    clear = separate_days.clear_day

    def interrupted(scenario, algorithm):
        if len(cleared) == 2:
            raise KeyboardInterrupt
        return clear(scenario, algorithm)

    with monkeypatch.context() as patch:
        patch.setattr(separate_days, "clear_day", interrupted)
        assert study().exit_code == 130
    assert json.loads(Path("study/study.json").read_text())["complete"] is False
    min(Path("study/cleared").iterdir()).write_text('{"format": 1, "memb')
    study()
    assert cleared == ["2025-06-29", "2025-06-30", "2025-06-29", "2025-07-01"]
    study(out="straight")
    assert tables("study") == tables("straight")


def test_a_stored_day_is_never_reused_for_other_inputs(cleared):
    study("--to", "2025-06-29")
    edit("scenario.toml", "0.10", "0.11")
    study("--to", "2025-06-29")
    assert column("saving")["flat"] == near(0.38)
    study("--to", "2025-06-29", "--algorithm", "pro-rata")
    assert column("saving")["flat"] == near(0.19)
    assert len(cleared) == 3


def test_another_process_finds_the_stored_days_in_a_moved_folder():
    edit("scenario.toml", 'name = "roof"', 'name = "roof"\npartners = ["flat"]')
    study()
    Path("moved").mkdir()
    for name in ("scenario.toml", "flat.csv", "study"):
        shutil.move(name, "moved")
    command = [sys.executable, "-m", "tallywatt", "study", "moved/scenario.toml", "--out", "moved/study"]
    assert "Reused from an earlier run: 3 of 3" in subprocess.check_output(command, text=True)


def test_cores_and_a_dask_cluster_give_the_same_files_as_one_process():
    from distributed import LocalCluster

    edit("flat.csv", "06-30 00:00,2", "06-30 00:00,")
    flags = ("--algorithm", "pac-private", "--variant", "b: participant.flat.battery = { kwh = 2, kw = 1 }")
    study(*flags)
    study(*flags, out="cores", where=("--workers", "2"))
    assert multiprocessing.active_children() == []
    loopback = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=2, **loopback) as cluster:
        study(*flags, out="dask", where=("--dask", cluster.scheduler_address))
        assert cluster.scheduler.n_tasks >= 4
    assert tables("study") == tables("cores") == tables("dask")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--variant", "b: participant.flat.batery.kw = 1"], 'variant "b": .*Did you mean battery'),
        (["--variant", "b: participant.flta.allowance_kg = 1"], 'Did you mean "flat"'),
        (["--variant", "b: participant.battery = 1"], "which participant"),
        (["--variant", "b: algorithm = pool"], "double quotes"),
        (["--variant", 'b: algorithm = "pol"'], "Did you mean pool"),
        (["--variant", "b: horizon.day = 2025-06-30"], "--from"),
        (["--variant", 'b: currency = "USD"'], "currency"),
        (["--variant", "base: market.fee_per_kwh = 1"], "in use"),
        (["--variant", "battery"], "must be an algorithm"),
        (["--variant", "none.toml"], "cannot be read"),
        (["--variant", "pool"] * 21, "limit is 20"),
        (["--from", "2025-07-02"], "Check --from and --to"),
        (["--from", "2024-01-01", "--to", "2024-01-03"], "no day from 2024-01-01"),
        (["--to", "2035-08-16"], "3,701 days"),
        (["--dask", ""], "Drop one"),
    ],
)
def test_a_bad_request_names_its_cause_and_writes_nothing(flags, message):
    with pytest.raises(InputError, match=message):
        study(*flags)
    assert not Path("study").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("flat.csv:kw", "flat.csv:kv", 'no column "kv"'),
        ("flat.csv:kw", "gone.csv:kw", r"gone\.csv: cannot be read"),
        ("day = 2025-06-29", "", r"horizon\.day is missing"),
        ("import_price", "imprt_price", "Did you mean import_price"),
    ],
)
def test_a_fault_of_the_scenario_is_refused_once_and_not_listed_for_each_day(old, new, message):
    edit("scenario.toml", old, new)
    with pytest.raises(InputError, match=message):
        study()
    assert not Path("study").exists()


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("savings.csv", "mine", r"holds savings\.csv and no study"),
        ("study.json", '{"format": 1, "of": "another program"}', "not a study's"),
        ("study.json", '{"format": 2, "complete": true}', "newer Tallywatt"),
    ],
)
def test_a_folder_that_is_not_ours_is_left_as_it_was(name, text, message):
    Path("study").mkdir()
    Path("study", name).write_text(text)
    with pytest.raises(InputError, match=message):
        study()
    assert [(path.name, path.read_text()) for path in Path("study").iterdir()] == [(name, text)]


def test_an_address_that_is_no_scheduler_s_gives_one_line_and_writes_nothing():
    command = [
        sys.executable,
        "-m",
        "tallywatt",
        "study",
        "scenario.toml",
        "--out",
        "study",
        "--dask",
        "dask://",
    ]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert done.stderr.startswith("error: --dask: cannot reach a scheduler")
    assert not Path("study").exists()


def test_two_studies_cannot_write_to_one_folder():
    Path("study").mkdir()
    with FileLock("study/.lock"), pytest.raises(InputError, match="another study"):
        study()


def test_a_study_stored_in_format_1_is_still_read_and_its_tables_keep_their_meaning():
    stored = SAMPLE / "study"
    records = [DayRecord.model_validate_json(path.read_bytes()) for path in (stored / "cleared").iterdir()]
    assert sorted(record.members["flat"].saving for record in records) == near([0.4, 0.8, 1.2])
    shutil.copytree(stored, "study")
    study()

    def values(row, keys):
        return {key: float(row[key]) if re.fullmatch(r"-?[\d.]+", row[key]) else row[key] for key in keys}

    for name in TABLES:
        for old, new in zip(rows(name, stored), rows(name), strict=True):
            assert values(new, old) == near(values(old, old))
    assert (
        json.loads((stored / "study.json").read_text()).keys()
        <= json.loads(tables("study")["study.json"]).keys()
    )


def test_the_real_community_report_gives_a_month_s_savings_with_no_edit(shared):
    Path("scenario.toml").unlink()
    workbook = shared / "data/meters/eda_community_report.xlsx"
    subprocess.run([sys.executable, "-m", "tallywatt", "init", workbook], check=True, capture_output=True)
    study()
    assert [(row["participant"], row["days"]) for row in rows("savings.csv")] == [
        (f"Mitglied {n}", "31") for n in range(1, 6)
    ]
    assert min(column("saving").values()) > 0

    # Nothing is flexible, so each quarter-hour shares the smaller of surplus and demand, at 0.30 - 0.08.
    shared_kwh = 0.0
    for row in rows("scenario-series.csv", "."):
        net = [
            float(row[f"load [kW] Mitglied {n}"]) - float(row.get(f"pv [kW] Mitglied {n}", 0))
            for n in range(1, 6)
        ]
        shared_kwh += min(sum(kw for kw in net if kw > 0), -sum(kw for kw in net if kw < 0)) / 4
    assert sum(column("saving").values()) == pytest.approx(0.22 * shared_kwh, abs=0.01)
