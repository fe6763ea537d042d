"""What every device gives to its owner's problem.

Devices import cvxpy inside `model`, so that reading a scenario needs no solver.
"""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from agents.devices.response import Response
from agents.public.setting import Setting
from agents.sections import Section

if TYPE_CHECKING:
    from clearing.local.program import Either

Term: TypeAlias = Any
"""A cvxpy expression, an array or a number."""

State: TypeAlias = dict[str, dict[str, float]]
"""What a member's devices carry from one horizon to the next, by their keys."""

PowerFactor = Annotated[float, Field(ge=0.1, le=1)]


def kvar_per_kw(power_factor: float) -> float:
    return math.tan(math.acos(power_factor))


class Flow(NamedTuple):
    """How the report draws a column that is part of the electric balance."""

    column: str
    label: str
    colour: Any
    sign: int
    """1 for a source of electricity, -1 for a use."""


@dataclass(frozen=True)
class DeviceModel:
    """One device over the day. Powers have one entry a period."""

    injection_kw: Term
    """Positive towards the meter."""
    lowest_kw: NDArray[np.float64] | float
    """A bound below `injection_kw`, as `highest_kw` is one above."""
    highest_kw: NDArray[np.float64] | float
    columns: Mapping[str, Term]
    """What the device adds to the columns of `schedule.csv`."""
    constraints: Sequence[Term] = ()
    cost: Term = 0.0
    reserve_kw: Term = None
    """Positive if held for others, negative if needed as cover."""
    most_cover_kw: NDArray[np.float64] | float = 0.0
    emissions_kg: Term = 0.0
    most_emissions_kg: float = 0.0
    either: Sequence["Either"] = ()
    """Flows that must not run together."""
    welcome: Sequence[Term] = ()
    """Variables that should be large where it costs nothing."""
    fixed_cost: float = 0.0
    """The part of the cost that no choice changes. `cost` must have none."""
    injection_kvar: Term = None
    heat_kw: Term = None
    """Positive if made, negative if needed."""
    gas_kw: Term = None
    most_gas_kw: float = 0.0
    shortfall_kw: NDArray[np.float64] | None = None
    """The expected shortfall that shares must cover."""
    response: Response | None = None


class Device(Section):
    flows: ClassVar[tuple[Flow, ...]] = ()
    """The report draws any other column on a chart of its own."""

    @abstractmethod
    def size_kw(self) -> float:
        """The most that the device draws or gives in any period."""

    def needs_reserve(self) -> bool:
        """Whether the device can need reserve."""
        return False

    def covers_errors(self) -> bool:
        """Whether the device can take shares of a forecast error."""
        return False

    def burns_gas(self) -> bool:
        return False

    def check(self, setting: Setting, site: Mapping[str, "Device"]) -> None:
        """Raise ValueError, with the cause and the cure, if it cannot work on this day among `site`."""

    @abstractmethod
    def model(self, setting: Setting) -> DeviceModel: ...

    def state_after(self, setting: Setting, columns: Mapping[str, Term]) -> dict[str, float]:
        """Return what it carries on from a horizon in which its member's schedule had these columns."""
        return {}

    def resumed(self, state: Mapping[str, float], setting: Setting) -> Self:
        """Return the device as it starts a horizon from what it carried."""
        return self
