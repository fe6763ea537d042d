"""Consensus ADMM between pairs. The penalty is `1 / rho`.

q+      = argmin f + sum price * q + (q - anchor)^2 / (2 rho)    sent as it is
anchor  = (q+ - q+_partner) / 2
price  += (q+ + q+_partner) / (2 rho)
"""

import numpy as np

from clearing.algorithms.bilateral import PairBidder, PairCoordinator
from clearing.algorithms.negotiation import BidderView, Method
from clearing.algorithms.pace import rebalanced
from clearing.arrays import Vector

_STEP_RANGE = 300.0
_ADAPT_EVERY = 5
_ADAPTATION_FADES_AFTER = 200


class AdmmBidder(PairBidder):
    def __init__(self, view: BidderView) -> None:
        super().__init__(view)
        self._first_rho, self._last_agreed, self._last_multiplier = self.rho, self.anchor, self.multiplier
        # Entries run partner by partner and book by book; each such run shares one penalty.
        book_starts = [span.start for _, span in view.layout.books_of(view.seat)]
        self._run = np.cumsum(np.isin(self._port, book_starts)) - 1

    def offer(self, purchases: Vector) -> Vector:
        return purchases[:, None]

    def agree(self, own: Vector, theirs: Vector) -> None:
        self.anchor = (own - theirs)[:, 0] / 2
        self.price = self.multiplier = self.multiplier + (own + theirs)[:, 0] / (2 * self.rho)

    def adapt(self, agreed: Vector, rounds: int) -> Vector:
        """Balance the primal against the dual residual, for each pair and product, ever more gently."""
        if rounds % _ADAPT_EVERY:
            return self.rho

        def length(entries: Vector) -> Vector:
            return np.asarray(np.sqrt(np.bincount(self._run, entries**2))[self._run])

        moved, repriced = length(agreed - self._last_agreed), length(self.multiplier - self._last_multiplier)
        self._last_agreed, self._last_multiplier = agreed, self.multiplier
        limit = 1 + 3 / (1 + (rounds / _ADAPTATION_FADES_AFTER) ** 2)
        rho = rebalanced(self.rho, moved, repriced, 1e-7 * self.quantity, limit)
        return np.clip(rho, self._first_rho / _STEP_RANGE, self._first_rho * _STEP_RANGE)


ADMM = Method(AdmmBidder, PairCoordinator)
