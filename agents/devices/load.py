"""Demand, which may be fuzzy, and part of which may move within the day."""

from collections.abc import Mapping
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from agents.devices.base import Device, DeviceModel, PowerFactor, Run, Surroundings, kvar_per_kw
from agents.public.setting import Setting
from agents.sections import Cost, Share, SignedPowerSeries
from agents.uncertainty.fuzzy import Corners
from clearing.arrays import Vector
from clearing.expressions import Variable, sum_squares


class Load(Device):
    kw: SignedPowerSeries
    """Negative for a feed-in that cannot be curtailed, as a net meter shows it."""
    forecast_kw: SignedPowerSeries | None = None
    shiftable: Share = 0.0
    discomfort: Cost = 0.0
    power_factor: PowerFactor = 1.0
    fuzzy: Corners | None = None
    mode: Literal["deterministic", "printed", "necessity"] = "necessity"
    """How a fuzzy demand becomes a plan."""
    penalty_per_kwh: Cost = 0.0
    """For each kWh of a fuzzy demand's sides that the plan leaves open."""

    @model_validator(mode="after")
    def _fuzzy_keys_agree(self) -> Self:
        if self.fuzzy is None:
            for key in sorted({"mode", "penalty_per_kwh"} & self.model_fields_set):
                raise ValueError(f"has {key}, which is for a fuzzy demand. Add fuzzy, or remove it.")
        elif (self.kw < 0).any():
            raise ValueError(
                "is fuzzy, but kw is negative at times. Give the feed-in as pv, or remove fuzzy."
            )
        elif self.fuzzy[0] < self.shiftable - 1:
            raise ValueError(
                f"could fall below zero, with a lowest corner of {self.fuzzy[0]:g} and shiftable "
                f"{self.shiftable:g}. Raise the corner to {self.shiftable - 1:g} or more."
            )
        return self

    @property
    def _corners(self) -> list[float] | None:
        """As multiples of `kw`. None if the plan is the forecast."""
        if self.fuzzy is None or self.mode == "deterministic" or not any(self.fuzzy):
            return None
        return [1 + corner for corner in self.fuzzy]

    def size_kw(self) -> float:
        return float(np.abs(self.kw).max()) * (max(self._corners or [1.0]) + self.shiftable)

    def matters(self) -> bool:
        return bool(np.count_nonzero(self.kw)) if self.fuzzy is None else super().matters()

    def most_given_kw(self) -> Vector:
        return self._room_kw - min(self._corners or [1.0]) * self.kw

    @property
    def _room_kw(self) -> Vector:
        return self.shiftable * np.maximum(self.kw, 0)

    def model(self, setting: Setting) -> DeviceModel:
        """Serve `p + s`, where `p` is `kw` unless the demand is fuzzy.

        |s| <= shiftable * max(kw, 0)    (1)
        sum s = 0                        (2) the day's energy is kept
        cost = h * discomfort * sum s^2
        """
        plan = self._plan(setting)
        if self.shiftable > 0 and setting.periods > 1:
            room_kw, shift_kw = self._room_kw, Variable(setting.periods)
            limits = [shift_kw <= room_kw, shift_kw >= -room_kw, shift_kw.sum() == 0]  # (1), (2)
            plan = plan._replace(
                injection_kw=plan.injection_kw - shift_kw,
                lowest_kw=plan.lowest_kw - room_kw,
                highest_kw=plan.highest_kw + room_kw,
                constraints=[*plan.constraints, *limits],
                cost=plan.cost + setting.step_h * self.discomfort * sum_squares(shift_kw),
                set_points={"shift_kw": shift_kw},
            )
        lag = kvar_per_kw(self.power_factor)
        return plan._replace(
            columns={"load_kw": -plan.injection_kw},
            injection_kvar=lag * plan.injection_kw if lag else None,
        )

    def follow(self, setting: Setting, planned: Mapping[str, Vector] | None, around: Surroundings) -> Run:
        shift_kw = np.clip((planned or {}).get("shift_kw", 0.0), -self._room_kw, self._room_kw)
        cost = setting.step_h * self.discomfort * float(shift_kw @ shift_kw)
        return Run(-self.kw - shift_kw, {"load_kw": self.kw + shift_kw}, cost)

    def _plan(self, setting: Setting) -> DeviceModel:
        """Plan `p` for a demand with corners d1..d4, at one confidence 0.5 <= phi <= 1 for the day.

        necessity:  u = 1 - phi,       d4 - u (d4 - d3) <= p <= d4                   sides = d4 - d3
        printed:    u = 1 - phi / 2,   d2 - u (d2 - d1) <= p <= d3 + u (d4 - d3)     sides = d4 - d3 + d2 - d1
        cost = h * penalty_per_kwh * u * sum(sides)
        """
        if self._corners is None:
            return DeviceModel(-self.kw, -self.kw, -self.kw, {})
        (d1, d2, d3, d4), peak_kw = (corner * self.kw for corner in self._corners), self.size_kw()
        planned_kw, open_kw = Variable(setting.periods), Variable()
        u = open_kw / peak_kw  # every variable must be an amount
        if self.mode == "necessity":
            lowest_kw, sides_kw = d3, d4 - d3
            limits = [u >= 0, u <= 0.5, planned_kw >= d4 - u * sides_kw, planned_kw <= d4]
        else:
            lowest_kw, sides_kw = d1, d4 - d3 + d2 - d1
            limits = [u >= 0.5, u <= 0.75, planned_kw >= d2 - u * (d2 - d1), planned_kw <= d3 + u * (d4 - d3)]
        cost = setting.step_h * self.penalty_per_kwh * sides_kw.sum() * u
        return DeviceModel(-planned_kw, -d4, -lowest_kw, {}, limits, cost)
