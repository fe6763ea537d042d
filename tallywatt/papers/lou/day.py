"""Section 6.3: what the settled day does, at the agents and on the feeder."""

import json
from collections import defaultdict
from pathlib import Path

import numpy as np

from clearing.arrays import Vector
from tallywatt.day.result import DayResult
from tallywatt.io.cells import read_csv
from tallywatt.papers.bench import Bench, Figure
from tallywatt.papers.lou import published
from tallywatt.papers.lou.cases import HOURS
from tallywatt.report.figures import LineChart, Series, StackedChart

TIMES = [f"{hour:02}:00" for hour in range(HOURS)]


def members_of(sector: str) -> list[str]:
    return [name for name in published.WEIGHTS if name.startswith(sector)]


def show_day(bench: Bench, day: DayResult) -> None:
    def bought(sector: str, product: str) -> Vector:
        return np.asarray(np.sum([day.bought(product, name) for name in members_of(sector)], axis=0))

    series = [Series(sector, bought(sector, "energy").tolist()) for sector in published.BARGAINED_COSTS]
    note = "Net of each sector; sales are below zero."
    bench.charts.append(
        StackedChart("Fig. 8: energy bought from peers", TIMES, series, y_label="kWh", note=note)
    )
    for sector in published.BARGAINED_COSTS:
        load_kw, renewable_kw, generator_kw = (
            np.sum([day.schedules[name][column] for name in members_of(sector)], axis=0)
            for column in ("load_kw", "renewable_kw", "generator_kw")
        )
        # Periods are hours, and a member buys room on the network for all that it draws.
        drawn_kw, from_peers_kw = bought(sector, "network"), bought(sector, "energy")
        series = [
            Series("Wind or PV", renewable_kw, "sun"),
            Series("Turbines", generator_kw, "rust"),
            Series("Batteries", (load_kw - renewable_kw - generator_kw - drawn_kw).round(2), "violet"),
            Series("Peers", from_peers_kw.tolist(), "green"),
            Series("Grid", (drawn_kw - from_peers_kw).round(2).tolist(), "slate"),
            Series("Load", load_kw, "ink", "line"),
        ]
        bench.charts.append(
            StackedChart(f"Fig. 9: dispatch of the {sector} agents", TIMES, series, y_label="kW")
        )


def show_feeder(bench: Bench, result: DayResult) -> None:
    folder = bench.folder / "cases" / "feeder"
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))["network"]
    voltage_pu = _by_row(folder / "buses.csv", "bus", "voltage_pu")
    loading = _by_row(folder / "lines.csv", "line", "loading")
    (operator,) = (outcome for name, outcome in result.outcomes.items() if name not in published.WEIGHTS)
    note = "By an exact power flow on the settled trades."
    bench.figures += [
        Figure("Lowest voltage (p.u.)", "at least 0.95", summary["min_voltage_pu"], note, False),
        Figure("Highest voltage (p.u.)", "at most 1.05", summary["max_voltage_pu"], note, False),
        Figure("Highest loading of a line (%)", "at most 100", 100 * float(loading.max()), note, False),
        Figure(
            "Losses (kWh)", None, summary["losses_kwh"], "The network's operator buys them from the grid."
        ),
        Figure(
            "Cone gap", None, summary["cone_gap"], "Modelled over true losses, less one. Tight below 0.01."
        ),
        Figure(
            "What the network's operator keeps (yuan)",
            None,
            -operator.cost,
            "Members pay for losses at the margin, which is about twice their mean cost.",
        ),
    ]
    buses = [str(bus) for bus in range(1, len(voltage_pu) + 1)]
    band = [
        Series("Highest", voltage_pu.max(axis=1).tolist()),
        Series("Lowest", voltage_pu.min(axis=1).tolist()),
        Series("Upper limit", [1.05] * len(buses), "slate", "dashed"),
        Series("Lower limit", [0.95] * len(buses), "slate", "dashed"),
    ]
    lines = [
        Series("Fullest line", (100 * loading.max(axis=0)).tolist()),
        Series("Mean of all lines", (100 * loading.mean(axis=0)).tolist()),
    ]
    bench.charts += [
        LineChart("Fig. 10a: voltages over the day", buses, band, x_label="Bus", y_label="p.u."),
        LineChart("Fig. 10b: loading of the lines", TIMES, lines, y_label="% of the limit", from_zero=True),
    ]


def _by_row(path: Path, key: str, column: str) -> Vector:
    """Return a column of a result file by bus or line, and by period."""
    values = defaultdict(list)
    for _, row in read_csv(path, ()):
        values[row[key]].append(float(row[column]))
    return np.array(list(values.values()))
