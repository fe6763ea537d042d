"""Algorithm 3 as the paper has it, for comparison: the market takes consumers' demand as fixed."""

from collections.abc import Mapping

import numpy as np

from agents.algorithms import Algorithm, register
from agents.extensions.alternation.leader import FINE_SHARES, ROUGH_SHARES, SETTLED, Alternation
from agents.extensions.alternation.lot import Lot
from agents.extensions.alternation.member import AlternationMember
from agents.extensions.alternation.steps import Note
from clearing.algorithms.allocation import Side
from clearing.algorithms.negotiation import Move
from clearing.arrays import Vector

PRINTED = "alternation-printed"
_CAP = "cap"  # the round in which consumers' lots shrink to what they answered to a quote


class _FixedLot(Lot):
    def begin(self, shares: Vector) -> None:
        super().begin(shares)
        self._wanted_kwh = self._lot_kwh

    def cap(self, shares: Vector) -> Vector:
        """The budget is what the last demand costs, and need not all be spent (3c).

        Take the answers to a quote. Return how much of the lot they leave, and its size, in kWh.
        """
        self._wanted_kwh = shares.sum(axis=0)
        self._marginal = np.maximum(self.calls[0].rate, self._marginal)
        return np.array([np.maximum(self._lot_kwh - self._wanted_kwh, 0).sum(), self._lot_kwh.sum()])

    def close(self) -> Vector:
        self._expected = self.auctioneer.marginal  # no marginal value unsettles a lot that is fixed
        return super().close()

    def _traded(self) -> tuple[Vector, Vector]:
        return np.minimum(self._lot_kwh, self._wanted_kwh), self._marginal

    def _leeway_kwh(self) -> tuple[Vector, Vector]:
        return 0 * self._lot_kwh, 0 * self._lot_kwh


class _Member(AlternationMember):
    def move(self, step: str, notice: Vector, inbox: Mapping[int, Vector]) -> Move:
        if step != _CAP:
            return super().move(step, notice, inbox)
        fixed = (lot for lot in self._lots or () if isinstance(lot, _FixedLot))
        return self._summed([lot.cap(self._bids(lot, inbox)) for lot in fixed])

    def _lot(self, players: Mapping[int, Note], side: Side, kg_per_kwh: float) -> Lot:
        return (_FixedLot if side is Side.CONSUMERS else Lot)(self._attempt, players, side, kg_per_kwh)


class _Leader(Alternation):
    def _settle(self, unsettled: float) -> bool:
        """Let the market settle under each budget, and cut the budgets until demand stops falling."""
        self._figures["budgets"] = 1
        while super()._settle(unsettled):
            self._quote(self._coordinator.price)
            unsettled = self._share(_CAP)
            self._allocate(ROUGH_SHARES if unsettled > SETTLED else FINE_SHARES)
            if unsettled <= SETTLED:
                return True
            self._figures["budgets"] += 1
        return False


register(PRINTED, Algorithm(lead=_Leader.lead, extension=_Member, offered=False))
