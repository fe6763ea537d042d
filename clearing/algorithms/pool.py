"""Exchange ADMM: members answer a public price, and the coordinator sees only sums.

    x_i      = argmin f_i(x) + price . x + sum((x - centre_i)^2 / (2 step_i))    (1)
    xr_i     = centre_i + RELAXATION * (x_i - centre_i)                          (2)
    rise     = (sum xr_i + margin) / sum step_i,   price += rise                 (3)
    centre_i = xr_i - step_i * rise                                              (4)

Each member tunes its own step for each good, and (3) needs only the sum of the steps. This makes
(3) close to a Newton step, so the number of rounds hardly grows with the market.

Where costs are nearly linear the iterates circle slowly round the optimum. The coordinator sees that when
the way made over a stretch of rounds is much shorter than its moves add up to, and everyone then
jumps to the mean of the stretch.
"""

from collections.abc import Mapping
from enum import IntEnum

import numpy as np

from clearing.algorithms.negotiation import MOST_SUMMED, Bidder, BidderView, Coordinator, Method, Move
from clearing.algorithms.pace import Pace
from clearing.arrays import Vector
from clearing.books import MarketLayout

RELAXATION = 1.45
_FIRST_STEP = 0.3
_JUMPS_AFTER = 60
_SHORTEST_STRETCH = 10
_CIRCLING = 0.4
# For a start at prices that are nearly right. Steps are in reference steps, and a nudge in price scales.
_LONG_STEP, _STEP_AT_REST = 20.0, 0.1
_NUDGES, _NUDGE = 3, 0.05


class _Stretch(IntEnum):
    GOES_ON = 0
    BEGINS = 1
    BEGINS_AT_MEAN = 2


class PoolBidder(Bidder):
    relaxation = RELAXATION

    def __init__(self, view: BidderView, centre: Vector, boldness: float | Vector = 1.0) -> None:
        """`boldness` lengthens the first steps, which suits a start at prices that are nearly right."""
        self._view = view
        base_step = _FIRST_STEP * view.local.reference_step
        self._pace = Pace(base_step, view.quantity)
        self._weight = self._step = boldness * base_step
        self._relaxed = centre
        self._quantity_unit = view.layout.total_quantity[view.ports]
        self._step_unit = self._quantity_unit / view.layout.price_scale[view.ports]
        self._centres: Vector
        self._rounds: int
        self._begin_stretch(centre, centre)

    def move(self, notice: Vector, inbox: Mapping[int, Vector]) -> Move:
        view, local, (stretch, last_move) = self._view, self._view.local, notice[-2:]
        price, rise = notice[:-2].reshape(2, -1)[:, view.ports]
        jumps = bool(stretch == _Stretch.BEGINS_AT_MEAN)
        centre = self._centres / self._rounds if jumps else self._relaxed - self._weight * rise  # (4)
        if stretch != _Stretch.GOES_ON:
            self._begin_stretch(centre, price)
        self._centres, self._rounds = self._centres + centre, self._rounds + 1

        step = self._step
        positions = local.respond(price, centre, step)  # (1)
        self._step = self._pace.next_step(step, positions, local.marginal_price)
        relaxed = centre + self.relaxation * (positions - centre)  # (2)
        self._relaxed, self._weight = np.where(local.movable, relaxed, positions), step * local.movable
        rows = [self._relaxed / self._quantity_unit, self._weight / self._step_unit]

        # Squared lengths: of this round's move, and of the mean move over the stretch.
        move = (relaxed - centre) ** 2 / step
        way = (centre - self._first_centre) ** 2 / step + step * (price - self._first_price) ** 2
        lengths = np.array([move @ local.movable, way @ local.movable / max(self._rounds - 1, 1) ** 2])
        lengths = np.minimum(lengths / (last_move * view.layout.money_scale), MOST_SUMMED)
        return Move({}, np.concatenate([lengths, view.summand(rows, price)]))

    def _begin_stretch(self, centre: Vector, price: Vector) -> None:
        self._first_centre, self._first_price, self._centres, self._rounds = centre, price, 0 * centre, 0


class PoolCoordinator(Coordinator):
    jumps = True

    def __init__(self, layout: MarketLayout, price: Vector) -> None:
        super().__init__(layout, price)
        self.margin = np.zeros(price.size)
        """A surplus to aim for, so that what imbalance is left falls on the safe side."""
        self.lowest, self.highest = np.full(price.size, -np.inf), np.full(price.size, np.inf)
        """A price that reaches one of these stays there, whatever its good's imbalance."""
        self._rise = np.zeros(price.size)
        self._stretch, self._last_move = _Stretch.BEGINS, 1.0
        self._prices, self._rounds, self._all_rounds = 0 * price, 0, 0

    def notice(self) -> Vector:
        return np.concatenate([self.price, self._rise, [self._stretch, self._last_move]])

    def hear(self, total: Vector) -> None:
        layout, (move, mean_move) = self.layout, total[:2]
        if self._stretch != _Stretch.GOES_ON:
            self._prices, self._rounds = 0 * self.price, 0
        self._prices, self._rounds = self._prices + self.price, self._rounds + 1
        self._all_rounds += 1
        # Moves shrink far below what a masked sum resolves, so each is told as a multiple of the last.
        self._last_move = max(self._last_move * max(move, 1e-6), 1e-30)

        positions, steps = total[2:-2].reshape(2, -1)
        excess = positions + self.margin / layout.total_quantity
        rise = layout.price_scale * np.divide(excess, steps, out=np.zeros(steps.size), where=steps > 0)
        self._rise = np.clip(rise, self.lowest - self.price, self.highest - self.price)
        at_limit = (self._rise != rise) | (self.lowest == self.highest)
        imbalance = np.where(
            at_limit,
            self._rise / layout.price_scale * steps * layout.total_quantity - self.margin,
            positions * layout.total_quantity,
        )
        self._stretch = self._next_stretch(mean_move < _CIRCLING**2 * move)
        at_mean = self._stretch == _Stretch.BEGINS_AT_MEAN
        self.price = self._prices / self._rounds if at_mean else self.price + self._rise  # (3)
        # A margin that cannot be met is no reason to go on.
        self._measure_residual(imbalance - np.clip(imbalance, -self.margin, 0), total)
        if at_mean:  # the members' positions do not belong to this price yet
            self.residual = max(self.residual, 1.0)

    def _next_stretch(self, circling: bool) -> _Stretch:
        if not self.jumps or self._all_rounds < _JUMPS_AFTER:
            return _Stretch.BEGINS
        if circling and self._rounds >= _SHORTEST_STRETCH:
            return _Stretch.BEGINS_AT_MEAN
        # A stretch that began far from the circle has a mean that is far from its middle.
        return _Stretch.BEGINS if self._rounds > 0.6 * self._all_rounds else _Stretch.GOES_ON


def _afresh(view: BidderView) -> Bidder:
    centre, boldness = 2 * view.uniform(2 * view.ports.size).reshape(2, -1) - 1
    return PoolBidder(view, view.quantity * centre, 4**boldness)


class _AtPrices(Bidder):
    """Opens with the quantities that the first prices call for, the least ones where there is a choice.

    Its first steps are how far those quantities follow a small change in the prices. None of this takes
    a round, and all of it follows from the prices and the member's problem, so equal members open alike.
    """

    def __init__(self, view: BidderView) -> None:
        self._view = view
        self._bidder: Bidder | None = None

    def move(self, notice: Vector, inbox: Mapping[int, Vector]) -> Move:
        self._bidder = self._bidder or self._open(notice[self._view.ports])
        return self._bidder.move(notice, inbox)

    def _open(self, price: Vector) -> Bidder:
        view, local = self._view, self._view.local
        local.forget_path()
        long = _LONG_STEP * local.reference_step
        centre = local.respond(price, local.respond(price, 0 * price, long), long)
        signs = np.random.default_rng(0).choice([-1, 1], (_NUDGES, price.size))
        slopes = [
            np.abs(
                (local.respond(price - nudge, centre, long) - local.respond(price + nudge, centre, long))
                / (2 * nudge)
            )
            for nudge in signs * _NUDGE * view.layout.price_scale[view.ports]
        ]
        step = np.maximum(np.mean(slopes, axis=0) / local.reference_step, _STEP_AT_REST)
        return PoolBidder(view, centre, step / _FIRST_STEP)


POOL = Method(lambda view: PoolBidder(view, 0 * view.local.positions), PoolCoordinator)
AFRESH = Method(_afresh, PoolCoordinator)
"""From a secret, random start. If two attempts began alike, the difference of their first sums would be
the offer of whoever was left out."""
FROM_PRICES = Method(_AtPrices, PoolCoordinator)
"""Starts from prices that are nearly right, and keeps nothing else of how they were found."""
CARRY_ON = Method(lambda view: PoolBidder(view, view.local.positions), PoolCoordinator)
"""Takes over the positions that another algorithm reached."""
