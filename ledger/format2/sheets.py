"""A statement as the sheets that are signed and settled, and back. See `contracts/modules/settlement.vy`."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from eth_hash.auto import keccak

from ledger.errors import Refused
from ledger.format2 import packing
from ledger.format2.packing import bits
from ledger.packing import WORD, booking_order, fold, numbers, pack_trade, unpack_trade, words
from ledger.statement import Prices, Product, Statement, Trade

_SHORT_A_SHEET, _LONG_A_SHEET = 4 * 64, 128
_SHORT_BYTES, _SHORT_LOT_BITS = 8, 38
_GOES_ON, _ABSENT = 1 << 4, 1 << 5

_COLUMNS = {
    packing.IMPORT: "import_lots",
    packing.EXPORT: "export_lots",
    packing.GENERATED: "generated_lots",
    packing.GRID_RESERVE: "grid_reserve_lots",
    packing.BURNT: "burnt_lots",
    packing.ERROR: "error_lots",
    packing.WITHHELD_IMPORT: "withheld_import",
    packing.WITHHELD_EXPORT: "withheld_export",
}


class Sheet(NamedTuple):
    data: bytes
    """What the contract logs."""
    purchases: bytes


def absent_sheet(seat: int) -> Sheet:
    return Sheet(words(seat << 48 | _ABSENT), b"")


def sheets_hash(sheets: Iterable[Sheet]) -> bytes:
    return fold(keccak(sheet.data) + keccak(sheet.purchases) for sheet in sheets)


def _forms(statement: Statement, prices: Prices) -> list[list[bytes]]:
    """Return the short sales, the long sales, the short purchases and the long purchases."""
    forms: list[list[bytes]] = [[], [], [], []]
    at_price = {} if prices.long_only else {Product.ENERGY: prices.energy, Product.RESERVE: prices.reserve}
    for trade in sorted(statement.trades, key=booking_order):
        product, period, seller, buyer, quantity, price = trade
        if statement.seat not in (seller, buyer):
            raise Refused(f"seat {statement.seat} states a trade between others: {trade}")
        buys, day_prices = seller != statement.seat, at_price.get(product, ())
        other = (seller if buys else buyer) + 1
        fits = 0 < quantity < 1 << _SHORT_LOT_BITS and 0 < other < 1 << 16 and 0 <= period < len(day_prices)
        if fits and day_prices[period] == price:
            short = other << 48 | (2 * period + product) << _SHORT_LOT_BITS | quantity
            forms[2 * buys].append(short.to_bytes(_SHORT_BYTES))
        else:
            forms[2 * buys + 1].append(pack_trade(trade))
    return forms


def sheets_of(statement: Statement, prices: Prices) -> list[Sheet]:
    periods, bought, returned = len(prices.energy), statement.allowance_bought, statement.allowance_returned
    try:
        series = packing.pack_series({c: getattr(statement, name) for c, name in _COLUMNS.items()}, periods)
        if (bought | returned) >> 96 or not 0 <= statement.seat < 2**16:
            raise ValueError
    except (TypeError, ValueError):
        reason = "the schedule of {} must have one whole number a period, within range"
        raise Refused(reason, statement.seat) from None
    forms, sizes = _forms(statement, prices), (_SHORT_A_SHEET, _LONG_A_SHEET) * 2
    count = max(1, *(-(-len(form) // size) for form, size in zip(forms, sizes, strict=True)))
    sheets = []
    for number in range(count):
        parts = [
            b"".join(f[number * size : (number + 1) * size]) for f, size in zip(forms, sizes, strict=True)
        ]
        blanks = [-len(part) % WORD for part in parts]
        parts = [part + bytes(blank) for part, blank in zip(parts, blanks, strict=True)]
        header = statement.seat << 48 | blanks[0] // _SHORT_BYTES << 2 | blanks[2] // _SHORT_BYTES
        header |= int.from_bytes(bytes(len(part) // WORD for part in parts)) << 16
        last = number + 1 == count
        header |= bought << 160 | returned << 64 | len(series) << 6 if last else _GOES_ON
        sheets.append(
            Sheet(words(header) + parts[0] + parts[1] + b"".join(series * last), parts[2] + parts[3])
        )
    return sheets


def split_sheets(data: bytes) -> Iterator[bytes]:
    """Yield each sheet of a call's data."""
    at = 0
    while at < len(data):
        header = int.from_bytes(data[at : at + WORD])
        size = WORD * (1 + bits(header, 40, 8) + bits(header, 32, 8) + bits(header, 6, 10))
        yield data[at : at + size]
        at += size


def sales_in(sheet: bytes, prices: Prices) -> Iterator[Trade]:
    """Yield a logged sheet's sales, in the order in which they stand."""
    header = int.from_bytes(sheet[:WORD])
    long_start = WORD * (1 + bits(header, 40, 8))
    for at in range(WORD, long_start, _SHORT_BYTES):
        short = int.from_bytes(sheet[at : at + _SHORT_BYTES])
        if quantity := bits(short, 0, _SHORT_LOT_BITS):
            period, product = bits(short, _SHORT_LOT_BITS + 1, 9), Product(short >> _SHORT_LOT_BITS & 1)
            price = (prices.reserve if product else prices.energy)[period]
            yield Trade(product, period, bits(header, 48, 16), (short >> 48) - 1, quantity, price)
    for at in range(long_start, long_start + WORD * bits(header, 32, 8), WORD):
        yield unpack_trade(sheet[at : at + WORD])


def statements_in(sheets: Sequence[bytes], prices: Prices) -> tuple[dict[int, Statement], list[int]]:
    """Return every seat's statement from a day's logged sheets, and the seats that were absent."""
    trades: defaultdict[int, list[Trade]] = defaultdict(list)
    for trade in sorted(trade for sheet in sheets for trade in sales_in(sheet, prices)):
        trades[trade.seller].append(trade)
        trades[trade.buyer].append(trade)
    statements, absent, idle = {}, [], (0,) * len(prices.energy)
    for sheet in sheets:
        header = int.from_bytes(sheet[:WORD])
        seat = bits(header, 48, 16)
        columns = packing.unpack_series(numbers(sheet[len(sheet) - WORD * bits(header, 6, 10) :]), len(idle))
        statements[seat] = Statement(
            seat,
            tuple(trades[seat]),
            allowance_bought=header >> 160,
            allowance_returned=bits(header, 64, 96),
            **{name: columns.get(column, idle) for column, name in _COLUMNS.items()},
        )
        absent += [seat] if header & _ABSENT else []
    return statements, absent
