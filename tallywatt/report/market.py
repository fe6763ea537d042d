"""What was traded: prices, who traded with whom, reserve and the other products."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from tallywatt.report import words
from tallywatt.report.blocks import (
    Block,
    Cell,
    Chart,
    LineChart,
    Matrix,
    Section,
    Series,
    StackedChart,
    Table,
)
from tallywatt.report.day_files import DayFiles, Trade
from tallywatt.report.numbers import counted, decimals_for, shown, titled

_MOST_PARTIES = 20
_RESERVES = ("reserve", "share")
_TARIFFS = {
    "energy": {"import_price": "Buying from the grid", "export_price": "Selling to the grid"},
    "reserve": {"reserve_price": "From the grid"},
}


def _mean_price(trades: Sequence[Trade]) -> float:
    return sum(trade.quantity * trade.price for trade in trades) / sum(trade.quantity for trade in trades)


def _price_chart(day: DayFiles, name: str) -> Chart:
    product, by_period = words.product(name), defaultdict(list)
    for trade in day.trades.get(name, ()):
        by_period[trade.period].append(trade)

    def curve(figure: Callable[[Sequence[Trade]], float]) -> list[float | None]:
        return [figure(by_period[t]) if t in by_period else None for t in range(len(day.times))]

    series = [Series("Between members", curve(_mean_price), "green")]
    lowest, highest = curve(lambda ts: min(t.price for t in ts)), curve(lambda ts: max(t.price for t in ts))
    if not np.allclose(np.array(lowest, float), np.array(highest, float), rtol=1e-3, atol=0, equal_nan=True):
        series += [Series("Lowest", lowest, "leaf"), Series("Highest", highest, "teal")]
    series += [
        Series(label, day.tariffs[column].tolist(), "sun" if column == "export_price" else "slate", "dashed")
        for column, label in _TARIFFS.get(name, {}).items()
        if column in day.tariffs
    ]
    unit = f"{day.currency} per {product.unit or 'unit'}".strip()
    return LineChart(f"Price of {product.label}", day.times, series, y_label=unit, from_zero=True, steps=True)


def _product_charts(day: DayFiles, name: str) -> list[Chart]:
    product = words.product(name)
    series = [Series("Between members", day.volume(day.trades.get(name, ())).tolist(), "green")]
    if name == "reserve" and "grid_reserve_kw" in day.schedule:
        from_grid = day.schedule["grid_reserve_kw"].sum(axis=0) * day.step_h
        series.append(Series("From the grid", from_grid.tolist(), "slate"))
    title = f"{product.label.capitalize()} traded"
    return [_price_chart(day, name), StackedChart(title, day.times, series, y_label=product.unit)]


def prices_section(day: DayFiles) -> Section:
    if not day.trades:
        return Section("prices", "Prices", "No member traded with another on this day.")
    rows: list[list[Cell]] = []
    for name, trades in day.trades.items():
        product, prices = words.product(name), [trade.price for trade in trades]
        label, quantity = titled(product.label.capitalize(), product.unit), sum(t.quantity for t in trades)
        rows.append([label, quantity, _mean_price(trades), min(prices), max(prices), len(trades)])
    columns = ["Product", "Quantity", "Mean price", "Lowest", "Highest", "Trades"]
    charts = _product_charts(day, "energy") if "energy" in day.trades else []
    lead = "What members agreed with each other, before fees. A gap is a period with no trade."
    return Section("prices", "Prices", lead, [*charts, Table("All products", columns, rows, in_step=True)])


def product_sections(day: DayFiles) -> Iterator[Section]:
    """Reserve, and whatever else but energy is traded period by period."""
    timed = [name for name, trades in day.trades.items() if name != "energy" and trades[0].period is not None]
    if "grid_reserve_kw" in day.schedule and "reserve" not in timed:
        timed.insert(0, "reserve")
    groups = (
        ("reserve", "Reserve", [name for name in timed if name in _RESERVES]),
        ("products", "Other products", [name for name in timed if name not in _RESERVES]),
    )
    for key, title, names in groups:
        if names:
            lead = " ".join(filter(None, (words.product(name).about for name in names)))
            yield Section(key, title, lead, [chart for name in names for chart in _product_charts(day, name)])


def partners_section(day: DayFiles) -> Section:
    matrices: list[Block] = [_matrix(day, name, folded=index > 0) for index, name in enumerate(day.trades)]
    pairs = {frozenset((t.seller, t.buyer)) for trades in day.trades.values() for t in trades}
    count = sum(map(len, day.trades.values()))
    lead = f"{counted(count, 'trade')} between {counted(len(pairs), 'pair')} of members."
    return Section("trades", "Who traded with whom", lead, matrices)


def _parties(day: DayFiles, sides: Sequence[tuple[int, float]]) -> tuple[list[str], dict[int, int]]:
    """Labels, largest first, and each member's place among them. The smallest share the last place."""
    totals: dict[int, float] = defaultdict(float)
    for member, quantity in sides:
        totals[member] += quantity
    ranked = sorted(totals, key=lambda member: -totals[member])
    named = len(ranked) if len(ranked) <= _MOST_PARTIES else _MOST_PARTIES - 1
    labels = [day.names[member] for member in ranked[:named]]
    if named < len(ranked):
        labels.append(f"{len(ranked) - named:,} others")
    return labels, {member: min(place, named) for place, member in enumerate(ranked)}


def _matrix(day: DayFiles, name: str, folded: bool) -> Matrix:
    trades, product = day.trades[name], words.product(name)
    sellers, row = _parties(day, [(trade.seller, trade.quantity) for trade in trades])
    buyers, column = _parties(day, [(trade.buyer, trade.quantity) for trade in trades])
    amounts = np.zeros((len(sellers), len(buyers)))
    for trade in trades:
        amounts[row[trade.seller], column[trade.buyer]] += trade.quantity
    # Sums over many members would leave every single pair pale.
    named = amounts[: len(sellers) - (len(row) > len(sellers)), : len(buyers) - (len(column) > len(buyers))]
    largest = float(named.max() or amounts.max())
    decimals = decimals_for([largest], 0)
    cells = [
        [(shown(value, decimals) if value else "", min(value / largest, 1.0) ** 0.6) for value in line]
        for line in amounts.tolist()
    ]
    title = titled(f"{product.label.capitalize()} sold over the day", product.unit)
    return Matrix(title, sellers, buyers, cells, "The largest sellers and buyers come first.", folded)
