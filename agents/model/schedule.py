"""What a member's devices will do. It never leaves the member in a message."""

from dataclasses import dataclass, field

from agents.devices.base import SetPoints, State
from clearing.arrays import Vector

COLUMNS = ("load_kw", "renewable_kw", "generator_kw", "charge_kw", "discharge_kw")


@dataclass(frozen=True)
class Schedule:
    columns: dict[str, Vector]
    demand_kw: Vector
    """What the devices draw, net; negative when they feed in."""
    cover_kw: Vector
    """The reserve that the devices need, net; negative when they hold some for others."""
    cost: float
    """Fuel, wear, discomfort and the cost of holding reserve."""
    demand_kvar: Vector
    gas_kw: Vector
    shortfall_kw: Vector
    """The expected shortfall of the member's plants, where shares cover it."""
    from_authority_kg: float
    """The allowances that it means to buy there, less those it means to return."""
    carbon_margin_kg: float
    """Allowances kept for the chance that shares emit more than is expected."""
    supplier_charges: float = 0.0
    """The standing charge and the demand charge."""
    set_points: SetPoints = field(default_factory=dict)


@dataclass(frozen=True)
class Outcome:
    """What an agent tells its owner about a day. None of it is in any message."""

    schedule: Schedule
    grid_cost: float
    cost: float
    cost_alone: float | None
    state: State = field(default_factory=dict)
    """At the day's end."""
    demand_charges: tuple[float, float] = (0.0, 0.0)
    """What a demand charge adds to `cost`, and to `cost_alone`."""
