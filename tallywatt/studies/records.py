"""What a study keeps of one variant's day."""

from dataclasses import dataclass
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict

from agents.devices.base import State
from tallywatt.report.savings import saving


@dataclass(frozen=True, slots=True)
class Figures:
    """Of one member and day, or a sum of such."""

    cost: float = 0.0
    cost_without_trading: float | None = 0.0
    """None if a member could not have managed alone."""
    emissions_kg: float = 0.0
    bought_kwh: float = 0.0
    sold_kwh: float = 0.0
    """These two are energy traded with other members."""
    cost_pro_rata: float | None = 0.0
    """In a backtest: with no plan, and feed-in shared at the midpoint."""

    @property
    def saving(self) -> float | None:
        return saving(self.cost, self.cost_without_trading)

    def __add__(self, other: Self) -> "Figures":
        return Figures(
            self.cost + other.cost,
            _sum(self.cost_without_trading, other.cost_without_trading),
            self.emissions_kg + other.emissions_kg,
            self.bought_kwh + other.bought_kwh,
            self.sold_kwh + other.sold_kwh,
            _sum(self.cost_pro_rata, other.cost_pro_rata),
        )


def _sum(one: float | None, other: float | None) -> float | None:
    return None if one is None or other is None else one + other


class Carried(BaseModel):
    """What each member's devices hold as a backtest's day ends, in each way of living it."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    trading: dict[str, State] = {}
    planning_alone: dict[str, State] = {}
    unplanned: dict[str, State] = {}


class DayRecord(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    format: Literal[1] = 1
    proven_optimal: bool
    members: dict[str, Figures]
    """In a backtest, `cost_without_trading` is that of storing one's own surplus."""
    cost_planning_alone: dict[str, float | None] = {}
    carried: Carried | None = None
    missed_kwh: float = 0.0
    """In a backtest: what trips took beyond what the vehicles held."""
    demand_charges: dict[str, tuple[float, float]] = {}
    """Of a day that stands alone: what they add to a member's cost, and to its cost without trading."""
