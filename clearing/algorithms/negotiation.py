"""What every coordination algorithm consists of: a bidder at each member, and one coordinator.

In a round the coordinator broadcasts a notice; each bidder solves its own problem, may send offers to its
partners, and hands in a summand. The coordinator learns only the sum of the summands.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from clearing.arrays import Indices, Vector
from clearing.books import MarketLayout
from clearing.local.problem import LocalProblem

# The weights of the two residuals in the stop test. They only time the first attempt to finish: the
# gap that is then proven decides whether to go on.
_IMBALANCE_WEIGHT = 1.0
_DRIFT_WEIGHT = 0.1
# Costs can add up to nothing, so a relative test needs a floor; this share of the market's scale.
_LEAST_STAKE = 1e-3

MOST_SUMMED = 1000.0
"""The largest number that a masked sum can carry for a member."""


class Move(NamedTuple):
    offers: dict[int, Vector]
    """By the seat that each is for."""
    summand: Vector
    """Scaled so that the sum over the market is of order one."""


@dataclass(frozen=True)
class BidderView:
    """What a bidder works with: its own problem, what is public, and secret randomness."""

    local: LocalProblem
    layout: MarketLayout
    seat: int
    uniform: Callable[[int], Vector]
    """Returns so many fresh numbers from [0, 1)."""

    @cached_property
    def ports(self) -> Indices:
        return self.layout.ports(self.seat)

    @cached_property
    def quantity(self) -> Vector:
        """A position that counts as large for this member, at each port."""
        return self.layout.quantity(self.seat)

    def summand(self, rows: list[Vector], price: Vector) -> Vector:
        """Spread rows over all goods, and add the two numbers that the stop test needs."""
        local, layout = self.local, self.layout
        summand = np.zeros(len(rows) * layout.reference_price.size + 2)
        summand[:-2].reshape(len(rows), -1)[:, self.ports] = rows
        # What the member might still gain at these prices, roughly, and what it has at stake.
        summand[-2] = (
            np.abs(local.marginal_price - price) @ (self.quantity * local.movable) / layout.money_scale
        )
        summand[-1] = abs(local.cost() + price @ local.positions) / layout.money_scale
        return summand


class Bidder(ABC):
    @abstractmethod
    def move(self, notice: Vector, inbox: Mapping[int, Vector]) -> Move:
        """Play one round. `inbox` holds the offers that partners sent in the last one."""


class Coordinator(ABC):
    def __init__(self, layout: MarketLayout, price: Vector) -> None:
        self.layout = layout
        self.price = price
        self.residual = np.inf
        """How far from agreement the market is, as a share of the members' absolute costs."""
        self.unbalanced, self.drift = np.zeros(price.size), 0.0
        """Its two parts before they are weighted: the primal residual of each good, and the dual one."""

    @abstractmethod
    def notice(self) -> Vector: ...

    @abstractmethod
    def hear(self, total: Vector) -> None:
        """Take in the sum of a round's summands."""

    def _measure_residual(self, imbalance: Vector, total: Vector) -> None:
        worth = np.abs(imbalance) * self.layout.price_scale / self.layout.money_scale
        self.unbalanced, self.drift = worth / stake(total[-1]), total[-2] / stake(total[-1])
        self.residual = _IMBALANCE_WEIGHT * float(self.unbalanced.sum()) + _DRIFT_WEIGHT * self.drift


def stake(absolute_costs: float) -> float:
    """Return what errors are measured against. Both are in units of the market's money scale."""
    return max(absolute_costs, _LEAST_STAKE)


def net_stake(total_cost: float, absolute_costs: float) -> float:
    """People compare totals, so this goes by the total unless gains and costs nearly cancel in it."""
    return stake(max(abs(total_cost), absolute_costs / 4))


class Method(NamedTuple):
    bidder: Callable[[BidderView], Bidder]
    coordinator: Callable[[MarketLayout, Vector], Coordinator]
    random: bool = False
    adaptive: bool = True
    """A method with fixed steps gets no help if it is slow."""
