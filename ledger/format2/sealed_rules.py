"""What a sealed billing makes of a day: in public, and for whoever holds openings."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from ledger.bills import unmetered_emissions
from ledger.curve import POINT_BYTES
from ledger.delivery import posted_bills
from ledger.errors import Corrupt, Refused
from ledger.format2 import rules
from ledger.format2.packing import bits, reading_words
from ledger.imbalance import DeliveredEnergy, DeliveryBill
from ledger.metered import MeterShare, share
from ledger.packing import WORD, numbers, words
from ledger.records import Billing, Day, Phase, Seal, Sealed
from ledger.sealed import crowd
from ledger.sealed.openings import entries_of, seal_of
from ledger.statement import MeterDay


def entries(day: Day, opening: MeterDay) -> list[int]:
    """Refuses readings that are out of range, which the contract cannot see."""
    terms, signed = rules.terms_of(day), day.statements.get(opening.seat)
    reading_words(opening, terms.periods)
    if not opening.secret:
        raise Refused("the readings of {} are not sealed", opening.seat)
    return entries_of(opening, terms, signed.statement if signed else None)


def seal(day: Day, opening: MeterDay) -> Seal:
    return seal_of(opening, entries(day, opening))


def periods_of(day: Day, readings: Iterable[MeterDay]) -> list[crowd.Period]:
    facts = rules.for_delivery(day)
    return crowd.periods_of(facts.terms, facts.cleared, facts.statements, readings)


# What the contract logs


def pack_totals(sealed: Sealed) -> bytes:
    return words(sealed.crowd << 32 | sealed.version, *(c << 64 | p for c, p in sealed.totals))


def pack_seat(figures: tuple[int, int], seals: Iterable[Seal | None]) -> bytes:
    """None stands for readings that are missing."""
    meters = (words(s.generated_lots << 32 | s.revision) + s.commitment if s else words(0) for s in seals)
    return words(*figures) + b"".join(meters)


def unpack(day: Day, data: bytes, totals: bytes) -> Sealed:
    figures, seals, at = {}, [], 0
    for seat, count in sorted(rules.meters_of(day).items()):
        money, carbon = (int.from_bytes(data[start : start + WORD], signed=True) for start in (at, at + WORD))
        figures[seat], at = (money, carbon), at + 2 * WORD
        for meter in range(count):
            word, at = int.from_bytes(data[at : at + WORD]), at + WORD
            if word:
                seals.append(Seal(seat, meter, bits(word, 0, 32), word >> 32, data[at : at + POINT_BYTES]))
                at += POINT_BYTES
    head, *periods = numbers(totals)
    declared = tuple((word >> 64, bits(word, 0, 64)) for word in periods)
    return Sealed(bits(head, 0, 32), head >> 32, declared, seals, figures)


# In public


def billed(day: Day, sealed: Sealed, banked: Mapping[int, int], room: int, now_s: int) -> Day:
    """Return a day with the bills of proven figures. They hold no energy, and one net amount."""
    facts, counts, bills = rules.for_delivery(day), rules.meters_of(day), {}
    generated = defaultdict[int, list[int]](list)
    for each in sealed.seals:
        generated[each.seat].append(each.generated_lots)
    for seat, (money, carbon) in sealed.figures.items():
        settled, terms = day.bills[seat], facts.terms
        carbon += terms.lot * terms.roster[seat].generator_factor * sum(generated[seat])
        carbon += unmetered_emissions(facts.statements[seat], terms) if facts.statements else 0
        bills[seat] = DeliveryBill(
            *(0, 0, 0, 0, 0),
            emissions=max(carbon, 0) if 0 < len(generated[seat]) == counts[seat] else settled.emissions,
            energy=DeliveredEnergy(),
            plan_refund=-settled.energy - settled.fees,
            received=max(money, 0),
            supplied=min(money, 0),
        )
    bills = posted_bills(facts, bills, (), banked, room, day.delivery_bills)
    billings = [*day.billings, Billing(now_s, [], bills, sealed)]
    return replace(
        day, phase=Phase.DELIVERED, readings={}, delivery_bills=bills, billings=billings, deferred={}
    )


# With openings


def opened(day: Day, billing: Billing, readings: Sequence[MeterDay]) -> Billing:
    """Return a billing with the energy behind the bills of those seats whose `readings` are given."""
    assert billing.sealed is not None
    facts, bills, own = rules.for_delivery(day), dict(billing.bills), defaultdict[int, list[MeterShare]](list)
    found = share(facts.terms, facts.cleared, dict(facts.statements), readings, billing.sealed.totals)
    for (seat, _), each in found.meters.items():
        own[seat].append(each)
    for seat, meters in own.items():
        pays, earns = sum(each.pays for each in meters), sum(each.earns for each in meters)
        received, supplied = sum(sum(m.received) for m in meters), sum(sum(m.supplied) for m in meters)
        # The noise joins the larger side, so that no line of an invoice is noise alone.
        noise = billing.sealed.figures[seat][0] - pays + earns
        exports = supplied > received or not any(any(m.import_lots) for m in readings if m.seat == seat)
        bills[seat] = replace(
            bills[seat],
            energy=DeliveredEnergy(received=received, supplied=supplied),
            received=pays + noise * (not exports),
            supplied=-earns + noise * exports,
        )
    return replace(billing, readings=list(readings), bills=bills)


def with_billings(day: Day, billings: list[Billing]) -> Day:
    readings = rules.whole_readings(day, billings[-1].readings) if day.bills else {}
    return replace(day, billings=billings, readings=readings, delivery_bills=billings[-1].bills)


def require_opens(day: Day, seals: Sequence[Seal], openings: Sequence[MeterDay]) -> None:
    """Raise `Corrupt` unless the openings are in range, and are those of the seals."""
    if [(each.seat, each.meter) for each in seals] != [(each.seat, each.meter) for each in openings]:
        raise Corrupt(f"the openings of day {day.number} are not for the meters that were billed")
    for known, opening in zip(seals, openings, strict=True):
        place = f"meter {known.meter + 1} of seat {known.seat} on day {day.number}"
        try:
            found = seal(day, opening)
        except Refused:
            raise Corrupt(f"the readings of {place} are out of range") from None
        if found != known:
            raise Corrupt(f"the readings of {place} are not those that its commitment holds")
