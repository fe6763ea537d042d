"""What a connected member has saved by the market, counted as a backtest counts it.

Each billed day is lived twice more with no market: with the stores on their own rules, and with the member
planning alone. The saving is against the way that has cost less so far.

    saving = cost(with no market) - cost(as read) + import . received - export . supplied - amount
"""

import datetime as dt
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np

from agents.devices.base import MeterDevice, State
from agents.devices.renewable import Renewable
from agents.errors import Refusal
from agents.forecasting.member import expecting
from agents.forecasting.past import Prediction
from agents.model.following import Followed, follow
from agents.participant import Participant
from agents.protocol.remote import Billed
from agents.public.setting import Setting
from clearing.arrays import Vector
from tallywatt.day.plans import stores_of
from tallywatt.day.simulated import live_alone
from tallywatt.deploy.agent.signed_days import SignedDay
from tallywatt.deploy.agent.storage import load, store
from tallywatt.deploy.mqtt.history import DAYS_KEPT
from tallywatt.deploy.mqtt.sensors import EXPORT, IMPORT, LOAD, Sensors, Snapshot
from tallywatt.scenario.outlook import Outlook

_FILE = "savings.json"
_REPLAN_MINUTES = 60  # alone, a home could plan so often, whatever the operator does


@dataclass(kw_only=True)
class Baseline:
    """One way to live with no market."""

    total: float = 0.0
    """The saving against it."""
    state: State = field(default_factory=dict)
    """Where the stores would stand."""
    in_store: float = 0.0
    """The worth of what they would hold beyond their true levels. It is no saving, so the total lacks it."""

    def add(self, saving: float, state: State, in_store: float | None) -> None:
        """`in_store` is None while the true levels are not known."""
        in_store = self.in_store if in_store is None else in_store
        self.total += saving - (in_store - self.in_store)
        self.state, self.in_store = state, in_store


@dataclass(kw_only=True)
class Savings(Baseline):
    """As a baseline, it is that of the stores' own rules."""

    format: Literal[1] = 1
    counted: list[dt.date] = field(default_factory=list)
    """The latest of the days in the totals."""
    planning_alone: Baseline | None = None

    @property
    def saved(self) -> float:
        return min(self.total, (self.planning_alone or self).total)

    def has_counted(self, date: dt.date) -> bool:
        return date in self.counted or (len(self.counted) == DAYS_KEPT and date < self.counted[0])


def read_savings(folder: Path) -> Savings:
    return load(folder / _FILE, Savings) if (folder / _FILE).exists() else Savings()


def count_saving(folder: Path, outlook: Outlook, signed: SignedDay, sensors: Sensors, bill: Billed) -> float:
    """Add a day, once, and return the saving so far. `outlook` is the member's own."""
    savings, today, setting = read_savings(folder), outlook.today, outlook.today.setting
    if savings.has_counted(signed.date):
        return savings.saved
    if {bill.received_kwh.shape, bill.supplied_kwh.shape} != {(setting.periods,)}:
        raise Refusal("the bill does not have the periods of the day")
    member, edges_s = today.participants[today.names.index(signed.member)], today.horizon.edges_s().tolist()
    stores, supply = stores_of(member), member.supply(setting)
    plants = [key for key, device in member if isinstance(device, Renewable)]
    read_kw = {key: sensors.between(key, edges_s)[0] / setting.step_h for key in (*stores, *plants)}
    meter_kw = (sensors.between(IMPORT, edges_s)[0] - sensors.between(EXPORT, edges_s)[0]) / setting.step_h
    shared = supply.import_price @ bill.received_kwh - supply.export_price @ bill.supplied_kwh - bill.amount
    paid = _cost(member, setting, meter_kw, read_kw) - float(shared)

    if not savings.counted:
        savings.state = _levels_at_the_start(signed, member)
    planning = savings.planning_alone or Baseline(
        total=savings.total, state=savings.state, in_store=savings.in_store
    )
    lived, present = _as_lived(member, meter_kw, read_kw), sensors.present()
    by_rule = follow(lived.resumed(savings.state, setting), setting, {})
    for baseline, day in ((savings, by_rule), (planning, _planned_alone(outlook, lived, planning.state))):
        in_store = None
        if isinstance(present, Snapshot):
            more_kwh = sum(day.state[key]["stored_kwh"] - present.state[key]["stored_kwh"] for key in stores)
            in_store = float(supply.import_price.min()) * more_kwh
        baseline.add(_cost(member, setting, day.meter_kw, day.given_kw) - paid, day.state, in_store)
    savings.planning_alone, savings.counted = planning, sorted([*savings.counted, signed.date])[-DAYS_KEPT:]
    store(folder / _FILE, savings)
    return savings.saved


def _cost(member: Participant, setting: Setting, meter_kw: Vector, given_kw: Mapping[str, Vector]) -> float:
    """Return what energy at the member's own tariff and its stores' wear come to."""
    supply = member.supply(setting)
    energy = np.where(meter_kw > 0, supply.import_price, supply.export_price) @ meter_kw
    wear = sum(getattr(member, k).wear_per_kwh * np.maximum(given_kw[k], 0).sum() for k in stores_of(member))
    return setting.step_h * float(energy + wear)


def _levels_at_the_start(signed: SignedDay, member: Participant) -> State:
    """The level in the member's file is only a guess. A day is signed from what the sensors showed."""
    set_points = signed.outcome.schedule.set_points
    return {
        key: {"stored_kwh": signed.state[key]["stored_kwh"] - float(set_points[key]["gained_kwh"][-1])}
        for key in stores_of(member)
        if key in set_points
    }


def _as_lived(member: Participant, meter_kw: Vector, read_kw: Mapping[str, Vector]) -> Participant:
    """Return the member with what its plants gave, and a load that holds all else but its stores."""
    stores = stores_of(member)
    kw = {key: np.maximum(each, 0) for key, each in read_kw.items() if key not in stores}
    kw[LOAD] = meter_kw + sum(read_kw[key] for key in stores) + sum(kw.values())
    others = (key for key, device in member.devices_by_key().items() if not isinstance(device, MeterDevice))
    lived = expecting(member, {key: Prediction(each, 0 * each) for key, each in kw.items()})
    return lived.changed({key: None for key in others if key not in (*kw, *stores)})


def _planned_alone(outlook: Outlook, lived: Participant, state: State) -> Followed:
    """With no store, or no plan that fits, the devices go by their own rules."""
    today, step = outlook.today, outlook.today.horizon.step_minutes
    forecasting = replace(outlook.forecasting, replan_minutes=step * math.ceil(_REPLAN_MINUTES / step))
    alone = replace(outlook, forecasting=forecasting, real=replace(today, participants=(lived,)))
    planned = live_alone(alone, lived.name, state) if stores_of(lived) else None
    return planned[0] if planned else follow(lived.resumed(state, today.setting), today.setting, {})
