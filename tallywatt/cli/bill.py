"""`tallywatt bill`: a month from readings to final bills."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tallywatt.api.arguments import chosen_days
from tallywatt.cli.options import Crowd, FirstDay, Keys, LastDay, Month, Rpc, Sealed, unused
from tallywatt.cli.reader_flags import with_billing_flags
from tallywatt.cli.terminal import bullet, console, progress_bar, table
from tallywatt.errors import InputError
from tallywatt.io.choices import MeterChoices

if TYPE_CHECKING:
    from tallywatt.billing.bill import Billed

_MAX_ROWS = 60


def register(app: typer.Typer) -> None:
    app.command()(with_billing_flags(bill))


def bill(
    scenario: Annotated[Path, typer.Argument(metavar="SCENARIO", help="The members and the prices.")],
    market: Annotated[
        Path,
        typer.Option(metavar="DIR", help="The folder for the ledger and the bills. The first bill makes it."),
    ],
    keys: Keys,
    choices: MeterChoices,
    more: Annotated[list[Path] | None, typer.Argument(metavar="[FILE]...", hidden=True)] = None,
    month: Month = None,
    first: FirstDay = None,
    last: LastDay = None,
    readings: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE...", help="Exports or folders, as sent. They come before the scenario's series."
        ),
    ] = None,
    official: Annotated[
        bool | None,
        typer.Option(
            "--official/--no-official",
            help="Bill the grid operator's own allocation. A day keeps this choice.",
        ),
    ] = None,
    afresh: Annotated[
        bool, typer.Option("--afresh", help="Apply changed prices, keys and members to days already billed.")
    ] = False,
    sealed: Sealed = False,
    crowd: Crowd = None,
    rpc: Rpc = None,
) -> None:
    """Share out a month's readings and bill them on the ledger. Run again, it corrects what has changed."""
    from tallywatt.billing import bill as billing
    from tallywatt.billing.days import Outcome
    from tallywatt.results.register import read_register

    if not (days := chosen_days(first, last, month)):
        raise InputError("name the days to bill, with --month or with --from and --to.")
    if more and not readings:
        raise InputError(f"{more[0]}: give one scenario, and exports after --readings.")
    with progress_bar("Billing days") as progress:
        billed = billing.bill(
            scenario,
            days,
            market,
            keys,
            readings=[*(readings or ()), *(more or ())],
            choices=choices,
            official=official,
            afresh=afresh,
            sealed=sealed,
            crowd=crowd,
            rpc=rpc,
            progress=progress,
        )
    _show(billed, market)
    if billed.months and {Outcome.BILLED, Outcome.CORRECTED} & {*billed.outcomes.values()}:
        register, month_name = read_register(market), billed.months[0].month.month
        out = unused(f"invoices-{month_name}")
        words = ["tallywatt", "invoice", str(market), "--month", month_name, "--out", str(out)]
        if register.auditor:
            words += ["--keys", str(keys), *["--rpc", "URL"] * register.on_node]
        console().print(f"\nNext: {shlex.join(words)}")


def _show(billed: "Billed", market: Path) -> None:
    from tallywatt.billing.days import Outcome
    from tallywatt.billing.month import BILLS, MONTHS, Figures, rounded, spans
    from tallywatt.report.numbers import counted

    out = console()
    if billed.admitted:
        out.print(f"Admitted {counted(len(billed.admitted), 'member')}.")
    for outcome in Outcome:
        if days := [day for day, each in billed.outcomes.items() if each == outcome]:
            out.print(f"{counted(len(days), 'day')} {outcome.value}: {spans(days)}.")
    for month in (totals.month for totals in billed.months):
        totals = [(name, member.total) for name, member in month.members.items()]
        shown = [*totals[:_MAX_ROWS], ("All members", Figures.total(total for _, total in totals))]
        rows = [
            (
                name,
                f"{t.received_kwh:,.3f}",
                f"{t.supplied_kwh:,.3f}",
                f"{rounded(t.amount):,}",
                f"{rounded(t.saving):,}",
            )
            for name, t in shown
        ]
        out.print(
            "", table((month.month, "Received, kWh", "Supplied, kWh", "Amount", "Saving"), rows), "", sep="\n"
        )
        out.print("A member pays what is positive, before VAT. Savings are against its supplier's prices.")
        more = f"{len(totals) - _MAX_ROWS:,} more members are" if totals[_MAX_ROWS:] else "All is"
        out.print(f"{more} in {market / MONTHS / month.month / BILLS}")
    for note in billed.notes:
        out.print(bullet(note))
