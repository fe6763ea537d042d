# pragma version 0.4.3
"""
@title Proof
@license MIT
@notice Checks Schnorr proofs about commitments on BLS12-381 G1, by the precompiles of EIP-2537.
@dev `ledger/sealed/proof.py` has the equations. A point is four words, and a
     *pair* is a point and a scalar. Nobody outside has reviewed this.
"""

ORDER: constant(uint256) = 52435875175126190479447740508185965837690552500527637822603658699938581184513
MAX_ENTRIES: constant(uint256) = 210
PAIR_BYTES: constant(uint256) = 160
MAX_RESPONSE_BYTES: constant(uint256) = MAX_ENTRIES * PAIR_BYTES

# The running hash of the generators, from the last down. Whoever could choose them could forge bills.
GENERATORS: constant(bytes32) = 0xc1915a8b54908b120a8507d500786cd835ca43076cabce2a38e93123102ec247

_G1ADD: constant(address) = 0x000000000000000000000000000000000000000b
_G1MSM: constant(address) = 0x000000000000000000000000000000000000000C


struct Proof:
    challenge: uint256
    unused: bytes32  # running hash of the generators that the day is too short to use
    bills: Bytes[MAX_RESPONSE_BYTES]  # pairs of G_j and z_j
    totals: Bytes[MAX_RESPONSE_BYTES]


@internal
@view
def _point(precompile: address, data: Bytes[MAX_RESPONSE_BYTES + PAIR_BYTES]) -> uint256[4]:
    """
    @dev A precompile that fails burns all its gas, so it gets no more than its price.
         Before Prague there is none, and the call succeeds with no answer.
    """
    answer: Bytes[128] = raw_call(
        precompile, data, max_outsize=128, gas=12000 * (len(data) // PAIR_BYTES), is_static_call=True, revert_on_failure=False
    )[1]
    assert len(answer) == 128, "market: not a point of the group"
    return abi_decode(answer, uint256[4])


@internal
@view
def add(a: uint256[4], b: uint256[4]) -> uint256[4]:
    """
    @dev It takes points outside the subgroup, so each must also pass through `combination`.
    """
    return self._point(_G1ADD, abi_encode(a, b))


@internal
@view
def combination(pairs: Bytes[MAX_RESPONSE_BYTES + PAIR_BYTES]) -> uint256[4]:
    """
    @notice sum(scalar * point)
    """
    return self._point(_G1MSM, pairs)


@internal
@pure
def scalar(number: int256) -> uint256:
    return convert(number % convert(ORDER, int256) + (convert(ORDER, int256) if number < 0 else 0), uint256)


@internal
@pure
def plus(total: uint256, factor: uint256, number: int256) -> uint256:
    """
    @notice total + factor * number, modulo the order.
    """
    return uint256_addmod(total, uint256_mulmod(factor, self.scalar(number), ORDER), ORDER)
