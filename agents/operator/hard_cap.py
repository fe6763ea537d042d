"""Negotiating under a hard cap, which rounding must not pass, and which may leave little room.

Under a tight cap the price of allowances has far to climb, every energy price climbs with it, and the
members' answer hardly changes on the way, so a negotiation of all prices at once creeps or overshoots. We
hold that one price, negotiate the others, and bracket it: the excess of emissions over the cap can only
fall as it rises.

Between a plan `low` that passes the cap and a plan `high` that keeps it, a mix meets it exactly. At the
same mix of their prices, its cost is above the optimum by at most

    (high price - low price) * share of low * excess of low
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from agents.operator.diagnosis import cap_too_low, no_pins_found
from agents.operator.negotiation import Marked, Negotiation, PinsDoNotFit
from agents.operator.rounds import Rounds
from agents.protocol import messages
from agents.public.setting import Setting
from clearing.algorithms.negotiation import net_stake
from clearing.algorithms.pool import PoolCoordinator
from clearing.arrays import Vector
from clearing.errors import Infeasible
from ledger.units import CARBON_DECIMALS

_LEAST_MARGIN = 2e-7  # of a large quantity
_MOST_MARGIN = 2e-4  # of all allowances
_STEEP, _DEAR = 6.0, 1.0
"""In price scales. A hard cap is tight once its price passes the first, or the second after long."""
_FIRST_REACH, _LATER_REACH, _LONGEST_REACH = 0.5, 0.05, 3.0
"""By this share of itself, the price moves while only one end of the bracket is known."""
_HIGHEST, _LOWEST = 1e4, 0.2  # of the price scale
_GAP_PER_RESIDUAL = 0.1


class _End(NamedTuple):
    marked: Marked
    price_per_kg: float
    excess_kg: float
    """Over the cap."""


_price_of = attrgetter("price_per_kg")


class CappedNegotiation(Negotiation):
    def __init__(
        self, rounds: Rounds, setting: Setting, opened: messages.Open, watch: Callable[[int, float], None]
    ) -> None:
        super().__init__(rounds, setting, opened, watch)
        among_peers = (span for book, span in self.layout.placed if book.maker is None)
        caps = [span.start for span in among_peers if self._hard_cap[span].any()]
        self._cap = caps[0] if len(caps) == 1 else None
        """The good whose price may be bracketed."""
        self.cap_is_tight, self._reach = False, _FIRST_REACH
        self._short_kg, self._tidy = np.inf, True

    def holding_a_tight_cap(self) -> AbstractContextManager[None]:
        """Within this, emissions have the present price in place of a cap whose price is hard to find."""
        return self._within(*self._limits_within(np.inf)) if self.cap_is_tight else nullcontext()

    def fining_shortage(self, scales: float) -> AbstractContextManager[None]:
        """Within this, a good that only members supply may run short, at so many times its price scale."""
        if self.cap_is_tight and self._cap is not None:
            per_kg = scales * self.layout.price_scale[self._cap]
            self.price = _along(self.layout.reference_price, self.price, self._cap, per_kg)
        return self._within(*self._limits_within(scales * (10 if self.cap_is_tight else 1)))

    def _limits_within(self, scales: float) -> tuple[Vector, Vector]:
        reach = np.where(self._limited(), scales * self.layout.price_scale, np.inf)
        lowest, highest = self.layout.reference_price - reach, self.layout.reference_price + reach
        if self.cap_is_tight:
            lowest[self._cap] = highest[self._cap] = self.price[self._cap]
        return lowest, highest

    def converge(self, roughly: bool = False) -> None:
        was_tight = self.cap_is_tight
        if self._cap is not None and was_tight and self._limits is None:
            if self._bracket(self._cap):
                return
            self.cap_is_tight, self._cap = False, None
            self.carry_on()
        try:
            super().converge(roughly)
        except Infeasible:
            if not (self.is_central and self.margin.any()):
                raise
            wide = (self.margin > _LEAST_MARGIN / 16 * self.layout.total_quantity).any()
            self._ease_margin(wide * float(self.margin.max()) / 2)
            self.converge()
        if self.cap_is_tight and not was_tight:
            self.converge(roughly)

    def _is_hard(self) -> bool:
        return self.pinned or self.cap_is_tight

    def _tighten(self) -> None:
        # Dust that goes to the grid needs a surplus of allowances, which under a tight cap is dear.
        self._tidy = self._tidy and not (self.cap_is_tight and self.margin.any())
        super()._tighten()

    def _gives_up(self, played: int) -> bool:
        if self._cap is None or self.cap_is_tight or self._limits is not None or not self._pool_may_take_over:
            return False
        steep = self.layout.price_scale[self._cap] * (_DEAR if played > 250 else _STEEP)
        self.cap_is_tight = bool(self.price[self._cap] > steep)
        return self.cap_is_tight

    def _aim_above(self, shortage: Vector) -> None:
        """Under a hard cap allowances must end in surplus, if by a hair."""
        if not self.is_central and not isinstance(self._coordinator, PoolCoordinator):
            self.carry_on()
        issued = sum(seat.allowance for seat in self.opened.terms.roster) + sum(self.opened.banked)
        short_kg, last_kg, self._short_kg = float(shortage.sum()), self._short_kg, float(shortage.sum())
        if short_kg > _MOST_MARGIN * issued / 10**CARBON_DECIMALS:
            # So wide a margin might not fit under the cap. First try precision, then doing without tidiness.
            if short_kg < last_kg / 2 or self._tidy:
                self._tidy = self._tidy and short_kg < last_kg / 2
                self._ask_for_finer(8)
                return
            least = 0 * shortage
        else:
            least = _LEAST_MARGIN * self.layout.total_quantity * (shortage > 0)
        self._aim_for(self.margin + np.maximum(3 * shortage, np.minimum(least, 30 * shortage)))
        self._ask_for_finer(2)

    def _ease_margin(self, most_kg: float) -> None:
        """The surplus that was aimed for does not fit under the cap. Do with less, and without tidiness."""
        self._tidy = False
        self._aim_for(np.minimum(self.margin, most_kg))

    def _bracket(self, good: int) -> bool:
        """Leave the members with a plan that meets the cap. Return False if the price is low after all."""
        reach, self._reach = self._reach, _LATER_REACH
        scale = float(self.layout.price_scale[good])
        tried, price = list[_End](), self.price
        while True:
            tried.append(end := self._held_at(price, good))
            if reach > 1 and 0 < -end.excess_kg < self.margin[good]:
                self._ease_margin(-end.excess_kg / 2)
            aim_kg = -float(self.margin[good])
            high = min((each for each in tried if each.excess_kg <= aim_kg), key=_price_of, default=None)
            low = max((each for each in tried if each.excess_kg > aim_kg), key=_price_of, default=None)
            if low and high:
                if self._mixed(low, high, aim_kg):
                    return True
                # Noise in the costs can stall the first rule, so every other step halves the bracket.
                middle = (low.price_per_kg + high.price_per_kg) / 2
                next_per_kg = self._between(low, high) if len(tried) % 2 else middle
                price = _along(low.marked.price, high.marked.price, good, next_per_kg)
                continue
            origin = tried[-2].marked.price if len(tried) > 1 else self.layout.reference_price
            if low and len(tried) > 1:
                self._check_feasible(end.marked.price - origin, np.arange(price.size) == good)
            if low and end.price_per_kg > _HIGHEST * scale:
                if self.pinned:
                    raise PinsDoNotFit(no_pins_found(self.layout, self._hard_cap))
                raise Infeasible(cap_too_low(None, "at any price"))
            if high and high.price_per_kg < _LOWEST * scale:
                return False
            next_per_kg = high.price_per_kg / (1 + reach) if high else end.price_per_kg * (1 + reach)
            price, reach = _along(origin, end.marked.price, good, next_per_kg), min(4 * reach, _LONGEST_REACH)

    def _mixed(self, low: _End, high: _End, aim_kg: float) -> bool:
        """Take the mix that meets the aim, if that is near enough the optimum."""
        share = (aim_kg - high.excess_kg) / (low.excess_kg - high.excess_kg)
        gap = (high.price_per_kg - low.price_per_kg) * share * (low.excess_kg - aim_kg)
        at_stake = net_stake(low.marked.cost, low.marked.absolute_cost)
        if gap / self.layout.money_scale > _GAP_PER_RESIDUAL * self.residual * at_stake:
            return False
        self.recall([low.marked, high.marked], [share, 1 - share])
        return True

    def _held_at(self, price: Vector, good: int) -> _End:
        self.price = price
        with self.holding_a_tight_cap():
            self._play(self.residual / max(price[good] / self.layout.price_scale[good], 1.0))
        marked = self.mark()
        return _End(marked, float(price[good]), float(marked.imbalance[good]))

    def _between(self, low: _End, high: _End) -> float:
        """Return the price at which the two plans cost the same, kept away from the ends."""
        width = high.price_per_kg - low.price_per_kg
        rise = (high.marked.cost - low.marked.cost) * self.layout.money_scale
        share = (rise - width * high.excess_kg) / (width * (low.excess_kg - high.excess_kg))
        return low.price_per_kg + width * float(np.clip(share, 0.05, 0.95))


def _along(one: Vector, other: Vector, good: int, price_per_kg: float) -> Vector:
    """Return the prices on the line through two sets of them at which that good costs so much."""
    return np.asarray(one + (other - one) * (price_per_kg - one[good]) / (other[good] - one[good]))
