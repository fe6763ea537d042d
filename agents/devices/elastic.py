"""Demand that follows the price: each further kW is worth a little less."""

from collections.abc import Mapping
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from agents.devices.base import Device, DeviceModel, PowerFactor, Run, Surroundings, kvar_per_kw
from agents.devices.response import Response
from agents.public.setting import Setting
from agents.sections import Cost, PowerSeries, Price, Size
from clearing.arrays import Vector
from clearing.expressions import Variable, sum_squares


class Elastic(Device):
    max_kw: PowerSeries
    min_kw: PowerSeries = Field(default=0.0, validate_default=True)
    value_per_kwh: Price
    satiation_per_kw2h: Cost = 0.0
    max_reserve_kw: Size | None = None
    reserve_cost: Cost = 0.0
    reserve_cost_per_kw2h: Cost = 0.0
    power_factor: PowerFactor = 1.0

    @model_validator(mode="after")
    def _limits_in_order(self) -> Self:
        for period in np.flatnonzero(self.min_kw > self.max_kw)[:1]:
            raise ValueError(f"has min_kw above max_kw in period {period}. Lower min_kw or raise max_kw.")
        return self

    def size_kw(self) -> float:
        return float(self.max_kw.max())

    def most_given_kw(self) -> Vector:
        return -self.min_kw

    def covers_errors(self) -> bool:
        return self.max_reserve_kw != 0

    def model(self, setting: Setting) -> DeviceModel:
        """Draw `p`, and stand ready to draw `r` less.

            min_kw <= p - r,   p <= max_kw,   r <= max_reserve_kw
            cost = h * sum(satiation * p^2 - value * p + reserve_cost * r + reserve_cost_per_kw2h * r^2)

        Where shares cover forecast errors, `r` is the room that the response needs, and the first two
        terms of the cost are their expected value.
        """
        h = setting.step_h
        load_kw, reserve_kw = Variable(setting.periods), Variable(setting.periods)
        constraints = [load_kw - reserve_kw >= self.min_kw, load_kw <= self.max_kw, reserve_kw >= 0]
        if self.max_reserve_kw is not None:
            constraints.append(reserve_kw <= self.max_reserve_kw)
        cost = h * (
            self.reserve_cost * reserve_kw.sum() + self.reserve_cost_per_kw2h * sum_squares(reserve_kw)
        )
        response = None
        if setting.market.cover == "shares" and self.covers_errors():
            mean_kw, spread_kw = Variable(setting.periods), Variable(setting.periods)
            costs = h * self.value_per_kwh, h * self.satiation_per_kw2h
            response = Response(
                -load_kw, -self.max_kw, -self.min_kw, mean_kw, spread_kw, *costs, False, self.max_reserve_kw
            )
            constraints.append(reserve_kw == response.room_kw(setting.market.risk))
        else:
            cost += h * (self.satiation_per_kw2h * sum_squares(load_kw) - self.value_per_kwh * load_kw.sum())
        return DeviceModel(
            injection_kw=-load_kw,
            lowest_kw=-self.max_kw,
            highest_kw=-self.min_kw,
            columns={"load_kw": load_kw},
            constraints=constraints,
            cost=cost,
            reserve_kw=reserve_kw,
            response=response,
            injection_kvar=-kvar_per_kw(self.power_factor) * load_kw,
        )

    def follow(self, setting: Setting, planned: Mapping[str, Vector] | None, around: Surroundings) -> Run:
        """With no plan it draws as little as it may."""
        load_kw = np.clip(0.0 if planned is None else planned["load_kw"], self.min_kw, self.max_kw)
        cost = self.satiation_per_kw2h * load_kw @ load_kw - self.value_per_kwh * load_kw.sum()
        return Run(-load_kw, {"load_kw": load_kw}, setting.step_h * float(cost))
