"""Further products, shares, carbon responsibility, tiers and federations, with amounts worked out by hand."""

from dataclasses import replace

import pytest

from ledger.bills import authority_cost, bill_of
from ledger.clauses import require_clauses, require_flat_federations
from ledger.errors import Refused
from ledger.format2 import batches
from ledger.format2.audit import audit
from ledger.statement import Product, Trade
from tests.ledger.direct import covered, refused, settle
from tests.ledger.markets import (
    AUTHORITY,
    CENT,
    COIN,
    KG,
    prices_for,
    scheduled_readings,
    statements_of,
    with_seats,
)

CENTS, TENTHS = COIN // 100, KG // 10
UNBALANCED = "claims do not add up"


def trade(product, seller, buyer, quantity, period=0, price=10 * CENT):
    return Trade(product, period, seller, buyer, quantity, price)


def emitted(community):
    """Return the tenths of a kg that each member has had to give up, of the 10 kg that it was issued."""
    return [(10 * KG - balance.allowances) / TENTHS for balance in community.balances()[:4]]


def deliver(community, day, terms, statements, **changes):
    """Deliver as scheduled, but for the readings of seat 0."""
    first, *rest = (scheduled_readings(statement, terms) for statement in statements)
    settled = audit(community.market.chain, community.market.address).days[day]
    community.deliver(settled, [replace(first, **changes), *rest])


def refused_by_both(community, day, terms, statements, reason, seat):
    with refused(community, reason):
        settle(community, day, terms, statements)
    with pytest.raises(Refused) as refusal:
        require_clauses(statements, terms)
    assert refusal.value.seat == seat


def test_further_products_are_paid_for_with_no_fee_and_no_part_in_delivery(community, market):
    terms = community.terms()
    trades = [
        trade(product, 0, 1, int(product), price=-CENT) for product in Product if product > Product.SHARE
    ]
    statements = statements_of([*trades, trade(Product.SHARE, 0, 1, 2)], terms, error_lots={1: (2, 0)})

    day = community.settle(terms, statements).number
    deliver(community, day, terms, statements)

    assert [cash - 100 * COIN for cash in community.cash()] == [-19 * CENTS, 19 * CENTS, 0, 0, 0, 0]
    bill = audit(market.chain, market.address).days[day].bills[1]
    assert (bill.shares, bill.gas, bill.network, bill.amount) == tuple(c * CENTS for c in (20, -4, -35, -19))


def test_burnt_gas_counts_against_the_cap_and_stands_at_delivery(community, market):
    terms = community.terms(gas_factor=20 * CENT)
    day = market.open_day(terms, AUTHORITY)

    with refused(community, "allowances exceeded"):
        settle(community, day, terms, statements_of([], terms, burnt_lots={0: (20, 31)}))

    statements = statements_of([], terms, burnt_lots={0: (20, 30)})
    settle(community, day, terms, statements)
    deliver(community, day, terms, statements)
    assert audit(market.chain, market.address).registry == (40 * KG, 30 * KG, 10 * KG, 0, 0)


def test_columns_of_zeros_equal_absent_ones(community):
    statement = statements_of([], community.terms())[0]

    assert replace(statement, burnt_lots=(0, 0), error_lots=(0, 0)) == statement


# Shares

SHARES = [
    trade(Product.SHARE, 1, 0, 2, 3),
    trade(Product.SHARE, 2, 0, 3, 3),
    trade(Product.SHARE, 1, 0, 1, 1),
]


@pytest.mark.parametrize(
    "error_lots",
    [
        (0, 1, 0, 4),
        (0, 1, 0, 6),
        (1, 0, 0, 5),
        (0, 0, 0, 5),
        (0, 5, 0, 1),
        (),
    ],
)
def test_shares_must_add_up_to_the_error_in_each_period(community, market, error_lots):
    terms = community.terms(4)
    day = market.open_day(terms, AUTHORITY)

    refused_by_both(
        community, day, terms, statements_of(SHARES, terms, error_lots={0: error_lots}), UNBALANCED, 0
    )

    settle(community, day, terms, statements_of(SHARES, terms, error_lots={0: (0, 1, 0, 5)}))
    assert emitted(community) == [0, 3 * 8, 3 * 8, 0]


def test_one_plant_cannot_claim_the_shares_of_another(community, market):
    terms = community.terms(4)
    statements = statements_of(SHARES, terms, error_lots={3: (0, 1, 0, 5)})

    refused_by_both(community, market.open_day(terms, AUTHORITY), terms, statements, UNBALANCED, 0)


# Carbon responsibility


@pytest.mark.parametrize(
    "consumer_answers, generated, tenths",
    [
        (False, 5, [5 * 8 + 8, 0, 0, 0]),
        (True, 5, [(5 - 3) * 8, 3 * 8 + 3 - 3, 8 + 3, 0]),
        (True, 2, [0, 3 * 8 + 3 - 3, 8 + 3, 0]),
    ],
    ids=["producer", "consumer", "never below zero"],
)
def test_who_answers_for_a_generator(community, consumer_answers, generated, tenths):
    terms = with_seats(
        community.terms(consumer_answers=consumer_answers), generator_factor={1: 30 * CENT, 3: 0}
    )
    trades = [
        trade(Product.ENERGY, 0, 1, 3),
        trade(Product.SHARE, 0, 2, 1),
        trade(Product.ENERGY, 1, 2, 1),
        trade(Product.ENERGY, 3, 2, 4),
        trade(Product.RESERVE, 0, 3, 2),
    ]
    own = {0: (generated, 0), 1: (int(consumer_answers), 0)}
    statements = statements_of(trades, terms, generated_lots=own, error_lots={2: (1, 0)})

    community.settle(terms, statements)

    assert emitted(community) == tenths
    assert [bill_of(statement, terms).emissions / TENTHS for statement in statements] == tenths


@pytest.mark.parametrize("metered_kwh, seller_tenths", [(6, 3 * 8), (3, 0), (1, 0)])
def test_true_up_keeps_the_transfer(community, market, metered_kwh, seller_tenths):
    terms = community.terms(consumer_answers=True)
    statements = statements_of([trade(Product.ENERGY, 0, 1, 3)], terms, generated_lots={0: (5, 0)})
    day = community.settle(terms, statements).number

    deliver(community, day, terms, statements, generated_lots=(metered_kwh, 0))

    assert emitted(community) == [seller_tenths, 3 * 8, 0, 0]
    assert audit(market.chain, market.address).days[day].delivery_bills[0].emissions == seller_tenths * TENTHS


# Tiers

TIERS = {"tier_size": 2 * KG, "tier_rise": 4 * CENT, "tier_count": 2}


def test_authority_price_rises_with_each_tier_up_to_the_last(community):
    terms = community.terms(**TIERS)
    bought = {0: 2 * KG, 1: 2 * KG + 10**9, 2: 3 * KG, 3: 9 * KG}
    costs = [18 * CENTS, 18 * CENTS + 13 * CENT, (18 + 13) * CENTS, (18 + 26 + 5 * 17) * CENTS]

    community.settle(terms, statements_of([], terms, allowance_bought=bought))

    assert [100 * COIN - cash for cash in community.cash()[:4]] == costs
    assert [authority_cost(carbon, terms) for carbon in bought.values()] == costs


def test_tiers_go_on_at_delivery_from_what_was_bought(community, market):
    terms = with_seats(community.terms(**TIERS), allowance={0: 0}, generator_factor={0: 100 * CENT})
    statements = statements_of([], terms, generated_lots={0: (3, 0)}, allowance_bought={0: 3 * KG})
    day = community.settle(terms, statements).number

    deliver(community, day, terms, statements, generated_lots=(5, 0))

    assert 100 * COIN - community.cash()[0] == (18 + 26 + 17) * CENTS
    assert audit(market.chain, market.address).days[day].delivery_bills[0].allowances == (13 + 17) * CENTS


# Federations: seats 0 and 1 belong to seat 2, and seat 3 stands outside.

THROUGH = [
    trade(Product.ENERGY, 0, 2, 5),
    trade(Product.ENERGY, 2, 1, 2),
    trade(Product.ENERGY, 2, 3, 1),
    trade(Product.ENERGY, 2, 1, 4, period=3),
    trade(Product.CARBON, 2, 0, KG),
]
BALANCING = {"export_lots": {2: (2, 0, 0, 0)}, "import_lots": {2: (0, 0, 0, 4)}}


@pytest.fixture
def federated(community):
    terms = with_seats(community.terms(4), federation={0: 2, 1: 2})
    return community.market.open_day(terms, AUTHORITY), terms


def test_federation_settles_both_levels(community, market, federated):
    day, terms = federated
    trades = [*THROUGH, trade(Product.RESERVE, 0, 3, 1), trade(Product.NETWORK, 3, 2, 1)]
    statements = statements_of(trades, terms, **BALANCING, allowance_bought={2: KG})
    statements[1] = replace(statements[1], import_lots=(0, 1, 0, 0))

    settle(community, day, terms, statements)

    assert emitted(community) == [-10, 5, 20, 0]
    replayed = audit(market.chain, market.address).days[day]
    assert (replayed.terms, [each.statement for each in replayed.statements.values()]) == (terms, statements)


@pytest.mark.parametrize(
    "reason, seat, more, fields",
    [
        (UNBALANCED, 2, [], {"export_lots": {2: (1, 0, 0, 0)}}),
        (UNBALANCED, 2, [], {"import_lots": {2: (0, 0, 0, 5)}}),
        (UNBALANCED, 2, [], {"export_lots": {2: (0, 2, 0, 0)}}),
        (UNBALANCED, 2, [trade(Product.ENERGY, 2, 0, 1, period=2)], {}),
        ("federation has devices", 2, [], {"generated_lots": {2: (0, 0, 1, 0)}}),
        ("federation has devices", 2, [], {"burnt_lots": {2: (0, 0, 1, 0)}}),
        (
            "federation has devices",
            2,
            [trade(Product.SHARE, 3, 2, 1, period=2)],
            {"error_lots": {2: (0, 0, 1, 0)}},
        ),
        (UNBALANCED, 2, [trade(Product.SHARE, 3, 2, 1)], {"export_lots": {2: (3, 0, 0, 0)}}),
        ("trade outside federation", 0, [trade(Product.ENERGY, 0, 1, 1)], {}),
        ("trade outside federation", 0, [trade(Product.ENERGY, 0, 3, 1)], {}),
        ("trade outside federation", 1, [trade(Product.CARBON, 3, 1, 1)], {}),
        ("member deals with authority", 0, [], {"allowance_bought": {0: 1}}),
        ("member deals with authority", 1, [], {"allowance_returned": {1: 1}}),
    ],
)
def test_federation_rules_are_enforced(community, federated, reason, seat, more, fields):
    day, terms = federated
    fields = BALANCING | fields

    refused_by_both(community, day, terms, statements_of(THROUGH + more, terms, **fields), reason, seat)


def test_members_cannot_pass_the_cap_of_a_federation_that_buys_nothing(community, federated):
    day, terms = federated

    def emitting(carbon):
        passed = [trade(Product.CARBON, 1, 2, 10 * KG), trade(Product.CARBON, 2, 0, carbon)]
        return statements_of(passed, terms, import_lots={0: (60, 0, 0, 0)})

    for carbon in 20 * KG - 1, 20 * KG + 1:
        with refused(community, "allowances exceeded"):
            settle(community, day, terms, emitting(carbon))

    settle(community, day, terms, emitting(20 * KG))


def test_overshoot_of_a_federation_member_is_a_debt_and_not_a_purchase(community, market, federated):
    day, terms = federated
    statements = statements_of([], terms)
    settle(community, day, terms, statements)

    deliver(community, day, terms, statements, generated_lots=(15, 0, 0, 0))

    assert community.balances()[0][1:4] == (100 * COIN, 0, -2 * KG)
    assert audit(market.chain, market.address).registry.owed == 2 * KG


@pytest.mark.parametrize(
    "reason, federation",
    [(UNBALANCED, {0: 4}), ("federations do not nest", {0: 0}), ("federations do not nest", {1: 3, 2: 1})],
)
def test_federations_have_a_seat_and_do_not_nest(community, market, monkeypatch, reason, federation):
    terms = with_seats(community.terms(), federation=federation)
    with pytest.raises(Refused, match="federation"):
        require_flat_federations(terms)
    monkeypatch.setattr("ledger.format2.client.require_flat_federations", lambda _: None)
    day = market.open_day(terms, AUTHORITY)

    with refused(community, reason):
        settle(community, day, terms, statements_of([], terms))


def test_the_operator_can_neither_hide_a_federation_nor_slip_a_short_trade_past_it(
    community, market, federated
):
    day, terms = federated
    sheets = covered(community, day, terms, statements_of(THROUGH, terms))
    with refused(community, UNBALANCED):
        settle(community, day, terms, sheets=[each._replace(members=0) for each in sheets])

    short, outside = (
        replace(prices_for(terms), long_only=False),
        trade(Product.ENERGY, 0, 3, 1, price=20 * CENT),
    )
    signed = community.sign(statements_of([outside], terms), community.binding(day, terms, short))
    with refused(community, "needs long trades"):
        settle(community, day, terms, sheets=batches.covered_sheets(terms, short, signed))


def test_the_operator_cannot_understate_what_a_buyer_answers_for(community, market):
    day = market.open_day(terms := community.terms(consumer_answers=True), AUTHORITY)
    sheets = covered(community, day, terms, statements_of([trade(Product.ENERGY, 0, 1, 3)], terms))

    with refused(community, UNBALANCED):
        settle(community, day, terms, sheets=[each._replace(transfer=each.transfer // 2) for each in sheets])
