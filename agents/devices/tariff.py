"""A member's own contract with its supplier: its prices, a standing charge and a demand charge."""

import datetime as dt
from collections.abc import Mapping
from typing import Self

import numpy as np

from agents.devices.base import Device, DeviceModel, MeterDevice, Run, Surroundings, meter_flow_kw
from agents.public.setting import Setting
from agents.sections import Cost, PriceSeries, Size
from clearing.arrays import Vector
from clearing.expressions import Variable


class Tariff(MeterDevice):
    """Each price that is absent is the public one."""

    import_price: PriceSeries | None = None
    export_price: PriceSeries | None = None
    standing_per_day: Cost = 0.0
    demand_per_kw: Cost = 0.0
    peak_kw: Size = 0.0
    """The highest meter flow that is already paid for."""

    @property
    def has_prices(self) -> bool:
        return self.import_price is not None or self.export_price is not None

    def tied(self, setting: Setting, own: DeviceModel, site: list[tuple[Device, DeviceModel]]) -> DeviceModel:
        """cost = standing_per_day + demand_per_kw * max(0, highest meter flow - peak_kw)"""
        own = own._replace(fixed_cost=self.standing_per_day, billed_by_supplier=True)
        if not self.demand_per_kw:
            return own
        flow_kw, above_kw = meter_flow_kw(setting, site), Variable()
        most_kw = max(float(np.max(-sum(model.lowest_kw for _, model in site))) - self.peak_kw, 0.0)
        return own._replace(
            constraints=[above_kw >= 0, above_kw <= most_kw, flow_kw - above_kw <= self.peak_kw],
            cost=self.demand_per_kw * above_kw,
            set_points={"meter_kw": flow_kw},
        )

    def state_after(self, setting: Setting, set_points: Mapping[str, Vector]) -> dict[str, float]:
        if not self.demand_per_kw:
            return {}
        return {
            "peak_kw": max(self.peak_kw, float(set_points["meter_kw"].max())),
            "month": _month(setting.start),
        }

    def resumed(
        self,
        state: Mapping[str, float],
        setting: Setting,
        site: Mapping[str, Device],
        final_value_per_kwh: float | None,
    ) -> Self:
        if state.get("month") != _month(setting.start):
            return self
        return self.changed({"peak_kw": max(self.peak_kw, state["peak_kw"])})

    def follow(self, setting: Setting, planned: Mapping[str, Vector] | None, around: Surroundings) -> Run:
        flow_kw = -around.surplus_kw
        cost = self.demand_per_kw * max(float(flow_kw.max()) - self.peak_kw, 0.0)
        return Run(0 * flow_kw, {}, cost, {"meter_kw": flow_kw})


def _month(moment: dt.datetime) -> float:
    return 100.0 * moment.year + moment.month
