"""One member's side of the negotiation over money, by masked PAC.

A gain depends on prices only through what each pair pays in all. So a pair negotiates one number, the
*transfer* `t`: how much more one receives from the other than at marginal prices. The ranges of the
pair's prices bound it, and reciprocity is `t_jh + t_hj = 0`, as it is for energy.

    gain_j = marginal gain_j + sum_h t_jh

At the optimum of (63), money flows towards the end of each pair with the lower `gain / w`, until the two
are level or the transfer is at its bound. The same condition is the optimum of `sum gain^2 / (2 w)`. So a
member minimises that in place of `-w ln(gain)`, which is infinite at the gain of zero that marginal
prices often leave.
"""

from collections.abc import Callable, Mapping

import numpy as np

from clearing.algorithms.negotiation import BidderView, Move
from clearing.algorithms.pac import PRIVATE, PacBidder
from clearing.arrays import Vector
from clearing.books import Book, MarketLayout, link
from clearing.expressions import Variable, sum_squares
from clearing.local.problem import LocalProblem
from clearing.local.program import Program
from clearing.model import Model


class Transfers:
    """Money is in units of the gain that a weight of one gets if no range binds."""

    def __init__(
        self,
        index: int,
        gain: float,
        weight: float,
        limits: Mapping[int, tuple[float, float]],
        uniform: Callable[[int], Vector],
    ) -> None:
        """`limits` has the least and the most that the member can receive from each partner.

        A member with no weight passes money on, and keeps none.
        """
        self._partners, count = list(limits), len(limits)
        self._lowest, self._highest = np.array(list(limits.values())).T
        received, kept = Variable(count), Variable(1)
        # The last never binds among truthful members. It keeps a false claim from making this one lose.
        constraints = [received >= self._lowest, received <= self._highest, kept >= min(gain, 0.0)]
        constraints.append(kept == gain + received.sum() if weight else received.sum() == 0)
        model = Model([sum_squares(kept, 1 / (2 * (weight or 1.0)))], constraints, [], [], [received], 1.0)

        # A unit of money costs its receiver gain / weight, which is 1 where no range binds.
        # A pair with little room takes short steps, or its multiplier would crawl.
        self._sizes = np.minimum(self._highest - self._lowest, 1.0)
        books = [
            Book("transfer", link(index, partner), None, -np.ones(1), 1.0, size, False)
            for partner, size in zip(limits, self._sizes.tolist(), strict=True)
        ]
        self._layout = MarketLayout(books, np.ones(max(index, *limits) + 1))
        local = LocalProblem(Program(model, 1.0, 1.0), self._sizes)
        self._bidder = PacBidder(BidderView(local, self._layout, index, uniform), PRIVATE)
        self._sent: Vector | None = None
        self.agreed = 0.0
        """What the member receives in all, by the last offers that both ends of each pair have seen."""

    def move(self, inbox: Mapping[int, Vector]) -> Move:
        """Play a round. Its summand is how far the member's pairs are from agreeing and from rest."""
        bidder, mismatch = self._bidder, 1.0
        if self._sent is not None:
            theirs = np.array([inbox[partner][0] for partner in self._partners])
            self.agreed = float(np.clip((self._sent - theirs) / 2, self._lowest, self._highest).sum())
            mismatch = float(np.abs(self._sent + theirs).sum())
        before = bidder.purchases
        offers = bidder.move(self._layout.reference_price, inbox).offers
        self._sent = np.array([offers[partner][0] for partner in self._partners])
        moved = np.abs(bidder.purchases - before)
        return Move(offers, np.array([mismatch + float(moved @ np.maximum(self._sizes / bidder.rho, 1))]))
