"""Each member's day: the table of all, and the panel of one."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from ledger.imbalance import DeliveryBill
from tallywatt.report import words
from tallywatt.report.blocks import Block, Cell, Fact, Facts, Panel, Section, Series, Table
from tallywatt.report.day_files import DayFiles, Trade
from tallywatt.report.delivery import delivery_facts, paid_facts
from tallywatt.report.numbers import amount, decimals_for, shown, titled
from tallywatt.report.savings import member_charts, saved_words, saving
from tallywatt.report.schedules import other_charts, power_chart
from tallywatt.results.paid import Paid

_TOTALS = ("ledger_amount", "cost", "cost_without_trading")
_Bill = Mapping[str, float | None]
_Sides = Mapping[tuple[str, str], Sequence[Trade]]
"""A member's trades, by product and by "Bought" or "Sold"."""


def members_section(day: DayFiles) -> Section:
    def column(name: str) -> list[float | None]:
        return [bill[name] for bill in day.bills]

    savings = list(map(saving, column("cost"), column("cost_without_trading")))
    columns = {
        titled("Saved", day.currency): savings,
        "Emitted, kg": column("emissions_kg"),
        titled("Cost", day.currency): column("cost"),
        titled("Without trading", day.currency): column("cost_without_trading"),
        titled("Paid on the ledger", day.currency): column("ledger_amount"),
    }
    known = {title: cells for title, cells in columns.items() if any(cell is not None for cell in cells)}
    lead = "A saving is what the day would have cost a member without trading, less what it did cost."
    note = "A negative amount is money earned."
    if None in column("cost"):
        lead = "Each member's own costs are private, and so is what it saved."
    elif None in savings:
        note += " Some members could not have managed alone, and so have no saving."
    rows = list(zip(day.names, *known.values(), strict=True))
    table = Table("All members", ["Member", *known], rows, note=note, in_step=True, of_members=True)
    charts = member_charts(day.names, savings, column("emissions_kg"), day.currency)
    return Section("members", "Members", lead, [*charts, table])


def bill_section(day: DayFiles, delivered: Mapping[int, DeliveryBill], paid: Mapping[str, Paid]) -> Section:
    sides: list[dict[tuple[str, str], list[Trade]]] = [defaultdict(list) for _ in day.names]
    for product, trades in day.trades.items():
        for trade in trades:
            sides[trade.buyer][product, "Bought"].append(trade)
            sides[trade.seller][product, "Sold"].append(trade)
    panels = [
        _panel(day, member, own, delivered.get(member), paid.get(day.names[member]))
        for member, own in enumerate(sides)
    ]
    return Section(
        "bill", "Your bill", "Pick your name to see your bill, your day and your trades.", panels=panels
    )


def _panel(
    day: DayFiles, member: int, sides: _Sides, delivered: DeliveryBill | None, real: Paid | None
) -> Panel:
    bill = day.bills[member]
    saved = saving(bill["cost"], bill["cost_without_trading"])
    outcome = saved_words(saved, day.currency, day.money_decimals)
    if bill["cost"] is None:
        paid = bill["ledger_amount"] or 0.0
        verb = "paid" if paid >= 0 else "received"
        outcome = f"{verb} {shown(abs(paid), day.money_decimals, day.currency)} on the ledger"
    columns = {column: values[member] for column, values in day.schedule.items()}
    bought_kw, sold_kw = (
        day.volume(sides.get(("energy", side), ())) / day.step_h for side in ("Bought", "Sold")
    )
    traded = [
        Series("From members", bought_kw.tolist(), "green"),
        Series("To members", (-sold_kw).tolist(), "leaf"),
    ]
    blocks: list[Block] = [
        *([paid_facts(day, real)] if real else []),
        *([delivery_facts(day, member, delivered)] if delivered else []),
        _bill(bill, titled("As planned" if real else "Your bill", day.currency), day.money_decimals),
        power_chart("Your power, as planned" if real else "Your power", day.times, columns, traded),
    ]
    blocks += other_charts(day.times, columns)
    if sides:
        blocks.append(_trade_totals(sides, day.currency, planned=real is not None))
    if real:
        outcome = saved_words(real.cost_without_trading - real.cost, day.currency, day.money_decimals)
    emissions_kg = real.emissions_kg if real else bill["emissions_kg"] or 0.0
    lead = f"{outcome}, and emitted {amount(emissions_kg, 'kg')} of CO₂."
    return Panel(day.names[member], lead, blocks)


def _bill(bill: _Bill, title: str, decimals: int) -> Facts:
    """A column with no unit is money. Those that end in "cost" are paid outside the ledger."""
    money = {column: value for column, value in bill.items() if not words.label_and_unit(column)[1]}
    lines = [column for column, value in money.items() if value and column not in _TOTALS]

    def line(column: str, label: str = "", style: Literal["", "sum", "total"] = "") -> Fact:
        return Fact(label or words.bill_line(column), shown(bill[column], decimals), style, column)

    facts = [
        *(line(column) for column in lines if not column.endswith("_cost")),
        line("ledger_amount", "Paid on the ledger", "sum"),
        *(line(column) for column in lines if column.endswith("_cost")),
    ]
    if bill["cost"] is not None:
        # A sealed ledger charges nothing for the plan, whose trades are part of its cost all the same.
        listed = sum(bill[c] or 0.0 for c in money if c == "ledger_amount" or c.endswith("_cost"))
        if round(unbilled := bill["cost"] - listed, decimals + 1):
            facts.append(Fact("Planned trades, left to the meters", shown(unbilled, decimals)))
        facts.append(line("cost", "Cost of the day", "total"))
    if (saved := saving(bill["cost"], bill["cost_without_trading"])) is not None:
        facts += [
            line("cost_without_trading", "Without trading"),
            Fact("Saved", shown(saved, decimals), "sum"),
        ]
    for column, label in (("emissions_kg", "Emitted"), ("allowance_held_kg", "Allowances held")):
        if kg := bill[column]:
            facts.append(Fact(label, amount(kg, "kg"), key=column))
    return Facts(title, facts, "A negative amount is money that you receive.")


def _trade_totals(sides: _Sides, currency: str, planned: bool) -> Table:
    rows: list[list[Cell]] = []
    for (name, side), trades in sides.items():
        product, quantity = words.product(name), sum(trade.quantity for trade in trades)
        value = sum(trade.quantity * trade.price for trade in trades)
        paid = value if side == "Bought" else -value
        rows.append([titled(f"{side} {product.label}", product.unit), quantity, value / quantity, paid])
    columns = ["Trades", "Quantity", "Mean price", titled("You pay", currency)]
    return Table(
        "Your trades, as planned" if planned else "Your trades in total", columns, rows, in_step=True
    )


def trade_data(day: DayFiles) -> dict[str, Any]:
    """Every trade in order of time, as `members.js` reads it."""
    rows = [(index, *trade) for index, trades in enumerate(day.trades.values()) for trade in trades]
    everything = [trade for trades in day.trades.values() for trade in trades]
    return {
        "columns": ["Time", "Trade", "Quantity", "Price", titled("You pay", day.currency)],
        "times": day.times,
        "products": [
            (*words.product(name)[:2], 1 + decimals_for(trade.quantity for trade in trades))
            for name, trades in day.trades.items()
        ],
        "decimals": {
            "price": 1 + decimals_for(trade.price for trade in everything),
            "payment": 1 + decimals_for(trade.quantity * trade.price for trade in everything),
        },
        "rows": sorted(rows, key=lambda row: len(day.times) if row[1] is None else row[1]),
    }
