"""The price of allowances under a hard cap that leaves little room.

There the price has far to climb, every energy price climbs with it, and the members' answer hardly changes
on the way, so a negotiation of all prices at once creeps or overshoots. We hold that one price, negotiate
the others, and bracket it: the excess of emissions over the cap can only fall as it rises.

Between a plan `low` that passes the cap and a plan `high` that keeps it, a mix meets it exactly. At the
same mix of their prices, its cost is above the optimum by at most

    (high price - low price) * share of low * excess of low
"""

from operator import attrgetter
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
    """Over the cap."""


_price_of = attrgetter("price_per_kg")


class TightCap:
    def __init__(self, negotiation: "Negotiation", good: int) -> None:
        self._negotiation, self.good, self._reach = negotiation, good, _FIRST_REACH
        self._scale = float(negotiation.layout.price_scale[good])

    def converge(self) -> bool:
        """Leave the members with a plan that meets the cap. Return False if the price is low after all."""
        negotiation, reach, self._reach = self._negotiation, self._reach, _LATER_REACH
        tried, price = list[_End](), negotiation.price
        while True:
            tried.append(end := self._held_at(price))
            if reach > 1 and 0 < -end.excess_kg < negotiation.margin[self.good]:
                negotiation.ease_margin(-end.excess_kg / 2)
            aim_kg = -float(negotiation.margin[self.good])
            high = min((each for each in tried if each.excess_kg <= aim_kg), key=_price_of, default=None)
            low = max((each for each in tried if each.excess_kg > aim_kg), key=_price_of, default=None)
            if low and high:
                if self._mixed(low, high, aim_kg):
                    return True
                # Noise in the costs can stall the first rule, so every other step halves the bracket.
                middle = (low.price_per_kg + high.price_per_kg) / 2
                next_per_kg = self._between(low, high) if len(tried) % 2 else middle
                price = self._along(low.marked.price, high.marked.price, next_per_kg)
                continue
            origin = tried[-2].marked.price if len(tried) > 1 else negotiation.layout.reference_price
            if low and len(tried) > 1:
                negotiation.check_feasible(end.marked.price - origin, np.arange(price.size) == self.good)
            if low and end.price_per_kg > _HIGHEST * self._scale:
                raise Infeasible(cap_too_low(None, "at any price"))
            if high and high.price_per_kg < _LOWEST * self._scale:
                return False
            next_per_kg = high.price_per_kg / (1 + reach) if high else end.price_per_kg * (1 + reach)
            price, reach = self._along(origin, end.marked.price, next_per_kg), min(4 * reach, _LONGEST_REACH)

    def _mixed(self, low: _End, high: _End, aim_kg: float) -> bool:
        """Take the mix that meets the aim, if that is near enough the optimum."""
        negotiation = self._negotiation
        share = (aim_kg - high.excess_kg) / (low.excess_kg - high.excess_kg)
        gap = (high.price_per_kg - low.price_per_kg) * share * (low.excess_kg - aim_kg)
        at_stake = stake(max(abs(low.marked.cost), low.marked.absolute_cost / 4))
        if gap / negotiation.layout.money_scale > _GAP_PER_RESIDUAL * negotiation.residual * at_stake:
            return False
        negotiation.recall([low.marked, high.marked], [share, 1 - share])
        return True

    def _held_at(self, price: Vector) -> _End:
        negotiation, good = self._negotiation, self.good
        negotiation.price = price
        negotiation.carry_on(held=good)
        negotiation.play(negotiation.residual / max(price[good] / self._scale, 1.0))
        marked = negotiation.mark()
        return _End(marked, float(price[good]), float(marked.imbalance[good]))

    def _between(self, low: _End, high: _End) -> float:
        """Return the price at which the two plans cost the same, kept away from the ends."""
        width = high.price_per_kg - low.price_per_kg
        rise = (high.marked.cost - low.marked.cost) * self._negotiation.layout.money_scale
        share = (rise - width * high.excess_kg) / (width * (low.excess_kg - high.excess_kg))
        return low.price_per_kg + width * float(np.clip(share, 0.05, 0.95))

    def _along(self, one: Vector, other: Vector, price_per_kg: float) -> Vector:
        """Return the prices on the line through two sets of them at which an allowance costs so much."""
        return np.asarray(
            one + (other - one) * (price_per_kg - one[self.good]) / (other[self.good] - one[self.good])
        )
