"""Meter readings for billing, as people save them."""

import datetime as dt

import numpy as np
import pytest

from tallywatt.data.horizon import Horizon
from tallywatt.data.readings import read_readings
from tallywatt.errors import InputError
from tallywatt.io.choices import MeterChoices

HORIZON = Horizon(day="2025-06-21", timezone="Europe/Berlin", periods=2)
NAMES = ("Attic", "flat 2")
EXPECTED = {"Attic": ([1.5, -0.25], None), "flat 2": ([2, 3], None)}
FIRST, SECOND = "2025-06-21 00:00", "2025-06-21 01:00"


@pytest.fixture
def read(tmp_path):
    def read(text, names=NAMES, horizon=HORIZON, encoding="utf-8", **choices):
        (tmp_path / "r.csv").write_text(text, encoding)
        found, _ = read_readings(tmp_path / "r.csv", horizon, names, ["away"], MeterChoices(**choices))
        return {
            name: tuple(each and [units / 10**9 for units in each] for each in metered[:2])
            for name, metered in found.items()
        }

    return read


@pytest.mark.parametrize(
    "text",
    [
        f"time,Attic (kWh),flat 2 (kWh),away (kWh),note\n{FIRST},1.5,2,9,ok\n{SECOND},-0.25,3,9,ok\n",
        f"time,ATTIC\uff08kWh\uff09,flat_2_net_kWh\n{SECOND},-0.25,3\n{FIRST},1.5,2\n",
        f"time,Attic import [Wh],Attic export [Wh],flat 2 import [kW]\n{FIRST},1500,0,2\n{SECOND},50,300,3\n",
        f"time,Attic import (kWh),Attic export (kWh),flat 2 (kWh)\n{FIRST},1.5,0,2\n{SECOND},0,-0.25,3\n",
        "Readings\n\nDatum;Uhrzeit;Attic;flat "
        "2\n;;kWh;kWh\n21.06.2025;00:00;1,5;2\n21.06.2025;01:00;-0,25;3\n",
        "time,Attic (kWh),flat 2 "
        "(kWh)\n2025-06-20T22:00Z,1.5,2\n2025-06-20T23:00Z,-0.25,3\n2025-06-21T00:00Z,x,\n",
        "time,Attic (kWh),flat 2 (kW)\n"
        + "".join(
            f"2025-06-21 {row}\n" for row in ("00:00,1,1", "00:30,0.5,3", "01:00,0.25,3", "01:30,-0.5,3")
        ),
        f"time,member,kWh\n{FIRST},Attic,1.5\n{FIRST},Flat 2,2\n{SECOND},attic,-0.25\n{SECOND},flat 2,3\n",
        "name,time,import,export,generator,unit\n"
        f"Attic,{FIRST},1.5,0,,kWh\nAttic,{SECOND},0,0.25,,kWh\n"
        f"flat 2,{FIRST},2000,0,,Wh\nflat 2,{SECOND},3000,0,,Wh\n",
    ],
)
def test_every_layout_gives_the_same_readings(read, text):
    assert read(text) == EXPECTED


def test_flags_settle_the_unit_the_zone_and_the_side_of_the_interval(read):
    text = "time\tAttic\tflat 2\r\n2025-06-20 23:00\t1500\t2000\r\n2025-06-21 00:00\t-250\t3000\r\n"
    assert read(text, encoding="utf-16", unit="Wh", timezone="UTC", stamps="end") == EXPECTED


def test_a_generator_is_read_and_a_blank_column_is_a_missing_meter(read):
    text = f"time,Attic (kWh),Attic generator (kWh),flat 2 (kWh)\n{FIRST},-1,2,\n{SECOND},0,1,\n"
    assert read(text) == {"Attic": ([-1, 0], [2, 1])}


def test_a_name_may_end_like_a_flow(read):
    text = f"time,mill (kWh),mill export (kWh)\n{FIRST},1,3\n{SECOND},2,4\n"
    assert read(text, ["mill", "mill export"]) == {"mill": ([1, 2], None), "mill export": ([3, 4], None)}


def test_the_day_on_which_the_clocks_go_back_has_25_readings(read):
    hours = [0, 1, 2, *range(2, 24)]
    text = "time,Attic (kWh)\n" + "".join(
        f"2025-10-26 {hour:02}:00,{n % 3}\n" for n, hour in enumerate(hours)
    )
    horizon = Horizon(day="2025-10-26", timezone="Europe/Berlin")
    assert read(text, horizon=horizon) == {"Attic": ([n % 3 for n in range(25)], None)}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"time,Attic\n{FIRST},1\n{SECOND},2\n", ["--unit"]),
        (f"time,Attic (kWh),Atic export (kWh)\n{FIRST},1,1\n{SECOND},2,1\n", ['"Atic export (kWh)"']),
        (f"time,Attic (kWh),attic [kW]\n{FIRST},1,1\n{SECOND},2,2\n", ["same flow"]),
        (f"time,Attic (kWh),Attic import (kWh)\n{FIRST},1,1\n{SECOND},2,2\n", ["either"]),
        (f"time,Attic export (kWh)\n{FIRST},1\n{SECOND},2\n", ["either"]),
        (f"time,Attic (kWh),flat 2 (kWh)\n{FIRST},1,1\n{SECOND},,2\n", ['"Attic"', "01:00", "line 3"]),
        (f"time,Attic import (kWh)\n{FIRST},1\n{SECOND},-2\n", ["line 3", "sign"]),
        (f"time,Attic (kWh)\n{FIRST},1\n{SECOND},1e300\n", ["line 3", "unit"]),
        (f"time,Attic (kWh)\n{FIRST},1\n{FIRST},2\n{SECOND},2\n", ["two values"]),
        ("time,Attic (kWh)\n2025-06-22 00:00,1\n2025-06-22 01:00,2\n", ["2025-06-21", "--day"]),
        (f"time,member,kWh\n{FIRST},Atic,1\n{SECOND},Atic,2\n", ["line 2", 'Did you mean "Attic"']),
        (
            "time,Attic (kWh)\n"
            + "".join(f"2025-06-21 0{n // 4}:{n % 4 * 15:02},{8400 + n}\n" for n in range(8)),
            ["running count"],
        ),
    ],
)
def test_what_could_bill_someone_wrongly_is_refused_with_its_place(read, text, words):
    with pytest.raises(InputError) as raised:
        read(text)
    assert all(word in str(raised.value) for word in ("r.csv", *words)), raised.value


def test_running_counts_under_members_names_are_never_billed_as_energies(read):
    counts = np.cumsum([0.4] + [0.3, 0.5, 0.2, 0.7] * 6).round(1)
    rows = (f"{dt.datetime(2025, 6, 21) + dt.timedelta(hours=n)},{kwh}\n" for n, kwh in enumerate(counts))
    text, day = "time,Attic (kWh)\n" + "".join(rows), Horizon(day="2025-06-21")
    with pytest.raises(InputError, match="--readings cumulative"):
        read(text, horizon=day)
    assert read(text, horizon=day, readings="cumulative") == {"Attic": ([0.3, 0.5, 0.2, 0.7] * 6, None)}
