"""`tallywatt market`: a market, its members and their money."""

from collections.abc import Iterable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tallywatt.cli.options import Keys, MarketPath, Rpc, amount_in_units
from tallywatt.cli.terminal import console
from tallywatt.errors import InputError
from tallywatt.io.hexadecimal import address_argument, to_hex
from tallywatt.scenario.reader import read_scenario

if TYPE_CHECKING:
    from tallywatt.market.folder import MarketFolder

_MAX_ANSWER_MINUTES = 24 * 60

Member = Annotated[str, typer.Argument(metavar="NAME", help="A member.", show_default=False)]
Names = Annotated[list[str] | None, typer.Argument(metavar="[NAME]...", show_default=False)]
FromScenario = Annotated[
    Path | None, typer.Option("--scenario", metavar="FILE", help="Also every participant of this scenario.")
]


def _address_option(meaning: str) -> object:
    return typer.Option(metavar="ADDRESS", help=meaning)


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True)
    for command in (create, admit, deposit, withdraw, leave, rejoin, replace_key, cap, answer, abort):
        group.command()(command)
    app.add_typer(group, name="market", help="Create a market, and manage its members and money.")


def _opened(folder: Path, keys: Path, rpc: str | None) -> AbstractContextManager["MarketFolder"]:
    from tallywatt.market.folder import open_market

    return open_market(folder, keys, rpc)


def _named(names: list[str] | None, scenario: Path | None) -> list[str]:
    listed = [] if scenario is None else [each.name for each in read_scenario(scenario).participants]
    if not (found := [*(names or ()), *listed]):
        raise InputError("name at least one account, or pass --scenario FILE.")
    return found


def _show_accounts(market: "MarketFolder", names: Iterable[str]) -> None:
    from tallywatt.cli.listing import show_table
    from tallywatt.results.listing import list_accounts

    accounts = market.accounts()
    chosen = {accounts[name]: name for name in map(market.known_name, names)}
    show_table(console(), list_accounts(market.reader.balances(list(chosen)), chosen))


def create(
    folder: MarketPath,
    keys: Keys,
    rpc: Rpc = None,
    token: Annotated[
        str | None, _address_option("An ERC-20 with 18 decimals, on the node. By default play money.")
    ] = None,
    operator: Annotated[
        str | None, _address_option("A key in --keys, with ether. By default a new one.")
    ] = None,
    authority: Annotated[str | None, _address_option("A key in --keys. By default a new one.")] = None,
    max_forfeit: Annotated[str, typer.Option(metavar="AMOUNT", help="The most that a day may ask.")] = "100",
    answer_minutes: Annotated[
        float, typer.Option(metavar="N", help="The time that a member has to answer a challenge.")
    ] = 60,
) -> None:
    """Deploy a market, in the folder itself or on a node. Its settings are fixed for good."""
    if not 1 / 60 <= answer_minutes <= _MAX_ANSWER_MINUTES:
        raise InputError(f"--answer-minutes is {answer_minutes:g}, but must be from a second to a day.")
    limit = amount_in_units("--max-forfeit", max_forfeit)
    from tallywatt.market.folder import create_market

    made = create_market(
        folder,
        keys,
        rpc,
        token=address_argument("--token", token),
        operator=address_argument("--operator", operator),
        authority=address_argument("--authority", authority),
        max_forfeit=limit,
        answer_window_s=round(60 * answer_minutes),
    )
    out = console()
    out.print(
        f"Created a market with {'play money' if made.play_money else f'the token {token}'} in {folder}"
    )
    out.print(f"Contract {to_hex(made.contract)} on chain {made.chain_id}")
    out.print(
        f"The keys in {keys} cannot be recovered. Back them up, and never hand them out with the market."
    )


def admit(
    folder: MarketPath,
    keys: Keys,
    names: Names = None,
    scenario: FromScenario = None,
    address: Annotated[
        str | None, _address_option("The member's own key. By default a new one in --keys.")
    ] = None,
    meter: Annotated[str | None, _address_option("The key that signs its readings.")] = None,
    rpc: Rpc = None,
) -> None:
    """Admit members. Those who are members already stay as they are."""
    listed, own, metering = (
        _named(names, scenario),
        address_argument("--address", address),
        address_argument("--meter", meter),
    )
    from tallywatt.market import accounts

    with _opened(folder, keys, rpc) as market:
        accounts.admit(market, listed, own, metering)
        _show_accounts(market, listed)


def deposit(
    folder: MarketPath,
    amount: Annotated[str, typer.Argument(metavar="AMOUNT", help="For each account.", show_default=False)],
    keys: Keys,
    names: Names = None,
    scenario: FromScenario = None,
    rpc: Rpc = None,
) -> None:
    """Pay into the accounts of members, of the operator or of the authority."""
    units, listed = amount_in_units("the amount", amount), _named(names, scenario)
    from tallywatt.market import accounts

    with _opened(folder, keys, rpc) as market:
        accounts.deposit(market, dict.fromkeys(listed, units))
        _show_accounts(market, listed)


def withdraw(
    folder: MarketPath,
    amount: Annotated[str, typer.Argument(metavar="AMOUNT", help="A number, or all.", show_default=False)],
    name: Member,
    keys: Keys,
    to: Annotated[
        str | None, _address_option("Who gets the tokens. By default the account's own key.")
    ] = None,
    rpc: Rpc = None,
) -> None:
    """Take out money that is not locked. This needs only the account's own key."""
    units = None if amount.lower() == "all" else amount_in_units("the amount", amount)
    receiver = address_argument("--to", to)
    from tallywatt.market import accounts
    from tallywatt.results.tables import money

    with _opened(folder, keys, rpc) as market:
        console().print(f"Withdrew {money(accounts.withdraw(market, name, units, receiver))}")
        _show_accounts(market, [name])


def _set_away(folder: Path, name: str, keys: Path, rpc: str | None, away: bool) -> None:
    from tallywatt.market import accounts

    with _opened(folder, keys, rpc) as market:
        accounts.set_away(market, name, away)
        _show_accounts(market, [name])


def leave(folder: MarketPath, name: Member, keys: Keys, rpc: Rpc = None) -> None:
    """Stay out of all new days. Open days run their course, and the balances stay."""
    _set_away(folder, name, keys, rpc, True)


def rejoin(folder: MarketPath, name: Member, keys: Keys, rpc: Rpc = None) -> None:
    """Come back after leaving, or after a forfeit."""
    _set_away(folder, name, keys, rpc, False)


def replace_key(
    folder: MarketPath,
    name: Member,
    keys: Keys,
    address: Annotated[str | None, _address_option("The next key. By default a new one in --keys.")] = None,
    of_meter: Annotated[
        bool, typer.Option("--of-meter", help="Replace its meter's key, not its own.")
    ] = False,
    rpc: Rpc = None,
) -> None:
    """Move a member, with its balances and debts, to another key."""
    successor = address_argument("--address", address)
    from tallywatt.market import accounts

    with _opened(folder, keys, rpc) as market:
        key = (accounts.replace_meter if of_meter else accounts.replace_key)(market, name, successor)
        console().print(
            f"{'The meter of ' if of_meter else ''}{market.known_name(name)} now signs with {to_hex(key)}"
        )


def cap(
    folder: MarketPath,
    kg: Annotated[str, typer.Argument(metavar="KG", show_default=False)],
    keys: Keys,
    rpc: Rpc = None,
) -> None:
    """As the authority, limit all allowances ever issued or sold, less those returned."""
    limit = amount_in_units("the cap", kg)
    from tallywatt.market import accounts
    from tallywatt.results import tables

    with _opened(folder, keys, rpc) as market:
        accounts.set_cap(market, limit)
        issued, _, _, returned = market.reader.view("registry")
    console().print(f"The cap is {tables.kg(limit)} kg, of which {tables.kg(issued - returned)} kg are used.")


def answer(folder: MarketPath, name: Member, keys: Keys, rpc: Rpc = None) -> None:
    """Answer a challenge by standing aside, when the member's agent cannot."""
    from tallywatt.market import days

    with _opened(folder, keys, rpc) as market:
        console().print(f"Answered the challenge of day {days.answer_challenge(market, name)}.")


def abort(
    folder: MarketPath,
    day: Annotated[
        int, typer.Argument(metavar="DAY", min=0, max=2**32, help="Its number in `tallywatt list days`.")
    ],
    keys: Keys,
    name: Annotated[
        str | None,
        typer.Option("--as", metavar="NAME", help="A member, who may once the deadline has passed."),
    ] = None,
    rpc: Rpc = None,
) -> None:
    """End an unfinished day and free its collateral. A settled day stands as scheduled."""
    from tallywatt.market import days

    with _opened(folder, keys, rpc) as market:
        phase = days.abort_day(market, day, name)
        console().print(
            f"Ended {days.day_name(market, day)}: it is {phase.name.lower()}, and its collateral is free."
        )
