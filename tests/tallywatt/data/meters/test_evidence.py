"""A channel counts only on evidence. Each refusal names a flag, and that flag gives the right totals."""

import datetime as dt
import re
from itertools import accumulate

import numpy as np
import pytest

from tallywatt.data.meters.folder import read_exports
from tallywatt.data.meters.reader import read_export, require_named
from tallywatt.errors import InputError
from tallywatt.io import sheet, string_table
from tallywatt.io.choices import MeterChoices, named_columns

LOAD = [0.31, 0.22, 0.47, 0.18, 0.25, 0.52, 0.4, 0.65] * 3  # 9 kWh
SUN = [0] * 8 + [0.2, 0.7, 1.3, 1.6, 1.5, 1.1, 0.5, 0.1] + [0] * 8  # 7 kWh
WIND = [0, 0, 1.1, 2.3, 0.4, 0, 0.7, 1.5] * 3  # 18 kWh
NIGHT, DAY = LOAD[:8] + [0] * 16, [0] * 8 + LOAD[8:]


def count(start, rises):
    return [round(value, 3) for value in accumulate([start, *rises])]


def table(header, *columns, hours=1):
    start = dt.datetime(2025, 6, 21)
    rows = enumerate(zip(*columns, strict=True))
    lines = (",".join(map(str, [start + dt.timedelta(hours=n * hours), *row])) for n, row in rows)
    return "\n".join([f"time,{header}", *lines, ""])


def rows(**series):
    parts = (table("Type,kWh", [label] * len(kwh), kwh).partition("\n")[2] for label, kwh in series.items())
    return "time,Type,kWh\n" + "".join(parts)


@pytest.fixture
def read(tmp_path):
    def read(text, name="m.csv", column=(), **flags):
        (tmp_path / name).write_text(text, "utf-8")
        choices = MeterChoices(columns=named_columns(column), **flags)
        export = read_export(tmp_path / name, choices)
        require_named([export], choices)
        return export

    return read


def flows(export):
    ways = ("import", "export")
    return pytest.approx([sum(np.nansum(c.kwh) for c in export.channels if c.direction == w) for w in ways])


@pytest.mark.parametrize(
    ("text", "expected", "words"),
    [
        (table("Import kWh,Export kWh", count(52, LOAD), [6.41] * 25), [9, 0], "running count"),
        (table("Export kWh", count(1733.25, [0] * 10 + [0.005] * 3 + [0] * 11)), [0, 0.015], "running count"),
        (table("kWh", count(0, LOAD)), [9, 0], "running count"),
        (table("kWh", count(5210, LOAD[:16]) + count(0, LOAD[17:])), [9 - 0.31, 0], "is replaced: 1"),
        (table("kWh", count(210, LOAD[:16]) + count(9000, LOAD[17:])), [9 - 0.31, 0], "is replaced: 1"),
        (table("kWh", [0 if n == 9 else v for n, v in enumerate(count(52, LOAD))]), [9, 0], "comes back"),
        (table("kWh", [999 if n == 9 else v for n, v in enumerate(count(52, LOAD))]), [9, 0], "comes back"),
        (table("1.8.1 kWh,1.8.2 kWh", count(10, DAY), count(20, NIGHT)), [9, 0], "added up"),
        (
            table("1.8.0 kWh,1.8.1 kWh,1.8.2 kWh", count(30, LOAD), count(10, DAY), count(20, NIGHT)),
            [9, 0],
            "part of",
        ),
        (table("Bezug L1 Wh,Bezug L2 Wh", [100, 300, 200], [200, 100, 100]), [1, 0], "added up"),
        (table("Usage kWh,Register kWh", LOAD, count(18250, LOAD)[1:]), [9, 0], "as a running count"),
        (table("Usage kWh,Usage kWh", LOAD, [3, *[""] * 7] * 3), [9, 0], "step of 480 minutes"),
        (table("a kWh,b kWh,c kWh", LOAD, LOAD[::-1], np.add(LOAD, LOAD[::-1])), [18, 0], "sum of the other"),
        (table("Import kWh,Export kWh,Net kWh", LOAD, SUN, np.subtract(LOAD, SUN)), [9, 7], "remains"),
        (
            table("Import kWh,Export kWh,Oven kWh,PV kWh", LOAD, SUN, NIGHT, SUN),
            [9, 7],
            '"Oven kWh" does not',
        ),
        (
            table("Import kWh,Gas kWh,Index,Humidity", LOAD, LOAD, range(24), SUN),
            [9, 0],
            'energy: "Humidity"',
        ),
        (table("Bezug kWh,Lieferung kWh", LOAD, SUN), [9, 7], "is export, since"),
        (table("Nro,Unidade,Qtd", [20000001] * 24, ["KWH"] * 24, LOAD), [9, 0], 'under "Nro"'),
        (table("Energy (watt-hours)", [100, 300, 200]), [0.6, 0], "in Wh"),
        (table("ConsumptionKWh", LOAD), [9, 0], "in kWh"),
        (table("Export kWh", LOAD), [0, 9], "fed in at night"),
        ("Energierichtung,Einspeisung\n" + table("kWh", SUN), [0, 7], 'from "Einspeisung"'),
        ("Data export\n" + table("kWh", NIGHT), [3, 0], "assumed to be import"),
        (table("kWh", LOAD) + "Total,9\nAverage,0.375", [9, 0], "totals agree"),
        (table("kWh", LOAD) + "2025-06-21,9", [9, 0], "sum of others: 1, the first in line 26"),
        (table("kWh", [*LOAD, 9]), [9, 0], "sum of others"),
        (table("kWh", LOAD) + table("kWh", ["-"] * 24), [9, 0], "no reading, for a time that has one"),
        (rows(Strom=LOAD, Einspeisung=SUN, Gas=LOAD), [9, 7], 'rows of "Gas"'),
        (table("Rate,Usage kWh", ["Solar Saver"] * 24, LOAD), [9, 0], 'under "Rate"'),
        (
            table("Import T1 kWh,Import T2 kWh", count(9, DAY), [*count(7, NIGHT)[:-1], ""]),
            [8.35, 0],
            "added up",
        ),
        (rows(HT=DAY, NT=NIGHT), [9, 0], "added up"),
        (table("kWh", [0.125] * 96, hours=0.25), [12, 0], "never changes"),
        (table("Consumption kWh", [0.123] * 24), [2.952, 0], "never changes"),
        (table("Attic kWh", LOAD), [9, 0], "assumed to be import"),
        (table("Matvarde kWh", [0, 1, 0, 0, 2, 1, 4, 3] * 3), [33, 0], "assumed to be import"),
        (table("Wallbox kWh", WIND), [18, 0], "assumed to be import"),
        (table("買電量 kWh,売電量 kWh", LOAD, WIND), [9, 18], "fed in at night"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_what_the_evidence_settles_is_read_and_the_reason_is_shown(read, text, expected, words):
    export = read(text)
    assert flows(export) == expected
    assert words in " ".join(export.conclusions)


@pytest.mark.parametrize(
    ("text", "flag", "expected"),
    [
        (table("kWh", [3.1, 3.4, 4.2, 4.9, 5.3]), "--readings cumulative", [2.2, 0]),
        (table("kWh", [5210.4, 5210.7]), "--readings cumulative", [0.3, 0]),
        (table("kWh", range(1, 25)), "--readings interval", [300, 0]),
        (table("Export kWh", [17.25] * 24), "--readings cumulative", [0, 0]),
        (table("kWh", count(0, LOAD[:23]) + count(0, LOAD[:23])), "--readings cumulative", [16.7, 0]),
        (table("Zählerstand kWh", LOAD), "--readings interval", [9, 0]),
        (table("Usage kWh", [value * 10_000 for value in LOAD]), "--unit Wh", [90, 0]),
        (table("Import kWh,Export", LOAD, SUN), "--unit kWh", [9, 7]),
        (table("Usage kWh,Unit", LOAD, ["Wh"] * 24), "--unit kWh", [9, 0]),
        (table("kWh", SUN), '--column "kWh=export"', [0, 7]),
        (table("Verbrauch kWh", SUN), '--column "Verbrauch kWh=export"', [0, 7]),
        (table("Lieferung kWh", LOAD), '--column "Lieferung kWh=import"', [9, 0]),
        (table("Import kWh,Solar kWh", LOAD, SUN), '--column "Solar kWh=ignore"', [9, 0]),
        (table("Usage kWh,Neighbours kWh", LOAD, LOAD[::-1]), '--column "Neighbours kWh=ignore"', [9, 0]),
        (table("Usage kWh,Usage kWh", LOAD, DAY), '--column "#3=ignore"', [9, 0]),
        (table("Usage kWh,Stand kWh", LOAD, count(500, DAY)[1:]), '--column "Stand kWh=ignore"', [9, 0]),
        (table("Tarbitud kWh,Antud kWh", LOAD, LOAD, hours=24), '--column "Antud kWh=export"', [9, 9]),
        (table("kWh", LOAD) + "Total,12", '--column "kWh=import"', [9, 0]),
        ("Commodity,Gas\n" + table("Usage kWh", LOAD), '--column "Usage kWh=import"', [9, 0]),
        ("Kennzahl,1-1:2.9.0\n" + table("Verbrauch kWh", LOAD), '--column "Verbrauch kWh=export"', [0, 9]),
        (table("kWh", [1.234] * 24), "--readings cumulative", [0, 0]),
        (table("1.8.0 kWh", [3] * 24), "--readings cumulative", [0, 0]),
        (table("kWh", np.add(SUN, 0.005)), '--column "kWh=export"', [0, 7.12]),
        (table("Net kWh", np.subtract(SUN, 0.25)), '--column "Net kWh=export"', [0, 1]),
        (table("Turbine kWh", LOAD), '--column "Turbine kWh=export"', [0, 9]),
        (table("Antud kWh", WIND), '--column "Antud kWh=export"', [0, 18]),
        (rows(Import=LOAD, Antud=LOAD), '--column "Antud=export"', [9, 9]),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_doubt_is_refused_with_the_flag_that_settles_it(read, text, flag, expected):
    with pytest.raises(InputError, match=re.escape(flag)):
        read(text)
    key, value = flag[2:].replace('"', "").split(" ", 1)
    assert flows(read(text, **{key: [value] if key == "column" else value})) == expected


@pytest.mark.parametrize(
    ("text", "words", "cure"),
    [
        (table("Atiduota kWh", LOAD), "assumed to be import", {"column": ["Atiduota kWh=export"]}),
        (table("Import kWh,Export kWh", LOAD, [0.7] * 24), "never changes", {"readings": "interval"}),
        (table("Usage kWh", np.add(SUN, 0.02)), "mostly by day", {"column": ["Usage kWh=export"]}),
        (table("Usage kWh", np.negative(LOAD)), "never positive", {"column": ["Usage kWh=export"]}),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_what_is_only_likely_is_read_with_a_doubt_until_it_is_stated(read, text, words, cure):
    (doubt,) = read(text).doubts
    assert words in doubt
    assert not read(text, **cure).doubts


def test_a_file_s_name_gives_the_direction_beside_its_pair_and_raises_a_doubt_if_it_names_a_plant(read):
    text = table("kWh", LOAD)
    for name in ("BC Hydro.csv", "mill-export.csv", "mill-import.csv"):
        assert flows(read(text, name)) == [9, 0]
    assert flows(read(text, "mill-export.csv")) == [0, 9]
    with pytest.raises(InputError, match='"BHKW 2" suggests feed-in'):
        read(text, "BHKW 2.csv")


def test_a_row_that_may_be_a_reading_is_never_dropped(read):
    with pytest.raises(InputError, match=r'Line 7 has "2025-06-31 05:00:00" .* Correct or remove'):
        read(table("kWh", LOAD).replace("06-21 05", "06-31 05"))


def test_a_clash_on_an_ordinary_day_is_not_blamed_on_the_clocks(read):
    with pytest.raises(InputError, match=r"line 4 and line 26 .*00:00\. Remove one"):
        read(table("kWh", LOAD) + "2025-06-21 02:00,0.9")


@pytest.mark.parametrize(("day", "hours"), [("30/03/2025", 23), ("26/10/2025", 25)])
def test_numbered_hours_run_through_a_clock_change_in_any_zone(read, day, hours):
    text = "Date;Hour;kWh\n" + "".join(f"{day};{hour};{hour % 2}\n" for hour in range(1, hours + 1))
    (channel,) = read(text, timezone="Atlantic/Canary").channels
    assert (len(channel.kwh), channel.kwh[-1], channel.gaps_s()) == (hours, 1, [])


def test_a_name_under_the_flag_must_fit_and_may_be_for_one_file(read, tmp_path):
    with pytest.raises(InputError, match='names "kW", but no header'):
        read(table("kWh", LOAD), column=["kW=export"])
    (tmp_path / "roof.csv").write_text(table("kWh", SUN))
    with pytest.raises(InputError, match=r'roof\.csv:kWh=export"'):
        read_exports([tmp_path], MeterChoices(timezone="UTC"), ())
    choices = MeterChoices(timezone="UTC", columns=named_columns(["roof.csv:kWh=export"]))
    assert [flows(export) for export in read_exports([tmp_path], choices, ()).exports] == [[9, 0], [0, 7]]


def test_a_file_with_more_texts_than_are_remembered_reads_the_same(read, monkeypatch):
    for module in (sheet, string_table):
        monkeypatch.setattr(module, "PAGE", 4)
    assert flows(read(rows(Import=LOAD, Export=SUN, Gas=LOAD))) == [9, 7]


def test_a_small_reading_that_never_changes_may_be_a_new_meter_s_idle_count(read):
    text = table("Meter reading (kWh)", [1.2] * 24)
    with pytest.raises(InputError, match="--readings cumulative"):
        read(text)
    assert flows(read(text, readings="cumulative")) == [0, 0]


def test_a_total_is_not_added_to_a_part_that_is_metered_beside_it(read):
    text = table("House total (kWh),Heat pump (kWh)", LOAD, np.minimum(LOAD, 0.3))
    with pytest.raises(InputError, match=r"Heat pump \(kWh\)=ignore"):
        read(text)
    assert flows(read(text, column=["Heat pump (kWh)=ignore"])) == [9, 0]
