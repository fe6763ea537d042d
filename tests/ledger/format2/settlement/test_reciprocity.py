"""Trades must stand on both sides, however their sheets are written."""

from dataclasses import replace

import pytest

from ledger.format2.audit import audit
from ledger.format2.sheets import Sheet, Sums, header_of, sheets_of
from ledger.packing import WORD, pack_trade, words
from ledger.statement import Product
from ledger.terms import Rule
from ledger.units import MAX_LOTS
from tests.ledger.direct import (
    OUT_OF_RANGE,
    covered,
    refused,
    settle,
)
from tests.ledger.format2.settlement.cases import CENTS, LONG_SALE, SALE, allowances, gains, sheet
from tests.ledger.markets import (
    AUTHORITY,
    CENT,
    KG,
    meter_day,
    prices_for,
    statements_of,
)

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
        ("not its sale", {"buyer": 0}, {}),
        ("not its sale", {"buyer": 0, "price": SALE.price}, {}),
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


def signed_sheets(community, day, terms, monkeypatch, *by_seat):
    """Return a day's sheets, where the first seats have signed these and the others have no trade."""
    idle, found = statements_of([], terms), []
    honest = covered(community, day, terms, idle)
    for own, statement, cover in zip(by_seat, idle, honest, strict=False):
        with monkeypatch.context() as patch:
            patch.setattr("ledger.format2.signing.sheets_of", lambda *_, own=own: own)
            (signed,) = community.sign([statement], community.binding(day, terms))
        found += (cover._replace(sheet=each, signature=signed.signature) for each in own)
    return found + honest[len(by_seat) :]


@pytest.mark.parametrize(
    "reason, sheets",
    [
        ("sheet out of order", [sheet(seat=1)]),
        ("not its sale", [sheet(pack_trade(LONG_SALE._replace(seller=2)), long_sales=1)]),
        ("not its purchase", [sheet(purchases=pack_trade(LONG_SALE), long_purchases=1)]),
        ("no such column", [sheet(8 << 248 | 1, schedule=1)]),
        ("bad series", [sheet(2 << 248 | 1 << 80, schedule=1)]),
        ("series out of order", [sheet(1, 2, schedule=2)]),
        ("series out of order", [sheet(1 << 248, 1, schedule=2)]),
        (OUT_OF_RANGE, [sheet(1 << 240 | 1, schedule=1)]),
        ("not the last sheet", [sheet(1, goes_on=True, schedule=1), sheet()]),
        ("not the last sheet", [sheet(goes_on=True, returned=1), sheet()]),
        ("absent but trading", [sheet(1, absent=True, schedule=1)]),
        ("absent but trading", [sheet(absent=True, sums=1)]),
        ("absent but trading", [sheet(goes_on=True), sheet(absent=True)]),
        ("trades are not reciprocal", [sheet(blank_sales=1)]),
        ("trades are not reciprocal", [sheet(0, short_sales=1, blank_sales=4)]),
        ("trades are not reciprocal", [sheet(1, short_sales=1, blank_sales=5)]),
        ("claims do not add up", [sheet(sums=Sums(-1, 0, 0).packed())]),
        ("claims do not add up", [sheet(sums=Sums(1, -1, 0).packed())]),
    ],
)
def test_malformed_sheet_is_refused_though_its_member_signs_it(
    community, day, terms, monkeypatch, reason, sheets
):
    with refused(community, reason):
        settle(community, day, terms, sheets=signed_sheets(community, day, terms, monkeypatch, sheets))


@pytest.mark.parametrize("rule", [Rule.FIRM, Rule.METERED])
def test_what_counts_for_nothing_stops_neither_the_audit_nor_the_bill(community, market, monkeypatch, rule):
    terms = community.terms(rule=rule)
    day, past_the_end = market.open_day(terms, AUTHORITY), 7 << 80
    # Reserve with itself, energy in a third period, and a trade of no lots.
    with_itself, late, nothing = 1 << 24 | 5, 4 << 24 | 5, 0
    sales = 1 << 32 | with_itself | (2 << 32 | late) << 48 | (2 << 32 | nothing) << 96
    seller = sheet(
        sales | 9 << 240,
        *(column << 248 | past_the_end for column in (0, 1, 3)),
        3 << 248 | 200 << 240 | 1,
        purchases=words(with_itself << 16 | 1),
        short_sales=1,
        short_purchases=1,
        schedule=4,
        blank_sales=2,
        blank_purchases=4,
    )
    purchases = words(late << 16 | 1 | (nothing << 16 | 1) << 48)
    buyer = sheet(seat=1, purchases=purchases, short_purchases=1, blank_purchases=3)

    settle(community, day, terms, sheets=signed_sheets(community, day, terms, monkeypatch, [seller], [buyer]))

    found = audit(market.chain, market.address).days[day]
    assert found.trades == () and found.misstated == ()
    community.deliver(found, [meter_day(seat, 0, 0) for seat in range(4)])
    assert not any(gains(community)) and allowances(community) == [10 * KG] * 4


def test_a_false_sum_costs_only_those_who_sign_it_and_the_audit_names_them(community, market, monkeypatch):
    terms = community.metered_terms()
    day = market.open_day(terms, AUTHORITY)
    gift = [
        sheet(seat=seat, sums=Sums(sign * 7 * CENT, sign * CENT, 2).packed())
        for seat, sign in enumerate((1, -1))
    ]

    settle(
        community, day, terms, sheets=signed_sheets(community, day, terms, monkeypatch, gift[:1], gift[1:])
    )

    found = audit(market.chain, market.address).days[day]
    assert found.misstated == (0, 1)
    assert community.gains() == [-10, 6, 0, 0, 4, 0]
    community.deliver(found, [meter_day(seat, 0, 0) for seat in range(4)])
    assert community.gains() == [-1, 1, 0, 0, 0, 0]


@pytest.mark.parametrize(
    "lots, period, short", [(2**24 - 1, 127, True), (2**24, 127, False), (2**24 - 1, 128, False)]
)
def test_a_trade_is_paid_alike_on_either_side_of_the_short_form(community, market, lots, period, short):
    terms = community.terms(130, lot=1000)
    statements = statements_of([SALE._replace(quantity=lots, period=period)], terms)

    settle(community, market.open_day(terms, AUTHORITY), terms, statements)

    assert header_of(sheets_of(statements[0], prices_for(terms))[0].data).short_sales == short
    assert gains(community)[:2] == [lots * 1000 * 20 * CENT, -lots * 1000 * 21 * CENT]


def test_the_audit_reads_trades_in_any_order_and_over_any_number_of_sheets(
    community, market, day, terms, monkeypatch
):
    trades = [SALE, SALE._replace(period=0, buyer=2), LONG_SALE, LONG_SALE._replace(quantity=1)]
    parts = [sheets_of(statements_of([each], terms)[0], prices_for(terms))[0] for each in reversed(trades)]
    own = [Sheet(header_of(data)._replace(goes_on=True).packed() + data[WORD:], b"") for data, _ in parts]
    sheets = signed_sheets(community, day, terms, monkeypatch, [*own, sheet()])[:5]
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
