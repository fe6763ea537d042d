"""What settlement and delivery make of a day, in plain Python. The audit and the client both rest on it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from eth_hash.auto import keccak

from ledger.bills import bill_of, unmetered_emissions
from ledger.delivery import NO_BILL, Settled, final_bills
from ledger.firm import net_readings
from ledger.format2 import packing
from ledger.format2.sheets import misstated_sums, statements_in
from ledger.format2.signing import mark_of, seal_mark
from ledger.packing import fold, words
from ledger.records import Billing, Day, Phase
from ledger.statement import ANSWERED, MeterDay, Prices, SignedReadings, SignedStatement
from ledger.terms import Rule, Terms
from ledger.units import WHOLE


def terms_of(day: Day) -> Terms:
    assert day.terms is not None, "a day has terms once it is seated"
    return day.terms


def _awaiting_readings(day: Day, now_s: int) -> Day:
    terms = terms_of(day)
    due_s = max(terms.end_s, now_s) + terms.delivery_window_s
    return replace(day, phase=Phase.SETTLED, readings_due_s=due_s, deadline_s=due_s + terms.delivery_window_s)


def unnegotiated(day: Day, now_s: int) -> Day:
    """Return a day that nobody negotiates, as it stands once it is seated."""
    return replace(
        _awaiting_readings(day, now_s), bills=dict.fromkeys(range(len(terms_of(day).roster)), NO_BILL)
    )


def settled(day: Day, sheets: Sequence[bytes], prices: Prices, banked: Sequence[int], now_s: int) -> Day:
    """Return a day as its logged sheets settle it. `banked` is each seat's allowances just before."""
    terms, (statements, absent) = terms_of(day), statements_in(sheets, prices)
    assert day.binding is not None
    staying = {seat: each for seat, each in statements.items() if seat not in day.forfeits}
    sales = (trade for seat, each in staying.items() for trade in each.trades if trade.seller == seat)
    bills = {seat: bill_of(each, terms, banked[seat]) for seat, each in staying.items()}
    misstated = misstated_sums(sheets, prices)
    for seat, excess in misstated.items():
        bills[seat] = replace(
            bills[seat],
            energy=bills[seat].energy + terms.lot * excess.energy,
            reserve=bills[seat].reserve + terms.lot * excess.reserve,
            fees=bills[seat].fees + terms.lot * terms.fee * excess.bought_lots,
        )
    return replace(
        _awaiting_readings(day, now_s),
        binding=replace(day.binding, prices=prices),
        statements={
            s: SignedStatement(each, ANSWERED if s in absent else b"") for s, each in staying.items()
        },
        trades=tuple(sorted(sales)),
        bills=bills,
        misstated=tuple(misstated),
        sheets=list(sheets) if terms.rule == Rule.FIRM else [],
    )


def for_delivery(day: Day) -> Settled:
    statements = {seat: each.statement for seat, each in day.statements.items()}
    cleared = day.binding.prices.energy if day.binding and day.binding.prices else ()
    aside = {seat for seat, each in day.statements.items() if each.signature == ANSWERED}
    return Settled(terms_of(day), day.bills, statements, cleared, aside)


def meters_of(day: Day) -> dict[int, int]:
    """Return how many meters each billed seat has."""
    aside, roster = for_delivery(day).aside, terms_of(day).roster
    return {seat: 0 if seat in aside else len(roster[seat].meters) for seat in day.bills}


def on_record(day: Day, seat: int | None = None) -> dict[tuple[int, int], MeterDay]:
    """Return the readings that the next billing must use, unless it corrects them. By seat and meter."""
    known = *day.posted_meters, *(day.billings[-1].readings if day.billings else ())
    return {(each.seat, each.meter): each for each in known if seat in (None, each.seat)}


def whole_readings(day: Day, readings: Sequence[MeterDay]) -> dict[int, SignedReadings]:
    """Return the sum over its meters for each seat that has them all."""
    by_seat: dict[int, list[MeterDay]] = {}
    for each in readings:
        by_seat.setdefault(each.seat, []).append(each)
    counts, terms = meters_of(day), terms_of(day)
    whole = {seat: own for seat, own in by_seat.items() if len(own) == counts[seat]}
    return {seat: SignedReadings(net_readings(own, terms), b"") for seat, own in whole.items()}


def billed(day: Day, readings: Iterable[MeterDay], banked: Mapping[int, int], room: int, now_s: int) -> Day:
    """Return a day with its first delivery bills, or with corrected ones."""
    used = sorted(readings, key=lambda each: (each.seat, each.meter))
    bills = final_bills(for_delivery(day), used, banked, room, day.delivery_bills)
    return replace(
        day,
        phase=Phase.DELIVERED,
        readings=whole_readings(day, used),
        delivery_bills=bills,
        deferred={},
        billings=[*day.billings, Billing(now_s, used, bills)],
    )


def charged(day: Day, seat: int) -> int:
    """Return what delivery has taken from a seat's cash so far."""
    return day.delivery_bills[seat].amount + day.deferred.get(seat, 0) if day.delivery_bills else 0


def held(day: Day, seat: int) -> int:
    """Return how much of that it gets back, once its readings and the operator's cash are there."""
    return day.delivery_bills[seat].fine + day.deferred.get(seat, 0) if day.delivery_bills else 0


def deferring(before: Day, after: Day, part: int) -> Day:
    """Return a day just billed, with a part of `WHOLE` of each payout still owed. It rounds up."""
    payouts = {seat: charged(before, seat) - bill.amount for seat, bill in after.delivery_bills.items()}
    owed = {seat: -(-payout * min(part, WHOLE) // WHOLE) for seat, payout in payouts.items()}
    return replace(after, deferred={seat: each for seat, each in owed.items() if each > 0})


def operators_outlay(before: Day, after: Day, cash: Sequence[int]) -> int:
    """Return what a billing takes from the operator, given each seat's cash. It advances arrears."""
    outlay = 0
    for seat, bill in after.delivery_bills.items():
        more, last = charged(after, seat) - charged(before, seat), before.delivery_bills.get(seat)
        outlay += max(cash[seat] - more, 0) - max(cash[seat], 0)
        outlay += bill.allowances - (last.allowances if last else 0)
    return outlay


class Row(NamedTuple):
    """The contract's own."""

    place: int
    seat: packing.PackedSeat
    fixed: int
    unmetered: int
    emitted: int
    bought: int
    paid: int
    held: int
    readings: bytes

    def packed(self) -> bytes:
        return words(self.place, *self.seat, *self[2:])


def statement_keys(day: Day, seat: int) -> list[bytes]:
    """Return the words by which a seat's statement stays out of periods."""
    if seat not in day.statements:
        return []
    own = day.statements[seat].statement
    columns = {packing.WITHHELD_IMPORT: own.withheld_import, packing.WITHHELD_EXPORT: own.withheld_export}
    return packing.pack_series(columns, terms_of(day).periods)


def marks_of(day: Day) -> dict[int, dict[int, int]]:
    """Return the marks of the readings that were last billed, by seat and meter."""
    marks: dict[int, dict[int, int]] = {seat: {} for seat in day.bills}
    if day.billings and (sealed := day.billings[-1].sealed):
        for seal in sealed.seals:
            marks[seal.seat][seal.meter] = seal_mark(seal, terms_of(day), day.number)
        return marks
    for each in day.billings[-1].readings if day.billings else ():
        marks[each.seat][each.meter] = mark_of(each, terms_of(day))
    return marks


def rows_of(day: Day) -> list[Row]:
    terms, facts, marks, rows = terms_of(day), for_delivery(day), marks_of(day), []
    for place, bill in sorted(day.bills.items()):
        seat, statement = packing.pack_seat(terms.roster[place], terms.periods), facts.statements.get(place)
        role = seat.role & ~packing.METERED_SEAT if place in facts.aside else seat.role
        last = day.delivery_bills.get(place)
        refunded = 0 if terms.rule == Rule.FIRM else bill.energy + bill.fees
        rows.append(
            Row(
                place,
                seat._replace(role=role, keys=fold(statement_keys(day, place), seat.keys)),
                fixed=bill.amount - refunded + (last.allowances if last else 0),
                unmetered=unmetered_emissions(statement, terms) if statement else 0,
                emitted=(last or bill).emissions,
                bought=(statement.allowance_bought if statement else 0)
                + (last.allowance_bought if last else 0),
                paid=bill.amount + charged(day, place),
                held=held(day, place),
                readings=fold(words(*each) for each in marks[place].items()),
            )
        )
    return rows


def rows_link(day: Day) -> bytes:
    """Return the running hash of a settled day's rows. It covers all bills, emissions and readings."""
    return fold(row.packed() for row in rows_of(day))


def rows_hash(day: Day) -> bytes:
    """Return all that the contract stores for a settled day's delivery."""
    prices = packing.pack_prices(day.binding.prices if day.binding else None)
    return keccak(rows_link(day) + keccak(prices) + fold(map(keccak, day.sheets)))


def versions(day: Day) -> list[Day]:
    """Return a day as each of its billings left it, the latest first. One with none is its only version."""
    return [
        replace(
            day,
            readings=whole_readings(day, each.readings),
            delivery_bills=each.bills,
            billings=day.billings[:count],
        )
        for count, each in reversed(list(enumerate(day.billings, 1)))
    ] or [day]


def annulled(day: Day, now_s: int) -> Day:
    """Return a day with all its bills taken back. Its earlier versions stay."""
    billings = [*day.billings, Billing(now_s, [], {})]
    return replace(day, phase=Phase.ABORTED, bills={}, readings={}, delivery_bills={}, billings=billings)
