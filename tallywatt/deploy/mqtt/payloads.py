"""What an agent publishes, in the forms that Home Assistant, evcc and EMHASS read."""

import re
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from typing import Any

from tallywatt.deploy.clock import stamp
from tallywatt.deploy.mqtt.set_points import HomeDay
from tallywatt.deploy.mqtt.settings import Mqtt, power_sign

MARKET, FALLBACK = "market", "fallback"

Payloads = dict[str, Any]
"""By topic."""


def status(reason: str | None, online: bool = True) -> dict[str, Any]:
    """With a reason, the home falls back on its devices' own rules."""
    return {"mode": FALLBACK if reason else MARKET, "reason": reason or "", "online": online}


def set_point(kw: float | None, reason: str | None, expires_s: float) -> dict[str, Any]:
    """With a reason, the device goes by its own rule."""
    # Rounding towards zero passes no limit.
    power_w = None if kw is None else int(round(1000 * kw, 3))
    payload = {"mode": FALLBACK if reason else MARKET, "power_w": power_w, "expires": stamp(expires_s)}
    return payload | {"reason": reason} if reason else payload


def _ahead(days: Sequence[HomeDay], now_s: float) -> Iterator[tuple[HomeDay, int, dict[str, str]]]:
    for day in days:
        edges_s = day.edges_s
        for period in range(day.setting.periods):
            if edges_s[period + 1] > now_s:
                yield day, period, {"start": stamp(edges_s[period]), "end": stamp(edges_s[period + 1])}


def schedules(days: Sequence[HomeDay], devices: Sequence[str], now_s: float) -> Payloads:
    """Return the prices and the plan, from the present period on."""
    imports: list[dict[str, Any]] = []
    exports: list[dict[str, Any]] = []
    plan = []
    for day, period, span in _ahead(days, now_s):
        imports.append(span | {"value": round(float(day.import_price[period]), 5)})
        exports.append(span | {"value": round(float(day.export_price[period]), 5)})
        if day.set_points is not None and period >= day.first:
            planned = ((key, day.set_points[key]["injection_kw"]) for key in devices if day.steers(key))
            plan.append(
                span | {f"{k}_w": round(1000 * power_sign(k) * kw[period - day.first]) for k, kw in planned}
            )
    emhass = {
        name: {each["start"].replace("Z", "+00:00"): each["value"] for each in prices}
        for name, prices in (("load_cost_forecast", imports), ("prod_price_forecast", exports))
    }
    return {
        "prices/import": imports,
        "prices/export": exports,
        "prices/emhass": emhass,
        "plan": {"plan": plan},
    }


def discovery(settings: Mqtt, root: str, identity: str, name: str, currency: str) -> Payloads:
    """Return the configuration of each of Home Assistant's sensors. Together they are one device."""

    def reading(topic: str, field: str, **more: object) -> dict[str, Any]:
        return {"state_topic": f"{root}/{topic}", "value_template": f"{{{{ value_json.{field} }}}}", **more}

    lapsing = {"expire_after": round(settings.stale_s), "state_class": "measurement"}
    money = {"unit_of_measurement": currency, "device_class": "monetary"} if currency else {}
    sensors = {"saving": reading("saving", "saving", state_class="total", **money)}
    for side in ("import", "export"):
        sensors[f"{side}_price"] = reading("price", side, unit_of_measurement=f"{currency}/kWh", **lapsing)
    for key in settings.devices:
        topic = f"{key}/set_point"
        sensors[f"{key}_set_point"] = reading(
            topic, "power_w", unit_of_measurement="W", device_class="power", **lapsing
        ) | {"json_attributes_topic": f"{root}/{topic}"}
    online = "{{ 'online' if value_json.online else 'offline' }}"
    for each in sensors.values():
        each |= {"availability_topic": f"{root}/status", "availability_template": online}
    # It stays available, since the last will is what it should show.
    sensors["mode"] = reading("status", "mode", json_attributes_topic=f"{root}/status")

    shared = {
        "device": {"identifiers": [identity], "name": f"Tallywatt {name}"},
        "origin": {"name": "Tallywatt", "sw_version": version("tallywatt")},
    }
    return {
        f"{settings.discovery}/sensor/{identity}/{re.sub(r'[^A-Za-z0-9_-]', '_', key)}/config": each
        | shared
        | {"name": key.replace("_", " ").capitalize(), "unique_id": f"{identity}_{key}"}
        for key, each in sensors.items()
    }
