"""Members and their money: joining, paying in, taking out, leaving and replacing a key."""

from collections.abc import Mapping, Sequence
from decimal import ROUND_UP, Context

from pydantic import TypeAdapter, ValidationError

from agents.participant import Name
from ledger.errors import Refused
from ledger.keys import NOBODY, Address
from ledger.records import Balance, Standing
from ledger.units import MONEY_DECIMALS, from_units
from tallywatt.errors import InputError, MarketError, ShortOfMoney
from tallywatt.io.text import quoted
from tallywatt.market.folder import MarketFolder
from tallywatt.market.mandates import give_mandate, mandates_of, renew_defaults
from tallywatt.results.register import AUTHORITY, OPERATOR, Entry
from tallywatt.results.tables import money

MAX_METERS = 64

_MAX_NAMED = 20


def admit(
    market: MarketFolder,
    names: Sequence[str],
    address: Address | None = None,
    meter: Address | None = None,
    owner: Address | None = None,
) -> list[str]:
    """Admit those who are not members yet, and return their names.

    Without `address` each gets a new key, a new meter key and a default mandate. With it, only `meter` gives
    it a meter, and it gives its own mandate unless its key is here.
    """
    register, operator = market.register, market.as_operator
    names = list(dict.fromkeys(map(_usable_name, names)))
    if (address or meter) and len(names) != 1:
        raise InputError("--address and --meter are for one member. Give one name.")
    if owner and not (address and market.current.chain.code(address)):
        raise InputError("--owner signs for a contract wallet. Give the wallet's --address.")
    for name in names:
        if entry := register.members.get(name):
            if (address and address not in entry.addresses) or (meter and meter not in entry.meter_keys):
                raise InputError(
                    f"{quoted(name)} already has other keys. See `tallywatt market replace-key`."
                )
            continue
        if address:
            _require_unused(market, address)
        register.members[name] = Entry(addresses=[address or _new_key(market, name)])
        if meter or not address:
            _set_meters(market, name, [meter or _new_key(market, f"meter {name}")])
        if owner:
            register.owners[name] = owner
    register.save(market.folder)
    balances = market.balances()
    fresh = [name for name in names if balances[name].standing == Standing.STRANGER]
    operator.admit([register.members[name].addresses[0] for name in fresh])
    renew_defaults(market, names)
    return fresh


def _new_key(market: MarketFolder, label: str) -> Address:
    return market.keys.new(label, market.register.light_keys).address


def _set_meters(market: MarketFolder, name: str, meters: list[Address]) -> None:
    entry = market.register.members[name]
    entry.meter, entry.meters = (meters[0], []) if market.format == 1 else (None, meters)


def _accept_meters(market: MarketFolder, meters: Mapping[str, list[Address]]) -> None:
    """Have the operator accept some members' meters. Where a member's key is here, its mandate follows."""
    for name, own in meters.items():
        _set_meters(market, name, own)
    market.register.save(market.folder)
    renew_defaults(market, meters)
    if market.format != 1:
        for name, mandate in mandates_of(market, meters).items():
            if list(mandate.meters) != meters[name] and market.holds_key_of(name):
                give_mandate(market, name, meters=meters[name])


def add_meters(market: MarketFolder, counts: Mapping[str, int]) -> None:
    """Give each member at least so many meters, for the days opened from now on. The old keep their places.

    A new meter is signed for by the key of the member's first one.
    """
    changed = {}
    for name, count in counts.items():
        if count > MAX_METERS:
            raise InputError(f"{quoted(name)} has {count} meters, and the limit is {MAX_METERS}.")
        if len(own := market.register.members[name].meter_keys) < count:
            changed[name] = own + [own[0] if own else _new_key(market, f"meter {name}")] * (count - len(own))
    if changed and market.current:
        _accept_meters(market, changed)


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
    if market.reader.is_book:
        raise InputError(f"{market.folder} is a book of account, which takes no deposits.")
    accounts = market.accounts()
    amounts = {market.known_name(name): amount for name, amount in amounts.items()}
    for amount in amounts.values():
        _require_whole_tokens(market, amount)
    if market.register.play_money and market.operating:
        market.as_operator.fund({accounts[name]: amount for name, amount in amounts.items()})
        return
    if market.register.on_node:
        market.reader.require_own_code()
    keys = {name: market.own_key(name) for name in amounts}
    for paid, (name, key) in enumerate(keys.items()):
        client = market.sending(key, market.reader)
        try:
            (client.fund if market.register.play_money else client.deposit)({accounts[name]: amounts[name]})
        except Refused as refusal:
            cure = f"Check that 0x{key.address.hex()} holds that many tokens."
            if "takes a fee" in str(refusal):
                cure = "The market cannot use a token that delivers less than was sent."
            raise MarketError(
                f"{quoted(name)} could not pay in {money(amounts[name])} ({refusal}). "
                f"{cure}{' Those named before it have paid.' if paid else ''}"
            ) from None


def _require_whole_tokens(market: MarketFolder, amount: int) -> None:
    if amount % (unit := market.reader.unit()):
        raise InputError(f"the amount {money(amount)} is finer than the token, whose least is {money(unit)}.")


def withdraw(market: MarketFolder, name: str, amount: int | None, receiver: Address | None = None) -> int:
    """Pay out `amount`, or else all that is free, and return how much that was."""
    market.require_no_leftovers()
    if market.reader.is_book:
        raise InputError(f"{market.folder} is a book of account, which holds no money.")
    key = market.key_of(name)
    _require_whole_tokens(market, amount or 0)
    balance = market.reader.balances([key.address])[key.address]
    free = balance.free - balance.free % market.reader.unit()
    if amount is not None and amount > free:
        held = min(balance.locked + balance.reserved, max(balance.cash, 0))
        locked = f", and {money(held)} is locked until its days end" if held else ""
        raise MarketError(f"{quoted(name)} cannot withdraw {money(amount)}: {money(free)} is free{locked}.")
    if receiver in (NOBODY, market.register.contract):
        raise InputError(f"--to: tokens sent to 0x{receiver.hex()} would be lost.")
    if paid := free if amount is None else amount:
        market.on_behalf_of(key, market.reader).withdraw(key, paid, receiver)
    return paid


def set_away(market: MarketFolder, name: str, away: bool) -> None:
    key = market.key_of(market.member_name(name))
    market.on_behalf_of(key, market.reader).set_away(key, away)


def replace_key(market: MarketFolder, name: str, successor: Address | None = None) -> Address:
    """Move a member, with its balances and debts, to another key. Both it and the operator must sign."""
    market.require_no_leftovers()
    name = market.member_name(name)
    entry, old, operator = market.register.members[name], market.key_of(name), market.as_operator
    if successor == old.address:
        return successor
    if market.format == 1 and market.reader.balances([old.address])[old.address].locked:
        raise MarketError(f"{quoted(name)} sits in a day that is not delivered. Deliver or abort that first.")
    if successor is None:
        successor = _new_key(market, name)
    elif successor != entry.addresses[-1]:
        _require_unused(market, successor)
    if successor not in entry.addresses:
        entry.addresses.append(successor)
        market.register.save(market.folder)
    operator.replace_key(old, successor)
    if market.register.owners.pop(name, None):
        market.register.save(market.folder)
    return successor


def replace_officer(market: MarketFolder, role: str, successor: Address | None = None) -> tuple[Address, int]:
    """Move an office to another key. Return that, and the time from which it can take over: 0 if it has.

    If its key is lost the other officer nominates a successor, and runs this again after the notice.
    """
    market.require_no_leftovers()
    client, holder, other = (
        market.current,
        market.accounts()[role],
        AUTHORITY if role == OPERATOR else OPERATOR,
    )
    nominee, from_s = client.nomination(holder)
    is_lost = not market.holds_key_of(role)
    key = market.key_of(other if is_lost else role)
    sender = market.on_behalf_of(key, client)
    if is_lost and nominee != NOBODY and successor in (None, nominee):
        if market.chain.now_s() <= from_s:
            return nominee, from_s
        sender.succeed(holder)
    else:
        successor = successor or _new_key(market, role)
        _require_unused(market, successor)
        if is_lost:
            sender.nominate(key, holder, successor)
            return client.nomination(holder)
        sender.replace_key(key, successor)
    market.follow_officers()
    return market.accounts()[role], 0


def replace_meter(market: MarketFolder, name: str, meter: Address | None = None) -> Address:
    """Accept another key for all of a member's meters, from the next day on."""
    name = market.member_name(name)
    meter = meter or _new_key(market, f"meter {name}")
    _accept_meters(market, {name: [meter] * max(len(market.register.members[name].meter_keys), 1)})
    return meter


def set_cap(market: MarketFolder, cap: int) -> None:
    authority = market.key_of(AUTHORITY)
    market.on_behalf_of(authority, market.reader).set_cap(authority, cap)


def require_funds(needs: Mapping[str, tuple[Balance, int]], purpose: str, outcome: str) -> None:
    """Refuse, naming everyone who cannot spare its amount, and by how much."""
    upwards = Context(prec=6, rounding=ROUND_UP)  # so that depositing the figure shown is enough
    short = {
        name: f"{quoted(name)} by {upwards.normalize(from_units(lacking, MONEY_DECIMALS)):f}"
        for name, (balance, amount) in needs.items()
        if amount > 0 and (lacking := amount + balance.locked - balance.cash) > 0
    }
    if short:
        more = f" and {len(short) - _MAX_NAMED:,} more" if len(short) > _MAX_NAMED else ""
        error = ShortOfMoney(
            f"short of money for {purpose}: {', '.join([*short.values()][:_MAX_NAMED])}{more}. {outcome} "
            "Pay in with `tallywatt market deposit`, and run this again."
        )
        error.names = frozenset(short)
        raise error
