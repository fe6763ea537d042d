"""The price of allowances under a hard cap that leaves little room.

There the price has far to climb, every energy price climbs with it, and the members' answer hardly changes
on the way, so a negotiation of all prices at once creeps or overshoots. We hold that one price, negotiate
the others, and bracket it: the excess of emissions over the cap can only fall as it rises.

Between a plan `low` that passes the cap and a plan `high` that keeps it, a mix meets it exactly. At the
same mix of their prices, its cost is above the optimum by at most

    (high price - low price) * share of low * excess of low
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from agents.operator.diagnosis import cap_too_low
from clearing.algorithms.negotiation import stake
from clearing.arrays import Vector
from clearing.errors import Infeasible

if TYPE_CHECKING:
    from agents.operator.negotiation import Marked, Negotiation

_FIRST_REACH, _LATER_REACH, _LONGEST_REACH = 0.5, 0.05, 3.0
"""By this share of itself, the price moves while only one end of the bracket is known."""
_HIGHEST, _LOWEST = 1e4, 0.2  # of the price scale
_GAP_PER_RESIDUAL = 0.1


class _End(NamedTuple):
    marked: "Marked"
    price_per_kg: float
    excess_kg: float


class TightCap:
    def __init__(self, negotiation: "Negotiation", good: int) -> None:
        self._negotiation, self.good, self._reach = negotiation, good, _FIRST_REACH
        self._scale = float(negotiation.layout.price_scale[good])

    def converge(self) -> bool:
        """Leave the members with a plan that meets the cap. Return False if the price is low after all."""
        negotiation, reach, self._reach = self._negotiation, self._reach, _LATER_REACH
        ends: dict[bool, _End] = {}
        before: _End | None = None
        price = start = negotiation.price
        while True:
            end = self._held_at(price)
            too_much = end.excess_kg > 0
            ends[too_much] = end
            if len(ends) == 2:
                low, high = ends[True], ends[False]
                share = high.excess_kg / (high.excess_kg - low.excess_kg)
                gap = (high.price_per_kg - low.price_per_kg) * share * low.excess_kg
                at_stake = stake(max(abs(end.marked.cost), end.marked.absolute_cost / 4))
                if (
                    gap / negotiation.layout.money_scale
                    <= _GAP_PER_RESIDUAL * negotiation.residual * at_stake
                ):
                    negotiation.recall([low.marked, high.marked], [share, 1 - share])
                    return True
                price = self._along(low.marked.price, high.marked.price, self._between(low, high))
                continue
            if too_much and before is not None and reach > 1 and end.marked.imbalance[self.good] < 0:
                negotiation.ease_margin()
                ends.clear()
                price, before, reach = start, None, _LATER_REACH
                continue
            if too_much and before is not None:
                negotiation.check_feasible(
                    end.marked.price - before.marked.price, np.arange(price.size) == self.good
                )
            if too_much and end.price_per_kg > _HIGHEST * self._scale:
                raise Infeasible(cap_too_low(None, "at any price"))
            if not too_much and end.price_per_kg < _LOWEST * self._scale:
                return False
            origin = negotiation.layout.reference_price if before is None else before.marked.price
            next_per_kg = end.price_per_kg * (1 + reach) ** (1 if too_much else -1)
            price = self._along(origin, end.marked.price, next_per_kg)
            before, reach = end, min(4 * reach, _LONGEST_REACH)

    def _held_at(self, price: Vector) -> _End:
        negotiation, good = self._negotiation, self.good
        negotiation.price = price
        negotiation.carry_on(held=good)
        negotiation.play(negotiation.residual / max(price[good] / self._scale, 1.0))
        marked = negotiation.mark()
        return _End(marked, float(price[good]), float(marked.imbalance[good] + negotiation.margin[good]))

    def _between(self, low: _End, high: _End) -> float:
        """Return the price at which the two plans cost the same, kept away from the ends."""
        width = high.price_per_kg - low.price_per_kg
        rise = (high.marked.cost - low.marked.cost) * self._negotiation.layout.money_scale
        low_kg, high_kg = low.marked.imbalance[self.good], high.marked.imbalance[self.good]
        share = (rise - width * high_kg) / (width * (low_kg - high_kg))
        return low.price_per_kg + width * float(np.clip(share, 0.05, 0.95))

    def _along(self, one: Vector, other: Vector, price_per_kg: float) -> Vector:
        """Return the prices on the line through two sets of them at which an allowance costs so much."""
        return np.asarray(
            one + (other - one) * (price_per_kg - one[self.good]) / (other[self.good] - one[self.good])
        )
