"""What a connected member has saved by the market."""

import datetime as dt
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from agents.devices.base import MeterDevice, State
from agents.devices.renewable import Renewable
from agents.errors import Refusal
from agents.forecasting.member import expecting
from agents.forecasting.past import Prediction
from agents.model.following import follow
from agents.participant import Participant
from agents.protocol.remote import Billed
from agents.public.setting import Setting
from clearing.arrays import Vector
from tallywatt.day.plans import stores_of
from tallywatt.deploy.agent.storage import load, store
from tallywatt.deploy.mqtt.history import DAYS_KEPT
from tallywatt.deploy.mqtt.sensors import EXPORT, IMPORT, LOAD, Present, Sensors

_FILE = "savings.json"


@dataclass(kw_only=True)
class Savings:
    format: Literal[1] = 1
    total: float = 0.0
    counted: list[dt.date] = field(default_factory=list)
    """The latest of the days in the total."""
    state: State = field(default_factory=dict)
    """Where the stores would stand with no market."""
    in_store: float = 0.0
    """The worth of what they would hold beyond their true levels. It is no saving, so the total lacks it."""


def read_savings(folder: Path) -> Savings:
    return load(folder / _FILE, Savings) if (folder / _FILE).exists() else Savings()


def count_saving(
    folder: Path, member: Participant, setting: Setting, sensors: Sensors, bill: Billed
) -> float:
    """Add a day, once, and return the total. With no market, its stores would go by their own rules.

    saving = cost(with no market) - cost(as read) + import . received - export . supplied - amount
    """
    savings, date, h = read_savings(folder), setting.start.date(), setting.step_h
    if date in savings.counted or (len(savings.counted) == DAYS_KEPT and date < savings.counted[0]):
        return savings.total
    if {bill.received_kwh.shape, bill.supplied_kwh.shape} != {(setting.periods,)}:
        raise Refusal("the bill does not have the periods of the day")
    start_s, supply, stores = int(setting.start.timestamp()), member.supply(setting), stores_of(member)
    edges_s = [start_s + round(3600 * h) * period for period in range(setting.periods + 1)]

    def read_kw(name: str) -> Vector:
        return sensors.between(name, edges_s)[0] / h

    def cost(meter_kw: Vector, given_kw: dict[str, Vector]) -> float:
        energy = np.where(meter_kw > 0, supply.import_price, supply.export_price) @ meter_kw
        wear = sum(getattr(member, key).wear_per_kwh * np.maximum(given_kw[key], 0).sum() for key in stores)
        return h * float(energy + wear)

    meter_kw, given_kw = read_kw(IMPORT) - read_kw(EXPORT), {key: read_kw(key) for key in stores}
    kw = {key: np.maximum(read_kw(key), 0) for key, device in member if isinstance(device, Renewable)}
    kw[LOAD] = meter_kw + sum(given_kw.values()) + sum(kw.values())  # with whatever else was steered
    others = (key for key, device in member.devices_by_key().items() if not isinstance(device, MeterDevice))
    alone = expecting(member, {key: Prediction(each, 0 * each) for key, each in kw.items()})
    alone = alone.model_copy(update={key: None for key in others if key not in (*kw, *stores)})
    followed = follow(alone.resumed(savings.state, setting), setting, {})
    shared = supply.import_price @ bill.received_kwh - supply.export_price @ bill.supplied_kwh - bill.amount

    if isinstance(present := sensors.present(), Present):
        true = present.state
        lacking_kwh = sum(followed.state[key]["stored_kwh"] - true[key]["stored_kwh"] for key in stores)
        before, savings.in_store = savings.in_store, float(supply.import_price.min()) * lacking_kwh
        savings.total -= savings.in_store - before
    savings.total += cost(followed.meter_kw, followed.given_kw) - cost(meter_kw, given_kw) + float(shared)
    savings.counted, savings.state = sorted([*savings.counted, date])[-DAYS_KEPT:], followed.state
    store(folder / _FILE, savings)
    return savings.total
