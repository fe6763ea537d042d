"""`tallywatt audit` and `tallywatt receipt`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from unicodedata import normalize

import typer
from rich.console import Console

from tallywatt.cli.options import KEYS_OPTION, Contract, Head, Ledger, Month, Rpc
from tallywatt.cli.terminal import console, live_progress, table
from tallywatt.errors import InputError
from tallywatt.io.text import listed, printable
from tallywatt.report.numbers import counted

if TYPE_CHECKING:
    from tallywatt.auditing.inspection import Inspection
    from tallywatt.auditing.receipt import Receipt
    from tallywatt.billing.receipt import MonthReceipt


def register(app: typer.Typer) -> None:
    app.command()(audit)
    app.command()(receipt)


def audit(
    path: Annotated[
        Path | None,
        typer.Argument(
            metavar="[PATH]", help="A result, market or ledger folder, or a receipt.", show_default=False
        ),
    ] = None,
    rpc: Rpc = None,
    ledger: Ledger = None,
    contract: Contract = None,
    head: Head = None,
    auditor_key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Open and check all readings of a sealed market.")
    ] = None,
    readings_out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="With --auditor-key, write those readings as CSV.")
    ] = None,
) -> None:
    """Verify an invoice's receipt, a day's results or a whole market against the ledger."""
    from tallywatt.auditing.auditor import write_readings
    from tallywatt.billing import audit as auditing

    if readings_out and not auditor_key:
        raise InputError("--readings-out writes what --auditor-key opens. Give that too.")
    with live_progress() as progress:
        progress("Replaying the ledger")
        audited = auditing.audit(
            path, rpc=rpc, ledger=ledger, contract=contract, head=head, auditor_key=auditor_key
        )
    if readings_out:
        write_readings(readings_out, audited.inspection)
    out, found = console(), audited.inspection
    if audited.receipt:
        _show_month_receipt(out, audited.receipt, found.history.sealed and audited.receipt.openings is None)
    elif found.claims.receipt:
        _show_receipt(out, found.claims.receipt, delivered=bool(found.days[0].delivery_bills))
    else:
        _show_audit(out, found)
    unopened = found.history.sealed and not auditor_key
    if auditor_key:
        out.print("Every opening is in range and as committed, and periods were closed by the stated crowd.")
    elif unopened and not audited.receipt:
        out.print("Sealed: each bill is proven to follow from signed readings, which stay hidden.")
    if audited.months and not audited.receipt:
        checked = "Amounts" if unopened else "Quantities and amounts"
        out.print(f"{checked} are as the ledger has them in {', '.join(audited.months)}.")
    for month in (month for month, outdated in audited.months.items() if outdated):
        out.print(f"The ledger has billed or corrected days of {month} since. These bills are from before.")
    if audited.unrecorded:
        out.print(f"Documents whose numbers are not on the ledger yet: {listed(audited.unrecorded)}.")
    if found.outdated:
        out.print("The ledger has corrected a delivery since. These are its bills from before that.")
    out.print(f"Contract 0x{found.history.contract.hex()}")
    out.print(f"Ledger head 0x{found.history.head.hex()}")


def _show_audit(out: Console, found: "Inspection") -> None:
    days, folders = found.days, len(found.claims.results)
    statements, trades, rounds = (
        sum(len(getattr(day, part)) for day in days) for part in ("statements", "trades", "rounds")
    )
    settled = [] if len(days) == folders == 1 else [counted(len(days), "settled day")]
    counts = counted(statements, "signed statement"), counted(trades, "trade"), counted(rounds, "round")
    # Days that nobody negotiated have none of these, and a sealed market shows no trades.
    shown = [text for text, n in zip(counts, (statements, trades, rounds), strict=True) if n or folders]
    out.print(f"Audit passed: {', '.join(settled + shown)}.")
    if folders:
        out.print(
            "Every trade, payment, fee, grid quantity, emission and allowance in the files is as the ledger "
            "has it."
        )
        out.print("Private costs and device schedules are not on the ledger, and were not checked.")
    for day in (day for day in days if day.misstated):
        out.print(
            f"On day {day.number}, seats {listed([str(seat) for seat in day.misstated])} signed for other "
            "sums than their trades give, and paid those. No other bill is affected."
        )
    if 0 < folders < len(days):
        out.print(f"Days with no result folder here, checked on the ledger alone: {len(days) - folders:,}.")
    if any(
        s.ledger.day in (d.number for d in days if d.delivery_bills) and not s.delivered
        for s in found.claims.results.values()
    ):
        out.print("The ledger has billed a delivery since these files were written.")


def _show_month_receipt(out: Console, receipt: "MonthReceipt", amounts_only: bool) -> None:
    from tallywatt.billing.month import Figures

    total, whose = Figures.total(receipt.days.values()), f"{printable(receipt.member)} for {receipt.month}"
    out.print(f"Audit passed: the bills of {whose} are as the ledger has them.\n")
    rows = [
        (
            printable(each.number),
            each.kind,
            *(f"{amount:,.2f}" for amount in (each.net, each.vat, each.gross)),
        )
        for each in receipt.documents
    ]
    out.print(table(("Number", "Kind", "Net", "VAT", "Gross"), rows, text_columns=2), "", sep="\n")
    out.print("You pay what is positive. Your PDFs must show these amounts.")
    if amounts_only:
        out.print(
            "This receipt opens no sealed readings, so only its amounts were checked. Ask for one that does."
        )
        return
    out.print(f"On record, you drew {total.import_kwh:,.3f} kWh and fed in {total.export_kwh:,.3f} kWh.")
    out.print(
        "Whoever holds the meters' keys, usually the administrator, can sign any reading. So compare these "
        "with your grid operator's figures. The name, the saving and the rate of VAT were not checked."
    )


def _show_receipt(out: Console, receipt: "Receipt", delivered: bool) -> None:
    out.print(f"Audit passed: the bill of {receipt.member} for {receipt.day} is as the ledger has it.\n")
    for title, lines in (("Settlement", receipt.bill), ("Delivery", receipt.delivery)):
        if lines:
            rows = [
                (line, figure) for line, figure in lines.items() if figure != "0" or line.endswith("amount")
            ]
            out.print(table((title, ""), rows, text_columns=2), "", sep="\n")
    if delivered and receipt.delivery is None and "forfeit" not in receipt.bill:
        out.print("The day has been delivered since. Ask for a new receipt, with the final bill.")


def receipt(
    directory: Annotated[
        Path,
        typer.Argument(
            metavar="DIR", help="A day's result folder, or a market with --month.", show_default=False
        ),
    ],
    name: Annotated[str, typer.Argument(metavar="NAME", help="A member.", show_default=False)],
    rpc: Rpc = None,
    ledger: Ledger = None,
    month: Month = None,
    keys: Annotated[Path | None, KEYS_OPTION] = None,
) -> None:
    """Print a member's bill for a day, or for an invoiced month, as a file that `audit` verifies."""
    if month:
        from tallywatt.billing.receipt import receipt_for

        if keys is None:
            raise InputError("--month needs --keys, to open the member's readings.")
        print(json.dumps(json.loads(receipt_for(directory, keys, rpc, f"{month:%Y-%m}", name).text())))
        return
    from tallywatt.auditing.inspection import inspect, read_claims
    from tallywatt.auditing.receipt import receipt_of

    claims = read_claims(directory, results=False)
    if not claims.results:
        raise InputError(
            f"{directory} is not one day's result folder. In a market, those are under days/. "
            "For an invoiced month, add --month."
        )
    ((folder, summary),) = claims.results.items()
    with live_progress() as progress:
        progress("Replaying the ledger")
        (day,) = inspect(claims, rpc=rpc, ledger=ledger).days
    made = receipt_of(folder, summary, day, normalize("NFC", name).strip())
    # ASCII survives whatever encoding a shell redirects it in.
    print(json.dumps(made.model_dump(exclude_none=True), indent=2))
