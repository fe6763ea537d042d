"""A day on forecasts, as the public file shows it and as one member sees it."""

import datetime as dt
from dataclasses import dataclass, replace
from hashlib import sha256
from pathlib import Path

import numpy as np

from agents.devices.renewable import Renewable
from agents.forecasting.readings import Readings
from agents.participant import Participant
from agents.sections import spliced
from tallywatt.data.series import SeriesFiles
from tallywatt.deploy.documents import fingerprint
from tallywatt.deploy.files import MemberFile, Public
from tallywatt.deploy.mqtt.sensors import LOAD, Sensors
from tallywatt.errors import InputError
from tallywatt.scenario.model import Scenario
from tallywatt.scenario.outlook import Forecasting, Outlook, build_outlook, readings_of
from tallywatt.scenario.reader import on_day, read_document

MAX_DAYS_LATE = 7
"""How long after its date a day may still be opened."""


@dataclass(frozen=True)
class PublicOutlook:
    outlook: Outlook
    of_day: bytes
    """The fingerprint of the day. `of_plan` covers the next day too, into which a plan looks."""
    of_plan: bytes


def public_outlook(path: Path, date: dt.date, replan_minutes: int | None = None) -> PublicOutlook:
    document = on_day(read_document(path), date)
    outlook = build_outlook(document, path, SeriesFiles(path.parent), Forecasting("auto", replan_minutes))
    prints = [fingerprint(day, document) for day in outlook.days]
    return PublicOutlook(outlook, prints[0], sha256(b"".join(prints)).digest())


def member_by_day(file: MemberFile, public: Outlook) -> list[Participant]:
    """Return the member on each of the days. Where its own series end, the next day is like this one."""
    members = [file.expected(Public(public.today, b""))]
    for day in public.days[1:]:
        try:
            members.append(file.expected(Public(day, b""), stated=False))
        except InputError:
            members.append(spliced([members[0]] * 2, slice(0, day.setting.periods)))
    return members


def own_outlook(file: MemberFile, public: Outlook, sensors: Sensors | None, until_s: float) -> Outlook:
    """Add the member's devices, and what was read before `until_s`: by its sensors, or else in its files."""
    days = tuple(map(_with, public.days, member_by_day(file, public)))
    document, today = {"participant": [file.section]}, public.today
    stored = readings_of(document, SeriesFiles(file.path.parent), days, public.forecasting)
    readings, count = dict(stored.get(file.name, {})), public.first + today.setting.periods
    edges_s = today.horizon.edges_s(range(-public.first, today.setting.periods)).tolist()
    for key, device in days[0].participants[days[0].names.index(file.name)]:
        is_plant, own = isinstance(device, Renewable), readings.get(key)
        kw = own.kw if own else np.full(count, np.nan)
        is_sensed = sensors is not None and (is_plant or key == LOAD)
        if sensors is not None and is_sensed:
            read_kw = sensors.mean_kw(key, edges_s)
            kw = np.where(np.isnan(read_kw), kw, np.maximum(read_kw, 0) if is_plant else read_kw)
        kw = np.where(np.array(edges_s[1:]) <= until_s, kw, np.nan)
        # Until the first reading, a guess in the file stands.
        if own or not np.isnan(kw).all() or (is_sensed and not device.kw.any()):
            readings[key] = Readings(kw, is_plant, own.stated_kw if own else None)
    return replace(public, days=days, readings={file.name: readings})


def _with(day: Scenario, member: Participant) -> Scenario:
    return replace(day, participants=tuple(member if p.name == member.name else p for p in day.participants))
