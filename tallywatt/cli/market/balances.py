"""A market's money and allowances."""

from typing import Annotated

import typer

from tallywatt.cli.market.shared import (
    FromScenario,
    Member,
    Names,
    address_option,
    named,
    opened,
    show_accounts,
)
from tallywatt.cli.options import Keys, MarketPath, Rpc, amount_in_units
from tallywatt.cli.terminal import console
from tallywatt.io.hexadecimal import address_argument


def deposit(
    folder: MarketPath,
    amount: Annotated[str, typer.Argument(metavar="AMOUNT", help="For each account.", show_default=False)],
    keys: Keys,
    names: Names = None,
    scenario: FromScenario = None,
    rpc: Rpc = None,
) -> None:
    """Pay into the accounts of members, of the operator or of the authority."""
    units, listed = amount_in_units("the amount", amount), named(names, scenario)
    from tallywatt.market import accounts

    with opened(folder, keys, rpc) as market:
        accounts.deposit(market, dict.fromkeys(listed, units))
        show_accounts(market, listed)


def withdraw(
    folder: MarketPath,
    amount: Annotated[str, typer.Argument(metavar="AMOUNT", help="A number, or all.", show_default=False)],
    name: Member,
    keys: Keys,
    to: Annotated[
        str | None, address_option("Who gets the tokens. By default the account's own key.")
    ] = None,
    rpc: Rpc = None,
) -> None:
    """Take out money that is not locked. This needs only the account's own key."""
    units = None if amount.lower() == "all" else amount_in_units("the amount", amount)
    receiver = address_argument("--to", to)
    from tallywatt.market import accounts
    from tallywatt.results.tables import money

    with opened(folder, keys, rpc) as market:
        console().print(f"Withdrew {money(accounts.withdraw(market, name, units, receiver))}")
        show_accounts(market, [name])


def cap(
    folder: MarketPath,
    kg: Annotated[str, typer.Argument(metavar="KG", help="Of CO2, in all.", show_default=False)],
    keys: Keys,
    rpc: Rpc = None,
) -> None:
    """As the authority, limit all allowances ever issued or sold, less those returned."""
    limit = amount_in_units("the cap", kg)
    from tallywatt.market import accounts
    from tallywatt.results import tables

    with opened(folder, keys, rpc) as market:
        accounts.set_cap(market, limit)
        used = market.reader.allowances_used()
    console().print(f"The cap is {tables.kg(limit)} kg, of which {tables.kg(used)} kg are used.")
