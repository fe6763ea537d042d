"""Terms, seats, rows and readings as the words that are signed and sent, and back.

`contracts/modules/records.vy` and `delivery.vy` give each word's layout.
"""

import struct
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from operator import index
from typing import NamedTuple

from eth_hash.auto import keccak

from ledger.errors import Refused
from ledger.keys import Address
from ledger.packing import WORD, chunks, fold, numbers, words
from ledger.records import Standing
from ledger.statement import MeterDay, Prices
from ledger.terms import Mandate, Rule, Seat, Terms
from ledger.units import MAX_LOTS

IMPORT, EXPORT, GENERATED = range(3)
RECEIVED, SUPPLIED = 3, 4
GRID_RESERVE, BURNT, ERROR, WITHHELD_IMPORT, WITHHELD_EXPORT, STATIC_SHARE = range(3, 9)

METERED_SEAT = 1 << 64

_LANES, _LANE_BITS = 6, 40
_RATES = struct.Struct(">3qQ3q8x")
_PRICES = struct.Struct(">16x2q")


def bits(word: int, lowest: int, width: int) -> int:
    return word >> lowest & (1 << width) - 1


def pack_series(columns: Mapping[int, Sequence[int]], periods: int) -> list[bytes]:
    """Return the words of some columns, each empty or with one entry a period. Raises ValueError."""
    packed = []
    for column, values in sorted(columns.items()):
        if len(values) not in (0, periods) or (values and not 0 <= min(values) <= max(values) <= MAX_LOTS):
            raise ValueError
        for first in range(0, len(values), _LANES):
            lanes = 0
            for value in reversed(values[first : first + _LANES]):
                lanes = lanes << _LANE_BITS | index(value)
            if lanes:
                packed.append((column << 248 | first // _LANES << 240 | lanes).to_bytes(WORD))
    return packed


def unpack_series(packed: Iterable[int], periods: int) -> dict[int, tuple[int, ...]]:
    """Return the columns that are not all zero."""
    columns: dict[int, list[int]] = {}
    for word in packed:
        values, first = columns.setdefault(word >> 248, [0] * periods), bits(word, 240, 8) * _LANES
        for lane in range(min(_LANES, periods - first)):
            values[first + lane] = word >> lane * _LANE_BITS & MAX_LOTS
    return {column: tuple(values) for column, values in columns.items()}


def mandate_id(mandate: Mandate) -> int:
    return mandate.number << 16 | mandate.version


def pack_mandate(mandate: Mandate) -> int:
    dates = mandate.first_date << 88 | mandate.last_date << 64 | mandate.days << 56
    return (
        mandate.limit << 152
        | mandate.price << 112
        | dates
        | len(mandate.meters) << 48
        | mandate_id(mandate) << 8
        | Standing.MEMBER.value
    )


def unpack_mandate(word: int, meters: Sequence[Address]) -> Mandate:
    dates = bits(word, 88, 24), bits(word, 64, 24), bits(word, 56, 8)
    return Mandate(
        word >> 152, *dates, tuple(meters), bits(word, 24, 24), bits(word, 8, 16), bits(word, 112, 40)
    )


class PackedSeat(NamedTuple):
    holder: int
    mandate: int
    role: int
    keys: bytes


def key_words(seat: Seat, periods: int) -> list[bytes]:
    columns = {WITHHELD_IMPORT: seat.withheld_import, WITHHELD_EXPORT: seat.withheld_export}
    try:
        return pack_series(columns | {STATIC_SHARE: seat.share}, periods)
    except ValueError:
        raise Refused(
            "a share or a withheld part must have one whole number a period, within range"
        ) from None


def pack_seat(seat: Seat, periods: int) -> PackedSeat:
    federation = 0 if seat.federation is None else seat.federation + 1
    if seat.allowance >> 96 or seat.generator_factor >> 40 or federation >> 24:
        raise Refused(f"the allowance, factor or federation of 0x{seat.address.hex()} is out of range")
    return PackedSeat(
        int.from_bytes(seat.address) << 96 | seat.allowance,
        pack_mandate(seat.mandate) if seat.mandate else 0,
        METERED_SEAT * seat.metered | seat.generator_factor << 24 | federation,
        fold(key_words(seat, periods)),
    )


def seat_entry(seat: Seat, periods: int) -> bytes:
    """Return what `seat` takes and logs."""
    packed, keys = pack_seat(seat, periods), key_words(seat, periods)
    return words(packed.holder, len(keys) << 128 | packed.role, seat.name_hash, *keys)


def unpack_seats(
    data: bytes, terms: "PackedTerms", mandate_of: Callable[[Address], Mandate | None]
) -> Iterator[Seat]:
    found, at = numbers(data), 0
    while at < len(found):
        holder, role, name_hash = found[at : at + 3]
        end, address, federation = at + 3 + (role >> 128), (holder >> 96).to_bytes(20), bits(role, 0, 24)
        columns, at = unpack_series(found[at + 3 : end], terms.periods), end
        yield Seat(
            address,
            name_hash.to_bytes(WORD),
            allowance=bits(holder, 0, 96),
            generator_factor=bits(role, 24, 40),
            collateral=terms.collateral,
            federation=federation - 1 if federation else None,
            mandate=mandate_of(address),
            metered=bool(role & METERED_SEAT),
            share=columns.get(STATIC_SHARE, ()),
            withheld_import=columns.get(WITHHELD_IMPORT, ()),
            withheld_export=columns.get(WITHHELD_EXPORT, ()),
        )


def pack_rates(terms: Terms) -> bytes:
    columns = terms.import_prices, terms.export_prices, terms.sharing_prices, terms.grid_factors
    imbalance = terms.call_prices, terms.surplus_prices, terms.shortfall_prices
    try:
        return b"".join(
            _RATES.pack(*row) for row in zip(*map(terms.each_period, columns + imbalance), strict=True)
        )
    except (struct.error, ValueError):
        raise Refused("grid factors and prices must have one whole number a period, within range") from None


def factor_words(terms: Terms) -> list[int]:
    """Return the grid factors as `settle` takes them."""
    return [
        sum(factor << (_LANES - 1 - lane) * _LANE_BITS for lane, factor in enumerate(each))
        for each in chunks(terms.grid_factors, _LANES)
    ]


def pack_prices(prices: Prices | None) -> bytes:
    try:
        return (
            b"".join(_PRICES.pack(*row) for row in zip(prices.energy, prices.reserve, strict=True))
            if prices
            else b""
        )
    except (struct.error, ValueError):
        raise Refused("the cleared prices must have one whole number a period, within range") from None


def unpack_prices(data: bytes, terms: Terms) -> Prices:
    energy, reserve = zip(*_PRICES.iter_unpack(data), strict=True)
    return Prices(energy, reserve, terms.has_clauses)


class PackedTerms(NamedTuple):
    """The contract's `Terms`: the roster and the rates of each period stand in it as hashes."""

    date: int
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
    collateral: int
    clearing_window_s: int
    delivery_window_s: int
    gas_factor: int
    consumer_answers: bool
    tier_size: int
    tier_rise: int
    tier_count: int
    firm: bool
    prices_stated: bool
    pull: int
    static_shares: bool
    algorithm: bytes
    rates: bytes
    factors: bytes
    roster: bytes
    names: bytes


_AS_THEY_ARE = {*PackedTerms._fields} & {*Terms.__dataclass_fields__} - {"buy_price", "algorithm", "roster"}


def pack_terms(terms: Terms) -> PackedTerms:
    """Its cost grows with the roster. Every seat has the first one's collateral."""
    rates, factors = pack_rates(terms), factor_words(terms)
    return PackedTerms(
        **{name: getattr(terms, name) for name in _AS_THEY_ARE},
        periods=terms.periods,
        seats=len(terms.roster),
        authority_sells=terms.buy_price is not None,
        buy_price=terms.buy_price or 0,
        collateral=terms.roster[0].collateral if terms.roster else terms.forfeit,
        firm=terms.rule == Rule.FIRM,
        algorithm=terms.algorithm.encode("latin-1", "replace")[:WORD].ljust(WORD, b"\0"),
        rates=keccak(rates),
        factors=keccak(words(len(factors), *factors)),
        roster=fold(words(*pack_seat(seat, terms.periods)) for seat in terms.roster),
        names=fold(words(seat.name_hash) for seat in terms.roster),
    )


def read_terms(data: bytes) -> PackedTerms:
    kinds = PackedTerms.__annotations__.values()
    found = zip(kinds, numbers(data), strict=True)
    return PackedTerms._make(value.to_bytes(WORD) if kind is bytes else kind(value) for kind, value in found)


def unpack_terms(packed: PackedTerms, rates: bytes, roster: Iterable[Seat]) -> Terms:
    columns = list(zip(*_RATES.iter_unpack(rates), strict=True))
    imports, exports, sharing, _, call, surplus, shortfall = (each if any(each) else () for each in columns)
    return Terms(
        **{name: getattr(packed, name) for name in _AS_THEY_ARE},
        rule=Rule.FIRM if packed.firm else Rule.METERED,
        buy_price=packed.buy_price if packed.authority_sells else None,
        algorithm=packed.algorithm.rstrip(b"\0").decode("latin-1"),
        roster=tuple(roster),
        grid_factors=columns[3],
        import_prices=imports,
        export_prices=exports,
        sharing_prices=sharing,
        call_prices=call,
        surplus_prices=surplus,
        shortfall_prices=shortfall,
    )


def reading_words(readings: MeterDay, periods: int) -> bytes:
    columns = [
        readings.import_lots,
        readings.export_lots,
        readings.generated_lots,
        *(readings.allocation or ()),
    ]
    try:
        if not (readings.import_lots and readings.export_lots and 0 < readings.revision < 2**32):
            raise ValueError
        return b"".join(pack_series(dict(enumerate(columns)), periods))
    except (TypeError, ValueError):
        reason = f"{{}} needs a reading for each of the {periods} periods, from 0 to {MAX_LOTS:,} lots"
        raise Refused(reason, readings.seat) from None


def pack_readings(seat: int, meter: int, readings: MeterDay | None, periods: int) -> bytes:
    """Return a meter's header and words. None stands for readings that are missing."""
    header, series = seat << 64 | meter << 56, b""
    if readings is not None:
        series = reading_words(readings, periods)
        header |= (readings.allocation is not None) << 48 | len(series) // WORD << 32 | readings.revision
    return words(header) + series


def unpack_readings(data: bytes, periods: int) -> Iterator[MeterDay]:
    """Yield the readings that are not missing."""
    found, at, idle = numbers(data), 0, (0,) * periods
    while at < len(found):
        header, end = found[at], at + 1 + bits(found[at], 32, 16)
        columns, at = unpack_series(found[at + 1 : end], periods), end
        imports, exports, generated, received, supplied = (columns.get(each, idle) for each in range(5))
        allocation = (received, supplied) if bits(header, 48, 8) else None
        if revision := bits(header, 0, 32):
            yield MeterDay(
                header >> 64, imports, exports, generated, bits(header, 56, 8), revision, allocation
            )
