"""Figs. 4 to 6 and Table I: the settled day, hour by hour and node by node."""

import numpy as np

from clearing.arrays import Flags, Vector
from tallywatt.day.result import DayResult
from tallywatt.papers.bench import Bench, clock_of
from tallywatt.papers.measures import network_state
from tallywatt.papers.wang.measures import federations, flexible_kw, value_of_use
from tallywatt.report.blocks import BarChart, Cell, LineChart, Series, StackedChart, Table

_TABLE_I = {
    1: (1292.5, 1808.6),
    2: (4.83, 2.8),
    3: (1271.9, 1716.1),
    4: (0, 0),
    7: (1338.3, 888.3),
    9: (1449.28, 1780.4),
    11: (145.4, 16.0),
    12: (961.2, 1049.9),
    13: (1289.7, 264.25),
    14: (741.3, 40.0),
    15: (1126.1, 253.1),
    16: (154.3, 24.02),
}
"""Budget and value of energy use, by node."""
_FULL = 0.999


def show_day(bench: Bench, day: DayResult) -> None:
    state = network_state(day)
    buses = zip(state.flow.network.buses, state.nodal_price, strict=True)
    prices = {bus.name: price for bus, price in buses if not np.isnan(price).any()}
    _show_energy(bench, day, prices, free=state.flow.loading.max(axis=0) < _FULL)
    _show_carbon(bench, day)
    _show_devices(bench, day)
    _show_budgets(bench, day, prices)


def _show_energy(bench: Bench, day: DayResult, prices: dict[str, Vector], free: Flags) -> None:
    """`prices` go by bus, and `free` tells the hours with no full line."""
    grid = day.scenario.setting.grid
    bought = [
        Series(name, np.sum([day.bought("energy", each.name) for each in members], axis=0) / 1000)
        for name, members in federations(day).items()
    ]
    lines = [Series(bus.capitalize(), 1000 * price) for bus, price in prices.items()]
    tariffs = [
        Series(name, 1000 * price, "slate", "dashed")
        for name, price in (("Import", grid.import_price), ("Export", grid.export_price))
    ]
    bench.charts += [
        StackedChart(
            "What each federation buys (Fig. 4)",
            clock_of(day),
            bought,
            y_label="MW",
            note="Sales are negative.",
        ),
        LineChart("Prices (Fig. 4)", clock_of(day), lines + tariffs, y_label="Yuan per MWh", steps=True),
    ]
    nodal = np.array(list(prices.values()))
    outside = np.maximum(nodal - grid.import_price, grid.export_price - nodal).clip(0)
    apart, beyond = (
        round(1000 * float(each[..., free].max(initial=0)), 3) for each in (np.ptp(nodal, axis=0), outside)
    )
    note = "Yuan per MWh, in hours with no full line. It should be zero."
    bench.compare("Hours with a full line", "Fig. 4", int((~free).sum()), "The paper gives no lines.")
    bench.compare("Largest difference between areas' prices", "Fig. 4", apart, note)
    bench.compare("Farthest that a price is outside the tariffs", "Fig. 4", beyond, note)


def _show_carbon(bench: Bench, day: DayResult) -> None:
    names = list(federations(day))
    sold_kg = np.array([[day.traded("carbon", seller, buyer).sum() for buyer in names] for seller in names])
    bought = Series("Bought", (sold_kg.sum(axis=0) - sold_kg.sum(axis=1)) / 1000)
    price = 1000 * day.mean_price("carbon")
    note = f"One price for the day: {price:.0f} yuan a tonne. Sales are negative."
    bench.charts.append(BarChart("Allowances bought (Fig. 5)", names, [bought], y_label="Tonnes", note=note))
    cap_t = sum(member.allowance_kg for member in day.scenario.participants) / 1000
    spare_t = round(cap_t - day.emissions_kg / 1000, 6)
    bench.compare("Carbon price (yuan per t)", "Fig. 5", price, "One price, where the paper has several.")
    bench.compare("Emissions below the cap (t)", "Fig. 5", spare_t, f"The cap is {cap_t:g} t.")


def _show_devices(bench: Bench, day: DayResult) -> None:
    def mw(column: str) -> Vector:
        return np.asarray(np.sum([kw[column] for kw in day.schedules.values()], axis=0) / 1000)

    wholesale_kw = np.sum([outcome.schedule.demand_kw for outcome in day.outcomes.values()], axis=0)
    series = [
        Series("PV", mw("renewable_kw"), "sun"),
        Series("Gas turbines", mw("generator_kw"), "rust"),
        Series("Storage", mw("discharge_kw") - mw("charge_kw"), "violet"),
        Series("Wholesale", wholesale_kw / 1000, "slate"),
        Series("Demand", mw("load_kw"), "ink", "line"),
    ]
    bench.charts.append(
        StackedChart("Output of all devices (Fig. 6)", clock_of(day), series, y_label="MW", wide=True)
    )
    turbines = sum(mw("generator_kw"))
    bench.compare("Turbines' output (MWh)", "Fig. 6", turbines, "The cap sets it.")


def _show_budgets(bench: Bench, day: DayResult, prices: dict[str, Vector]) -> None:
    """A node's budget is what its flexible demand costs at its area's prices."""
    rows: list[list[Cell]] = []
    ours: dict[int, tuple[float, float]] = {}
    for name, member in day.scenario.having("elastic").items():
        kw = flexible_kw(day, member)
        budget, value = round(float(prices[str(member.bus)] @ kw), 2), round(value_of_use(day, member), 2)
        ours[int(name.split()[-1])] = budget, value
        rows.append([member.federation, name, round(float(kw.sum()) / 1000, 3), budget, value])
    columns = ["Federation", "Node", "Flexible demand, MWh", "Budget", "Value of energy use"]
    note = "A budget is what the node's flexible demand costs at its area's prices."
    bench.tables.append(Table("Budgets (Table I)", columns, rows, note=note))
    for node, published in _TABLE_I.items():
        note = "Table I. Our data is assumed." if node in ours else "Table I. Ours is the PV station."
        for what, figure, found in zip(
            ("budget", "value"), published, ours.get(node, (None, None)), strict=True
        ):
            bench.compare(f"Node {node}: {what}", figure, found, note)
