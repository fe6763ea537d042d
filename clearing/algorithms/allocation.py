"""The allocation game of Wang et al. (2021), and the feedback by which an auctioneer steers it.

N consumers or M producers share a lot Q. Each bids against a benchmark price mu, under a weight of its
own, and knows that its bid moves mu. So its best reply e solves

    consumers:  marginal value(e) * (1 - e / Q)            = weight * mu            (6)
    producers:  marginal cost(e) * (1 + e / ((M - 2) Q))   = weight * mu            (9)

The auctioneer moves mu until the replies add up to Q, (7) and (10), and moves each weight halfway to

    consumers:  (Q - e) / ((N - 1) Q)                                               (8)
    producers:  ((M - 2) Q + e) / ((M - 1)^2 Q)                                     (11)

These cancel the brackets in (6) and (9), so all marginal values end equal, which is the best allocation.
One consumer or two producers make no game, and are quoted a plain price. Every vector is by period.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from clearing.arrays import Flags, Vector

_FEEDBACK = 0.5
_MAX_NEWTON_STEPS = 40
_NEAREST_THE_LOT = 0.1  # a step may leave this much of the way to the pole of (6)
_LEAST_FRESHNESS = 0.1


class Side(IntEnum):
    """The sign with which a share counts as a purchase."""

    CONSUMERS = 1
    PRODUCERS = -1


class Call(NamedTuple):
    """What a player is told. Both (6) and (9) say: marginal(e) = rate / (1 - crowding * e)."""

    rate: Vector
    crowding: Vector

    def marginal(self, share: Vector) -> Vector:
        return self.rate / np.maximum(1 - self.crowding * share, 1e-12)


Respond = Callable[[Vector, Vector, Vector], Vector]
"""Given (price, centre, slope), the share e that a player likes best if each unit is priced so, and it
also pays slope * (e - centre)^2 / 2. This is all that the game asks of a private problem."""


def best_reply(call: Call, respond: Respond, start: Vector, tolerance: float) -> Vector:
    """Solve (6) or (9) by Newton's method: answer the tangent of the call's price curve, again and again."""
    pole = np.divide(1, call.crowding, out=np.full(start.size, np.inf), where=call.crowding > 0)
    share = np.where(start < pole, start, pole / 2)
    for _ in range(_MAX_NEWTON_STEPS):
        price = call.marginal(share)
        reply = respond(price, share, np.abs(price * call.crowding / (1 - call.crowding * share)))
        reply = np.clip(reply, 0, share + (1 - _NEAREST_THE_LOT) * (pole - share))
        # Near the pole, the distance to it is what tells the player's marginal value.
        settled = np.abs(reply - share) <= np.minimum(tolerance, 1e-4 * (pole - share))
        share = reply
        if settled.all():
            break
    return share


class _Search:
    """Finds where a falling function is zero, by secants that stay within a bracket."""

    def __init__(self, level: Vector, response: Vector) -> None:
        """`response` is a guess of how fast the function falls."""
        self.level, self._response = level, response
        self._low, self._high = np.full(level.size, -np.inf), np.full(level.size, np.inf)
        self._last_level, self._last_excess = level, np.zeros(level.size)

    def advance(self, excess: Vector, moving: Flags, changing: Flags) -> None:
        """Take the function's value at `level`. Where it is `changing`, what was learnt no longer holds."""
        level, moved = self.level, self.level - self._last_level
        secant = np.divide(self._last_excess - excess, moved, out=self._response.copy(), where=moved != 0)
        # Where nobody responds the secant is flat, and the steps grow fourfold.
        self._response = np.maximum(secant, self._response / 4)
        low = np.where(changing, -np.inf, np.where(excess > 0, level, self._low))
        high = np.where(changing, np.inf, np.where(excess < 0, level, self._high))
        aim = level + excess / self._response
        outside = (aim < low) | (aim > high)
        aim[outside] = (low[outside] + high[outside]) / 2
        self.level, self._low, self._high = np.where(moving, aim, level), low, high
        self._last_level, self._last_excess = np.where(changing, self.level, level), excess


class Auctioneer:
    """Shares out one lot a period. It sees bids, and never a cost. Weights carry over from lot to lot."""

    def __init__(self, side: Side, room: Vector) -> None:
        """`room` is the most that each player can take or give, by player and period."""
        self.side, self._room = side, room.sum(axis=0)
        self._players = players = len(room)
        consumers = side is Side.CONSUMERS
        self._contested = (room > 0).sum(axis=0) >= (2 if consumers else 3)
        # The search runs on the marginal value at which a given mu ends; this is their ratio.
        self._mu_per_level = players - 1 if consumers else (players - 1) ** 2 / max(players - 2, 1)
        self.weights = np.full(room.shape, 1 / players)
        self.lot = np.zeros(self._room.size)

    def open(self, lot: Vector, level: Vector, response: Vector, tolerance: float) -> None:
        """Begin with guesses of the marginal value and of the quantity that a unit of it moves.

        `tolerance` is a share of the lot.
        """
        # A weight near zero recovers slowly, so weights are evened out as far as the lot is new.
        change = np.abs(lot - self.lot) / np.maximum(np.maximum(lot, self.lot), 1e-300)
        self.weights = np.maximum(self.weights, _LEAST_FRESHNESS * change / self._players)
        self.weights /= self.weights.sum(axis=0)
        self.lot, self._tolerance, self._search = lot, tolerance, _Search(level, response)
        self._slack = tolerance * np.maximum(lot, 0.01 * self._room)
        self.balanced = self.settled = False

    def calls(self) -> list[Call]:
        level, lot, playing = self._search.level, self.lot, self._playing()
        rates = np.where(playing, self.weights * self._mu_per_level * level, level)
        span = lot if self.side is Side.CONSUMERS else (2 - self._players) * lot
        crowding = np.divide(1, span, out=np.zeros(lot.size), where=playing)
        return [Call(rate, crowding) for rate in rates]

    def hear(self, shares: Vector, steer: bool = True) -> None:
        """Take the replies to `calls`, by player and period. Unless it may `steer`, the weights stay."""
        total, playing = shares.sum(axis=0), self._playing()
        self._appraise(shares, playing)
        steering = playing & (total > 0) & steer
        target = self._target(shares / np.where(total > 0, total, 1))
        drift = np.where(steering, (self._players - 1) * np.abs(target - self.weights).max(axis=0), 0)
        # The search for mu need be no finer than the weights are right.
        excess = self.side * (total - self.lot)
        off = (np.abs(excess) > self._slack) & (self._room > 0)
        changing = (drift > self._tolerance) & (
            np.abs(excess) <= np.maximum(self._slack, drift * self.lot / 2)
        )
        self.weights += np.where(changing, _FEEDBACK * (target - self.weights), 0)  # (8), (11)
        self._search.advance(excess, off, changing)  # (7), (10)
        self.balanced = not off.any()
        self.settled = self.balanced and not changing.any()

    def _playing(self) -> Flags:
        """There is nothing to bid for in an empty lot, nor in one that is worth nothing at the margin."""
        return np.asarray(self._contested & (self.lot > self._slack) & (self._search.level > 0))

    def _target(self, parts: Vector) -> Vector:
        others = max(self._players - 1, 1)
        return (1 - parts) / others if self.side is Side.CONSUMERS else (others - 1 + parts) / others**2

    def _appraise(self, shares: Vector, playing: Flags) -> None:
        """Work out the marginal values that the bids imply."""
        implied = np.array([call.marginal(share) for share, call in zip(shares, self.calls(), strict=True)])
        worth, total = (shares * implied).sum(axis=0), shares.sum(axis=0)
        self.shares = shares
        self.marginal: Vector = np.divide(
            worth, total, out=self._search.level.copy(), where=playing & (total > 0)
        )
        """What one more unit is worth, if it is shared as the lot is."""
        self.unevenness: Vector = (shares * np.abs(implied - self.marginal)).sum(axis=0)
        """In money. It vanishes at the best allocation."""
