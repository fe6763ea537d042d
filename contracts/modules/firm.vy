# pragma version 0.4.3
"""
@title Firm delivery
@license MIT
@notice Calls reserve, and bills what is left of each deviation at one price for the period.
@dev A provider's bill depends on its buyers' meters. So each member's day comes
     as claims, one `Plan` word pair a period, and `trace` reads the settled
     sheets again and cancels them:

         plan    grid reserve 40 | export 40 | import 40 | generated 40 | reserve bought 64
         peers   energy bought less sold, in lots, 128 | reserve called from it, in energy, 128
         hint    the buyer's shortfall that its reserve covers 64 | its reserve bought 64
"""

from . import calendar
from . import delivery
from . import journal
from . import records
from . import runs

uses: delivery
uses: journal

_N: constant(uint256) = records.MAX_PERIODS
_MAX_PLAN_BYTES: constant(uint256) = 1200 * 32
_MAX_HINTS: constant(uint256) = 1024

# The kinds of claim. Those below GRID_RESERVE + 1 are a schedule's columns.
_ENERGY: constant(uint256) = 4
_RESERVE: constant(uint256) = 5
_CALLED: constant(uint256) = 6
_SCHEDULED: constant(uint256) = 7
_DEVIATION: constant(uint256) = 8


@internal
@view
def _require_firm(billing: delivery.Billing) -> calendar.State:
    assert billing.terms.firm, "market: wrong rule"
    return delivery.require_over(billing.batch.day, billing.terms)


@internal
@pure
def _trade(seed: bytes32, lot: int256, product: uint256, period: uint256, seller: uint256, buyer: uint256, lots: int256, hint: uint256) -> uint256:
    """
    @notice The claims that one trade cancels. A shortfall calls reserve pro rata, rounded down.
    """
    if product == records.ENERGY:
        return unsafe_add(runs.claim(seed, _ENERGY, seller, period, lots), runs.claim(seed, _ENERGY, buyer, period, -lots))
    called: int256 = convert(hint >> 64 & records.BITS_64, int256) * lot * lots // convert(hint & records.BITS_64, int256)
    return unsafe_add(
        runs.claim(seed, _RESERVE, buyer, hint << 128 >> 112 | period, -lots), runs.claim(seed, _CALLED, seller, period, -called)
    )


@external
def trace(
    billing: delivery.Billing,
    rates: bytes32,
    prices: bytes32,
    totals: bytes32,
    sheets: Bytes[records.MAX_DATA_BYTES],
    hints: DynArray[uint256, _MAX_HINTS],
):
    """
    @notice Goes through the next settled sheets of a `firm` day. The other arguments are hashes of `bill`'s.
    @param hints One for each sale of reserve.
    """
    found: calendar.State = self._require_firm(billing)
    run: runs.Run = delivery.resume(billing, found, rates, prices, totals)
    claims: uint256 = run.claims
    at: uint256 = 0
    used: uint256 = 0
    for _: uint256 in range(records.MAX_DATA_BYTES // 32):
        if at == len(sheets):
            break
        start: uint256 = at
        header: uint256 = extract32(sheets, at, output_type=uint256)
        place: uint256 = header >> 48 & records.BITS_16
        short_words: uint256 = header >> 41 & 127
        for index: uint256 in range(5 * short_words + (header >> 33 & records.BITS_8), bound=5 * records.MAX_SHORT + records.MAX_LONG):
            trade: uint256 = 0
            if index < 5 * short_words:
                # As a long trade.
                short: uint256 = extract32(sheets, start + 64 + index // 5 * 32, output_type=uint256) >> 48 * (4 - index % 5)
                trade = (short & records.BITS_24) << 80 | (short >> 25 & 127) << 64 | (short >> 24 & 1) << 32
                trade |= unsafe_sub(short >> 32, 1) & records.BITS_16
            else:
                trade = extract32(sheets, start + 32 * (index + 2 - 4 * short_words), output_type=uint256)
            product: uint256 = trade >> 32 & records.BITS_32
            lots: int256 = convert(trade >> 80 & records.BITS_112, int256)
            period: uint256 = trade >> 64 & records.BITS_16
            buyer: uint256 = trade & records.BITS_16
            if lots != 0 and product <= records.RESERVE and period < billing.terms.periods and buyer != place:
                hint: uint256 = hints[used] if product == records.RESERVE else 0
                used += product
                claims = unsafe_add(claims, self._trade(run.seed, billing.terms.lot, product, period, place, buyer, lots, hint))
        at += 32 * (2 + short_words + (header >> 33 & records.BITS_8))
        for _word: uint256 in range(header >> 8 & 1023, bound=records.MAX_SERIES):
            word: uint256 = extract32(sheets, at, output_type=uint256)
            at += 32
            for lane: uint256 in range(6 if word >> 248 <= records.GRID_RESERVE else 0, bound=6):
                lots: int256 = convert(word >> lane * 40 & records.BITS_40, int256)
                period: uint256 = (word >> 240 & records.BITS_8) * 6 + lane
                if period < billing.terms.periods:
                    claims = unsafe_add(claims, runs.claim(run.seed, word >> 248, place, period, -lots))
        run.traded = keccak256(abi_encode(run.traded, keccak256(slice(sheets, start, at - start))))
    run.claims = claims
    run.link = keccak256(abi_encode(run.link, run.traded, keccak256(abi_encode(hints, ensure_tuple=False))))
    delivery.conclude(billing, found, run, prices)


@internal
@pure
def _imbalance_price(stated: bool, tariffs: bytes32, imbalance: bytes32, cleared: int256, scheduled: int256, deviation: int256) -> int256:
    """
    @notice The stated price for the deviation's sign, or (G(N + D) - G(N)) / D, rounded for the operator.
    @dev G(x) is what a net import x costs at the tariffs.
    """
    if deviation == 0:
        return cleared
    if stated:
        return records.field(imbalance, 2 if deviation > 0 else 1)
    metered: int256 = scheduled + deviation
    extra: int256 = metered * records.field(tariffs, 0 if metered > 0 else 1) - scheduled * records.field(tariffs, 0 if scheduled > 0 else 1)
    # The quotient rounds towards zero, which leaves the operator short exactly where the remainder is positive.
    short: int256 = convert(extra % deviation > 0, int256)
    return extra // deviation + (short if deviation > 0 else -short)


@external
def bill(
    billing: delivery.Billing,
    rates: Bytes[records.MAX_RATES_BYTES],
    prices: Bytes[records.MAX_PRICES_BYTES],
    totals: Bytes[records.MAX_PRICES_BYTES],
    rows: DynArray[records.Row, records.MAX_SHEETS],
    plans: Bytes[_MAX_PLAN_BYTES],
    proofs: DynArray[delivery.Proof, delivery.MAX_METERS_A_CALL],
    data: Bytes[records.MAX_DATA_BYTES],
    signatures: Bytes[records.MAX_SIGNATURES_BYTES],
):
    """
    @notice Bills the next members of a `firm` day. One that lacks readings counts as scheduled.
    @param totals A word for each period, in lots: the community's scheduled net import N 64 | its deviation D 64.
    @param data The days of each row's meters.
    """
    terms: records.Terms = billing.terms
    day: uint256 = billing.batch.day
    found: calendar.State = self._require_firm(billing)
    run: runs.Run = delivery.resume(billing, found, keccak256(rates), keccak256(prices), keccak256(totals))
    seed: bytes32 = run.seed
    claims: uint256 = run.claims
    imbalance: int256[_N] = empty(int256[_N])
    scheduled: int256[_N] = empty(int256[_N])
    deviations: int256[_N] = empty(int256[_N])
    for t: uint256 in range(terms.periods, bound=_N):
        total: bytes32 = extract32(totals, t * 32)
        cleared: int256 = records.field(extract32(prices, t * 32), 2)
        net: int256 = records.field(total, 2)
        deviation: int256 = records.field(total, 3)
        imbalance[t] = self._imbalance_price(terms.prices_stated, extract32(rates, t * 64), extract32(rates, t * 64 + 32), cleared, net, deviation)
        if run.read == empty(bytes32) and len(rows) != 0:
            scheduled[t] = -net
            deviations[t] = -deviation

    at: uint256 = 0
    plan_at: uint256 = 0
    proof_at: uint256 = 0
    signed_at: uint256 = 0
    for row: records.Row in rows:
        metered: int256[_N] = empty(int256[_N])
        generated: int256 = 0
        marks: bytes32[2] = empty(bytes32[2])
        meters: uint256 = delivery.meter_count(row.seat)
        missing: bool = False
        for meter: uint256 in range(meters, bound=records.MAX_METERS):
            header: uint256 = extract32(data, at, output_type=uint256)
            at += 32
            start: uint256 = at
            before: uint256 = 0
            for _: uint256 in range(header >> 32 & records.BITS_16, bound=delivery.MAX_WORDS):
                word: uint256 = extract32(data, at, output_type=uint256)
                at += 32
                delivery.require_reading(word, before, header, terms.periods)
                before = word
                for lane: uint256 in range(6):
                    lots: int256 = convert(word >> lane * 40 & records.BITS_40, int256)
                    if word >> 248 == records.GENERATED:
                        generated += lots
                    else:
                        metered[(word >> 240 & records.BITS_8) * 6 + lane] += lots if word >> 248 == records.IMPORTED else -lots
            hashed: bytes32 = delivery.content(terms, row.seat.mandate, header, keccak256(slice(data, start, at - start)))
            proof: delivery.Proof = proofs[proof_at]
            size: uint256 = convert(proof.signature_bytes, uint256)
            mark: uint256 = delivery.checked_mark(
                day, found, row, meter, header, hashed, proof, convert(slice(signatures, signed_at, size), Bytes[records.MAX_SIGNATURE_BYTES])
            )
            proof_at += 1
            signed_at += size
            marks = [delivery.marked(marks[0], meter, proof.mark), delivery.marked(marks[1], meter, mark)]
            missing = missing or mark == 0

        as_scheduled: bool = missing or meters == 0
        if as_scheduled:
            generated = 0
        charge: int256 = 0
        carbon: int256 = 0
        for t: uint256 in range(terms.periods, bound=_N):
            plan: uint256 = extract32(plans, plan_at, output_type=uint256)
            peers: int256 = extract32(plans, plan_at + 32, output_type=int256)
            plan_at += 64
            # By column: import, export, generated, grid reserve.
            planned: int256[4] = [
                convert(plan >> 104 & records.BITS_40, int256),
                convert(plan >> 144 & records.BITS_40, int256),
                convert(plan >> 64 & records.BITS_40, int256),
                convert(plan >> 184 & records.BITS_40, int256),
            ]
            for column: uint256 in range(4):
                if planned[column] != 0:
                    claims = unsafe_add(claims, runs.claim(seed, column, row.place, t, planned[column]))
            reserve: int256 = convert(plan & records.BITS_64, int256)
            call: int256 = peers & (2**128 - 1)
            net: int256 = planned[records.IMPORTED] - planned[records.EXPORTED] + (peers >> 128)
            deviation: int256 = 0
            if as_scheduled:
                generated += planned[records.GENERATED]
            else:
                deviation = metered[t] - net
            scheduled[t] += net
            deviations[t] += deviation

            shortfall: int256 = max(deviation, 0)
            from_peers: int256 = min(shortfall, reserve)
            claims = unsafe_add(claims, runs.claim(seed, _ENERGY, row.place, t, peers >> 128))
            if call | reserve != 0:
                hint: uint256 = convert(from_peers << 64 | reserve, uint256)
                claims = unsafe_add(claims, runs.claim(seed, _RESERVE, row.place, hint << 16 | t, reserve))
                claims = unsafe_add(claims, runs.claim(seed, _CALLED, row.place, t, call))

            # From here on in energy, since a call need not be whole lots.
            covered: int256 = min(shortfall, reserve + planned[records.GRID_RESERVE]) * terms.lot
            delivered: int256 = min(call, (shortfall - deviation) * terms.lot)
            charge += (covered - delivered) * records.field(extract32(rates, t * 64 + 32), 0) + (call - delivered) * terms.penalty
            charge += (deviation * terms.lot - covered + delivered) * imbalance[t]
            # The grid makes up for reserve that was not delivered, and the provider answers for that carbon.
            extra: int256 = (deviation - from_peers) * terms.lot + call
            imported: int256 = planned[records.IMPORTED] * terms.lot + extra - max(min(extra, planned[records.EXPORTED] * terms.lot), 0)
            carbon += max(imported, 0) * records.field(extract32(rates, t * 64), 3)
        carbon += generated * terms.lot * convert(row.seat.role >> 24 & records.BITS_40, int256) + row.unmetered
        run = delivery.post(run, billing, found.due_s, row, marks, charge, carbon, missing)

    for t: uint256 in range(terms.periods, bound=_N):
        claims = unsafe_add(claims, runs.claim(seed, _SCHEDULED, 0, t, scheduled[t]))
        claims = unsafe_add(claims, runs.claim(seed, _DEVIATION, 0, t, deviations[t]))
    run.claims = claims
    assert at == len(data), "market: data left over"
    logged: bytes32 = keccak256(data)
    run.link = keccak256(abi_encode(run.link, run.read, logged, keccak256(plans)))
    topic: bytes32 = journal.stamp(keccak256("readings"), day, logged)
    raw_log([keccak256("readings"), topic], data)
    delivery.conclude(billing, found, run, keccak256(prices))
