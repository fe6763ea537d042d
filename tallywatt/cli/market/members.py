"""Who is in a market, by which keys, and what each has agreed to."""

import datetime as dt
from pathlib import Path
from typing import Annotated

import typer

from tallywatt.cli.market.shared import (
    FromScenario,
    Member,
    Names,
    Owner,
    address_option,
    named,
    opened,
    show_accounts,
)
from tallywatt.cli.options import Keys, MarketPath, Rpc, amount_in_units, date_option
from tallywatt.cli.terminal import console
from tallywatt.io.hexadecimal import address_argument, to_hex

_MILLIONTH = 10**12


def admit(
    folder: MarketPath,
    keys: Keys,
    names: Names = None,
    scenario: FromScenario = None,
    address: Annotated[
        str | None, address_option("The member's own key. By default a new one in --keys.")
    ] = None,
    meter: Annotated[str | None, address_option("The key that signs its readings.")] = None,
    rpc: Rpc = None,
    owner: Owner = None,
) -> None:
    """Admit members. Those who are members already stay as they are."""
    listed, own, metering = (
        named(names, scenario),
        address_argument("--address", address),
        address_argument("--meter", meter),
    )
    from tallywatt.market import accounts

    with opened(folder, keys, rpc) as market:
        accounts.admit(market, listed, own, metering, address_argument("--owner", owner))
        show_accounts(market, listed)


def mandate(
    folder: MarketPath,
    name: Member,
    keys: Keys,
    limit: Annotated[
        str | None, typer.Option(metavar="AMOUNT", help="The most that one date may cost it, or lock.")
    ] = None,
    first: Annotated[dt.datetime | None, date_option("--from", "Its first date.")] = None,
    last: Annotated[dt.datetime | None, date_option("--until", "Its last date.")] = None,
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
    with opened(folder, keys, rpc) as market:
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


def _set_away(folder: Path, name: str, keys: Path, rpc: str | None, away: bool) -> None:
    from tallywatt.market import accounts

    with opened(folder, keys, rpc) as market:
        accounts.set_away(market, name, away)
        show_accounts(market, [name])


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
    address: Annotated[str | None, address_option("The next key. By default a new one in --keys.")] = None,
    of_meter: Annotated[
        bool, typer.Option("--of-meter", help="Replace its meter's key, not its own.")
    ] = False,
    rpc: Rpc = None,
) -> None:
    """Move a member, the operator or the authority, with its balances and debts, to another key."""
    successor = address_argument("--address", address)
    from tallywatt.market import accounts
    from tallywatt.market.days import moment

    with opened(folder, keys, rpc) as market:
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
