"""Proximal atomic coordination (Lou et al. 2025), plain and with time-variant masks.

    q+    = argmin f + sum price * q + (q - q_old)^2 / (2 rho)       (74)
    qhat  = q+ + theta * (q+ - q_old)                                (75) sent
    step  = s / (2 rho) * (qhat + qhat_partner),   nu += step        (78) the same at both ends
    nuhat = nu + eps * step                                          (79)
    price = (nuhat + nuhat_partner) / 2

A partner can replay (78), so `nuhat` tells it `eps` and nothing else. We therefore send `eps` along
with `qhat`: the iterates are the same, and a round takes one message where the paper takes two.
"""

from typing import NamedTuple

import numpy as np

from clearing.algorithms.bilateral import PairBidder, PairCoordinator
from clearing.algorithms.negotiation import BidderView, Method
from clearing.algorithms.pace import Pace
from clearing.arrays import Vector


class Masks(NamedTuple):
    """The ranges from which the two factors are drawn, afresh for every entry and round."""

    theta: tuple[float, float]
    eps: tuple[float, float]

    @property
    def dual_step(self) -> float:
        """With constant factors a linear mode is stable if s (1 + 2 theta) (1 + 2 eps) < 4."""
        return min(1.0, 3.6 / ((1 + 2 * self.theta[1]) * (1 + 2 * self.eps[1])))


PLAIN = Masks(theta=(0.0, 0.0), eps=(1.0, 1.0))
PRIVATE = Masks(theta=(0.0, 0.5), eps=(0.5, 1.0))


class PacBidder(PairBidder):
    def __init__(self, view: BidderView, masks: Masks) -> None:
        super().__init__(view)
        self.rho = self.rho / 3  # a step that adapts at this pace can start nearer the mark
        # Offers are blurred, so steps are retuned on a longer way and kept shorter than in a pool.
        self._pace = Pace(self.rho, self.quantity, longest=40, every=2)
        self._uniform, self._dual_step = view.uniform, masks.dual_step
        self._lowest, highest = np.array(masks).T
        self._width = highest - self._lowest

    def offer(self, purchases: Vector) -> Vector:
        sent: Vector = self._lowest + self._width * self._uniform(2 * purchases.size).reshape(
            -1, 2
        )  # theta, eps
        sent[:, 0] = purchases + sent[:, 0] * (purchases - self.purchases)  # (75)
        return sent

    def agree(self, own: Vector, theirs: Vector) -> None:
        both = own + theirs
        step = self._dual_step / (2 * self.rho) * both[:, 0]  # (78)
        self.multiplier = self.multiplier + step
        self.price = self.multiplier + step * both[:, 1] / 2  # (79)
        self.anchor = self.purchases

    def adapt(self, agreed: Vector, rounds: int) -> Vector:
        return self._pace.next_step(self.rho, agreed, self.multiplier)


PAC = Method(lambda view: PacBidder(view, PLAIN), PairCoordinator)
PAC_PRIVATE = Method(lambda view: PacBidder(view, PRIVATE), PairCoordinator, random=True)
