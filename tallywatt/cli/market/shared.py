"""What the commands of `tallywatt market` share."""

from collections.abc import Iterable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tallywatt.cli.terminal import console
from tallywatt.errors import InputError
from tallywatt.scenario.reader import read_scenario

if TYPE_CHECKING:
    from tallywatt.market.folder import MarketFolder

Member = Annotated[str, typer.Argument(metavar="NAME", help="A member.", show_default=False)]
Names = Annotated[
    list[str] | None, typer.Argument(metavar="[NAME]...", help="As in the scenario.", show_default=False)
]
FromScenario = Annotated[
    Path | None, typer.Option("--scenario", metavar="FILE", help="Also every participant of this scenario.")
]


def address_option(meaning: str) -> object:
    return typer.Option(metavar="ADDRESS", help=meaning)


Owner = Annotated[str | None, address_option("The key that signs for a contract wallet.")]


def opened(folder: Path, keys: Path, rpc: str | None) -> AbstractContextManager["MarketFolder"]:
    from tallywatt.market.folder import open_market

    return open_market(folder, keys, rpc)


def named(names: list[str] | None, scenario: Path | None) -> list[str]:
    listed = [] if scenario is None else [each.name for each in read_scenario(scenario).participants]
    if not (found := [*(names or ()), *listed]):
        raise InputError("name at least one account, or pass --scenario FILE.")
    return found


def show_accounts(market: "MarketFolder", names: Iterable[str]) -> None:
    from tallywatt.cli.listing import show_table
    from tallywatt.results.listing import list_accounts

    accounts = market.accounts()
    chosen = {accounts[name]: name for name in map(market.known_name, names)}
    show_table(console(), list_accounts(market.reader.balances(list(chosen)), chosen))
