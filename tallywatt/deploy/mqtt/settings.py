"""The `[mqtt]` table of a member's file."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field

from agents.devices import registered
from agents.devices.base import MeterDevice
from agents.devices.store import Store
from agents.sections import Section, Size

METER = "meter"


def _one_topic(written: str) -> str:
    if not 0 < len(written) <= 500 or re.search(r"[#+\x00-\x1f]", written):
        raise ValueError("must name one topic in 1 to 500 characters, with no + or #.")
    return written


def _broker(written: str) -> str:
    # Neither message repeats the URL, in case it holds a password.
    if "@" in written:
        raise ValueError("must hold no password. Put USER:PASSWORD in a file, and name it as credentials.")
    try:
        parts = urlsplit(written)
        if parts.scheme in ("mqtt", "mqtts") and parts.hostname and parts.port != 0:
            parts.hostname.encode("idna")
            return written
    except ValueError:
        pass
    raise ValueError("must be written like mqtts://HOST:8883, or mqtt://HOST:1883 without TLS.")


Topic = Annotated[str, AfterValidator(_one_topic)]


class Source(Section):
    topic: Topic
    field: str | None = None
    """In a payload of JSON. Dots part the keys, and the places in a list."""


class Power(Source):
    unit: Literal["W", "kW"]
    sign: Literal[1, -1] = 1
    max_kw: Annotated[Size, Field(gt=0)] | None = None
    """A reading beyond it, either way, is nonsense."""


class Level(Source):
    unit: Literal["%", "Wh", "kWh"]


class Mqtt(Section):
    broker: Annotated[str, AfterValidator(_broker)]
    credentials: str | None = None
    ca: str | None = None
    certificate: str | None = None
    topic: Topic | None = None
    """Under which the agent publishes."""
    discovery: Topic = "homeassistant"
    stale_minutes: Annotated[float, Field(ge=0.5, le=60)] = 5
    power: dict[str, Power]
    """Of the meter, and of each device by its key."""
    level: dict[str, Level] = Field(default_factory=dict)

    @property
    def stale_s(self) -> float:
        return 60 * self.stale_minutes

    @property
    def devices(self) -> list[str]:
        return [key for key in self.power if key != METER]

    def check(self, section: Mapping[str, Any]) -> None:
        """Raise ValueError unless the topics are those of a participant's devices."""
        kinds = {key: kind for key, kind in registered().items() if key in section and key != "load"}
        drawing = [METER, *(key for key, kind in kinds.items() if not issubclass(kind, MeterDevice))]
        needed = [METER, *(key for key, kind in kinds.items() if kind.flows)]
        stores = [key for key, kind in kinds.items() if issubclass(kind, Store)]
        for table, given, allowed, wanted in (
            ("power", self.power, drawing, needed),
            ("level", self.level, stores, stores),
        ):
            for key in sorted(given.keys() - set(allowed)):
                known = f"The keys here are {', '.join(allowed)}." if allowed else "Remove it."
                raise ValueError(f"mqtt.{table}.{key[:60]} is not such a device of [participant]. {known}")
            for key in sorted(set(wanted) - given.keys()):
                raise ValueError(f"mqtt.{table}.{key} is missing. Add its topic and unit.")
        if isinstance(load := section.get("load"), dict) and load.get("shiftable"):
            raise ValueError("load.shiftable cannot be steered over MQTT. Remove it.")


def power_sign(key: str) -> int:
    """Return 1 if a device's power counts what it gives, as a battery's does, and -1 for what it draws."""
    flows = registered()[key].flows
    return flows[0].sign if flows else -1
