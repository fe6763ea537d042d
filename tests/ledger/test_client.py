"""The client's refusals say who is at fault, and by how much."""

from dataclasses import replace

import pytest

from ledger.chain.node import NodeChain
from ledger.errors import ChainError, Refused
from ledger.format1.client import Market
from ledger.imbalance import as_scheduled
from ledger.records import Phase
from ledger.statement import Product, Trade
from tests.ledger.markets import AUTHORITY, CENT, COIN, KG, KWH, OPERATOR, statements_of, with_seats

SALE = Trade(Product.RESERVE, 0, 0, 1, 96, 100 * CENT)


@pytest.mark.parametrize(
    "trades, fields, message",
    [
        ([SALE], {}, "bakery is short of 1: it needs 96 free"),
        ([], {"import_lots": {1: (21, 0)}}, "bakery exceeds its allowances by 0.5 kg"),
        ([], {"allowance_bought": {1: KG}}, "bakery buys from a hard cap"),
        (
            [],
            {"error_lots": {1: (0, 2)}},
            "the shares of bakery do not add up to one in period 1: 0 of 2 lots",
        ),
    ],
)
def test_refused_settlement_names_the_member_and_frees_its_run(community, trades, fields, message):
    terms = community.terms(buy_price=None)

    with pytest.raises(Refused) as refusal:
        community.settle(terms, statements_of(trades, terms, **fields))

    assert (refusal.value.seat, refusal.value.naming("bakery")) == (1, message)
    assert [balance.locked for balance in community.balances()[:4]] == [5 * COIN] * 4


def test_schedule_for_another_horizon_is_refused(community):
    with pytest.raises(Refused, match="the schedule of seat 0 needs an entry for each of the 2 periods"):
        community.settle(community.terms(2), statements_of([], community.terms(3)))


def test_stale_signature_names_its_member(community, market):
    terms = community.terms()
    day, statements = market.open_day(terms, AUTHORITY), statements_of([], terms)
    stale = community.sign(statements[3:], market.binding(day))
    market.clear_again(day)

    with pytest.raises(Refused, match="seat 3 did not sign"):
        market.settle(day, terms, community.sign(statements[:3], market.binding(day)) + stale)


def test_day_that_cannot_be_seated_is_aborted(community, market):
    with pytest.raises(Refused, match="seat 2 is short of 1:"):
        market.open_day(with_seats(community.terms(), collateral={2: 101 * COIN}), AUTHORITY)

    assert market.status(0).phase == Phase.ABORTED


def test_operator_is_told_how_much_a_delivery_needs(community, market):
    terms = community.terms()
    statements = statements_of([], terms)
    day = community.settle(terms, statements)
    market.withdraw(OPERATOR, 100 * COIN)
    feeding_in = [replace(as_scheduled(statement, terms), net_import=(-KWH, 0)) for statement in statements]

    with pytest.raises(Refused, match=r"the operator is short of 0\.08:"):
        market.deliver(day, terms, statements, [community.meter(day, each) for each in feeding_in])


def test_address_without_a_market_is_refused(market):
    with pytest.raises(ChainError, match="there is no Tallywatt market"):
        Market(market.chain, market.view("token"), OPERATOR)


@pytest.mark.parametrize("url", ["", "127.0.0.1:8545", "ws://127.0.0.1", "http://", "http://["])
def test_node_needs_an_http_url(url):
    with pytest.raises(ChainError, match="must be a URL"):
        NodeChain(url)
