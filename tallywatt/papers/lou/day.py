"""Section 6.3: what the settled day does, at the agents and on the feeder."""

import numpy as np

from clearing.arrays import Vector
from tallywatt.day.result import DayResult
from tallywatt.papers.bench import Bench, clock_of
from tallywatt.papers.lou import published
from tallywatt.papers.measures import network_state
from tallywatt.report.blocks import LineChart, Series, StackedChart


def members_of(sector: str) -> list[str]:
    return [name for name in published.WEIGHTS if name.startswith(sector)]


def show_day(bench: Bench, day: DayResult) -> None:
    def bought(sector: str, product: str) -> Vector:
        return np.asarray(np.sum([day.bought(product, name) for name in members_of(sector)], axis=0))

    series = [Series(sector, bought(sector, "energy")) for sector in published.BARGAINED_COSTS]
    note = "Net of each sector; sales are below zero."
    bench.charts.append(
        StackedChart("Fig. 8: energy bought from peers", clock_of(day), series, y_label="kWh", note=note)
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
            Series("Peers", from_peers_kw, "green"),
            Series("Grid", (drawn_kw - from_peers_kw).round(2), "slate"),
            Series("Load", load_kw, "ink", "line"),
        ]
        bench.charts.append(
            StackedChart(f"Fig. 9: dispatch of the {sector} agents", clock_of(day), series, y_label="kW")
        )


def show_feeder(bench: Bench, result: DayResult) -> None:
    state = network_state(result)
    voltage_pu, loading = state.flow.voltage_pu, state.flow.loading
    (operator,) = (outcome for name, outcome in result.outcomes.items() if name not in published.WEIGHTS)
    note = "By an exact power flow on the settled trades."
    bench.compare("Lowest voltage (p.u.)", "at least 0.95", voltage_pu.min(), note)
    bench.compare("Highest voltage (p.u.)", "at most 1.05", voltage_pu.max(), note)
    bench.compare("Highest loading of a line (%)", "at most 100", 100 * float(loading.max()), note)
    bench.measure(
        "Losses (kWh)", state.flow.losses_kw.sum(), "The network's operator buys them from the grid."
    )
    bench.measure("Cone gap", state.cone_gap, "Modelled over true losses, less one. Tight below 0.01.")
    bench.measure(
        "What the network's operator keeps (yuan)",
        -operator.cost,
        "Members pay for losses at the margin, which is about twice their mean cost.",
    )
    buses = [str(bus) for bus in range(1, len(voltage_pu) + 1)]
    band = [
        Series("Highest", voltage_pu.max(axis=1)),
        Series("Lowest", voltage_pu.min(axis=1)),
        Series("Upper limit", [1.05] * len(buses), "slate", "dashed"),
        Series("Lower limit", [0.95] * len(buses), "slate", "dashed"),
    ]
    lines = [
        Series("Fullest line", 100 * loading.max(axis=0)),
        Series("Mean of all lines", 100 * loading.mean(axis=0)),
    ]
    bench.charts += [
        LineChart("Fig. 10a: voltages over the day", buses, band, x_label="Bus", y_label="p.u."),
        LineChart(
            "Fig. 10b: loading of the lines",
            clock_of(result),
            lines,
            y_label="% of the limit",
            from_zero=True,
        ),
    ]
