"""A series of numbers from a table, with the evidence of what it is; and what is concluded on the way."""

import datetime as dt
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from tallywatt.data.meters.export import Channel
from tallywatt.data.meters.vocabulary import Meaning, register_in
from tallywatt.io.choices import AmbiguousError, Direction, MeterChoices
from tallywatt.io.text import printable

_DIRECTIONS: dict[Meaning | None, Direction] = {
    **dict.fromkeys(("import", "consumption", "net", None), "import"),
    **dict.fromkeys(("export", "production"), "export"),
}


@dataclass(eq=False)
class Candidate:
    channel: Channel
    """Its name is the header and the label, until the end."""
    handle: str
    """The name by which --column can pick it."""
    meaning: Meaning | None
    source: str
    """Where that meaning stands: "user", "layout", "table", or "around" for a title or the file's name."""
    is_energy: bool
    at_end: bool = True
    """Whether, should it be a count, each reading was taken at the end of its interval."""
    is_count: bool = False
    owner: tuple[str, ...] = ()
    """The words of its name that may say whose it is."""
    repeats: bool = False
    """Whether its energy is counted elsewhere, or lies behind the meter."""

    @property
    def name(self) -> str:
        return self.channel.name

    @property
    def register(self) -> frozenset[str]:
        return register_in(self.name)

    @property
    def direction(self) -> Direction:
        return "other" if self.repeats else _DIRECTIONS.get(self.meaning, "other")

    @property
    def is_stated(self) -> bool:
        return self.source in ("user", "layout")

    @property
    def form(self) -> tuple[bool, bool, int]:
        """How it gives its energy. The least is the best: energy for each interval, at the finest step."""
        return not self.is_energy, self.is_count, self.channel.step_s

    @property
    def total_kwh(self) -> float:
        return float(np.nansum(self.channel.kwh))


@dataclass
class Findings:
    path: Path
    choices: MeterChoices
    zone: dt.tzinfo = dt.UTC
    sentences: dict[str, None] = field(default_factory=dict)
    doubts: dict[str, None] = field(default_factory=dict)
    names: set[str] = field(default_factory=set)
    """Those under --column that something has fitted."""

    def say(self, sentence: str) -> None:
        self.sentences[sentence] = None

    def doubt(self, sentence: str) -> None:
        """For what is likely, but would bill someone wrongly if it were not so. It ends with the cure."""
        self.sentences[sentence] = self.doubts[sentence] = None

    def ask(self, doubt: str, key: str, *values: str) -> AmbiguousError:
        return self.choices.ask(f"{self.path}: {doubt}", key, *values)

    def ask_role(self, doubt: str, handle: str, *roles: str) -> AmbiguousError:
        name = re.sub(r"[*\"$`!\\]", "?", printable(handle))  # a shell would act on these
        name = f"{name[:60]}*" if len(name) > 60 else name
        name = f"{printable(self.path.as_posix())}:{name}" if self.choices.several_files else name
        options = (f'"{name}={role}"' for role in roles)
        return AmbiguousError(str(self.ask(doubt, "column", *options)), "columns")
