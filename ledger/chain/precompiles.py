"""G1ADD and G1MSM of EIP-2537 on a native library, at py-evm's own gas. A test compares the two."""

from collections.abc import Callable
from typing import Any

from eth.exceptions import VMError
from eth.precompiles.bls12_381 import constants
from py_arkworks_bls12381 import G1Point

from ledger.curve import POINT_BYTES, combination, decode, decode_in_subgroup, encode

_PAIR_BYTES = POINT_BYTES + 32


def _point(data: bytes, read: Callable[[bytes], G1Point]) -> G1Point:
    try:
        return read(data)
    except ValueError as error:  # it would escape the EVM
        raise VMError(str(error)) from None


def _add(computation: Any) -> None:
    data = computation.msg.data_as_bytes
    if len(data) != 2 * POINT_BYTES:
        raise VMError("G1ADD takes two points")
    computation.consume_gas(constants.BLS12_G1_ADD_GAS, reason="G1ADD")
    computation.output = encode(_point(data[:POINT_BYTES], decode) + _point(data[POINT_BYTES:], decode))


def _msm(computation: Any) -> None:
    data, discounts = computation.msg.data_as_bytes, constants.G1_MSM_DISCOUNTS
    count, rest = divmod(len(data), _PAIR_BYTES)
    if rest or not count:
        raise VMError("G1MSM takes pairs of a point and a scalar")
    discount = discounts[count - 1] if count <= len(discounts) else constants.G1_MSM_MAX_DISCOUNT
    gas = count * constants.BLS12_G1_MSM_GAS * discount // constants.MSM_MULTIPLIER
    computation.consume_gas(gas, reason="G1MSM")
    pairs = [data[at : at + _PAIR_BYTES] for at in range(0, len(data), _PAIR_BYTES)]
    points = (_point(pair[:POINT_BYTES], decode_in_subgroup) for pair in pairs)
    computation.output = encode(combination(points, (int.from_bytes(pair[POINT_BYTES:]) for pair in pairs)))


NATIVE = {(0x0B).to_bytes(20): _add, (0x0C).to_bytes(20): _msm}
