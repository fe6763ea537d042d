"""Simulated homes. They talk only MQTT, and share no code with the agents, so they can judge them."""

import datetime as dt
import json
from collections import Counter, defaultdict
from dataclasses import dataclass

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

EFFICIENCY = 0.95
LEAVES, RETURNS, TRIP_KWH = 8, 17, 8.0

_SLACK = 2e-3  # kW or kWh: set points are whole watts


@dataclass
class Store:
    kwh: float
    kw: float
    wear_per_kwh: float = 0.0
    drawn_kw: float = 0.0

    def __post_init__(self):
        self.level_kwh = self.kwh / 2

    def gain_kwh(self, kw, hours):
        return hours * (kw * EFFICIENCY if kw > 0 else kw / EFFICIENCY)

    def possible(self, kw, hours):
        most_in_kw = min(self.kw, (self.kwh - self.level_kwh) / (hours * EFFICIENCY))
        return max(min(kw, most_in_kw), -min(self.kw, self.level_kwh * EFFICIENCY / hours))


class Home:
    """It obeys any set point that has not expired, and notes each one that takes it past a limit."""

    def __init__(self, name, load_kw, pv_kw, stores, import_kw, as_json):
        """The series are hourly, from the first midnight on."""
        self.name, self.load_kw, self.pv_kw, self.stores = name, load_kw, pv_kw, stores
        self.import_kw, self.as_json = import_kw, as_json
        self.heard, self.breaches = {}, []
        self.meter_kwh = defaultdict(lambda: [0.0, 0.0])
        """Import and export, by hour."""
        self.battery_s = Counter()
        """How long its battery went by its own rule, by the agent's reason. It was steered under None."""
        self.wear, self._left_on = 0.0, None

    def connect(self, port, first_s):
        self._first_s, root = first_s, f"tallywatt/{self.name}/"
        self._client = client = Client(CallbackAPIVersion.VERSION2)
        client.on_connect = lambda *_: client.subscribe(root + "#")
        client.on_message = lambda _client, _data, message: self.heard.update(
            {message.topic.removeprefix(root): json.loads(message.payload)}
        )
        client.reconnect_delay_set(1, 1)
        client.connect("127.0.0.1", port)
        client.loop_start()

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()

    def topics(self):
        """Return the `[mqtt]` table that reads what it publishes. Like real homes, they differ in form."""
        power, level = {}, {}
        for name in self._readings(0):
            where = {"topic": f"{self.name}/{name}"}
            where = {"topic": f"{self.name}/state", "field": f"site.{name}"} if self.as_json else where
            if name.endswith("_soc"):
                level[name.removesuffix("_soc")] = where | {"unit": "%"}
            else:
                power[name] = where | {"unit": "W"} | ({"sign": -1} if name == "battery" else {})
        return {"power": power, "level": level}

    def _readings(self, hour):
        readings = {"meter": 1000 * self._meter_kw(hour)}
        if self.pv_kw is not None:
            readings["pv"] = 1000 * self.pv_kw[hour]
        for key, store in self.stores.items():
            readings |= {key: 1000 * store.drawn_kw, f"{key}_soc": 100 * store.level_kwh / store.kwh}
        return readings

    def publish(self, now_s):
        readings = self._readings(self._hour(now_s))
        if self.as_json:
            self._client.publish(f"{self.name}/state", json.dumps({"site": readings}))
        for name, value in () if self.as_json else readings.items():
            self._client.publish(f"{self.name}/{name}", str(value))

    def is_answered(self, until_s):
        """Whether the agent has answered the readings that are fresh until then. The price comes last."""
        reason, price = self.heard.get("status", {}).get("reason", ""), self.heard.get("price")
        return price is not None and _seconds(price["expires"]) == until_s and "fresh" not in reason

    def obey(self, now_s, seconds):
        """Set each store for the time to come, and return whether any has changed."""
        hour, before = self._hour(now_s), [store.drawn_kw for store in self.stores.values()]
        for store in self.stores.values():
            store.drawn_kw = 0.0
        self._reason = None
        for key, store in sorted(self.stores.items(), reverse=True):  # the car comes first
            order, meter_kw = self.heard.get(f"{key}/set_point"), self._meter_kw(hour)
            if key == "vehicle" and LEAVES <= hour % 24 < RETURNS:
                continue
            if order and order["mode"] == "market" and _seconds(order["expires"]) > now_s:
                store.drawn_kw = order["power_w"] / (1000 if key == "vehicle" else -1000)
            else:
                self._reason = (order or {}).get("reason", "it had no fresh set point")
                wanted_kw = max(self.import_kw - meter_kw, 0) if key == "vehicle" else -meter_kw
                store.drawn_kw = store.possible(wanted_kw, seconds / 3600)
        return any(abs(s.drawn_kw - kw) > 0.01 for s, kw in zip(self.stores.values(), before, strict=True))

    def live(self, now_s, seconds):
        self.obey(now_s, seconds)
        hour, hours = self._hour(now_s), seconds / 3600
        meter_kw, drawn_kw = self._meter_kw(hour), sum(store.drawn_kw for store in self.stores.values())
        self.meter_kwh[hour][meter_kw < 0] += abs(meter_kw) * hours
        self._require(meter_kw <= self.import_kw + _SLACK or drawn_kw <= 0, "passed its connection", now_s)
        for key, store in self.stores.items():
            store.level_kwh += store.gain_kwh(store.drawn_kw, hours)
            if key == "vehicle" and hour % 24 == LEAVES and self._left_on != hour:
                store.level_kwh, self._left_on = store.level_kwh - TRIP_KWH, hour
            lowest_kw = 0 if key == "vehicle" else -store.kw
            self._require(lowest_kw <= store.drawn_kw <= store.kw, f"passed its {key}'s rating", now_s)
            self._require(-_SLACK <= store.level_kwh <= store.kwh + _SLACK, f"overran its {key}", now_s)
            store.level_kwh = min(max(store.level_kwh, 0.0), store.kwh)
            self.wear += store.wear_per_kwh * max(-store.drawn_kw, 0) * hours
        if "battery" in self.stores:
            self.battery_s[self._reason] += seconds

    def _require(self, holds, breach, now_s):
        if not holds:
            self.breaches.append(f"{self.name} {breach}, {(now_s - self._first_s) / 3600:.3f} hours in")

    def _hour(self, now_s):
        return (now_s - self._first_s) // 3600

    def _meter_kw(self, hour):
        pv_kw = 0 if self.pv_kw is None else self.pv_kw[hour]
        return self.load_kw[hour] - pv_kw + sum(store.drawn_kw for store in self.stores.values())


def _seconds(stamp):
    return dt.datetime.fromisoformat(stamp).timestamp()
