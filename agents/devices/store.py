"""What a battery and a vehicle have in common: a level that charging raises and discharging lowers."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from agents.devices.base import Device, DeviceModel, Run, Surroundings
from agents.devices.connection import meter_limits_kw
from agents.devices.renewable import Renewable
from agents.public.setting import Setting
from agents.sections import Cost, Share, Size
from clearing.arrays import Vector
from clearing.expressions import Expression, Term, Variable, total
from clearing.model import Either

ROUNDING = 1e-12
"""Of a store's size."""


class Store(Device):
    """It ends the day at least as full as it began, unless told otherwise."""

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
    grid_charging: bool = True
    """If false, it charges no more than its owner's PV and wind give."""

    _within_reach_kwh: Vector | float = np.inf
    """Once it is resumed, no level above this is asked of it: where it stands is not its owner's choice."""
    _final_value_per_kwh: float = 0.0

    @model_validator(mode="after")
    def _starts_above_its_floor(self) -> Self:
        if self.initial < self.floor:
            raise ValueError(
                f"has initial {self.initial:g} below floor {self.floor:g}. Raise initial or lower floor."
            )
        return self

    def size_kw(self) -> float:
        return self.kw if self.kwh > 0 else 0.0

    def ratings_kw(self, setting: Setting) -> tuple[Vector, Vector]:
        """Return the most that it can charge, and discharge, in each period."""
        return np.full(setting.periods, self.kw), np.full(setting.periods, self.kw)

    def used_kwh(self, setting: Setting) -> Vector:
        """Return what leaves it in each period other than through the meter."""
        return np.zeros(setting.periods)

    def columns(self, charge_kw: Term, discharge_kw: Term) -> dict[str, Term]:
        return {"charge_kw": charge_kw, "discharge_kw": discharge_kw}

    def kept(self, setting: Setting) -> float:
        """Return the share of its level that a period leaves."""
        return float((1 - self.loss_per_hour) ** setting.step_h)

    def lowest_kwh(self, setting: Setting) -> Vector:
        """Return the level that it must keep at the end of each period."""
        lowest = np.full(setting.periods, self.floor)
        lowest[-1] = max(self.floor, self.initial if self.final is None else self.final)
        return np.asarray(np.minimum(lowest * self.kwh, self._within_reach_kwh))

    def fullest_kwh(self, setting: Setting, site: Iterable[Device]) -> Vector:
        """Return its levels if it charges all that it can, with the help of the devices in `site`."""
        others = [each for each in site if each is not self]
        spare_kw = meter_limits_kw(others)[1] + sum(each.most_given_kw() for each in others)
        charge_kw = np.minimum(np.maximum(spare_kw, 0), self.ratings_kw(setting)[0])
        if not self.grid_charging:
            plants = (each for each in others if isinstance(each, Renewable))
            charge_kw = np.minimum(charge_kw, sum(each.most_given_kw() for each in plants))
        levels_kwh, keep = [self.initial * self.kwh], self.kept(setting)
        for gained_kwh in (setting.step_h * self.efficiency * charge_kw - self.used_kwh(setting)).tolist():
            levels_kwh.append(min(keep * levels_kwh[-1] + gained_kwh, self.kwh))
        return np.array(levels_kwh[1:])

    def check(self, setting: Setting, site: Mapping[str, Device]) -> None:
        fullest_kwh, lowest_kwh = self.fullest_kwh(setting, site.values()), self.lowest_kwh(setting)
        for period in np.flatnonzero(fullest_kwh < lowest_kwh - ROUNDING * self.kwh)[:1]:
            raise ValueError(
                f"{type(self).__name__.lower()} can be at most {fullest_kwh[period] / self.kwh:.1%} full "
                f"after period {period}, and must be {lowest_kwh[period] / self.kwh:.1%}: "
                f"{lowest_kwh[period] - fullest_kwh[period]:.4g} kWh are lacking. "
                f"{self.ways_to_charge_more(site)}, or lower loss_per_hour, floor or final."
            )

    def ways_to_charge_more(self, site: Mapping[str, Device]) -> str:
        limited = np.isfinite(meter_limits_kw(site.values())[1]).any()
        return (
            "Raise kw"
            + " or connection.import_kw" * bool(limited)
            + ", allow grid_charging" * (not self.grid_charging)
        )

    def model(self, setting: Setting) -> DeviceModel:
        """Charge `c` and discharge `d`; `e` is the level at a period's end.

        e[t] = keep * e[t-1] + h * (eta * c[t] - d[t] / eta) - used[t]    (1) keep = (1 - loss_per_hour)^h
        floor * kwh <= e <= kwh,   e[last] >= final * kwh                 (2)
        c, d within their ratings,   c * d = 0                            (3)
        cost = h * wear * sum(d) - final value * (e[last] - initial * kwh)
        """
        periods, h, eta, keep = setting.periods, setting.step_h, self.efficiency, self.kept(setting)
        charge_kw, discharge_kw = Variable(periods), Variable(periods)
        most_charge_kw, most_discharge_kw = self.ratings_kw(setting)
        initial_kwh = self.initial * self.kwh
        gained_kwh = Variable(periods, self.lowest_kwh(setting) - initial_kwh, self.kwh - initial_kwh)  # (2)
        lost_kwh = (1 - keep) * initial_kwh + self.used_kwh(setting)
        stored_kwh: Expression = h * eta * charge_kw - h / eta * discharge_kw - lost_kwh
        cost = h * self.wear_per_kwh * discharge_kw.sum()
        if self._final_value_per_kwh:
            cost -= self._final_value_per_kwh * gained_kwh[-1]
        return DeviceModel(
            injection_kw=discharge_kw - charge_kw,
            lowest_kw=-most_charge_kw,
            highest_kw=most_discharge_kw,
            columns=self.columns(charge_kw, discharge_kw),
            constraints=[gained_kwh - keep * gained_kwh.previous() == stored_kwh],  # (1)
            cost=cost,
            either=[Either(charge_kw, most_charge_kw, discharge_kw, most_discharge_kw)],  # (3)
            given_kw=discharge_kw,
            set_points={"charge_kw": charge_kw, "discharge_kw": discharge_kw, "gained_kwh": gained_kwh},
        )

    def tied(self, setting: Setting, own: DeviceModel, site: list[tuple[Device, DeviceModel]]) -> DeviceModel:
        """Without grid charging: the charge of all such stores <= the output of PV and wind."""
        if self.grid_charging:
            return own
        stores = (model for each, model in site if isinstance(each, Store) and not each.grid_charging)
        output_kw = sum(model.injection_kw for each, model in site if isinstance(each, Renewable))
        within = total(model.set_points["charge_kw"] for model in stores) <= output_kw
        return own._replace(constraints=[*own.constraints, within])

    def state_after(self, setting: Setting, set_points: Mapping[str, Vector]) -> dict[str, float]:
        level_kwh = self.initial * self.kwh + float(set_points["gained_kwh"][-1])
        return {"stored_kwh": min(max(level_kwh, 0.0), self.kwh)}

    def resumed(
        self,
        state: Mapping[str, float],
        setting: Setting,
        site: Mapping[str, Device],
        final_value_per_kwh: float | None,
    ) -> Self:
        """One that is below its floor, which may have been raised, charges up to it as fast as it can."""
        initial = min(state["stored_kwh"] / self.kwh, 1.0) if state else self.initial
        if final_value_per_kwh is not None:
            final = self.needed_kwh(setting)[-1] / self.kwh
        else:  # what was carried beyond the scenario's own level may be used up, or levels could only rise
            final = min(self.initial, initial) if self.final is None else self.final
        store = self.changed({"initial": initial, "final": float(final)})
        store._final_value_per_kwh = final_value_per_kwh or 0.0
        on_its_own = final_value_per_kwh is not None or initial < self.floor  # with no other store's help
        others = (each for each in site.values() if each is not self)
        helping = [each for each in others if not (on_its_own and isinstance(each, Store))]
        store._within_reach_kwh = store.fullest_kwh(setting, helping)
        return store

    def needed_kwh(self, setting: Setting) -> Vector:
        """Return the least level at the end of each period from which it can do what lies ahead."""
        return np.full(setting.periods, self.floor * self.kwh)

    def unplanned_kw(self, around: Surroundings) -> Vector:
        """Return what it would draw with no plan: it stores its owner's surplus, and covers a deficit."""
        return around.surplus_kw

    def follow(self, setting: Setting, planned: Mapping[str, Vector] | None, around: Surroundings) -> Run:
        h, eta, keep = setting.step_h, self.efficiency, self.kept(setting)
        wanted_kw = (
            self.unplanned_kw(around) if planned is None else planned["charge_kw"] - planned["discharge_kw"]
        )
        most_in_kw, most_out_kw = self.ratings_kw(setting)
        most_in_kw = np.clip(-around.lowest_kw, 0, most_in_kw)
        most_out_kw = np.clip(around.highest_kw, 0, most_out_kw)
        if not self.grid_charging:
            most_in_kw = np.minimum(most_in_kw, around.renewable_kw)
        needed_kwh, used_kwh = self.needed_kwh(setting), self.used_kwh(setting)

        def drawn_for(gain_kwh: float) -> float:
            return gain_kwh / (h * eta) if gain_kwh > 0 else gain_kwh * eta / h

        drawn_kw, levels_kwh = np.zeros((2, setting.periods))
        level_kwh, missed_kwh = self.initial * self.kwh, 0.0
        for t in range(setting.periods):
            level_kwh = keep * level_kwh - used_kwh[t]
            kw = min(max(wanted_kw[t], drawn_for(needed_kwh[t] - level_kwh)), drawn_for(self.kwh - level_kwh))
            drawn_kw[t] = kw = min(max(kw, -most_out_kw[t]), most_in_kw[t])
            level_kwh += h * (eta * kw if kw > 0 else kw / eta)
            missed_kwh += -level_kwh if level_kwh < -1e3 * ROUNDING * self.kwh else 0.0
            levels_kwh[t] = level_kwh = max(level_kwh, 0.0)
        charge_kw, discharge_kw = np.maximum(drawn_kw, 0), np.maximum(-drawn_kw, 0)
        return Run(
            -drawn_kw,
            self.columns(charge_kw, discharge_kw),
            h * self.wear_per_kwh * float(discharge_kw.sum()),
            {"charge_kw": charge_kw, "gained_kwh": levels_kwh - self.initial * self.kwh},
            missed_kwh,
        )
