"""The first-order response algorithm, against the operator's problem as the paper poses it."""

import cvxpy as cp
import numpy as np
import pytest

from clearing.algorithms.negotiation import BidderView
from clearing.algorithms.response import ResponseBidder, ResponseCoordinator
from clearing.books import Book, MarketLayout
from tests.clearing.algorithms.test_bilateral import BEND, FIRST_PRICE, GOODS, MEMBERS, WISH, Quadratic


class Watched(Quadratic):
    def respond(self, price, centre, step):
        self.cleared, self.beta = centre, 1 / (2 * step)
        return super().respond(price, centre, step)


def rounds(bend):
    """Yield the players and the coordinator after each round. The players' betas differ."""
    layout = MarketLayout(
        [Book("energy", tuple(range(MEMBERS)), None, np.full(GOODS, FIRST_PRICE), 0.25, 1.0, True)],
        np.ones(MEMBERS),
    )
    players = [Watched(*each) for each in zip(bend, WISH, strict=True)]
    bidders = [
        ResponseBidder(BidderView(player, layout, seat, np.zeros), np.zeros(GOODS), boldness=1 + seat)
        for seat, player in enumerate(players)
    ]
    coordinator = ResponseCoordinator(layout, layout.reference_price)
    while True:
        notice = coordinator.notice()
        coordinator.hear(sum(bidder.move(notice, {}).summand for bidder in bidders))
        yield players, coordinator


def test_a_round_solves_the_operators_problem():
    played = rounds(BEND)
    players, coordinator = next(played)
    beta = np.array([player.beta for player in players])
    alpha = FIRST_PRICE + beta * np.array([player.positions for player in players])
    prices = cp.Variable(beta.shape)
    cleared = (alpha - prices) / beta
    objective = cp.sum((cp.square(prices) + cp.square(prices - FIRST_PRICE)) / beta)
    cp.Problem(cp.Minimize(objective), [cp.sum(cleared, axis=0) == 0]).solve(cp.CLARABEL)
    assert prices.value == pytest.approx(np.tile(coordinator.price, (MEMBERS, 1)), abs=1e-7)
    next(played)
    assert np.array([player.cleared for player in players]) == pytest.approx(cleared.value, abs=1e-7)


def test_it_converges_where_costs_are_too_flat_for_the_cobweb_condition():
    bend = BEND / 100
    played = rounds(bend)
    players, coordinator = next(played)
    assert all((player.bend < player.beta / 2).all() for player in players)
    for _ in range(300):
        next(played)
    assert coordinator.price == pytest.approx(WISH.sum(axis=0) / (1 / bend).sum(axis=0), abs=1e-8)
