# pragma version 0.4.3
"""
@title Settlement
@license MIT
@notice Settles a day from signed statements, in batches, wholly or not at all.
@dev A statement is one *sheet*, or several if it is long. Its logged part is a
     header, its sums, its short sales, its long sales and, on the last, its
     schedule. Its purchases are others' sales, so they are sent but not logged.

         header     bought 96 | returned 96 | seat 16 | short sales 7 | long sales 8 | short purchases 7
                    | long purchases 8 | schedule 10 | absent 1 | goes on 1 | blank sales 3 | blank purchases 3
         sums       energy 96 | reserve 96 | lots of energy bought 64
         sales      five of:  buyer + 1, in 16 | period 7 | reserve 1 | lots 24
         purchases  five of:  period 7 | reserve 1 | lots 24 | seller + 1, in 16
         long       price 64 | quantity 112 | period 16 | product 32 | seller 16 | buyer 16
         cover      transfer 112 | members 16 | signature apart 1 | its bytes 15 | v 8

     A short trade is of energy or reserve at the day's price. One with itself, of
     no lots or past the day's end counts for nothing, like a schedule's lanes there.
     The member signs what its short trades cost, as sum(price * lots), and all
     members' sums must cancel. So a false sum needs another signer to pay for it.

     Each trade stands in both statements, so a seat needs no other sheet, and costs
     the same in a market of any size. Long trades are matched as claims. For short ones

         product(r + sale) = product(r + purchase)   modulo a prime, with r from the run's seed

     which holds for at most n in 2^127 seeds unless the n sales are the purchases.
"""

from . import books
from . import calendar
from . import challenges
from . import clauses
from . import journal
from . import records
from . import runs
from . import signing

uses: books
uses: calendar
uses: challenges
uses: journal
uses: runs
uses: signing

_STATEMENT: constant(bytes32) = keccak256(
    "Statement(uint256 day,bytes32 terms,uint256 attempt,uint256 expiry,bytes32 commitment,bytes prices,bytes32 sheets)"
)

# A hundred homes' statements are as much as a node takes in one call.
_MAX_COVERS: constant(uint256) = 112
_MAX_DATA_BYTES: constant(uint256) = 2240 * 32
_MAX_PURCHASE_BYTES: constant(uint256) = 1152 * 32

_GOES_ON: constant(uint256) = 1 << 6
_ABSENT: constant(uint256) = 1 << 7
_APART: constant(uint256) = 1 << 23

_PRIME: constant(uint256) = 2**255 - 19
_SALE: constant(uint256) = records.BITS_48 << 16
_THREE_LANES: constant(uint256) = records.BITS_40 * (1 + 2**80 + 2**160)


# What the operator adds to a sheet.
struct Cover:
    seat: records.Seat
    word: uint256  # its counts are claims; transfer = sum(seller's generator factor * lots bought)
    r: uint256
    s: uint256


# One seat's statement so far. Money is positive when it pays.
struct Tally:
    sheets: bytes32
    kind: uint256  # its role and its count of members
    energy: int256
    other: int256
    carbon: int256  # allowances bought from peers, less those sold
    answered: int256  # lots that it answers for at its generator's factor


unfinished: Tally
next_seat: uint256
sold: uint256
bought: uint256


@internal
def set_up():
    # Slots that are in use cost a quarter as much to write, so the first day costs no more than the next.
    used: bytes32 = convert(1, bytes32)
    runs.progress = runs.Run(
        number=1, seed=used, link=used, claims=1, read=used, rows=used, traded=empty(bytes32), to_members=1, to_authority=1, issued=1, held=0
    )
    runs.lease = 2
    calendar.link = used
    self.next_seat = 1
    self.sold = 1
    self.bought = 1


@external
def settle(
    batch: runs.Batch,
    terms: records.Terms,
    factors: DynArray[uint256, records.MAX_FACTOR_WORDS],
    prices: Bytes[records.MAX_PRICES_BYTES],
    covers: DynArray[Cover, _MAX_COVERS],
    data: Bytes[_MAX_DATA_BYTES],
    purchases: Bytes[_MAX_PURCHASE_BYTES],
    signatures: Bytes[2 * records.MAX_SIGNATURE_BYTES],
):
    """
    @notice The operator hands in the next sheets, in the order of the seats. The last one settles the day.
    @dev Unchecked arithmetic is safe: no term passes 2^200, and no run has 2^50 of them. A purchase is
         checked as the sale that it must equal. Offsets stay below the data's length.
    @param factors The grid factors as series words, but with the first period highest.
    @param signatures Those that are not 65 bytes long.
    """
    books.require_operator()
    found: calendar.State = calendar.require_open(batch.day, calendar.CLEARING)
    calendar.require_terms(batch.day, terms)
    calendar.require_rates(keccak256(abi_encode(factors, ensure_tuple=False)), terms.factors)
    prices_hash: bytes32 = keccak256(prices)
    binding: bytes32[7] = [
        _STATEMENT,
        convert(batch.day, bytes32),
        calendar.days[batch.day].terms,
        convert(found.attempt, bytes32),
        convert(found.deadline_s, bytes32),
        calendar.head(found),
        prices_hash,
    ]
    run: runs.Run = runs.resume(batch, keccak256(abi_encode(binding)), False)
    domain: bytes32 = signing.domain()
    r: uint256 = convert(run.seed, uint256) >> 129
    tally: Tally = empty(Tally)
    place: uint256 = 0
    sold: uint256 = 1
    bought: uint256 = 1
    if not batch.first:
        place = self.next_seat
        sold = self.sold
        bought = self.bought
        if self.unfinished.sheets != empty(bytes32):
            tally = self.unfinished

    if batch.first:
        assert len(prices) == terms.periods * 32, "market: not a day of prices"
        spare: uint256 = 0
        for period: uint256 in range(terms.periods, bound=records.MAX_PERIODS):
            spare |= extract32(prices, period << 5, output_type=uint256)
        assert spare >> 128 == 0, "market: prices too long"
        topic: bytes32 = journal.stamp(keccak256("settling"), batch.day, prices_hash)
        raw_log([keccak256("settling"), topic], prices)
    has_clauses: bool = terms.consumer_answers or found.has & calendar.FEDERATIONS != 0
    has_token: bool = books.token != empty(address)

    at: uint256 = 0
    bought_at: uint256 = 0
    signed_at: uint256 = 0
    claims: uint256 = 0
    lots: int256 = 0
    for cover: Cover in covers:
        start: uint256 = at
        bought_start: uint256 = bought_at
        header: uint256 = extract32(data, at, output_type=uint256)
        sums: int256 = extract32(data, unsafe_add(at, 32), output_type=int256)
        at = unsafe_add(at, 64)
        members: uint256 = cover.word >> 24 & records.BITS_16
        assert header >> 48 & records.BITS_16 == place, "market: sheet out of order"
        if tally.sheets != empty(bytes32):
            assert tally.kind == cover.seat.role << 16 | members, "market: cover changed"
        if has_clauses:
            assert header & (127 << 41 | 127 << 26) == 0, "market: needs long trades"

        # These two loops are most of a day's work. A short trade enters a product as buyer << 48 | the rest << 16 | seller.
        own: uint256 = unsafe_add(place, 1)
        base: uint256 = unsafe_add(r, own)
        for _: uint256 in range(header >> 41 & 127, bound=records.MAX_SHORT):
            w: uint256 = extract32(data, at, output_type=uint256)
            at = unsafe_add(at, 32)
            sold = uint256_mulmod(
                uint256_mulmod(
                    unsafe_mul(unsafe_add(base, w >> 176 & _SALE), unsafe_add(base, w >> 128 & _SALE)),
                    unsafe_mul(unsafe_add(base, w >> 80 & _SALE), unsafe_add(base, w >> 32 & _SALE)),
                    _PRIME,
                ),
                uint256_mulmod(unsafe_add(base, w << 16 & _SALE), sold, _PRIME),
                _PRIME,
            )
        for _: uint256 in range(header >> 3 & 7, bound=7):
            bought = uint256_mulmod(bought, base, _PRIME)  # a blank is a trade of no lots with nobody
        base = unsafe_add(r, own << 48)
        for _: uint256 in range(header >> 26 & 127, bound=records.MAX_SHORT):
            w: uint256 = extract32(purchases, bought_at, output_type=uint256)
            bought_at = unsafe_add(bought_at, 32)
            bought = uint256_mulmod(
                uint256_mulmod(
                    unsafe_mul(unsafe_add(base, w >> 192 & records.BITS_48), unsafe_add(base, w >> 144 & records.BITS_48)),
                    unsafe_mul(unsafe_add(base, w >> 96 & records.BITS_48), unsafe_add(base, w >> 48 & records.BITS_48)),
                    _PRIME,
                ),
                uint256_mulmod(unsafe_add(base, w & records.BITS_48), bought, _PRIME),
                _PRIME,
            )
        for _: uint256 in range(header & 7, bound=7):
            sold = uint256_mulmod(sold, base, _PRIME)
        # energy = lot * (sum(price * lots) + fee * lots bought)
        tally.energy = unsafe_add(tally.energy, unsafe_mul(terms.lot, unsafe_add(sums >> 160, unsafe_mul(terms.fee, sums & (2**64 - 1)))))
        tally.other = unsafe_add(tally.other, unsafe_mul(terms.lot, sums << 96 >> 160))
        # Each of the two sums has half a word to cancel in.
        run.claims = unsafe_add(run.claims, convert(convert(unsafe_add(sums >> 160 << 128, sums << 96 >> 160), bytes32), uint256))

        sales: uint256 = header >> 33 & records.BITS_8
        for index: uint256 in range(unsafe_add(sales, header >> 18 & records.BITS_8), bound=records.MAX_LONG):
            w: uint256 = 0
            sign: int256 = 1
            if index < sales:
                w = extract32(data, at, output_type=uint256)
                at = unsafe_add(at, 32)
                sign = -1
                assert w >> 16 & records.BITS_16 == place and w & records.BITS_16 != place, "market: not its sale"
                self._require_sound(w, terms.periods)
            else:
                w = extract32(purchases, bought_at, output_type=uint256)
                bought_at = unsafe_add(bought_at, 32)
                assert w & records.BITS_16 == place, "market: not its purchase"
            weight: uint256 = convert(keccak256(abi_encode(run.seed, w)), uint256)
            run.claims = unsafe_add(run.claims, unsafe_mul(weight, convert(convert(sign, bytes32), uint256)))
            product: uint256 = w >> 32 & records.BITS_32
            word: int256 = convert(convert(w, bytes32), int256)
            quantity: int256 = unsafe_mul(sign, word >> 80 & (2**112 - 1))
            if product == records.CARBON:
                tally.carbon = unsafe_add(tally.carbon, quantity)
                # Both sides round towards zero, so no money is made.
                tally.other = unsafe_add(tally.other, unsafe_div(unsafe_mul(quantity, word >> 192), 10**9))
            elif product == records.ENERGY:
                price: int256 = unsafe_add(word >> 192, terms.fee if sign > 0 else 0)
                tally.energy = unsafe_add(tally.energy, unsafe_mul(unsafe_mul(quantity, terms.lot), price))
            else:
                tally.other = unsafe_add(tally.other, unsafe_mul(unsafe_mul(quantity, terms.lot), word >> 192))
            if has_clauses or product == records.SHARE:
                claims, lots = clauses.trade(run.seed, terms.consumer_answers, cover.seat.role, members, w, sign)
                run.claims = unsafe_add(run.claims, claims)
                tally.answered += lots

        row: records.Row = empty(records.Row)
        row.seat = cover.seat
        grid: uint256 = 0
        generated: int256 = 0
        unmetered: int256 = 0
        before: uint256 = 0
        plain_below: uint256 = records.GENERATED << 248 if members == 0 else 0
        for _: uint256 in range(header >> 8 & 1023, bound=records.MAX_SERIES):
            w: uint256 = extract32(data, at, output_type=uint256)
            at = unsafe_add(at, 32)
            assert w > before, "market: series out of order"
            before = w | records.BITS_240
            if w < records.EXPORTED << 248:
                # Three lanes times three factors in reverse order have the sum of the three products in the top lane.
                f: uint256 = factors[w >> 240]
                both: uint256 = unsafe_add(unsafe_mul(w & _THREE_LANES, f >> 40 & _THREE_LANES), unsafe_mul(w >> 40 & _THREE_LANES, f & _THREE_LANES))
                grid = unsafe_add(grid, both << 16 >> 176)
            if w >= plain_below:
                if w >> 248 == records.GRID_RESERVE:
                    continue
                records.require_series(w, 0, terms.periods)
                if w >> 248 >= records.WITHHELD_IMPORT:
                    assert w >> 248 <= records.WITHHELD_EXPORT, "market: no such column"
                    row.seat.keys = keccak256(abi_encode(row.seat.keys, w))
                    continue
                claims, lots = clauses.series(run.seed, members, place, w)
                run.claims = unsafe_add(run.claims, claims)
                if w >> 248 == records.GENERATED:
                    generated += lots
                elif w >> 248 == records.BURNT:
                    unmetered += terms.gas_factor * lots

        logged: bytes32 = keccak256(slice(data, start, unsafe_sub(at, start)))
        mirrored: bytes32 = keccak256(slice(purchases, bought_start, unsafe_sub(bought_at, bought_start)))
        if terms.firm:
            run.traded = keccak256(abi_encode(run.traded, logged))
        absent: bool = header & _ABSENT != 0
        if absent:
            assert header == place << 48 | _ABSENT and sums == 0 and tally.sheets == empty(bytes32), "market: absent but trading"
        tally.sheets = keccak256(abi_encode(tally.sheets, logged, mirrored))
        run.link = keccak256(abi_encode(run.link, cover.word >> 24, tally.sheets))
        if header & _GOES_ON != 0:
            assert header >> 64 == 0 and before == 0, "market: not the last sheet"
            tally.kind = cover.seat.role << 16 | members
            continue

        account: address = convert(cover.seat.holder >> 96, address)
        outcome: uint256 = 0
        if absent or found.has & calendar.FORFEITS != 0:
            outcome = challenges.challenge_of[batch.day][account]
        if absent:
            assert outcome in [challenges.ANSWERED, challenges.FORFEITED], "market: left out unchallenged"
            row.seat.role &= ~records.METERED_SEAT
        else:
            assert outcome != challenges.FORFEITED, "market: has forfeited"
            digest: bytes32 = keccak256(concat(b"\x19\x01", domain, keccak256(abi_encode(binding, tally.sheets))))
            # No seat has the zero address. A signature's twin signs the same statement, which counts once.
            if ecrecover(digest, cover.word & records.BITS_8, cover.r, cover.s) != account:
                signature: Bytes[records.MAX_SIGNATURE_BYTES] = slice(abi_encode(cover.r, cover.s, cover.word << 248), 0, 65)
                if cover.word & _APART != 0:
                    size: uint256 = cover.word >> 8 & (2**15 - 1)
                    signature = convert(slice(signatures, signed_at, size), Bytes[records.MAX_SIGNATURE_BYTES])
                    signed_at += size
                signing.require_wallet(account, digest, signature)

        if cover.word >> 24 | cover.seat.role & records.BITS_24 != 0:
            transfer: int256 = convert(convert(cover.word >> 40, uint112), int256)
            claims = clauses.seat(run.seed, place, cover.seat.role & records.BITS_24, members, transfer, header >> 64 != 0)
            run.claims = unsafe_add(run.claims, claims)
            unmetered += transfer

        if outcome != challenges.FORFEITED:
            # emissions = max(lot * (sum(grid factor * import) + generator factor * sum(generated)) + unmetered, 0)
            generator_factor: int256 = convert(convert(cover.seat.role >> 24 & records.BITS_40, bytes32), int256)
            row.place = place
            row.unmetered = unsafe_mul(terms.lot, unsafe_add(unmetered, unsafe_mul(generator_factor, tally.answered)))
            metered: int256 = unsafe_add(convert(convert(grid, bytes32), int256), unsafe_mul(generator_factor, generated))
            row.emitted = max(unsafe_add(unsafe_mul(terms.lot, metered), row.unmetered), 0)
            row.paid = unsafe_add(tally.energy, tally.other)
            issued: int256 = convert(convert(cover.seat.holder & records.BITS_96, bytes32), int256)
            run.issued = unsafe_add(run.issued, issued)
            if header >> 64 != 0:
                row.bought = convert(convert(header >> 160, bytes32), int256)
                returned: int256 = convert(convert(header >> 64 & records.BITS_96, bytes32), int256)
                to_authority: int256 = unsafe_div(unsafe_mul(returned, terms.sell_price), -10**9)
                if row.bought != 0:
                    assert terms.authority_sells, "market: the cap is hard"
                    to_authority += records.authority_cost_down(row.bought, terms)
                row.paid = unsafe_add(row.paid, to_authority)
                run.to_authority = unsafe_add(run.to_authority, to_authority)
                tally.carbon = unsafe_add(tally.carbon, unsafe_sub(row.bought, returned))
                run.issued = unsafe_add(run.issued, unsafe_sub(row.bought, returned))
            row.fixed = row.paid if terms.firm else unsafe_sub(row.paid, tally.energy)

            cash: int256 = 0
            allowances: int256 = 0
            side: uint256 = 0
            cash, allowances, side = books.balances(cover.seat.mandate >> 24 & records.BITS_24)
            retired: int256 = row.emitted if terms.capped else 0
            allowances = unsafe_sub(unsafe_add(unsafe_add(allowances, issued), tally.carbon), retired)
            if allowances < 0:
                # A debt is repaid before anything is sold or emitted.
                assert tally.carbon >= 0 and retired == 0, "market: allowances exceeded"
            limit: int256 = convert(convert(cover.seat.mandate >> 152, bytes32), int256)
            assert unsafe_add(row.paid, terms.collateral) <= limit, "market: bill above limit"
            if row.paid > cash:
                assert row.paid <= 0 or not has_token, "market: member is short"
            run.to_members = unsafe_add(run.to_members, books.post(cover.seat.mandate, side, cash, unsafe_sub(cash, row.paid), allowances))
            run.rows = keccak256(abi_encode(run.rows, row))
        run.read = keccak256(abi_encode(run.read, cover.seat))
        tally = empty(Tally)
        place = own

    assert at == len(data), "market: data left over"
    topic: bytes32 = journal.stamp(keccak256("sheets"), batch.day, keccak256(data))
    raw_log([keccak256("sheets"), topic], data)
    if run.link != batch.transcript:
        runs.progress = run
        self.next_seat = place
        self.sold = sold
        self.bought = bought
        if tally.sheets | self.unfinished.sheets != empty(bytes32):
            self.unfinished = tally
        return

    assert run.read == terms.roster and tally.sheets == empty(bytes32), "market: not the day's roster"
    assert sold == bought, "market: trades are not reciprocal"
    runs.finish(batch.day, run)
    calendar.mark_settled(batch.day, found, terms, calendar.summary(run.rows, prices_hash, run.traded))


@internal
@pure
def _require_sound(trade: uint256, periods: uint256):
    product: uint256 = trade >> 32 & records.BITS_32
    quantity: uint256 = trade >> 80 & records.BITS_112
    assert product < records.PRODUCTS, "market: no such product"
    assert trade >> 64 & records.BITS_16 < (1 if product == records.CARBON else periods), "market: no such period"
    assert quantity != 0 and (product == records.CARBON or quantity < 2**40), "market: bad quantity"
