"""What members make of a finished plan. The operator sees only the sum of their answers."""

from typing import NamedTuple

PROVEN_WITHIN = 1e-4
"""The gap within which a day counts as optimal, as a share of the sum of the members' absolute costs."""


class Acceptance(NamedTuple):
    """Money is in units of the market's money scale.

    At any prices, the members' best costs add up to no more than the optimum (weak duality), while
    their actual costs add up to the total, since payments cancel. So summed regret bounds the gap.
    """

    regret: float = 0.0
    """Cost, less the best that the member could do by trading freely at the prices."""
    pinned_regret: float = 0.0
    """The same if it had to keep its pins: what more negotiation can still remove."""
    absolute_cost: float = 0.0
    worse_off: float = 0.0
    """1 if the member does worse than alone by more than the tolerance."""
    pinned: float = 0.0
    unfit: float = 0.0
    """1 if the member cannot honour what it was allotted. It then says nothing else."""
    losses: float = 0.0
    """What a network operator's model loses in the mean, as a share of the market's size."""
    cost: float = 0.0
