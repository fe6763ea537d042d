"""Each declared layout has a file in layouts/, with made-up readings, and a row in layouts.csv."""

import csv
import datetime as dt
import tomllib
from collections import Counter
from pathlib import Path

import pytest

from tallywatt.data import layouts
from tallywatt.data.horizon import Horizon
from tallywatt.data.meters.reader import read_export
from tallywatt.data.meters.summary import summarise
from tallywatt.data.series import SeriesFiles
from tallywatt.errors import InputError
from tallywatt.io.choices import MeterChoices

HERE, DECLARED = Path(__file__).parent, Path(layouts.__file__).parent


def rows_of(path):
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))


def by_direction(summary):
    sums = Counter()
    for channel in summary["channels"]:
        sums[channel["direction"]] += channel["total_kwh"]
    return sums["import"], sums["export"]


@pytest.mark.parametrize("name", sorted(file.stem for file in DECLARED.glob("*.toml")))
def test_a_declared_layout_gives_its_figures_at_the_right_time(name):
    (row,) = (row for row in rows_of(HERE / "layouts.csv") if row["layout"] == name)
    path, start = HERE / "layouts" / f"{name}.csv", dt.datetime.fromisoformat(row["start"])
    if row["price_column"]:
        zone = f"Etc/GMT{-start.utcoffset() // dt.timedelta(hours=1):+}"
        read = SeriesFiles(path.parent).reader(Horizon(day=start.date(), timezone=zone, periods=1))
        prices = read({"file": path.name, "column": row["price_column"], "unit": "per MWh"}, "price")
        assert prices == pytest.approx([float(row["price_per_kwh"])])
        with pytest.raises(InputError, match="no column of energy"):
            read_export(path, MeterChoices())
        return
    summary = summarise(read_export(path, MeterChoices()), None)
    assert summary["format"] == tomllib.loads((DECLARED / f"{name}.toml").read_text("utf-8"))["name"]
    assert by_direction(summary) == pytest.approx((float(row["import_kwh"]), float(row["export_kwh"])))
    first = next(channel for channel in summary["channels"] if channel["direction"] != "other")
    assert first["start"] == start.isoformat()


@pytest.mark.parametrize("declared", [True, False])
def test_every_shared_layout_gives_its_totals_with_or_without_its_declaration(shared, monkeypatch, declared):
    folder = shared / "data/meter-layouts"
    if not declared:
        monkeypatch.setattr(layouts, "declared", tuple)
    rows = rows_of(folder / "expected_totals.csv")
    for file in {row["file"] for row in rows}:
        own = {row["channel"]: row for row in rows if row["file"] == file}
        if "" in own:
            with pytest.raises(InputError, match=own[""]["message_has"]):
                read_export(folder / file, MeterChoices())
            continue
        summary = summarise(read_export(folder / file, MeterChoices()), None)
        expected = [float(own[way]["total_kwh"]) if way in own else 0 for way in ("import", "export")]
        assert by_direction(summary) == pytest.approx(expected, abs=0.002), file
        for channel in (channel for channel in summary["channels"] if channel["direction"] != "other"):
            assert (channel["intervals"], channel["gaps"]) == (
                int(own[channel["direction"]]["intervals"]),
                [],
            )
