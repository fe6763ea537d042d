"""Prices that leave nobody worse off than alone, where marginal prices would, as with an on/off plant.

    minimise  sum volume * (paid - price)^2
    so that   loss_i + x_i . (paid - price) <= 0    for each member i that trades x_i more than alone

The operator learns only the sum of those constraints over the members who lose at a trial price. It adds
that sum as a cut, and tries the nearest prices that keep all cuts, until nobody loses.
"""

import numpy as np

from agents.operator.rounds import Rounds
from agents.protocol import messages
from clearing.arrays import Flags, Vector
from clearing.books import MarketLayout
from clearing.errors import Infeasible, SolverFailed
from clearing.local.conic import Conic
from clearing.matrix import Matrix
from ledger.units import RATE_DECIMALS

_MOST_CUTS = 100


def whole_prices(
    rounds: Rounds, layout: MarketLayout, price: Vector, signed: Flags, held: Flags
) -> Vector | None:
    """Return the prices nearest `price` at which nobody loses, or None if there are none.

    Only those marked `signed` may fall below zero, and those marked `held` stay.
    """
    paid, scale = price, layout.price_scale
    worth = layout.total_quantity * scale / layout.money_scale
    cuts: list[Vector] = []
    limits: list[float] = []
    for _ in range(_MOST_CUTS):
        total = rounds.sum_of(messages.Losses(paid))
        (losers, loss), (bought, volume) = total[:2], total[2:].reshape(2, -1) * worth * ~held
        if losers < 0.5:
            return paid
        traded, length = volume > 1e-9 * volume.max(), max(float(np.abs(bought).sum()), 1e-12)
        cuts.append(bought / length)
        limits.append((bought @ ((paid - price) / scale) - loss) / length)
        try:
            moves = (
                Conic(
                    curvature=volume / max(volume.max(), 1e-12),
                    cost=np.zeros(price.size),
                    A=Matrix.of(np.array(cuts)),
                    b=np.array(limits),
                    equal=np.zeros(len(cuts), dtype=bool),
                    lower=np.where(signed, -np.inf, np.minimum(-price / scale, 0)),
                    upper=np.full(price.size, np.inf),
                    C=Matrix.zeros(0, price.size),
                    d=np.zeros(0),
                    cone_sizes=(),
                )
                .with_zeros(~traded)
                .minimiser()
            )
        except (Infeasible, SolverFailed):
            break
        paid = (price + moves * scale).round(RATE_DECIMALS)
    return None
