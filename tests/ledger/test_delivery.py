"""Billing a settled day against the meters, with expected amounts worked out by hand."""

from dataclasses import dataclass, replace

import pytest

from ledger.format1 import batches
from ledger.format1.batches import split_signature
from ledger.format1.replay import audit
from ledger.imbalance import as_scheduled
from ledger.keys import NOBODY
from ledger.packing import WORD, pack_rates, pack_readings, pack_terms
from ledger.records import Phase
from ledger.signing import readings_digest
from ledger.statement import Product, Readings, Trade
from ledger.terms import Terms
from tests.ledger.direct import argument, changed, delivery, refused, send, settle
from tests.ledger.markets import (
    AUTHORITY,
    CENT,
    COIN,
    KG,
    KWH,
    OPERATOR,
    STRANGER,
    Community,
    statements_of,
    with_seats,
)

CENTS, TENTHS = COIN // 100, KG // 10

# Seat 0 sells 6 kWh to seat 3, backed by 3 of reserve from seat 1, 1 from seat 2 and 1 from the grid.
TRADES = [
    Trade(Product.ENERGY, 0, 0, 3, 6, 0),
    Trade(Product.RESERVE, 0, 1, 0, 3, 0),
    Trade(Product.RESERVE, 0, 2, 0, 1, 0),
]


@dataclass
class Settled:
    community: Community
    terms: Terms
    statements: list
    day: int

    @classmethod
    def on(cls, community, terms=None):
        terms = terms or community.terms(fee=0)
        statements = statements_of(TRADES, terms, grid_reserve_lots={0: (1, 0)}, import_lots={3: (2, 0)})
        return cls(community, terms, statements, community.settle(terms, statements))

    def readings(self, seat, more_kwh=0, generated_kwh=0):
        net, later = as_scheduled(self.statements[seat], self.terms).net_import
        return Readings(seat, (net + more_kwh * KWH, later), (generated_kwh * KWH, 0))

    def calls(self, *unplanned, missing=()):
        """Return the calls for a day on which all others kept their schedules."""
        readings = {seat: self.readings(seat) for seat in range(4) if seat not in missing}
        readings |= {each.seat: each for each in unplanned}
        return delivery(self.community, self.day, self.terms, self.statements, readings.values())

    def deliver(self, *unplanned, missing=()):
        self.community.market.send("deliver", self.calls(*unplanned, missing=missing))

    def cents_gained(self):
        return [(cash - 100 * COIN) / CENTS for cash in self.community.cash()]

    def tenths_emitted(self):
        return [(10 * KG - balance.allowances) / TENTHS for balance in self.community.balances()[:4]]


@pytest.fixture
def settled(community):
    return Settled.on(community)


def test_day_kept_as_scheduled_costs_nothing_more(community, market, settled):
    settled.deliver()

    assert not any(settled.cents_gained()) and not any(balance.locked for balance in community.balances())
    assert market.view("registry") == (40 * KG, 0, KG, 0)
    assert market.status(settled.day).phase == Phase.DELIVERED


def test_shortfall_calls_reserve_and_providers_answer_for_it(market, settled):
    # Seat 0 is 7 short. Seat 1 generates 4 for a call of 3, seat 2 nothing for 1, and seat 3 uses 1 less.
    settled.deliver(settled.readings(0, 7), settled.readings(1, -4, generated_kwh=4), settled.readings(3, -1))

    members = [-5 * 30 - 2 * 40, 3 * 30 + 2, -15, 2]
    assert settled.cents_gained() == [*members, -sum(members), 0]
    assert settled.tenths_emitted() == [3 * 5, 4 * 8, 5, 5]
    bills = audit(market.chain, market.address).days[settled.day].delivery_bills
    assert [bill.amount / CENTS for bill in bills.values()] == [-amount for amount in members]


def test_small_shortfall_calls_reserve_pro_rata(settled):
    settled.deliver(settled.readings(0, 2))

    assert settled.cents_gained()[:3] == [-2 * 30, -1.5 * 15, -0.5 * 15]


def test_overshoot_is_bought_as_far_as_the_community_cap_allows(community, market, settled):
    market.set_cap(AUTHORITY, 41 * KG)

    settled.deliver(settled.readings(1, generated_kwh=15))

    assert community.balances()[1].allowances == -KG
    assert settled.cents_gained() == [0, -9, 0, 0, 0, 9]
    assert audit(market.chain, market.address).days[0].delivery_bills[1].carbon_debt == KG


@pytest.mark.parametrize("capped", [True, False])
def test_debt_is_repaid_before_any_sale(community, market, capped):
    settled = Settled.on(community, community.terms(buy_price=None))
    settled.deliver(settled.readings(1, generated_kwh=15))
    terms = community.terms(capped=capped)
    day = market.open_day(terms, AUTHORITY)

    def selling(carbon):
        return statements_of([Trade(Product.CARBON, 0, 1, 2, carbon, 0)], terms)

    with refused(community, "allowances exceeded"):
        settle(community, day, terms, selling(8 * KG + 1))

    settle(community, day, terms, selling(8 * KG))


def test_operator_must_afford_what_it_pays_out(community, market, settled):
    market.withdraw(OPERATOR, 100 * COIN - 2 * CENTS + 1)

    with refused(community, "operator is short"):
        settled.deliver(settled.readings(3, -1))

    market.fund({OPERATOR.address: 1})
    settled.deliver(settled.readings(3, -1))


def test_bill_beyond_the_cash_is_arrears_which_a_deposit_repays(community, market, monkeypatch):
    settled, debtor = Settled.on(community, community.terms(fee=0, capped=False)), community.addresses[1]
    monkeypatch.setattr(batches, "MAX_SHEETS", 2)
    *first, last = settled.calls(settled.readings(1, 300))
    market.send("deliver", first)
    with refused(community, "arrears being billed"):
        market.fund({debtor: COIN})

    market.send("deliver", [last])
    assert (community.cash()[1], community.cash()[4]) == (-20 * COIN, 200 * COIN)

    market.fund({debtor: 25 * COIN})
    assert (community.cash()[1], community.cash()[4]) == (5 * COIN, 220 * COIN)
    assert audit(market.chain, market.address).balances[debtor].cash == 5 * COIN


# Readings


def test_missing_readings_are_fined_once_they_are_overdue(community, market, settled):
    *first, last = settled.calls(missing=[2])
    market.send("deliver", first)
    market.chain.next_s = market.status(settled.day).readings_due_s
    with refused(community, "readings not yet due"):
        market.send("deliver", [last])

    market.chain.advance(1)
    market.send("deliver", [last])

    assert settled.cents_gained() == [0, 0, -200, 0, 0, 200]


def test_seat_without_a_meter_delivers_its_schedule_at_once(community):
    settled = Settled.on(community, with_seats(community.terms(fee=0), meter={2: NOBODY}))

    with refused(community, "bad signature"):
        settled.deliver(settled.readings(2, 1))

    settled.deliver(missing=[2])
    assert not any(settled.cents_gained())


@pytest.mark.parametrize("invented", [{"more_kwh": 1}, {"generated_kwh": 1}], ids=["import", "generation"])
def test_operator_cannot_invent_readings(community, market, settled, invented):
    market.chain.next_s = market.status(settled.day).readings_due_s + 1
    signed = {seat: community.meter(settled.day, settled.readings(seat)) for seat in range(4)}

    for reason, signature in (
        ("unsigned readings", batches.NO_SIGNATURE),
        ("bad signature", signed[2].signature),
    ):
        signed[2] = replace(signed[2], readings=settled.readings(2, **invented), signature=signature)
        with refused(community, reason):
            market.send(
                "deliver", batches.delivery_calls(settled.day, settled.terms, settled.statements, signed)
            )


def test_readings_of_another_day_are_refused(community, market, settled):
    signed = {seat: community.meter(settled.day + seat // 3, settled.readings(seat)) for seat in range(4)}

    with refused(community, "bad signature"):
        market.send("deliver", batches.delivery_calls(settled.day, settled.terms, settled.statements, signed))


def post(settled, seat, meter=None, readings=None):
    community, readings = settled.community, readings or settled.readings(seat)
    meter, member = meter or community.meters[seat], community.addresses[seat]
    signature = meter.sign(readings_digest(readings, member, settled.day, community.market.domain))
    arguments = pack_terms(settled.terms), member, meter.address, pack_readings(readings)
    send(
        community.market,
        "post_readings",
        settled.day,
        *arguments,
        split_signature(signature),
        sender=STRANGER,
    )


def test_readings_on_record_cannot_be_called_missing(community, market, settled):
    post(settled, 1, meter=STRANGER)
    with refused(community, "not a day of readings"):
        post(settled, 2, readings=Readings(2, (0,), (0,)))
    post(settled, 2)
    with refused(community, "readings already posted"):
        post(settled, 2)
    market.chain.next_s = market.status(settled.day).readings_due_s
    post(settled, 3)
    with refused(community, "readings are late"):
        post(settled, 0)

    with refused(community, "readings were posted"):
        settled.deliver(missing=[2])

    settled.deliver(missing=[1])
    assert list(audit(market.chain, market.address).days[settled.day].posted) == [2, 3]


# The operator's two passes


def test_day_is_billed_once_and_only_within_a_run(community, market, settled):
    calls = settled.calls()
    with refused(community, "no delivery under way"):
        market.send("deliver", calls[1:])

    market.send("deliver", calls)

    with refused(community, "wrong phase"):
        market.send("deliver", calls)


def test_reserve_is_called_on_the_readings_that_are_billed(community, market, settled):
    begin, calm_trace, _ = settled.calls()
    *_, bill = settled.calls(settled.readings(0, 2))

    for traces in [calm_trace], []:
        with refused(community, "not what was traced"):
            market.send("deliver", [begin, *traces, bill])


def test_positions_must_follow_from_the_trades(community, market, settled):
    begin, trace, bill = settled.calls()
    rows = bytearray(argument(trace, "all_rows"))
    rows[5 * WORD - 1] += 1  # one more lot of reserve bought by seat 0

    with refused(community, "wrong positions"):
        market.send("deliver", [begin, *(changed(call, all_rows=bytes(rows)) for call in (trace, bill))])


def test_operator_cannot_change_the_rates(community, market, settled):
    begin, trace, bill = settled.calls()
    dearer = pack_rates(replace(settled.terms, shortfall_prices=(41 * CENT,) * 2))

    with refused(community, "wrong rates"):
        market.send("deliver", [begin, trace, changed(bill, rates=dearer)])


@pytest.mark.parametrize("fault", ["statement", "seat", "unmetered", "dropped"])
def test_bills_for_anything_but_the_settled_day_never_count(community, market, settled, fault):
    if fault == "statement":
        settled.statements[3] = replace(settled.statements[3], import_lots=(0, 0))
    begin, trace, bill = settled.calls(settled.readings(1, 1))
    *members, (*head, (seat, *sheet), unmetered) = argument(bill, "members")
    seat = (*seat[:3], 0, *seat[4:]) if fault == "seat" else seat
    last = [] if fault == "dropped" else [(*head, (seat, *sheet), unmetered + (fault == "unmetered"))]

    market.send("deliver", [begin, trace, changed(bill, members=members + last)])

    assert market.status(settled.day).phase == Phase.SETTLED and not any(settled.cents_gained())


def test_only_the_seated_are_billed(community, market, settled):
    market.admit([STRANGER.address])
    forged = with_seats(settled.terms, address={3: STRANGER.address}, meter={3: NOBODY})
    begin, trace, bill = settled.calls()
    *_, forged_bill = replace(settled, terms=forged).calls(missing=[3])

    with refused(community, "billed but not seated"):
        market.send("deliver", [begin, trace, changed(bill, members=argument(forged_bill, "members"))])


def test_member_may_span_calls_but_its_rows_may_not_change(community, market, settled, monkeypatch):
    monkeypatch.setattr(batches, "MAX_TRADES", 2)
    begin, first, second, *rest, bill = settled.calls(settled.readings(0, 2))
    _, _, calm_second, *_ = settled.calls()

    with refused(community, "rows changed"):
        market.send("deliver", [begin, first, calm_second])
    with refused(community, "tracing is unfinished"):
        market.send("deliver", [begin, first, bill])

    market.send("deliver", [begin, first, second, *rest, bill])
    assert settled.cents_gained()[:3] == [-2 * 30, -1.5 * 15, -0.5 * 15]


def test_no_reserve_is_called_once_billing_has_begun(community, market, settled, monkeypatch):
    monkeypatch.setattr(batches, "MAX_SHEETS", 2)
    begin, first_trace, second_trace, first_bill, _ = settled.calls()

    with refused(community, "tracing is over"):
        market.send("deliver", [begin, first_trace, first_bill, second_trace])
