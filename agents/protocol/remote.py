"""What passes, encrypted, between machines.

The operator sends each member one `Instruction` a step, and repeats it until the `Answer` comes. Peer
messages ride along, encrypted again for their receiver, so a round takes two publications a member.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from hashlib import sha256
from typing import NamedTuple

from agents.protocol.challenge import Challenge
from agents.protocol.messages import Introduction, Order, Reply
from clearing.arrays import Vector
from ledger.statement import SignedMeterDay
from ledger.terms import Terms


@dataclass(frozen=True)
class OnForecasts:
    """Each member forecasts its own day."""

    replan_minutes: int | None
    period: int | None = None
    """If given, the call is for a plan from this period on. Nobody signs a plan, or pays for it."""
    again: bool = False
    """Whether it is the second plan ahead of a day, after some may have taken their battery out."""


@dataclass(frozen=True)
class RollCall:
    """Asks who will take part in a day. Answered by a `Presence`."""

    TAG = "Call"

    date: str
    fingerprint: bytes
    """Of the public file, so that nobody negotiates under other tariffs than the rest."""
    forecasts: OnForecasts | None = None

    @property
    def period(self) -> int | None:
        return self.forecasts.period if self.forecasts else None


@dataclass(frozen=True)
class Presence:
    introduction: Introduction
    name_salt: bytes
    nonce: bytes | None = None
    """For a plan. No chain names its scope, and a scope that came twice would use a mask twice."""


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
    nonces: tuple[bytes, ...] | None = None


def plan_scope(nonces: Sequence[bytes]) -> bytes:
    return sha256(b"tallywatt plan" + b"".join(sha256(nonce).digest() for nonce in nonces)).digest()


@dataclass(frozen=True)
class Adopt:
    """Ends a plan: follow the schedule that the rounds have left."""

    energy_price: Vector | None
    """None unless all members face one price."""


@dataclass(frozen=True)
class ChallengeNotice:
    """A challenge, with the terms that a member needs to check it if it missed the day's start."""

    TAG = "Summons"

    challenge: Challenge
    terms: Terms


@dataclass(frozen=True)
class ReadingsCall:
    """Asks for the readings of a day that is over. Answered by a `SignedMeterDay`."""

    day: int
    terms: Terms


@dataclass(frozen=True)
class Billed:
    """A member's final bill, and the energy that it covers in each period. It is only shown to its owner."""

    date: str
    amount: float
    received_kwh: Vector
    supplied_kwh: Vector


@dataclass(frozen=True)
class Declined:
    reason: str


@dataclass(frozen=True)
class Complaint:
    """The messages of these members were missing or unusable."""

    senders: tuple[int, ...]


Question = RollCall | ChallengeNotice | ReadingsCall | Billed
"""What belongs to no attempt."""
Request = Order | Question | StartAttempt | Adopt
Response = Reply | Presence | SignedMeterDay | Declined | Complaint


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
