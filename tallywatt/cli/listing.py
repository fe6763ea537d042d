"""`tallywatt list`: what a ledger holds, after it has passed the audit."""

import json
import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer
from rich.console import Console

from tallywatt.cli.options import Contract, Head, Ledger, Rpc
from tallywatt.cli.terminal import console, in_step, live_progress, table
from tallywatt.errors import InputError
from tallywatt.io.cells import cell_number, csv_text, text_cell
from tallywatt.io.text import quoted

if TYPE_CHECKING:
    from tallywatt.results.listing import Listing

_MAX_TABLE_ROWS = 2_000


class Subject(StrEnum):
    DAYS = "days"
    TRADES = "trades"
    BALANCES = "balances"


def register(app: typer.Typer) -> None:
    app.command("list")(list_)


def list_(
    subject: Annotated[Subject, typer.Argument(metavar="SUBJECT", help="days, trades or balances.")],
    path: Annotated[
        Path | None, typer.Argument(metavar="[PATH]", help="A market, result or ledger folder, or a receipt.")
    ] = None,
    day: Annotated[int | None, typer.Option(metavar="N", min=0, help="Only this day's rows.")] = None,
    member: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only this member's rows. An address will do.")
    ] = None,
    form: Annotated[
        Literal["table", "csv", "json"], typer.Option("--format", help="CSV and JSON are exact.")
    ] = "table",
    rpc: Rpc = None,
    ledger: Ledger = None,
    contract: Contract = None,
    head: Head = None,
) -> None:
    """List the days, trades or balances of a ledger, once it has passed the audit."""
    if day is not None and subject == Subject.BALANCES:
        raise InputError("balances are those of now. Leave out --day.")
    from tallywatt.auditing.inspection import inspect, read_claims
    from tallywatt.results import listing

    with live_progress() as progress:
        progress("Replaying the ledger")
        found = inspect(
            read_claims(path, results=False), rpc=rpc, ledger=ledger, contract=contract, head=head
        )
    history, names = found.history, found.names
    if day is not None and day >= len(history.days):
        raise InputError(f"--day is {day}, but the ledger holds {len(history.days)} days, counted from 0.")
    days = history.days if day is None else [history.days[day]]
    names = names | {history.charter.operator: "operator", history.charter.authority: "authority"}
    own = None
    if member is not None:
        own = {
            each
            for each in history.balances
            if member == names.get(each) or member.lower() == f"0x{each.hex()}"
        }
        if not own:
            raise InputError(
                f"--member is {quoted(member)}, which is no known name and no address on the ledger."
            )
    match subject:
        case Subject.DAYS:
            listed = listing.list_days(days, found.zone, own)
        case Subject.TRADES:
            listed = listing.list_trades(days, names, own)
            if history.sealed:
                console(stderr=True).print("A sealed ledger holds no trades. See the days' own results.")
        case Subject.BALANCES:
            listed = listing.list_accounts(
                {a: b for a, b in history.balances.items() if not own or a in own}, names
            )
    if form == "table":
        show_table(console(), listed)
    else:
        sys.stdout.write(_as_csv(listed) if form == "csv" else _as_json(listed))


def show_table(out: Console, listed: "Listing") -> None:
    rows = listed.rows[:_MAX_TABLE_ROWS]
    cells = [[row[column] for column in listed.labels] for row in rows]
    for column in listed.figures:
        values = [cell_number(row[column]) for row in rows]
        counts = column in listed.counts
        shown = in_step(values, 3 if column in ("quantity", "price", "payment") else 2)
        for line, row, value in zip(cells, rows, values, strict=True):
            line.append((row[column] or "-") if counts else shown(value))
    headers = [column.replace("_", " ").capitalize() for column in (*listed.labels, *listed.figures)]
    out.print(table(headers, cells, len(listed.labels)))
    if len(rows) < len(listed.rows):
        out.print(
            f"and {len(listed.rows) - len(rows):,} more. "
            "Narrow it with --day or --member, or use --format csv."
        )


def _as_csv(listed: "Listing") -> str:
    rows = ({**row, **{column: text_cell(row[column]) for column in listed.labels}} for row in listed.rows)
    return csv_text((*listed.labels, *listed.figures), rows)


def _as_json(listed: "Listing") -> str:
    """Figures are written digit for digit, which a float would not do."""
    numbers = {*listed.figures, *listed.counts}

    def member(column: str, cell: str) -> str:
        return f'"{column}": {(cell if column in numbers else json.dumps(cell)) if cell else "null"}'

    columns = (*listed.labels, *listed.figures)
    lines = (
        "\n  {" + ", ".join(member(column, row[column]) for column in columns) + "}" for row in listed.rows
    )
    return f"[{','.join(lines)}\n]\n"
