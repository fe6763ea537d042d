"""Known readings, written in random combinations of forms, are read exactly or refused."""

import datetime as dt
import math
import random
from zoneinfo import ZoneInfo

import numpy as np

from tallywatt.data.meters.reader import read_export
from tallywatt.errors import InputError
from tallywatt.io.choices import MeterChoices

ZONE = "Europe/Vienna"
# Import, export, consumption, production, a count, gas and a total. The last language is one that we lack.
LANGUAGES = [
    ("Import", "Export", "Consumption", "Production", "Cumulative", "Gas", "Total"),
    ("Netzbezug", "Einspeisung", "Gesamt Verbrauch", "Gesamt Erzeugung", "Zählerstand", "Erdgas", "Summe"),
    ("Levering", "Teruglevering", "Verbruik", "Opwek", "Stand", "Gas", "Totaal"),
    ("Soutirage", "Injection", "Consommation", "Production", "Index", "Gaz", "Total"),
    ("Tarbitud", "Antud", None, None, "Näit", "Gas", "Kokku"),
]
UNITS = [("kWh", 1), ("kilowatt-hours", 1), ("Kilowattstunden", 1), ("Wh", 1000)]
STAMPS = ["%Y-%m-%d %H:%M", "%d.%m.%Y\xa0%H:%M:%S", "keskiviikko %d.%m.%Y %H:%M", "%Y-%m-%dT%H:%M:%S%z"]


def readings(rng):
    """Edges, and whole Wh of load and sun, over one or two days that may hold a clock change."""
    day, minutes = rng.choice([(3, 29), (6, 20), (10, 25)]), rng.choice([15, 30, 60])
    first, last = (
        dt.datetime(2025, *day, tzinfo=ZoneInfo(ZONE)) + dt.timedelta(n) for n in (0, rng.choice([1, 2]))
    )
    seconds = range(int(first.timestamp()), int(last.timestamp()) + 1, 60 * minutes)
    edges = [dt.datetime.fromtimestamp(second, ZoneInfo(ZONE)) for second in seconds]
    size = rng.choice([0.4, 1, 5])  # the smallest plant hardly ever feeds in
    load = np.array([round(rng.uniform(3, 20) * minutes) for _ in edges[1:]])
    sun = [max(0, math.sin((time.hour - 6) / 13 * math.pi)) * (6 < time.hour < 19) for time in edges[:-1]]
    return edges, load, np.array([round(each * size * rng.uniform(5, 15) * minutes) for each in sun])


def written(rng):
    """Return a file's text, and the Wh of its import and export."""
    edges, load, sun = readings(rng)
    taken, fed, (unit, scale) = np.maximum(load - sun, 0), np.maximum(sun - load, 0), rng.choice(UNITS)
    inward, outward, used, made, count, gas, total = rng.choice(LANGUAGES)
    separator, stamp, per_hour = rng.choice(";,\t"), rng.choice(STAMPS), 3600 // (edges[1] - edges[0]).seconds
    maybe = lambda chance=0.25: rng.random() < chance  # noqa: E731
    is_count, series = maybe(0.35), {inward: taken, outward: fed}
    if maybe():
        peak = np.array([7 <= time.hour < 22 for time in edges[:-1]])
        series = {f"{name} T{n + 1}": wh * (peak == n) for name, wh in series.items() for n in (0, 1)}
    if used and maybe():
        series |= {used: load, made: sun}
    if maybe():
        series[gas] = load[::-1]
    counts = {name: np.cumsum([rng.choice([0, 6_410, 1_733_250]), *wh]) for name, wh in series.items()}
    if is_count:
        times, label = edges, rng.choice(["", f"{count} "])
        series = {f"{label}{name}": values for name, values in counts.items()}
    else:
        times, first = edges[:-1], next(iter(series))
        if maybe():
            series[f"{count} {first}"] = counts[first][1:]
        elif per_hour > 1 and maybe():
            hourly = series[first].reshape(-1, per_hour).sum(axis=1).repeat(per_hour)
            series[f"{first} "] = np.where(np.arange(len(times)) % per_hour, np.nan, hourly)

    def number(wh):
        text = "-" if math.isnan(wh) else f"{wh * scale / 1000:.{3 if scale == 1 else 0}f}"
        return text.replace(".", ",") if separator == ";" else text

    order = slice(None, None, -1 if maybe() else 1)
    stamps, meter = [f"{time:{stamp}}" for time in times][order], ["643000000000000001"] * maybe()
    cells = {name: [number(wh) for wh in values][order] for name, values in series.items()}
    head, shape = ["time", *["Tunnus"] * len(meter)], rng.choice(["wide", "wide", "long", "blocks", "beside"])
    if shape == "long":
        rows = [[*head, "Type", "Unit", "Value"]]
        rows += [
            [t, *meter, name, unit, v]
            for name, own in cells.items()
            for t, v in zip(stamps, own, strict=True)
        ]
    else:
        tables = []
        for names in [list(cells)] if shape == "wide" else [[name] for name in cells]:
            table = [[*head, *(f"{name} ({unit})" for name in names)]]
            table += [
                [time, *meter, *(cells[name][row] for name in names)] for row, time in enumerate(stamps)
            ]
            if shape != "beside" and not is_count and maybe():
                table.append(
                    [total, *[""] * len(meter), *(number(np.nansum(series[name])) for name in names)]
                )
            tables.append(table)
        beside = [[cell for part in parts for cell in part] for parts in zip(*tables, strict=False)]
        rows = beside if shape == "beside" else [row for table in tables for row in table]
    title = ["Data export\n"] * maybe()
    return "\n".join(title + [separator.join(row) for row in rows]), edges, taken, fed


def test_known_readings_in_random_forms_are_read_exactly_or_refused(tmp_path):
    path, seeds, refused = tmp_path / "m.csv", range(200), 0
    for seed in seeds:
        text, edges, *flows_wh = written(random.Random(seed))
        path.write_text(text, "utf-8")
        try:
            channels = read_export(path, MeterChoices(timezone=ZONE)).channels
        except InputError as error:
            assert "--" in str(error), f"seed {seed}: the refusal names no flag: {error}"
            refused += 1
            continue
        edges_s = np.array([int(edge.timestamp()) for edge in edges])
        for direction, wh in zip(("import", "export"), flows_wh, strict=True):
            kw = sum(channel.mean_kw(edges_s) for channel in channels if channel.direction == direction)
            assert np.allclose(kw * np.diff(edges_s) / 3.6, wh, rtol=0, atol=1e-3), (
                f"seed {seed}: {direction}"
            )
    # A fifth are in a language that we lack, and some give two series the same label.
    assert refused < len(seeds) / 3
