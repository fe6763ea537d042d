"""Why the day can be believed: allowances against the cap, convergence, and the ledger with its audit."""

from dataclasses import replace

from ledger.format2.rules import terms_of
from ledger.records import Day, History
from ledger.units import CARBON_DECIMALS, RATE_DECIMALS
from tallywatt.report.blocks import Block, Chart, Fact, Facts, LineChart, Section, Series, StackedChart, Table
from tallywatt.report.day_files import DayFiles
from tallywatt.report.numbers import amount, counted, shown, titled
from tallywatt.report.savings import by_member

_KG = 10**CARBON_DECIMALS


def cap_kg(settled: Day) -> float | None:
    """The allowances that were issued for the day, or None if emissions are only reported."""
    terms = terms_of(settled)
    return sum(seat.allowance for seat in terms.roster) / _KG if terms.capped else None


def allowances_section(day: DayFiles, settled: Day) -> Section | None:
    if (issued := cap_kg(settled)) is None:
        return None
    terms, emitted = terms_of(settled), day.summary["emissions_kg"]
    bought = sum(signed.statement.allowance_bought for signed in settled.statements.values()) / _KG
    returned = sum(signed.statement.allowance_returned for signed in settled.statements.values()) / _KG
    held = sum(bill.allowance_held for bill in settled.bills.values()) / _KG
    carried = round(held - issued - bought + returned, 6)
    unused = round(held - emitted, 6)
    parts = [
        Series("Issued for the day", [issued, None], "green"),
        Series("Carried over", [carried, None], "teal"),
        Series("Bought from the authority", [bought, None], "rust"),
        Series("Emitted", [None, emitted], "slate"),
        Series("Returned to the authority", [None, returned], "leaf"),
        Series("Left over", [None, unused], "mist"),
    ]
    parts = [part for part in parts if any(part.values)]
    if terms.buy_price is None:
        rule = "The cap is hard: the contract refuses a day that passes it."
    else:
        price = shown(terms.buy_price / 10**RATE_DECIMALS, unit=day.currency)
        rising = ", and at a rising price to those who buy much" if terms.tier_count else ""
        rule = f"The authority sells more at {price} per kg{rising}."
    lead = f"Members emitted {amount(emitted, 'kg')} of CO₂ against a cap of {amount(issued, 'kg')}. {rule}"
    note = "; ".join(f"{part.name.lower()} {amount(sum(filter(None, part.values)), 'kg')}" for part in parts)
    whole = StackedChart(
        "The community's allowances",
        ["Where they came from", "Where they went"],
        parts,
        y_label="kg CO₂",
        note=note[:1].upper() + note[1:] + ("." if note else ""),
    )
    return Section("allowances", "Allowances", lead, [whole, _beyond_allowance(day, settled)])


def _beyond_allowance(day: DayFiles, settled: Day) -> Chart:
    issued_kg = [terms_of(settled).roster[seat].allowance / _KG for seat in day.seats(settled)]
    beyond = [(bill["emissions_kg"] or 0.0) - kg for bill, kg in zip(day.bills, issued_kg, strict=True)]
    traded = amount(sum(trade.quantity for trade in day.trades.get("carbon", ())), "kg")
    chart = by_member("Emitted beyond each member's own allowance", day.names, beyond, "kg CO₂", "blue")
    return replace(chart, note=f"Those below zero had allowances to spare. Members traded {traded}.")


def convergence_section(day: DayFiles) -> Section:
    summary, rounds = day.summary, day.rows("rounds.csv")
    if summary["algorithm"] == "pro-rata":
        lead = "The pro-rata rule shares feed-in in proportion to demand. It does not seek the cheapest plan."
    elif summary["gap_bound"] is not None:
        gap = shown(float(f"{summary['gap_bound']:.2g}"), unit=day.currency)
        lead = f"The settled plan is proven to cost at most {gap} more than the cheapest one."
    elif summary["proven_optimal"]:
        lead = "The settled plan is proven to be the cheapest, within the market's tolerance."
    else:
        lead = "This plan is not proven to be the cheapest: a cheaper one may exist."
    facts = [Fact("Algorithm", summary["algorithm"]), Fact("Rounds on the ledger", f"{summary['rounds']:,}")]
    facts += [Fact(f"Rounds: {phase}", f"{count:,}") for phase, count in summary.get("phases", {}).items()]
    facts += [Fact(f"Time taken: {part}", amount(s, "s")) for part, s in summary["seconds"].items()]
    blocks: list[Block] = [Facts("How the day was cleared", facts)]
    if rounds:
        residuals = Series("Residual", [float(row["residual"]) or None for row in rounds], "blue")
        chart = LineChart(
            "Distance from agreement",
            [int(row["round"]) for row in rounds],
            [residuals],
            x_label="Round",
            y_label="Residual",
            log_y=True,
        )
        blocks.insert(0, chart)
    return Section("convergence", "Convergence", lead, blocks)


def ledger_section(day: DayFiles, history: History, settled: Day) -> Section:
    lead = f"A contract settled this day from {counted(len(settled.statements), 'signed statement')}. "
    if day.replayed:
        lead += "The audit replayed its ledger before this page was written. "
    lead += "A page can be edited, so the proof is the ledger."
    sealed = terms_of(settled).sealed
    folder = "the market's" if sealed else "this report's"
    checked = [
        Fact("Result", "Passed" if day.replayed else "Not run for this page", "sum"),
        Fact("Statements signed by their members", f"{len(settled.statements):,}"),
        *[Fact("Trades equal and opposite on both sides", f"{len(settled.trades):,}")] * (not sealed),
        Fact("Rounds committed", f"{len(settled.rounds):,}"),
        Fact(f"To check it yourself, on {folder} folder", "tallywatt audit FOLDER", "code"),
    ]
    private = "Trades, schedules" if sealed else "Device schedules"
    note = f"{private}, the supplier's bill and costs without trading are private, so not audited."
    place = [
        Fact("Chain", str(history.chain_id)),
        Fact("Gas used", f"{sum(day.summary['gas'].values()):,}"),
        Fact("Contract", f"0x{history.contract.hex()}", "code"),
        Fact("Last block", f"0x{history.head.hex()}", "code"),
    ]
    blocks: list[Block] = [Facts("Audit", checked, note), Facts("Where it is recorded", place)]
    if left_out := day.summary.get("left_out"):
        rows = [(name, float(forfeit)) for name, forfeit in left_out.items()]
        columns, why = (
            ["Member", titled("Forfeit", day.currency)],
            "They did not answer a challenge on the ledger.",
        )
        blocks.append(Table("Left out of the day", columns, rows, note=why, in_step=True))
    return Section("ledger", "Ledger", lead, blocks)
