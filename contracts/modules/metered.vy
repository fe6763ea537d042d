# pragma version 0.4.3
"""
@title Metered delivery
@license MIT
@notice Shares each period's feed-in on the signed readings.
@dev With C and P the import and the feed-in that take part, and S = min(C, P):

         import pays ceil((p + fee) * S / C)      feed-in earns floor(p * S / P)

     The caller states C and P in advance, as claims, so one pass is enough.
"""

from . import books
from . import calendar
from . import delivery
from . import journal
from . import records
from . import runs
from . import signing

uses: books
uses: calendar
uses: delivery
uses: journal
uses: runs
uses: signing

_N: constant(uint256) = records.MAX_PERIODS
_MAX_KEYS: constant(uint256) = 500


@internal
@pure
def _floor(numerator: int256, denominator: int256) -> int256:
    """
    @dev Vyper's division rounds towards zero.
    """
    return numerator // denominator - convert(numerator % denominator < 0, int256)


@internal
@pure
def _price(terms: records.Terms, rates: bytes32, cleared: int256) -> (int256, bool):
    """
    @notice The sharing price, and whether anything is shared at it.
    @dev p = cleared + pull * (midpoint - cleared), within [export, import - fee]. So unless the terms
         state the price, no member pays more than the tariffs would have cost it.
    """
    if terms.prices_stated:
        return records.field(rates, 2), True
    lowest: int256 = records.field(rates, 1)
    highest: int256 = records.field(rates, 0) - terms.fee
    price: int256 = lowest + highest >> 1
    if terms.algorithm != empty(bytes32):
        price = cleared + terms.pull * (price - cleared) // 10**9
    return min(max(price, lowest), highest), lowest <= highest


@external
def share(
    billing: delivery.Billing,
    rates: Bytes[records.MAX_RATES_BYTES],
    prices: Bytes[records.MAX_PRICES_BYTES],
    totals: Bytes[records.MAX_PRICES_BYTES],
    rows: DynArray[records.Row, records.MAX_SHEETS],
    keys: DynArray[uint256, _MAX_KEYS],
    proofs: DynArray[delivery.Proof, delivery.MAX_METERS_A_CALL],
    data: Bytes[records.MAX_DATA_BYTES],
    signatures: Bytes[records.MAX_SIGNATURES_BYTES],
):
    """
    @notice Bills the next members of a `metered` day. The last one delivers it, or corrects it.
    @dev Unchecked arithmetic is safe: a member's 3,000 periods of 40 bits, at 65-bit rates, fit half a word.
    @param totals A word for each period: C 64 | P 64.
    @param keys For each row: the count of the words behind its seat's `keys`, and those words.
    @param data The days of each row's meters.
    """
    terms: records.Terms = billing.terms
    day: uint256 = billing.batch.day
    found: calendar.State = delivery.require_over(day, terms)
    assert not terms.firm, "market: wrong rule"
    run: runs.Run = delivery.resume(billing, found, keccak256(rates), keccak256(prices), keccak256(totals))

    # By period, for import and then for feed-in. A value is money in its high half, and carbon in its low.
    values: uint256[2 * _N] = empty(uint256[2 * _N])
    weights: uint256[2 * _N] = empty(uint256[2 * _N])
    factors: uint256[_N] = empty(uint256[_N])
    for t: uint256 in range(terms.periods, bound=_N):
        total: uint256 = extract32(totals, t << 5, output_type=uint256)
        factors[t] = extract32(rates, t << 6, output_type=uint256) & records.BITS_64
        values[t] = factors[t]
        weights[t] = convert(keccak256(abi_encode(run.seed, t)), uint256)
        weights[unsafe_add(t, _N)] = convert(keccak256(abi_encode(weights[t])), uint256)
        consumed: uint256 = total >> 64 & records.BITS_64
        produced: uint256 = total & records.BITS_64
        if billing.batch.first:
            run.claims = unsafe_sub(run.claims, unsafe_add(unsafe_mul(weights[t], consumed), unsafe_mul(weights[unsafe_add(t, _N)], produced)))
        shared: uint256 = min(consumed, produced)
        if shared == 0:
            continue
        price: int256 = 0
        is_open: bool = False
        price, is_open = self._price(terms, extract32(rates, t << 6), records.field(extract32(prices, t << 5), 2) if len(prices) != 0 else 0)
        if is_open:
            pays: int256 = -self._floor(-(price + terms.fee) * convert(shared, int256), convert(consumed, int256))
            earns: int256 = self._floor(price * convert(shared, int256), convert(produced, int256))
            values[t] = records.unsigned(pays << 128) | factors[t] - factors[t] * shared // consumed
            values[t + _N] = records.unsigned(-earns << 128)

    at: uint256 = 0
    key_at: uint256 = 0
    proof_at: uint256 = 0
    signed_at: uint256 = 0
    claims: uint256 = run.claims
    # What a member withholds of its import and its feed-in, and its static share, by period.
    parts: uint256[3 * _N] = empty(uint256[3 * _N])
    for row: records.Row in rows:
        count: uint256 = keys[key_at]
        link: bytes32 = empty(bytes32)
        key_at += 1
        has_keys: bool = count != 0 or terms.static_shares
        if has_keys:
            parts = empty(uint256[3 * _N])
        for _: uint256 in range(count, bound=250):
            word: uint256 = keys[key_at]
            key_at += 1
            link = keccak256(abi_encode(link, word))
            first: uint256 = (word >> 240 & records.BITS_8) * 6
            for lane: uint256 in range(6):
                part: uint256 = word >> lane * 40 & records.BITS_40
                index: uint256 = ((word >> 248) - records.WITHHELD_IMPORT) * _N + first + lane
                if word >> 248 != records.STATIC_SHARE:
                    parts[index] = min(max(parts[index], part), records.WHOLE)
                elif part != 0:
                    parts[index] = part * (extract32(totals, first + lane << 5, output_type=uint256) & records.BITS_64) // records.WHOLE
        assert link == row.seat.keys, "market: wrong keys"

        value: uint256 = 0
        carbon: int256 = 0
        generated: uint256 = 0
        marks: bytes32[2] = empty(bytes32[2])
        meters: uint256 = delivery.meter_count(row.seat)
        missing: bool = False
        for meter: uint256 in range(meters, bound=records.MAX_METERS):
            header: uint256 = extract32(data, at, output_type=uint256)
            at += 32
            start: uint256 = at
            allocated: bool = header >> 48 & records.BITS_8 != 0
            before: uint256 = 0
            for _: uint256 in range(header >> 32 & records.BITS_16, bound=delivery.MAX_WORDS):
                word: uint256 = extract32(data, at, output_type=uint256)
                at = unsafe_add(at, 32)
                delivery.require_reading(word, before, header, terms.periods)
                before = word
                column: uint256 = word >> 248
                first: uint256 = unsafe_mul(word >> 240 & records.BITS_8, 6)
                if column <= records.EXPORTED and not (has_keys or allocated):
                    # Most of a month's gas is spent here.
                    first = unsafe_add(first, unsafe_mul(column, _N))
                    for index: uint256 in range(first, unsafe_add(first, 6), bound=6):
                        value = unsafe_add(value, unsafe_mul(values[index], word & records.BITS_40))
                        claims = unsafe_add(claims, unsafe_mul(weights[index], word & records.BITS_40))
                        word >>= 40
                    continue
                for t: uint256 in range(first, first + 6, bound=6):
                    lots: uint256 = word & records.BITS_40
                    word >>= 40
                    if column == records.GENERATED:
                        generated += lots
                        continue
                    index: uint256 = t if column == records.IMPORTED or column == records.RECEIVED else unsafe_add(t, _N)
                    part: uint256 = lots
                    if column <= records.EXPORTED:
                        part = 0 if allocated else unsafe_mul(lots, unsafe_sub(records.WHOLE, parts[index])) // records.WHOLE
                        if column == records.IMPORTED and terms.static_shares:
                            part = min(part, parts[t + 2 * _N])
                            parts[t + 2 * _N] -= part
                    if index == t:
                        # `values` holds the carbon of the import that takes part. The rest is all from the grid.
                        rest: uint256 = unsafe_sub(lots if column == records.IMPORTED else 0, part)
                        carbon = unsafe_add(carbon, convert(convert(unsafe_mul(factors[t], rest), bytes32), int256))
                    value = unsafe_add(value, unsafe_mul(values[index], part))
                    claims = unsafe_add(claims, unsafe_mul(weights[index], part))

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

        emitted: int256 = row.emitted
        if meters != 0 and not missing:
            carbon += convert(value & (2**128 - 1), int256) + convert(generated * (row.seat.role >> 24 & records.BITS_40), int256)
            emitted = carbon * terms.lot + row.unmetered
        run = delivery.post(run, billing, found.due_s, row, marks, (records.signed(value) >> 128) * terms.lot, emitted, missing)

    run.claims = claims
    assert at == len(data), "market: data left over"
    logged: bytes32 = keccak256(data)
    run.link = keccak256(abi_encode(run.link, run.read, logged))
    topic: bytes32 = journal.stamp(keccak256("readings"), day, logged)
    raw_log([keccak256("readings"), topic], data)
    delivery.conclude(billing, found, run, keccak256(prices))


@external
def annul(billing: delivery.Billing, rows: DynArray[records.Row, records.MAX_SHEETS], order: records.Order):
    """
    @notice In a book of account, the operator takes back all bills of a day that nobody negotiated.
    @dev That frees its date, to be opened again at other prices or with other members.
    @param order The authority's, for the first call.
    """
    books.require_operator()
    day: uint256 = billing.batch.day
    found: calendar.State = delivery.require_over(day, billing.terms)
    assert books.token == empty(address) and billing.terms.algorithm == empty(bytes32), "market: cannot be annulled"
    run: runs.Run = runs.resume(billing.batch, keccak256("annul"), False)
    if billing.batch.first:
        signing.authorise(keccak256("annul"), books.authority, empty(address), day, order)
    for row: records.Row in rows:
        cash: int256 = 0
        allowances: int256 = 0
        side: uint256 = 0
        cash, allowances, side = books.balances(row.seat.mandate >> 24 & records.BITS_24)
        run.to_members += books.post(row.seat.mandate, side, cash, cash + row.paid, allowances)
        run.read = keccak256(abi_encode(run.read, row))
    if run.read != billing.batch.transcript:
        runs.progress = run
        return
    delivery.require_rows(day, run, keccak256(b""))
    calendar.finish(day, found, calendar.ABORTED)
    journal.note(keccak256("annulled"), day, b"")
    runs.finish(day, run)
