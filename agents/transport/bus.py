"""What the transport needs of a network, which is little, and what it records of its trouble with one."""

import logging
from collections import Counter
from typing import Protocol

from clearing.errors import ClearingError
from ledger.keys import Address

LOGGER = logging.getLogger("tallywatt.wire")
LOGGER.addHandler(logging.NullHandler())


class TooLarge(ClearingError):
    """A frame is more than the bus carries."""


class Bus(Protocol):
    """Any frame may be lost, repeated, late, out of order, read or forged."""

    def send(self, receiver: Address, frame: bytes) -> None: ...

    def receive(self, wait_s: float) -> tuple[Address, bytes] | None:
        """Return the next frame for one of our addresses, with that address, or None if none came in time."""

    def now_s(self) -> float: ...


def log(event: str, level: int = logging.INFO, **fields: object) -> None:
    """Record an event. No field may hold a key, an offer or any of a member's data."""
    LOGGER.log(level, event, extra={"fields": fields})


def count_drop(dropped: Counter[str], kind: str, receiver: Address) -> None:
    """A flood must not fill the disk, so only the 1st, 2nd, 4th, 8th ... of a kind is logged.

    Asking again is how the transport works, so what is merely `repeated` is only counted.
    """
    dropped[kind] += 1
    if kind != "repeated" and dropped[kind].bit_count() == 1:
        log("dropped", logging.WARNING, kind=kind, count=dropped[kind], address=f"0x{receiver.hex()}")
