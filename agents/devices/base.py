"""What every device gives to its owner's problem."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from agents.devices.response import Response
from agents.public.setting import Setting
from agents.sections import Section
from clearing.arrays import Vector
from clearing.expressions import Constraint, Term, Variable, as_expression
from clearing.model import Either

State: TypeAlias = dict[str, dict[str, float]]
"""What a member's devices carry from one horizon to the next, by their keys."""

SetPoints: TypeAlias = dict[str, dict[str, Vector]]
"""What a schedule tells each of a member's devices, by their keys."""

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


class DeviceModel(NamedTuple):
    """One device over the day. Powers have one entry a period."""

    injection_kw: Term
    """Positive towards the meter."""
    lowest_kw: NDArray[np.float64] | float
    """A bound below `injection_kw`, as `highest_kw` is one above."""
    highest_kw: NDArray[np.float64] | float
    columns: Mapping[str, Term]
    """What the device adds to the columns of `schedule.csv`."""
    constraints: Sequence[Constraint] = ()
    cost: Term = 0.0
    reserve_kw: Term = None
    """Positive if held for others, negative if needed as cover."""
    most_cover_kw: NDArray[np.float64] | float = 0.0
    emissions_kg: Term = 0.0
    most_emissions_kg: float = 0.0
    either: Sequence[Either] = ()
    """Flows that must not run together."""
    welcome: Sequence[Variable] = ()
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
    given_kw: Term = None
    """Of a device that both draws and gives: what it gives. It makes the meter's rule easier to solve for."""
    set_points: Mapping[str, Term] = {}
    """What `follow` and `state_after` need of the schedule, beside `injection_kw` and the columns."""
    billed_by_supplier: bool = False
    """Whether its costs are part of the supplier's bill."""


class Surroundings(NamedTuple):
    """What a device finds when its turn comes to run."""

    surplus_kw: Vector
    """What the devices before it give, net."""
    renewable_kw: Vector
    """What is left of the output of PV and wind for a store that takes nothing else."""
    lowest_kw: Vector
    highest_kw: Vector
    """These two bound its injection, for the sake of the connection and the inverter."""


class Run(NamedTuple):
    """What a device really did."""

    injection_kw: Vector
    columns: Mapping[str, Vector]
    cost: float = 0.0
    set_points: Mapping[str, Vector] = {}
    missed_kwh: float = 0.0


def meter_flow_kw(setting: Setting, site: Sequence[tuple["Device", DeviceModel]]) -> Term:
    """Return import + bought - export - sold, which is what the devices draw."""
    return -sum((model.injection_kw for _, model in site), as_expression(np.zeros(setting.periods)))


class Device(Section):
    flows: ClassVar[tuple[Flow, ...]] = ()
    """The report draws any other column on a chart of its own."""
    turn: ClassVar[int] = 0
    """Devices run in this order, and each sees what those before it did."""

    @abstractmethod
    def size_kw(self) -> float:
        """The most that the device draws or gives in any period."""

    def matters(self) -> bool:
        """One of size zero changes nothing."""
        return self.size_kw() > 0

    def most_given_kw(self) -> Vector | float:
        """A bound above its injection, for checks that need no solver."""
        return self.size_kw()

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

    def tied(
        self, setting: Setting, own: DeviceModel, site: list[tuple["Device", DeviceModel]]
    ) -> DeviceModel:
        """Return its model, with whatever ties it to the other devices of its member."""
        return own

    def state_after(self, setting: Setting, set_points: Mapping[str, Vector]) -> dict[str, float]:
        """Return what it carries on from a horizon in which it kept to these set points."""
        return {}

    def resumed(
        self,
        state: Mapping[str, float],
        setting: Setting,
        site: Mapping[str, "Device"],
        final_value_per_kwh: float | None,
    ) -> Self:
        """Return the device as it starts a horizon from what it carried, which may be nothing.

        With a value, a store may end at any level, and counts each kWh that it leaves at that.
        """
        return self

    def follow(self, setting: Setting, planned: Mapping[str, Vector] | None, around: Surroundings) -> Run:
        """Run as near to its set points as physics lets it, or with none, by a rule of its own."""
        if planned is None:
            raise ValueError(f"{type(self).__name__} has no rule of its own, so it needs a plan to follow")
        columns = {name: kw for name, kw in planned.items() if name != "injection_kw"}
        return Run(planned["injection_kw"], columns, set_points=planned)


class MeterDevice(Device):
    """It draws nothing itself, but limits or prices what the member's other devices draw."""

    def size_kw(self) -> float:
        return 0.0

    def matters(self) -> bool:
        return True

    def model(self, setting: Setting) -> DeviceModel:
        return DeviceModel(0.0, 0.0, 0.0, {})

    def follow(self, setting: Setting, planned: Mapping[str, Vector] | None, around: Surroundings) -> Run:
        return Run(0 * around.surplus_kw, {})
