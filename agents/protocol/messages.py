"""Everything that passes between the operator and the agents, and between agents."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from agents.public.products import Stage
from agents.public.profile import Profile
from clearing.arrays import Vector
from clearing.books import Link
from ledger.commitments import SignedRoot
from ledger.keys import Address
from ledger.statement import Binding, SignedStatement, Trade
from ledger.terms import Terms

OPERATOR = -1
"""Stands for the operator where a message's receiver is a seat."""
MAX_ATTEMPTS = 6
"""At one day, however often it is opened. Each gives the operator more sums to compare."""


@dataclass(frozen=True)
class Hello:
    """Answered by an `Introduction`."""


@dataclass(frozen=True)
class Introduction:
    address: Address
    name_hash: bytes
    exchange_key: bytes
    profile: Profile


@dataclass(frozen=True)
class Open:
    """Starts an attempt at a day.

    Those who take part are numbered from 0, and tuples, links and peer messages go by that index. Only
    trades and statements go by seat in the roster, which differs once someone is left out.
    """

    terms: Terms
    scope: bytes
    seats: tuple[int, ...]
    names: tuple[str, ...]
    exchange_keys: tuple[bytes, ...]
    profiles: tuple[Profile, ...]
    links: frozenset[Link] | None
    banked: tuple[int, ...]
    """The allowances that each brings to the day, as the ledger has them. A debt is negative."""

    @cached_property
    def has_trading_costs(self) -> bool:
        return any(profile.has_trading_costs for profile in self.profiles)

    @cached_property
    def has_tariffs(self) -> bool:
        return any(profile.has_tariff for profile in self.profiles)


@dataclass(frozen=True)
class Negotiate:
    notice: Vector
    begin: str | None = None
    """The name of a method to start; None goes on with the present one."""


@dataclass(frozen=True)
class FirmUp:
    """Fix the schedule behind your positions. If opposite flows clash, pin them and say so."""

    price: Vector
    everywhere: bool
    stiff: bool = False
    """Whether keeping the positions to the last lot matters more than a tidy schedule."""


@dataclass(frozen=True)
class Retreat:
    """Pin opposite flows as they run when you manage alone."""


@dataclass(frozen=True)
class Unpin:
    """Let opposite flows run together again."""


@dataclass(frozen=True)
class FollowRule:
    """Schedule as you would alone; a fixed rule will share what is over."""


@dataclass(frozen=True)
class Probe:
    """Say how much you would object to these prices."""

    price: Vector


@dataclass(frozen=True)
class Least:
    """Say how low you could bring this weighted sum of your positions."""

    weights: Vector
    any_pins: bool = False
    """Whether to give a bound that holds under any pins, and not only under the present ones."""


@dataclass(frozen=True)
class Assess:
    """Compare your allotted side with the best that you could do at these prices."""

    price: Vector
    paid: Vector | None = None
    """The prices of the trades, if they were moved away from `price` to make everyone whole."""


@dataclass(frozen=True)
class Losses:
    """Say whether you would do worse than alone if your trades had these prices, and what you trade."""

    price: Vector


@dataclass(frozen=True)
class Mark:
    """Remember your schedule and your pins, and say what they cost at these prices. Marks count from 0."""

    price: Vector


@dataclass(frozen=True)
class Recall:
    """Go back to a mix of marked schedules."""

    marks: tuple[int, ...]
    weights: Vector
    price: Vector


@dataclass(frozen=True)
class Reconsider:
    """If your index leaves `group` when divided by `groups`, change to pins that suit you better.

    Expect to pay `ask` for whatever more you buy, and to get `bid` for whatever more you sell.
    """

    bid: Vector
    ask: Vector
    least_gain: float
    group: int
    groups: int
    others: bool = False
    """Whether all who are not in that group are asked instead."""
    reach: float | None = None
    """How far you may move each position, as a share of a large one."""


@dataclass(frozen=True)
class DropMargin:
    """Start afresh, with the network's limits as they are and not drawn in."""


@dataclass(frozen=True)
class Step:
    """A round of one of `agents.extensions`."""

    extension: str
    step: str
    notice: Vector


Task = (
    Negotiate
    | FirmUp
    | Retreat
    | FollowRule
    | Probe
    | Least
    | Assess
    | Step
    | Losses
    | Mark
    | Recall
    | Reconsider
    | DropMargin
    | Unpin
)


@dataclass(frozen=True)
class Round:
    """A task whose answers are masked, summed and committed. Answered by a `Report`."""

    index: int
    task: Task


@dataclass(frozen=True)
class Report:
    summand: bytes
    signed: SignedRoot


class PeerMessage(NamedTuple):
    """An offer to a partner, with what the partner needs to prove it later."""

    round_index: int
    offer: bytes
    salt: bytes
    proof: tuple[bytes, ...]
    signed: SignedRoot


@dataclass(frozen=True)
class Reveal:
    """Asks for final positions in one stage, which the chain will show anyway. Answered by `Needs`."""

    stage: Stage
    dust: int


@dataclass(frozen=True)
class Needs:
    """In ledger units, for each of the member's ports in the stage, but for books that it makes."""

    needs: tuple[int, ...]
    negotiated: tuple[int, ...]


@dataclass(frozen=True)
class Allot:
    stage: Stage
    trades: tuple[Trade, ...]


@dataclass(frozen=True)
class Sign:
    """Answered by a `SignedStatement`."""

    binding: Binding


Order = Hello | Open | Round | Reveal | Allot | Sign
Reply = Introduction | Report | Needs | SignedStatement | None
