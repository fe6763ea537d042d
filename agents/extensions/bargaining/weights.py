"""Bargaining weights from what each member contributes.

    energy_j = (exp(sold_j / sum sold) + exp(bought_j / sum bought)) / 2        (57)
    carbon_j = exp(R_j / sum R),   R_j = 1 / (emissions with j - without j)     (56), (58)
    w_j      = 0.7 energy_j + 0.3 carbon_j                                      (59)

Each method needs a total of the one before it, so three masked sums give every member its own weight.
"""

import math
from typing import NamedTuple

import numpy as np

from clearing.arrays import Vector

_ENERGY_PART = 0.7
# (56) divides by a difference that can be zero or negative. Whoever adds less than this share of the
# mean difference counts as adding that much, and so gets the highest merit.
_LEAST_ADDED = 0.1


class Contribution(NamedTuple):
    sold_kwh: float
    """To peers, as `bought_kwh` is from them."""
    bought_kwh: float
    demand_kwh: Vector
    """What the member draws in each period, net."""
    burnt_kg: float
    """What its own fuel emits."""

    def added_kg(self, total_demand_kwh: Vector, grid_kg_per_kwh: Vector) -> float:
        """Return how much less the community would emit without this member, if the rest kept their plans."""
        imported_kwh = np.maximum(total_demand_kwh, 0)
        without_kwh = np.maximum(total_demand_kwh - self.demand_kwh, 0)
        return self.burnt_kg + float(grid_kg_per_kwh @ (imported_kwh - without_kwh))

    def weight(self, total_sold_kwh: float, total_bought_kwh: float, merit_share: float) -> float:
        shares = _share(self.sold_kwh, total_sold_kwh), _share(self.bought_kwh, total_bought_kwh)
        energy = sum(map(math.exp, shares)) / 2  # (57)
        return _ENERGY_PART * energy + (1 - _ENERGY_PART) * math.exp(merit_share)  # (58), (59)


def merit(added_kg: float, mean_absolute_kg: float) -> float:
    """Return R, in a unit in which the highest is 1."""
    least_kg = _LEAST_ADDED * mean_absolute_kg
    return least_kg / max(added_kg, least_kg) if least_kg > 0 else 1.0


def _share(part: float, whole: float) -> float:
    return min(part / whole, 1.0) if whole > 0 else 0.0
