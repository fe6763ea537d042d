"""PV and wind: a forecast that may be curtailed, and that may fall short."""

from collections.abc import Mapping
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from agents.devices.base import Device, DeviceModel, Flow, Run, Surroundings
from agents.public.setting import Setting
from agents.sections import Cost, PowerSeries, Price, Size
from agents.uncertainty.bounds import SHORTFALL_MEAN
from agents.uncertainty.forecast import Forecast
from clearing.arrays import Vector
from clearing.expressions import Constraint, Term, Variable, norms_within, sum_squares

_CURTAILED = 0.01  # of the forecast; less than this is a negotiation's noise


class Renewable(Forecast, Device):
    flows = (Flow("renewable_kw", "Sun and wind", "sun", 1),)

    forecast_kw: PowerSeries | None = None
    must_run: bool = False
    inverter_kva: Annotated[Size, Field(gt=0)] | None = None
    cost_per_kwh: Price = 0.0
    cost_per_kw2h: Cost = 0.0
    cover_cost: Price = 0.0
    """Per kW of reserve that it relies on, and hour."""

    @model_validator(mode="after")
    def _fits_the_inverter(self) -> Self:
        if self.must_run and self.inverter_kva is not None and self.size_kw() > self.inverter_kva:
            raise ValueError(
                "must run, but its forecast passes inverter_kva. Raise that, or remove must_run."
            )
        return self

    def size_kw(self) -> float:
        return float(self.available_kw.max())

    def matters(self) -> bool:
        return bool(np.count_nonzero(self.available_kw))

    def most_given_kw(self) -> Vector:
        kw, kva = self.available_kw, self.inverter_kva
        return kw if kva is None else np.minimum(kw, kva)

    def needs_reserve(self) -> bool:
        return self.is_uncertain

    def model(self, setting: Setting) -> DeviceModel:
        """Schedule output `p`, with reserve as cover for what is not firm.

            0 <= p <= forecast                   (1) p = forecast if it must run
            p - cover <= forecast - uncertain    (2) by default uncertain = min(1, z * error) * forecast
            p^2 + q^2 <= inverter_kva^2          (3)
            cost = h * sum(cost_per_kwh * p + cost_per_kw2h * p^2 + cover_cost * cover)

        Where shares cover forecast errors they replace (2), and cover the error of the whole forecast.
        """
        h, forecast_kw = setting.step_h, self.available_kw
        lowest_kw, highest_kw = forecast_kw if self.must_run else 0.0, self.most_given_kw()
        output_kw, output_kvar = Variable(setting.periods, lowest_kw, highest_kw), None  # (1)
        limits: list[Constraint] = []
        cost: Term = 0.0
        if self.cost_per_kwh or self.cost_per_kw2h:
            cost = h * (self.cost_per_kwh * output_kw.sum() + self.cost_per_kw2h * sum_squares(output_kw))
        if self.inverter_kva is not None and setting.has_voltages:
            output_kvar = Variable(setting.periods)
            limits.append(
                norms_within(np.full(setting.periods, self.inverter_kva), [output_kw, output_kvar])
            )  # (3)
        columns = {"renewable_kw": output_kw}
        firm = DeviceModel(
            output_kw,
            lowest_kw,
            highest_kw,
            columns,
            limits,
            cost,
            welcome=[output_kw],
            injection_kvar=output_kvar,
            set_points={"available_kw": highest_kw},
        )
        if not self.needs_reserve():
            return firm
        if setting.market.cover == "shares":
            return firm._replace(shortfall_kw=-SHORTFALL_MEAN * self.spread_kw)
        uncertain_kw = self.uncertain_kw(setting.market.risk)
        cover_kw = Variable(setting.periods, 0.0, uncertain_kw)
        covered = [output_kw - cover_kw <= forecast_kw - uncertain_kw]  # (2)
        if self.cover_cost:
            cost += h * self.cover_cost * cover_kw.sum()
        return firm._replace(
            constraints=limits + covered, cost=cost, reserve_kw=-cover_kw, most_cover_kw=uncertain_kw
        )

    def follow(self, setting: Setting, planned: Mapping[str, Vector] | None, around: Surroundings) -> Run:
        """It gives all that it can, but no more than was planned where the plan curtails it."""
        output_kw = self.most_given_kw()
        if not self.must_run:
            output_kw = np.clip(around.highest_kw, 0, output_kw)
        if planned is not None:
            curtailed = planned["injection_kw"] < (1 - _CURTAILED) * planned["available_kw"]
            output_kw = np.where(curtailed, np.clip(planned["injection_kw"], 0, output_kw), output_kw)
        cost = self.cost_per_kwh * output_kw.sum() + self.cost_per_kw2h * output_kw @ output_kw
        return Run(output_kw, {"renewable_kw": output_kw}, setting.step_h * float(cost))
