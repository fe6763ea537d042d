"""A connected member after the day: the readings that it signs, and what it has saved."""

import datetime as dt
from collections.abc import Sequence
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
from ledger.delivery import fines_apply
from ledger.format2.client import Market
from ledger.format2.rules import terms_of
from ledger.keys import Key
from ledger.records import Day
from ledger.statement import SignedMeterDay
from tallywatt.day.final_bills import Meter
from tallywatt.day.plans import stores_of
from tallywatt.deploy import plans
from tallywatt.deploy.mqtt.history import DAYS_KEPT
from tallywatt.deploy.mqtt.sensors import EXPORT, IMPORT, LOAD, Present, Sensors

_FILE = "savings.json"
_NEARLY_ALL = 0.98


def signed_readings(
    sensors: Sensors, day: Day, seat: int, keys: Sequence[Key], market: Market
) -> SignedMeterDay:
    """Sign only what was read. So a gap shares nothing; where gaps could pay, such a day is not signed."""
    terms = terms_of(day)
    meters, edges_s = terms.roster[seat].meters, range(terms.start_s, terms.end_s + 1, terms.step_s)
    if (key := next((key for key in keys if (key.address,) == meters), None)) is None:
        raise Refusal("its agent does not hold the key of its meter")
    (import_kwh, read), (export_kwh, _) = (sensors.between(name, edges_s) for name in (IMPORT, EXPORT))
    if not read.any() or (fines_apply(terms) and read.mean() < _NEARLY_ALL):
        raise Refusal("its meter was not read throughout the day")
    generated_kwh = np.maximum(sensors.between("generator", edges_s)[0], 0)
    readings = Meter(import_kwh, export_kwh, generated_kwh).in_lots(terms, seat)
    return market.sign_readings(day, readings, key)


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
    return plans.load(folder / _FILE, Savings) if (folder / _FILE).exists() else Savings()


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
    plans.store(folder / _FILE, savings)
    return savings.total
