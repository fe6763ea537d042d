"""Members bill a day that its operator will not, or cannot pay for."""

import pytest

from ledger.format2.audit import audit
from tests.ledger.direct import NO_ORDER, delivery, refused, send
from tests.ledger.format2.delivery.cases import readings
from tests.ledger.markets import (
    AUTHORITY,
    COIN,
    OPERATOR,
    STRANGER,
)


def in_parts(community, day):
    return delivery(community, day, readings(), max_bytes=3000)


def test_anyone_bills_an_overdue_day(community, market, metered):
    stranger, calls = market.sent_by(STRANGER), in_parts(community, metered)
    market.chain.next_s = metered.readings_due_s
    with refused(community, "the operator has time"):
        stranger.send("deliver", calls)

    market.send("deliver", calls[:1])
    with refused(community, "a run is under way"):
        stranger.send("deliver", calls)
    market.chain.advance(3600)
    stranger.send("deliver", calls)

    assert community.gains()[0] == 6 * 20


@pytest.mark.parametrize("lapsed", [False, True])
def test_nobody_gets_in_the_way_of_a_members_turn_to_bill(community, market, metered, lapsed):
    member, calls = market.sent_by(community.keys[0]), in_parts(community, metered)
    community.wait_until(metered.deadline_s + 1 if lapsed else metered.readings_due_s + 1)
    if lapsed:
        market.abort(metered.number)
    market.sent_by(STRANGER).send("deliver", calls[:1])
    market.send("deliver", calls[:1])

    member.send("deliver", calls[:1])

    for other in OPERATOR, STRANGER, community.keys[1]:
        with refused(community, "a run is under way"):
            market.sent_by(other).send("deliver", calls[:1])
    with refused(community, "a run is under way"):
        market.set_cap(AUTHORITY, 0)
    with refused(community, "no such run"):
        market.send("deliver", calls[1:])
    member.send("deliver", calls[1:])
    assert community.gains()[0] == 6 * 20


def test_a_member_that_wastes_its_turn_gets_no_other(community, market, metered):
    spoiler, calls = market.sent_by(community.keys[1]), in_parts(community, metered)
    community.wait_until(metered.readings_due_s + 1)
    spoiler.send("deliver", calls[:1])
    market.chain.advance(3601)
    spoiler.send("deliver", calls[:1])

    market.send("deliver", calls[:1])

    with refused(community, "a run is under way"):
        spoiler.send("deliver", calls[:1])
    market.send("deliver", calls[1:])
    assert community.gains()[0] == 6 * 20


def emptied(community, key):
    community.market.withdraw(key, community.market.balances([key.address])[key.address].free)


def test_an_operator_without_cash_stops_no_bill_and_pays_the_rest_before_it_can_withdraw(
    community, market, metered
):
    # Seat 3 keeps its collateral of 5, and owes 50 * 0.21 less the plan's fees.
    # Seats 0 and 1 earn 8 and 2.
    emptied(community, OPERATOR)
    emptied(community, community.keys[3])
    community.wait_until(metered.readings_due_s + 1)
    member, signed = (
        market.sent_by(community.keys[0]),
        community.signed_readings(metered, readings(-34, -10, 0, 42)),
    )
    before = community.cash()

    day = member.deliver(metered, signed)

    changes = [(now - then) / COIN for now, then in zip(community.cash(), before, strict=True)]
    assert changes == pytest.approx([4, 1, 0, -10.44, 0, 0], abs=1e-7)
    assert audit(market.chain, market.address).days[0].deferred == day.deferred
    assert member.deliver(day) is day

    market.fund({OPERATOR.address: 3 * COIN})
    with refused(community, "not enough free cash"):
        send(market, "withdraw", OPERATOR.address, OPERATOR.address, 1, NO_ORDER)
    day = member.deliver(day)
    assert sum(day.deferred.values()) / COIN == pytest.approx(2, abs=1e-7)

    market.fund({community.addresses[3]: 6 * COIN})
    assert member.deliver(day).deferred == {}
    assert community.gains()[:2] == [800, 200]
    assert audit(market.chain, market.address).balances[OPERATOR.address].free == 344 * COIN // 100


def test_an_operator_with_cash_defers_nothing(community, market, metered):
    with refused(community, "the operator can pay"):
        market.send("deliver", delivery(community, metered, readings(), deferred=1))


def test_a_member_has_a_turn_to_take_its_fine_back(community, market, firm):
    community.wait_until(firm.readings_due_s + 1)
    fined = community.deliver(firm, readings(missing=[3]))
    calls, member = in_parts(community, fined), market.sent_by(community.keys[3])
    market.send("deliver", calls[:1])

    member.send("deliver", calls[:1])

    with refused(community, "a run is under way"):
        market.send("deliver", calls[:1])
    member.send("deliver", calls[1:])
    assert community.gains()[3] == 0
