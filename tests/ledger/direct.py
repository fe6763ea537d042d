"""Calls sent straight to the contract, past every check in our Python."""

import json
from contextlib import contextmanager
from functools import cache
from importlib.resources import files

import pytest
from eth_hash.auto import keccak

from ledger.errors import Refused
from ledger.format1 import abi, batches
from ledger.format1.abi import Call
from ledger.packing import pack_rates, pack_terms, words
from tests.ledger.markets import AUTHORITY

NO_ORDER = (0, (0, 0, 0))
OUT_OF_RANGE = "the contract refused a value that is out of range"


def send(market, name, *arguments, sender=None):
    data = abi.market_functions()[name].encode(*arguments)
    return market.chain.send(sender or market.sender, market.address, data)


@cache
def _parameters():
    texts = (
        (files("ledger.format1") / "artifacts" / f"{name}.json").read_text()
        for name in ("market", *abi.PARTS)
    )
    entries = (entry for text in texts for entry in json.loads(text)["abi"] if entry["type"] == "function")
    return {entry["name"]: [parameter["name"] for parameter in entry["inputs"]] for entry in entries}


def argument(call, name):
    return call.arguments[_parameters()[call.name].index(name)]


def changed(call, **by_name):
    """Return a call with some of its arguments replaced."""
    arguments = dict(zip(_parameters()[call.name], call.arguments, strict=True))
    assert by_name.keys() <= arguments.keys()
    return Call(call.name, tuple((arguments | by_name).values()))


def holdings(community):
    """Return everything that a refusal must leave alone: money, carbon, standing, and the last day."""
    market = community.market
    days = market.day_count()
    balances = [balance._replace(locked=0) for balance in community.balances()]
    return balances, market.view("registry"), days, market.status(max(days - 1, 0))


@contextmanager
def refused(community, reason):
    """Require that the block is refused for this reason, and changes nothing, even if some calls pass."""
    before = holdings(community)
    with pytest.raises(Refused) as refusal:
        yield
    assert str(refusal.value).removeprefix("market: ") == reason
    assert holdings(community) == before


def opening(market, terms, **packed_changes):
    """Return the call that opens the next day, with the authority's consent to whatever the terms say."""
    packed = pack_terms(terms)._replace(**packed_changes)
    approval = market.order(AUTHORITY, "open day", value=int.from_bytes(keccak(words(*packed))))
    return Call("open_day", (market.day_count(), packed, pack_rates(terms), approval))


def settlement(community, day, terms, statements, trades=None, signed=None):
    """Return the calls that settle some statements. Unless given, the trades are what the sellers state."""
    if trades is None:
        trades = [trade for each in statements for trade in each.trades if trade.seller == each.seat]
    if signed is None:
        signed = community.sign(statements, community.market.binding(day))
    return list(batches.settlement_calls(day, terms, trades, signed))


def settle(community, *arguments, **options):
    community.market.send("settle", settlement(community, *arguments, **options))


def delivery(community, day, terms, statements, readings):
    """Return the calls that bill a day. The members' meters sign `readings`."""
    signed = {each.seat: community.meter(day, each) for each in readings}
    return list(batches.delivery_calls(day, terms, statements, signed))
