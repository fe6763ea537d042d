"""Playing rounds until the members nearly agree, and playing on when that was not near enough."""

from collections.abc import Callable

import numpy as np

from agents.algorithms import CARRY_ON, part_of
from agents.model.layout import lay_out_market
from agents.operator.diagnosis import cap_too_low, no_plan_fits
from agents.operator.rounds import Rounds
from agents.protocol import messages
from agents.public.products import CARBON
from agents.public.setting import Setting
from clearing.algorithms.bilateral import PairCoordinator
from clearing.algorithms.negotiation import Coordinator, Method
from clearing.algorithms.pool import PoolCoordinator
from clearing.arrays import Flags, Vector
from clearing.errors import Infeasible, NoConvergence
from ledger.units import CARBON_DECIMALS

MAX_ROUNDS = 3000
FIRST_RESIDUAL = 2e-4
NEAR = 1e-3
"""The residual that will do after `_PATIENCE` rounds."""

_LEAST_ROUNDS = 5
_PATIENCE = 100
_POOL_TAKES_OVER = 600  # pairs cannot agree on a jump to the mean, which ends a slow circling
_LEAST_MARGIN = 2e-7  # of a large quantity
_MOST_MARGIN = 2e-4  # of all allowances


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
        self._coordinator: Coordinator | None = None
        self._begin: str | None = None
        self._solve_centrally: Callable[[], Vector] | None = None
        self._stopped_early = self._pool_may_take_over = False
        self._hard_cap = self._goods_of(CARBON) & ~self.layout.backstop
        self._short_kg, self._tidy = np.inf, True
        self._figures: dict[str, float] = {}

    def _goods_of(self, *products: str) -> Flags:
        return np.concatenate(
            [np.full(b.reference_price.size, b.product in products) for b in self.layout.books]
        )

    def start(self, name: str) -> None:
        """Go on by another method, from the present prices."""
        self._method: Method = part_of(name, "method")
        self._coordinator, self._begin = self._method.coordinator(self.layout, self.price), name
        self._solve_centrally, self._pool_may_take_over = None, self._method.adaptive

    def converge(self) -> None:
        if self._solve_centrally is not None:
            try:
                self.price = self._solve_centrally()
            except Infeasible:
                raise Infeasible(no_plan_fits(self.layout, ~self.layout.backstop)) from None
            return
        first = len(self.rounds)
        patience = max(_PATIENCE, first // 3)
        while True:
            coordinator, played = self._coordinator, len(self.rounds) - first
            assert coordinator is not None
            # The residual only hints at the gap, so a slow negotiation is put to the proof early.
            self._stopped_early = coordinator.residual > self.residual
            if played >= _LEAST_ROUNDS and coordinator.residual <= max(
                self.residual, NEAR * (played > patience)
            ):
                return
            if len(self.rounds) >= MAX_ROUNDS:
                raise NoConvergence(
                    f"the negotiation did not converge in {MAX_ROUNDS} rounds: its residual is "
                    f"{coordinator.residual:.1e}, and {self.residual:.1e} is needed"
                )
            coordinator.hear(self.rounds.sum_of(messages.Negotiate(coordinator.notice(), self._begin)))
            self._begin, self.price = None, coordinator.price
            self.watch(len(self.rounds), coordinator.residual)
            if len(self.rounds) % 50 == 0:
                self._check_feasible()
            if (
                len(self.rounds) >= _POOL_TAKES_OVER
                and self._pool_may_take_over
                and isinstance(coordinator, PairCoordinator)
            ):
                self._figures["pool_took_over_in_round"] = len(self.rounds)
                self.start(CARRY_ON)

    def converge_fully(self) -> None:
        """Reach `residual` itself, for a stage that no proof follows."""
        self.converge()
        while self._stopped_early:
            self.converge()

    def _check_feasible(self) -> None:
        """A price that runs away hints that no plan fits; a Farkas certificate proves it.

        If the members cannot bring the sum of `weights . x` down to zero, their positions cannot balance.
        """
        layout = self.layout
        runaway = np.where(layout.backstop, 0.0, np.abs(self.price) / layout.price_scale)
        good = int(runaway.argmax())
        if runaway[good] > (20 if len(self.rounds) < 300 else 0.3):
            total, suspect = layout.total_quantity[good], runaway > runaway[good] / 2
            (least,) = self.rounds.sum_of(messages.Least(self.price / abs(self.price[good]) / total))
            if least > 1e-7 and not suspect[~self._hard_cap].any():
                raise Infeasible(cap_too_low(least * total, "with every device doing its best"))
            if least > 1e-7:
                raise Infeasible(no_plan_fits(layout, suspect))

    def _aim_above(self, shortage: Vector) -> None:
        """Under a hard cap allowances must end in surplus, if by a hair."""
        if not isinstance(self._coordinator, PoolCoordinator):
            self.start(CARRY_ON)
        assert isinstance(self._coordinator, PoolCoordinator)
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
        self._coordinator.margin = self._coordinator.margin + np.maximum(
            3 * shortage, np.minimum(least, 30 * shortage)
        )
        self._ask_for_finer(2)

    def _tighten(self) -> None:
        self._ask_for_finer(4)
        if isinstance(self._coordinator, PoolCoordinator):
            self._coordinator.margin = self._coordinator.margin / 4

    def _ask_for_finer(self, times: float) -> None:
        """A negotiation that stopped early has yet to reach the present residual, which then stands."""
        if not self._stopped_early:
            self.residual /= times
