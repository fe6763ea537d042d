"""The rounds of the alternation, and the messages between a federation and its members."""

from enum import StrEnum
from typing import NamedTuple, Self

import numpy as np

from clearing.arrays import Vector


class Phase(StrEnum):
    INVITE = "invite"
    ENROL = "enrol"
    """Members tell their federation whether they play, and within what range."""
    QUOTE = "quote"
    """Federations ask their players what they would take or give at the market's prices."""
    BID = "bid"
    """Players answer the last call."""
    BEGIN = "begin"
    RESPOND = "respond"
    """One round of the trade between federations."""
    OFFER = "offer"
    """Federations put up the lots that they traded."""
    CALL = "call"
    """Federations hear the bids, and call again."""
    CLOSE = "close"
    HAND_BACK = "hand back"
    """Players take their own places in the market again."""


class Note(NamedTuple):
    """The content of any message. All have one size, by which a transport can tell who sent nonsense."""

    first: Vector
    second: Vector
    side: float = 0.0
    carbon_kg: float = 0.0

    def packed(self) -> Vector:
        return np.concatenate([self.first, self.second, [self.side, self.carbon_kg]])

    @classmethod
    def read(cls, message: Vector, periods: int) -> Self:
        first, second = message[:-2].reshape(2, periods)
        return cls(first, second, *message[-2:].tolist())
