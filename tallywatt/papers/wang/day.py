"""Figs. 4 to 6 and Table I: the settled day, hour by hour and node by node."""

import numpy as np

from tallywatt.papers.bench import Bench, Figure
from tallywatt.papers.wang.measures import Day
from tallywatt.report.blocks import Cell
from tallywatt.report.figures import BarChart, LineChart, Series, StackedChart, Table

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


def show_day(bench: Bench, day: Day) -> None:
    hours = [f"{hour:02}:00" for hour in range(day.plan.scenario.setting.periods)]
    _show_energy(bench, day, hours)
    _show_carbon(bench, day)
    _show_devices(bench, day, hours)
    _show_budgets(bench, day)


def _show_energy(bench: Bench, day: Day, hours: list[str]) -> None:
    plan, grid = day.plan, day.plan.scenario.setting.grid
    bought = [
        Series(name, (np.sum([plan.bought("energy", each.name) for each in members], axis=0) / 1000).tolist())
        for name, members in day.federations().items()
    ]
    prices = day.table("buses", "bus", "price")
    lines = [Series(bus.capitalize(), (1000 * price).tolist()) for bus, price in prices.items()]
    tariffs = [
        Series(name, (1000 * price).tolist(), "slate", "dashed")
        for name, price in (("Import", grid.import_price), ("Export", grid.export_price))
    ]
    bench.charts += [
        StackedChart(
            "What each federation buys (Fig. 4)", hours, bought, y_label="MW", note="Sales are negative."
        ),
        LineChart("Prices (Fig. 4)", hours, lines + tariffs, y_label="Yuan per MWh", steps=True),
    ]
    free = np.max(list(day.table("lines", "line", "loading").values()), axis=0) < _FULL
    nodal = np.array(list(prices.values()))
    outside = np.maximum(nodal - grid.import_price, grid.export_price - nodal).clip(0)
    apart, beyond = (
        round(1000 * float(each[..., free].max(initial=0)), 3) for each in (np.ptp(nodal, axis=0), outside)
    )
    note = "Yuan per MWh, in hours with no full line. It should be zero."
    bench.figures += [
        Figure("Hours with a full line", "Fig. 4", int((~free).sum()), "The paper gives no lines.", False),
        Figure("Largest difference between areas' prices", "Fig. 4", apart, note, False),
        Figure("Farthest that a price is outside the tariffs", "Fig. 4", beyond, note, False),
    ]


def _show_carbon(bench: Bench, day: Day) -> None:
    plan, federations = day.plan, day.federations()
    between = [
        trade for trade in plan.trades_in("carbon") if {trade.seller, trade.buyer} <= federations.keys()
    ]
    bought_t = [
        sum(trade.quantity * ((trade.buyer == name) - (trade.seller == name)) for trade in between) / 1000
        for name in federations
    ]
    price = 1000 * plan.mean_price("carbon")
    note = f"One price for the day: {price:.0f} yuan a tonne. Sales are negative."
    bench.charts.append(
        BarChart(
            "Allowances bought (Fig. 5)",
            list(federations),
            [Series("Bought", bought_t)],
            y_label="Tonnes",
            note=note,
        )
    )
    cap_t = sum(member.allowance_kg for member in plan.scenario.participants) / 1000
    emitted_t = day.metrics()["turbines' emissions (t)"]
    bench.figures += [
        Figure(
            "Carbon price (yuan per t)", "Fig. 5", price, "One price, where the paper has several.", False
        ),
        Figure(
            "Emissions below the cap (t)",
            "Fig. 5",
            round(cap_t - emitted_t, 6),
            f"The cap is {cap_t:g} t.",
            False,
        ),
    ]


def _show_devices(bench: Bench, day: Day, hours: list[str]) -> None:
    def mw(column: str, less: str | None = None) -> list[float]:
        return list((day.total_kw(column) - (day.total_kw(less) if less else 0)) / 1000)

    series = [
        Series("PV", mw("renewable_kw"), "sun"),
        Series("Gas turbines", mw("generator_kw"), "rust"),
        Series("Storage", mw("discharge_kw", "charge_kw"), "violet"),
        Series("Wholesale", mw("import_kw", "export_kw"), "slate"),
        Series("Demand", mw("load_kw"), "ink", "line"),
    ]
    bench.charts.append(
        StackedChart("Output of all devices (Fig. 6)", hours, series, y_label="MW", wide=True)
    )
    turbines = sum(mw("generator_kw"))
    bench.figures.append(Figure("Turbines' output (MWh)", "Fig. 6", turbines, "The cap sets it.", False))


def _show_budgets(bench: Bench, day: Day) -> None:
    """A node's budget is what its flexible demand costs at its area's prices."""
    prices, rows = day.table("buses", "bus", "price"), list[list[Cell]]()
    ours: dict[int, tuple[float, float]] = {}
    for name, member in day.plan.scenario.having("elastic").items():
        kw = day.flexible_kw(member)
        budget, value = round(float(prices[str(member.bus)] @ kw), 2), round(day.value(member), 2)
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
            bench.figures.append(Figure(f"Node {node}: {what}", figure, found, note, False))
    added = round(sum(value for _, value in _TABLE_I.values()), 2)
    bench.figures.append(
        Figure("Table II's value, as the sum of Table I", 7843.7, added, "Both are the paper's.", True)
    )
