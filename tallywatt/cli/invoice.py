"""`tallywatt invoice`, `paid` and `unpaid`."""

import datetime as dt
from collections import defaultdict
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ledger.units import MONEY_DECIMALS, from_units
from tallywatt.cli.options import KEYS_VARIABLE, MarketPath, Rpc, amount_in_units, date_option
from tallywatt.cli.terminal import bullet, console, progress_bar, table

if TYPE_CHECKING:
    from tallywatt.billing.invoice import Issued

_WAYS = {"debit": "direct debit", "payout": "payout", "transfer": "their transfer", "refund": "your transfer"}

_Date = Annotated[dt.datetime | None, date_option("--date", "By default today.")]
_Keys = Annotated[
    Path | None,
    typer.Option(
        "--keys",
        metavar="DIR",
        envvar=KEYS_VARIABLE,
        help="The market's keys, to put this on the ledger at once. "
        "A sealed market needs them for full receipts.",
    ),
]


def register(app: typer.Typer) -> None:
    for command in (invoice, paid, unpaid):
        app.command()(command)


def invoice(
    market: MarketPath,
    month: Annotated[str, typer.Option(metavar="YYYY-MM", help="A month that has been billed.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder.")],
    members: Annotated[
        Path, typer.Option(metavar="FILE", help="Names, addresses and bank details, in CSV or .xlsx.")
    ] = Path("members.csv"),
    issuer: Annotated[Path, typer.Option(metavar="FILE", help="Who sends the invoices.")] = Path(
        "issuer.toml"
    ),
    date: _Date = None,
    draft: Annotated[bool, typer.Option("--draft", help="Only show what would be issued.")] = False,
    reissue: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Cancel this member's documents and issue new ones. Repeat it for each."
        ),
    ] = None,
    keys: _Keys = None,
    rpc: Rpc = None,
) -> None:
    """Write a month's invoices, credit notes and bank files. After a rebilling, write its corrections."""
    from tallywatt.billing import invoice as issuing

    with progress_bar("Writing documents") as progress:
        issued = issuing.invoice(
            market,
            month,
            members,
            issuer,
            out,
            date=date.date() if date else None,
            draft=draft,
            reissue=reissue or (),
            keys=keys,
            rpc=rpc,
            progress=progress,
        )
    _show_issued(issued, month, out, draft)


def _show_issued(issued: "Issued", month: str, out: Path, draft: bool) -> None:
    from tallywatt.billing.invoicing.sepa import FILES

    screen, listed = console(), list(zip(issued.documents, issued.ways, strict=True))
    if not listed:
        screen.print(f"Nothing to issue: all that is billed for {month} has been invoiced.")
        for note in issued.notes:
            screen.print(bullet(note))
        return
    prepaid = any(each.prepaid for each in issued.documents)
    rows = [
        (
            "" if draft else each.number,
            each.participant,
            each.kind,
            _WAYS.get(way, "deposit" * each.prepaid),
            f"{each.gross:,.2f}",
            *[f"{each.due:,.2f}"] * prepaid,
        )
        for each, way in listed
    ]
    money = f"Gross, {listed[0][0].currency}", *["Left after deposit"] * prepaid
    screen.print(table(("Number", "Member", "Kind", "Paid by", *money), rows, 4))
    screen.print("\nA member pays what is positive.")
    for note in issued.notes:
        screen.print(bullet(note))
    if draft:
        screen.print(f"The drafts are in {out}. Nothing was issued.")
        return
    screen.print(f"Send each member the files in {out} that start with its name.")
    for kind, file in FILES.items():
        if amounts := [abs(each.due) for each, way in listed if way == kind]:
            screen.print(f"Give your bank {out / file}: {sum(amounts):,.2f} EUR in all.")
    screen.print("Record payments with `tallywatt paid`.")


def paid(
    market: MarketPath,
    documents: Annotated[
        list[str],
        typer.Argument(
            metavar="NUMBER...", help="Documents' numbers, or bank files that the bank has carried out."
        ),
    ],
    amount: Annotated[
        str | None,
        typer.Option(metavar="MONEY", help="What was paid of one document, if not all that is left."),
    ] = None,
    date: _Date = None,
    undo: Annotated[
        bool, typer.Option("--undo", help="Take payments back, as for a returned debit.")
    ] = False,
    keys: _Keys = None,
    rpc: Rpc = None,
) -> None:
    """Record that invoices or credit notes are paid."""
    from tallywatt.billing.invoicing.journal import read_journal
    from tallywatt.billing.invoicing.payments import add_payments
    from tallywatt.billing.recording import try_to_record, writing_journal

    part = None if amount is None else from_units(amount_in_units("--amount", amount), MONEY_DECIMALS)
    with writing_journal(market, keys, rpc) as opened:
        journal = read_journal(market)
        added = add_payments(journal, documents, date.date() if date else dt.date.today(), part, undo)
        journal.save(market)
        notes = try_to_record(opened)
    left = journal.unpaid()
    rows = [
        (each.number, each.participant, f"{now:,.2f}", f"{left[each.serial]:,.2f}") for each, now in added
    ]
    console().print(table(("Number", "Member", "Recorded", "Left"), rows, 2))
    for note in notes:
        console().print(bullet(note))


def unpaid(market: MarketPath) -> None:
    """List who still owes, and whom the community owes."""
    from tallywatt.billing.invoicing.journal import read_journal
    from tallywatt.billing.invoicing.payments import open_items
    from tallywatt.results.register import read_register

    read_register(market)
    journal, screen, today = read_journal(market), console(), dt.date.today()
    if not (items := open_items(journal)):
        screen.print("Everything is paid." if journal.documents else "Nothing has been invoiced yet.")
        return
    rows, totals = [], defaultdict[tuple[str, str], Decimal](Decimal)
    for each, left in items:
        late = (today - each.due_date).days
        rows.append(
            (
                each.participant,
                each.number,
                each.month,
                str(each.due_date),
                str(late) * (late > 0),
                f"{left:,.2f}",
            )
        )
        totals["Members owe" if left > 0 else "The community owes", each.currency] += abs(left)
    screen.print(table(("Member", "Number", "Month", "Due", "Days late", "Left"), rows, 4), "", sep="\n")
    for (who, currency), total in sorted(totals.items()):
        screen.print(f"{who} {total:,.2f} {currency}.")
