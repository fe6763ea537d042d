"""A federation's dealings for one group of players: it trades a lot for them, and then shares it out.

It never learns their costs. From the last allocation it knows the lot E and its marginal value m, so in
the market it values a lot X, bought or sold, as if

    the players' cost = -+ m (X - E) + K (X - E)^2 / 2

K is the slope between the last two allocations. Once X stays at E, m is the market's price, and the two
levels together are at the optimum.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from agents.extensions.alternation.player import passed_on
from agents.extensions.alternation.steps import Note
from agents.member.attempt import Attempt
from agents.public.products import CARBON, price_scale
from clearing.algorithms.allocation import Auctioneer, Call, Side
from clearing.algorithms.response import ResponseBidder
from clearing.arrays import Vector
from clearing.expressions import Constraint, Variable, sum_squares
from clearing.local.problem import LocalProblem
from clearing.local.program import Program
from clearing.model import Model

# The share of its range by which a lot is guessed to move for a large price difference.
_FIRST_RESPONSE = 0.25
_MOST_FALL, _MOST_RISE = 4.0, 30.0  # of K, in one turn
_NOISE = 10.0  # a change counts if it is this many times the allocation's tolerance
_LEAST_JUMP = 0.05  # of the price scale
_LEAST_REACH = 1e-5  # of a lot's range
_REACH_WEIGHT = 30.0  # at a jump, cost is lost in proportion to the error, and not to its square
_PATIENCE = 30  # calls after which the weights wait for the next turn


class Lot:
    def __init__(self, attempt: Attempt, players: Mapping[int, Note], side: Side, kg_per_kwh: float) -> None:
        """`players` holds enrolments by seat. They share a side, a bus and a carbon factor."""
        self.seats, self._attempt, self._kg_per_kwh = list(players), attempt, kg_per_kwh
        base_kwh, room_kwh, _, short_kg = map(np.array, zip(*players.values(), strict=True))
        self._base_kwh, self._room_kwh, self._short_kg = base_kwh.sum(0), room_kwh.sum(0), short_kg
        self._side, self.auctioneer = side, Auctioneer(side, room_kwh)
        self._books = attempt.layout.books_of(self.seats[0])
        self._scale = price_scale(attempt.setting)
        self._large_kwh = np.maximum(self._room_kwh, 1e-3 * self._room_kwh.max())
        self._slope = self._scale / (_FIRST_RESPONSE * self._large_kwh)
        self.calls: list[Call] = []
        self._past: list[tuple[Vector, Vector]] = []
        """Earlier lots, each with its marginal value."""

    def quote(self, price: Vector) -> None:
        """Call with what a kWh costs or earns at the players' bus, after its carbon."""
        price, zero = price[self._attempt.layout.ports(self.seats[0])], 0 * self._room_kwh
        parts = (price[span] * (-self._kg_per_kwh if b.product == CARBON else 1) for b, span in self._books)
        self.calls = [Call(sum(parts, zero), zero)] * len(self.seats)

    def begin(self, shares: Vector) -> None:
        """Enter the market with what the players answered to the first quote."""
        self._lot_kwh, self._marginal = shares.sum(axis=0), self.calls[0].rate
        layout = self._attempt.layout
        quantity = sum(layout.quantity(seat) for seat in self.seats)
        self._local = LocalProblem(
            self._program(), quantity / layout.price_scale[layout.ports(self.seats[0])]
        )
        # Every player has the same ports, so the lot can trade at those of the first.
        view = replace(self._attempt.view, local=self._local, seat=self.seats[0])
        self._bidder, self._outdated = ResponseBidder(view, 0 * self._local.positions), False

    def respond(self, notice: Vector) -> Vector:
        """Play one round in the market, and return the summand."""
        if self._outdated:
            self._local.remodel(self._program())
            self._outdated = False
        return self._bidder.move(notice, {}).summand

    def _traded(self) -> tuple[Vector, Vector]:
        """Return the new lot, and the marginal value that is expected of it."""
        drawn_kwh = next(self._local.positions[span] for b, span in self._books if b.product != CARBON)
        lot_kwh = np.clip(self._side * (drawn_kwh - self._base_kwh), 0, self._room_kwh)
        return lot_kwh, self._marginal - self._side * self._slope * (lot_kwh - self._lot_kwh)

    def offer(self, tolerance: float) -> None:
        """Put up what was traded."""
        lot_kwh, level = self._traded()
        self._expected, self._tolerance, self._heard = level, tolerance, 0
        self.auctioneer.open(lot_kwh, level, 1 / self._slope, tolerance)
        self.calls = self.auctioneer.calls()

    def hear(self, shares: Vector) -> None:
        if not self.auctioneer.settled:
            self._heard += 1
            self.auctioneer.hear(shares, steer=self._heard <= _PATIENCE)
            self.calls = self.auctioneer.calls()

    def close(self) -> Vector:
        """Learn from the allocation. Return how much of the lot is unsettled, and its size, in kWh."""
        lot_kwh, marginal = self.auctioneer.shares.sum(axis=0), self.auctioneer.marginal
        moved, repriced = lot_kwh - self._lot_kwh, marginal - self._marginal
        self._past.append((self._lot_kwh, self._marginal))
        self._lot_kwh, self._marginal, self._outdated = lot_kwh, marginal, True

        signs = [moved / self._large_kwh, repriced / self._scale, self._slope * moved / self._scale]
        telling = (np.abs(signs).max(axis=0) > _NOISE * self._tolerance) & (moved != 0)
        secant = np.divide(-self._side * repriced, moved, out=self._slope.copy(), where=telling)
        slope = np.clip(secant, self._slope / _MOST_FALL, self._slope * _MOST_RISE)
        # Where the marginal value jumps, secants would leap to and fro for ever. So bisect.
        surprise, reach_kwh = np.abs(marginal - self._expected), self._reach_kwh()
        reach_kwh[surprise < _LEAST_JUMP * self._scale] = np.inf
        self._slope = np.where(surprise > slope * reach_kwh, 2 * surprise / reach_kwh, slope)

        doubtful_kwh = surprise / self._scale * np.minimum(lot_kwh, _REACH_WEIGHT * reach_kwh)
        unsettled_kwh = np.abs(moved) + doubtful_kwh + self.auctioneer.unevenness / self._scale
        return np.array([unsettled_kwh.sum(), (lot_kwh + 0.01 * self._room_kwh).sum()])

    def _reach_kwh(self) -> Vector:
        """Return how far off the nearest past lot is that would go too far at the market's price."""
        lots_kwh, marginals = np.transpose(self._past, (1, 0, 2))
        wish = np.sign(self._marginal - self._expected)
        ahead_kwh = self._side * wish * (lots_kwh - self._lot_kwh)
        too_far = (ahead_kwh > 0) & (wish * (marginals - self._expected) < 0)
        nearest_kwh = np.where(too_far, ahead_kwh, np.inf).min(axis=0)
        return np.asarray(np.maximum(nearest_kwh, _LEAST_REACH * self._large_kwh))

    def hand_back(self, price: Vector) -> tuple[Vector, float]:
        """Return what dealings with the authority add to the players' positions, and to their cost."""
        self._local.program.load(self._local.z)
        layout, bought_kg = self._attempt.layout, self._from_authority_kg.value.item()
        positions = np.zeros(price.size)
        for book, span in self._books:
            positions[layout.ports(self.seats[0])[span]] = -bought_kg * (book.product == CARBON)
        return positions, float(self._authority_cost.value.item() + price @ positions)

    def _leeway_kwh(self) -> tuple[Vector, Vector]:
        """Return how far the market may shrink the lot, and how far it may enlarge it."""
        return self._lot_kwh, self._room_kwh - self._lot_kwh

    def _program(self) -> Program:
        setting, lot_kwh = self._attempt.setting, self._lot_kwh
        h, more_kw, free_kwh = setting.step_h, Variable(setting.periods), self._leeway_kwh()
        limits = [h * more_kw >= -free_kwh[0], h * more_kw <= free_kwh[1], *self._deal_with_authority()]
        cost = (-self._side * h * self._marginal) @ more_kw + sum_squares(more_kw, h**2 * self._slope / 2)

        flows = [(book, Variable(book.reference_price.size)) for book, _ in self._books]
        drawn_kw = (self._base_kwh + self._side * lot_kwh) / h + int(self._side) * more_kw
        short_kg = self._short_kg.sum() + self._kg_per_kwh * (lot_kwh.sum() + h * more_kw.sum())
        limits += passed_on(flows, h, drawn_kw, short_kg - self._from_authority_kg)
        model = Model([cost, self._authority_cost], limits, (), (), [flow for _, flow in flows], h)
        return Program(model, float(self._attempt.layout.sizes_kw[self.seats].sum()), self._scale)

    def _deal_with_authority(self) -> list[Constraint]:
        """The lot may buy and return allowances, as far as its players could."""
        carbon, (bought_kg, returned_kg) = self._attempt.setting.carbon, (Variable(), Variable())
        buy_price, sell_price = (None, 0.0) if carbon is None else (carbon.buy_price, carbon.sell_price)
        most_kg = np.maximum(self._short_kg, 0).sum() + self._kg_per_kwh * self._room_kwh.sum()
        self._from_authority_kg = bought_kg - returned_kg
        self._authority_cost = (buy_price or 0.0) * bought_kg - sell_price * returned_kg
        return [
            bought_kg >= 0,
            bought_kg <= most_kg * (buy_price is not None),
            returned_kg >= 0,
            returned_kg <= np.maximum(-self._short_kg, 0).sum() * (carbon is not None),
        ]
