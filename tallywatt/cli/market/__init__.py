"""`tallywatt market`: a market, its members and their money."""

from collections.abc import Callable

import typer

from tallywatt.cli.market import balances, founding, members, stuck_days

_PANELS: dict[str, list[Callable[..., None]]] = {
    "Start here": [founding.create, members.admit],
    "Members": [members.mandate, members.leave, members.rejoin, members.replace_key],
    "Money and allowances": [balances.deposit, balances.withdraw, balances.cap],
    "A day that is held up": [stuck_days.answer, stuck_days.abort],
    "The whole market": [founding.auditor_key, founding.upgrade],
}


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True)
    for panel, commands in _PANELS.items():
        for command in commands:
            group.command(rich_help_panel=panel)(command)
    app.add_typer(group, name="market", help="Create a market, and manage its members and money.")
