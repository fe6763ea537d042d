"""What the contract settles and what it refuses, with expected amounts worked out by hand."""

from dataclasses import replace

import pytest

from ledger.format2 import batches
from ledger.format2.audit import audit
from ledger.format2.packing import pack_rates
from ledger.format2.sheets import Sheet, absent_sheet, sheets_hash, sheets_of
from ledger.packing import WORD, pack_trade, words
from ledger.records import Phase
from ledger.signing import statement_digest
from ledger.statement import Product, SignedStatement, Trade
from ledger.units import MAX_LOTS
from tests.ledger.direct import (
    NO_ORDER,
    OUT_OF_RANGE,
    argument,
    changed,
    covered,
    refused,
    send,
    settle,
    settlement,
)
from tests.ledger.markets import (
    AUTHORITY,
    CENT,
    COIN,
    KG,
    OPERATOR,
    STRANGER,
    mandate_for,
    prices_for,
    statements_of,
    with_seats,
)

SALE = Trade(Product.ENERGY, 1, 0, 1, 3, 20 * CENT)
"""At the day's price, so it is signed in short form."""
LONG_SALE = SALE._replace(price=21 * CENT)
CENTS = COIN // 100


@pytest.fixture
def terms(community):
    return community.terms()


@pytest.fixture
def day(market, terms):
    return market.open_day(terms, AUTHORITY)


@pytest.fixture
def statements(terms):
    return statements_of([SALE], terms)


def gains(community):
    return [cash - 100 * COIN for cash in community.cash()]


def allowances(community):
    return [balance.allowances for balance in community.balances()[:4]]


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


# Reciprocity


NOT_RECIPROCAL = [(SALE, "trades are not reciprocal"), (LONG_SALE, "claims do not add up")]


@pytest.mark.parametrize("sale, reason", NOT_RECIPROCAL, ids=["short", "long"])
def test_sides_that_differ_in_anything_are_refused(community, day, terms, sale, reason):
    def with_buyer(*purchases):
        own = statements_of([sale], terms)
        own[1] = replace(own[1], trades=purchases)
        return own

    others = [sale._replace(**{field: getattr(sale, field) ^ 1}) for field in ("quantity", "period")]
    for purchases in [], [sale, sale], [sale._replace(seller=2)], *([other] for other in others):
        with refused(community, reason):
            settle(community, day, terms, with_buyer(*purchases))
    with refused(community, reason):
        settle(community, day, terms, [*statements_of([], terms)[:1], *with_buyer(sale)[1:]])


@pytest.mark.parametrize("sale", [SALE, LONG_SALE], ids=["short", "long"])
def test_operator_cannot_invent_drop_or_change_a_trade(community, day, terms, sale):
    honest = covered(community, day, terms, statements_of([sale], terms))

    for trades in [], [sale, sale], [sale._replace(quantity=4)]:
        theirs = covered(community, day, terms, statements_of(trades, terms))
        with refused(community, "bad signature"):
            settle(
                community,
                day,
                terms,
                sheets=[a._replace(sheet=b.sheet) for a, b in zip(honest, theirs, strict=True)],
            )


@pytest.mark.parametrize(
    "reason, fault, limit",
    [
        ("not its trade", {"buyer": 0}, {}),
        ("not its trade", {"buyer": 0, "price": SALE.price}, {}),
        ("bad quantity", {"quantity": 0}, {"quantity": 1}),
        ("bad quantity", {"quantity": MAX_LOTS + 1}, {"quantity": MAX_LOTS}),
        ("no such period", {"period": 2}, {"period": 1}),
        ("no such period", {"product": Product.CARBON}, {"product": Product.CARBON, "period": 0}),
        ("no such product", {"product": 10}, {"product": 9}),
        ("claims do not add up", {"buyer": 4}, {"buyer": 3}),
    ],
)
def test_malformed_trade_is_refused_though_both_sides_sign_it(community, market, reason, fault, limit):
    terms = community.terms(fee=0)
    day, free = market.open_day(terms, AUTHORITY), SALE._replace(price=0)

    with refused(community, reason):
        settle(community, day, terms, statements_of([free._replace(**fault)], terms))

    settle(community, day, terms, statements_of([free._replace(**limit)], terms))


def signed_sheets(community, day, terms, monkeypatch, *own):
    """Return a day's sheets, where seat 0 has signed these and the others have no trade."""
    first, *rest = covered(community, day, terms, statements_of([], terms))
    with monkeypatch.context() as patch:
        patch.setattr("ledger.format2.signing.sheets_hash", lambda _: sheets_hash(own))
        (signed,) = community.sign(statements_of([], terms)[:1], community.binding(day, terms))
    sheets = [first._replace(sheet=sheet, signature=b"") for sheet in own]
    return [*sheets[:-1], sheets[-1]._replace(signature=signed.signature), *rest]


GOES_ON, ABSENT, ONE_SERIES, ONE_LONG_SALE = 1 << 4, 1 << 5, 1 << 6, 1 << 32


@pytest.mark.parametrize(
    "reason, sheets",
    [
        ("sheet out of order", [words(1 << 48)]),
        ("not its trade", [words(ONE_LONG_SALE) + pack_trade(LONG_SALE._replace(seller=2))]),
        ("no such column", [words(ONE_SERIES, 8 << 248 | 1)]),
        ("bad series", [words(ONE_SERIES, 1 << 80)]),
        ("not the last sheet", [words(GOES_ON | ONE_SERIES, 1), words(0)]),
        ("not the last sheet", [words(GOES_ON | 1 << 64), words(0)]),
        ("absent but trading", [words(ABSENT | ONE_SERIES, 1)]),
        ("absent but trading", [words(GOES_ON), words(ABSENT)]),
        (OUT_OF_RANGE, [words(1 << 40, 2 << 48 | 4 << 38 | 1)]),
    ],
)
def test_malformed_sheet_is_refused_though_its_member_signs_it(
    community, day, terms, monkeypatch, reason, sheets
):
    with refused(community, reason):
        own = (Sheet(data, b"") for data in sheets)
        settle(community, day, terms, sheets=signed_sheets(community, day, terms, monkeypatch, *own))


def test_the_audit_reads_trades_in_any_order_and_over_any_number_of_sheets(
    community, market, day, terms, monkeypatch
):
    trades = [SALE, SALE._replace(period=0, buyer=2), LONG_SALE, LONG_SALE._replace(quantity=1)]
    parts = [sheets_of(statements_of([each], terms)[0], prices_for(terms))[0] for each in reversed(trades)]
    own = [Sheet(words(int.from_bytes(data[:WORD]) | GOES_ON) + data[WORD:], b"") for data, _ in parts]
    sheets = signed_sheets(community, day, terms, monkeypatch, *own, Sheet(words(0), b""))[:5]
    sheets += covered(community, day, terms, statements_of(trades, terms))[1:]

    with refused(community, "cover changed"):
        settle(community, day, terms, sheets=[sheets[0]._replace(members=1), *sheets[1:]])
    settle(community, day, terms, sheets=sheets, max_bytes=2500)

    assert audit(market.chain, market.address).days[day].trades == tuple(sorted(trades))
    assert gains(community)[0] == (60 + 60 + 63 + 21) * CENTS


def test_a_member_is_left_out_only_after_a_challenge_and_not_taken_back_after_a_forfeit(
    community, market, day, terms
):
    statements = statements_of([], terms)
    for _ in ("unchallenged", "with time to answer"):
        with refused(community, "left out unchallenged"):
            settle(community, day, terms, statements[:3])
        market.challenge(day, community.addresses[3])
    market.chain.advance(3601)
    market.forfeit(day, terms, community.addresses[3])

    with refused(community, "has forfeited"):
        settle(community, day, terms, statements)
    settle(community, day, terms, statements[:3])
    assert allowances(community) == [10 * KG] * 3 + [0]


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


# Signatures


def test_missing_or_forged_signature_is_refused(community, market, day, terms, statements):
    signed = community.sign(statements, community.binding(day, terms))
    digest = statement_digest(statements[1], community.binding(day, terms))

    for signature in bytes(65), STRANGER.sign(digest), OPERATOR.sign(digest), signed[0].signature:
        with refused(community, "bad signature"):
            forged = [signed[0], SignedStatement(statements[1], signature), *signed[2:]]
            settle(community, day, terms, sheets=batches.covered_sheets(terms, prices_for(terms), forged))


@pytest.mark.parametrize(
    "field", ["chain_id", "contract", "market_id", "day", "terms_hash", "attempt", "expiry_s", "commitment"]
)
def test_statement_bound_to_anything_else_is_refused(community, market, day, terms, statements, field):
    binding = community.binding(day, terms)
    value = getattr(binding, field)
    other = replace(binding, **{field: value + 1 if isinstance(value, int) else b"\7" * len(value)})
    signed = community.sign(statements[:3], binding) + community.sign(statements[3:], other)

    with refused(community, "bad signature"):
        settle(community, day, terms, sheets=batches.covered_sheets(terms, prices_for(terms), signed))


@pytest.mark.parametrize(
    "field",
    ["import_lots", "export_lots", "grid_reserve_lots", "generated_lots", "burnt_lots", "withheld_import"],
)
def test_schedule_changed_after_signing_is_refused(community, market, day, terms, statements, field):
    first, *rest = community.sign(statements, community.binding(day, terms))
    edited = replace(first, statement=replace(first.statement, **{field: (0, 1)}))

    with refused(community, "bad signature"):
        settle(
            community, day, terms, sheets=batches.covered_sheets(terms, prices_for(terms), [edited, *rest])
        )


@pytest.mark.parametrize("since", ["round", "attempt", "day"])
def test_signatures_cannot_be_replayed(community, market, day, terms, statements, since):
    signed = community.sign(statements, community.binding(day, terms))
    if since == "round":
        market.commit(day, [bytes(32)])
    elif since == "attempt":
        market.clear_again(day)
    else:
        market.abort(day)
        day = market.open_day(terms, AUTHORITY)

    with refused(community, "bad signature"):
        settle(community, day, terms, sheets=batches.covered_sheets(terms, prices_for(terms), signed))


def test_operator_cannot_change_a_seat_the_rates_or_the_prices(community, market, day, terms, statements):
    (call,) = settlement(community, day, terms, statements)
    sheets, generous = (
        covered(community, day, t, statements) for t in (terms, with_seats(terms, allowance={0: 11 * KG}))
    )
    prices, unfinished = (
        argument(call, "prices"),
        sheets[3]._replace(sheet=Sheet(words(4 << 48 | GOES_ON), b"")),
    )

    for others in generous, sheets[:3], [*sheets, unfinished]:
        with refused(community, "not the day's roster"):
            settle(community, day, terms, sheets=others)
    for reason, change in [
        ("wrong rates", {"rates": pack_rates(replace(terms, grid_factors=(0, 0)))}),
        ("wrong terms", {"terms": argument(call, "terms")._replace(fee=0)}),
        ("bad signature", {"prices": prices[:-1] + b"\1"}),
        ("not a day of prices", {"prices": prices + prices}),
        ("not a day of prices", {"prices": b"\1" + prices[1:]}),
        ("data left over", {"data": argument(call, "data") + absent_sheet(0).data}),
    ]:
        with refused(community, reason):
            market.send("settle", [changed(call, **change)])


# Batches


@pytest.fixture
def in_halves(community, day, terms, statements, monkeypatch):
    monkeypatch.setattr(batches, "_COVERS", batches._COVERS // 32)
    return settlement(community, day, terms, statements)


def test_nothing_counts_until_the_last_batch(community, market, day, in_halves):
    market.send("settle", in_halves[:-1])
    assert not any(gains(community)) and not any(allowances(community))

    market.send("settle", in_halves[-1:])
    assert gains(community)[:2] == [60 * CENTS, -63 * CENTS]
    assert market.status(day).phase == Phase.SETTLED


def test_refusal_in_the_last_batch_undoes_the_first(community, market, day, terms, in_halves):
    over_the_cap = statements_of([SALE], terms, import_lots={3: (21, 0)})

    with refused(community, "allowances exceeded"):
        settle(community, day, terms, over_the_cap)

    market.send("settle", in_halves)
    assert gains(community)[:2] == [60 * CENTS, -63 * CENTS]


def test_payer_cannot_withdraw_its_bill_after_signing(community, market, in_halves):
    payer = community.keys[1]

    with refused(community, "not enough free cash"):
        send(market, "withdraw", payer.address, payer.address, 1, NO_ORDER, sender=payer)


def test_batches_come_in_order_once_and_as_announced(community, market, day, terms, in_halves):
    first, second = in_halves
    _, other = settlement(community, day, terms, statements_of([SALE], terms, import_lots={3: (1, 0)}))

    with refused(community, "no such run"):
        market.send("settle", [second])
    with refused(community, "sheet out of order"):
        market.send("settle", [first, changed(first, batch=argument(second, "batch"))])
    with refused(community, "no such run"):
        market.send("settle", [first, other])
    # Other data under the announced transcript never complete it.
    market.send("settle", [first, changed(other, batch=argument(second, "batch"))])
    assert market.status(day).phase == Phase.CLEARING and not any(gains(community))


@pytest.mark.parametrize("event", ["round", "attempt", "cap"])
def test_run_is_void_once_what_it_counted_on_changes(community, market, day, in_halves, event):
    market.send("settle", in_halves[:-1])
    {
        "round": lambda: market.commit(day, [bytes(32)]),
        "attempt": lambda: market.clear_again(day),
        "cap": lambda: market.set_cap(AUTHORITY, 1000 * KG),
    }[event]()

    with refused(community, "no such run"):
        market.send("settle", in_halves[-1:])


def test_day_cannot_settle_twice(community, market, day, terms, statements):
    calls = settlement(community, day, terms, statements)
    market.send("settle", calls)

    with refused(community, "wrong phase"):
        market.send("settle", calls)


def test_day_settles_up_to_its_deadline_and_not_a_second_later(community, market, day, terms, statements):
    (last,) = settlement(community, day, terms, statements)
    market.chain.next_s = market.status(day).deadline_s
    in_time = market.chain.fork()

    market.chain.advance(1)
    with refused(community, "deadline passed"):
        market.send("settle", [last])

    market.chain = in_time
    market.send("settle", [last])
