"""The first-order response algorithm of Wang et al. (2021), with the damping that it needs.

    s_i = argmin f_i(s) + price . s + beta_i |s - q_i|^2,   and it bids alpha_i = price + beta_i s_i    (1)
    the operator picks prices lam_i, and so q_i = (alpha_i - lam_i) / beta_i, with sum q_i = 0,
    to minimise sum (lam_i^2 + (lam_i - price)^2) / beta_i                                              (2)

The solution of (2) is one price: price += sum s_i / sum (1 / beta_i), and q_i = s_i less its share of
the excess. With step = 1 / (2 beta) that is `pool` without over-relaxation, except that the price
moves half as far: an ADMM with half a dual step, which converges for any beta > 0.
"""

from clearing.algorithms.pool import PoolBidder, PoolCoordinator
from clearing.arrays import Vector


class ResponseBidder(PoolBidder):
    relaxation = 1.0


class ResponseCoordinator(PoolCoordinator):
    jumps = False

    def hear(self, total: Vector) -> None:
        before = self.price
        super().hear(total)
        self.price = (before + self.price) / 2
