# pragma version 0.4.3
"""
@title Clauses
@license MIT
@notice What few days have: federations, shares of forecast errors, gas, and consumers who answer for carbon.
@dev Each function returns the claims that it makes. See `runs.vy`.
"""

from . import records
from . import runs

# The kinds of claim.
_MEMBERS: constant(uint256) = 1  # of a federation
_BALANCE: constant(uint256) = 2  # of a federation's energy in a period
_SHARES: constant(uint256) = 3  # of a forecast error in a period
_TRANSFER: constant(uint256) = 4  # of emissions to a buyer


@internal
@pure
def trade(seed: bytes32, consumer_answers: bool, role: uint256, members: uint256, word: uint256, sign: int256) -> (uint256, int256):
    """
    @notice One side of a long trade. Also returns the lots that it adds to those at its own generator's factor.
    @param sign 1 for the buyer's, -1 for the seller's.
    """
    buyer: uint256 = word & records.BITS_16
    seller: uint256 = word >> 16 & records.BITS_16
    product: uint256 = word >> 32 & records.BITS_32
    period: uint256 = word >> 64 & records.BITS_16
    quantity: int256 = convert(word >> 80 & records.BITS_112, int256)
    claims: uint256 = 0
    answered: int256 = 0
    if product == records.ENERGY or product == records.CARBON:
        assert role & records.BITS_24 in [0, 1 + (seller if sign > 0 else buyer)], "market: trade outside federation"
    if product == records.ENERGY and members != 0:
        claims = runs.claim(seed, _BALANCE, buyer if sign > 0 else seller, period, sign * quantity)
    elif product == records.SHARE and sign > 0:
        claims = runs.claim(seed, _SHARES, buyer, period, quantity)
    elif product == records.SHARE:
        answered = quantity
    if consumer_answers and sign < 0 and product in [records.ENERGY, records.SHARE]:
        answered -= quantity
        claims = unsafe_add(claims, runs.claim(seed, _TRANSFER, buyer, 0, quantity * convert(role >> 24 & records.BITS_40, int256)))
    return claims, answered


@internal
@pure
def series(seed: bytes32, members: uint256, place: uint256, word: uint256) -> (uint256, int256):
    """
    @notice A series word that is a federation's or a device's. Also returns the sum of its lanes.
    """
    column: uint256 = word >> 248
    assert members == 0 or column <= records.EXPORTED, "market: federation has devices"
    claims: uint256 = 0
    total: int256 = 0
    for lane: uint256 in range(6):
        lots: int256 = convert(word >> lane * 40 & records.BITS_40, int256)
        period: uint256 = (word >> 240 & records.BITS_8) * 6 + lane
        total += lots
        if column == records.ERROR:
            claims = unsafe_add(claims, runs.claim(seed, _SHARES, place, period, -lots))
        elif column <= records.EXPORTED:
            claims = unsafe_add(claims, runs.claim(seed, _BALANCE, place, period, lots if column == records.IMPORTED else -lots))
    return claims, total


@internal
@pure
def seat(seed: bytes32, place: uint256, federation: uint256, members: uint256, transfer: int256, deals: bool) -> uint256:
    """
    @param federation The seat of its federation + 1, or 0.
    @param deals Whether it buys from the authority, or returns to it.
    """
    claims: uint256 = unsafe_add(runs.claim(seed, _MEMBERS, place, 0, -convert(members, int256)), runs.claim(seed, _TRANSFER, place, 0, -transfer))
    if federation == 0:
        return claims
    assert members == 0, "market: federations do not nest"
    assert not deals, "market: member deals with authority"
    return unsafe_add(claims, runs.claim(seed, _MEMBERS, federation - 1, 0, 1))
