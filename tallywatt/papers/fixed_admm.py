"""`admm` with penalties that keep their first values. Guo and Wu both measure what adapting is worth."""

from agents.algorithms import Algorithm, register
from clearing.algorithms.admm import AdmmBidder
from clearing.algorithms.bilateral import PairCoordinator
from clearing.algorithms.negotiation import Method
from clearing.arrays import Vector

ADMM_FIXED = "admm-fixed"


class FixedBidder(AdmmBidder):
    def adapt(self, agreed: Vector, rounds: int) -> Vector:
        return self.rho


register(ADMM_FIXED, Algorithm(Method(FixedBidder, PairCoordinator, adaptive=False), offered=False))
