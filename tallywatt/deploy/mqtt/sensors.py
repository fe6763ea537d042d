"""From messages to readings. What is old, absurd or too much is ignored, and named once."""

import logging
import math
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from agents.devices.base import State
from agents.devices.connection import meter_limits_kw
from agents.devices.renewable import Renewable
from agents.devices.store import Store
from agents.participant import Participant
from agents.transport.bus import log
from clearing.arrays import Vector
from tallywatt.deploy.clock import Clock
from tallywatt.deploy.mqtt.history import SLOT_S, History
from tallywatt.deploy.mqtt.settings import METER, Level, Mqtt, Power, power_sign
from tallywatt.io.nesting import load_json

IMPORT, EXPORT, LOAD = "import", "export", "load"
MAX_PAYLOAD_BYTES = 2**16
MAX_MESSAGES, FLOOD_WINDOW_S = 200, 10
"""On one topic."""

_MOST_KW = 100.0  # where no rating is known. Watts that are taken for kW soon pass it
_MARGIN = 1.5  # above a rating


class Snapshot(NamedTuple):
    """The latest readings, while all are fresh."""

    given_kw: Mapping[str, float]
    """By device."""
    load_kw: float
    state: State
    until_s: float
    """When the oldest of them goes stale."""


@dataclass
class _Sensor:
    name: str
    source: Power | Level
    factor: float
    lowest: float
    highest: float
    value: float = math.nan
    """In kW or kWh."""
    read_s: float = -math.inf


@dataclass
class _Rate:
    since_s: float = -math.inf
    count: int = 0
    flooded: bool = False

    def is_flood(self, now_s: float) -> bool:
        """A flood lasts until a whole window has been calm."""
        if (age_s := now_s - self.since_s) >= FLOOD_WINDOW_S:
            self.flooded = self.count > MAX_MESSAGES and age_s < 2 * FLOOD_WINDOW_S
            self.since_s, self.count = now_s, 0
        self.count += 1
        return self.flooded or self.count > MAX_MESSAGES


class Sensors:
    """Any thread may call it. A reading holds until the next one, or until it is stale."""

    def __init__(self, settings: Mqtt, member: Participant, history: History, clock: Clock) -> None:
        self._stale_s, self._history, self._clock = settings.stale_s, history, clock
        self._power = {key: _power(key, each, member) for key, each in settings.power.items()}
        self._level = {key: _level(key, each, getattr(member, key)) for key, each in settings.level.items()}
        self._signs = {key: power_sign(key) for key in settings.devices}
        self._all = [*self._power.values(), *self._level.values()]
        self.topics = sorted({sensor.source.topic for sensor in self._all})
        self._rates: defaultdict[str, _Rate] = defaultdict(_Rate)
        self._named: set[tuple[str, str]] = set()
        self._lock, self._recorded_s = threading.Lock(), clock()
        self._saved_s = self._recorded_s
        self.ignored: Counter[str] = Counter()

    def hear(self, topic: str, payload: bytes, retained: bool) -> None:
        if not (sensors := [sensor for sensor in self._all if sensor.source.topic == topic]):
            return
        with self._lock:
            # A retained message bears no time, and may be from last year.
            if (is_flood := self._rates[topic].is_flood(time.monotonic())) or retained:
                self._ignore("flood" if is_flood else "retained", topic)
                return
            now_s = self._catch_up()
            for sensor in sensors:
                value = sensor.factor * _number(payload, sensor.source.field)
                if sensor.lowest <= value <= sensor.highest:
                    sensor.value, sensor.read_s = value, now_s
                else:
                    self._ignore("nonsense", topic, sensor.name)

    def present(self) -> Snapshot | str:
        """Return the readings, or the names of those that are stale."""
        with self._lock:
            now_s = self._catch_up()
            if stale := [each.name for each in self._all if not 0 <= now_s - each.read_s <= self._stale_s]:
                return ", ".join(stale)
            return Snapshot(
                self._given_kw(),
                self._load_kw(),
                {key: {"stored_kwh": sensor.value} for key, sensor in self._level.items()},
                min(sensor.read_s for sensor in self._all) + self._stale_s,
            )

    def mean_kw(self, name: str, edges_s: Sequence[int]) -> Vector:
        with self._lock:
            self._catch_up()
            return self._history.mean_kw(name, edges_s)

    def between(self, name: str, edges_s: Sequence[int]) -> tuple[Vector, Vector]:
        with self._lock:
            self._catch_up()
            return self._history.between(name, edges_s)

    def save(self) -> None:
        with self._lock:
            self._catch_up()
            self._save()

    def _given_kw(self) -> dict[str, float]:
        return {key: sign * self._power[key].value for key, sign in self._signs.items()}

    def _load_kw(self) -> float:
        return self._power[METER].value + sum(self._given_kw().values())

    def _catch_up(self) -> float:
        """Bring the history up to now, and return now. Time that a clock repeats is counted once."""
        now_s, meter = self._clock(), self._power[METER]
        if now_s > self._recorded_s:
            series = {key: (kw, self._power[key].read_s) for key, kw in self._given_kw().items()}
            series[IMPORT] = max(meter.value, 0), meter.read_s
            series[EXPORT] = max(-meter.value, 0), meter.read_s
            series[LOAD] = self._load_kw(), min(sensor.read_s for sensor in self._power.values())
            for name, (kw, read_s) in series.items():
                self._history.add(name, self._recorded_s, min(now_s, read_s + self._stale_s), kw)
            self._recorded_s = now_s
            if now_s // SLOT_S != self._saved_s // SLOT_S:
                self._save()
        return now_s

    def _save(self) -> None:
        self._saved_s = self._recorded_s
        try:
            self._history.save()
        except OSError:
            self._ignore("no disk", "", event="cannot save its readings")

    def _ignore(self, kind: str, topic: str, sensor: str = "", event: str = "ignored messages") -> None:
        self.ignored[kind] += 1
        if (kind, sensor or topic) not in self._named:
            self._named.add((kind, sensor or topic))
            log(event, logging.WARNING, kind=kind, topic=topic, **({"sensor": sensor} if sensor else {}))


def _power(key: str, source: Power, member: Participant) -> _Sensor:
    device, most_kw = getattr(member, key, None), _MOST_KW
    if device is not None and not isinstance(device, Renewable):
        most_kw = _MARGIN * device.size_kw()
    elif key == METER and (limit_kw := np.max(meter_limits_kw(member.devices())[1])) < math.inf:
        most_kw = max(most_kw, _MARGIN * float(limit_kw))
    most_kw, factor = source.max_kw or most_kw, source.sign * {"W": 1e-3, "kW": 1.0}[source.unit]
    return _Sensor(f"power.{key}", source, factor, -most_kw, most_kw)


def _level(key: str, source: Level, store: Store) -> _Sensor:
    factor = {"%": store.kwh / 100, "Wh": 1e-3, "kWh": 1.0}[source.unit]
    return _Sensor(f"level.{key}", source, factor, 0.0, 1.05 * store.kwh)


def _number(payload: bytes, field: str | None) -> float:
    """Return NaN for anything but a number, which may stand in quotes."""
    if len(payload) > MAX_PAYLOAD_BYTES:
        return math.nan
    try:
        found: Any = payload.decode("utf-8-sig").strip().strip('"') if field is None else load_json(payload)
        for key in field.split(".") if field is not None else ():
            found = found[int(key)] if isinstance(found, list) else found[key]
        return math.nan if isinstance(found, bool) else float(found)
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError):
        return math.nan
