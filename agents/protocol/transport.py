"""What carries messages. The operator and the agents know nothing else of each other."""

from collections.abc import Sequence
from typing import Protocol

from agents.protocol.challenge import Challenge
from agents.protocol.messages import Order, Reply


class Transport(Protocol):
    def __len__(self) -> int:
        """The number of seats."""

    def exchange(self, orders: Sequence[Order | Challenge]) -> list[Reply]:
        """Give each seat its order, deliver the peer messages that result, and return the replies by seat.

        Raises `Faulty` for those that stay silent or refuse.
        """
