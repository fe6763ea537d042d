"""A fuelled generator with a convex cost."""

from collections.abc import Mapping
from typing import Self

import numpy as np
from pydantic import model_validator

from agents.devices.base import Device, DeviceModel, Flow, PowerFactor, Run, Surroundings, kvar_per_kw
from agents.devices.response import Response
from agents.public.setting import Setting
from agents.sections import CarbonFactor, Cost, Price, Size
from clearing.arrays import Vector
from clearing.expressions import Term, Variable, sum_squares
from clearing.model import Either


class Generator(Device):
    flows = (Flow("generator_kw", "Generators", "rust", 1),)

    max_kw: Size
    min_kw: Size = 0.0
    cost_per_kwh: Price
    cost_per_kw2h: Cost = 0.0
    carbon_kg_per_kwh: CarbonFactor = 0.0
    reserve_cost: Cost = 0.0
    reserve_cost_per_kw2h: Cost = 0.0
    max_reserve_kw: Size | None = None
    cost_per_hour: Cost = 0.0
    can_stop: bool = False
    """Whether `min_kw` and `cost_per_hour` hold only in the periods in which it runs."""
    ramp_kw_per_hour: Size | None = None
    power_factor: PowerFactor = 1.0
    """The lowest at which it can run."""

    @model_validator(mode="after")
    def _limits_in_order(self) -> Self:
        if self.min_kw > self.max_kw:
            raise ValueError(
                f"has min_kw {self.min_kw:g} above max_kw {self.max_kw:g}. Lower min_kw or raise max_kw."
            )
        return self

    def size_kw(self) -> float:
        return self.max_kw

    def covers_errors(self) -> bool:
        return self.max_reserve_kw != 0

    def model(self, setting: Setting) -> DeviceModel:
        """Generate `g` and hold reserve `r`; `u` is 1 while it runs, which is always unless it can stop.

            u * min_kw <= g,   g + r <= u * max_kw,   r <= max_reserve_kw    (1)
            |g[t] - g[t-1]| <= h * ramp                                      (2)
            |q| <= g * tan(acos(power_factor))                               (3)
            cost = h * sum(cost_per_hour * u + cost_per_kwh * g + cost_per_kw2h * g^2
                           + reserve_cost * r + reserve_cost_per_kw2h * r^2)

        One that can stop may start to, and stop from, max(min_kw, h * ramp) in (2).
        Where shares cover forecast errors, `r` is the room that the response needs, and the cost of `g`
        is its expected value.
        """
        periods, h = setting.periods, setting.step_h
        output_kw, reserve_kw = Variable(periods), Variable(periods)
        constraints, either, hourly_cost = [reserve_kw >= 0], [], self.reserve_cost * reserve_kw.sum()
        running_kw: Term = self.max_kw  # u * max_kw
        if self.can_stop:
            running_kw, stopped_kw = Variable(periods), Variable(periods)
            constraints.append(running_kw + stopped_kw == self.max_kw)
            either.append(Either(running_kw, self.max_kw, stopped_kw, self.max_kw))
            hourly_cost += self.cost_per_hour / self.max_kw * running_kw.sum()
        constraints += [
            output_kw >= self.min_kw / self.max_kw * running_kw,
            output_kw + reserve_kw <= running_kw,
        ]
        if self.max_reserve_kw is not None:
            constraints.append(reserve_kw <= self.max_reserve_kw)  # (1)
        if self.reserve_cost_per_kw2h:
            hourly_cost += self.reserve_cost_per_kw2h * sum_squares(reserve_kw)
        if self.ramp_kw_per_hour is not None and periods > 1:
            rise_kw, most_kw = output_kw[1:] - output_kw[:-1], h * self.ramp_kw_per_hour
            starting_kw: Term = 0.0
            stopping_kw: Term = 0.0
            if self.can_stop and self.min_kw > most_kw:
                leap_kw = (self.min_kw - most_kw) / self.max_kw * stopped_kw
                starting_kw, stopping_kw = leap_kw[:-1], leap_kw[1:]
            constraints += [rise_kw <= most_kw + starting_kw, rise_kw >= -most_kw - stopping_kw]  # (2)
        output_kvar = response = None
        if setting.has_voltages and self.power_factor < 1:
            output_kvar, most_kvar = Variable(periods), kvar_per_kw(self.power_factor) * output_kw
            constraints += [output_kvar <= most_kvar, output_kvar >= -most_kvar]  # (3)

        lowest_kw = 0.0 if self.can_stop else self.min_kw
        if setting.market.cover == "shares" and self.covers_errors():
            mean_kw, spread_kw = Variable(periods), Variable(periods)
            costs = h * self.cost_per_kwh, h * self.cost_per_kw2h
            response = Response(
                output_kw, lowest_kw, self.max_kw, mean_kw, spread_kw, *costs, True, self.max_reserve_kw
            )
            constraints.append(reserve_kw == response.room_kw(setting.market.risk))
        else:
            hourly_cost += self.cost_per_kwh * output_kw.sum() + self.cost_per_kw2h * sum_squares(output_kw)
        return DeviceModel(
            injection_kw=output_kw,
            lowest_kw=lowest_kw,
            highest_kw=self.max_kw,
            columns={"generator_kw": output_kw},
            constraints=constraints,
            cost=h * hourly_cost,
            fixed_cost=0.0 if self.can_stop else h * periods * self.cost_per_hour,
            reserve_kw=reserve_kw,
            response=response,
            injection_kvar=output_kvar,
            emissions_kg=h * self.carbon_kg_per_kwh * output_kw.sum(),
            most_emissions_kg=h * self.carbon_kg_per_kwh * self.max_kw * periods,
            either=either,
        )

    def follow(self, setting: Setting, planned: Mapping[str, Vector] | None, around: Surroundings) -> Run:
        """With no plan it runs as little as it can."""
        least_kw = np.full(setting.periods, 0.0 if self.can_stop else self.min_kw)
        output_kw = least_kw if planned is None else planned["injection_kw"]
        running = np.count_nonzero(output_kw > 1e-6 * self.max_kw) if self.can_stop else setting.periods
        cost = self.cost_per_kwh * output_kw.sum() + self.cost_per_kw2h * output_kw @ output_kw
        cost += self.cost_per_hour * running
        return Run(output_kw, {"generator_kw": output_kw}, setting.step_h * float(cost))
