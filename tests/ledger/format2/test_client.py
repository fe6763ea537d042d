"""The client's refusals say who is at fault, and by how much."""

import pytest

from ledger.chain.node import NodeChain
from ledger.errors import ChainError, Refused
from ledger.markets import market_at
from ledger.records import Phase
from ledger.statement import Product, Trade
from tests.ledger.markets import (
    AUTHORITY,
    CENT,
    COIN,
    FIRST_DATE,
    KG,
    OPERATOR,
    mandate_for,
    meter_day,
    prices_for,
    statements_of,
)

SALE = Trade(Product.RESERVE, 0, 0, 1, 96, 100 * CENT)


@pytest.mark.parametrize(
    "trades, fields, message",
    [
        ([SALE], {}, "the bill and collateral of bakery pass its limit by 1"),
        ([], {"import_lots": {1: (21, 0)}}, "bakery exceeds its allowances by 0.5 kg"),
        ([], {"allowance_bought": {1: KG}}, "bakery buys from a hard cap"),
        (
            [],
            {"error_lots": {1: (0, 2)}},
            "the shares of bakery do not add up to one in period 1: 0 of 2 lots",
        ),
    ],
)
def test_refused_settlement_names_the_member(community, trades, fields, message):
    terms = community.terms(buy_price=None)

    with pytest.raises(Refused) as refusal:
        community.settle(terms, statements_of(trades, terms, **fields))

    assert (refusal.value.seat, refusal.value.naming("bakery")) == (1, message)
    assert [balance.locked for balance in community.balances()[:4]] == [5 * COIN] * 4


def test_schedule_for_another_horizon_is_refused(community):
    with pytest.raises(Refused, match="the schedule of seat 0 must have one whole number a period"):
        community.settle(community.terms(2), statements_of([], community.terms(3)))


def test_stale_signature_names_its_member(community, market):
    terms = community.terms()
    day, statements = market.open_day(terms, AUTHORITY), statements_of([], terms)
    stale = community.sign(statements[3:], community.binding(day, terms))
    market.clear_again(day)
    signed = community.sign(statements[:3], community.binding(day, terms)) + stale

    with pytest.raises(Refused, match="seat 3 did not sign"):
        market.settle(day, terms, signed, prices_for(terms))


@pytest.mark.parametrize(
    "change, words",
    [
        ({"last_date": FIRST_DATE - 1}, "seat 2 has given no mandate for 2025-06-21"),
        ({"limit": COIN}, "collateral of 5 is above the limit of 1 in the mandate of seat 2"),
        ({"days": 3}, "may lock cash for 15 days, but the mandate of seat 2 allows 3"),
    ],
)
def test_day_that_cannot_be_seated_is_aborted(community, market, change, words):
    market.give_mandates([(community.keys[2], mandate_for(**change))])

    with pytest.raises(Refused, match=words):
        market.open_day(community.terms(), AUTHORITY)

    assert market.status(0).phase == Phase.ABORTED


def test_operator_is_told_how_much_a_delivery_needs(community, market):
    terms = community.terms()
    day = community.settle(terms, statements_of([], terms))
    market.withdraw(OPERATOR, 100 * COIN)

    with pytest.raises(Refused, match=r"the operator is short of 0\.08:"):
        community.deliver(day, [meter_day(seat, -1, 0) for seat in range(4)])


def test_address_without_a_market_is_refused(market):
    with pytest.raises(ChainError, match="there is no Tallywatt market"):
        market_at(market.chain, market.view("token"), OPERATOR)


@pytest.mark.parametrize("url", ["", "127.0.0.1:8545", "ws://127.0.0.1", "http://", "http://["])
def test_node_needs_an_http_url(url):
    with pytest.raises(ChainError, match="must be a URL"):
        NodeChain(url)
