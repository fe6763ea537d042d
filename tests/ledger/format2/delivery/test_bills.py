"""Billing a settled day against the meters, with expected amounts worked out by hand."""

from dataclasses import replace

import pytest

from ledger.format2 import batches, packing
from ledger.format2.audit import audit
from ledger.format2.signing import readings_digest
from ledger.packing import WORD, words
from ledger.records import Phase
from ledger.statement import MeterDay, Product, SignedMeterDay, Trade
from tests.ledger.direct import NO_ORDER, argument, changed, delivery, refused, send, settle
from tests.ledger.format2.delivery.cases import readings, settled, tenths_emitted
from tests.ledger.markets import (
    AUTHORITY,
    COIN,
    KG,
    OPERATOR,
    RATE,
    STRANGER,
    mandate_for,
    meter_day,
    statements_of,
    with_seats,
)

# firm


def test_day_kept_as_scheduled_costs_nothing_more(community, market, firm):
    community.deliver(firm, readings())

    assert not any(community.gains()) and not any(balance.locked for balance in community.balances())
    assert market.status(firm.number).phase == Phase.DELIVERED


def test_shortfall_calls_reserve_and_the_rest_has_one_price(community, firm):
    # Seat 0 is 7 short. Seat 1 generates 4 for a call of 3, seat 2 nothing for 1, and seat 3 uses 1 less.
    community.deliver(firm, readings(7, -4, 0, -1, generated=(0, 4)))

    members = [-5 * 30 - 2 * 40, 3 * 30 + 40, -15, 40]
    assert community.gains() == [*members, -sum(members), 0]
    assert tenths_emitted(community) == [3 * 5, 4 * 8, 5, 5]


def test_small_shortfall_calls_reserve_pro_rata(community, firm):
    community.deliver(firm, readings(2))

    assert community.gains()[:3] == [-2 * 30, -1.5 * 15, -0.5 * 15]


@pytest.mark.parametrize(
    "more, cents, operator", [((0, 0, 3, -3), [-60, 60], 0), ((0, 0, 1, -5), [-20.5, 102.5], -82)]
)
def test_at_the_tariffs_the_operator_passes_on_exactly_the_communitys_cost(community, more, cents, operator):
    # From importing 2 kWh at 0.31 to exporting 2 at 0.10 saves 0.82. What cancels costs 0.20.
    community.deliver(settled(community, community.terms(fee=0, prices_stated=False)), readings(*more))

    assert community.gains() == [0, 0, *cents, operator, 0]


def test_overshoot_is_bought_as_far_as_the_community_cap_allows(community, market, firm):
    market.set_cap(AUTHORITY, 41 * KG)

    after = community.deliver(firm, readings(generated=(0, 15)))

    assert community.balances()[1].allowances == -KG == -after.delivery_bills[1].carbon_debt
    assert community.gains() == [0, -9, 0, 0, 0, 9]


@pytest.mark.parametrize("capped", [True, False])
def test_debt_is_repaid_before_any_sale(community, market, capped):
    community.deliver(settled(community, community.terms(buy_price=None)), readings(generated=(0, 15)))
    day = market.open_day(terms := community.terms(capped=capped), AUTHORITY)

    def selling(carbon):
        return statements_of([Trade(Product.CARBON, 0, 1, 2, carbon, 0)], terms)

    with refused(community, "allowances exceeded"):
        settle(community, day, terms, selling(8 * KG + 1))

    settle(community, day, terms, selling(8 * KG))


def test_operator_must_afford_what_it_pays_out(community, market, firm):
    market.withdraw(OPERATOR, 100 * COIN - 2 * COIN // 100 + 1)

    with refused(community, "operator is short"):
        market.send("deliver", delivery(community, firm, readings(0, -1)))


def test_a_false_plan_call_or_total_is_refused(community, market, firm, monkeypatch):
    honest = batches._firm_claims

    def lie(part, change):
        def claims(*given):
            found = list(honest(*given))
            found[part] = change(found[part])
            return found

        return claims

    def flipped(data, at):
        return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]

    lies = [lie(0, lambda totals, at=at: flipped(totals, at)) for at in (23, 31)]
    lies += [
        lie(1, lambda plans, at=at: plans | {1: flipped(plans[1], at)}) for at in (8, 13, 18, 23, 31, 47, 63)
    ]
    lies += [lie(2, lambda hints: [[hint - (1 << 64) for hint in own] for own in hints])]
    for each in lies:
        monkeypatch.setattr(batches, "_firm_claims", each)
        with refused(community, "claims do not add up"):
            market.send("deliver", delivery(community, firm, readings(2)))


def test_the_sheets_that_are_traced_are_those_that_were_settled(community, market, firm):
    with refused(community, "not the day's rows"):
        market.send("deliver", delivery(community, replace(firm, sheets=firm.sheets[::-1]), readings()))


# metered


def test_the_meters_decide_and_the_operator_keeps_only_its_fee(community, metered):
    community.deliver(metered, readings(2, 2, 0, -2))

    assert community.gains() == [4 * 20, -21, 0, -3 * 21, 4, 0]


def test_a_member_without_readings_shares_nothing_until_they_come(community, market, metered):
    first = community.deliver(metered, readings(2, 2, missing=[3]))
    assert community.gains() == [2 * 20, -2 * 21, 0, 0, 2, 0]

    market.sent_by(STRANGER).deliver(first, community.signed_readings(first, readings(2, 2, 0, -2)))
    assert community.gains() == [4 * 20, -21, 0, -3 * 21, 4, 0]


def test_a_member_cannot_be_put_in_a_period_that_it_signed_to_stay_out_of(community, market):
    terms = community.metered_terms()
    day = community.settle(terms, statements_of([], terms, withheld_import={1: (RATE, 0)}))
    community.wait_until(terms.end_s)
    (call,) = delivery(community, day, readings(2, 2))
    keys = argument(call, "keys")

    with refused(community, "wrong keys"):
        market.send("deliver", [changed(call, keys=[keys[0], 0, *keys[3:]])])

    market.send("deliver", [call])
    assert community.gains()[:4] == [4 * 20, 0, 0, -4 * 21]


@pytest.mark.parametrize("change", [1, 1 << 64])
def test_false_totals_are_refused(community, market, metered, change):
    (call,) = delivery(community, metered, readings())
    totals = words(int.from_bytes(argument(call, "totals")[:WORD]) + change, 0)

    with refused(community, "claims do not add up"):
        market.send("deliver", [changed(call, totals=totals)])


def test_each_meter_counts_on_its_own_and_a_grid_operators_allocation_can_be_billed(community, market):
    market.give_mandates([(community.keys[0], mandate_for(*[community.meters[0]] * 2))])
    day = market.open_unnegotiated(community.metered_terms(1, algorithm=""), AUTHORITY)
    meters = [meter_day(0, -4), meter_day(0, 4, meter=1), meter_day(1, 4)]

    first = community.deliver(day, meters)
    assert community.gains()[:2] == [4 * 20 - 2 * 21, -2 * 21]

    allocated = [((0,), (3,)), ((0,), (0,)), ((3,), (0,))]
    community.deliver(
        first, [replace(each, allocation=own) for each, own in zip(meters, allocated, strict=True)]
    )
    assert community.gains()[:2] == [3 * 20, -3 * 21]
    assert audit(market.chain, market.address).days[0].delivery_bills[1].emissions == KG // 2


def test_no_allocation_overrules_a_negotiated_day(community, market, metered):
    with refused(community, "allocation on a negotiated day"):
        market.send(
            "deliver", delivery(community, metered, [replace(readings()[3], allocation=((9, 9), (0, 0)))])
        )


def test_a_day_is_billed_by_its_own_rule(community, market, firm):
    other = settled(community, community.metered_terms())
    (trace, bill), (share,) = delivery(community, firm, readings()), delivery(community, other, readings())

    for call, billing in (share, trace), (trace, share), (bill, share):
        with refused(community, "wrong rule"):
            market.send("deliver", [changed(call, billing=argument(billing, "billing"))])


# Under either rule


def test_no_bill_and_no_readings_before_the_day_is_over(community, market):
    day = community.settle(terms := community.metered_terms(), statements_of([], terms))
    market.chain.next_s = terms.end_s - 1

    with refused(community, "the day is not over"):
        market.send("deliver", delivery(community, day, readings()))
    with refused(community, "the day is not over"):
        market.post_readings(day, *community.signed_readings(day, readings()[:1]))


def test_no_reading_costs_a_member_more_than_its_limit_and_no_other_member_pays_the_rest(community, day):
    market = community.market
    market.fund({OPERATOR.address: 10**6 * COIN})

    after = community.deliver(day, readings(0, 10**6, -(10**6)))

    assert community.gains()[1] == -10_000 and after.delivery_bills[1].waived < 0
    assert community.gains()[2] >= 10**6 * 20 - 200
    assert audit(market.chain, market.address).days[0].delivery_bills == after.delivery_bills


def test_only_the_mandates_meter_signs(community, market, day):
    own = readings()[0]
    digest = readings_digest(own, day.terms, market.domain)
    another_day = readings_digest(own, replace(day.terms, start_s=0), market.domain)

    for signature in (
        OPERATOR.sign(digest),
        community.meters[1].sign(digest),
        community.meters[0].sign(another_day),
        b"",
    ):
        with refused(community, "bad signature"):
            market.send("deliver", delivery(community, day, readings()[1:], [SignedMeterDay(own, signature)]))
        with refused(community, "bad signature"):
            market.post_readings(day, SignedMeterDay(own, signature))


@pytest.mark.parametrize(
    "reason, change",
    [
        ("meter out of order", lambda data: data[:23] + b"\1" + data[24:]),
        ("unsigned readings", lambda data: data[:28] + bytes(4) + data[32:]),
        ("no such column", lambda data: data[:32] + b"\3" + data[33:]),
        ("data left over", lambda data: data + bytes(32)),
    ],
)
def test_malformed_readings_are_refused(community, market, day, reason, change):
    *first, last = delivery(community, day, readings())

    with refused(community, reason):
        market.send("deliver", [*first, changed(last, data=change(argument(last, "data")))])


def test_withholding_readings_costs_the_limit_which_nobody_can_take_until_they_come(community, market, firm):
    market.chain.next_s = firm.readings_due_s - 1
    with refused(community, "readings not yet due"):
        market.send("deliver", delivery(community, firm, readings(missing=[2])))

    fined = community.deliver(firm, readings(missing=[2]))
    assert community.gains() == [0, 0, -10_000, 0, 10_000, 0]
    with refused(community, "not enough free cash"):
        send(market, "withdraw", OPERATOR.address, OPERATOR.address, 100 * COIN + 1, NO_ORDER)

    market.sent_by(community.keys[2]).deliver(fined, community.signed_readings(fined, readings(0, 0, 3)))
    assert community.gains() == [0, 0, -120, 0, 120, 0] and not community.balances()[4].locked


def test_posted_readings_can_be_neither_dropped_nor_replaced(community, market, day):
    (own,), (other,) = (community.signed_readings(day, readings(kwh)[:1]) for kwh in (0, 1))
    market.sent_by(STRANGER).post_readings(day, own)

    with refused(community, "readings already posted"):
        market.post_readings(day, other)
    with refused(community, "data left over"):
        send(market, "post_readings", 0, packing.pack_terms(day.terms), 0, 0, 1, b"\1", b"")
    for first in [], [other]:
        with refused(community, "other readings are on record"):
            market.send("deliver", delivery(community, day, readings()[1:], first))

    (on_record,) = audit(market.chain, market.address).days
    assert community.deliver(on_record, readings()[1:]).billings[0].readings == readings()


def test_a_correction_needs_the_meter_and_the_operator_and_both_versions_stay(community, market, day):
    first = community.deliver(day, readings())
    before, (correction,) = community.gains(), community.signed_readings(first, readings(0, 1))
    forged = replace(
        correction, signature=OPERATOR.sign(readings_digest(correction.readings, day.terms, market.domain))
    )
    forgetful = replace(first, billings=[replace(first.billings[0], readings=readings(missing=[1]))])
    *trace, last = delivery(community, forgetful, readings(0, 1))

    with refused(community, "not the operator"):
        market.sent_by(community.keys[1]).deliver(first, [correction])
    with refused(community, "bad signature"):
        market.deliver(first, [forged])
    with refused(community, "not the readings last billed"):
        market.send("deliver", [*trace, changed(last, rows=argument(delivery(community, first)[-1], "rows"))])
    with refused(community, "not the day's rows"):
        market.send("deliver", [*trace, last])
    with refused(community, "nothing to correct"):
        market.send("deliver", delivery(community, first))

    second = market.deliver(first, [correction])
    assert community.gains() != before
    with refused(community, "other readings are on record"):
        market.deliver(second, community.signed_readings(day, readings()[1:2]))
    community.deliver(second, readings())
    assert community.gains() == before
    assert [each.readings[1].revision for each in audit(market.chain, market.address).days[0].billings] == [
        1,
        2,
        3,
    ]


def test_for_a_lost_meter_the_member_and_the_operator_agree_on_readings(community, market, metered):
    first = community.deliver(metered, readings(missing=[3]))
    agreed = [market.sign_readings(first, MeterDay(3, (6, 0), (0, 0)), community.keys[3])]

    with refused(community, "not the operator"):
        market.sent_by(community.keys[3]).deliver(first, agreed)

    market.deliver(first, agreed)
    assert community.gains()[3] == -6 * 21


def test_an_open_run_stands_between_nobody_and_its_money(community, market, metered):
    payer, calls = community.keys[1], delivery(community, metered, readings(-94, 100, 0, -8), max_bytes=3000)
    market.send("deliver", calls[:-1])

    market.withdraw(payer, 95 * COIN)
    market.fund({payer.address: COIN})
    market.send("deliver", calls[-1:])

    # The operator advances the arrears of 15, and a deposit repays them.
    assert community.cash()[1::3] == [-15 * COIN, 86 * COIN]
    market.fund({payer.address: 16 * COIN})
    assert [
        audit(market.chain, market.address).balances[each.address].cash for each in (payer, OPERATOR)
    ] == [COIN, 101 * COIN]


def test_static_shares_and_participation_are_the_contracts_to_apply(community, market):
    terms = community.metered_terms(1, algorithm="", static_shares=True)
    terms = with_seats(terms, share={1: (3 * RATE // 4,), 2: (RATE // 4,)}, withheld_export={0: (RATE // 2,)})

    community.deliver(
        market.open_unnegotiated(terms, AUTHORITY), [meter_day(s, k) for s, k in enumerate((-16, 4, 5, 9))]
    )

    assert community.gains() == [6 * 20, -4 * 21, -2 * 21, 0, 6, 0]
