"""The tables that end a run, drawn from its result folder."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich.console import Console

from tallywatt.cli.terminal import in_step, table
from tallywatt.io.cells import cell_number, cell_text, read_csv
from tallywatt.io.text import printable
from tallywatt.report import words
from tallywatt.report.numbers import counted, significant
from tallywatt.results.summary import written_summary

if TYPE_CHECKING:
    from tallywatt.results.paid import Paid

_MAX_MEMBERS = 40
_TIGHT = 0.01


def show_result(out: Console, folder: Path) -> None:
    from tallywatt.results.paid import in_all, read_paid

    summary = written_summary(folder)
    state = (
        f"settled as day {summary['ledger']['day']}"
        if summary["ledger"].get("lasting")
        else "settled and audited"
    )
    out.print(f"{summary['name']}, {summary['day']}: {state}")
    rounds, trades = counted(summary["rounds"], "round"), counted(summary["trades"], "trade")
    out.print(f"{summary['algorithm']}, {rounds} committed, {trades}")
    phases = ", ".join(f"{phase} {rounds}" for phase, rounds in summary.get("phases", {}).items())
    out.print(f"Rounds by phase: {phases}\n" if phases else "")
    if summary["trades"]:
        _show_products(out, folder)
    paid = read_paid(folder)
    if not paid:
        _show_members(out, folder)
    for name, reason in summary["absences"].items():
        forfeit = summary["left_out"].get(name)
        end = (
            "It answered the challenge."
            if forfeit is None
            else f"It forfeited {significant(forfeit)} and was left out."
        )
        out.print(printable(f"{name} held up an attempt: {reason}. {end}"))
    for note in summary["notes"]:
        out.print(printable(f"Note: {note}"))
    if paid:
        _show_paid(out, paid, summary["currency"])
    else:
        _show_costs(out, summary)
    if "network" in summary:
        _show_network(out, summary["network"])
    emissions_kg = in_all(paid).emissions_kg if paid else summary["emissions_kg"]
    out.print(f"Emissions {in_step([emissions_kg])(emissions_kg)} kg.")
    out.print(f"Ledger head {summary['ledger']['head']}")
    out.print(f"Results in {folder}; open {folder / 'report.html'}")


def show_days(out: Console, folders: Iterable[Path]) -> None:
    """A line for each day as it ends, and then their sum."""
    from tallywatt.results.paid import in_all, read_paid

    delivered, folder = dict[str, "Paid"](), None
    for folder in folders:
        summary, state = written_summary(folder), "Settled, and waiting for its readings."
        if paid := read_paid(folder):
            delivered[summary["day"]], state = in_all(paid), _paid_words(paid, summary["currency"])
        out.print(f"{summary['day']}: {state}")
        for note in summary["notes"]:
            out.print(printable(f"  Note: {note}"))
    if len(delivered) > 1:
        out.print(f"\nThese {len(delivered):,} days: {_paid_words(delivered, summary['currency'])}")
    if folder:
        out.print(f"Each day has its results and a report.html in {folder.parent}")


def _show_paid(out: Console, paid: Mapping[str, "Paid"], currency: str) -> None:
    figures: dict[str, list[float | None]] = {
        name: [
            *(each.cost, each.cost_without_trading, each.cost_without_trading - each.cost),
            *(each.cost_pro_rata, each.emissions_kg),
        ]
        for name, each in paid.items()
    }
    _show_bills(out, ("Paid", "No market", "Saving", "Pro rata"), figures, "paid.csv")
    out.print(_paid_words(paid, currency))


def _paid_words(paid: Mapping[str, "Paid"], currency: str) -> str:
    from tallywatt.results.paid import in_all

    cost, alone = (whole := in_all(paid)).cost, whole.cost_without_trading
    money, unit = in_step([cost, alone]), f" {currency}".rstrip()
    outcome = "lost" if money(cost) != money(alone) and cost > alone else "saved"
    return (
        f"By the meters, members paid {money(cost)}{unit}, against {money(alone)} with no market: "
        f"{money(abs(alone - cost))} {outcome}."
    )


def _show_costs(out: Console, summary: dict[str, Any]) -> None:
    total, alone, currency = (
        summary["total_cost"],
        summary["cost_without_trading"],
        f" {summary['currency']}".rstrip(),
    )
    money = in_step([total, alone])
    if total is None:
        out.print("Each member's costs are known to its own agent alone.")
    elif alone is None:
        out.print(f"Total cost {money(total)}{currency}. Some members could not have managed alone.")
    else:
        out.print(
            f"Total cost {money(total)}{currency}, against {money(alone)} without trading: "
            f"{money(alone - total)} saved."
        )
    if summary["gap_bound"] is not None:
        gap = significant(summary["gap_bound"], 2)
        out.print(f"Proven to be within {gap}{currency} of the cheapest plan.")
    elif not summary["proven_optimal"] and summary["algorithm"] != "pro-rata":
        out.print("The day is not convex, so a cheaper plan may exist: optimality is not proven.")


def _show_network(out: Console, figures: dict[str, Any]) -> None:
    parts = [f"Network ({figures['model']})"]
    if figures["min_voltage_pu"] is not None:
        losses = in_step([figures["losses_kwh"]])(figures["losses_kwh"])
        parts.append(
            f"losses {losses} kWh, {figures['min_voltage_pu']:.4f} to {figures['max_voltage_pu']:.4f} p.u."
        )
    if (gap := figures["cone_gap"]) is not None:
        parts.append(
            "the cones are tight"
            if gap < _TIGHT
            else f"the cones are loose: losses are overstated by {gap:.1%}"
        )
    out.print(f"{parts[0]}: {'; '.join([*parts[1:], 'see buses.csv and lines.csv'])}")


def _show_products(out: Console, folder: Path) -> None:
    trades = defaultdict(list)
    for _, row in read_csv(folder / "trades.csv", ()):
        trades[row["product"]].append((float(row["quantity"]), float(row["price"])))
    price_text, rows = in_step((price for listed in trades.values() for _, price in listed), 3), []
    for product, listed in trades.items():
        quantities, prices = zip(*listed, strict=True)
        volume = sum(quantities)
        mean = sum(quantity * price for quantity, price in listed) / volume
        volume_text = f"{in_step([volume])(volume)} {words.product(product).unit:4}"
        rows.append(
            (product, f"{len(listed):,}", volume_text, *map(price_text, (min(prices), mean, max(prices))))
        )
    out.print(table(("Product", "Trades", "Volume", "Lowest price", "Mean", "Highest"), rows), "", sep="\n")


def _show_members(out: Console, folder: Path) -> None:
    figures = {}
    for _, row in read_csv(folder / "bills.csv", ()):
        cost, alone = cell_number(row["cost"]), cell_number(row["cost_without_trading"])
        saving = None if cost is None or alone is None else alone - cost
        figures[cell_text(row["participant"])] = [
            *(cost, alone, saving),
            *(float(row["ledger_amount"]), float(row["emissions_kg"])),
        ]
    _show_bills(out, ("Cost", "No market", "Saving", "Paid on ledger"), figures, "bills.csv")


def show_delivery(out: Console, folder: Path) -> None:
    from tallywatt.results.final import BILLS_FILE
    from tallywatt.results.paid import read_paid

    summary = written_summary(folder)
    is_metered = summary.get("delivery") == "metered"
    sharing = {
        "Settled": ["settled_amount"],
        "Plan refund": ["plan_refund"],
        "Received": ["received"],
        "Supplied": ["supplied"],
    }
    imbalance = {
        "Settled": ["settled_amount"],
        "Shortfall": ["shortfall"],
        "Surplus": ["surplus"],
        "Reserve": ["reserve_used", "reserve_delivered"],
    }
    sums = sharing if is_metered else imbalance
    sums |= {"Penalties": ["penalty", "fine"], "Carbon": ["allowances"], "Final": ["final_amount"]}
    rows = {cell_text(row["participant"]): row for _, row in read_csv(folder / BILLS_FILE, ())}
    figures: dict[str, list[float | None]] = {
        name: [
            sum(float(row[column]) for column in columns) for columns in (*sums.values(), ["emissions_kg"])
        ]
        for name, row in rows.items()
    }
    _show_bills(out, tuple(sums), figures, BILLS_FILE)
    for name, row in rows.items():
        if row["readings"] == "missing":
            fined = f", and fined {row['fine']}" if float(row["fine"]) else ""
            until = " until they come" if "waived" in row else ""
            billed = "it shares nothing" if is_metered else "billed as scheduled"
            out.print(f"{name} sent no readings: {billed}{fined}{until}.")
        if float(row.get("waived", 0)):
            out.print(
                f"The bill of {name} passed its limit by {row['waived'][1:]}, which the operator bears."
            )
        if float(row["carbon_debt_kg"]):
            out.print(f"{name} owes {significant(float(row['carbon_debt_kg']), 3)} kg of allowances.")
    if paid := read_paid(folder):
        out.print(_paid_words(paid, summary["currency"]))
    out.print(f"Final bills in {folder / BILLS_FILE}")


def _show_bills(
    out: Console, headers: tuple[str, ...], figures: dict[str, list[float | None]], file: str
) -> None:
    """Each member's figures are money, under `headers`, and then its emissions."""
    shown = dict(list(figures.items())[:_MAX_MEMBERS])
    money = in_step(figure for row in shown.values() for figure in row[:-1])
    carbon = in_step(row[-1] for row in shown.values())
    rows = [(name, *map(money, row[:-1]), carbon(row[-1])) for name, row in shown.items()]
    out.print(table(("Member", *headers, "Emitted kg"), rows))
    out.print(f"and {len(figures) - len(shown):,} more in {file}\n" if len(figures) > len(shown) else "")
