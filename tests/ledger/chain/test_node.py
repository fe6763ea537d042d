"""The same code on a real node, with a real node's limits."""

import random
from collections import Counter
from dataclasses import replace

import pytest

from ledger.chain.interface import MAX_TRANSACTION_BYTES, MAX_TRANSACTION_GAS
from ledger.chain.node import NodeChain
from ledger.errors import Refused
from ledger.format2 import code as abi
from ledger.markets import audit
from ledger.records import Phase
from ledger.statement import Product, Trade
from tests.ledger.direct import refused, settle
from tests.ledger.history import eventful
from tests.ledger.markets import (
    AUTHORITY,
    CENT,
    COIN,
    KG,
    Community,
    scheduled_readings,
    statements_of,
    with_seats,
)
from tests.ledger.relay import HangUp, forwarding, serving


def test_node_and_embedded_chain_arrive_at_the_same_books(anvil, lived):
    node = NodeChain(anvil)
    node.advance = lambda seconds: node.request("evm_increaseTime", seconds)
    market = eventful(node).market

    found, expected = audit(node, market.address, node.head().hash), audit(lived.chain, lived.address)

    assert (found.balances, found.registry) == (expected.balances, expected.registry)
    for day, twin in zip(found.days, expected.days, strict=True):
        assert (day.phase, day.bills, day.delivery_bills) == (twin.phase, twin.bills, twin.delivery_bills)


def test_refusal_comes_back_with_its_reason(anvil):
    community = Community.on(NodeChain(anvil))
    terms = community.terms()
    day = community.market.open_day(terms, AUTHORITY)

    with refused(community, "allowances exceeded"):
        settle(community, day, terms, statements_of([], terms, import_lots={2: (21, 0)}))


@pytest.mark.parametrize("lost", ["reply", "request"])
def test_lost_message_never_books_twice(anvil, lost, monkeypatch):
    monkeypatch.setattr("ledger.chain.rpc._FIRST_PAUSE_S", 0.001)
    node, sends = NodeChain(anvil), Counter()
    forward = forwarding(anvil)

    def lose_each_first_send(method, *params):
        if method.startswith("eth_send"):
            sends[str(params)] += 1
            if sends[str(params)] == 1:
                if lost == "reply":
                    forward(method, *params)
                raise HangUp
        return forward(method, *params)

    with serving(lose_each_first_send) as url:
        community = Community.on(NodeChain(url))
        community.run_day(random.Random(0), community.terms())
        community.market.withdraw(community.keys[0], COIN)

    history, resent = audit(node, community.market.address), [count for count in sends.values() if count > 1]
    assert [(day.phase, len(day.rounds)) for day in history.days] == [(Phase.DELIVERED, 2)]
    assert sum(balance.cash for balance in history.balances.values()) == 499 * COIN
    nonce = node.request("eth_getTransactionCount", "0x" + community.market.sender.address.hex(), "latest")
    assert len(resent) >= int(nonce, 16) == sum("from" not in sent for sent in sends)


class Measured(NodeChain):
    """Keeps the name, size and gas of every call to the market."""

    def __init__(self, url):
        super().__init__(url)
        self.calls = []

    def send(self, sender, to, data):
        receipt = super().send(sender, to, data)
        names = [name for name, function in abi.market_functions().items() if function.selector == data[:4]]
        self.calls += [(name, len(data), receipt.gas_used) for name in names]
        return receipt


def many_members(community):
    """Several calls of seats, with trades all across them."""
    terms, rng = community.terms(4), random.Random(0)
    products = Product.ENERGY, Product.RESERVE
    pairs = (rng.sample(range(len(terms.roster)), 2) for _ in range(2500))
    return terms, statements_of(
        [Trade(rng.choice(products), rng.randrange(4), *pair, 1, CENT) for pair in pairs], terms
    )


def long_day(community):
    """The most periods, with more trades for one member than a call holds, and reserve called in each."""
    terms = community.terms(300, capped=False)
    trades = [
        Trade(Product.RESERVE, period, seller, 0, 1, -1) for period in range(300) for seller in range(1, 10)
    ]
    busy = dict.fromkeys(range(len(terms.roster)), (1,) * 300)
    return terms, statements_of(trades, terms, generated_lots=busy, import_lots=busy)


def every_clause(community):
    """The dearest trades to book: each is long, and makes several claims."""
    terms = community.terms(150, capped=False, consumer_answers=True)
    terms = with_seats(terms, federation={4 + seat: seat for seat in range(4)})
    ring = [
        Trade(Product.ENERGY, period, seat, (seat + 1) % 4, 1, -1)
        for period in range(150)
        for seat in range(4)
    ]
    shares = [Trade(Product.SHARE, period, 0, 4, 1, -1) for period in range(150)]
    return terms, statements_of(ring * 4 + shares * 20, terms, error_lots={4: (20,) * 150})


@pytest.mark.parametrize(
    "size, make_day, most_bytes",
    [(260, many_members, 45_000), (10, long_day, 95_000), (8, every_clause, MAX_TRANSACTION_BYTES)],
)
def test_large_day_settles_and_delivers_in_calls_that_a_real_node_takes(
    anvil, monkeypatch, size, make_day, most_bytes
):
    monkeypatch.setenv("TALLYWATT_MAX_CALL_BYTES", str(most_bytes))
    node = Measured(anvil)
    community = Community.on(node, size, 10_000 * COIN)
    terms, statements = make_day(community)

    day = community.settle(terms, statements)
    scheduled = (scheduled_readings(statement, terms) for statement in statements)
    community.deliver(
        day, [replace(each, import_lots=tuple(n + 9 for n in each.import_lots)) for each in scheduled]
    )

    replayed = audit(node, community.market.address).days[day.number]
    assert replayed.phase == Phase.DELIVERED
    assert [each.statement for each in replayed.statements.values()] == statements
    counts = Counter(name for name, _, _ in node.calls)
    assert counts["settle"] > 1 and counts["trace"] + counts["bill"] > 2
    assert max(length for _, length, _ in node.calls) < most_bytes
    assert max(gas for _, _, gas in node.calls) < MAX_TRANSACTION_GAS


def test_nothing_counts_if_the_last_of_many_batches_is_refused(anvil):
    community = Community.on(NodeChain(anvil), 130)
    terms = community.terms()
    statements = statements_of(
        [Trade(Product.ENERGY, 0, 0, 129, 1, CENT)], terms, allowance_returned={129: 11 * KG}
    )

    with pytest.raises(Refused, match="seat 129 exceeds its allowances by 1 kg"):
        community.settle(terms, statements)

    assert {balance[1:] for balance in community.balances()[:130]} == {(100 * COIN, 5 * COIN, 0, 95 * COIN)}
