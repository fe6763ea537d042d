"""How a device makes up for its share of plants' shortfalls."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from agents.uncertainty.bounds import cantelli_factor
from clearing.arrays import Vector
from clearing.expressions import sum_squares


@dataclass(frozen=True, eq=False)
class Response:
    """The device injects `planned + response`, where the response is random."""

    planned_kw: Any
    lowest_kw: Vector | float
    highest_kw: Vector | float
    """These two bound `planned_kw`."""
    mean_kw: Any
    spread_kw: Any
    linear_cost: float
    square_cost: float
    """For a period, per kW and per kW squared that the device injects."""
    generates: bool
    most_room_kw: float | None = None
    """A limit on the headroom, beside the device's range."""

    @cached_property
    def expected_cost(self) -> Any:
        """E[b x + a x^2] = b (planned + mean) + a ((planned + mean)^2 + spread^2)"""
        expected_kw = self.planned_kw + self.mean_kw
        squares = sum_squares(expected_kw) + sum_squares(self.spread_kw)
        return self.linear_cost * expected_kw.sum() + self.square_cost * squares

    def cost_with(self, product_kw2: Any) -> Any:
        """Return the expected cost with its square multiplied out, and this in place of `planned * mean`."""
        squares = sum(sum_squares(kw) for kw in (self.planned_kw, self.mean_kw, self.spread_kw))
        linear = self.linear_cost * (self.planned_kw + self.mean_kw).sum()
        return linear + self.square_cost * (squares + 2 * product_kw2.sum())

    def room_kw(self, risk: float) -> Any:
        """Return the headroom that the response passes with at most this chance."""
        return self.mean_kw + cantelli_factor(risk) * self.spread_kw
