"""`tallywatt deliver`: billing a settled day against the meters."""

import datetime as dt
from pathlib import Path
from typing import Annotated

import typer

from tallywatt.cli.closing import show_delivery
from tallywatt.cli.options import Keys, MarketPath, Rpc, date_option
from tallywatt.cli.reader_flags import with_billing_flags
from tallywatt.cli.terminal import console
from tallywatt.io.choices import MeterChoices


def register(app: typer.Typer) -> None:
    app.command()(with_billing_flags(deliver))


def deliver(
    folder: MarketPath,
    keys: Keys,
    choices: MeterChoices,
    readings: Annotated[
        Path | None,
        typer.Argument(
            metavar="[READINGS]", help="A table, an export or a folder. Without it, what is on record counts."
        ),
    ] = None,
    day: Annotated[
        dt.datetime | None, date_option("--day", "By default the one day that awaits readings.")
    ] = None,
    rpc: Rpc = None,
    skip_wait: Annotated[
        bool,
        typer.Option("--skip-wait", help="In a simulation, move the clock on until readings are overdue."),
    ] = False,
) -> None:
    """Sign a day's meter readings, and bill the day once they are all in or overdue, or correct it."""
    from tallywatt.io.text import printable
    from tallywatt.market import delivery
    from tallywatt.market.days import moment
    from tallywatt.market.folder import open_market
    from tallywatt.results.tables import money

    out = console()

    def warn(doubt: str) -> None:
        out.print(printable(doubt))

    with open_market(folder, keys, rpc) as market:
        done = delivery.deliver(
            market, readings, day.date() if day else None, choices, skip_wait=skip_wait, warn=warn
        )
    if done.earlier:
        out.print(f"{done.date} is already billed, so nothing was done. Its results are in {done.folder}")
    elif done.billed:
        what = "corrected" if done.corrected else "delivered and billed"
        out.print(f"{done.date}: {what}. A member pays what is positive.\n")
        show_delivery(out, done.folder)
        for name, amount in done.owed.items():
            out.print(f"The operator lacks cash, and still owes {printable(name)} {money(amount)} of this.")
        if done.owed:
            out.print(
                f"What it gets is locked for them. Run this again with --day {done.date} to pay that out."
            )
    elif done.awaited:
        out.print(
            f"{done.date} is not billed yet. What has come is on record. Missing: {', '.join(done.awaited)}"
        )
        out.print(f"Run this again with their readings, or after {moment(done.due_s)} to bill without them.")
    else:
        out.print(f"{done.date}: all readings are on record. The operator can now bill the day.")
