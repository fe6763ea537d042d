# pragma version 0.4.3
"""
@title Delivery
@license MIT
@notice What every rule of delivery shares: who may bill, which readings count, limits, fines and allowances.
@dev A run reads the day's rows and writes new ones, and posts the difference.
     So the first bill and each correction are the same thing. An operator without
     cash stops no bill: payouts are cut alike, and a later run pays the rest.

     One meter's day is a header and its series words:

         header   seat 16 | meter 8 | allocated 8 | words 16 | revision 32, which is 0 if the readings are missing

     Its *mark* is the top of its struct hash, and then its revision.
"""

from . import books
from . import calendar
from . import journal
from . import records
from . import runs
from . import signing

uses: books
uses: calendar
uses: journal
uses: runs
uses: signing

_READINGS: constant(bytes32) = keccak256(
    "Readings(uint256 member,uint256 meter,uint256 start,uint256 step,uint256 lot,uint256 revision,bool allocated,bytes series)"
)

MAX_WORDS: constant(uint256) = 250
MAX_METERS_A_CALL: constant(uint256) = 128


# What stays the same in each call of a run.
struct Billing:
    batch: runs.Batch
    terms: records.Terms
    deferred: uint32  # if the operator is short: the part of each payout, of `WHOLE`, that stays owed


# What comes with one meter's readings.
struct Proof:
    mark: uint256  # as it was last billed
    signature_bytes: uint16
    by_member: bool  # for a meter that is lost, the member and the operator may agree on readings


# By day and `mandate's number and version << 8 | meter`.
posted: public(HashMap[uint256, HashMap[uint256, uint256]])
# By day and `member's number << 1 | whether it was billed`.
had_turn: HashMap[uint256, HashMap[uint256, bool]]


@internal
@view
def require_over(day: uint256, terms: records.Terms) -> calendar.State:
    found: calendar.State = calendar.require_phase(day, calendar.SETTLED | calendar.DELIVERED | calendar.LAPSED)
    calendar.require_terms(day, terms)
    assert block.timestamp >= calendar.end_s(terms), "market: the day is not over"
    return found


@internal
def resume(billing: Billing, found: calendar.State, rates: bytes32, prices: bytes32, totals: bytes32) -> runs.Run:
    """
    @notice Returns the run so far. The operator may bill a day at any time, and anyone once it is billed or overdue.
    @dev Each seat has one turn before the first bill, and one after it if money was held. So others can
         delay it by no more than their own turns.
    """
    calendar.require_rates(rates, billing.terms.rates)
    overdue: bool = found.phase != calendar.DELIVERED and block.timestamp > found.due_s
    assert overdue or found.phase == calendar.DELIVERED or books.is_operator(), "market: the operator has time"
    context: bytes32 = keccak256(abi_encode(calendar.days[billing.batch.day].rows, prices, totals, billing.deferred))
    rescue: bool = False
    if billing.batch.first:
        number: uint256 = books.mandates[msg.sender] >> 24 & records.BITS_24
        turn: uint256 = number << 1 | convert(found.phase == calendar.DELIVERED, uint256)
        if (overdue or found.has & calendar.HOLDS != 0) and calendar.is_seated(billing.batch.day, number):
            rescue = not self.had_turn[billing.batch.day][turn]
            self.had_turn[billing.batch.day][turn] = True
        journal.note(keccak256("billing"), billing.batch.day, abi_encode(billing.deferred))
    return runs.resume(billing.batch, context, rescue)


@internal
@pure
def content(terms: records.Terms, mandate: uint256, header: uint256, series: bytes32) -> bytes32:
    """
    @notice The struct hash of one meter's day.
    """
    member: uint256 = mandate >> 24 & records.BITS_24
    meter: uint256 = header >> 56 & records.BITS_8
    allocated: bool = header >> 48 & records.BITS_8 != 0
    assert not allocated or terms.algorithm == empty(bytes32), "market: allocation on a negotiated day"
    revision: uint256 = header & records.BITS_32
    return keccak256(abi_encode(_READINGS, member, meter, terms.start_s, terms.step_s, terms.lot, revision, allocated, series))


@internal
@pure
def require_reading(word: uint256, before: uint256, header: uint256, periods: uint256):
    records.require_series(word, before, periods)
    assert word >> 248 <= (records.GENERATED if header >> 48 & records.BITS_8 == 0 else records.SUPPLIED), "market: no such column"


@internal
@pure
def meter_count(seat: records.Seat) -> uint256:
    return seat.mandate >> 48 & records.BITS_8 if seat.role & records.METERED_SEAT != 0 else 0


@internal
@pure
def marked(link: bytes32, meter: uint256, mark: uint256) -> bytes32:
    """
    @notice Adds a mark to a row's running hash. A row with no readings has an empty one.
    """
    return link if mark == 0 else keccak256(abi_encode(link, meter, mark))


@internal
@view
def checked_mark(
    day: uint256,
    found: calendar.State,
    row: records.Row,
    meter: uint256,
    header: uint256,
    hashed: bytes32,
    proof: Proof,
    signature: Bytes[records.MAX_SIGNATURE_BYTES],
) -> uint256:
    """
    @notice Returns the mark of readings that count: those on record, or signed ones that may take their place.
    @dev First readings need only the meter. A correction needs the meter and the operator.
    """
    assert header >> 56 == row.place << 8 | meter, "market: meter out of order"
    revision: uint256 = header & records.BITS_32
    assert revision != 0 or header >> 32 & records.BITS_24 == 0, "market: unsigned readings"
    mark: uint256 = convert(hashed, uint256) >> 32 << 32 | revision if revision != 0 else 0
    mandate: uint256 = row.seat.mandate >> 8 & records.BITS_40
    known: uint256 = proof.mark
    if known == 0 and found.has & calendar.POSTS != 0:
        known = self.posted[day][mandate << 8 | meter]
    if mark != known:
        assert revision > known & records.BITS_32, "market: other readings are on record"
        if known != 0 or proof.by_member or header >> 48 & records.BITS_8 != 0:
            books.require_operator()
        signer: address = convert(row.seat.holder >> 96, address) if proof.by_member else books.meters[mandate][meter]
        signing.require_signed(signer, signing.domain(), hashed, signature)
    return mark


@internal
def post(
    so_far: runs.Run, billing: Billing, due_s: uint256, old: records.Row, marks: bytes32[2], charge: int256, emitted: int256, missing: bool
) -> runs.Run:
    """
    @notice Retires a member's emissions, buys what it lacks if the authority can sell, and posts its bill.
    @dev The member pays at most its limit, and the operator bears the rest. Where it could gain by withholding
         readings, it pays the whole limit until they come. The price's tiers go on from what it has bought.
    @param marks The running hash of its meters' marks: as last billed, and now.
    """
    assert marks[0] == old.readings, "market: not the readings last billed"
    run: runs.Run = so_far
    row: records.Row = old
    row.readings = marks[1]
    row.emitted = max(emitted, 0)
    cash: int256 = 0
    allowances: int256 = 0
    side: uint256 = 0
    cash, allowances, side = books.balances(row.seat.mandate >> 24 & records.BITS_24)
    excess: int256 = row.emitted - old.emitted if billing.terms.capped else 0
    more: int256 = 0
    if excess > 0 and billing.terms.authority_sells and row.seat.role & records.BITS_24 == 0:
        more = max(min(excess - max(allowances, 0), books.room_under_cap() - run.issued), 0)
        row.bought += more
        row.fixed += records.authority_cost_down(row.bought, billing.terms) - records.authority_cost_down(old.bought, billing.terms)
    limit: int256 = convert(row.seat.mandate >> 152, int256)
    row.paid = min(row.fixed + charge, limit)
    row.held = 0
    if missing and (billing.terms.firm or billing.terms.capped):
        assert block.timestamp > due_s, "market: readings not yet due"
        row.held = limit - row.paid
        row.paid = limit
    if billing.deferred != 0 and row.paid < old.paid:
        # owed = ceil(payout * deferred)
        owed: int256 = ((old.paid - row.paid) * convert(min(billing.deferred, 10**9), int256) + 10**9 - 1) // 10**9
        row.paid += owed
        row.held += owed

    run.to_members += books.post(row.seat.mandate, side, cash, cash - row.paid + old.paid, allowances + more - excess)
    run.to_authority += row.fixed - old.fixed
    run.issued += more
    run.held += row.held - old.held
    run.read = keccak256(abi_encode(run.read, old))
    run.rows = keccak256(abi_encode(run.rows, row))
    return run


@internal
@view
def require_rows(day: uint256, run: runs.Run, prices: bytes32):
    assert calendar.summary(run.read, prices, run.traded) == calendar.days[day].rows, "market: not the day's rows"


@internal
def conclude(billing: Billing, found: calendar.State, run: runs.Run, prices: bytes32):
    """
    @notice Keeps the run for its next call, or makes it count if its transcript is complete.
    """
    if run.link != billing.batch.transcript:
        runs.progress = run
        return
    day: uint256 = billing.batch.day
    self.require_rows(day, run, prices)
    assert run.rows != run.read or found.phase != calendar.DELIVERED, "market: nothing to correct"
    runs.finish(day, run)
    calendar.days[day].rows = calendar.summary(run.rows, prices, run.traded)
    if billing.deferred != 0:
        assert books.token != empty(address) and books.balances(books.OPERATOR)[0] < books.held, "market: the operator can pay"
    billed: calendar.State = found
    if run.held > 0:
        billed.has |= calendar.HOLDS
    calendar.finish(day, billed, calendar.DELIVERED)


@external
def post_readings(
    day: uint256,
    terms: records.Terms,
    mandate: uint40,
    meter: uint8,
    revision: uint32,
    series: Bytes[MAX_WORDS * 32],
    signature: Bytes[records.MAX_SIGNATURE_BYTES],
):
    """
    @notice Anyone puts a meter's first readings on record, so that nobody can call them missing.
    @param mandate The number and version of the member's mandate. They count if the day seated it under that one.
    """
    found: calendar.State = self.require_over(day, terms)
    key: uint256 = convert(mandate, uint256) << 8 | convert(meter, uint256)
    assert self.posted[day][key] == 0 and revision != 0, "market: readings already posted"
    assert len(series) % 32 == 0, "market: data left over"
    before: uint256 = 0
    for index: uint256 in range(len(series) // 32, bound=MAX_WORDS):
        word: uint256 = extract32(series, index * 32, output_type=uint256)
        self.require_reading(word, before, 0, terms.periods)
        before = word
    header: uint256 = convert(meter, uint256) << 56 | convert(revision, uint256)
    hashed: bytes32 = self.content(terms, key >> 8 << 8, header, keccak256(series))
    signing.require_signed(books.meters[key >> 8][meter], signing.domain(), hashed, signature)
    self.posted[day][key] = convert(hashed, uint256) >> 32 << 32 | convert(revision, uint256)
    found.has |= calendar.POSTS
    calendar.store(day, found)
    data: Bytes[MAX_WORDS * 32 + 32] = concat(convert(key << 32 | convert(revision, uint256), bytes32), series)
    topic: bytes32 = journal.stamp(keccak256("posted"), day, keccak256(data))
    raw_log([keccak256("posted"), topic], data)
