"""A statement as the sheets that are signed and settled, and back. See `contracts/modules/settlement.vy`."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from eth_hash.auto import keccak

from ledger.errors import Refused
from ledger.format2 import packing
from ledger.format2.packing import bits
from ledger.packing import EMPTY, WORD, booking_order, chunks, fold, numbers, pack_trade, unpack_trade, words
from ledger.statement import Prices, Product, Statement, Trade

_SHORT_A_WORD, _SHORT_BYTES = 5, 6
_SHORT_A_SHEET, _LONG_A_SHEET = _SHORT_A_WORD * 64, 128
# What a short trade stays below. Such prices keep a sheet's sums within their 96 bits.
_SHORT_LOTS, _SHORT_PERIODS, _SHORT_PRICE = 2**24, 2**7, 2**61
_SUM_BYTES = 12
_HEAD_BYTES = 2 * WORD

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


class Header(NamedTuple):
    """A sheet's first word. Trades and the schedule are counted in words."""

    bought: int = 0
    returned: int = 0
    seat: int = 0
    short_sales: int = 0
    long_sales: int = 0
    short_purchases: int = 0
    long_purchases: int = 0
    schedule: int = 0
    absent: int = 0
    goes_on: int = 0
    blank_sales: int = 0
    blank_purchases: int = 0

    def packed(self) -> bytes:
        word = 0
        for value, width in zip(self, _HEADER_BITS, strict=True):
            word = word << width | value
        return words(word)


_HEADER_BITS = 96, 96, 16, 7, 8, 7, 8, 10, 1, 1, 3, 3
_HEADER_FIELDS = [(sum(_HEADER_BITS[at + 1 :]), width) for at, width in enumerate(_HEADER_BITS)]


def header_of(sheet: bytes) -> Header:
    word = int.from_bytes(sheet[:WORD])
    return Header(*(bits(word, *field) for field in _HEADER_FIELDS))


class Sheet(NamedTuple):
    data: bytes
    """What the contract logs."""
    purchases: bytes


class Sums(NamedTuple):
    """What a member signs of its short trades. The first two are `sum(price * lots)`, with sales negative."""

    energy: int
    reserve: int
    bought_lots: int
    """Of energy."""

    def packed(self) -> bytes:
        money = (each.to_bytes(_SUM_BYTES, signed=True) for each in self[:2])
        return b"".join(money) + self.bought_lots.to_bytes(8)


def sums_of(sales: Iterable[Trade], purchases: Iterable[Trade]) -> Sums:
    paid, bought_lots = [0, 0], 0
    for trade in sales:
        paid[trade.product] -= trade.price * trade.quantity
    for trade in purchases:
        paid[trade.product] += trade.price * trade.quantity
        bought_lots += trade.quantity * (trade.product == Product.ENERGY)
    return Sums(paid[0], paid[1], bought_lots)


def absent_sheet(seat: int) -> Sheet:
    return Sheet(Header(seat=seat, absent=True).packed() + EMPTY, b"")


def sheets_hash(sheets: Iterable[Sheet], link: bytes = EMPTY) -> bytes:
    return fold((keccak(sheet.data) + keccak(sheet.purchases) for sheet in sheets), link)


def _forms(statement: Statement, prices: Prices) -> list[list[Trade]]:
    """Return the short sales, the long sales, the short purchases and the long purchases."""
    forms: list[list[Trade]] = [[], [], [], []]
    at_price = {} if prices.long_only else {Product.ENERGY: prices.energy, Product.RESERVE: prices.reserve}
    for trade in sorted(statement.trades, key=booking_order):
        product, period, seller, buyer, quantity, price = trade
        if statement.seat not in (seller, buyer):
            raise Refused(f"seat {statement.seat} states a trade between others: {trade}")
        day_prices = at_price.get(product, ())
        is_short = (
            0 < quantity < _SHORT_LOTS
            and 0 <= min(seller, buyer) < max(seller, buyer) < 2**16 - 1
            and 0 <= period < min(len(day_prices), _SHORT_PERIODS)
            and day_prices[period] == price
            and abs(price) < _SHORT_PRICE
        )
        forms[2 * (seller != statement.seat) + (not is_short)].append(trade)
    return forms


def _short(trade: Trade) -> int:
    """Return a short trade as the contract matches it. Each side sends all of it but its own seat."""
    product, period, seller, buyer, quantity, _ = trade
    return buyer + 1 << 48 | 2 * period + product << 40 | quantity << 16 | seller + 1


def _short_words(trades: Sequence[Trade], lowest: int) -> bytes:
    lanes = [bits(_short(trade), lowest, 8 * _SHORT_BYTES).to_bytes(_SHORT_BYTES) for trade in trades]
    full = _SHORT_A_WORD * _SHORT_BYTES
    return words(*(b"".join(each).ljust(full, b"\0") for each in chunks(lanes, _SHORT_A_WORD)))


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
        own = [form[number * size : (number + 1) * size] for form, size in zip(forms, sizes, strict=True)]
        short_sales, short_purchases = _short_words(own[0], 16), _short_words(own[2], 0)
        long_sales, long_purchases = (b"".join(map(pack_trade, each)) for each in (own[1], own[3]))
        last = number + 1 == count
        header = Header(
            bought * last,
            returned * last,
            statement.seat,
            short_sales=len(short_sales) // WORD,
            long_sales=len(own[1]),
            short_purchases=len(short_purchases) // WORD,
            long_purchases=len(own[3]),
            schedule=len(series) * last,
            goes_on=not last,
            blank_sales=-len(own[0]) % _SHORT_A_WORD,
            blank_purchases=-len(own[2]) % _SHORT_A_WORD,
        )
        data = header.packed(), sums_of(own[0], own[2]).packed(), short_sales, long_sales, *series * last
        sheets.append(Sheet(b"".join(data), short_purchases + long_purchases))
    return sheets


def split_sheets(data: bytes) -> Iterator[bytes]:
    """Yield each sheet of a call's data."""
    at = 0
    while at < len(data):
        header = header_of(data[at : at + WORD])
        size = _HEAD_BYTES + WORD * (header.short_sales + header.long_sales + header.schedule)
        yield data[at : at + size]
        at += size


def _short_sales(sheet: bytes, prices: Prices) -> Iterator[Trade]:
    header = header_of(sheet)
    for word in numbers(sheet[_HEAD_BYTES : _HEAD_BYTES + WORD * header.short_sales]):
        for lane in reversed(range(_SHORT_A_WORD)):
            short = word >> 8 * _SHORT_BYTES * lane
            buyer, period, quantity = bits(short, 32, 16) - 1, bits(short, 25, 7), short % _SHORT_LOTS
            if quantity and buyer != header.seat and period < len(prices.energy):
                product = Product.RESERVE if short & _SHORT_LOTS else Product.ENERGY
                price = (prices.reserve if product else prices.energy)[period]
                yield Trade(product, period, header.seat, buyer, quantity, price)


def sales_in(sheet: bytes, prices: Prices) -> Iterator[Trade]:
    """Yield a logged sheet's sales, in the order in which they stand."""
    yield from _short_sales(sheet, prices)
    header = header_of(sheet)
    long_start = _HEAD_BYTES + WORD * header.short_sales
    for at in range(long_start, long_start + WORD * header.long_sales, WORD):
        yield unpack_trade(sheet[at : at + WORD])


def misstated_sums(sheets: Sequence[bytes], prices: Prices) -> dict[int, Sums]:
    """Return by how much a seat's signed sums exceed those of its trades, for each seat where they differ."""
    sales: defaultdict[int, list[Trade]] = defaultdict(list)
    purchases: defaultdict[int, list[Trade]] = defaultdict(list)
    signed: defaultdict[int, list[Sums]] = defaultdict(list)
    for sheet in sheets:
        seat, word = header_of(sheet).seat, sheet[WORD:_HEAD_BYTES]
        energy, reserve = (int.from_bytes(word[at : at + _SUM_BYTES], signed=True) for at in (0, _SUM_BYTES))
        signed[seat].append(Sums(energy, reserve, int.from_bytes(word[2 * _SUM_BYTES :])))
        for trade in _short_sales(sheet, prices):
            sales[seat].append(trade)
            purchases[trade.buyer].append(trade)
    excess = {
        seat: Sums(
            *(
                sum(stated) - true
                for true, *stated in zip(sums_of(sales[seat], purchases[seat]), *own, strict=True)
            )
        )
        for seat, own in signed.items()
    }
    return {seat: each for seat, each in excess.items() if any(each)}


def statements_in(sheets: Sequence[bytes], prices: Prices) -> tuple[dict[int, Statement], list[int]]:
    """Return every seat's statement from a day's logged sheets, and the seats that were absent."""
    trades: defaultdict[int, list[Trade]] = defaultdict(list)
    for trade in sorted(trade for sheet in sheets for trade in sales_in(sheet, prices)):
        trades[trade.seller].append(trade)
        trades[trade.buyer].append(trade)
    statements, absent, idle = {}, [], (0,) * len(prices.energy)
    for sheet in sheets:
        header = header_of(sheet)
        seat = header.seat
        columns = packing.unpack_series(numbers(sheet[len(sheet) - WORD * header.schedule :]), len(idle))
        statements[seat] = Statement(
            seat,
            tuple(trades[seat]),
            allowance_bought=header.bought,
            allowance_returned=header.returned,
            **{name: columns.get(column, idle) for column, name in _COLUMNS.items()},
        )
        absent += [seat] if header.absent else []
    return statements, absent
