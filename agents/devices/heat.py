"""A demand for heat, and the devices that meet it. Heat is neither traded, stored nor dumped."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from agents.devices.base import Device, DeviceModel, Flow, PowerFactor, kvar_per_kw
from agents.public.setting import Setting
from agents.sections import PowerSeries, Size, series_of
from clearing.arrays import Vector
from clearing.expressions import Variable

# Gas is counted at its lower heating value, of which condensing the flue gas recovers up to 111%.
_MOST_EFFICIENCY = 1.11
_Efficiency = Annotated[float, Field(ge=0.01, le=_MOST_EFFICIENCY)]


class Heat(Device):
    kw: PowerSeries

    def size_kw(self) -> float:
        return float(self.kw.max())

    def most_given_kw(self) -> float:
        return 0.0

    def check(self, setting: Setting, site: Mapping[str, Device]) -> None:
        heaters = (each for each in site.values() if isinstance(each, Heater))
        most_kw = np.zeros(setting.periods) + sum(each.most_heat_kw() for each in heaters)
        for period in np.flatnonzero(self.kw > most_kw * (1 + 1e-12))[:1]:
            raise ValueError(
                f"heat.kw is {self.kw[period]:.12g} in period {period}, but its devices make at most "
                f"{most_kw[period]:.12g} kW of heat. Add or enlarge a chp, boiler or heat_pump."
            )

    def model(self, setting: Setting) -> DeviceModel:
        return DeviceModel(0.0, 0.0, 0.0, {"heat_kw": self.kw}, heat_kw=-self.kw)


class Heater(Device):
    @abstractmethod
    def most_heat_kw(self) -> Vector | float: ...

    def check(self, setting: Setting, site: Mapping[str, Device]) -> None:
        for key in (key for key, each in site.items() if each is self and "heat" not in site):
            raise ValueError(
                f"{key} could never run, since nothing uses its heat. Add heat = {{ kw = ... }}."
            )


class Burner(Heater):
    gas_kw: Size
    """The most that it burns."""

    def size_kw(self) -> float:
        return self.gas_kw

    def burns_gas(self) -> bool:
        return True


class Chp(Burner):
    flows = (Flow("chp_kw", "Combined heat and power", "rose", 1),)

    electric_efficiency: _Efficiency = 0.35
    heat_efficiency: _Efficiency = 0.45

    @model_validator(mode="after")
    def _makes_no_energy(self) -> Self:
        if (both := self.electric_efficiency + self.heat_efficiency) > _MOST_EFFICIENCY:
            raise ValueError(
                f"has efficiencies that add up to {both:g}, which is more than its gas holds. "
                "Lower electric_efficiency or heat_efficiency."
            )
        return self

    def most_heat_kw(self) -> float:
        return self.heat_efficiency * self.gas_kw

    def model(self, setting: Setting) -> DeviceModel:
        """Burn 0 <= g <= gas_kw, for the power electric_efficiency * g and the heat heat_efficiency * g."""
        burnt_kw = Variable(setting.periods, 0.0, self.gas_kw)
        output_kw = self.electric_efficiency * burnt_kw
        return DeviceModel(
            injection_kw=output_kw,
            lowest_kw=0.0,
            highest_kw=self.electric_efficiency * self.gas_kw,
            columns={"chp_kw": output_kw, "gas_kw": burnt_kw},
            heat_kw=self.heat_efficiency * burnt_kw,
            gas_kw=burnt_kw,
            most_gas_kw=self.gas_kw,
        )


class Boiler(Burner):
    efficiency: _Efficiency = 0.9

    def most_heat_kw(self) -> float:
        return self.efficiency * self.gas_kw

    def model(self, setting: Setting) -> DeviceModel:
        """Burn 0 <= g <= gas_kw, for the heat efficiency * g."""
        burnt_kw = Variable(setting.periods, 0.0, self.gas_kw)
        return DeviceModel(
            injection_kw=0.0,
            lowest_kw=0.0,
            highest_kw=0.0,
            columns={"gas_kw": burnt_kw},
            heat_kw=self.efficiency * burnt_kw,
            gas_kw=burnt_kw,
            most_gas_kw=self.gas_kw,
        )


class HeatPump(Heater):
    flows = (Flow("heat_pump_kw", "Heat pumps", "violet", -1),)

    kw: Size
    """The most electricity that it draws."""
    cop: Annotated[Vector, series_of("ratio", 0.1, 20)] = Field(default=3.0, validate_default=True)
    power_factor: PowerFactor = 1.0

    def size_kw(self) -> float:
        return self.kw

    def most_given_kw(self) -> float:
        return 0.0

    def most_heat_kw(self) -> Vector:
        return self.cop * self.kw

    def model(self, setting: Setting) -> DeviceModel:
        """Draw 0 <= p <= kw, for the heat cop * p."""
        drawn_kw, lag = Variable(setting.periods, 0.0, self.kw), kvar_per_kw(self.power_factor)
        return DeviceModel(
            injection_kw=-drawn_kw,
            lowest_kw=-self.kw,
            highest_kw=0.0,
            columns={"heat_pump_kw": drawn_kw},
            injection_kvar=-lag * drawn_kw if lag else None,
            heat_kw=self.cop * drawn_kw,
        )
