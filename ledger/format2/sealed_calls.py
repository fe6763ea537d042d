"""A sealed billing as calls that each fit a real node: the seats in batches, and then the proof."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from eth_hash.auto import keccak

from ledger.abi import Call
from ledger.format2 import packing, rules, sealed_rules
from ledger.format2.batches import HEAD, PROOFS, ROWS, SIGNATURES, billed_seats, groups
from ledger.format2.signing import VERSION
from ledger.keys import Address
from ledger.packing import EMPTY, fold, separator_of, words
from ledger.records import Day, Sealed
from ledger.sealed import openings
from ledger.sealed.crowd import declared
from ledger.sealed.proof import dot, prove, weight
from ledger.statement import Domain, MeterDay, SignedMeterDay


class Draft(NamedTuple):
    """A billing before it is proven."""

    sealed: Sealed
    entries: dict[int, list[int]]
    """By seat, summed over its meters."""


def draft(day: Day, readings: Iterable[MeterDay], version: int, crowd: int) -> Draft:
    facts, used = rules.for_delivery(day), sorted(readings, key=lambda each: (each.seat, each.meter))
    by_seat, seals = defaultdict[int, list[list[int]]](list), []
    for each in used:
        by_seat[each.seat].append(entries := sealed_rules.entries(day, each))
        seals.append(openings.seal_of(each, entries))
    totals = declared(sealed_rules.periods_of(day, used), crowd)
    forms = openings.forms_of(facts.terms, facts.cleared, totals, version)
    sums = {seat: openings.added(by_seat[seat], facts.terms.periods) for seat in sorted(day.bills)}
    figures = {seat: (dot(forms.money, own), dot(forms.carbon, own)) for seat, own in sums.items()}
    return Draft(Sealed(version, crowd, totals, seals, figures), sums)


class _Member(NamedTuple):
    row: rules.Row
    proofs: list[tuple[int, int, bool]]
    data: bytes
    signatures: bytes


def billing_calls(
    day: Day, drafted: Draft, fresh: Iterable[SignedMeterDay], domain: Domain, sender: Address, max_bytes: int
) -> list[Call]:
    """Nothing is checked here. The proof holds for this `sender` alone."""
    facts, (sealed, entries) = rules.for_delivery(day), drafted
    seals = {(each.seat, each.meter): each for each in sealed.seals}
    prices = packing.pack_prices(day.binding.prices if day.binding else None)
    totals = sealed_rules.pack_totals(sealed)
    batches, link, read = [], EMPTY, EMPTY
    for group in groups(
        billed_seats(
            day,
            fresh,
            lambda seat, meters: sealed_rules.pack_seat(
                sealed.figures[seat], (seals.get((seat, m)) for m in meters)
            ),
        ),
        lambda m: m.sizes,
        [ROWS, PROOFS, max_bytes, SIGNATURES],
        max_bytes - HEAD,
    ):
        data, read = b"".join(m.data for m in group), fold((m.row.packed() for m in group), read)
        link = keccak(link + read + keccak(data))
        proofs, signatures = [p for m in group for p in m.proofs], b"".join(m.signatures for m in group)
        batches.append((keccak(prices), keccak(totals), [m.row for m in group], proofs, data, signatures))

    context = keccak(rules.rows_hash(day) + keccak(prices) + keccak(totals) + EMPTY)
    seed, periods = keccak(words(sender, day.number, link, context)), facts.terms.periods
    weights = {seat: weight(seed, seat) for seat in entries}
    proof = prove(
        separator_of(domain, VERSION) + seed,
        openings.added(([weights[seat] * each for each in own] for seat, own in entries.items()), periods),
        openings.forms_of(facts.terms, facts.cleared, sealed.totals, sealed.version),
        openings.added(entries.values(), periods),
        {
            openings.HEAD + 2 * t + side
            for t, both in enumerate(sealed.totals)
            if any(both)
            for side in (0, 1)
        },
    )
    packed, rates = packing.pack_terms(facts.terms), packing.pack_rates(facts.terms)
    calls = [
        Call("share_sealed", (((day.number, link, i == 0), packed, 0), *b)) for i, b in enumerate(batches)
    ]
    return [*calls, Call("prove", (((day.number, link, False), packed, 0), rates, prices, totals, proof))]
