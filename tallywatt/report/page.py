"""A settled day's `report.html`."""

import datetime as dt
from pathlib import Path
from typing import Any

from ledger.records import History
from tallywatt.report import assurance, market, members
from tallywatt.report.blocks import Page, Tile
from tallywatt.report.day_files import DayFiles, read_day
from tallywatt.report.delivery import delivery_bills, delivery_section, paid_lead, paid_section
from tallywatt.report.document import write_page
from tallywatt.report.network import network_section
from tallywatt.report.numbers import amount, counted
from tallywatt.report.savings import headline, money_tiles, planning_words
from tallywatt.report.schedules import schedule_section
from tallywatt.results.paid import read_paid


def write_report(folder: Path, history: History) -> None:
    """Write `report.html` from the result files in `folder`.

    Outside a kept market the page says that the audit passed, so keep it only if that is so.
    """
    day = read_day(folder)
    summary, date = day.summary, dt.date.fromisoformat(day.summary["day"])
    settled = history.days[summary["ledger"]["day"]]
    delivered, paid = delivery_bills(day, settled), read_paid(folder)
    sections = [
        paid_section(day, paid) if paid else members.members_section(day),
        members.bill_section(day, delivered, paid),
        delivery_section(day, delivered),
        market.prices_section(day),
        market.partners_section(day) if day.trades else None,
        schedule_section(day),
        *market.product_sections(day),
        assurance.allowances_section(day, settled),
        network_section(day),
        assurance.convergence_section(day),
        assurance.ledger_section(day, history, settled),
    ]
    says, tiles = paid_lead(day, paid) if paid else money(day)
    page = Page(
        title=summary["name"],
        dateline=f"{date:%A} {date.day} {date:%B %Y}",
        headline=says,
        intro=intro_of(summary, bool(paid)),
        badge="✓ Settled and audited" if day.replayed else "Settled on the ledger",
        tiles=tiles if paid else [*tiles, *_tiles(day, assurance.cap_kg(settled))],
        sections=[section for section in sections if section],
        trades=members.trade_data(day),
    )
    write_page(folder / "report.html", page)


def intro_of(summary: dict[str, Any], paid: bool) -> str:
    if not paid:
        basis = "forecasts" if "forecast" in summary else "the scenario's loads and output"
        return f"These figures are as planned, on {basis}. What members really pay depends on their meters."
    if not summary.get("simulated"):
        return "Costs are by the meters, and are compared with what the same readings would have cost."
    return f"A simulation: {planning_words(summary['forecast'], summary['replan_minutes'])}."


def money(day: DayFiles) -> tuple[str, list[Tile]]:
    """In a deployment members keep their costs to themselves, and the ledger's figures lead instead."""
    costs = day.summary["total_cost"], day.summary["cost_without_trading"]
    members = len({*day.names} - {*day.summary.get("network_operators", ())})
    if costs[0] is not None:
        return headline(members, *costs, day.currency), money_tiles(*costs, day.currency)
    value = sum(abs(trade.quantity * trade.price) for trades in day.trades.values() for trade in trades)
    fees = sum(bill["fees"] or 0.0 for bill in day.bills)
    return f"{counted(members, 'member')} traded {amount(value, day.currency, 2)} among themselves", [
        Tile("Traded", amount(value, least=2), day.currency, "paid from member to member"),
        Tile("Fees", amount(fees, least=2), day.currency, "paid to the operator"),
    ]


def _tiles(day: DayFiles, cap_kg: float | None) -> list[Tile]:
    cap = "with no cap" if cap_kg is None else f"against a cap of {amount(cap_kg, 'kg')}"
    if cap_kg is not None and day.summary["emissions_kg"] > cap_kg * (1 + 1e-9):
        cap = (
            f"{amount(cap_kg, 'kg')} issued, the rest bought or banked"  # the contract let none go uncovered
        )
    return totals(day, cap)


def totals(day: DayFiles, cap: str) -> list[Tile]:
    """`cap` is what to say under the emissions."""
    energy = day.trades.get("energy", [])
    shared = amount(sum(trade.quantity for trade in energy))
    return [
        Tile("Emitted", amount(day.summary["emissions_kg"]), "kg CO₂", cap),
        Tile("Energy shared", shared, "kWh", f"in {counted(len(energy), 'trade')} between members"),
    ]
