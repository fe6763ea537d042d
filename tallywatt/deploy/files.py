"""Reading the two files that an agent runs from: the public one, and its owner's."""

import datetime as dt
import re
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ValidationError

from agents.algorithms import offered
from agents.participant import Participant
from agents.sections import Section
from tallywatt.data.horizon import Horizon
from tallywatt.data.series import SeriesFiles
from tallywatt.deploy.documents import Document, Writer, fingerprint
from tallywatt.errors import InputError
from tallywatt.io.problems import describe
from tallywatt.io.text import quoted
from tallywatt.scenario.model import Scenario
from tallywatt.scenario.reader import build_scenario, read_document
from tallywatt.scenario.sources import FileSources

_RESERVED_ON_WINDOWS = re.compile(r"con|prn|aux|nul|(com|lpt)\d")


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
    document = read_document(path)
    scenario = build_scenario(document, path, SeriesFiles(path.parent))
    return Public(scenario, fingerprint(scenario, document))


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
    """Those by which it lets a day be cleared."""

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
        sources = FileSources(SeriesFiles(self.path.parent), horizon)
        try:
            participant = _Own.model_validate({"participant": self.section}, context=sources).participant
        except ValidationError as error:
            raise InputError(f"{self.path}: {describe(error, _Own, {})}") from None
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
    public = path.parent / keys.public.replace("\\", "/")
    for name in sorted({*(keys.algorithms or ())} - offered().keys()):
        raise InputError(f"{path}: algorithms names {quoted(name)}. Choose from {', '.join(offered())}.")
    # An algorithm with steps of its own proves no bound on a member's regret, so a member must ask for it.
    accepted = keys.algorithms or [name for name, each in offered().items() if each.extension is None]
    return MemberFile(path, keys.participant["name"], public, keys.day, keys.participant, tuple(accepted))
