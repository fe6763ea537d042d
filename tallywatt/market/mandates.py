"""Members' mandates: giving one, the default where a member's key is here, and which a day can use."""

import datetime as dt
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from ledger.keys import Address
from ledger.terms import ANY_PRICE, DAY_S, EPOCH, Mandate, as_date
from ledger.units import MONEY_DECIMALS
from tallywatt.errors import InputError
from tallywatt.io.text import quoted
from tallywatt.market.folder import MarketFolder

DEFAULT_LIMIT: int = 100 * 10**MONEY_DECIMALS
MAX_LIMIT: int = 10**13 * 10**MONEY_DECIMALS
MAX_DAYS = 255

_BOOK_LIMIT = 10 * DEFAULT_LIMIT
_LOCK_DAYS, _CREDIT_DAYS, _TERM_DAYS = 31, 92, 365
# A default mandate is known by this end. A stated one ends sooner.
_NO_END = (dt.date(2999, 12, 31) - EPOCH).days


def first_mandate(today: int, is_book: bool, meters: Sequence[Address], limit: int | None = None) -> Mandate:
    """Return what a member that holds its own key agrees to, unless it says otherwise."""
    days = _CREDIT_DAYS if is_book else _LOCK_DAYS
    return Mandate(DEFAULT_LIMIT if limit is None else limit, today, today + _TERM_DAYS, days, tuple(meters))


def mandates_of(market: MarketFolder, names: Collection[str]) -> dict[str, Mandate]:
    accounts = market.accounts()
    given = market.current.mandates([accounts[name] for name in names])
    return {name: given[accounts[name]] for name in names if accounts[name] in given}


def renew_defaults(market: MarketFolder, names: Collection[str], least_limit: int = 0) -> None:
    """Give a mandate for each member that has stated none and whose key is here.

    Whoever holds a member's key can do anything in its name, so this one covers its whole balance, any date
    and the meters in `market.json`.
    """
    if market.format == 1:
        return
    names = [name for name in names if market.holds_key_of(name)]
    mandates, balances, renewed = mandates_of(market, names), market.balances(), []
    for name in names:
        before = mandates.get(name)
        if before is not None and before.last_date != _NO_END:
            continue
        limit = before.limit if before else _BOOK_LIMIT if market.current.is_book else DEFAULT_LIMIT
        while limit < min(least_limit if market.current.is_book else balances[name].cash, MAX_LIMIT):
            limit *= 10
        meters = tuple(market.register.members[name].meter_keys)
        if before is None or (before.limit, before.meters) != (limit, meters):
            renewed.append(
                (market.key_of(name), Mandate(limit, 0, _NO_END, MAX_DAYS, meters, price=ANY_PRICE))
            )
    if renewed:
        market.on_behalf_of(renewed[0][0], market.current).give_mandates(renewed)


def give_mandate(
    market: MarketFolder,
    name: str,
    *,
    limit: int | None = None,
    first: dt.date | None = None,
    last: dt.date | None = None,
    days: int | None = None,
    price: int | None = None,
    meters: Sequence[Address] | None = None,
) -> Mandate:
    """State a member's mandate. What is not given stays as it was stated before, or takes its default."""
    client, name = market.current, market.member_name(name)
    key, mandate = market.key_of(name), mandates_of(market, [name]).get(name)
    if mandate is None or mandate.last_date == _NO_END:
        fresh = first_mandate(market.chain.now_s() // DAY_S, client.is_book, ())
        if mandate is None:
            mandate = fresh
        elif market.register.play_money or client.is_book:
            mandate = replace(mandate, last_date=fresh.last_date, days=fresh.days)
        else:
            # Each past date would put a limit of real money at risk.
            mandate = replace(fresh, limit=mandate.limit, meters=mandate.meters)
    mandate = replace(
        mandate,
        limit=mandate.limit if limit is None else limit,
        first_date=mandate.first_date if first is None else max((first - EPOCH).days, 0),
        last_date=mandate.last_date if last is None else min((last - EPOCH).days, _NO_END - 1),
        price=mandate.price if price is None else min(price, ANY_PRICE),
        days=mandate.days if days is None else days,
        meters=mandate.meters if meters is None else tuple(meters),
    )
    if mandate.limit > MAX_LIMIT:
        raise InputError(f"--limit must be at most {MAX_LIMIT // 10**MONEY_DECIMALS:.0e}.")
    if mandate.last_date < mandate.first_date:
        raise InputError(
            f"the mandate of {quoted(name)} would end on {as_date(mandate.last_date)}, before it begins on "
            f"{as_date(mandate.first_date)}. Give an earlier --from or a later --until."
        )
    market.on_behalf_of(key, client).give_mandates([(key, mandate)])
    return mandate


def objections(
    market: MarketFolder, names: Collection[str], date: dt.date, mandates: Mapping[str, Mandate] | None = None
) -> dict[str, str]:
    """Return why some cannot be seated on a date. The operator accepts the meters in `market.json`."""
    if market.format == 1:
        return {}
    mandates = mandates_of(market, names) if mandates is None else mandates
    day, found = (date - EPOCH).days, {}
    for name in names:
        mandate, accepted = mandates.get(name), market.register.members[name].meter_keys
        if mandate is None or not mandate.first_date <= day <= mandate.last_date:
            found[name] = f"has given no mandate for {date}"
        # A member need not take the operator's choice of meter, but cannot shed one that it has taken.
        elif list(mandate.meters) != accepted and (mandate.meters or mandate.version > 1):
            found[name] = "names other meters in its mandate than the operator has accepted"
    return found
