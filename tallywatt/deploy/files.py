"""Reading the two files that an agent runs from: the public one, and its owner's."""

import datetime as dt
import re
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ValidationError

from agents.algorithms import offered
from agents.devices import registered
from agents.participant import Participant
from agents.sections import Section
from tallywatt.data.horizon import Horizon
from tallywatt.data.series import SeriesFiles
from tallywatt.deploy.documents import Document, Writer, fingerprint
from tallywatt.deploy.mqtt.settings import Mqtt
from tallywatt.errors import InputError
from tallywatt.io.files import named_path
from tallywatt.io.problems import describe
from tallywatt.io.text import quoted
from tallywatt.scenario.algorithm import is_made_for
from tallywatt.scenario.model import Scenario
from tallywatt.scenario.outlook import without_readings
from tallywatt.scenario.reader import build_scenario, on_day, read_document, read_horizon
from tallywatt.scenario.sources import FileSources

_RESERVED_ON_WINDOWS = re.compile(r"con|prn|aux|nul|(com|lpt)\d")
_ANY_DAY = dt.date(2025, 1, 15)


def claim_stem(name: str, taken: set[str]) -> str:
    """Return a member's name as one that any file system takes, and add it to those taken."""
    base = re.sub(r"[\W_]+", "-", name.casefold())[:40].strip("-") or "member"
    options = (base if number == 1 else f"{base}-{number}" for number in count(1))
    stem = next(each for each in options if each not in taken and not _RESERVED_ON_WINDOWS.fullmatch(each))
    taken.add(stem)
    return stem


@dataclass(frozen=True)
class Public:
    """A public file. It is a scenario whose participants have no devices."""

    scenario: Scenario
    fingerprint: bytes


def read_public(path: Path) -> Public:
    """A file that names no day is read for today, or for tomorrow if its series begin then."""
    document = read_document(path)
    if not isinstance(horizon := document.get("horizon"), dict) or "day" in horizon:
        return _public(document, path)
    today = horizon_at(path, time.time()).day
    with suppress(InputError):
        return _public(on_day(document, today), path)
    return _public(on_day(document, today + dt.timedelta(days=1)), path)


def _public(document: Document, path: Path) -> Public:
    scenario = build_scenario(document, path, SeriesFiles(path.parent))
    return Public(scenario, fingerprint(scenario, document))


def horizon_at(path: Path, now_s: float) -> Horizon:
    """Return the day that it is in a public file's time zone."""
    document = read_document(path)
    zone = read_horizon(on_day(document, _ANY_DAY), path).zone
    return read_horizon(on_day(document, dt.datetime.fromtimestamp(now_s, zone).date()), path)


def _as_day(written: Any) -> dt.date:
    try:
        return Horizon(day=written).day
    except ValidationError as error:
        raise error.errors()[0]["ctx"]["error"] from None


def _one_section(written: Any) -> Any:
    """A section that was copied from a scenario comes as a list of one."""
    section = written[0] if isinstance(written, list) and len(written) == 1 else written
    if not isinstance(section, dict) or not isinstance(section.get("name"), str):
        raise ValueError("must be one table, [participant], with a name in quotes.")
    try:
        return section | {"name": Participant(name=section["name"]).name}
    except ValidationError as error:
        raise ValueError(f"name {error.errors()[0]['ctx']['error']}") from None


class _Keys(Section):
    format: Literal[1] = 1
    public: str
    day: Annotated[dt.date, BeforeValidator(_as_day)] | None = None
    algorithms: list[str] | None = None
    participant: Annotated[Document, BeforeValidator(_one_section)]
    mqtt: Mqtt | None = None


class _Own(Section):
    participant: Participant


@dataclass(frozen=True)
class MemberFile:
    path: Path
    name: str
    public_path: Path
    day: dt.date | None
    """The only day for which its data hold, if they are not matched by time."""
    section: Document
    algorithms: tuple[str, ...]
    """Those that it names, if any."""
    mqtt: Mqtt | None = None

    def accepted(self, public: Public) -> tuple[str, ...]:
        """Return the algorithms by which the member lets a day be cleared.

        One with steps of its own proves no bound on a member's regret. So the member must name it, unless
        its public file describes the market that the algorithm is made for.
        """
        return self.algorithms or tuple(
            name
            for name, each in offered().items()
            if each.extension is None or is_made_for(each, public.scenario)
        )

    def expected(self, public: Public, stated: bool = True) -> Participant:
        """Return the member with zero for each series of readings, which need not reach the day.

        Unless `stated`, the forecasts in its file are zero too.
        """
        return self._unread(public.scenario.horizon, stated).participant(public)

    def devices(self, horizon: Horizon) -> Participant:
        """Return the member for the sake of its ratings. No tariff need reach the day."""
        section = {key: value for key, value in self.section.items() if key not in ("tariff", "wholesale")}
        return replace(self, section=section)._unread(horizon, stated=False)._checked(horizon)

    def _unread(self, horizon: Horizon, stated: bool) -> "MemberFile":
        document = {"horizon": horizon.model_dump(), "participant": [self.section]}
        (section,) = without_readings(document, SeriesFiles(self.path.parent), stated)["participant"]
        return replace(self, section=section)

    def _checked(self, horizon: Horizon) -> Participant:
        sources = FileSources(SeriesFiles(self.path.parent), horizon)
        try:
            return _Own.model_validate({"participant": self.section}, context=sources).participant
        except ValidationError as error:
            raise InputError(f"{self.path}: {describe(error, _Own, {})}") from None

    def participant(self, public: Public) -> Participant:
        """Return the member with its devices. Checks that take the others' devices are left to `split`."""
        horizon = public.scenario.horizon
        if self.day not in (None, horizon.day):
            raise InputError(
                f"{self.path} is for {self.day}, but {self.public_path} is for {horizon.day}. "
                "Bring its data and its day up to date, or remove day if its series come from files."
            )
        listed = next((each for each in public.scenario.participants if each.name == self.name), None)
        if listed is None:
            raise InputError(
                f"{self.path} is for {quoted(self.name)}, whom {self.public_path} does not list. "
                "Correct the name, or ask the operator for a new public file."
            )
        participant = self._checked(horizon)
        own, theirs = (
            Writer(self.path.parent, str).entry(each, self.section) for each in (participant, listed)
        )
        for key in sorted(key for key in own.keys() | theirs.keys() if own.get(key) != theirs.get(key)):
            what = "generator.carbon_kg_per_kwh" if key == "generator" else key
            raise InputError(
                f"{self.path}: participant.{what} is not what {self.public_path} says of this member. "
                "Make the two agree: only the operator can change the public file."
            )
        return participant


def read_member(path: Path) -> MemberFile:
    document = read_document(path)
    if "horizon" in document:
        raise InputError(f"{path} is a scenario, not one member's file. Make those with `tallywatt split`.")
    try:
        keys = _Keys.model_validate(document)
    except ValidationError as error:
        raise InputError(f"{path}: {describe(error, _Keys, document)}") from None
    public = named_path(path.parent, keys.public)
    for name in sorted({*(keys.algorithms or ())} - offered().keys()):
        raise InputError(f"{path}: algorithms names {quoted(name)}. Choose from {', '.join(offered())}.")
    section = keys.participant
    if keys.mqtt is not None:
        try:
            keys.mqtt.check(section)
        except ValueError as error:
            raise InputError(f"{path}: {error}") from None
        section = _read_by_sensors(section)
    return MemberFile(
        path, section["name"], public, keys.day, section, tuple(keys.algorithms or ()), keys.mqtt
    )


def _read_by_sensors(section: Document) -> Document:
    """A connected home always has a load, and need not say what that and its plants have read."""
    filled: Document = {"load": {}} | section
    for key, kind in registered().items():
        if "forecast_kw" in kind.model_fields and isinstance(table := filled.get(key), dict):
            filled[key] = table if "weather" in table else {"kw": 0.0} | table
    return filled
