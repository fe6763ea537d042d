"""Running a member's devices on the load and sun that really came, by a plan or by their own rules."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from agents.devices.base import MeterDevice, Run, SetPoints, State, Surroundings
from agents.devices.connection import meter_limits_kw
from agents.devices.inverter import BEHIND_INVERTER
from agents.devices.renewable import Renewable
from agents.devices.store import Store
from agents.model.schedule import COLUMNS
from agents.participant import Participant
from agents.public.setting import Setting
from clearing.arrays import Vector


class Followed(NamedTuple):
    columns: dict[str, Vector]
    """Those of `schedule.csv`."""
    meter_kw: Vector
    cost: float
    """Fuel, wear, discomfort and a demand charge. The standing charge is not in it."""
    state: State
    missed_kwh: float
    """What trips took beyond what the vehicle held."""
    given_kw: dict[str, Vector]
    """By device."""


def follow(
    participant: Participant, setting: Setting, set_points: SetPoints, unplanned: Collection[str] = ()
) -> Followed:
    """Follow the first `setting.periods` of a plan. `participant` has the real series and the true state.

    A device whose key is in `unplanned`, or not in `set_points`, goes by its own rule. Stores keep to what
    the connection and the inverter leave them, and plants are then curtailed to fit. A load is never cut.
    """
    devices, zero = participant.devices_by_key(), np.zeros(setting.periods)
    export_kw, import_kw = meter_limits_kw(devices.values())
    inverter_kw = np.inf if participant.inverter_kw is None else participant.inverter_kw
    runs: dict[str, Run] = {}

    def given_kw(keys: Collection[str], but: str) -> Vector:
        return sum((run.injection_kw for key, run in runs.items() if key in keys and key != but), zero)

    def run(key: str, limited: bool) -> None:
        surplus_kw, lowest_kw, highest_kw = given_kw(devices, key), zero - np.inf, zero + np.inf
        if limited:
            lowest_kw, highest_kw = -import_kw - surplus_kw, export_kw - surplus_kw
        if limited and key in BEHIND_INVERTER:
            beside_kw = given_kw(BEHIND_INVERTER, key)
            lowest_kw = np.maximum(lowest_kw, -inverter_kw - beside_kw)
            highest_kw = np.minimum(highest_kw, inverter_kw - beside_kw)
        planned = None if key in unplanned else set_points.get(key)
        planned = planned and {name: values[: setting.periods] for name, values in planned.items()}
        renewable_kw = given_kw(plants, key) + np.minimum(given_kw(solar_only, key), 0)
        around = Surroundings(surplus_kw, renewable_kw, lowest_kw, highest_kw)
        runs[key] = devices[key].follow(setting, planned, around)

    plants = [key for key, each in devices.items() if isinstance(each, Renewable)]
    solar_only = [key for key, each in devices.items() if isinstance(each, Store) and not each.grid_charging]
    at_meter = [key for key, each in devices.items() if isinstance(each, MeterDevice)]
    for key in sorted((key for key in devices if key not in at_meter), key=lambda key: devices[key].turn):
        run(key, limited=key not in plants)
    for key in (*plants, *at_meter):
        run(key, limited=True)

    names = dict.fromkeys([*COLUMNS, *(name for each in runs.values() for name in each.columns)])
    return Followed(
        {name: sum((each.columns.get(name, zero) for each in runs.values()), zero) for name in names},
        -given_kw(devices, ""),
        sum(each.cost for each in runs.values()),
        participant.state_after(setting, {key: each.set_points for key, each in runs.items()}),
        sum(each.missed_kwh for each in runs.values()),
        {key: each.injection_kw for key, each in runs.items()},
    )
