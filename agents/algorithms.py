"""The one registry of algorithms. It only names their code, so that listing them loads no solver."""

from collections.abc import Mapping
from contextlib import suppress
from pkgutil import resolve_name
from typing import Any, Literal, NamedTuple

from agents import registering
from clearing.errors import ClearingError


class Algorithm(NamedTuple):
    """Each part is an object, or its name as "module:object"."""

    method: Any = None
    """The `Method` by which members bid and the coordinator sets prices."""
    lead: Any = "agents.operator.clearer:Clearer.negotiate"
    """`lead(clearer, name)` clears the day from the operator's side."""
    extension: Any = None
    """`extension(attempt)` answers the algorithm's own `Step` rounds at each member."""
    pairwise: bool = False
    """Whether each pair of members negotiates."""
    offered: bool = True
    """Whether users can name it."""
    made_for: Literal["shares", "federations"] | None = None
    """What a market must have, for an algorithm that clears only one kind."""


FROM_PRICES = "even-out"
CARRY_ON = "carry-on"
POOL_AFRESH = "pool-afresh"
BARGAINING = "bargaining"

_REGISTRY = {
    "pac-private": Algorithm("clearing.algorithms.pac:PAC_PRIVATE", pairwise=True),
    "pac": Algorithm("clearing.algorithms.pac:PAC", pairwise=True),
    "admm": Algorithm("clearing.algorithms.admm:ADMM", pairwise=True),
    "fast-admm": Algorithm("clearing.algorithms.fast_admm:FAST_ADMM", pairwise=True),
    "pool": Algorithm("clearing.algorithms.pool:POOL"),
    "contraction": Algorithm(
        lead="agents.extensions.contraction:lead",
        extension="agents.extensions.contraction:ContractionMember",
        pairwise=True,
        made_for="shares",
    ),
    "alternation": Algorithm(
        lead="agents.extensions.alternation.leader:Alternation.lead",
        extension="agents.extensions.alternation.member:AlternationMember",
        made_for="federations",
    ),
    "pro-rata": Algorithm(lead="agents.operator.clearer:Clearer.share_pro_rata"),
    "central": Algorithm(lead="agents.operator.clearer:Clearer.solve_centrally"),
    FROM_PRICES: Algorithm("clearing.algorithms.pool:FROM_PRICES", offered=False),
    CARRY_ON: Algorithm("clearing.algorithms.pool:CARRY_ON", offered=False),
    POOL_AFRESH: Algorithm("clearing.algorithms.pool:AFRESH", offered=False),
    BARGAINING: Algorithm(
        lead="agents.extensions.bargaining.leader:lead",
        extension="agents.extensions.bargaining.member:BargainingMember",
        offered=False,
    ),
}
BUILT_IN = frozenset(_REGISTRY)


def register(name: str, algorithm: Algorithm) -> None:
    _REGISTRY[name] = algorithm


def phase_of(name: str) -> str:
    """Return the name under which a method's rounds are reported. Ways to start `pool` are `pool`."""
    return "pool" if name in (FROM_PRICES, CARRY_ON) else name


def offered() -> Mapping[str, Algorithm]:
    return {name: algorithm for name, algorithm in _REGISTRY.items() if algorithm.offered}


def part_of(name: str, part: str) -> Any:
    """Load an algorithm's `method`, `lead` or `extension`. The name may come from another machine."""
    if name not in _REGISTRY:
        with suppress(ValueError):  # the operator is told below, and `check` says why
            registering.load(name)
    found = getattr(_REGISTRY.get(name), part, None)
    if found is None:
        raise ClearingError(f"there is no algorithm {name!r} with a {part}")
    return resolve_name(found) if isinstance(found, str) else found
