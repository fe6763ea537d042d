"""Records as the 32-byte words that are signed and sent. See `contracts/modules/records.vy` here.

    trade     price 64 | quantity 112 | period 16 | product 32 | seller 16 | buyer 16
    rates     call price 64 | surplus price 64 | shortfall price 64 | grid factor 64
    reading   net import 128 | generated 128

Widths are in bits, highest first. Prices and net import are in two's complement. A schedule is half a word
a period for the grid, and then half a word a period for devices:

    grid      grid reserve 44 | export 42 | import 42
    devices   error 44 | burnt 42 | generated 42
"""

import struct
from collections.abc import Iterable, Sequence
from operator import index
from typing import NamedTuple

from eth_hash.auto import keccak

from ledger.errors import Refused
from ledger.keys import Address
from ledger.packing import WORD, booking_order, fold, pack_trade, words
from ledger.statement import Readings, Statement, Trade
from ledger.terms import Seat, Terms

_HALF_WORD = 16
_LOT_BITS = 42
_RATES = struct.Struct(">3qQ")


def sales_and_purchases(statement: Statement) -> tuple[list[bytes], list[bytes]]:
    """Return a statement's packed trades, each list in the order in which it is hashed."""
    trades = sorted(statement.trades, key=booking_order)
    for trade in trades:
        if statement.seat not in (trade.seller, trade.buyer):
            raise Refused(f"seat {statement.seat} states a trade between others: {trade}")
    return (
        [pack_trade(trade) for trade in trades if trade.seller == statement.seat],
        [pack_trade(trade) for trade in trades if trade.buyer == statement.seat],
    )


def _pack_half(periods: int, *columns: Sequence[int]) -> bytes:
    rows = [0] * periods
    for column, bits in zip(columns, (_LOT_BITS + 2, _LOT_BITS, _LOT_BITS), strict=True):
        if not 0 <= min(column) <= max(column) < 1 << bits:
            raise ValueError
        rows = [row << bits | index(lots) for row, lots in zip(rows, column, strict=True)]
    return b"".join(row.to_bytes(_HALF_WORD) for row in rows)


def _unpack_half(packed: bytes) -> tuple[tuple[int, ...], ...]:
    rows = (int.from_bytes(packed[start : start + _HALF_WORD]) for start in range(0, len(packed), _HALF_WORD))
    mask = (1 << _LOT_BITS) - 1
    return tuple(
        zip(*((row >> 2 * _LOT_BITS, row >> _LOT_BITS & mask, row & mask) for row in rows), strict=True)
    )


def pack_schedule(statement: Statement) -> bytes:
    periods = len(statement.import_lots)
    idle = (0,) * periods
    grid = statement.grid_reserve_lots, statement.export_lots, statement.import_lots
    devices = statement.error_lots or idle, statement.burnt_lots or idle, statement.generated_lots
    try:
        return _pack_half(periods, *grid) + _pack_half(periods, *devices)
    except (TypeError, ValueError):
        raise Refused(
            "the schedule of {} must have one whole number a period, within range", statement.seat
        ) from None


def unpack_statement(
    seat: int, trades: Iterable[Trade], schedule: bytes, bought: int, returned: int
) -> Statement:
    reserve, exports, imports = _unpack_half(schedule[: len(schedule) // 2])
    error, burnt, generated = _unpack_half(schedule[len(schedule) // 2 :])
    own = tuple(sorted(trades))
    return Statement(seat, own, imports, exports, reserve, generated, bought, returned, burnt, error)


def pack_rates(terms: Terms) -> bytes:
    prices = (terms.call_prices, terms.surplus_prices, terms.shortfall_prices)
    rows = zip(*(column or (0,) * terms.periods for column in prices), terms.grid_factors, strict=True)
    try:
        return b"".join(_RATES.pack(*row) for row in rows)
    except (struct.error, ValueError):
        raise Refused(
            "grid factors and imbalance prices must have one whole number a period, within range"
        ) from None


def pack_readings(readings: Readings) -> bytes:
    try:
        return b"".join(
            net.to_bytes(16, signed=True) + generated.to_bytes(16)
            for net, generated in zip(readings.net_import, readings.generated, strict=True)
        )
    except (OverflowError, ValueError):
        raise Refused(
            f"the readings of seat {readings.seat} must have one entry a period, within range"
        ) from None


def unpack_readings(seat: int, packed: bytes) -> Readings:
    starts = range(0, len(packed), WORD)
    return Readings(
        seat,
        tuple(int.from_bytes(packed[start : start + 16], signed=True) for start in starts),
        tuple(int.from_bytes(packed[start + 16 : start + WORD]) for start in starts),
    )


PackedSeat = tuple[Address, bytes, int, int, Address, int, int]
"""The contract's `Seat`, which counts federations from 1."""


def pack_seat(seat: Seat) -> PackedSeat:
    if seat.federation is not None and seat.federation < 0:
        raise Refused(f"a federation's seat cannot be {seat.federation}")
    federation = 0 if seat.federation is None else seat.federation + 1
    return (
        seat.address,
        seat.name_hash,
        seat.allowance,
        seat.generator_factor,
        seat.meter,
        seat.collateral,
        federation,
    )


def unpack_seat(packed: PackedSeat) -> Seat:
    return Seat(*packed[:-1], federation=packed[-1] - 1 if packed[-1] else None)


class PackedTerms(NamedTuple):
    """The contract's `Terms`: the roster and the rates of each period stand in it as hashes."""

    start_s: int
    step_s: int
    periods: int
    seats: int
    lot: int
    fee: int
    capped: bool
    authority_sells: bool
    buy_price: int
    sell_price: int
    tolerance: int
    penalty: int
    forfeit: int
    clearing_window_s: int
    delivery_window_s: int
    gas_factor: int
    consumer_answers: bool
    tier_size: int
    tier_rise: int
    tier_count: int
    rates: bytes
    roster: bytes


def pack_terms(terms: Terms) -> PackedTerms:
    return PackedTerms(
        terms.start_s,
        terms.step_s,
        terms.periods,
        len(terms.roster),
        terms.lot,
        terms.fee,
        terms.capped,
        terms.buy_price is not None,
        terms.buy_price or 0,
        terms.sell_price,
        terms.tolerance,
        terms.penalty,
        terms.forfeit,
        terms.clearing_window_s,
        terms.delivery_window_s,
        terms.gas_factor,
        terms.consumer_answers,
        terms.tier_size,
        terms.tier_rise,
        terms.tier_count,
        keccak(pack_rates(terms)),
        fold(words(*pack_seat(seat)) for seat in terms.roster),
    )


def unpack_terms(packed: PackedTerms, rates: bytes, roster: Iterable[Seat]) -> Terms:
    call, surplus, shortfall, factors = zip(*_RATES.iter_unpack(rates), strict=True)
    return Terms(
        start_s=packed.start_s,
        step_s=packed.step_s,
        lot=packed.lot,
        fee=packed.fee,
        grid_factors=factors,
        capped=packed.capped,
        buy_price=packed.buy_price if packed.authority_sells else None,
        sell_price=packed.sell_price,
        tolerance=packed.tolerance,
        roster=tuple(roster),
        shortfall_prices=shortfall if any(shortfall) else (),
        surplus_prices=surplus if any(surplus) else (),
        call_prices=call if any(call) else (),
        penalty=packed.penalty,
        forfeit=packed.forfeit,
        clearing_window_s=packed.clearing_window_s,
        delivery_window_s=packed.delivery_window_s,
        gas_factor=packed.gas_factor,
        consumer_answers=packed.consumer_answers,
        tier_size=packed.tier_size,
        tier_rise=packed.tier_rise,
        tier_count=packed.tier_count,
    )
