"""What the pairwise algorithms share: each pair negotiates its own quantity and price for every good.

An *entry* is one good with one partner. A member minimises, over its purchases `q`,

    f(x) + sum price * q + sum (q - anchor)^2 / (2 rho),     x = the sum of q at each port.

Only that sum meets the devices, so the entries are eliminated in closed form, and the local
problem is no larger with fifty partners than with one:

    x = respond(rho-weighted mean of price, sum of anchor, sum of rho)
    q = anchor + rho * (marginal price - price)
"""

from abc import abstractmethod
from collections.abc import Mapping

import numpy as np

from clearing.algorithms.negotiation import Bidder, BidderView, Coordinator, Move
from clearing.arrays import Vector

_FIRST_STEP = 1.5
_NO_PARTNER = 1e-9  # a step so short that the position stays at zero


class PairBidder(Bidder):
    """Both ends of a pair derive the same `rho` and multiplier from the offers that they exchanged."""

    def __init__(self, view: BidderView) -> None:
        self._view, self._round = view, 0
        layout, sizes_kw = view.layout, view.layout.sizes_kw
        ports: dict[int, list[int]] = {}
        share_kw: dict[int, list[float]] = {}
        for book, span in layout.books_of(view.seat):
            partners = book.partners(view.seat)
            # Both ends must agree on this number, so it is the book's mean count of partners.
            degree = len(partners) if book.links is None else 2 * len(book.links) / len(book.seats)
            for partner in partners:
                ports.setdefault(partner, []).extend(range(span.start, span.stop))
                smaller_kw = min(sizes_kw[view.seat], sizes_kw[partner])
                share_kw.setdefault(partner, []).extend([smaller_kw / degree] * (span.stop - span.start))
        ends = np.cumsum([len(entries) for entries in ports.values()], dtype=int)
        self._spans = {p: slice(end - len(ports[p]), end) for p, end in zip(ports, ends, strict=True)}
        self._port = np.array([port for entries in ports.values() for port in entries], dtype=np.intp)
        goods = view.ports[self._port]
        self.quantity = (
            np.array([kw for row in share_kw.values() for kw in row]) * layout.quantity_per_kw[goods]
        )
        self.rho: Vector = _FIRST_STEP * self.quantity / layout.price_scale[goods]
        self.multiplier = self.price = layout.reference_price[goods]
        self.purchases = self.anchor = np.zeros(goods.size)
        self._sent = np.zeros((goods.size, 0))

    @abstractmethod
    def offer(self, purchases: Vector) -> Vector:
        """Return what to send for new purchases, one row an entry."""

    @abstractmethod
    def agree(self, own: Vector, theirs: Vector) -> None:
        """Update `multiplier`, `price` and `anchor` from the two ends' offers."""

    @abstractmethod
    def adapt(self, agreed: Vector, rounds: int) -> Vector:
        """Return the next `rho`, given the quantities halfway between the two ends' offers."""

    def move(self, notice: Vector, inbox: Mapping[int, Vector]) -> Move:
        if self._round and self._spans:
            theirs = np.concatenate([inbox[partner] for partner in self._spans]).reshape(self._sent.shape)
            self.agree(self._sent, theirs)
            self.rho = self.adapt((self._sent[:, 0] - theirs[:, 0]) / 2, self._round)
        self._round += 1

        view, local = self._view, self._view.local
        market_price = notice[view.ports]
        idle_step = _NO_PARTNER * local.reference_step
        step = np.maximum(self._by_port(self.rho), idle_step)
        local.respond(self._by_port(self.rho * self.price) / step, self._by_port(self.anchor), step)
        purchases = self.anchor + self.rho * (local.marginal_price[self._port] - self.price)
        self._sent, self.purchases = self.offer(purchases), purchases

        # The coordinator's price is the mean of the members' marginal prices, weighted by their steps.
        quantity_unit, price_unit = (
            view.layout.total_quantity[view.ports],
            view.layout.price_scale[view.ports],
        )
        weight = step * price_unit / quantity_unit
        rows = [
            local.positions / quantity_unit,
            weight,
            weight * (local.marginal_price - market_price) / price_unit,
        ]
        offers = {partner: self._sent[span].ravel() for partner, span in self._spans.items()}
        return Move(offers, view.summand(rows, market_price))

    def _by_port(self, entries: Vector) -> Vector:
        return np.bincount(self._port, entries, self._view.ports.size).astype(float, copy=False)


class PairCoordinator(Coordinator):
    """Only watches: it steers nothing, and its price serves the stop test and the finish."""

    def notice(self) -> Vector:
        return self.price

    def hear(self, total: Vector) -> None:
        positions, weights, weighted = total[:-2].reshape(3, -1)
        rise = np.divide(weighted, weights, out=np.zeros(weights.size), where=weights > 0)
        self.price = self.price + rise * self.layout.price_scale
        self._measure_residual(positions * self.layout.total_quantity, total)
