"""A method written in two functions, per unit and over all goods. The stop test is added here."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Protocol

import numpy as np

from clearing.algorithms.negotiation import MOST_SUMMED, Bidder, BidderView, Coordinator, Method, Move
from clearing.arrays import Vector
from clearing.books import MarketLayout
from clearing.errors import ClearingError


class Rule(Protocol):
    def bid(self, price: Vector, size: Vector, respond: Callable[..., Vector]) -> Vector: ...

    def reprice(self, price: Vector, total: Vector) -> Vector: ...


def per_unit_method(rule: Callable[[], Rule]) -> Method:
    return Method(partial(_Bidder, rule), partial(_Coordinator, rule), adaptive=False)


class _Bidder(Bidder):
    def __init__(self, rule: Callable[[], Rule], view: BidderView) -> None:
        self._rule, self._view, self._responded = rule(), view, False
        self._price_unit = view.layout.price_scale[view.ports]
        self._quantity_unit = view.layout.total_quantity[view.ports]

    def move(self, notice: Vector, inbox: Mapping[int, Vector]) -> Move:
        view = self._view
        size = self._over_all_goods(view.quantity)
        rows = np.atleast_2d(self._rule.bid(notice / view.layout.price_scale, size, self._respond))
        if not self._responded:
            raise ClearingError("the algorithm's bid must call respond")
        if rows.shape[1:] != notice.shape or not (np.abs(rows) <= MOST_SUMMED).all():
            raise ClearingError(f"the algorithm's bid must return rows like price, within ±{MOST_SUMMED:g}")
        measured = view.summand([view.local.positions / self._quantity_unit], notice[view.ports])
        return Move({}, np.concatenate([rows.ravel(), measured]))

    def _respond(self, price: Vector, centre: Vector | float, step: Vector | float) -> Vector:
        view, self._responded = self._view, True
        given = np.broadcast_arrays(view.layout.price_scale, price, centre, step)[1:]
        price, centre, step = own = np.array(given, dtype=float)[:, view.ports]
        if not (np.isfinite(own).all() and (step > 0).all()):
            raise ClearingError("the algorithm's respond needs finite numbers, and steps above zero")
        price_unit, quantity_unit = self._price_unit, self._quantity_unit
        return self._over_all_goods(
            view.local.respond(price * price_unit, centre * quantity_unit, step * quantity_unit / price_unit)
        )

    def _over_all_goods(self, quantity: Vector) -> Vector:
        """Zero for a good that the member cannot trade."""
        spread = np.zeros(self._view.layout.price_scale.size)
        spread[self._view.ports] = quantity / self._quantity_unit
        return spread


class _Coordinator(Coordinator):
    def __init__(self, rule: Callable[[], Rule], layout: MarketLayout, price: Vector) -> None:
        super().__init__(layout, price)
        self._rule = rule()

    def notice(self) -> Vector:
        return self.price

    def hear(self, total: Vector) -> None:
        unit, rows = self.layout.price_scale, total[:-2].reshape(-1, self.price.size)
        self._measure_residual(rows[-1] * self.layout.total_quantity, total)
        price = np.asarray(self._rule.reprice(self.price / unit, rows[0] if len(rows) == 2 else rows[:-1]))
        if price.shape != unit.shape or not np.isfinite(price).all():
            raise ClearingError("the algorithm's reprice must return a finite price for each good")
        self.price = price * unit
