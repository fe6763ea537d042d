# pragma version 0.4.3
"""
@title Records
@license MIT
@notice The records, limits and packed words that every module shares.
@dev Units: energy 1e-9 kWh, rates 1e-9, money 1e-18, carbon 1e-18 kg, so that
     a quantity times a rate is exact. Packed words, in bits, highest first:

         mandate   limit 104 | price 40 | first date 24 | last date 24 | days 8 | meters 8
                   | number 24 | version 16 | standing 8
         rates     import 64 | export 64 | sharing 64 | grid factor 64,  then  call 64 | surplus 64 | shortfall 64 | 0
         prices    0 | energy 64 | reserve 64
         series    column 8 | index 8 | six periods of 40, the first lowest

     Prices are in two's complement. Series words stand in rising order, and
     those that would be all zero are left out.
"""

MAX_SEATS: constant(uint256) = 2**16 - 1
MAX_PERIODS: constant(uint256) = 300
MAX_TIERS: constant(uint256) = 16
MAX_METERS: constant(uint256) = 64
MAX_SIGNATURE_BYTES: constant(uint256) = 1024
DAY_S: constant(uint256) = 86400
WHOLE: constant(uint256) = 10**9

# What one call may carry. Memory is paid for by these bounds, not by use.
MAX_ACCOUNTS: constant(uint256) = 128
MAX_SHEETS: constant(uint256) = 64
MAX_DATA_BYTES: constant(uint256) = 1600 * 32
MAX_RATES_BYTES: constant(uint256) = MAX_PERIODS * 64
MAX_PRICES_BYTES: constant(uint256) = MAX_PERIODS * 32
MAX_FACTOR_WORDS: constant(uint256) = MAX_PERIODS // 6
MAX_SIGNATURES_BYTES: constant(uint256) = 128 * 65

# What one sheet may hold, in words. Delivery under `firm` reads each again.
MAX_SHORT: constant(uint256) = 64
MAX_LONG: constant(uint256) = 256
MAX_SERIES: constant(uint256) = 400

ENERGY: constant(uint256) = 0
RESERVE: constant(uint256) = 1
CARBON: constant(uint256) = 2
SHARE: constant(uint256) = 3
PRODUCTS: constant(uint256) = 10  # the rest are only paid for: gas, and five for the network

# The columns of a series. Readings have the first three, and an allocation the next two.
IMPORTED: constant(uint256) = 0
EXPORTED: constant(uint256) = 1
GENERATED: constant(uint256) = 2
RECEIVED: constant(uint256) = 3
SUPPLIED: constant(uint256) = 4
# A schedule has the first three, and all from here to the withheld parts.
GRID_RESERVE: constant(uint256) = 3
BURNT: constant(uint256) = 4
ERROR: constant(uint256) = 5
# A seat has these.
WITHHELD_IMPORT: constant(uint256) = 6
WITHHELD_EXPORT: constant(uint256) = 7
STATIC_SHARE: constant(uint256) = 8

BITS_8: constant(uint256) = 2**8 - 1
BITS_16: constant(uint256) = 2**16 - 1
BITS_24: constant(uint256) = 2**24 - 1
BITS_32: constant(uint256) = 2**32 - 1
BITS_40: constant(uint256) = 2**40 - 1
BITS_48: constant(uint256) = 2**48 - 1
BITS_64: constant(uint256) = 2**64 - 1
BITS_96: constant(uint256) = 2**96 - 1
BITS_104: constant(uint256) = 2**104 - 1
BITS_112: constant(uint256) = 2**112 - 1
BITS_240: constant(uint256) = 2**240 - 1

METERED_SEAT: constant(uint256) = 2**64


# Only the hash of a day's terms is stored; calls bring the terms with them.
struct Terms:
    date: uint256
    start_s: uint256
    step_s: uint256
    periods: uint256
    seats: uint256
    lot: int256
    fee: int256
    capped: bool
    authority_sells: bool
    buy_price: int256
    sell_price: int256
    tolerance: uint256
    penalty: int256
    forfeit: int256
    collateral: int256
    clearing_window_s: uint256
    delivery_window_s: uint256
    gas_factor: int256
    consumer_answers: bool
    tier_size: uint112
    tier_rise: int256
    tier_count: uint256
    firm: bool
    prices_stated: bool
    pull: int256
    static_shares: bool
    algorithm: bytes32  # empty if nobody negotiates the day
    rates: bytes32  # their hash
    factors: bytes32  # the hash of the grid factors among them, as `settle` takes them
    roster: bytes32  # running hash of the seats
    names: bytes32  # and of the hashes of their names


struct Seat:
    holder: uint256  # address 160 | allowance 96
    mandate: uint256  # as it stood when the day opened
    role: uint256  # metered 1 | generator factor 40 | seat of its federation + 1, in 24
    keys: bytes32  # running hash of each series word that bears on sharing


# Where one seat's day stands. A day stores only the running hash of its rows.
struct Row:
    place: uint256
    seat: Seat
    fixed: int256  # the money that readings do not change
    unmetered: int256  # the carbon that they do not change
    emitted: int256
    bought: int256  # from the authority
    paid: int256  # in all, so far
    held: int256  # of that, what it gets back: a fine until its readings come, and what the operator could not pay
    readings: bytes32  # running hash of the mark of each meter's readings


# An account's consent to a call that someone else sends.
struct Order:
    expiry_s: uint256
    signature: Bytes[MAX_SIGNATURE_BYTES]


@internal
@pure
def signed(word: uint256) -> int256:
    """
    @notice Reads a word as two's complement.
    """
    return convert(convert(word, bytes32), int256)


@internal
@pure
def unsigned(number: int256) -> uint256:
    return convert(convert(number, bytes32), uint256)


@internal
@pure
def field(word: bytes32, index: uint256) -> int256:
    """
    @notice One signed 64-bit field of a word, counted from the highest.
    """
    return convert(word, int256) << unsafe_mul(index, 64) >> 192


@internal
@pure
def require_series(word: uint256, before: uint256, periods: uint256):
    """
    @notice Admits only the one way to write a series, so that any reader can write it again.
    @param before The word before it, or 0.
    """
    lanes: uint256 = word & BITS_240
    first: uint256 = unsafe_mul(word >> 240 & BITS_8, 6)
    assert (
        (before == 0 or word >> 240 > before >> 240)
        and lanes != 0
        and first < periods
        and lanes >> unsafe_mul(unsafe_sub(periods, first), 40) == 0
    ), "market: bad series"


@internal
@pure
def authority_cost_down(bought: int256, terms: Terms) -> int256:
    """
    @notice The money for all the carbon that a member buys from the authority in a day.
    @dev buy price * bought + tier rise * sum(max(bought - k * tier size, 0) for k = 1..tier count)
    """
    value: int256 = bought * terms.buy_price
    above: int256 = bought
    for _: uint256 in range(terms.tier_count, bound=MAX_TIERS):
        above = max(above - convert(terms.tier_size, int256), 0)
        value += above * terms.tier_rise
    return value // 10**9
