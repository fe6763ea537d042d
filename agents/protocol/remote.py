"""What passes, encrypted, between machines.

The operator sends each member one `Instruction` a step, and repeats it until the `Answer` comes. Peer
messages ride along, encrypted again for their receiver, so a round takes two publications a member.
"""

from dataclasses import dataclass
from typing import NamedTuple

from agents.protocol.challenge import Challenge
from agents.protocol.messages import Introduction, Order, Reply
from ledger.terms import Terms


@dataclass(frozen=True)
class RollCall:
    """Asks who will take part in a day. Answered by a `Presence`."""

    TAG = "Call"

    date: str
    fingerprint: bytes
    """Of the public file, so that nobody negotiates under other tariffs than the rest."""


@dataclass(frozen=True)
class Presence:
    introduction: Introduction
    name_salt: bytes


@dataclass(frozen=True)
class StartAttempt:
    """Starts an attempt. From this, its own files and the chain, a member works out `Open` for itself.

    The tuples, but for `seats`, go by seat in the roster.
    """

    TAG = "Convene"

    call: RollCall
    day: int
    terms: Terms
    names: tuple[str, ...]
    introductions: tuple[Introduction, ...]
    certificates: tuple[bytes, ...]
    banked: tuple[int, ...]
    seats: tuple[int, ...]


@dataclass(frozen=True)
class ChallengeNotice:
    """A challenge, with the terms that a member needs to check it if it missed the day's start."""

    TAG = "Summons"

    challenge: Challenge
    terms: Terms


@dataclass(frozen=True)
class Declined:
    reason: str


@dataclass(frozen=True)
class Complaint:
    """The messages of these members were missing or unusable."""

    senders: tuple[int, ...]


Request = Order | RollCall | StartAttempt | ChallengeNotice
Response = Reply | Presence | Declined | Complaint


class Parcel(NamedTuple):
    """A peer message as it is delivered, with the proof that its sender's root is part of the round."""

    sender: int
    box: bytes
    round_proof: tuple[bytes, ...]


class Closing(NamedTuple):
    """How the round of the last step ended."""

    root: bytes
    proof: tuple[bytes, ...]
    """That the member's own root is part of it."""
    parcels: tuple[Parcel, ...]


class Instruction(NamedTuple):
    scope: bytes
    """Names the market, day and attempt. A question outside any attempt has a random one."""
    step: int
    request: bytes
    """An encoded `Request`: most are the same for every member."""
    closing: Closing | None = None


class Answer(NamedTuple):
    scope: bytes
    step: int
    response: bytes
    """An encoded `Response`, so that nonsense can be laid at the door of its sender."""
    boxes: dict[int, bytes]
    """Encrypted peer messages, by receiver."""
