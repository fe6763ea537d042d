# pragma version 0.4.3
"""
@title Seating
@license MIT
@notice Seats a day's members, each within its mandate.
"""

from . import books
from . import calendar
from . import journal
from . import records

uses: books
uses: calendar
uses: journal

# So many periods of one member's meters fit a call.
MAX_METER_PERIODS: constant(uint256) = 3000
_MAX_SEAT_BYTES: constant(uint256) = 800 * 32

names: bytes32  # running hash of the newest day's, so far


@external
def seat(day: uint256, terms: records.Terms, data: Bytes[_MAX_SEAT_BYTES]):
    """
    @notice The operator seats the next members, and so accepts the meters in their mandates.
    @param data For each seat: its `holder`, `count of series words << 128 | role`, its name's hash, the words.
    """
    books.require_operator()
    found: calendar.State = calendar.require_open(day, calendar.SEATING)
    calendar.require_terms(day, terms)
    # A book of account locks nothing.
    locked_days: uint256 = 0
    if books.token != empty(address):
        locked_s: uint256 = max(calendar.end_s(terms), found.deadline_s) + 2 * terms.delivery_window_s - block.timestamp
        locked_days = (locked_s + records.DAY_S - 1) // records.DAY_S
    most_meters: uint256 = MAX_METER_PERIODS // terms.periods
    row: records.Row = empty(records.Row)
    row.place = found.count
    roster: bytes32 = calendar.head(found)
    names: bytes32 = self.names if found.count != 0 else empty(bytes32)
    rows: bytes32 = calendar.days[day].rows
    roles: uint256 = 0
    # The word of `seated` that the last seat fell in.
    index: uint256 = 0
    seated: uint256 = calendar.seated[day][0]
    at: uint256 = 0
    for _: uint256 in range(_MAX_SEAT_BYTES // 96):
        if at == len(data):
            break
        row.seat.holder = extract32(data, at, output_type=uint256)
        role: uint256 = extract32(data, unsafe_add(at, 32), output_type=uint256)
        names = keccak256(abi_encode(names, extract32(data, unsafe_add(at, 64))))
        at = unsafe_add(at, 96)
        mandate: uint256 = books.mandates[convert(row.seat.holder >> 96, address)]
        row.seat.mandate = mandate
        row.seat.role = role & (2**65 - 1)
        row.seat.keys = empty(bytes32)
        roles |= role
        if role >> 128 != 0:
            before: uint256 = 0
            for _word: uint256 in range(role >> 128, bound=150):
                word: uint256 = extract32(data, at, output_type=uint256)
                records.require_series(word, before, terms.periods)
                assert word >> 248 >= records.WITHHELD_IMPORT and word >> 248 <= records.STATIC_SHARE, "market: no such column"
                row.seat.keys = keccak256(abi_encode(row.seat.keys, word))
                before = word
                at += 32

        assert mandate & records.BITS_8 == books.MEMBER, "market: cannot be seated"
        # Until it gives a mandate, a member's last date is 0, which no day has.
        assert mandate >> 88 & records.BITS_24 <= terms.date and mandate >> 64 & records.BITS_24 >= terms.date, "market: no mandate for that date"
        assert mandate >> 152 >= found.collateral, "market: collateral above limit"
        assert mandate >> 56 & records.BITS_8 >= locked_days, "market: lock too long"
        assert mandate >> 48 & records.BITS_8 <= most_meters, "market: too many meters"
        if mandate >> 32 & records.BITS_16 != index:
            calendar.seated[day][index] = seated
            index = mandate >> 32 & records.BITS_16
            seated = calendar.seated[day][index]
        bit: uint256 = 1 << (mandate >> 24 & 255)
        assert seated & bit == 0, "market: seated twice"
        seated |= bit
        roster = keccak256(abi_encode(roster, row.seat))
        if terms.algorithm == empty(bytes32):
            assert (mandate >> 112 & records.BITS_40) * 1000 >= calendar.dearest, "market: price above mandate"
            rows = keccak256(abi_encode(rows, row))
        row.place = unsafe_add(row.place, 1)

    calendar.seated[day][index] = seated
    if roles & records.BITS_24 != 0:
        found.has |= calendar.FEDERATIONS
    if row.place < terms.seats:
        found.count = row.place
        calendar.store(day, found)
        calendar.link = roster
        calendar.days[day].rows = rows
        self.names = names
    else:
        assert row.place == terms.seats and roster == terms.roster and names == terms.names, "market: wrong roster"
        found.count = 0
        if terms.algorithm == empty(bytes32):
            calendar.mark_settled(day, found, terms, calendar.summary(rows, keccak256(b""), empty(bytes32)))
        else:
            found.phase = calendar.CLEARING
            calendar.store(day, found)
    topic: bytes32 = journal.stamp(keccak256("seated"), day, keccak256(data))
    raw_log([keccak256("seated"), topic], data)
