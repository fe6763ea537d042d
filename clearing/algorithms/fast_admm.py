"""Consensus ADMM with momentum and a restart rule (Goldstein, O'Donoghue, Setzer and Baraniuk 2014).

With `v` a pair's anchor and multiplier, and `v+` what a plain round makes of `vhat`:

    c      = sum (anchor+ - anchorhat)^2 / rho + rho * (multiplier+ - multiplierhat)^2     (1)
    kappa+ = (1 + sqrt(1 + 4 kappa^2)) / 2,   vhat = v+ + (kappa - 1) / kappa+ * (v+ - v)  (2) while c falls
    kappa+ = 1,                               vhat = v                                     (3) otherwise

The two ends' terms of (1) add up to their `(q - anchorhat)^2 / rho`. So each member knows its part before
it hears from its partners, and the coordinator can decide between (2) and (3) with no further round.
"""

import math
from collections.abc import Mapping

import numpy as np

from clearing.algorithms.admm import AdmmBidder
from clearing.algorithms.bilateral import PairCoordinator
from clearing.algorithms.negotiation import MOST_SUMMED, BidderView, Method, Move
from clearing.arrays import Vector
from clearing.books import MarketLayout

_FALL = 0.999
_GO_BACK = -1.0  # the momentum that turns (2) into (3)
# The rule is proven for fixed penalties, and ours adapt. Ending the momentum leaves plain ADMM to finish.
_MOMENTUM_ROUNDS = 200


class FastBidder(AdmmBidder):
    def __init__(self, view: BidderView) -> None:
        super().__init__(view)
        self._layout, self._momentum = view.layout, 0.0
        self._last = np.array([self.anchor, self.multiplier])

    def move(self, notice: Vector, inbox: Mapping[int, Vector]) -> Move:
        self._momentum = float(notice[-1])
        move = super().move(notice[:-1], inbox)
        part = float(((self.purchases - self.anchor) ** 2 / self.rho).sum()) / self._layout.money_scale  # (1)
        return Move(move.offers, np.append(move.summand, min(part, MOST_SUMMED / self._layout.sizes_kw.size)))

    def agree(self, own: Vector, theirs: Vector) -> None:
        super().agree(own, theirs)
        plain = np.array([self.anchor, self.multiplier])
        self.anchor, self.multiplier = plain + self._momentum * (plain - self._last)
        self.price, self._last = self.multiplier, plain


class FastCoordinator(PairCoordinator):
    def __init__(self, layout: MarketLayout, price: Vector) -> None:
        super().__init__(layout, price)
        self._kappa, self._momentum, self._combined, self._rounds = 1.0, 0.0, math.inf, 0

    def notice(self) -> Vector:
        return np.append(super().notice(), self._momentum)

    def hear(self, total: Vector) -> None:
        super().hear(total[:-1])
        combined, self._rounds = float(total[-1]), self._rounds + 1
        if combined < _FALL * self._combined and self._rounds < _MOMENTUM_ROUNDS:
            kappa = (1 + math.sqrt(1 + 4 * self._kappa**2)) / 2
            self._kappa, self._momentum, self._combined = kappa, (self._kappa - 1) / kappa, combined  # (2)
        elif self._momentum > 0:
            self._kappa, self._momentum, self._combined = 1.0, _GO_BACK, self._combined / _FALL  # (3)
        else:  # the round was a plain one, which going back would only repeat
            self._kappa, self._momentum, self._combined = 1.0, 0.0, combined


FAST_ADMM = Method(FastBidder, FastCoordinator)
