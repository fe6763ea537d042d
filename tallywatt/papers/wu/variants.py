"""`contraction` with the boxes and the stop as printed; and for Table 5, cold or with fixed penalties.

next box = the first box, cut to (1 +- width) * the answer     (46)
stop when |product - x m| <= 1% of x m everywhere              (47)
"""

from functools import partial

import numpy as np

from agents.algorithms import CARRY_ON, Algorithm, register
from agents.extensions.contraction import ContractionMember, Envelope, conclude, negotiate_stages
from agents.operator.clearer import Clearer
from agents.operator.stop_test import Cleared
from clearing.arrays import Vector
from tallywatt.papers.fixed_admm import ADMM_FIXED

WIDTHS = (0.2, 0.15, 0.1, 0.05)
"""The paper does not state its own."""
LEAST_SHARE = 0.05
"""A value counts as at least this share of its range. Or a box round zero never opens, and (47) is 0 / 0."""

_TOLERANCE = 1e-2


class _Printed(Envelope):
    def _half_widths(self, width: float) -> tuple[Vector, Vector]:
        x, m = (
            width * np.maximum(np.abs(factor.value), LEAST_SHARE * float((high - low).max()))
            for factor, (low, high) in zip(self._factors, self._first, strict=True)
        )
        return x, m  # (46)

    def is_loose(self) -> bool:
        (x, m), (size_x, size_m) = self._factors, self._half_widths(1.0)
        missing = x.value * m.value - self._size_kw * self._product_kw.value
        return bool(((np.abs(missing) > _TOLERANCE * size_x * size_m) & (size_x * size_m > 0)).any())  # (47)


class _Member(ContractionMember):
    relaxation = _Printed


def _lead(method: str, clearer: Clearer, name: str, *, warm: bool) -> Cleared:
    def start_cold() -> None:
        clearer.price = clearer.layout.reference_price
        clearer.start(method)

    start_cold()
    stages = negotiate_stages(clearer, name, WIDTHS, (lambda: None) if warm else start_cold)
    if method == ADMM_FIXED:  # only the stages are compared, and fixed penalties are slow in the finish
        clearer.start(CARRY_ON)
        clearer.converge()
    return conclude(clearer, name, stages)


def _variant(name: str, method: str, warm: bool) -> str:
    register(name, Algorithm(lead=partial(_lead, method, warm=warm), extension=_Member, offered=False))
    return name


PRINTED = _variant("contraction-printed", "admm", warm=True)
COLD = _variant("contraction-cold", "admm", warm=False)
FIXED = _variant("contraction-fixed", ADMM_FIXED, warm=True)
FIXED_COLD = _variant("contraction-fixed-cold", ADMM_FIXED, warm=False)
