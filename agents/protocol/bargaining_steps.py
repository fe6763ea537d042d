"""The rounds of a bargain, in their order. Each notice holds the totals of the round before."""

from enum import StrEnum

RESOLUTION = 2.0**-40
"""Of a masked summand."""
NOISE = 1e-9
"""A total below this, in a unit that suits the whole market, is rounding."""


class Phase(StrEnum):
    VOLUMES = "volumes"
    """Members sum the energy that they sold, bought and drew."""
    CARBON = "carbon"
    """They sum the sizes of what each adds to the community's emissions."""
    MERIT = "merit"
    GAINS = "gains"
    """They sum their gains at marginal prices and their weights, and count those who bargain."""
    OFFER = "offer"
    """One round of masked PAC. The notice is the unit of money."""
    PAYMENTS = "payments"
    """Each says how much more it pays in all, which the chain will show anyway."""
    CONFIRM = "confirm"
    """Each checks the trades that it was handed against what it negotiated."""
