"""The rule for a price that the optimum leaves open.

When supply exactly meets demand, a whole range of prices clears the market. Such a price moves to
the point of its range that is nearest the book's reference price.
"""

from collections.abc import Callable

import numpy as np

from clearing.arrays import Flags, Vector
from clearing.books import MarketLayout

_NUDGE = 5e-3
_ACCEPTED = 1e-5
_MAX_PROBES = 40

Probe = Callable[[Vector], Vector]
"""Announces prices, and returns the sum of the members' `objection_summand`."""


def objection_summand(objection: Vector) -> Vector:
    """Return what a member adds to a probe. `objection` is in units of the price scale."""
    return np.concatenate([np.abs(objection), objection * np.abs(objection)])


def centre_open_prices(
    layout: MarketLayout, price: Vector, traded: Flags, held: Flags, probe: Probe
) -> Vector:
    """Return `price` with the open ones moved, but for those `held`, or as it is if objections do not end."""
    scale, reference = layout.price_scale, layout.reference_price
    nudge = np.sign(reference - price) * _NUDGE
    away = np.abs(reference - price) > _NUDGE * scale
    away &= ~held
    is_open = away & (probe(price + away * nudge * scale)[: price.size] < _NUDGE / 10)
    if not (is_open & traded).any():
        return price
    low, high = np.minimum(price, reference), np.maximum(price, reference)
    trial = np.where(is_open, reference, price)
    for _ in range(_MAX_PROBES):
        sizes, squares = probe(trial).reshape(2, -1)
        # sum d |d| / sum |d| is near the largest objection, and never beyond it.
        retreat = np.divide(squares, sizes, out=np.zeros(price.size), where=is_open & (sizes > _ACCEPTED))
        moved = np.clip(trial + retreat * scale, low, high)
        if (np.abs(moved - trial) <= _ACCEPTED * scale).all():
            return trial
        trial = moved
    return price
