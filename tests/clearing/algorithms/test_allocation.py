"""The allocation game, against marginal values made equal by bisection."""

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

from clearing.algorithms.allocation import Auctioneer, Side, best_reply

CONSUMERS, PRODUCERS = Side.CONSUMERS, Side.PRODUCERS
HAND_CONSUMERS = np.array([1100.0, 800, 1000]), np.array([500.0, 600, 400])
HAND_PRODUCERS = np.array([300.0, 280, 350]), 2 * np.array([15.0, 25, 40])


def play(side, first, slope, lots, most=np.inf, steer=True, tolerance=1e-8):
    """A player's marginal value is first - slope * e, and its marginal cost first + slope * e."""
    lots = np.atleast_1d(lots).astype(float)
    most = np.broadcast_to(np.minimum(most, 2 * lots.max() + 1), first.size)
    auctioneer = Auctioneer(side, np.outer(most, np.ones(lots.size)))
    auctioneer.open(lots, np.full(lots.size, 500.0), np.full(lots.size, 0.01), tolerance)
    shares = np.zeros((first.size, lots.size))
    for _ in range(3000):
        for n, call in enumerate(auctioneer.calls()):

            def respond(price, centre, stiffness, n=n):
                return np.clip(
                    (side * (first[n] - price) + stiffness * centre) / (slope[n] + stiffness), 0, most[n]
                )

            shares[n] = best_reply(call, respond, shares[n], 1e-12)
        auctioneer.hear(shares.copy(), steer)
        if auctioneer.settled:
            return auctioneer
    raise AssertionError("the game did not settle")


def best(side, first, slope, lot, most=np.inf):
    def shares(marginal):
        return np.clip(side * (first - marginal) / slope, 0, most)

    return shares(brentq(lambda marginal: shares(marginal).sum() - lot, -1e5, 1e5))


def test_three_consumers_share_as_worked_by_hand():
    auctioneer = play(CONSUMERS, *HAND_CONSUMERS, 2.5)
    assert auctioneer.shares[:, 0] == pytest.approx([1.0541, 0.3784, 1.0676], abs=5e-5)
    assert auctioneer.marginal == pytest.approx([572.97], abs=5e-3)


def test_with_equal_weights_large_consumers_hold_back():
    auctioneer = play(CONSUMERS, *HAND_CONSUMERS, 2.5, steer=False)
    assert auctioneer.shares[:, 0] == pytest.approx([0.9797, 0.5432, 0.9771], abs=5e-5)


def test_three_producers_share_as_worked_by_hand():
    auctioneer = play(PRODUCERS, *HAND_PRODUCERS, 10)
    assert auctioneer.shares[:, 0] == pytest.approx([5.1772, 3.5063, 1.3165], abs=5e-5)


@pytest.mark.parametrize(
    ("side", "curves", "lot"), [(CONSUMERS, HAND_CONSUMERS, 2.5), (PRODUCERS, HAND_PRODUCERS, 10)]
)
def test_no_player_gains_by_changing_its_bid(side, curves, lot):
    auctioneer = play(side, *curves, lot)
    shares, weights = auctioneer.shares[:, 0], auctioneer.weights[:, 0]
    mu = auctioneer.calls()[0].rate[0] / weights[0]
    bids = mu * (shares if side is CONSUMERS else lot - shares)
    for first, slope, weight, bid in zip(*curves, weights, bids, strict=True):

        def loss(own, first=first, slope=slope, weight=weight, bid=bid):
            others = bids.sum() - bid
            if side is CONSUMERS:
                e = lot * own / (own + others)
                return weight * own - first * e + slope * e**2 / 2
            price = (own + others) / (2 * lot)
            e = lot - own / price
            return first * e + slope * e**2 / 2 - weight * price * e

        assert loss(bid) - minimize_scalar(loss, bounds=(0, 3 * bid), method="bounded").fun < 1e-6


@pytest.mark.parametrize("side", list(Side))
@pytest.mark.parametrize("players", [1, 2, 3, 7])
def test_any_number_of_players_with_limits_reach_the_best_shares(side, players):
    random = np.random.default_rng(players)
    first, slope = random.uniform(700, 1200, players), random.uniform(400, 650, players)
    most = random.uniform(0.5, 3, players)
    lots = most.sum() * np.array([0, 0.3, 0.6, 0.95])  # the last is past what consumers want for nothing
    auctioneer = play(side, first, slope, lots, most, tolerance=1e-6)
    for lot, shares in zip(lots[1:], auctioneer.shares.T[1:], strict=True):
        assert shares == pytest.approx(best(side, first, slope, lot, most), abs=1e-4 * lot)
    assert auctioneer.shares[:, 0] == pytest.approx(0, abs=1e-6)


def test_one_consumer_can_win_the_whole_lot_at_its_own_marginal_value():
    auctioneer = play(CONSUMERS, np.array([1200.0, 700]), np.array([400.0, 600]), 0.5, tolerance=1e-5)
    assert auctioneer.shares[:, 0] == pytest.approx([0.5, 0], abs=1e-4)
    assert auctioneer.marginal == pytest.approx([1000], abs=0.5)
