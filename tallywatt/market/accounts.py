"""Members and their money: joining, paying in, taking out, leaving and replacing a key."""

from collections.abc import Mapping, Sequence
from decimal import ROUND_UP, Context

from pydantic import TypeAdapter, ValidationError

from agents.participant import Name
from ledger.errors import Refused
from ledger.keys import NOBODY, Address
from ledger.records import Balance, Standing
from ledger.units import MONEY_DECIMALS, from_units
from tallywatt.errors import InputError, MarketError
from tallywatt.io.text import quoted
from tallywatt.market.folder import MarketFolder
from tallywatt.results.register import AUTHORITY, OPERATOR, Entry
from tallywatt.results.tables import money

_MAX_NAMED = 20


def admit(
    market: MarketFolder, names: Sequence[str], address: Address | None = None, meter: Address | None = None
) -> list[str]:
    """Admit those who are not members yet, and return their names.

    Without `address` each gets a new key and a new meter key. With it, only `meter` gives it a meter.
    """
    register, operator = market.register, market.as_operator
    names = list(dict.fromkeys(map(_usable_name, names)))
    if (address or meter) and len(names) != 1:
        raise InputError("--address and --meter are for one member. Give one name.")
    for name in names:
        if entry := register.members.get(name):
            if (address and address not in entry.addresses) or (meter and meter != entry.meter):
                raise InputError(
                    f"{quoted(name)} already has other keys. See `tallywatt market replace-key`."
                )
        elif address:
            _require_unused(market, address)
            register.members[name] = Entry(addresses=[address], meter=meter)
        else:
            own = market.keys.new(name, register.play_money).address
            metering = meter or market.keys.new(f"meter {name}", register.play_money).address
            register.members[name] = Entry(addresses=[own], meter=metering)
    register.save(market.folder)
    balances = market.balances()
    fresh = [name for name in names if balances[name].standing == Standing.STRANGER]
    operator.admit([register.members[name].addresses[0] for name in fresh])
    return fresh


def _usable_name(written: str) -> str:
    try:
        name: str = TypeAdapter(Name).validate_python(written)
    except ValidationError as error:
        cause = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise InputError(f"the name {quoted(written)} {cause}") from None
    if name in (OPERATOR, AUTHORITY):
        raise InputError(f"{quoted(name)} stands for the market's own account. Choose another name.")
    return name


def _require_unused(market: MarketFolder, address: Address) -> None:
    known = market.reader.balances([address])[address].standing != Standing.STRANGER
    if known or address == NOBODY or address in market.register.names():
        raise InputError(f"the address 0x{address.hex()} is taken. Every member needs a new one of its own.")


def deposit(market: MarketFolder, amounts: Mapping[str, int]) -> None:
    """Credit accounts. Play money is minted; a real token comes from each account's own address."""
    market.require_no_leftovers()
    accounts = market.accounts()
    amounts = {market.known_name(name): amount for name, amount in amounts.items()}
    if market.register.play_money and market.register.operator in market.keys:
        market.as_operator.fund({accounts[name]: amount for name, amount in amounts.items()})
        return
    keys = {name: market.keys.key(accounts[name], quoted(name)) for name in amounts}
    for paid, (name, key) in enumerate(keys.items()):
        client = market.sending(key)
        try:
            (client.fund if market.register.play_money else client.deposit)({key.address: amounts[name]})
        except Refused as refusal:
            raise MarketError(
                f"{quoted(name)} could not pay in {money(amounts[name])} ({refusal}). Check that "
                f"0x{key.address.hex()} holds that many "
                f"tokens.{' Those named before it have paid.' if paid else ''}"
            ) from None


def withdraw(market: MarketFolder, name: str, amount: int | None, receiver: Address | None = None) -> int:
    """Pay out `amount`, or else all that is free, and return how much that was."""
    market.require_no_leftovers()
    key = market.key_of(name)
    balance = market.reader.balances([key.address])[key.address]
    free = max(balance.cash - balance.locked, 0)
    if amount is not None and amount > free:
        locked = f", and {money(balance.locked)} is locked until its days end" if balance.locked else ""
        raise MarketError(f"{quoted(name)} cannot withdraw {money(amount)}: {money(free)} is free{locked}.")
    if receiver in (NOBODY, market.register.contract):
        raise InputError(f"--to: tokens sent to 0x{receiver.hex()} would be lost.")
    if paid := free if amount is None else amount:
        market.on_behalf_of(key).withdraw(key, paid, receiver)
    return paid


def set_away(market: MarketFolder, name: str, away: bool) -> None:
    _entry(market, name)
    key = market.key_of(name)
    market.on_behalf_of(key).set_away(key, away)


def replace_key(market: MarketFolder, name: str, successor: Address | None = None) -> Address:
    """Move a member, with its balances and debts, to another key. Both it and the operator must sign."""
    market.require_no_leftovers()
    entry, old, operator = _entry(market, name), market.key_of(name), market.as_operator
    if successor == old.address:
        return successor
    if market.reader.balances([old.address])[old.address].locked:
        raise MarketError(f"{quoted(name)} sits in a day that is not delivered. Deliver or abort that first.")
    if successor is None:
        successor = market.keys.new(name, market.register.play_money).address
    elif successor != entry.addresses[-1]:
        _require_unused(market, successor)
    if successor not in entry.addresses:
        entry.addresses.append(successor)
        market.register.save(market.folder)
    operator.replace_key(old, successor)
    return successor


def replace_meter(market: MarketFolder, name: str, meter: Address | None = None) -> Address:
    """Register the key that signs a member's readings, from the next day on."""
    entry = _entry(market, name)
    entry.meter = meter or market.keys.new(f"meter {name}", market.register.play_money).address
    market.register.save(market.folder)
    return entry.meter


def _entry(market: MarketFolder, name: str) -> Entry:
    if not (entry := market.register.members.get(market.known_name(name))):
        raise InputError(f"the {name} is fixed for the market's life. Name a member.")
    return entry


def set_cap(market: MarketFolder, cap: int) -> None:
    authority = market.key_of(AUTHORITY)
    market.on_behalf_of(authority).set_cap(authority, cap)


def require_funds(needs: Mapping[str, tuple[Balance, int]], purpose: str, outcome: str) -> None:
    """Refuse, naming everyone who cannot spare its amount, and by how much."""
    upwards = Context(prec=6, rounding=ROUND_UP)  # so that depositing the figure shown is enough
    short = [
        f"{quoted(name)} by {upwards.normalize(from_units(lacking, MONEY_DECIMALS)):f}"
        for name, (balance, amount) in needs.items()
        if amount > 0 and (lacking := amount + balance.locked - balance.cash) > 0
    ]
    if short:
        more = f" and {len(short) - _MAX_NAMED:,} more" if len(short) > _MAX_NAMED else ""
        raise MarketError(
            f"short of money for {purpose}: {', '.join(short[:_MAX_NAMED])}{more}. {outcome} "
            "Pay in with `tallywatt market deposit`, and run this again."
        )
