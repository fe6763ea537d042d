"""Units that suit a market, from watts to gigawatts, chosen from the coarse sizes that members declare."""

import math
from collections.abc import Sequence

import numpy as np

from clearing.arrays import Vector
from ledger.units import ENERGY_DECIMALS, MAX_LOTS

_LOT_SHARE = 1e-6
_DUST_SHARE = 1e-4


def working_sizes(declared_kw: Sequence[float]) -> tuple[float, ...]:
    """A member with no devices can still pass on or sell allowances, so it counts as a typical one."""
    if all(declared_kw):
        return tuple(declared_kw)
    typical_kw = _typical([size for size in declared_kw if size > 0] or [1.0])
    return tuple(size or typical_kw for size in declared_kw)


def lot_size(sizes_kw: Vector, step_h: float) -> int:
    """Return a power of ten near a millionth of a typical period, in which the whole market still fits."""
    units_per_kw = step_h * 10**ENERGY_DECIMALS
    fine = math.floor(math.log10(_LOT_SHARE * _typical(sizes_kw) * units_per_kw))
    fitting = math.ceil(math.log10(2 * sizes_kw.sum() * units_per_kw / MAX_LOTS))
    return int(10 ** max(fine, fitting, 0))


def dust_kwh(sizes_kw: Vector, step_h: float) -> float:
    """Return the smallest quantity worth a trade: a few tenths of a watt-hour among homes."""
    return _DUST_SHARE * _typical(sizes_kw) * step_h


def _typical(sizes_kw: Sequence[float] | Vector) -> float:
    return float(np.exp(np.log(sizes_kw).mean()))
