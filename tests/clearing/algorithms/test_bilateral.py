"""The pairwise algorithms on members whose best response has a closed form."""

from itertools import islice

import numpy as np
import pytest

from clearing.algorithms.admm import AdmmBidder
from clearing.algorithms.negotiation import BidderView
from clearing.algorithms.pac import PRIVATE, Masks, PacBidder
from clearing.books import Book, MarketLayout

MEMBERS, GOODS, FIRST_PRICE = 4, 2, 0.2
BEND, WISH = np.random.default_rng(0).uniform([[[0.05]], [[-2]]], [[[0.5]], [[3]]], (2, MEMBERS, GOODS))
OTHERS = ~np.eye(MEMBERS, dtype=bool)


class Quadratic:
    """A member whose cost is sum(bend * (x - wish)^2) / 2."""

    reference_step, movable = np.ones(GOODS), np.ones(GOODS, dtype=bool)

    def __init__(self, bend, wish):
        self.bend, self.wish = bend, wish

    def respond(self, price, centre, step):
        self.positions = (self.bend * self.wish - price + centre / step) / (self.bend + 1 / step)
        self.marginal_price = self.bend * (self.wish - self.positions)
        return self.positions

    def cost(self):
        return self.bend @ (self.positions - self.wish) ** 2 / 2


def with_fixed_steps(bidder):
    bidder.adapt = lambda agreed, rounds: bidder.rho
    return bidder


def seated(make_bidder):
    book = Book("energy", tuple(range(MEMBERS)), None, np.full(GOODS, FIRST_PRICE), 0.25, 1.0, True)
    layout, uniform = MarketLayout([book], np.ones(MEMBERS)), np.random.default_rng(1).random
    return [make_bidder(BidderView(Quadratic(BEND[i], WISH[i]), layout, i, uniform)) for i in range(MEMBERS)]


def negotiation(bidders):
    """Yield each round's true purchases, and the quantities sent, by member, partner and good."""
    inboxes = [{}] * MEMBERS
    while True:
        offers = [b.move(np.zeros(GOODS), inbox).offers for b, inbox in zip(bidders, inboxes, strict=True)]
        inboxes = [{j: sent[i] for j, sent in enumerate(offers) if j != i} for i in range(MEMBERS)]
        sent = np.array([[offer.reshape(GOODS, -1)[:, 0] for offer in own.values()] for own in offers])
        yield np.array([bidder.purchases.reshape(-1, GOODS) for bidder in bidders]), sent


def consensus_admm(rho):
    """The textbook iteration, with a variable for every partner and a dense solve for every member."""
    q, agreed = np.zeros((2, MEMBERS, MEMBERS, GOODS))
    price = np.full(q.shape, FIRST_PRICE)
    while True:
        for i, good in np.ndindex(MEMBERS, GOODS):
            hessian = BEND[i, good] + np.eye(MEMBERS - 1) / rho
            pull = BEND[i, good] * WISH[i, good] - (price - agreed / rho)[i, OTHERS[i], good]
            q[i, OTHERS[i], good] = np.linalg.solve(hessian, pull)
        agreed = (q - q.transpose(1, 0, 2)) / 2
        price = price + (q - agreed) / rho
        yield q[OTHERS].reshape(MEMBERS, -1, GOODS)


@pytest.mark.parametrize(
    "make_bidder",
    [
        lambda view: with_fixed_steps(PacBidder(view, Masks(theta=(0, 0), eps=(1, 1)))),
        lambda view: with_fixed_steps(AdmmBidder(view)),
    ],
    ids=["pac with theta 0 and eps 1", "admm"],
)
def test_the_iterates_are_those_of_consensus_admm(make_bidder):
    bidders = seated(make_bidder)
    (rho,) = np.unique([bidder.rho for bidder in bidders])

    for (purchases, sent), expected in islice(
        zip(negotiation(bidders), consensus_admm(rho), strict=True), 40
    ):
        assert purchases == pytest.approx(expected, abs=1e-12)
        assert sent == pytest.approx(expected, abs=1e-12)


def test_masked_offers_differ_from_the_iterates_by_a_new_factor_for_every_entry_and_round():
    purchases, sent = map(
        np.array, zip(*islice(negotiation(seated(lambda d: PacBidder(d, PRIVATE))), 12), strict=True)
    )

    factors = (sent - purchases) / np.diff(purchases, axis=0, prepend=0)

    assert np.all((factors > PRIVATE.theta[0]) & (factors < PRIVATE.theta[1]))
    assert np.unique(factors.round(7)).size == factors.size


@pytest.mark.parametrize(
    "make_bidder", [lambda view: PacBidder(view, PRIVATE), AdmmBidder], ids=["masked", "admm"]
)
def test_adaptive_steps_lead_to_the_equilibrium(make_bidder):
    price = WISH.sum(axis=0) / (1 / BEND).sum(axis=0)
    bidders = seated(make_bidder)

    purchases, _ = next(islice(negotiation(bidders), 300, None))

    assert purchases.sum(axis=1) == pytest.approx(WISH - price / BEND, abs=1e-5)
    for bidder in bidders:
        assert bidder.price == pytest.approx(np.tile(price, MEMBERS - 1), abs=1e-5)
