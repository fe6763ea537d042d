"""Playing rounds until the members nearly agree, and playing on when that was not near enough."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from agents.algorithms import CARRY_ON, part_of
from agents.model.layout import lay_out_market
from agents.operator.diagnosis import cap_too_low, no_pins_found, no_plan_fits, why_stalled
from agents.operator.rounds import Rounds
from agents.protocol import messages
from agents.public.products import CARBON, ENERGY, NETWORK_PRODUCTS
from agents.public.setting import Setting
from clearing.algorithms.bilateral import PairCoordinator
from clearing.algorithms.negotiation import Coordinator, Method
from clearing.algorithms.pool import PoolCoordinator
from clearing.arrays import Flags, Vector
from clearing.errors import Infeasible, NoConvergence

MAX_ROUNDS = 3000
FIRST_RESIDUAL = 2e-4
NEAR = 1e-3
"""The residual that will do after `_PATIENCE` rounds."""

_HARD_DAY = 3  # times as many rounds, with pins or a tight cap. A remote member allows 10,000 steps
_GENTLE_PINNINGS = 3
_LEAST_ROUNDS = 5
_PATIENCE = 100
_POOL_TAKES_OVER = 600  # pairs cannot agree on a jump to the mean, which ends a slow circling
_CHECK_EVERY = 50
_PROOF = 1e-7  # of a large quantity: a shortage that is no solver's error


class PinsDoNotFit(Infeasible):
    """No plan fits the members' present pins. One may fit others."""


class Marked(NamedTuple):
    """A plan that the members remember. Money is in units of the market's money scale."""

    number: int
    price: Vector
    cost: float
    """With what is out of balance bought or sold at the prices."""
    absolute_cost: float
    bound: float
    """No plan with these pins costs less."""
    imbalance: Vector
    agreed: bool = True
    """False if the negotiation was broken off."""


class Negotiation:
    def __init__(
        self, rounds: Rounds, setting: Setting, opened: messages.Open, watch: Callable[[int, float], None]
    ) -> None:
        """`watch` is told the count of rounds and the residual as the negotiation goes."""
        self.rounds, self.setting, self.opened, self.watch = rounds, setting, opened, watch
        self.layout = lay_out_market(setting, opened)
        self.price = self.layout.reference_price
        self.residual = FIRST_RESIDUAL
        """That at which `converge` stops."""
        self.pinned = False
        """Whether any member has had to pin a flow."""
        self._coordinator: Coordinator | None = None
        self._begin: str | None = None
        self._solve_centrally: Callable[[Vector], Vector] | None = None
        self._stopped_early = self._pool_may_take_over = False
        self._hard_cap = self.layout.goods_of(CARBON) & ~self.layout.backstop
        self._figures: dict[str, float] = {}
        self.margin = np.zeros(self.price.size)
        """A surplus to aim for, so that what imbalance is left falls on the safe side."""
        self._marks, self._checked_price = 0, self.price
        self._limits: tuple[Vector, Vector] | None = None
        """The lowest and the highest prices, while there are such."""

    @property
    def is_central(self) -> bool:
        return self._solve_centrally is not None

    def start(self, name: str) -> None:
        """Go on by another method, from the present prices."""
        self._method: Method = part_of(name, "method")
        self._coordinator, self._begin = self._method.coordinator(self.layout, self.price), name
        self._solve_centrally, self._pool_may_take_over = None, self._method.adaptive

    def carry_on(self) -> None:
        """Go on by `pool` from the members' positions."""
        self.start(CARRY_ON)
        assert isinstance(self._coordinator, PoolCoordinator)
        self._coordinator.margin, self._checked_price = self.margin, self.price
        if self._limits is not None:
            self._coordinator.lowest, self._coordinator.highest = self._limits

    @contextmanager
    def _within(self, lowest: Vector, highest: Vector) -> Iterator[None]:
        """Go on by `pool` with limits to the prices. A good whose price is at one need not balance."""
        self._limits, self.price = (lowest, highest), np.clip(self.price, lowest, highest)
        self.carry_on()
        try:
            yield
        finally:
            self._limits = None

    def converge(self, roughly: bool = False) -> None:
        if self._solve_centrally is None:
            self._play(max(self.residual, NEAR * roughly))
            return
        try:
            self.price = self._solve_centrally(self.margin)
        except Infeasible:
            self.rounds.sum_of(messages.Least(0 * self.price))  # a member that fails by itself says so
            raise Infeasible(no_plan_fits(self.layout, self._limited())) from None

    def _play(self, residual: float) -> None:
        """Play rounds until that residual is reached, or until `_gives_up`."""
        first = len(self.rounds)
        patience = max(_PATIENCE, first // 3) if self._limits is None else _PATIENCE
        while True:
            coordinator, played = self._coordinator, len(self.rounds) - first
            assert coordinator is not None
            # The residual only hints at the gap, so a slow negotiation is put to the proof early.
            self._stopped_early = coordinator.residual > residual
            near = NEAR * min(residual / self.residual, 1.0)
            if played >= _LEAST_ROUNDS and coordinator.residual <= max(residual, near * (played > patience)):
                return
            if self._gives_up(played):
                return
            self._play_round(coordinator)
            if len(self.rounds) % _CHECK_EVERY == 0:
                self._watch_for_runaway(played)
            if (
                len(self.rounds) >= _POOL_TAKES_OVER
                and self._pool_may_take_over
                and isinstance(coordinator, PairCoordinator)
            ):
                self._figures["pool_took_over_in_round"] = len(self.rounds)
                self.carry_on()

    def play_for(self, most_rounds: int, roughly: bool) -> bool:
        """Return whether the members came to agree."""
        assert self._coordinator is not None
        for played in range(1, most_rounds + 1):
            self._play_round(self._coordinator)
            if played >= _LEAST_ROUNDS and self._coordinator.residual <= max(self.residual, NEAR * roughly):
                return True
        return False

    def _play_round(self, coordinator: Coordinator) -> None:
        most_rounds = MAX_ROUNDS * (_HARD_DAY if self._is_hard() else 1)
        if len(self.rounds) >= most_rounds:
            raise NoConvergence(
                f"the negotiation did not converge in {most_rounds} rounds: its residual is "
                f"{coordinator.residual:.1e}, and {self.residual:.1e} is needed"
                + ("" if self._method.adaptive else f". {why_stalled(coordinator)}")
            )
        coordinator.hear(self.rounds.sum_of(messages.Negotiate(coordinator.notice(), self._begin)))
        self._begin, self.price = None, coordinator.price
        self.watch(len(self.rounds), coordinator.residual)

    def _is_hard(self) -> bool:
        return self.pinned

    def _gives_up(self, played: int) -> bool:
        return False

    def clashes(self, pinnings: int, stiff: bool = False) -> bool:
        """Have the members fix their schedules, and return whether any had to pin a flow.

        After a few `pinnings`, one that clashes again pins all its pairs, so that there is an end.
        """
        order = messages.FirmUp(self.price, pinnings >= _GENTLE_PINNINGS, stiff)
        clash = bool(self.rounds.sum_of(order)[0] > 0.5)
        self.pinned |= clash
        return clash

    def mark(self) -> Marked:
        total, self._marks = self.rounds.sum_of(messages.Mark(self.price)), self._marks + 1
        cost, absolute_cost, bound = total[:3].tolist()
        return Marked(
            self._marks - 1, self.price, cost, absolute_cost, bound, total[3:] * self.layout.total_quantity
        )

    def recall(self, marks: Sequence[Marked], shares: Sequence[float]) -> None:
        """Go back to a mix of plans that have the same pins."""
        weights = np.array(shares)
        self.price = weights @ np.array([each.price for each in marks])
        self.rounds.sum_of(messages.Recall(tuple(each.number for each in marks), weights, self.price))

    def converge_fully(self) -> None:
        """Reach `residual` itself, for a stage that no proof follows."""
        self.converge()
        while self._stopped_early:
            self.converge()

    def _limited(self) -> Flags:
        """Return the goods of which there may be too little. A retailer's supply can have a limit."""
        retailers = any(profile.has_wholesale for profile in self.opened.profiles)
        return ~self.layout.backstop | (self.layout.goods_of(ENERGY) & retailers)

    def _watch_for_runaway(self, played: int) -> None:
        """Where no plan fits, prices run away, and their steps come to point along a proof of that."""
        drift, self._checked_price = self.price - self._checked_price, self.price
        away = np.abs(self.price - self.layout.reference_price) / self.layout.price_scale
        if self._limits is not None:  # a dear allowance lifts the prices of energy and reserve
            away *= self.layout.goods_of(*NETWORK_PRODUCTS) & np.isinf(self._limits[1])
        if away[self._limited()].max(initial=0.0) > (3.0 if played < 200 else 0.3):
            self._check_feasible(drift if len(self.rounds) // _CHECK_EVERY % 3 else self.price)

    def _check_feasible(self, weights: Vector, suspect: Flags | None = None) -> None:
        """Raise `Infeasible` if the weights are a Farkas certificate.

        If the members cannot bring the sum of `weights . x` down to zero, their positions cannot balance.
        """
        layout = self.layout
        heavy = np.abs(weights) / layout.price_scale * self._limited()
        if not heavy.any():
            return
        if suspect is None:
            suspect = heavy > heavy.max() / 2
            if (suspect & ~layout.backstop).any():  # dear allowances or room make energy dear too
                suspect &= ~layout.backstop
        good = int((heavy * suspect).argmax())
        total = layout.total_quantity[good]
        weights = weights / abs(weights[good]) / total
        (least,) = self.rounds.sum_of(messages.Least(weights))
        if least > _PROOF and self.pinned:
            (least,) = self.rounds.sum_of(messages.Least(weights, any_pins=True))
            if least <= _PROOF:
                raise PinsDoNotFit(no_pins_found(layout, suspect))
        if least > _PROOF and not suspect[~self._hard_cap].any():
            raise Infeasible(cap_too_low(least * total, "with every device doing its best"))
        if least > _PROOF:
            raise Infeasible(no_plan_fits(layout, suspect))

    def _tighten(self) -> None:
        self._ask_for_finer(4)
        self._aim_for(self.margin / 4)

    def _aim_for(self, margin: Vector) -> None:
        self.margin = margin
        if isinstance(self._coordinator, PoolCoordinator):
            self._coordinator.margin = margin

    def _ask_for_finer(self, times: float) -> None:
        """A negotiation that stopped early has yet to reach the present residual, which then stands."""
        if not self._stopped_early:
            self.residual /= times
