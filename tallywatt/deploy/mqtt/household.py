"""A connected home. It steers from a thread of its own, so a slow node or a long solve holds nothing up."""

import json
import logging
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

from agents.participant import Participant
from agents.transport.bus import log
from tallywatt.deploy.clock import Clock, stamp
from tallywatt.deploy.mqtt import payloads
from tallywatt.deploy.mqtt.history import History
from tallywatt.deploy.mqtt.link import Link
from tallywatt.deploy.mqtt.sensors import Sensors
from tallywatt.deploy.mqtt.set_points import HomeDay, set_points_kw
from tallywatt.deploy.mqtt.settings import Mqtt

NO_BROKER, NO_MARKET = "no link to the home's broker", "no seat in a settled day"

OWN_RULE = "its own rule suits the home better today"
_STOPPED = "the agent is not running"
_STALE = "no fresh reading of"
_PAUSE_S, _WAKE_S = 0.1, 1.0
_OFFLINE = payloads.status(_STOPPED, online=False)


class Household:
    def __init__(
        self,
        settings: Mqtt,
        file: Path,
        member: Participant,
        currency: str,
        folder: Path,
        id_: str,
        clock: Clock,
    ) -> None:
        """`folder` is the member's in its home, and `id_` tells it from all others on the broker."""
        self._settings, self._clock, self._currency = settings, clock, currency
        self._root = (settings.topic or f"tallywatt/{folder.name}").rstrip("/")
        self._birth_topic = f"{settings.discovery}/status"
        self._discovery = payloads.discovery(settings, self._root, id_, member.name, currency)
        self._link = Link(settings, file, id_)
        self.sensors = Sensors(settings, member, History(folder / "readings"), clock)
        self.days: Sequence[HomeDay] = ()
        """Today and tomorrow. The agent sets this, and `saving`."""
        self.saving: float = 0.0
        self.fallback: str | None = NO_BROKER
        """Why the devices go by their own rules, if they do."""
        self._sent: dict[str, str] = {}
        self._woken, self._republish, self._stopped = threading.Event(), threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="household", daemon=True)

    def __enter__(self) -> Self:
        will = f"{self._root}/status", json.dumps(_OFFLINE)
        self._link.open(will, [*self.sensors.topics, self._birth_topic], self._hear, self._republish_all)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        self._woken.set()
        self._thread.join()
        self._publish(self._set_points({}, _STOPPED, self._clock()), retain=False)
        self._publish({f"{self._root}/status": _OFFLINE}, retain=True)
        self._link.close()
        self.sensors.save()

    def _hear(self, topic: str, payload: bytes, retained: bool) -> None:
        if topic == self._birth_topic and payload == b"online":
            self._republish.set()
        self.sensors.hear(topic, payload, retained)
        self._woken.set()

    def _republish_all(self) -> None:
        self._republish.set()
        self._woken.set()

    def _run(self) -> None:
        while not self._stopped.wait(_PAUSE_S):
            self._woken.clear()
            try:
                self.steer()
            except Exception as error:  # the last set points expire, and `status` says why
                self._fall_back(f"it cannot publish its plan ({type(error).__name__})")
            self._woken.wait(_WAKE_S)

    def steer(self) -> None:
        """Publish whatever has changed. Only what is harmless when old is retained."""
        now_s, days, settings, root = self._clock(), self.days, self._settings, self._root
        day, present = next((d for d in days if d.period_at(now_s) is not None), None), self.sensors.present()
        powers_kw, reason = {}, None
        # A set point lasts as long as the readings behind it.
        expires_s = (now_s // 30 * 30 + settings.stale_s) if isinstance(present, str) else present.until_s
        if not self._link.connected:
            reason = NO_BROKER
        elif isinstance(present, str):
            reason = f"{_STALE} {present}"
        elif day is None or day.set_points is None:
            reason = NO_MARKET
        else:
            try:
                powers_kw = set_points_kw(day, present, now_s, settings.stale_s)
            except Exception as error:  # such as a device that was added after the day was signed
                reason = f"the plan does not fit the devices ({type(error).__name__})"
        retained = payloads.schedules(days, settings.devices, now_s)
        self._fall_back(reason)
        if reason == NO_BROKER:
            return
        if self._republish.is_set():
            self._republish.clear()
            self._sent.clear()
        retained |= {"saving": {"saving": round(self.saving, 2), "currency": self._currency}}
        retained |= {"status": payloads.status(reason)}
        self._publish(
            self._discovery | {f"{root}/{topic}": each for topic, each in retained.items()}, retain=True
        )
        expiring = self._set_points(powers_kw, reason or OWN_RULE, expires_s)
        if day is not None and (period := day.period_at(now_s)) is not None:
            prices = {"import": day.import_price[period], "export": day.export_price[period]}
            rounded = {side: round(float(price), 5) for side, price in prices.items()}
            expiring[f"{root}/price"] = rounded | {"expires": stamp(expires_s)}
        self._publish(expiring, retain=False)

    def _fall_back(self, reason: str | None) -> None:
        """With no reason it follows the market. Readings that go stale in turn are logged once."""
        before, self.fallback = self.fallback, reason
        if reason is None and before is not None:
            log("follows the market", topic=self._root)
        elif reason != before and not all((each or "").startswith(_STALE) for each in (reason, before)):
            log("falls back", logging.WARNING, topic=self._root, reason=reason)

    def _set_points(
        self, powers_kw: dict[str, float | None], reason: str, expires_s: float
    ) -> payloads.Payloads:
        """`reason` is for the devices that are given no power."""
        return {
            f"{self._root}/{key}/set_point": payloads.set_point(
                powers_kw.get(key), None if key in powers_kw else reason, expires_s
            )
            for key in self._settings.devices
        }

    def _publish(self, messages: dict[str, Any], retain: bool) -> None:
        for topic, content in messages.items():
            if self._sent.get(topic) != (payload := json.dumps(content)):
                self._sent[topic] = payload
                self._link.publish(topic, payload, retain)
