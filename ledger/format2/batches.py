"""A day's settlement and delivery as calls that each fit a real node. Nothing is checked here."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from eth_hash.auto import keccak

from ledger.abi import Call
from ledger.bills import answered_for
from ledger.firm import community_lots
from ledger.format2 import packing, rules
from ledger.format2.sheets import Sheet, absent_sheet, header_of, sales_in, sheets_hash, sheets_of
from ledger.imbalance import deviations_of, positions
from ledger.metered import share
from ledger.packing import EMPTY, WORD, fold, numbers, words
from ledger.records import Day
from ledger.sealed.plans import public_statement
from ledger.statement import ANSWERED, MeterDay, Prices, Product, SignedMeterDay, SignedStatement
from ledger.terms import Rule, Terms

T = TypeVar("T")

# The bounds in contracts/modules/, in bytes.
_COVERS, _SHEETS, _PURCHASES, _SIGNATURES_APART = 112 * 7 * WORD, 2240 * WORD, 1152 * WORD, 2 * 1024
_DATA, _SEATS, _PLANS = 1600 * WORD, 800 * WORD, 1200 * WORD
ROWS, PROOFS = 64 * 12 * WORD, 128 * 3 * WORD
_KEYS, _HINTS, SIGNATURES = 500 * WORD, 1024 * WORD, 128 * 65
_KEY_SIGNATURE_BYTES, _APART = 65, 1 << 23
# The terms, and the heads of a call's arrays.
HEAD = 62 * WORD


def groups(
    items: Iterable[T], sizes: Callable[[T], Sequence[int]], bounds: Sequence[int], room: int
) -> list[list[T]]:
    """Split items so that each of a group's sizes stays within its bound, and all of them within `room`."""
    found: list[list[T]] = [[]]
    used = [0] * len(bounds)
    for item in items:
        own = sizes(item)
        used = [before + more for before, more in zip(used, own, strict=True)]
        if found[-1] and (sum(used) > room or any(map(int.__gt__, used, bounds))):
            found.append([])
            used = list(own)
        found[-1].append(item)
    return found


def seating_calls(day: int, terms: Terms, packed: packing.PackedTerms, max_bytes: int) -> Iterator[Call]:
    entries = (packing.seat_entry(seat, terms.periods) for seat in terms.roster)
    for group in groups(entries, lambda entry: [len(entry)], [_SEATS], max_bytes - HEAD):
        yield Call("seat", (day, packed, b"".join(group)))


class Covered(NamedTuple):
    """A sheet with what the operator adds to it."""

    sheet: Sheet
    seat: packing.PackedSeat
    members: int
    transfer: int
    signature: bytes

    @property
    def claims(self) -> int:
        return self.transfer << 16 | self.members

    def cover(self) -> tuple[tuple[Any, ...], bytes]:
        """Return the contract's `Cover`, and the signature if it does not fit in there."""
        if len(self.signature) != _KEY_SIGNATURE_BYTES:
            return (self.seat, self.claims << 24 | _APART | len(self.signature) << 8, 0, 0), self.signature
        return (self.seat, self.claims << 24 | self.signature[-1], *numbers(self.signature[:-1])), b""


def covered_sheets(terms: Terms, prices: Prices, signed: Iterable[SignedStatement]) -> list[Covered]:
    """A seat with no signed statement is sent as absent."""
    by_seat = {each.statement.seat: each for each in signed if each.signature != ANSWERED}
    members, found = [0] * len(terms.roster), []
    for federation in (seat.federation for seat in terms.roster):
        if federation is not None and federation < len(members):
            members[federation] += 1
    for place, seat in enumerate(terms.roster):
        packed, each = packing.pack_seat(seat, terms.periods), by_seat.get(place)
        if each is None:
            found.append(Covered(absent_sheet(place), packed, members[place], 0, b""))
            continue
        purchases = (trade for trade in each.statement.trades if trade.buyer == place)
        transfer = sum(answered_for(trade, terms)[1] for trade in purchases) if terms.consumer_answers else 0
        *first, last = sheets_of(public_statement(each.statement, terms), prices)
        found += (Covered(sheet, packed, members[place], 0, b"") for sheet in first)
        found.append(Covered(last, packed, members[place], transfer, each.signature))
    return found


def settlement_calls(
    day: int, terms: Terms, prices: Prices, sheets: Sequence[Covered], max_bytes: int
) -> Iterator[Call]:
    fixed = packing.pack_terms(terms), packing.factor_words(terms), packing.pack_prices(prices)
    transcript = own = EMPTY
    for each in sheets:
        own = sheets_hash([each.sheet], own)
        transcript = keccak(transcript + words(each.claims) + own)
        own = own if header_of(each.sheet.data).goes_on else EMPTY
    batches = groups(
        sheets,
        lambda each: [7 * WORD, *map(len, (*each.sheet, each.cover()[1]))],
        [_COVERS, _SHEETS, _PURCHASES, _SIGNATURES_APART],
        max_bytes - HEAD - WORD * len(fixed[1]) - len(fixed[2]),
    )
    for index, group in enumerate(batches):
        covers, signatures = zip(*(each.cover() for each in group), strict=True)
        parts = *zip(*(each.sheet for each in group), strict=True), signatures
        yield Call("settle", ((day, transcript, index == 0), *fixed, covers, *map(b"".join, parts)))


class BilledSeat(NamedTuple):
    """What a call brings for one row."""

    row: rules.Row
    proofs: list[tuple[int, int, bool]]
    data: bytes
    signatures: bytes

    @property
    def sizes(self) -> list[int]:
        return [12 * WORD, 3 * WORD * len(self.proofs), len(self.data), len(self.signatures)]


def billed_seats(
    day: Day, fresh: Iterable[SignedMeterDay], data_of: Callable[[int, range], bytes]
) -> Iterator[BilledSeat]:
    """`data_of` packs a seat's meters. Only those that are `fresh` need a signature."""
    marks, counts = rules.marks_of(day), rules.meters_of(day)
    signed = {(each.readings.seat, each.readings.meter): each for each in fresh}
    for row in rules.rows_of(day):
        meters = range(counts[row.place])
        own = [signed.get((row.place, meter)) for meter in meters]
        proofs = [
            (marks[row.place].get(meter, 0), *((len(each.signature), each.by_member) if each else (0, False)))
            for meter, each in enumerate(own)
        ]
        yield BilledSeat(row, proofs, data_of(row.place, meters), b"".join(e.signature for e in own if e))


def delivery_calls(
    day: Day,
    readings: Mapping[tuple[int, int], MeterDay],
    fresh: Iterable[SignedMeterDay],
    max_bytes: int,
    deferred: int = 0,
) -> list[Call]:
    """Return the calls that bill or correct a day with `readings`. Those not on record are `fresh`."""
    terms = rules.terms_of(day)
    firm, rates = terms.rule == Rule.FIRM, packing.pack_rates(terms)
    prices = packing.pack_prices(day.binding.prices if day.binding else None)
    totals, extras, hints = (_firm_claims if firm else _metered_claims)(day, list(readings.values()))

    def data_of(seat: int, meters: range) -> bytes:
        return b"".join(
            packing.pack_readings(seat, m, readings.get((seat, m)), terms.periods) for m in meters
        )

    steps: list[tuple[str, tuple[Any, ...]]] = []
    link = traded = read = EMPTY
    traces = zip(day.sheets, hints, strict=True)
    for part in (
        groups(traces, lambda e: [len(e[0]), WORD * len(e[1])], [_DATA, _HINTS], max_bytes - HEAD) * firm
    ):
        listed = [hint for _, own in part for hint in own]
        traded = fold((keccak(sheet) for sheet, _ in part), traded)
        link = keccak(link + traded + keccak(words(len(listed), *listed)))
        steps.append(("trace", (*map(keccak, (rates, prices, totals)), b"".join(s for s, _ in part), listed)))
    for group in groups(
        billed_seats(day, fresh, data_of),
        lambda m: [*m.sizes, len(extras[m.row.place])],
        [ROWS, PROOFS, _DATA, SIGNATURES, _PLANS if firm else _KEYS],
        max_bytes - HEAD - len(rates) - len(prices) - len(totals),
    ):
        extra, data = b"".join(extras[m.row.place] for m in group), b"".join(m.data for m in group)
        read = fold((m.row.packed() for m in group), read)
        link = keccak(link + read + keccak(data) + (keccak(extra) if firm else b""))
        given = [m.row for m in group], extra if firm else numbers(extra)
        meters = [proof for m in group for proof in m.proofs], data, b"".join(m.signatures for m in group)
        steps.append(("bill" if firm else "share", (rates, prices, totals, *given, *meters)))
    packed = packing.pack_terms(terms)
    return [
        Call(name, (((day.number, link, i == 0), packed, deferred), *rest))
        for i, (name, rest) in enumerate(steps)
    ]


def annulment_calls(day: Day, order: tuple[Any, ...], max_bytes: int) -> Iterator[Call]:
    packed, transcript = packing.pack_terms(rules.terms_of(day)), rules.rows_link(day)
    for index, rows in enumerate(
        groups(rules.rows_of(day), lambda _: [12 * WORD], [ROWS], max_bytes - 2 * HEAD)
    ):
        yield Call("annul", (((day.number, transcript, index == 0), packed, 0), rows, order))


_Claims = tuple[bytes, dict[int, bytes], list[list[int]]]
"""The totals of each period, what goes with each seat's row, and the hints of each sheet."""


def _metered_claims(day: Day, readings: Sequence[MeterDay]) -> _Claims:
    facts, terms, keys = rules.for_delivery(day), rules.terms_of(day), {}
    shared = share(terms, facts.cleared, dict(facts.statements), readings)
    for place in day.bills:
        seat = terms.roster[place]
        own = packing.key_words(seat, terms.periods) + rules.statement_keys(day, place)
        keys[place] = words(len(own), *own)
    return (
        words(*(c << 64 | p for c, p in zip(shared.import_lots, shared.export_lots, strict=True))),
        keys,
        [],
    )


def _firm_claims(day: Day, readings: Sequence[MeterDay]) -> _Claims:
    terms, statements = rules.terms_of(day), rules.for_delivery(day).statements
    net = {seat: each.readings for seat, each in rules.whole_readings(day, readings).items()}
    found, plans = deviations_of(statements, net, terms), {}
    peers = {seat: positions(each, terms.periods) for seat, each in statements.items()}
    for seat, each in statements.items():
        columns = each.grid_reserve_lots, each.export_lots, each.import_lots, each.generated_lots
        plans[seat] = b"".join(
            words(
                reserve << 184 | exported << 144 | imported << 104 | generated << 64 | own.reserve_bought,
                (own.energy_bought << 128) + called,
            )
            for reserve, exported, imported, generated, own, called in zip(
                *columns, peers[seat], found.called[seat], strict=True
            )
        )
    assert day.binding and day.binding.prices
    hints = [
        [
            found.from_peers[sale.buyer][sale.period] // terms.lot << 64
            | peers[sale.buyer][sale.period].reserve_bought
            for sale in sales_in(sheet, day.binding.prices)
            if sale.product == Product.RESERVE
        ]
        for sheet in day.sheets
    ]
    totals = (n % 2**64 << 64 | d % 2**64 for n, d in community_lots(terms, statements, net))
    return words(*totals), plans, hints
