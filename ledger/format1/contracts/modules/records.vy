# pragma version 0.4.3
"""
@title Records
@license MIT
@notice The records, limits and packed words that every module shares.
@dev Units: energy 1e-9 kWh, rates 1e-9, money 1e-18, carbon 1e-18 kg, so that
     a quantity times a rate is exact. Packed words, in bits, highest first:

         trade     price 64 | quantity 112 | period 16 | product 32 | seller 16 | buyer 16
         rates     call price 64 | surplus price 64 | shortfall price 64 | grid factor 64
         reading   net import 128 | generated 128

     Prices and net import are in two's complement. A schedule is half a word
     a period for the grid, and then half a word a period for devices:

         grid      grid reserve 44 | export 42 | import 42
         devices   error 44 | burnt 42 | generated 42
"""

MAX_SEATS: constant(uint256) = 2**16
MAX_PERIODS: constant(uint256) = 300
MAX_LOTS: constant(uint256) = 2**40 - 1
MAX_TIERS: constant(uint256) = 16

# What one call may carry. Memory is paid for by these bounds, not by use.
MAX_ACCOUNTS: constant(uint256) = 128
MAX_SHEETS: constant(uint256) = 64
MAX_TRADES: constant(uint256) = 2560
MAX_ROW_BYTES: constant(uint256) = 2400 * 32
MAX_DAY_BYTES: constant(uint256) = MAX_PERIODS * 32

ENERGY: constant(uint256) = 0
RESERVE: constant(uint256) = 1
CARBON: constant(uint256) = 2
SHARE: constant(uint256) = 3
PRODUCTS: constant(uint256) = 10  # the rest are only paid for: gas, and five for the network

# The widths of a half word's two lower columns, and of its top one.
LOTS: constant(int256) = 2**42 - 1
TOP_LOTS: constant(int256) = 2**44 - 1

BITS_16: constant(uint256) = 2**16 - 1
BITS_32: constant(uint256) = 2**32 - 1
BITS_64: constant(uint256) = 2**64 - 1
BITS_112: constant(uint256) = 2**112 - 1
BITS_128: constant(uint256) = 2**128 - 1


# Only the hash of a day's terms is stored; calls bring the terms with them.
struct Terms:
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
    clearing_window_s: uint256
    delivery_window_s: uint256
    gas_factor: int256
    consumer_answers: bool
    tier_size: uint112
    tier_rise: int256
    tier_count: uint256
    rates: bytes32  # hash of one `rates` word a period
    roster: bytes32  # running hash of the seats


struct Seat:
    account: address
    name_hash: bytes32
    allowance: uint96
    generator_factor: uint64
    meter: address
    collateral: uint112
    federation: uint32  # its seat + 1, or 0 for none


struct Signature:
    r: uint256
    s: uint256
    v: uint256


# An account's consent to a call that someone else sends.
struct Order:
    expiry_s: uint256
    signature: Signature


# What a statement holds besides its trades and its schedule.
struct Sheet:
    seat: Seat
    allowance_bought: uint112
    allowance_returned: uint112
    signature: Signature


@internal
@pure
def carbon_value_towards_zero(carbon: int256, price: int256) -> int256:
    """
    @notice The money for some carbon at a price.
    @dev Both parties see the same figure, so rounding creates no money.
    """
    return carbon * price // 10**9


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


@internal
@pure
def field(word: bytes32, index: uint256) -> int256:
    """
    @notice One signed 64-bit field of a word, counted from the highest.
    """
    return convert(word, int256) << unsafe_mul(index, 64) >> 192
