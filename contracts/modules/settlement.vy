# pragma version 0.4.3
"""
@title Settlement
@license MIT
@notice Settles a day from signed statements, in batches, wholly or not at all.
@dev A statement is one *sheet*, or several if it is long. Its logged part is a
     header, its short sales, its long sales and, on the last, its schedule. Its
     purchases are others' sales, so they are sent but not logged.

         header   bought 96 | returned 96 | seat 16 | short sales 8 | long sales 8 | short purchases 8
                  | long purchases 8 | schedule 10 | absent 1 | goes on 1 | blank sales 2 | blank purchases 2
         short    four of:  other seat + 1, in 16 | period 9 | reserve 1 | lots 38
         long     price 64 | quantity 112 | period 16 | product 32 | seller 16 | buyer 16

     A short trade is of energy or reserve at the day's price. Each trade stands
     in both statements, so a seat's bill needs no other sheet, and costs the same
     in a market of any size. Long trades are matched as claims. For short ones

         product(r + sale) = product(r + purchase)   modulo a prime, with r from the run's seed

     which holds for at most n in 2^254 seeds unless the n sales are the purchases.
"""

from . import books
from . import calendar
from . import challenges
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

MAX_SHORT: constant(uint256) = 64
MAX_LONG: constant(uint256) = 128
MAX_SERIES: constant(uint256) = 400
_MAX_PURCHASE_BYTES: constant(uint256) = 800 * 32

_GOES_ON: constant(uint256) = 1 << 4
_ABSENT: constant(uint256) = 1 << 5

_PRIME: constant(uint256) = 2**255 - 19
_EACH_TRADE: constant(uint256) = 1 + 2**64 + 2**128 + 2**192
_SEATS: constant(uint256) = records.BITS_16 * _EACH_TRADE
_EVEN_RESTS: constant(uint256) = (2**48 - 1) * (1 + 2**128)
_EVEN_SEATS: constant(uint256) = (records.BITS_16 << 48) * (1 + 2**128)
_HALF: constant(uint256) = 2**128 - 1
_THREE_LANES: constant(uint256) = records.BITS_40 * (1 + 2**80 + 2**160)

# The kinds of claim.
_TRADE: constant(uint256) = 0
_MEMBERS: constant(uint256) = 1  # of a federation
_BALANCE: constant(uint256) = 2  # of a federation's energy in a period
_SHARES: constant(uint256) = 3  # of a forecast error in a period
_TRANSFER: constant(uint256) = 4  # of emissions to a buyer


# What the operator adds to a sheet. The counts are claims.
struct Cover:
    seat: records.Seat
    members: uint16
    transfer: uint112  # sum(seller's generator factor * lots bought), where the consumer answers
    signature_bytes: uint16


# One seat's statement so far. Money is positive when it pays.
struct Tally:
    sheets: bytes32
    role: uint256
    members: uint16
    energy: int256
    other: int256
    carbon: int256  # allowances bought from peers, less those sold
    answered: int256  # lots that it answers for at its generator's factor
    unmetered: int256  # sum(factor * lots) besides
    claims: uint256


unfinished: Tally
next_seat: uint256
sold: uint256
bought: uint256


@internal
def set_up():
    # Slots that are in use cost a quarter as much to write, so the first day costs no more than the next.
    used: bytes32 = convert(1, bytes32)
    runs.progress = runs.Run(
        number=1, seed=used, link=used, claims=1, read=used, rows=used, traded=empty(bytes32), to_members=1, to_authority=1, issued=1, fines=0
    )
    runs.lease = 2
    self.next_seat = 1
    self.sold = 1
    self.bought = 1


@internal
@pure
def _long(tally: Tally, seed: bytes32, terms: records.Terms, place: uint256, trade: uint256, sign: int256) -> Tally:
    """
    @notice Books one side of a long trade.
    @param sign 1 for the buyer's, -1 for the seller's.
    """
    own: uint256 = trade & records.BITS_16
    other: uint256 = trade >> 16 & records.BITS_16
    if sign < 0:
        own = other
        other = trade & records.BITS_16
    product: uint256 = trade >> 32 & records.BITS_32
    period: uint256 = trade >> 64 & records.BITS_16
    quantity: int256 = convert(trade >> 80 & records.BITS_112, int256)
    price: int256 = convert(convert(trade, bytes32), int256) >> 192
    assert own == place and other != place, "market: not its trade"
    assert product < records.PRODUCTS, "market: no such product"
    assert period < (1 if product == records.CARBON else terms.periods), "market: no such period"
    assert quantity != 0 and (product == records.CARBON or quantity < 2**40), "market: bad quantity"
    t: Tally = tally
    t.claims = unsafe_add(t.claims, runs.claim(seed, _TRADE, 0, trade, sign))
    if product == records.ENERGY or product == records.CARBON:
        assert t.role & records.BITS_24 in [0, other + 1], "market: trade outside federation"
    if product == records.CARBON:
        t.carbon += unsafe_mul(sign, quantity)
        t.other += unsafe_mul(sign, records.carbon_value_towards_zero(quantity, price))
        return t

    if product == records.ENERGY:
        t.energy += sign * quantity * terms.lot * (price + (terms.fee if sign > 0 else 0))
        if t.members != 0:
            t.claims = unsafe_add(t.claims, runs.claim(seed, _BALANCE, place, period, sign * quantity))
    else:
        t.other += sign * quantity * terms.lot * price
    if product == records.SHARE:
        if sign > 0:
            t.claims = unsafe_add(t.claims, runs.claim(seed, _SHARES, place, period, quantity))
        else:
            t.answered += quantity
    if terms.consumer_answers and sign < 0 and product in [records.ENERGY, records.SHARE]:
        t.answered -= quantity
        passed: int256 = quantity * convert(t.role >> 24 & records.BITS_40, int256)
        t.claims = unsafe_add(t.claims, runs.claim(seed, _TRANSFER, other, 0, passed))
    return t


@internal
@pure
def _devices(tally: Tally, seed: bytes32, gas_factor: int256, place: uint256, word: uint256) -> (Tally, int256):
    """
    @notice Books a series word that is a federation's or a device's, and returns the lots generated in it.
    """
    t: Tally = tally
    column: uint256 = word >> 248
    assert t.members == 0 or column <= records.EXPORTED, "market: federation has devices"
    total: int256 = 0
    for lane: uint256 in range(6):
        lots: int256 = convert(word >> lane * 40 & records.BITS_40, int256)
        period: uint256 = (word >> 240 & records.BITS_8) * 6 + lane
        total += lots
        if column == records.ERROR:
            t.claims = unsafe_add(t.claims, runs.claim(seed, _SHARES, place, period, -lots))
        elif column <= records.EXPORTED:
            t.claims = unsafe_add(t.claims, runs.claim(seed, _BALANCE, place, period, lots if column == records.IMPORTED else -lots))
    if column == records.BURNT:
        t.unmetered += gas_factor * total
    return t, total if column == records.GENERATED else 0


@internal
def _post(terms: records.Terms, row: records.Row, amount: int256, traded: int256) -> int256:
    """
    @notice Checks that a member can afford its day, in money and in carbon, and posts it.
    @param traded The allowances that it buys, less those it sells and returns.
    """
    cash: int256 = 0
    allowances: int256 = 0
    side: uint256 = 0
    cash, allowances, side = books.balances(row.seat.mandate >> 24 & records.BITS_24)
    allowances += convert(row.seat.holder & records.BITS_96, int256) + traded - (row.emitted if terms.capped else 0)
    # A debt is repaid before anything is sold or emitted.
    assert allowances >= 0 or (traded >= 0 and (row.emitted == 0 or not terms.capped)), "market: allowances exceeded"
    assert amount + terms.collateral <= convert(row.seat.mandate >> 152, int256), "market: bill above limit"
    assert amount <= max(cash, 0) or books.token == empty(address), "market: member is short"
    return books.post(row.seat.mandate, side, cash, cash - amount, allowances)


@external
def settle(
    batch: runs.Batch,
    terms: records.Terms,
    rates: Bytes[records.MAX_RATES_BYTES],
    prices: Bytes[records.MAX_PRICES_BYTES],
    covers: DynArray[Cover, records.MAX_SHEETS],
    data: Bytes[records.MAX_DATA_BYTES],
    purchases: Bytes[_MAX_PURCHASE_BYTES],
    signatures: Bytes[records.MAX_SIGNATURES_BYTES],
):
    """
    @notice The operator hands in the next sheets, in the order of the seats. The last one settles the day.
    @dev Unchecked arithmetic is safe. A sheet's 512 short trades of 38 bits at 65-bit prices fit half a word,
         and so does a schedule's import at 36-bit factors. Offsets stay below the data's length.
    """
    books.require_operator()
    found: calendar.State = calendar.require_open(batch.day, calendar.CLEARING)
    calendar.require_terms(batch.day, terms)
    calendar.require_rates(keccak256(rates), terms.rates)
    assert len(prices) == terms.periods * 32, "market: not a day of prices"
    prices_hash: bytes32 = keccak256(prices)
    binding: bytes32[7] = [
        _STATEMENT,
        convert(batch.day, bytes32),
        calendar.days[batch.day].terms,
        convert(found.attempt, bytes32),
        convert(found.deadline_s, bytes32),
        calendar.link,
        prices_hash,
    ]
    run: runs.Run = runs.resume(batch, keccak256(abi_encode(binding)), False)
    domain: bytes32 = signing.domain()
    r: uint256 = convert(run.seed, uint256) >> 2
    tally: Tally = empty(Tally)
    place: uint256 = 0
    sold: uint256 = 1
    bought: uint256 = 1
    if batch.first:
        topic: bytes32 = journal.stamp(keccak256("settling"), batch.day, prices_hash)
        raw_log([keccak256("settling"), topic], prices)
    else:
        place = self.next_seat
        sold = self.sold
        bought = self.bought
        if self.unfinished.sheets != empty(bytes32):
            tally = self.unfinished

    # What a lot of each good earns and costs: energy in the high half of a word, reserve in the low.
    earns: DynArray[uint256, 2 * records.MAX_PERIODS] = []
    costs: DynArray[uint256, 2 * records.MAX_PERIODS] = []
    # Three lanes times three factors in reverse order have the sum of the three products in the top lane.
    factors: uint256[records.MAX_PERIODS // 3] = empty(uint256[records.MAX_PERIODS // 3])
    fee: uint256 = convert(terms.fee, uint256) << 128
    for period: uint256 in range(terms.periods, bound=records.MAX_PERIODS):
        both: int256 = extract32(prices, period << 5, output_type=int256)
        energy: uint256 = convert(convert(both << 128 >> 192 << 128, bytes32), uint256)
        reserve: uint256 = convert(convert(both << 192 >> 192, bytes32), uint256)
        assert convert(both, bytes32) >> 128 == empty(bytes32), "market: not a day of prices"
        earns.append(energy)
        earns.append(reserve)
        costs.append(unsafe_add(energy, fee))
        costs.append(reserve)
        factor: uint256 = extract32(rates, period << 6, output_type=uint256) & records.BITS_64
        factors[period // 6 << 1 | period & 1] |= factor << unsafe_sub(160, unsafe_mul(period % 6 >> 1, 80))
    has_clauses: bool = terms.consumer_answers or found.has & calendar.FEDERATIONS != 0

    at: uint256 = 0
    bought_at: uint256 = 0
    signed_at: uint256 = 0
    for cover: Cover in covers:
        start: uint256 = at
        bought_start: uint256 = bought_at
        header: uint256 = extract32(data, at, output_type=uint256)
        at = unsafe_add(at, 32)
        assert header >> 48 & records.BITS_16 == place, "market: sheet out of order"
        assert tally.sheets == empty(bytes32) or (tally.role == cover.seat.role and tally.members == cover.members), "market: cover changed"
        assert not has_clauses or header & (records.BITS_8 << 40 | records.BITS_8 << 24) == 0, "market: needs long trades"
        tally.role = cover.seat.role
        tally.members = cover.members

        # These two loops are most of a day's gas. A short trade enters a product as seller << 64 | buyer << 48 | the rest.
        own: uint256 = unsafe_add(place, 1)
        value: uint256 = 0
        base: uint256 = unsafe_add(r, own << 64)
        for _: uint256 in range(header >> 40 & records.BITS_8, bound=MAX_SHORT):
            w: uint256 = extract32(data, at, output_type=uint256)
            at = unsafe_add(at, 32)
            # Adding 0xffff carries out of each seat that differs from the seller's.
            assert unsafe_add(w >> 48 & _SEATS ^ unsafe_mul(own, _EACH_TRADE), _SEATS) >> 16 & _EACH_TRADE == _EACH_TRADE, "market: not its trade"
            sold = uint256_mulmod(
                uint256_mulmod(
                    uint256_mulmod(unsafe_add(base, w >> 192), unsafe_add(base, w >> 128 & records.BITS_64), _PRIME),
                    uint256_mulmod(unsafe_add(base, w >> 64 & records.BITS_64), unsafe_add(base, w & records.BITS_64), _PRIME),
                    _PRIME,
                ),
                sold,
                _PRIME,
            )
            value = unsafe_sub(
                value,
                unsafe_add(
                    unsafe_add(unsafe_mul(earns[w >> 230 & 1023], w >> 192 & records.BITS_38), unsafe_mul(earns[w >> 166 & 1023], w >> 128 & records.BITS_38)),
                    unsafe_add(unsafe_mul(earns[w >> 102 & 1023], w >> 64 & records.BITS_38), unsafe_mul(earns[w >> 38 & 1023], w & records.BITS_38)),
                ),
            )
        for _: uint256 in range(header >> 2 & 3, bound=3):
            bought = uint256_mulmod(bought, base, _PRIME)  # a blank is a trade of no lots with nobody
        base = unsafe_add(r, own << 48)
        for _: uint256 in range(header >> 24 & records.BITS_8, bound=MAX_SHORT):
            w: uint256 = extract32(purchases, bought_at, output_type=uint256)
            bought_at = unsafe_add(bought_at, 32)
            # Each seller moves 16 bits up, into the next trade's place. So even and odd trades go apart.
            even: uint256 = w & _EVEN_RESTS | (w & _EVEN_SEATS) << 16
            odd: uint256 = w >> 64 & _EVEN_RESTS | (w >> 64 & _EVEN_SEATS) << 16
            bought = uint256_mulmod(
                uint256_mulmod(
                    uint256_mulmod(unsafe_add(base, even >> 128), unsafe_add(base, even & _HALF), _PRIME),
                    uint256_mulmod(unsafe_add(base, odd >> 128), unsafe_add(base, odd & _HALF), _PRIME),
                    _PRIME,
                ),
                bought,
                _PRIME,
            )
            value = unsafe_add(
                value,
                unsafe_add(
                    unsafe_add(unsafe_mul(costs[w >> 230 & 1023], w >> 192 & records.BITS_38), unsafe_mul(costs[w >> 166 & 1023], w >> 128 & records.BITS_38)),
                    unsafe_add(unsafe_mul(costs[w >> 102 & 1023], w >> 64 & records.BITS_38), unsafe_mul(costs[w >> 38 & 1023], w & records.BITS_38)),
                ),
            )
        for _: uint256 in range(header & 3, bound=3):
            sold = uint256_mulmod(sold, base, _PRIME)
        low: int256 = convert(convert(value, bytes32), int256) << 128 >> 128
        tally.other += unsafe_mul(low, terms.lot)
        tally.energy += unsafe_mul(unsafe_sub(convert(convert(value, bytes32), int256), low) >> 128, terms.lot)

        for _: uint256 in range(header >> 32 & records.BITS_8, bound=MAX_LONG):
            tally = self._long(tally, run.seed, terms, place, extract32(data, at, output_type=uint256), -1)
            at = unsafe_add(at, 32)
        for _: uint256 in range(header >> 16 & records.BITS_8, bound=MAX_LONG):
            tally = self._long(tally, run.seed, terms, place, extract32(purchases, bought_at, output_type=uint256), 1)
            bought_at = unsafe_add(bought_at, 32)

        row: records.Row = empty(records.Row)
        row.seat = cover.seat
        grid: uint256 = 0
        generated: int256 = 0
        before: uint256 = 0
        for _: uint256 in range(header >> 6 & 1023, bound=MAX_SERIES):
            w: uint256 = extract32(data, at, output_type=uint256)
            at = unsafe_add(at, 32)
            records.require_series(w, before, terms.periods)
            before = w
            if w >> 248 == records.IMPORTED:
                both: uint256 = unsafe_add(
                    unsafe_mul(w & _THREE_LANES, factors[w >> 240 << 1]), unsafe_mul(w >> 40 & _THREE_LANES, factors[w >> 240 << 1 | 1])
                )
                grid = unsafe_add(grid, both << 16 >> 176)
            if w >> 248 >= records.WITHHELD_IMPORT:
                assert w >> 248 <= records.WITHHELD_EXPORT, "market: no such column"
                row.seat.keys = keccak256(abi_encode(row.seat.keys, w))
            elif w >> 248 != records.GRID_RESERVE and (w >> 248 > records.EXPORTED or cover.members != 0):
                lots: int256 = 0
                tally, lots = self._devices(tally, run.seed, terms.gas_factor, place, w)
                generated += lots

        logged: bytes32 = keccak256(slice(data, start, unsafe_sub(at, start)))
        mirrored: bytes32 = keccak256(slice(purchases, bought_start, unsafe_sub(bought_at, bought_start)))
        if terms.firm:
            run.traded = keccak256(abi_encode(run.traded, logged))
        run.link = keccak256(abi_encode(run.link, cover.seat, cover.members, cover.transfer, logged, mirrored))
        absent: bool = header & _ABSENT != 0
        assert not absent or (header == place << 48 | _ABSENT and tally.sheets == empty(bytes32)), "market: absent but trading"
        tally.sheets = keccak256(abi_encode(tally.sheets, logged, mirrored))
        if header & _GOES_ON != 0:
            assert header >> 64 == 0 and before == 0, "market: not the last sheet"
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
            size: uint256 = convert(cover.signature_bytes, uint256)
            content: bytes32 = keccak256(abi_encode(binding, tally.sheets))
            signing.require_signed(account, domain, content, convert(slice(signatures, signed_at, size), Bytes[records.MAX_SIGNATURE_BYTES]))
            signed_at = unsafe_add(signed_at, size)

        federation: uint256 = cover.seat.role & records.BITS_24
        if federation != 0:
            assert cover.members == 0, "market: federations do not nest"
            assert header >> 64 == 0, "market: member deals with authority"
            tally.claims = unsafe_add(tally.claims, runs.claim(run.seed, _MEMBERS, federation - 1, 0, 1))
        if cover.members != 0:
            tally.claims = unsafe_add(tally.claims, runs.claim(run.seed, _MEMBERS, place, 0, -convert(cover.members, int256)))
        if cover.transfer != 0:
            tally.unmetered += convert(cover.transfer, int256)
            tally.claims = unsafe_add(tally.claims, runs.claim(run.seed, _TRANSFER, place, 0, -convert(cover.transfer, int256)))

        if outcome != challenges.FORFEITED:
            # emissions = max(lot * (sum(grid factor * import) + generator factor * sum(generated)) + unmetered, 0)
            generator_factor: int256 = convert(cover.seat.role >> 24 & records.BITS_40, int256)
            row.place = place
            row.unmetered = unsafe_mul(terms.lot, unsafe_add(tally.unmetered, unsafe_mul(generator_factor, tally.answered)))
            metered: int256 = unsafe_add(convert(grid, int256), unsafe_mul(generator_factor, generated))
            row.emitted = max(unsafe_add(unsafe_mul(terms.lot, metered), row.unmetered), 0)
            to_authority: int256 = 0
            from_authority: int256 = 0
            if header >> 64 != 0:
                row.bought = convert(header >> 160, int256)
                returned: int256 = convert(header >> 64 & records.BITS_96, int256)
                assert row.bought == 0 or terms.authority_sells, "market: the cap is hard"
                to_authority = records.authority_cost_down(row.bought, terms) - records.carbon_value_towards_zero(returned, terms.sell_price)
                from_authority = row.bought - returned
            row.paid = tally.energy + tally.other + to_authority
            row.fixed = row.paid if terms.firm else row.paid - tally.energy
            run.to_members += self._post(terms, row, row.paid, tally.carbon + from_authority)
            run.to_authority += to_authority
            run.issued += convert(cover.seat.holder & records.BITS_96, int256) + from_authority
            run.rows = keccak256(abi_encode(run.rows, row))
        run.read = keccak256(abi_encode(run.read, cover.seat))
        run.claims = unsafe_add(run.claims, tally.claims)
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
