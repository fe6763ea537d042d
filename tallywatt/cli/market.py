"""`tallywatt market`: a market, its members and their money."""

import datetime as dt
from collections.abc import Iterable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from tallywatt.cli.options import Crowd, Keys, MarketPath, Rpc, Sealed, amount_in_units
from tallywatt.cli.terminal import console
from tallywatt.errors import InputError
from tallywatt.io.hexadecimal import address_argument, to_hex
from tallywatt.scenario.reader import read_scenario

if TYPE_CHECKING:
    from tallywatt.market.folder import MarketFolder

_MAX_ANSWER_MINUTES = 24 * 60
_MILLIONTH = 10**12

Member = Annotated[str, typer.Argument(metavar="NAME", help="A member.", show_default=False)]
Names = Annotated[list[str] | None, typer.Argument(metavar="[NAME]...", show_default=False)]
FromScenario = Annotated[
    Path | None, typer.Option("--scenario", metavar="FILE", help="Also every participant of this scenario.")
]


def _address_option(meaning: str) -> object:
    return typer.Option(metavar="ADDRESS", help=meaning)


Owner = Annotated[str | None, _address_option("The key that signs for a contract wallet.")]


def _date_option(flag: str, meaning: str) -> object:
    return typer.Option(flag, formats=["%Y-%m-%d"], metavar="DATE", help=meaning)


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True)
    for command in (
        create,
        admit,
        mandate,
        deposit,
        withdraw,
        leave,
        rejoin,
        replace_key,
        cap,
        answer,
        abort,
        upgrade,
        auditor_key,
    ):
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
        str | None, _address_option("An ERC-20 on the node, such as USDC. By default play money.")
    ] = None,
    operator: Annotated[
        str | None, _address_option("A key in --keys, with ether. By default a new one.")
    ] = None,
    authority: Annotated[str | None, _address_option("A key in --keys. By default a new one.")] = None,
    max_forfeit: Annotated[str, typer.Option(metavar="AMOUNT", help="The most that a day may ask.")] = "100",
    answer_minutes: Annotated[
        float, typer.Option(metavar="N", help="The time that a member has to answer a challenge.")
    ] = 60,
    money: Annotated[
        Literal["deposit", "invoice"], typer.Option(help="With invoice, a book of account with no deposits.")
    ] = "deposit",
    owner: Owner = None,
    sealed: Sealed = False,
    crowd: Crowd = None,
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
        invoice=money == "invoice",
        sealed=sealed,
        crowd=crowd,
        owner=address_argument("--owner", owner),
    )
    out = console()
    holding = (
        "a book of account" if made.invoice else "play money" if made.play_money else f"the token {token}"
    )
    out.print(f"Created a {'sealed ' * sealed}market with {holding} in {folder}")
    out.print(f"Contract {to_hex(made.contract)} on chain {made.chain_id}")
    if sealed and token:
        out.print("The operator bears the noise in sealed bills. Deposit about 0.10 a meter for it.")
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
    owner: Owner = None,
) -> None:
    """Admit members. Those who are members already stay as they are."""
    listed, own, metering = (
        _named(names, scenario),
        address_argument("--address", address),
        address_argument("--meter", meter),
    )
    from tallywatt.market import accounts

    with _opened(folder, keys, rpc) as market:
        accounts.admit(market, listed, own, metering, address_argument("--owner", owner))
        _show_accounts(market, listed)


def mandate(
    folder: MarketPath,
    name: Member,
    keys: Keys,
    limit: Annotated[
        str | None, typer.Option(metavar="AMOUNT", help="The most that one date may cost it, or lock.")
    ] = None,
    first: Annotated[dt.datetime | None, _date_option("--from", "Its first date.")] = None,
    last: Annotated[dt.datetime | None, _date_option("--until", "Its last date.")] = None,
    days: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, max=255, help="The longest lock. With invoices: the limits it may owe."
        ),
    ] = None,
    price: Annotated[
        str | None,
        typer.Option(metavar="AMOUNT", help="The highest per kWh on a day that nobody negotiates."),
    ] = None,
    meter: Annotated[
        list[str] | None, typer.Option(metavar="ADDRESS", help="The key of a meter. Give it once for each.")
    ] = None,
    rpc: Rpc = None,
) -> None:
    """Show what a member has agreed to. With options, it agrees to those, for the days opened from now on."""
    from ledger.terms import ANY_PRICE, as_date
    from tallywatt.market import mandates
    from tallywatt.results.tables import money

    most = None if limit is None else amount_in_units("--limit", limit)
    dearest = None if price is None else amount_in_units("--price", price) // _MILLIONTH
    meters = [address_argument("--meter", each) or b"" for each in meter] if meter else None
    with _opened(folder, keys, rpc) as market:
        name, is_book = market.member_name(name), market.current.is_book
        if any(each is not None for each in (most, first, last, days, dearest, meters)):
            since, until = (each.date() if each else None for each in (first, last))
            mandates.give_mandate(
                market, name, limit=most, first=since, last=until, days=days, price=dearest, meters=meters
            )
        given, accepted = (
            mandates.mandates_of(market, [name]).get(name),
            market.register.members[name].meter_keys,
        )
    if given is None:
        console().print(f"{name} has given no mandate, so it cannot be seated. Give one with --limit.")
        return
    bound = (
        f"it owes at most {money(given.limit * given.days)}"
        if is_book
        else f"no lock lasts over {given.days} days"
    )
    dates = f"From {as_date(given.first_date)} to {as_date(given.last_date)}"
    console().print(f"{dates}, a date costs {name} at most {money(given.limit)}, and {bound}.")
    shared = {0: "it takes no part", ANY_PRICE: "it takes any price"}.get(given.price)
    shared = shared or f"a kWh costs at most {money(given.price * _MILLIONTH)}"
    console().print(f"On days that nobody negotiates, {shared}.")
    console().print(f"Meter keys: {', '.join(map(to_hex, given.meters)) or 'none'}")
    if list(given.meters) != accepted:
        console().print(f"The operator has accepted: {', '.join(map(to_hex, accepted)) or 'none'}")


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
    """Move a member, the operator or the authority, with its balances and debts, to another key."""
    successor = address_argument("--address", address)
    from tallywatt.market import accounts
    from tallywatt.market.days import moment

    with _opened(folder, keys, rpc) as market:
        name, from_s = market.known_name(name), 0
        if name in market.register.members or of_meter:
            key = (accounts.replace_meter if of_meter else accounts.replace_key)(market, name, successor)
        else:
            key, from_s = accounts.replace_officer(market, name, successor)
        if from_s:
            console().print(
                f"{to_hex(key)} is nominated. Unless the {name} replaces its key itself, "
                f"run this again after {moment(from_s)}."
            )
        elif of_meter and market.format != 1 and not market.holds_key_of(name):
            console().print(
                f"{to_hex(key)} is accepted. {name} must name it with `tallywatt market mandate`."
            )
        else:
            console().print(f"{'The meter of ' if of_meter else ''}{name} now signs with {to_hex(key)}")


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
        used = market.reader.allowances_used()
    console().print(f"The cap is {tables.kg(limit)} kg, of which {tables.kg(used)} kg are used.")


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
    """End an unfinished day and free its collateral. A settled one can only lapse, at its deadline."""
    from tallywatt.market import days

    with _opened(folder, keys, rpc) as market:
        phase = days.abort_day(market, day, name)
        console().print(
            f"Ended {days.day_name(market, day)}: it is {phase.name.lower()}, and its collateral is free."
        )


def upgrade(folder: MarketPath, keys: Keys, rpc: Rpc = None) -> None:
    """Move a market of format 1, with its members, money, allowances and debts, to format 2."""
    from tallywatt.market import upgrade as upgrading

    done, out, old = upgrading.upgrade(folder, keys, rpc), console(), folder / upgrading.OLD
    with _opened(folder, keys, rpc) as market:
        out.print(f"{folder} is now of format 2, at {to_hex(market.register.contract)}. Its past is in {old}")
        _show_accounts(market, market.accounts())
    if done.money_left:
        names = ", ".join(done.money_left)
        out.print(f"These hold their own keys, and withdraw from {old} and deposit here themselves: {names}")
    if done.not_admitted:
        out.print(
            f"Not admitted, since a debt moves only with its member's key: {', '.join(done.not_admitted)}"
        )


def auditor_key(
    folder: MarketPath,
    keys: Keys,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A new file.")],
    rpc: Rpc = None,
) -> None:
    """Write the key that opens all of a sealed market's readings, for its appointed auditor."""
    from tallywatt.market.sealing import write_auditor_key

    with _opened(folder, keys, rpc) as market:
        write_auditor_key(market, out)
    console().print(f"{out} opens every reading, past and future, and has no password. It can move no money.")
