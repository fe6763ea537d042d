"""Opening, seating, rounds, challenges and deadlines, sent straight to the contract."""

from dataclasses import replace

import pytest

from ledger.abi import Call
from ledger.format2 import packing
from ledger.format2.audit import audit
from ledger.format2.signing import answer_digest
from ledger.packing import words
from ledger.records import Phase, Standing
from ledger.terms import DAY_S
from tests.ledger.direct import NO_ORDER, changed, opening, refused, send
from tests.ledger.markets import (
    AUTHORITY,
    CENT,
    COIN,
    FIRST_DATE,
    OPERATOR,
    RATE,
    START_S,
    STRANGER,
    mandate_for,
    meter_day,
    statements_of,
    with_seats,
)


def seating(market, terms, data=None):
    data = (
        b"".join(packing.seat_entry(seat, terms.periods) for seat in terms.roster) if data is None else data
    )
    return [Call("seat", (market.day_count() - 1, packing.pack_terms(terms), data))]


@pytest.mark.parametrize(
    "reason, fault",
    [
        ("not that date", {"start_s": START_S - 15 * 3600 - 1}),
        ("not that date", {"date": 2**21, "start_s": 2**21 * DAY_S}),
        ("not that date", {"start_s": START_S + 36 * 3600 + 1}),
        ("not that date", {"step_s": 0}),
        ("not that date", {"date": 0, "start_s": 0}),
        ("bad roster size", {"seats": 0}),
        ("bad roster size", {"seats": 2**16}),
        ("bad lot", {"lot": 0}),
        ("bad lot", {"lot": 2**56 + 1}),
        ("bad price", {"fee": -1}),
        ("bad price", {"penalty": 2**63}),
        ("bad price", {"pull": RATE + 1}),
        ("sell above buy price", {"sell_price": 9 * CENT + 1}),
        ("price on a hard cap", {"authority_sells": False}),
        ("too many tiers", {"tier_count": 17}),
        ("needs a negotiation", {"algorithm": bytes(32)}),
        ("bad forfeit", {"forfeit": -1}),
        ("bad forfeit", {"forfeit": 5 * COIN + 1, "collateral": 6 * COIN}),
        ("bad forfeit", {"collateral": 2 * COIN - 1}),
        ("bad periods", {"periods": 1}),
        ("bad factor", {"rates": words(2**36, 0) * 2}),
        ("bad factor", {"rates": words(0, 1) * 2}),
    ],
)
def test_terms_that_cannot_hold_are_refused(community, market, reason, fault):
    with refused(community, reason):
        market.send("open", [opening(market, community.terms(), **fault)])


def test_a_day_needs_the_operator_the_authority_and_its_own_rates(community, market):
    call = opening(market, community.terms())

    with refused(community, "not the operator"):
        send(market, "open_day", *call.arguments, sender=STRANGER)
    with refused(community, "bad signature"):
        market.send("open", [changed(call, terms=call.arguments[1]._replace(fee=0))])
    with refused(community, "wrong rates"):
        market.send("open", [changed(call, rates=bytes(128))])
    with refused(community, "day out of order"):
        market.send("open", [changed(call, day=1)])


def test_one_day_is_open_at_a_time_and_a_date_has_one_day(community, market):
    terms = community.terms()
    first = market.open_day(terms, AUTHORITY)
    with refused(community, "another day is open"):
        market.open_day(community.terms(), AUTHORITY)

    market.abort(first)
    community.settle(terms, statements_of([], terms))

    with refused(community, "date is taken"):
        market.open_day(terms, AUTHORITY)


def test_at_most_sixteen_days_await_their_readings(community, market):
    terms = community.metered_terms(algorithm="")
    dated = [
        replace(terms, date=FIRST_DATE - n, start_s=START_S - n * DAY_S, roster=terms.roster[:1])
        for n in range(17)
    ]
    for each in dated[:16]:
        market.open_day(each, AUTHORITY)

    with refused(community, "too many unfinished days"):
        market.open_day(dated[16], AUTHORITY)


@pytest.mark.parametrize(
    "reason, fault, limit",
    [
        ("no mandate for that date", {"first_date": FIRST_DATE + 1}, {"first_date": FIRST_DATE}),
        ("no mandate for that date", {"last_date": FIRST_DATE - 1}, {"last_date": FIRST_DATE}),
        ("collateral above limit", {"limit": 5 * COIN - 1}, {"limit": 5 * COIN}),
        ("lock too long", {"days": 14}, {"days": 15}),
        ("too many meters", {"meters": (bytes(20),) * 31}, {"meters": (bytes(20),) * 30}),
        ("price above mandate", {"price": 309_999}, {"price": 310_000}),
    ],
)
def test_no_seat_goes_beyond_its_mandate(community, market, reason, fault, limit):
    def terms_under(change):
        market.give_mandates([(community.keys[1], mandate_for(**change))])
        return community.metered_terms(100, step_s=600, algorithm="")

    market.send("open", [opening(market, terms := terms_under(fault))])
    with refused(community, reason):
        market.send("open", seating(market, terms))

    market.abort(0)
    market.open_day(replace(terms_under(limit), date=terms.date, start_s=terms.start_s), AUTHORITY)


@pytest.mark.parametrize("stated", [CENT - 1, -2 * CENT - 1], ids=["with the fee", "below zero"])
def test_a_stated_price_is_held_to_the_mandate_too_and_none_allows_no_such_day(community, market, stated):
    for price, sharing in (20_000, stated + 2 * (stated > 0)), (0, -CENT):
        market.give_mandates([(community.keys[1], mandate_for(price=price))])
        terms = community.metered_terms(
            algorithm="", prices_stated=True, sharing_prices=(0, sharing), fee=CENT * (price > 0)
        )
        market.send("open", [opening(market, terms)])
        with refused(community, "price above mandate"):
            market.send("open", seating(market, terms))
        market.abort(market.day_count() - 1)


def test_only_a_member_that_is_present_and_has_a_mandate_is_seated_and_once(community, market):
    terms = community.terms()
    market.admit([STRANGER.address])
    market.set_away(community.keys[3], True)
    market.send("open", [opening(market, terms)])

    def seat(*seats):
        market.send("open", seating(market, terms, b"".join(packing.seat_entry(each, 2) for each in seats)))

    for reason, address in [
        ("cannot be seated", community.addresses[3]),
        ("cannot be seated", OPERATOR.address),
        ("no mandate for that date", STRANGER.address),
        ("seated twice", community.addresses[0]),
    ]:
        with refused(community, reason):
            seat(terms.roster[0], replace(terms.roster[1], address=address))


def test_the_operator_cannot_choose_a_seats_meter_or_anything_else_unseen(community, market):
    terms = community.terms()
    own = replace(terms.roster[0].mandate, meters=(OPERATOR.address,), version=2)

    for claimed in with_seats(terms, mandate={0: own}), replace(terms, roster=terms.roster[::-1]):
        market.send("open", [opening(market, claimed)])
        with refused(community, "wrong roster"):
            market.send("open", seating(market, claimed, seating(market, terms)[0].arguments[2]))
        with refused(community, "wrong terms"):
            market.send("open", seating(market, terms))
        market.abort(market.day_count() - 1)


@pytest.mark.parametrize(
    "reason, series",
    [
        ("no such column", [5 << 248 | 1]),
        ("no such column", [9 << 248 | 1]),
        ("bad series", [6 << 248]),
        ("bad series", [6 << 248 | 1 << 80]),
        ("bad series", [6 << 248 | 1 << 240 | 1]),
        ("bad series", [7 << 248 | 1, 6 << 248 | 1]),
        ("bad series", [6 << 248 | 1, 6 << 248 | 2]),
    ],
)
def test_a_series_has_one_way_to_be_written(community, market, reason, series):
    market.send("open", [opening(market, terms := community.terms())])
    seat = packing.pack_seat(terms.roster[0], 2)

    with refused(community, reason):
        market.send(
            "open", seating(market, terms, words(seat.holder, len(series) << 128 | seat.role, 0, *series))
        )


def test_rounds_come_in_order_and_only_from_the_operator(community, market):
    day = market.open_day(community.terms(), AUTHORITY)
    market.commit(day, [bytes(32)])

    for reason, attempt, first in ("wrong attempt", 1, 1), ("round out of order", 0, 0):
        with refused(community, reason):
            send(market, "commit", day, attempt, first, [bytes(32)])
    with refused(community, "not the operator"):
        send(market, "commit", day, 0, 1, [bytes(32)], sender=AUTHORITY)
    with refused(community, "wrong phase"):
        market.commit_plan(day, bytes(32))


def test_further_plans_of_a_settled_day_are_on_record_and_change_no_bill(community, market):
    terms = community.terms()
    day = community.settle(terms, statements_of([], terms))

    market.commit_plan(day.number, b"a" * 32)

    assert audit(market.chain, market.address).days[0].plans == [b"a" * 32] and market.holds(day)


def test_a_clearing_day_locks_the_limit_until_its_deadline_and_no_longer(community, market):
    market.fund({community.addresses[0]: COIN})
    day, member = market.open_day(community.terms(), AUTHORITY), community.keys[0]
    market.withdraw(member, COIN)

    with refused(community, "not enough free cash"):
        send(market, "withdraw", member.address, member.address, 1, NO_ORDER, sender=member)
    with refused(community, "too early to abort"):
        send(market, "abort", day, sender=member)
    community.wait_until(market.status(day).deadline_s + 1)
    with refused(community, "deadline passed"):
        market.clear_again(day)

    market.sent_by(member).withdraw(member, 100 * COIN)
    market.sent_by(STRANGER).abort(day)


def test_the_operator_cannot_abort_a_settled_day_and_a_lapsed_one_can_still_be_billed(community, market):
    terms = community.terms()
    day = community.settle(terms, statements_of([], terms))
    market.chain.next_s = day.deadline_s
    with refused(community, "too early to abort"):
        market.abort(day.number)

    market.chain.advance(1)
    assert not any(balance.locked for balance in community.balances())
    market.abort(day.number)
    assert market.status(day.number).phase == Phase.LAPSED

    community.deliver(day, [meter_day(seat, 1, 0) for seat in range(4)])
    assert community.gains()[:4] == [-40] * 4


# Challenges


@pytest.fixture
def challenged(community, market):
    terms = community.terms()
    day = market.open_day(terms, AUTHORITY)
    market.challenge(day, community.addresses[0])
    return day, terms, community.keys[0]


def test_an_answer_needs_no_cash_and_ends_challenges_for_the_day(community, market):
    member = community.keys[0]
    market.withdraw(member, 100 * COIN)
    day = market.open_day(terms := community.terms(), AUTHORITY)
    market.challenge(day, member.address)

    for other in (
        STRANGER.sign(answer_digest(market.domain, day)),
        member.sign(answer_digest(market.domain, 1)),
    ):
        with refused(community, "bad signature"):
            market.answer(day, member.address, other)
    market.answer(day, member.address, member.sign(answer_digest(market.domain, day)))
    market.chain.advance(3601)

    with refused(community, "already challenged"):
        send(market, "challenge", day, member.address)
    with refused(community, "no open challenge"):
        market.forfeit(day, terms, member.address)
    settled = community.settle(terms, statements_of([], terms)[1:], number=day)
    community.deliver(settled, [meter_day(seat, 0, 0) for seat in (1, 2, 3)])
    assert community.cash()[0] == 0


def test_silence_costs_the_forfeit_once_and_the_operator_gains_nothing(community, market, challenged):
    day, terms, member = challenged
    market.chain.next_s = market.view("challenge_of", day, member.address)
    with refused(community, "time left to answer"):
        market.forfeit(day, terms, member.address)

    market.chain.advance(1)
    market.forfeit(day, terms, member.address)

    assert community.gains() == [-200, 0, 0, 0, 0, 200]
    assert community.balances()[0][::2] == (Standing.AWAY, 0, 0) and market.status(day).attempt == 1
    with refused(community, "not seated"):
        send(market, "challenge", day, member.address)


def test_walking_away_with_an_empty_account_leaves_a_debt(community, market):
    member = community.keys[0]
    market.withdraw(member, 99 * COIN)
    day = market.open_day(terms := community.terms(), AUTHORITY)
    market.set_away(member, True)
    market.challenge(day, member.address)
    market.chain.advance(3601)

    market.forfeit(day, terms, member.address)

    assert community.gains() == [-10_100, 0, 0, 0, 0, 100]
    assert audit(market.chain, market.address).balances[member.address].cash == -COIN
