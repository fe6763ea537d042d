"""What the contract charges in money and carbon, with expected amounts worked out by hand."""

from dataclasses import replace

import pytest

from ledger.statement import Product, Trade
from ledger.units import MAX_LOTS
from tests.ledger.direct import (
    OUT_OF_RANGE,
    refused,
    settle,
    settlement,
)
from tests.ledger.format2.settlement.cases import CENTS, SALE, allowances, gains
from tests.ledger.markets import (
    AUTHORITY,
    CENT,
    COIN,
    KG,
    mandate_for,
    statements_of,
    with_seats,
)


def test_contract_computes_payments_fees_and_emissions(community, day, terms):
    trades = [
        SALE,
        Trade(Product.ENERGY, 0, 2, 1, 2, -5 * CENT),
        Trade(Product.RESERVE, 0, 0, 2, 4, 3 * CENT),
        Trade(Product.CARBON, 0, 3, 0, 2 * KG, 6 * CENT),
    ]
    statements = statements_of(
        trades,
        terms,
        import_lots={1: (1, 2)},
        generated_lots={0: (0, 5)},
        allowance_bought={1: KG},
        allowance_returned={3: 4 * KG},
    )

    settle(community, day, terms, statements)

    cents = [60 + 12 - 12, -60 + 10 - 5 - 9, -10 - 12, 12 + 12, 5, 9 - 12]
    assert gains(community) == [amount * CENTS for amount in cents]
    assert allowances(community) == [(10 + 2 - 4) * KG, 11 * KG - 3 * KG // 2, 10 * KG, 4 * KG]
    assert community.market.allowances_used() == 37 * KG


@pytest.mark.parametrize("periods", [1, 5, 13, 300])
def test_each_period_is_charged_at_its_own_grid_factor(community, market, periods):
    factors = tuple(2**36 - 1 - 7 * period for period in range(periods))
    imports = tuple(MAX_LOTS - period**2 for period in range(periods))
    terms = with_seats(community.terms(periods, lot=1, grid_factors=factors), allowance={0: 0})
    emitted = sum(factor * lots for factor, lots in zip(factors, imports, strict=True)) + 80 * CENT * periods
    terms = replace(terms, buy_price=0, sell_price=0)
    full = {0: (MAX_LOTS,) * periods}
    statements = statements_of(
        [],
        terms,
        import_lots={0: imports},
        generated_lots={0: (1,) * periods},
        allowance_bought={0: emitted + 1},
        export_lots=full,
        grid_reserve_lots=full,
    )

    settle(community, market.open_day(terms, AUTHORITY), terms, statements)

    assert allowances(community)[0] == 1


@pytest.mark.parametrize("price, paid", [(1, 1), (-1, -1)])
def test_carbon_payment_rounds_towards_zero_for_both_sides(community, day, terms, price, paid):
    settle(
        community, day, terms, statements_of([Trade(Product.CARBON, 0, 0, 1, 2 * 10**9 - 1, price)], terms)
    )

    assert gains(community) == [paid, -paid, 0, 0, 0, 0]


def test_the_same_trade_may_stand_twice(community, day, terms):
    settle(community, day, terms, statements_of([SALE, SALE], terms))

    assert gains(community)[:2] == [120 * CENTS, -126 * CENTS]


# Carbon


def test_emissions_one_unit_over_the_cap_are_refused(community, market):
    exact = 3 * KG // 2 + 8 * KG // 10

    def settle_with(allowance):
        terms = with_seats(community.terms(), allowance={0: allowance})
        day = market.open_day(terms, AUTHORITY)
        statements = statements_of([], terms, import_lots={0: (1, 2)}, generated_lots={0: (1, 0)})
        return day, settlement(community, day, terms, statements)

    day, calls = settle_with(exact - 1)
    with refused(community, "allowances exceeded"):
        market.send("settle", calls)
    market.abort(day)

    market.send("settle", settle_with(exact)[1])
    assert allowances(community)[0] == 0


@pytest.mark.parametrize("capped", [True, False])
def test_allowances_that_are_not_held_cannot_be_sold_or_returned(community, market, capped):
    terms = community.terms(capped=capped)
    day = market.open_day(terms, AUTHORITY)

    def selling(sold, returned):
        sale = Trade(Product.CARBON, 0, 0, 1, sold, CENT)
        return statements_of([sale], terms, allowance_returned={0: returned})

    for sold, returned in (10 * KG + 1, 0), (6 * KG, 4 * KG + 1):
        with refused(community, "allowances exceeded"):
            settle(community, day, terms, selling(sold, returned))

    settle(community, day, terms, selling(6 * KG, 4 * KG))
    assert allowances(community)[:2] == [0, 16 * KG]


def test_nothing_is_bought_from_a_hard_cap(community, market):
    terms = community.terms(buy_price=None)
    day = market.open_day(terms, AUTHORITY)

    with refused(community, "the cap is hard"):
        settle(community, day, terms, statements_of([], terms, allowance_bought={2: 1}))


def test_community_cap_limits_what_is_issued_less_what_is_returned(community, market, day, terms):
    market.set_cap(AUTHORITY, 40 * KG)

    def buying(carbon):
        return statements_of([], terms, allowance_bought={0: carbon}, allowance_returned={1: KG})

    with refused(community, "community cap exceeded"):
        settle(community, day, terms, buying(KG + 1))

    settle(community, day, terms, buying(KG))


# Money


@pytest.mark.parametrize(
    "reason, cash, limit", [("member is short", 95, 200), ("bill above limit", 100, 100)]
)
def test_bill_one_unit_above_the_cash_or_the_limit_is_refused(community, market, reason, cash, limit):
    market.withdraw(community.keys[1], (100 - cash) * COIN)
    market.give_mandates([(community.keys[1], mandate_for(limit=limit * COIN))])
    day = market.open_day(terms := community.terms(), AUTHORITY)

    def costing(extra):
        trades = [
            Trade(Product.RESERVE, 0, 0, 1, 95, 100 * CENT),
            Trade(Product.CARBON, 0, 0, 1, 10**9, extra),
        ]
        return statements_of(trades, terms)

    with refused(community, reason):
        settle(community, day, terms, costing(1))

    settle(community, day, terms, costing(0))
    assert community.cash()[1] == (cash - 95) * COIN


def test_authority_must_afford_what_is_returned(community, market, day, terms):
    statements = statements_of([], terms, allowance_returned={0: 10 * KG})
    market.withdraw(AUTHORITY, 100 * COIN - 30 * CENTS + 1)

    with refused(community, "authority is short"):
        settle(community, day, terms, statements)

    market.fund({AUTHORITY.address: 1})
    settle(community, day, terms, statements)
    assert community.cash()[-1] == 0


def test_bill_too_large_for_the_books_is_refused_and_does_not_wrap(community, market):
    terms = community.terms(lot=2**56, fee=0)
    day = market.open_day(terms, AUTHORITY)

    with refused(community, OUT_OF_RANGE):
        settle(
            community, day, terms, statements_of([SALE._replace(quantity=MAX_LOTS, price=2**63 - 1)], terms)
        )
