"""A store that stays at home, and can hold reserve."""

import numpy as np

from agents.devices.base import DeviceModel, Flow, State
from agents.devices.store import Store
from agents.public.setting import Setting
from clearing.expressions import Variable


def state_of_format_1(stored_kwh: float | None) -> State:
    return {} if stored_kwh is None else {"battery": {"stored_kwh": stored_kwh}}


class Battery(Store):
    flows = (
        Flow("discharge_kw", "From batteries", "blue", 1),
        Flow("charge_kw", "Into batteries", "teal", -1),
    )
    turn = 2

    def model(self, setting: Setting) -> DeviceModel:
        """A store that also holds reserve `r`, which needs both power and energy.

        d - c + r <= kw,   h * r / eta <= e - floor * kwh
        cost = h * reserve_cost * sum(r)
        """
        store, h, reserve_kw = super().model(setting), setting.step_h, Variable(setting.periods, 0.0)
        spare_kwh = self.initial * self.kwh - np.minimum(self.floor * self.kwh, self.lowest_kwh(setting))
        limits = [
            store.injection_kw + reserve_kw <= self.kw,
            h / self.efficiency * reserve_kw <= store.set_points["gained_kwh"] + spare_kwh,
        ]
        cost = store.cost + h * self.reserve_cost * reserve_kw.sum()
        return store._replace(constraints=[*store.constraints, *limits], cost=cost, reserve_kw=reserve_kw)
