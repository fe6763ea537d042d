# pragma version 0.4.3
"""
@title Delivery
@license MIT
@notice Bills a settled day against the meters, in batches, wholly or not at all.
@dev A provider's bill depends on its buyers' meters, so there are two passes.
     `trace` goes through each member's trades and calls its reserve; `bill`
     prices each member's day. Both see the member's *rows*: its schedule, its
     readings and its positions, each one word a period, where

         position = energy bought less sold * 2^128 + reserve sold * 2^64 + reserve bought

     in lots. Running hashes tie the passes to each other and to what was settled.
     The operator is the other party to every payment but fines and allowances.
"""

from . import books
from . import calendar
from . import journal
from . import records
from . import signing

uses: books
uses: calendar
uses: journal
uses: signing

_MAX_MEMBER_BYTES: constant(uint256) = 3 * records.MAX_DAY_BYTES


# A member's share of the trades in one call of `trace`.
struct Share:
    seat: uint256
    trades: uint256


# What is known of a member part of the way through its trades.
struct Trail:
    rows: bytes32
    sales: bytes32
    purchases: bytes32
    positions: DynArray[int256, records.MAX_PERIODS]


# A settled statement. The signature in its sheet is now the meter's, or zero if there is none.
struct Metered:
    seat: uint256
    sales: bytes32
    purchases: bytes32
    sheet: records.Sheet
    unmetered: int256  # carbon of gas and shares, and what trades passed on, as it was settled


# One member's period, in energy units.
struct Period:
    imported: int256
    exported: int256
    grid_reserve: int256
    metered_generation: int256
    deviation: int256  # metered less scheduled net import
    reserve_bought: int256
    sold_reserve: bool


struct Progress:
    run: uint256
    day: uint256
    traced: bytes32
    billed: bytes32
    statements: bytes32
    totals: books.Totals


event ReadingsPosted:
    day: indexed(uint256)
    account: indexed(address)
    meter: indexed(address)
    readings: Bytes[records.MAX_DAY_BYTES]
    signature: records.Signature


progress: Progress
trail: Trail
called: HashMap[uint256, HashMap[uint256, int256]]  # run -> seat * 2^16 + period -> energy
posted_readings: public(HashMap[uint256, HashMap[address, HashMap[address, bytes32]]])  # day, member, meter


@internal
@view
def _require_run(terms: records.Terms) -> uint256:
    assert self.progress.run == books.run, "market: no delivery under way"
    day: uint256 = self.progress.day
    calendar.require_open(day, calendar.Phase.SETTLED)
    calendar.require_terms(day, terms)
    return day


@internal
@pure
def _period(grid: int256, reading: int256, position: int256, lot: int256) -> Period:
    """
    @param grid The period's half word for the grid, in the low bits.
    @dev Unchecked arithmetic is safe: fields of at most 64 bits times a lot of 57.
    """
    period: Period = Period(
        imported=unsafe_mul(grid & records.LOTS, lot),
        exported=unsafe_mul(grid >> 42 & records.LOTS, lot),
        grid_reserve=unsafe_mul(grid >> 84 & records.TOP_LOTS, lot),
        metered_generation=reading & (2**128 - 1),
        deviation=0,
        reserve_bought=unsafe_mul(position & (2**64 - 1), lot),
        sold_reserve=position >> 64 & (2**64 - 1) != 0,
    )
    period.deviation = (reading >> 128) - (period.imported - period.exported + (position >> 128) * lot)
    return period


@external
def post_readings(
    day: uint256,
    terms: records.Terms,
    account: address,
    meter: address,
    readings: Bytes[records.MAX_DAY_BYTES],
    signature: records.Signature,
):
    """
    @notice Anyone puts a meter's readings on record, so that the operator cannot call them missing.
    @dev They count only if `meter` is the one in the member's seat.
    """
    calendar.require_phase(day, calendar.Phase.SETTLED)
    calendar.require_terms(day, terms)
    assert len(readings) == terms.periods * 32, "market: not a day of readings"
    assert block.timestamp <= calendar.days[day].readings_due_s, "market: readings are late"
    assert self.posted_readings[day][account][meter] == empty(bytes32), "market: readings already posted"
    signing.require_signed(meter, signing.readings_digest(day, account, keccak256(readings)), signature)
    self.posted_readings[day][account][meter] = keccak256(readings)
    log ReadingsPosted(day=day, account=account, meter=meter, readings=readings, signature=signature)
    journal.note(journal.Kind.POSTED_READINGS, account, day)


@external
def begin_delivery(day: uint256):
    """
    @notice The operator starts to bill a day afresh. Any open run is void.
    """
    journal.operator_call()
    calendar.require_open(day, calendar.Phase.SETTLED)
    books.void_run()
    self.progress = empty(Progress)
    self.progress.run = books.run
    self.progress.day = day
    self.trail = empty(Trail)


@external
def trace(
    terms: records.Terms,
    shares: DynArray[Share, records.MAX_SHEETS],
    unfinished: bool,
    trades: DynArray[bytes32, records.MAX_TRADES],
    all_rows: Bytes[records.MAX_ROW_BYTES],
):
    """
    @notice The operator goes through the next members' trades. A shortfall calls
            the reserve that its member bought, pro rata and rounded down.
    @param unfinished Whether the last member's trades go on in the next call.
    """
    journal.operator_call()
    self._require_run(terms)
    assert self.progress.billed == empty(bytes32), "market: tracing is over"
    size: uint256 = terms.periods * 32
    trail: Trail = self.trail
    first: uint256 = 0
    for index: uint256 in range(len(shares), bound=records.MAX_SHEETS):
        share: Share = shares[index]
        rows: Bytes[_MAX_MEMBER_BYTES] = convert(slice(all_rows, index * 3 * size, 3 * size), Bytes[_MAX_MEMBER_BYTES])
        rows_hash: bytes32 = keccak256(abi_encode(share.seat, keccak256(rows)))
        if trail.rows == empty(bytes32):
            trail.rows = rows_hash
            for offset: uint256 in range(terms.periods, bound=records.MAX_PERIODS):
                trail.positions.append(extract32(rows, 2 * size + offset * 32, output_type=int256))
        assert trail.rows == rows_hash, "market: rows changed"

        # Each trade is taken off the positions claimed, which must end at zero.
        for at: uint256 in range(first, first + share.trades, bound=records.MAX_TRADES):
            trade: uint256 = convert(trades[at], uint256)
            seller: uint256 = trade >> 16 & records.BITS_16
            period: uint256 = trade >> 64 & records.BITS_16
            product: uint256 = trade >> 32 & records.BITS_32
            lots: int256 = convert(trade >> 80 & records.BITS_112, int256)
            change: int256 = 0
            if seller == share.seat:
                trail.sales = keccak256(abi_encode(trail.sales, trade))
                change = -lots << 128 if product == records.ENERGY else lots << 64
            else:
                trail.purchases = keccak256(abi_encode(trail.purchases, trade))
                change = lots << 128 if product == records.ENERGY else lots
                if product == records.RESERVE:
                    buyer: Period = self._period(
                        extract32(rows, period * 16, output_type=int256) >> 128,
                        extract32(rows, size + period * 32, output_type=int256),
                        extract32(rows, 2 * size + period * 32, output_type=int256),
                        terms.lot,
                    )
                    covered: int256 = min(buyer.deviation, buyer.reserve_bought)
                    if covered > 0:
                        self.called[books.run][seller << 16 | period] += covered * lots * terms.lot // buyer.reserve_bought
            if product < records.CARBON:
                trail.positions[period] -= change
        first += share.trades

        if unfinished and index + 1 == len(shares):
            break
        for left: int256 in trail.positions:
            assert left == 0, "market: wrong positions"
        self.progress.traced = keccak256(abi_encode(self.progress.traced, rows_hash, trail.sales, trail.purchases))
        trail = empty(Trail)
    self.trail = trail


@internal
def _price(period: Period, rates: bytes32, call: int256, penalty: int256) -> (int256, int256):
    """
    @notice One period's charge, and the energy that the member really took from the grid.
    @param call The reserve called from the member.
    """
    shortfall: int256 = max(period.deviation, 0)
    surplus: int256 = shortfall - period.deviation
    from_peers: int256 = min(shortfall, period.reserve_bought)
    covered: int256 = min(shortfall, period.reserve_bought + period.grid_reserve)
    delivered: int256 = min(call, surplus)
    charge: int256 = (covered - delivered) * records.field(rates, 0)
    charge -= (surplus - delivered) * records.field(rates, 1)
    charge += (shortfall - covered) * records.field(rates, 2)
    charge += (call - delivered) * penalty
    # The grid makes up for reserve that was not delivered, and the provider answers for that carbon.
    extra: int256 = period.deviation - from_peers + call
    return charge, max(period.imported + extra - max(min(extra, period.exported), 0), 0)


@internal
def _post(
    totals: books.Totals, terms: records.Terms, sheet: records.Sheet, charge: int256, fine: int256, pledged: int256, emitted: int256
) -> books.Totals:
    """
    @notice Retires a member's emissions, buys what it lacks if the authority can sell, and posts its bill.
    @dev The price's tiers go on from what was bought at settlement. A federation's member never buys.
    """
    cash: int256 = 0
    allowances: int256 = 0
    cash, allowances = books.fold_posting(sheet.seat.account)
    bought: int256 = 0
    if terms.authority_sells and sheet.seat.federation == 0:
        overshoot: int256 = emitted - pledged - max(allowances, 0)
        bought = max(min(overshoot, books.room_under_cap() - totals.registry.issued), 0)
    settled: int256 = convert(sheet.allowance_bought, int256)
    to_authority: int256 = fine + records.authority_cost_down(settled + bought, terms)
    to_authority -= records.authority_cost_down(settled, terms)
    updated: books.Totals = books.post(totals, sheet.seat.account, cash, -charge - to_authority, pledged + bought - emitted)
    updated.authority += to_authority
    updated.registry.issued += bought
    updated.registry.pledged -= pledged
    updated.registry.emitted += emitted
    return updated


@external
def bill(
    terms: records.Terms,
    members: DynArray[Metered, records.MAX_SHEETS],
    rates: Bytes[records.MAX_DAY_BYTES],
    all_rows: Bytes[records.MAX_ROW_BYTES],
):
    """
    @notice The operator bills the next members. The last settled one delivers the day.
    @dev A member with no readings is taken to have kept its schedule. If it has
         a meter, it is also fined the forfeit, once the readings are overdue.
    """
    journal.operator_call()
    day: uint256 = self._require_run(terms)
    calendar.require_rates(keccak256(rates), terms.rates)
    assert self.trail.rows == empty(bytes32), "market: tracing is unfinished"
    progress: Progress = self.progress
    size: uint256 = len(rates)
    for index: uint256 in range(len(members), bound=records.MAX_SHEETS):
        member: Metered = members[index]
        seat: records.Seat = member.sheet.seat
        assert books.is_seated(seat.account, day), "market: billed but not seated"
        rows: Bytes[_MAX_MEMBER_BYTES] = convert(slice(all_rows, index * 3 * size, 3 * size), Bytes[_MAX_MEMBER_BYTES])
        side: bytes32 = signing.side_hash(
            member.seat,
            member.sales,
            member.purchases,
            keccak256(slice(rows, 0, size)),
            member.sheet.allowance_bought,
            member.sheet.allowance_returned,
        )
        rows_hash: bytes32 = keccak256(abi_encode(member.seat, keccak256(rows)))
        progress.statements = keccak256(abi_encode(progress.statements, seat, side, member.unmetered))
        progress.billed = keccak256(abi_encode(progress.billed, rows_hash, member.sales, member.purchases))

        missing: bool = member.sheet.signature.r == 0
        fine: int256 = 0
        if not missing:
            readings: bytes32 = keccak256(slice(rows, size, size))
            signing.require_signed(seat.meter, signing.readings_digest(day, seat.account, readings), member.sheet.signature)
        elif seat.meter != empty(address):
            assert block.timestamp > calendar.days[day].readings_due_s, "market: readings not yet due"
            assert self.posted_readings[day][seat.account][seat.meter] == empty(bytes32), "market: readings were posted"
            fine = terms.forfeit

        charge: int256 = 0
        pledged: int256 = member.unmetered if terms.capped else 0
        emitted: int256 = pledged
        generator_factor: int256 = convert(seat.generator_factor, int256)
        for at: uint256 in range(terms.periods, bound=records.MAX_PERIODS):
            period: Period = self._period(
                extract32(rows, at * 16, output_type=int256) >> 128,
                extract32(rows, size + at * 32, output_type=int256),
                extract32(rows, 2 * size + at * 32, output_type=int256),
                terms.lot,
            )
            devices: int256 = extract32(rows, (terms.periods + at) * 16, output_type=int256) >> 128
            generated: int256 = (devices & records.LOTS) * terms.lot
            if missing:
                as_scheduled: bool = period.deviation == 0 and period.metered_generation == generated
                assert as_scheduled, "market: unsigned readings"
            call: int256 = 0
            if period.sold_reserve:
                call = self.called[progress.run][member.seat << 16 | at]
                self.called[progress.run][member.seat << 16 | at] = 0
            prices: bytes32 = extract32(rates, at * 32)
            priced: int256 = 0
            imported: int256 = 0
            priced, imported = self._price(period, prices, call, terms.penalty)
            charge += priced
            if terms.capped:
                grid_factor: int256 = convert(prices, int256) & (2**64 - 1)
                pledged += grid_factor * period.imported + generator_factor * generated
                emitted += grid_factor * imported + generator_factor * period.metered_generation
        progress.totals = self._post(progress.totals, terms, member.sheet, charge, fine, max(pledged, 0), max(emitted, 0))

    if progress.statements != calendar.days[day].statements:
        self.progress = progress
        return

    assert progress.billed == progress.traced, "market: not what was traced"
    books.apply(progress.totals)
    calendar.finish(day, calendar.Phase.DELIVERED)
