"""Calls sent straight to the contract, past every check in our Python."""

import json
from contextlib import contextmanager
from functools import cache
from importlib.resources import files

import pytest
from eth_hash.auto import keccak

from ledger.abi import Call
from ledger.errors import Refused
from ledger.format2 import batches, code, rules
from ledger.format2.packing import pack_rates, pack_terms
from ledger.packing import words
from tests.ledger.markets import AUTHORITY, prices_for

NO_ORDER = (0, b"")
OUT_OF_RANGE = "the contract refused a value that is out of range"
MAX_BYTES = 130_000


def send(market, name, *arguments, sender=None):
    data = code.market_functions()[name].encode(*arguments)
    return market.chain.send(sender or market.sender, market.address, data)


@cache
def _parameters():
    texts = (path.read_text() for path in (files("ledger.format2") / "artifacts").iterdir())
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
    balances = [balance._replace(locked=0, reserved=0) for balance in community.balances()]
    return balances, market.allowances_used(), days, market.status(max(days - 1, 0))


@contextmanager
def refused(community, reason):
    """Require that the block is refused for this reason, and changes nothing, even if some calls pass."""
    before = holdings(community)
    with pytest.raises(Refused) as refusal:
        yield
    assert str(refusal.value).removeprefix("market: ") == reason
    assert holdings(community) == before


def opening(market, terms, rates=None, **packed_changes):
    """Return the call that opens the next day, with the authority's consent to whatever the terms say."""
    rates = pack_rates(terms) if rates is None else rates
    packed = pack_terms(terms)._replace(**{"rates": keccak(rates)} | packed_changes)
    approval = market.order(AUTHORITY, "open day", value=int.from_bytes(keccak(words(*packed))))
    return Call("open_day", (market.day_count(), packed, rates, approval))


def covered(community, day, terms, statements):
    return batches.covered_sheets(
        terms, prices_for(terms), community.sign(statements, community.binding(day, terms))
    )


def settlement(community, day, terms, statements=(), sheets=None, max_bytes=MAX_BYTES):
    """Return the calls that settle some statements, or some sheets."""
    sheets = covered(community, day, terms, statements) if sheets is None else sheets
    return list(batches.settlement_calls(day, terms, prices_for(terms), sheets, max_bytes))


def settle(community, *arguments, **options):
    community.market.send("settle", settlement(community, *arguments, **options))


def delivery(community, day, readings=(), signed=(), max_bytes=MAX_BYTES, deferred=0):
    """Return the calls that bill a day. The members' meters sign those `readings` that are not on record."""
    fresh = [*community.signed_readings(day, readings), *signed]
    used = rules.on_record(day) | {(each.readings.seat, each.readings.meter): each.readings for each in fresh}
    return batches.delivery_calls(day, used, fresh, max_bytes, deferred)
