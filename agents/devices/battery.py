"""Storage that ends the day at least as full as it began, unless told otherwise."""

from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import Field, model_validator

from agents.devices.base import Device, DeviceModel, Flow, State, Term
from agents.public.setting import Setting
from agents.sections import Cost, Share, Size


def state_of_format_1(stored_kwh: float | None) -> State:
    return {} if stored_kwh is None else {"battery": {"stored_kwh": stored_kwh}}


class Battery(Device):
    flows = (
        Flow("discharge_kw", "From batteries", "blue", 1),
        Flow("charge_kw", "Into batteries", "teal", -1),
    )

    kwh: Size
    kw: Size
    efficiency: Annotated[float, Field(ge=0.01, le=1)] = 0.95
    initial: Share = 0.5
    final: Share | None = None
    """The share at which it must end, or above. By default that at which it began."""
    floor: Share = 0.0
    """The share below which it never goes."""
    loss_per_hour: Annotated[float, Field(ge=0, le=0.5)] = 0.0
    wear_per_kwh: Cost = 0.0
    reserve_cost: Cost = 0.0

    @model_validator(mode="after")
    def _starts_above_its_floor(self) -> Self:
        if self.initial < self.floor:
            raise ValueError(
                f"has initial {self.initial:g} below floor {self.floor:g}. Raise initial or lower floor."
            )
        return self

    def size_kw(self) -> float:
        return self.kw if self.kwh > 0 else 0.0

    def check(self, setting: Setting, site: Mapping[str, Device]) -> None:
        """Raise ValueError if charging all day would not keep it above its floor and bring it to its end."""
        keep, level = (1 - self.loss_per_hour) ** setting.step_h, self.initial
        for period in range(setting.periods):
            level = min(keep * level + setting.step_h * self.efficiency * self.kw / self.kwh, 1.0)
            final = self.initial if self.final is None else self.final
            needed = max(self.floor, final if period == setting.periods - 1 else 0.0)
            if level < needed - 1e-12:
                raise ValueError(
                    f"battery can be at most {level:.1%} full after period {period}, and must be "
                    f"{needed:.1%}. Raise kw, or lower loss_per_hour, floor or final."
                )

    def model(self, setting: Setting) -> DeviceModel:
        """Charge `c`, discharge `d` and hold reserve `r`; `e` is the level at a period's end.

        e[t] = keep * e[t-1] + h * (eta * c[t] - d[t] / eta)    (1) keep = (1 - loss_per_hour)^h
        floor * kwh <= e <= kwh,   e[last] >= final * kwh       (2)
        d - c + r <= kw,   h * r / eta <= e - floor * kwh       (3) reserve needs inverter and energy
        c, d <= kw,   c * d = 0                                 (4)
        cost = h * sum(wear * d + reserve_cost * r)
        """
        import cvxpy as cp
        import scipy.sparse as sp

        from clearing.local.program import Either

        periods, h, eta = setting.periods, setting.step_h, self.efficiency
        charge_kw, discharge_kw, reserve_kw, gained_kwh = (cp.Variable(periods) for _ in range(4))
        initial_kwh, keep = self.initial * self.kwh, (1 - self.loss_per_hour) ** h
        final_kwh = initial_kwh if self.final is None else self.final * self.kwh
        change = sp.eye(periods) - keep * sp.eye(periods, k=-1)
        leak_kwh = (1 - keep) * initial_kwh
        return DeviceModel(
            injection_kw=discharge_kw - charge_kw,
            lowest_kw=-self.kw,
            highest_kw=self.kw,
            columns={"charge_kw": charge_kw, "discharge_kw": discharge_kw},
            constraints=[
                change @ gained_kwh == h * eta * charge_kw - h / eta * discharge_kw - leak_kwh,  # (1)
                gained_kwh <= self.kwh - initial_kwh,  # (2)
                gained_kwh[-1] >= final_kwh - initial_kwh,
                discharge_kw - charge_kw + reserve_kw <= self.kw,  # (3)
                h / eta * reserve_kw <= initial_kwh - self.floor * self.kwh + gained_kwh,  # and so the floor
                reserve_kw >= 0,
            ],
            cost=h * cp.sum(self.wear_per_kwh * discharge_kw + self.reserve_cost * reserve_kw),
            reserve_kw=reserve_kw,
            either=[Either(charge_kw, self.kw, discharge_kw, self.kw)],  # (4)
        )

    def state_after(self, setting: Setting, columns: Mapping[str, Term]) -> dict[str, float]:
        h, eta, level_kwh = setting.step_h, self.efficiency, self.initial * self.kwh
        for gained_kwh in h * (eta * columns["charge_kw"] - columns["discharge_kw"] / eta):
            level_kwh = (1 - self.loss_per_hour) ** h * level_kwh + gained_kwh  # (1)
        return {"stored_kwh": min(max(float(level_kwh), 0.0), self.kwh)}

    def resumed(self, state: Mapping[str, float], setting: Setting) -> Self:
        initial = min(max(state["stored_kwh"] / self.kwh, self.floor), 1.0)
        # What was carried over beyond the scenario's own level may be used up, or levels could only rise.
        final = min(self.initial, initial) if self.final is None else self.final
        return self.model_copy(update={"initial": initial, "final": final})
