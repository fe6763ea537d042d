"""A day's settlement and delivery as calls that each fit a real node. Nothing is checked here."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from eth_hash.auto import keccak

from ledger.abi import Call
from ledger.bills import answered_for, payment, unmetered_emissions
from ledger.chain.interface import ENVELOPE_BYTES, MAX_TRANSACTION_BYTES
from ledger.format1.packing import (
    pack_rates,
    pack_readings,
    pack_schedule,
    pack_seat,
    pack_terms,
    sales_and_purchases,
)
from ledger.imbalance import as_scheduled, positions
from ledger.packing import EMPTY, WORD, booking_order, chunks, fold, pack_trade, unpack_trade, words
from ledger.statement import Product, SignedReadings, SignedStatement, Statement, Trade
from ledger.terms import Terms

# The bounds in contracts/modules/.
PAGE = 128
MAX_SHEETS = 64
MAX_TRADES = 2560
MAX_ROW_BYTES = 2400 * WORD

_CALL_BYTES = MAX_TRANSACTION_BYTES - ENVELOPE_BYTES
# The terms and the heads of a call's arrays.
_HEAD_BYTES = 2872
_TALLY_BYTES = 4 * WORD
_SHEET_BYTES = 12 * WORD
# A call of reserve may write a fresh storage slot, as may each period of a member that spans two calls.
_MAX_RESERVE_CALLS = 250
# So may a share, or a trade of a federation, once for each seat and three periods.
_MAX_FRESH_SLOTS = 200
_PERIODS_A_SLOT = 3

NO_SIGNATURE = bytes(65)


def split_signature(signature: bytes) -> tuple[int, int, int]:
    return int.from_bytes(signature[:32]), int.from_bytes(signature[32:64]), int.from_bytes(signature[64:])


def join_signature(r: int, s: int, v: int) -> bytes:
    return words(r, s) + bytes([v % 256])


def _sheet(terms: Terms, statement: Statement, signature: bytes) -> tuple[Any, ...]:
    seat = pack_seat(terms.roster[statement.seat])
    return seat, statement.allowance_bought, statement.allowance_returned, split_signature(signature)


class _Tallies:
    """The contract's tallies of one side, kept in step with it."""

    def __init__(self, seats: int) -> None:
        self._tallies = [(EMPTY, 0, 0, 0)] * seats
        self._touched: set[int] = set()

    def page(self, page: int) -> list[tuple[bytes, int, int, int]]:
        return self._tallies[page * PAGE : (page + 1) * PAGE] if page in self._touched else []

    def add(self, seat: int, word: bytes, money: int, carbon: int, answered: int) -> None:
        if seat < len(self._tallies):
            link, *sums = self._tallies[seat]
            self._tallies[seat] = keccak(link + word), sums[0] + money, sums[1] + carbon, sums[2] + answered
            self._touched.add(seat // PAGE)


def _bookings(trades: Iterable[Trade], federations: set[int], most: int) -> Iterator[list[Trade]]:
    """Split one block's trades so that no call has too many, or writes too many slots for the clauses."""
    batch: list[Trade] = []
    slots: set[tuple[int, int]] = set()
    for trade in trades:
        if len(batch) == most or len(slots) >= _MAX_FRESH_SLOTS:
            yield batch
            batch, slots = [], set()
        batch.append(trade)
        if trade.product == Product.SHARE:
            slots.add((trade.buyer, trade.period // _PERIODS_A_SLOT))
        elif trade.product == Product.ENERGY and federations:
            slots |= {
                (seat, trade.period // _PERIODS_A_SLOT) for seat in federations & {trade.seller, trade.buyer}
            }
    yield batch


def settlement_calls(
    day: int,
    terms: Terms,
    trades: Iterable[Trade],
    signed: Iterable[SignedStatement],
    max_bytes: int = _CALL_BYTES,
) -> Iterator[Call]:
    """Yield the calls that settle a day. A seat with no statement is sent as one that was left out."""
    packed_terms, seats = pack_terms(terms), len(terms.roster)
    room = max_bytes - _HEAD_BYTES - 2 * min(seats, PAGE) * _TALLY_BYTES
    yield Call("begin_settlement", (day,))

    blocks = defaultdict(list)
    for trade in sorted(trades, key=booking_order):
        blocks[trade.seller // PAGE, trade.buyer // PAGE].append(trade)
    sales, purchases, federations = _Tallies(seats), _Tallies(seats), terms.federations
    for (seller_page, buyer_page), block in sorted(blocks.items()):
        for batch in _bookings(block, federations, min(room // WORD, MAX_TRADES)):
            so_far = sales.page(seller_page), purchases.page(buyer_page)
            packed = [pack_trade(trade) for trade in batch]
            yield Call("book", (packed_terms, seller_page, buyer_page, *so_far, packed))
            for trade, word in zip(batch, packed, strict=True):
                money = payment(trade, terms)
                fee = trade.quantity * terms.lot * terms.fee if trade.product == Product.ENERGY else 0
                carbon = trade.quantity if trade.product == Product.CARBON else 0
                lots_kept, carbon_passed = answered_for(trade, terms)
                sales.add(trade.seller, word, money, carbon, lots_kept)
                purchases.add(trade.buyer, word, money + fee, carbon, carbon_passed)

    rates, by_seat = pack_rates(terms), {each.statement.seat: each for each in signed}
    for page, page_seats in enumerate(chunks(range(seats), PAGE)):
        for first, sheets, with_devices, schedules in _verifications(
            terms, page_seats, by_seat, room - len(rates)
        ):
            tallies = sales.page(page), purchases.page(page)
            yield Call("verify", (packed_terms, first, *tallies, sheets, rates, with_devices, schedules))


def _verifications(
    terms: Terms, seats: Sequence[int], signed: Mapping[int, SignedStatement], room: int
) -> Iterator[tuple[int, list[tuple[Any, ...]], int, bytes]]:
    """Split one page's statements into calls of at most `room` bytes."""
    first, with_devices, schedules = seats[0], 0, b""
    sheets: list[tuple[Any, ...]] = []
    for seat in seats:
        each = signed.get(seat) or SignedStatement(Statement(seat, (), (), (), (), (), 0, 0), NO_SIGNATURE)
        schedule = pack_schedule(each.statement) if seat in signed else b""
        has_devices = any(schedule[len(schedule) // 2 :])
        schedule = schedule if has_devices else schedule[: len(schedule) // 2]
        limit = min(MAX_ROW_BYTES, room - (len(sheets) + 1) * _SHEET_BYTES)
        if len(sheets) == MAX_SHEETS or (sheets and len(schedules) + len(schedule) > limit):
            yield first, sheets, with_devices, schedules
            first, sheets, with_devices, schedules = seat, [], 0, b""
        with_devices |= has_devices << len(sheets)
        sheets.append(_sheet(terms, each.statement, each.signature))
        schedules += schedule
    yield first, sheets, with_devices, schedules


@dataclass
class _Trace:
    """One call of `trace`, as it fills up."""

    shares: list[list[int]] = field(default_factory=list)
    trades: list[bytes] = field(default_factory=list)
    rows: bytes = b""
    reserve_calls: int = 0

    def has_room(self, more_rows: int, room: int) -> bool:
        rows = len(self.rows) + more_rows
        return (
            rows <= MAX_ROW_BYTES
            and len(self.shares) + bool(more_rows) <= MAX_SHEETS
            and rows + WORD * (len(self.trades) + 2 * MAX_SHEETS) < room
            and len(self.trades) < MAX_TRADES
            and self.reserve_calls < _MAX_RESERVE_CALLS
        )


def _traces(members: Iterable[tuple[int, list[bytes], bytes]], room: int) -> Iterator[tuple[Any, ...]]:
    trace = _Trace()
    for seat, trades, rows in members:
        if not trace.has_room(len(rows), room):
            yield trace.shares, False, trace.trades, trace.rows
            trace = _Trace()
        trace.shares.append([seat, 0])
        trace.rows += rows
        for word in trades:
            if not trace.has_room(0, room):
                yield trace.shares, True, trace.trades, trace.rows
                trace = _Trace([[seat, 0]], rows=rows)
            trade = unpack_trade(word)
            trace.shares[-1][1] += 1
            trace.trades.append(word)
            trace.reserve_calls += trade.product == Product.RESERVE and trade.buyer == seat
    yield trace.shares, False, trace.trades, trace.rows


def delivery_calls(
    day: int,
    terms: Terms,
    statements: Iterable[Statement],
    readings: Mapping[int, SignedReadings],
    max_bytes: int = _CALL_BYTES,
) -> Iterator[Call]:
    """Yield the calls that bill a settled day. A seat with no readings is sent with its schedule."""
    packed_terms, rates = pack_terms(terms), pack_rates(terms)
    traced, billed = [], []
    for statement in sorted(statements, key=lambda each: each.seat):
        metered = readings.get(statement.seat) or SignedReadings(as_scheduled(statement, terms), NO_SIGNATURE)
        claims = (
            (energy << 128) + (sold << 64) + bought
            for energy, sold, bought in positions(statement, terms.periods)
        )
        rows = pack_schedule(statement) + pack_readings(metered.readings) + words(*claims)
        sales, purchases = sales_and_purchases(statement)
        traced.append((statement.seat, sales + purchases, rows))
        sheet = _sheet(terms, statement, metered.signature)
        unmetered = unmetered_emissions(statement, terms)
        billed.append(((statement.seat, fold(sales), fold(purchases), sheet, unmetered), rows))

    yield Call("begin_delivery", (day,))
    room = max_bytes - _HEAD_BYTES
    for arguments in _traces(traced, room):
        yield Call("trace", (packed_terms, *arguments))
    size = min(MAX_SHEETS, MAX_ROW_BYTES // (3 * len(rates)))
    size = max(min(size, (room - len(rates)) // (3 * len(rates) + _SHEET_BYTES + 4 * WORD)), 1)
    # A day from which everyone was left out still needs a last call.
    for group in list(chunks(billed, size)) or [[]]:
        yield Call(
            "bill",
            (packed_terms, [member for member, _ in group], rates, b"".join(rows for _, rows in group)),
        )
