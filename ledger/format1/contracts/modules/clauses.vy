# pragma version 0.4.3
"""
@title Clauses
@license MIT
@notice The rules that only some days need: shares, carbon responsibility and federations.
@dev They keep what they need in storage, which a day without them never touches.
     A seat's *role* is packed as

         generator factor 64 | has members 1 | seat of its federation + 1, in 32 bits

     and holds the factor only on a day on which the consumer answers.
"""

from . import books
from . import records

uses: books

_HAS_MEMBERS: constant(uint256) = 1 << 32
_FACTOR_SHIFT: constant(uint256) = 33

# Three periods share a word. One could spill into the next only after 2^44 trades.
_LANES: constant(uint256) = 3
_LANE_BITS: constant(uint256) = 85


# The lots in a schedule's second half, summed over the day.
struct Devices:
    generated: int256
    burnt: int256
    error: int256


roles: HashMap[uint256, HashMap[uint256, uint256]]  # day -> seat -> role
federated: HashMap[uint256, bool]

# The lots that a federation buys of energy, less those it sells; for anyone else, the lots of shares it buys.
bought: HashMap[uint256, HashMap[uint256, int256]]  # run -> seat * 2^16 + period // 3 -> lanes
unclaimed_shares: HashMap[uint256, int256]  # run -> lots that no statement has accounted for yet


@internal
def seat(day: uint256, terms: records.Terms, number: uint256, entry: records.Seat):
    """
    @notice Records what other seats' trades will need to know of this one.
    """
    if terms.consumer_answers:
        self.roles[day][number] |= convert(entry.generator_factor, uint256) << _FACTOR_SHIFT
    if entry.federation == 0:
        return
    federation: uint256 = convert(entry.federation, uint256) - 1
    assert federation < terms.seats, "market: no such federation"
    self.federated[day] = True
    self.roles[day][number] |= federation + 1
    self.roles[day][federation] |= _HAS_MEMBERS
    assert self.roles[day][federation] & records.BITS_32 == 0, "market: federation is a member"
    assert self.roles[day][number] & _HAS_MEMBERS == 0, "market: member is a federation"


@internal
def _add(number: uint256, period: uint256, lots: int256):
    self.bought[books.run][number << 16 | period // _LANES] += lots << period % _LANES * _LANE_BITS


@internal
def book_federated(day: uint256, product: uint256, period: uint256, own: uint256, other: uint256, bought: int256):
    """
    @notice Books one side of a trade in energy or allowances, on a day with federations.
    @param bought The quantity; negative for the seller.
    """
    role: uint256 = self.roles[day][own]
    assert role & records.BITS_32 in [0, other + 1], "market: trade outside federation"
    if role & _HAS_MEMBERS != 0 and product == records.ENERGY:
        self._add(own, period, bought)


@internal
def book_share(buyer: uint256, period: uint256, lots: int256):
    self._add(buyer, period, lots)
    self.unclaimed_shares[books.run] += lots


@internal
@view
def generator_factor(day: uint256, number: uint256) -> int256:
    return convert(self.roles[day][number] >> _FACTOR_SHIFT, int256)


@internal
def _matches(number: uint256, schedule: Bytes[records.MAX_DAY_BYTES], is_federation: bool) -> bool:
    """
    @notice Whether a seat bought, in each period, what its schedule calls for. It clears what was booked.
    """
    periods: uint256 = len(schedule) // 32
    lanes: int256 = 0
    for period: uint256 in range(periods, bound=records.MAX_PERIODS):
        lots: int256 = extract32(schedule, (periods + period - 1) * 16, output_type=int256) >> 84 & records.TOP_LOTS
        if is_federation:
            grid: int256 = extract32(schedule, period * 16, output_type=int256) >> 128
            lots = (grid >> 42 & records.LOTS) - (grid & records.LOTS)
        lanes += lots << period % _LANES * _LANE_BITS
        if period % _LANES == _LANES - 1 or period == periods - 1:
            slot: uint256 = number << 16 | period // _LANES
            if self.bought[books.run][slot] != lanes:
                return False
            self.bought[books.run][slot] = 0
            lanes = 0
    return True


@internal
def verify(day: uint256, number: uint256, sheet: records.Sheet, schedule: Bytes[records.MAX_DAY_BYTES], used: Devices):
    """
    @notice Checks the statement of a seat that has a forecast error, or sits in a day with federations.
    """
    if sheet.seat.federation != 0:
        assert sheet.allowance_bought | sheet.allowance_returned == 0, "market: member deals with authority"
    elif self.roles[day][number] & _HAS_MEMBERS != 0:
        assert used.generated | used.burnt | used.error == 0, "market: federation has devices"
        balanced: bool = self._matches(number, schedule, True)
        assert balanced, "market: federation out of balance"
    if used.error != 0:
        whole: bool = self._matches(number, schedule, False)
        assert whole, "market: shares do not add up"
        self.unclaimed_shares[books.run] -= used.error


@internal
@view
def require_shares_claimed():
    """
    @notice Refuses shares bought by a seat with no forecast error, which `verify` never looks at.
    """
    assert self.unclaimed_shares[books.run] == 0, "market: shares of no error"
