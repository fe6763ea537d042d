# pragma version 0.4.3
"""
@title Sealed delivery
@license MIT
@notice `metered` delivery on commitments to the readings.
@dev The operator states each seat's money and carbon, and `share_sealed` posts
     them to a run. Only `prove` ends that run, and so makes them count.
     `ledger/sealed/openings.py` lists a commitment's entries.

     A seat's data are its money, its carbon, and for each meter a word and,
     unless its revision is 0, a commitment:

         meter   lots generated in the day 64 | revision 32

     Nothing here shows that an entry is in range. The signer and the operator
     each check that, so a false one needs both. Only the operator can bill, so
     nobody could overrule its word that readings are missing: they cost no fine.
"""

from . import books
from . import calendar
from . import delivery
from . import journal
from . import metered
from . import proof
from . import records
from . import runs
from . import signing

uses: books
uses: delivery
uses: journal
uses: runs
uses: signing

_SEAL: constant(bytes32) = keccak256(
    "Seal(uint256 day,uint256 member,uint256 meter,uint256 revision,uint256 generated,bytes commitment)"
)

_NOISES: constant(uint256) = 4
_HEAD: constant(uint256) = 2 + 2 * _NOISES
_MONEY_NOISE: constant(int256) = 5 * 10**15
_CARBON_NOISE: constant(int256) = 25 * 10**15
_MAX_PERIODS: constant(uint256) = (proof.MAX_ENTRIES - _HEAD) // 2
_MAX_DATA_BYTES: constant(uint256) = 64 * records.MAX_SHEETS + 160 * delivery.MAX_METERS_A_CALL


# Over the run's seats so far. Seat i has the weight w_i = hash(seed, i).
struct Sums:
    weighted: uint256[4]  # sum(w_i * commitment)
    plain: uint256[4]  # sum(commitment)
    money: uint256  # sum(w_i * money_i)
    carbon: uint256
    charged: int256  # sum(money_i)
    seals: int256


sums: Sums
next_version: HashMap[uint256, uint256]  # by day


@internal
@view
def _require_over(billing: delivery.Billing) -> calendar.State:
    books.require_operator()
    assert not (billing.terms.firm or billing.terms.static_shares), "market: cannot be sealed"
    return delivery.require_over(billing.batch.day, billing.terms)


@external
def share_sealed(
    billing: delivery.Billing,
    prices: bytes32,
    totals: bytes32,
    rows: DynArray[records.Row, records.MAX_SHEETS],
    proofs: DynArray[delivery.Proof, delivery.MAX_METERS_A_CALL],
    data: Bytes[_MAX_DATA_BYTES],
    signatures: Bytes[records.MAX_SIGNATURES_BYTES],
):
    """
    @notice The operator bills the next members of a sealed day.
    @param prices The hash of what `prove` will bring, like `totals`.
    """
    terms: records.Terms = billing.terms
    day: uint256 = billing.batch.day
    found: calendar.State = self._require_over(billing)
    run: runs.Run = delivery.resume(billing, found, terms.rates, prices, totals)
    sums: Sums = empty(Sums)
    if not billing.batch.first:
        sums = self.sums
    weighted: DynArray[uint256[5], delivery.MAX_METERS_A_CALL + 1] = [
        [sums.weighted[0], sums.weighted[1], sums.weighted[2], sums.weighted[3], 1]
    ]

    at: uint256 = 0
    proof_at: uint256 = 0
    signed_at: uint256 = 0
    for row: records.Row in rows:
        money: int256 = extract32(data, at, output_type=int256)
        carbon: int256 = extract32(data, at + 32, output_type=int256)
        at += 64
        meters: uint256 = delivery.meter_count(row.seat)
        # The proof holds modulo the order. These bounds make it hold of integers.
        assert abs(money) < 2**111 and carbon < 2**111, "market: figure out of range"
        assert carbon >= -_CARBON_NOISE * convert(meters, int256), "market: negative emissions"
        weight: uint256 = convert(keccak256(abi_encode(run.seed, row.place)), uint256) % proof.ORDER
        sums.money = proof.plus(sums.money, weight, money)
        sums.carbon = proof.plus(sums.carbon, weight, carbon)
        sums.charged += money

        generated: uint256 = 0
        marks: bytes32[2] = empty(bytes32[2])
        missing: bool = meters == 0
        for meter: uint256 in range(meters, bound=records.MAX_METERS):
            word: uint256 = extract32(data, at, output_type=uint256)
            at += 32
            revision: uint256 = word & records.BITS_32
            assert word >> 96 == 0 and (revision != 0 or word == 0), "market: bad seal"
            hashed: bytes32 = empty(bytes32)
            if revision != 0:
                commitment: Bytes[128] = slice(data, at, 128)
                at += 128
                point: uint256[4] = abi_decode(commitment, uint256[4])
                weighted.append([point[0], point[1], point[2], point[3], weight])
                sums.plain = proof.add(sums.plain, point)
                sums.seals += 1
                generated += word >> 32
                member: uint256 = row.seat.mandate >> 24 & records.BITS_24
                hashed = keccak256(abi_encode(_SEAL, day, member, meter, revision, word >> 32, keccak256(commitment)))
            given: delivery.Proof = proofs[proof_at]
            size: uint256 = convert(given.signature_bytes, uint256)
            signature: Bytes[records.MAX_SIGNATURE_BYTES] = convert(slice(signatures, signed_at, size), Bytes[records.MAX_SIGNATURE_BYTES])
            mark: uint256 = delivery.checked_mark(day, found, row, meter, row.place << 64 | meter << 56 | revision, hashed, given, signature)
            proof_at += 1
            signed_at += size
            marks = [delivery.marked(marks[0], meter, given.mark), delivery.marked(marks[1], meter, mark)]
            missing = missing or mark == 0

        burnt: int256 = convert(generated * (row.seat.role >> 24 & records.BITS_40), int256) * terms.lot
        run = delivery.post(run, billing, found.due_s, row, marks, money, row.emitted if missing else carbon + burnt + row.unmetered, False)

    assert at == len(data), "market: data left over"
    sums.weighted = proof.combination(slice(abi_encode(weighted, ensure_tuple=False), 32, len(weighted) * proof.PAIR_BYTES))
    self.sums = sums
    logged: bytes32 = keccak256(data)
    run.link = keccak256(abi_encode(run.link, run.read, logged))
    runs.progress = run
    topic: bytes32 = journal.stamp(keccak256("seals"), day, logged)
    raw_log([keccak256("seals"), topic], data)


@external
def prove(
    billing: delivery.Billing,
    rates: Bytes[_MAX_PERIODS * 64],
    prices: Bytes[_MAX_PERIODS * 32],
    totals: Bytes[_MAX_PERIODS * 32 + 32],
    given: proof.Proof,
):
    """
    @notice The operator proves the run's bills and totals, which delivers the day or corrects it.
    @param totals `crowd | version 32`, and then a word for each period: C 64 | P 64, or 0 if it is closed.
           Only the openings show whether the periods were closed by that crowd.
    """
    terms: records.Terms = billing.terms
    day: uint256 = billing.batch.day
    found: calendar.State = self._require_over(billing)
    run: runs.Run = delivery.resume(billing, found, keccak256(rates), keccak256(prices), keccak256(totals))
    # The weights are unforeseeable only if the seed's transcript is what the calls brought.
    assert not billing.batch.first and run.link == billing.batch.transcript, "market: the run is not complete"
    size: uint256 = _HEAD + 2 * terms.periods
    assert (
        len(totals) == 32 + 32 * terms.periods and len(given.bills) == size * proof.PAIR_BYTES and len(given.totals) == len(given.bills)
    ), "market: not a day of entries"
    version: uint256 = extract32(totals, 0, output_type=uint256) & records.BITS_32
    assert version >= self.next_version[day], "market: version is used"
    self.next_version[day] = version + 1

    z: uint256[proof.MAX_ENTRIES] = empty(uint256[proof.MAX_ENTRIES])
    z_totals: uint256[proof.MAX_ENTRIES] = empty(uint256[proof.MAX_ENTRIES])
    link: bytes32 = given.unused
    link_totals: bytes32 = link
    highest: uint256 = 0
    for back: uint256 in range(size, bound=proof.MAX_ENTRIES):
        j: uint256 = unsafe_sub(unsafe_sub(size, 1), back)
        at: uint256 = unsafe_mul(j, proof.PAIR_BYTES)
        link = keccak256(concat(link, slice(given.bills, at, 128)))
        link_totals = keccak256(concat(link_totals, slice(given.totals, at, 128)))
        z[j] = extract32(given.bills, unsafe_add(at, 128), output_type=uint256)
        z_totals[j] = extract32(given.totals, unsafe_add(at, 128), output_type=uint256)
        highest = max(highest, max(z[j], z_totals[j]))
    assert link == proof.GENERATORS and link_totals == link, "market: wrong generators"
    c: uint256 = given.challenge
    assert max(highest, c) < proof.ORDER, "market: scalar out of range"

    # a . z for money and for carbon, by the lot, and what all bills must add up to.
    money: uint256 = 0
    carbon: uint256 = z[1]
    owed: int256 = 0
    for t: uint256 in range(terms.periods, bound=_MAX_PERIODS):
        j: uint256 = unsafe_add(_HEAD, t << 1)
        period: bytes32 = extract32(rates, t << 6)
        factor: uint256 = convert(period, uint256) & records.BITS_64
        total: uint256 = extract32(totals, unsafe_add(t, 1) << 5, output_type=uint256)
        if total != 0:
            consumed: int256 = convert(total >> 64, int256)
            produced: int256 = convert(total & records.BITS_64, int256)
            shared: int256 = min(consumed, produced)
            assert shared != 0 and total >> 128 == 0, "market: bad totals"
            # For a declared entry k = 0, so z = c * x.
            assert z_totals[j] == proof.plus(0, c, consumed) and z_totals[j + 1] == proof.plus(0, c, produced), "market: false totals"
            price: int256 = 0
            is_open: bool = False
            price, is_open = metered._price(terms, period, records.field(extract32(prices, t << 5), 2) if len(prices) != 0 else 0)
            if is_open:
                pays: int256 = -metered._floor(-(price + terms.fee) * shared, consumed)
                earns: int256 = metered._floor(price * shared, produced)
                money = proof.plus(proof.plus(money, z[j], pays), z[j + 1], -earns)
                factor -= factor * convert(shared, uint256) // convert(consumed, uint256)
                owed += pays * consumed - earns * produced
        carbon = uint256_addmod(carbon, uint256_mulmod(factor, z[j], proof.ORDER), proof.ORDER)

    # R = Com(z) - c * Y  and  u = a . z - c * y,  which must hash to c.
    sums: Sums = self.sums
    minus_c: uint256 = proof.ORDER - c
    noise: uint256 = 2 + version % _NOISES
    money = uint256_addmod(proof.plus(z[noise], money, terms.lot), uint256_mulmod(minus_c, sums.money, proof.ORDER), proof.ORDER)
    carbon = uint256_addmod(proof.plus(z[noise + _NOISES], carbon, terms.lot), uint256_mulmod(minus_c, sums.carbon, proof.ORDER), proof.ORDER)
    r: uint256[4] = proof.combination(concat(given.bills, abi_encode(sums.weighted, minus_c)))
    r_totals: uint256[4] = proof.combination(concat(given.totals, abi_encode(sums.plain, minus_c)))
    hashed: bytes32 = keccak256(abi_encode(signing.domain(), run.seed, r, r_totals, money, carbon))
    assert convert(hashed, uint256) % proof.ORDER == c, "market: bad proof"
    assert abs(sums.charged - owed * terms.lot) <= sums.seals * _MONEY_NOISE, "market: too much noise"

    topic: bytes32 = journal.stamp(keccak256("totals"), day, keccak256(totals))
    raw_log([keccak256("totals"), topic], totals)
    delivery.conclude(billing, found, run, keccak256(prices))
