"""What a study keeps of one variant's day."""

from dataclasses import dataclass
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict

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

    @property
    def saving(self) -> float | None:
        return saving(self.cost, self.cost_without_trading)

    def __add__(self, other: Self) -> "Figures":
        mine, theirs = self.cost_without_trading, other.cost_without_trading
        return Figures(
            self.cost + other.cost,
            None if mine is None or theirs is None else mine + theirs,
            self.emissions_kg + other.emissions_kg,
            self.bought_kwh + other.bought_kwh,
            self.sold_kwh + other.sold_kwh,
        )


class DayRecord(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    format: Literal[1] = 1
    proven_optimal: bool
    members: dict[str, Figures]
