"""Fast ADMM against the published iteration, written densely with every member's data in one place."""

from itertools import islice

import numpy as np
import pytest

from clearing.algorithms.fast_admm import FastBidder, FastCoordinator
from clearing.algorithms.negotiation import BidderView
from clearing.books import Book, MarketLayout
from tests.clearing.algorithms.test_bilateral import (
    BEND,
    FIRST_PRICE,
    GOODS,
    MEMBERS,
    OTHERS,
    WISH,
    Quadratic,
    with_fixed_steps,
)


def negotiation(adaptive):
    """Yield each round's bidders, and the momentum that the coordinator then chooses."""
    book = Book("energy", tuple(range(MEMBERS)), None, np.full(GOODS, FIRST_PRICE), 0.25, 1.0, True)
    layout = MarketLayout([book], np.ones(MEMBERS))
    bidders = [FastBidder(BidderView(Quadratic(BEND[i], WISH[i]), layout, i, None)) for i in range(MEMBERS)]
    bidders = bidders if adaptive else list(map(with_fixed_steps, bidders))
    coordinator, inboxes = FastCoordinator(layout, layout.reference_price), [{}] * MEMBERS
    while True:
        moves = [
            bidder.move(coordinator.notice(), inbox) for bidder, inbox in zip(bidders, inboxes, strict=True)
        ]
        inboxes = [{j: move.offers[i] for j, move in enumerate(moves) if j != i} for i in range(MEMBERS)]
        coordinator.hear(sum(move.summand for move in moves))
        yield bidders, coordinator.notice()[-1]


def fast_admm_with_restart(rho):
    q, agreed = np.zeros((2, MEMBERS, MEMBERS, GOODS))
    last = ahead = np.array([agreed, np.full(q.shape, FIRST_PRICE)])
    kappa, last_combined = 1, np.inf
    while True:
        for i, good in np.ndindex(MEMBERS, GOODS):
            hessian = BEND[i, good] + np.eye(MEMBERS - 1) / rho
            pull = BEND[i, good] * WISH[i, good] - (ahead[1] - ahead[0] / rho)[i, OTHERS[i], good]
            q[i, OTHERS[i], good] = np.linalg.solve(hessian, pull)
        yield q[OTHERS].reshape(MEMBERS, -1)
        agreed = (q - q.transpose(1, 0, 2)) / 2
        new = np.array([agreed, ahead[1] + (q - agreed) / rho])
        combined = ((new - ahead)[0] ** 2).sum() / rho + rho * ((new - ahead)[1] ** 2).sum()
        if combined < 0.999 * last_combined:
            next_kappa = (1 + np.sqrt(1 + 4 * kappa**2)) / 2
            ahead, kappa, last_combined = new + (kappa - 1) / next_kappa * (new - last), next_kappa, combined
        else:
            ahead, kappa, last_combined = last, 1, last_combined / 0.999
        last = new


def test_the_iterates_are_those_of_fast_admm_with_its_restarts():
    (rho,), momenta = np.unique(next(negotiation(False))[0][0].rho), []

    for (bidders, momentum), expected in islice(
        zip(negotiation(False), fast_admm_with_restart(rho), strict=True), 40
    ):
        assert np.array([bidder.purchases for bidder in bidders]) == pytest.approx(expected, abs=1e-11)
        momenta.append(momentum)

    assert max(momenta) > 0.4 and momenta.count(-1) >= 2


def test_momentum_ends_and_plain_rounds_reach_the_equilibrium():
    rounds = list(islice(negotiation(True), 300))

    assert not any(momentum for _, momentum in rounds[200:])
    for bidder in rounds[-1][0]:
        price = WISH.sum(axis=0) / (1 / BEND).sum(axis=0)
        assert bidder.price == pytest.approx(np.tile(price, MEMBERS - 1), abs=1e-6)
