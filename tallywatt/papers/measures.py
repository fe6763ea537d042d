"""What several papers measure on a day."""

from collections.abc import Iterable

import numpy as np

from agents.operator.power_flow_check import NetworkState
from clearing.arrays import Vector
from tallywatt.day.result import DayResult


def percent_above(value: float, base: float) -> float:
    return 100 * (value - base) / abs(base)


def network_state(day: DayResult) -> NetworkState:
    assert day.cleared.power_flow is not None, "the case has a network"
    return day.cleared.power_flow


def from_outside_kwh(day: DayResult, name: str) -> Vector:
    """Return what peers do not supply to a member. It is negative for an export."""
    return day.scenario.setting.step_h * day.outcomes[name].schedule.demand_kw - day.bought("energy", name)


def grid_kwh(day: DayResult, names: Iterable[str] | None = None) -> float:
    """Return all that these members, or all members, take from outside or give to it."""
    return float(sum(np.abs(from_outside_kwh(day, name)).sum() for name in names or day.outcomes))
