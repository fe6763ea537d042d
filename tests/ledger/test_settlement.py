"""What the contract settles and what it refuses, with expected amounts worked out by hand."""

from dataclasses import replace

import pytest

from ledger.format1 import batches
from ledger.format1.batches import NO_SIGNATURE
from ledger.packing import pack_rates, pack_trade
from ledger.records import Phase
from ledger.signing import statement_digest
from ledger.statement import Product, SignedStatement, Trade
from ledger.units import MAX_LOTS
from tests.ledger.direct import NO_ORDER, OUT_OF_RANGE, argument, changed, refused, send, settle, settlement
from tests.ledger.markets import AUTHORITY, CENT, COIN, KG, OPERATOR, STRANGER, statements_of, with_seats

SALE = Trade(Product.ENERGY, 1, 0, 1, 3, 20 * CENT)
CENTS = COIN // 100
CURVE_ORDER = 0xFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFEBAAEDCE6AF48A03BBFD25E8CD0364141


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
    assert community.market.view("registry") == (41 * KG, 11 * KG // 2, 0, 4 * KG)


@pytest.mark.parametrize("periods", [1, 2, 5, 300])
def test_each_period_is_charged_at_its_own_grid_factor(community, market, periods):
    factors = tuple(2**64 - 1 - 7 * period for period in range(periods))
    imports = tuple(2**30 + period**2 for period in range(periods))
    terms = with_seats(community.terms(periods, lot=1, grid_factors=factors), allowance={0: 0})
    emitted = sum(factor * lots for factor, lots in zip(factors, imports, strict=True)) + 80 * CENT * periods
    terms = replace(terms, buy_price=0, sell_price=0)
    full = {0: (2**42 - 1,) * periods}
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


@pytest.mark.parametrize("booked", [[SALE], []], ids=["booked", "dropped"])
@pytest.mark.parametrize("silent", [0, 1], ids=["seller", "buyer"])
def test_one_sided_trade_is_refused(community, day, terms, statements, silent, booked):
    statements[silent] = replace(statements[silent], trades=())

    with refused(community, "bad signature"):
        settle(community, day, terms, statements, trades=booked)


@pytest.mark.parametrize("field", ["quantity", "price", "period", "product"])
def test_sides_that_differ_by_one_unit_are_refused_whichever_is_booked(
    community, day, terms, statements, field
):
    other = SALE._replace(**{field: getattr(SALE, field) ^ 1})
    statements[1] = replace(statements[1], trades=(other,))

    for booked in [SALE], [other], [SALE, other]:
        with refused(community, "bad signature"):
            settle(community, day, terms, statements, trades=booked)


def test_operator_cannot_invent_or_repeat_a_trade(community, day, terms, statements):
    for extra in SALE, SALE._replace(seller=2, buyer=3):
        with refused(community, "bad signature"):
            settle(community, day, terms, statements, trades=[SALE, extra])


@pytest.mark.parametrize(
    "reason, fault, limit",
    [
        ("trade with oneself", {"buyer": 0}, {}),
        ("empty trade", {"quantity": 0}, {"quantity": 1}),
        ("empty trade", {"product": Product.CARBON, "period": 0, "quantity": 0}, {}),
        ("too many lots", {"quantity": MAX_LOTS + 1}, {"quantity": MAX_LOTS}),
        ("too many lots", {"quantity": 2**111}, {}),
        ("no such period", {"period": 2}, {"period": 1}),
        ("no such period", {"period": 2**16 - 1}, {}),
        ("no such period", {"period": 2**16 - 510}, {}),
        ("no such period", {"product": Product.CARBON}, {"product": Product.CARBON, "period": 0}),
        ("no such product", {"product": 10}, {"product": 9}),
        ("no such product", {"product": 2**31}, {}),
        (OUT_OF_RANGE, {"buyer": 4}, {"buyer": 3}),
    ],
)
def test_malformed_trade_is_refused_though_both_sides_sign_it(community, market, reason, fault, limit):
    terms = community.terms(fee=0)
    day, free = market.open_day(terms, AUTHORITY), SALE._replace(price=0)

    with refused(community, reason):
        settle(community, day, terms, statements_of([free._replace(**fault)], terms))

    settle(community, day, terms, statements_of([free._replace(**limit)], terms))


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


def test_bill_one_unit_above_the_free_cash_is_refused(community, day, terms):
    def costing(extra):
        trades = [
            Trade(Product.RESERVE, 0, 0, 1, 95, 100 * CENT),
            Trade(Product.CARBON, 0, 0, 1, 10**9, extra),
        ]
        return statements_of(trades, terms)

    with refused(community, "member is short"):
        settle(community, day, terms, costing(1))

    settle(community, day, terms, costing(0))
    assert community.cash()[1] == 5 * COIN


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
    signed = community.sign(statements, market.binding(day))
    digest = statement_digest(statements[1], market.binding(day))

    for signature in NO_SIGNATURE, STRANGER.sign(digest), OPERATOR.sign(digest), signed[0].signature:
        with refused(community, "bad signature"):
            forged = [signed[0], SignedStatement(statements[1], signature), *signed[2:]]
            settle(community, day, terms, statements, signed=forged)


def test_twin_of_a_signature_is_refused(community, market, day, terms, statements):
    first, *rest = community.sign(statements, market.binding(day))
    r, s, v = batches.split_signature(first.signature)
    twin = replace(first, signature=batches.join_signature(r, CURVE_ORDER - s, 55 - v))

    with refused(community, "malleable signature"):
        settle(community, day, terms, statements, signed=[twin, *rest])


@pytest.mark.parametrize(
    "field", ["chain_id", "contract", "market_id", "day", "terms_hash", "attempt", "expiry_s", "commitment"]
)
def test_statement_bound_to_anything_else_is_refused(community, market, day, terms, statements, field):
    binding = market.binding(day)
    value = getattr(binding, field)
    other = replace(binding, **{field: value + 1 if isinstance(value, int) else b"\7" * len(value)})
    signed = community.sign(statements[:3], binding) + community.sign(statements[3:], other)

    with refused(community, "bad signature"):
        settle(community, day, terms, statements, signed=signed)


@pytest.mark.parametrize(
    "field",
    ["import_lots", "export_lots", "grid_reserve_lots", "generated_lots", "burnt_lots", "error_lots"],
)
def test_schedule_changed_after_signing_is_refused(community, market, day, terms, statements, field):
    first, *rest = community.sign(statements, market.binding(day))
    edited = replace(first, statement=replace(first.statement, **{field: (0, 1)}))

    with refused(community, "bad signature"):
        settle(community, day, terms, statements, signed=[edited, *rest])


def test_operator_cannot_hide_a_generator(community, market, day, terms):
    statements = statements_of([], terms, generated_lots={3: (20, 0)})
    begin, verify = settlement(community, day, terms, statements)

    with refused(community, "bad signature"):
        market.send("settle", [begin, changed(verify, with_devices=0)])


@pytest.mark.parametrize("since", ["round", "attempt", "day"])
def test_signatures_cannot_be_replayed(community, market, day, terms, statements, since):
    signed = community.sign(statements, market.binding(day))
    if since == "round":
        market.commit(day, [bytes(32)])
    elif since == "attempt":
        market.clear_again(day)
    else:
        market.settle(day, terms, signed)
        day = market.open_day(terms, AUTHORITY)

    with refused(community, "bad signature"):
        settle(community, day, terms, statements, signed=signed)


def test_stranger_cannot_take_a_seat(community, market, day, terms, statements):
    begin, book, verify = settlement(community, day, terms, statements)
    sheets = list(argument(verify, "sheets"))

    for seat, reason in (1, "trade with an empty seat"), (3, "not the day's roster"):
        (_, *entry), *rest = sheets[seat]
        with refused(community, reason):
            swapped = [*sheets[:seat], ((STRANGER.address, *entry), *rest), *sheets[seat + 1 :]]
            market.send("settle", [begin, book, changed(verify, sheets=swapped)])


def test_operator_cannot_change_a_seat_or_the_rates(community, market, day, terms, statements):
    begin, book, verify = settlement(community, day, terms, statements)
    *_, generous = settlement(community, day, with_seats(terms, allowance={0: 10 * KG + 1}), statements)

    with refused(community, "not the day's roster"):
        market.send("settle", [begin, book, changed(verify, sheets=argument(generous, "sheets"))])
    with refused(community, "wrong rates"):
        cleaner = pack_rates(replace(terms, grid_factors=(0, 0)))
        market.send("settle", [begin, book, changed(verify, rates=cleaner)])
    with refused(community, "wrong terms"):
        settle(community, day, replace(terms, fee=terms.fee + 1), statements)


# Batches


@pytest.fixture
def in_halves(community, day, terms, statements, monkeypatch):
    monkeypatch.setattr(batches, "MAX_SHEETS", 2)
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


def test_payer_cannot_withdraw_its_bill_between_batches(community, market, in_halves):
    payer, free = community.keys[1], 95 * COIN - 63 * CENTS
    market.send("settle", in_halves[:-1])

    with refused(community, "not enough free cash"):
        send(market, "withdraw", payer.address, payer.address, free + 1, NO_ORDER, sender=payer)

    market.withdraw(payer, free)
    market.send("settle", in_halves[-1:])
    assert community.cash()[1] == 5 * COIN


def test_batches_come_in_order_and_once(community, market, in_halves):
    begin, book, first, second = in_halves

    with refused(community, "no settlement under way"):
        market.send("settle", [book])
    for calls in [second], [first, first]:
        with refused(community, "statement out of order"):
            market.send("settle", [begin, book, *calls])
    with refused(community, "wrong tallies"):
        market.send("settle", [begin, book, book])


def test_no_trade_is_booked_once_statements_are_being_checked(community, market, in_halves):
    begin, book, first, _ = in_halves
    tallies = {"sales_so_far": argument(first, "sales_booked")}
    tallies |= {"purchases_so_far": argument(first, "purchases_booked")}
    late = changed(book, **tallies, trades=[pack_trade(SALE._replace(buyer=3))])

    with refused(community, "booking is over"):
        market.send("settle", [begin, book, first, late])


def test_operator_cannot_change_a_tally(community, market, day, terms, statements):
    begin, book, verify = settlement(community, day, terms, statements)
    (link, money, *rest), *others = argument(verify, "sales_booked")

    with refused(community, "wrong tallies"):
        market.send(
            "settle", [begin, book, changed(verify, sales_booked=[(link, money + 1, *rest), *others])]
        )


@pytest.mark.parametrize("event", ["round", "attempt", "cap"])
def test_run_is_void_once_what_it_counted_on_changes(community, market, day, in_halves, event):
    market.send("settle", in_halves[:-1])
    {
        "round": lambda: market.commit(day, [bytes(32)]),
        "attempt": lambda: market.clear_again(day),
        "cap": lambda: market.set_cap(AUTHORITY, 1000 * KG),
    }[event]()

    with refused(community, "no settlement under way"):
        market.send("settle", in_halves[-1:])


def test_day_cannot_settle_twice(community, market, day, terms, statements):
    calls = settlement(community, day, terms, statements)
    market.send("settle", calls)

    with refused(community, "wrong phase"):
        market.send("settle", calls)
    with refused(community, "no settlement under way"):
        market.send("settle", calls[-1:])


def test_day_settles_up_to_its_deadline_and_not_a_second_later(community, market, day, terms, statements):
    *first, last = settlement(community, day, terms, statements)
    market.send("settle", first)
    market.chain.next_s = market.status(day).deadline_s
    in_time = market.chain.fork()

    market.chain.advance(1)
    with refused(community, "deadline passed"):
        market.send("settle", [last])

    market.chain = in_time
    market.send("settle", [last])
