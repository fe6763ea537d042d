"""The allocation game on its own: the day's lots replayed from equal weights, against a closed form.

A player's marginal value is `first - slope * e`, and a producer's marginal cost `first + slope * e`.
"""

from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from clearing.algorithms.allocation import Auctioneer, Side, best_reply
from clearing.arrays import Vector
from clearing.errors import NoConvergence
from tallywatt.day.result import DayResult
from tallywatt.papers.bench import Bench
from tallywatt.papers.wang.measures import federations, flexible_kw

_TOLERANCE = 1e-7
_MAX_CALLS = 20_000


class Game(NamedTuple):
    """In MWh and yuan."""

    side: Side
    first: Vector
    slope: Vector
    lots: Vector

    def oracle(self) -> Vector:
        """Return the shares at which all marginal values are equal, by player and lot."""

        def shares(marginal: float) -> Vector:
            return np.asarray(np.maximum(self.side * (self.first - marginal) / self.slope, 0))

        return np.array(
            [shares(brentq(lambda m, q: shares(m).sum() - q, -1e5, 1e5, (lot,))) for lot in self.lots]
        ).T

    def play(self) -> tuple[Auctioneer, list[float]]:
        """Return the auctioneer at the end, and how far the shares were from the oracle at each call."""
        shares, best, errors = np.zeros((self.first.size, self.lots.size)), self.oracle(), []
        auctioneer, ones = Auctioneer(self.side, shares + self.lots), np.ones(self.lots.size)
        auctioneer.open(self.lots, self.first.mean() * ones, ones / self.slope.mean(), _TOLERANCE)
        for _ in range(_MAX_CALLS):
            replies = enumerate(zip(auctioneer.calls(), shares, strict=True))
            shares = np.array(
                [best_reply(call, partial(self._respond, n), e, 1e-12) for n, (call, e) in replies]
            )
            auctioneer.hear(shares)
            errors.append(float((np.abs(shares - best) / self.lots).max()))
            if auctioneer.settled:
                return auctioneer, errors
        raise NoConvergence(f"the allocation game did not settle in {_MAX_CALLS} calls")

    def _respond(self, player: int, price: Vector, centre: Vector, slope: Vector) -> Vector:
        pull = self.side * (self.first[player] - price) + slope * centre
        return np.asarray(np.maximum(pull / (self.slope[player] + slope), 0))

    def gain_alone(self, auctioneer: Auctioneer) -> float:
        """Return the most that any player gains by another bid, while the others keep theirs."""
        mu = np.sum([call.rate for call in auctioneer.calls()], axis=0)  # the weights add up to one
        bids = mu * (auctioneer.shares if self.side is Side.CONSUMERS else self.lots - auctioneer.shares)
        gains = [0.0]
        for player, index in product(range(self.first.size), range(self.lots.size)):
            bid, together = bids[player, index], bids[:, index].sum()
            loss = partial(
                self._loss, player, self.lots[index], auctioneer.weights[player, index], together - bid
            )
            gains.append(loss(bid) - minimize_scalar(loss, bounds=(0, 3 * together), method="bounded").fun)
        return float(max(gains))

    def _loss(self, player: int, lot: float, weight: float, others: float, bid: float) -> float:
        first, slope = self.first[player], self.slope[player]
        if self.side is Side.CONSUMERS:
            share = lot * bid / (bid + others)
            return float(weight * bid - first * share + slope * share**2 / 2)
        mu = (bid + others) / ((self.first.size - 1) * lot)
        share = max(lot - bid / mu, 0.0)
        return float(first * share + slope * share**2 / 2 - weight * mu * share)


THREE_PRODUCERS = Game(
    Side.PRODUCERS, np.array([300.0, 280, 350]), np.array([30.0, 50, 80]), np.array([10.0])
)
"""The region's two turbines are too few for a game, so these assumed three show the producers' side."""


def check_allocation(bench: Bench, day: DayResult) -> None:
    bench.progress("Replaying the allocation games")
    games, apart = {}, 0.0
    for name, members in federations(day).items():
        if players := [(member, member.elastic) for member in members if member.elastic]:
            mwh = np.array([flexible_kw(day, member) for member, _ in players]) / 1000
            first = np.array([1000 * curve.value_per_kwh for _, curve in players])
            slope = np.array([2e6 * curve.satiation_per_kw2h for _, curve in players])
            mwh = mwh[:, mwh.sum(axis=0) > 1e-3]
            game = games[name] = Game(Side.CONSUMERS, first, slope, mwh.sum(axis=0))
            apart = max(apart, float(np.abs(mwh - game.oracle()).max()))
    note = "kW. The oracle gives equal marginal values and uses the whole lot."
    bench.compare("Settled day: farthest share from the oracle", "Table I", 1000 * apart, note)

    distances = {}
    for name, game in (games | {"Three producers": THREE_PRODUCERS}).items():
        auctioneer, errors = game.play()
        distances[name] = errors
        replayed = f"Replayed from equal weights, in {len(errors)} calls."
        bench.measure(f"{name}: allocation off its oracle", errors[-1], f"As a share of the lot. {replayed}")
        bench.measure(f"{name}: gain from another bid", game.gain_alone(auctioneer), f"In yuan. {replayed}")
    note = "The share that is farthest from the oracle, over all hours."
    axes = {"x_label": "Call", "y_label": "Share of the lot"}
    bench.convergence("The allocation game, replayed", distances, **axes, note=note, wide=True)
