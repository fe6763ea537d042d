"""Points of BLS12-381 G1 as the precompiles of EIP-2537 take them. All arithmetic is arkworks'."""

from collections.abc import Iterable
from functools import lru_cache

from py_arkworks_bls12381 import G1Point, Scalar

ORDER = 0x73EDA753299D7D483339D80809A1D80553BDA402FFFE5BFEFFFFFFFF00000001
POINT_BYTES = 128

_PAD = bytes(16)


def encode(point: G1Point) -> bytes:
    if point == G1Point.identity():
        return bytes(POINT_BYTES)
    both = point.to_xy_bytes_be()
    return _PAD + both[:48] + _PAD + both[48:]


def decode(data: bytes) -> G1Point:
    """Return a point of the curve, which may lie outside the subgroup. Raises ValueError."""
    if len(data) != POINT_BYTES or data[:16] != _PAD or data[64:80] != _PAD:
        raise ValueError("a point is two coordinates of 48 bytes, each after 16 zeros")
    point = G1Point.from_xy_bytes_unchecked_be(data[16:64] + data[80:]) if any(data) else G1Point.identity()
    # The library may read a coordinate's top bits as flags.
    if encode(point) != data:
        raise ValueError("a coordinate is outside the field")
    return point


@lru_cache(maxsize=4096)
def decode_in_subgroup(data: bytes) -> G1Point:
    """The check costs more than the point's part in a sum, and the generators come again in every proof."""
    if not (point := decode(data)).is_in_subgroup():
        raise ValueError("the point is outside the subgroup")
    return point


def combination(points: Iterable[G1Point], scalars: Iterable[int]) -> G1Point:
    """Return sum(scalar * point). The library would drop the end of the longer list."""
    terms = [(point, Scalar(scalar % ORDER)) for point, scalar in zip(points, scalars, strict=True) if scalar]
    return G1Point.multiexp_unchecked([point for point, _ in terms], [scalar for _, scalar in terms])
