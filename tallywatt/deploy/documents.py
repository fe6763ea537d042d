"""A scenario's document taken apart: what everyone may know, and what is one member's own.

Series become lists, since one file's columns may belong to many members. A participant's keys are private
unless they are listed here, so a new one gives nothing away.
"""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from agents.participant import Participant
from agents.uncertainty.forecast import Forecast
from agents.uncertainty.history import History
from tallywatt.io.files import named_path, read_bytes
from tallywatt.io.sheet import MAX_FILE_BYTES
from tallywatt.scenario.model import Scenario

Document = dict[str, Any]

_PUBLIC_KEYS = {"name", "allowance_kg", "partners", "federation", "bus", "operates_network"}
_PUBLIC_KEYS |= {"share", "participation"}
_LABELS = {"name", "currency"}


def _no_history(_: History) -> Any:
    raise TypeError("a history is private")


@dataclass(frozen=True)
class Writer:
    """Writes checked sections as a file would have them."""

    folder: Path
    """Where the files are that the document names."""
    file: Callable[[Path], str]
    """Returns what to write for a file that is named whole, such as a network."""
    history: Callable[[History], Any] = _no_history

    def public(self, scenario: Scenario, document: Mapping[str, Any]) -> Document:
        listed = sections_of(document)
        tables = {
            key: written if key in _LABELS else self.plain(_checked(scenario, key), written)
            for key, written in document.items()
            if key != "participant"
        }
        entries = [self.entry(each, listed.get(each.name, {})) for each in scenario.participants]
        return {"format": 1} | tables | {"participant": entries}

    def entry(self, participant: Participant, written: Mapping[str, Any]) -> Document:
        """Return what the roster says of a member."""
        entry = {
            key: self.plain(value, written.get(key))
            for key, value in participant
            if key in _PUBLIC_KEYS and value is not None
        }
        fields = type(participant).model_fields
        entry = {key: value for key, value in entry.items() if value != fields[key].default}
        if participant.generator and (factor := participant.generator.carbon_kg_per_kwh):
            # The authority registers the factor. A device of size zero carries it, and says nothing else.
            entry["generator"] = {"max_kw": 0.0, "cost_per_kwh": 0.0, "carbon_kg_per_kwh": factor}
        return entry

    def plain(self, value: object, written: Any) -> Any:
        """Return a checked value as TOML can hold it. For one that it cannot, `written` must do."""
        inner = written if isinstance(written, Mapping) else {}
        if isinstance(value, BaseModel):
            given = ((key, each) for key, each in value if key in value.model_fields_set and each is not None)
            # A plant in a pool was given its share of the reserve, which takes the others' data to work out.
            shared = isinstance(value, Forecast) and value.reserve_kw is not None
            spent = ("pool", "uncertainty") if shared else ()
            return {key: self.plain(each, inner.get(key)) for key, each in given if key not in spent}
        if isinstance(value, Mapping):
            return {key: self.plain(each, inner.get(key)) for key, each in value.items()}
        if isinstance(value, np.ndarray):
            return value[0].item() if (value == value[0]).all() else value.tolist()
        if isinstance(value, History):
            return self.history(value)
        if isinstance(value, list | tuple):
            alike = isinstance(written, list) and len(written) == len(value)
            return [self.plain(each, written[index] if alike else None) for index, each in enumerate(value)]
        return value if isinstance(value, int | float | str | date) else self._with_files(written)

    def _with_files(self, written: Any) -> Any:
        if isinstance(written, Mapping):
            return {key: self._with_files(each) for key, each in written.items()}
        if isinstance(written, list):
            return list(map(self._with_files, written))
        if isinstance(written, str) and (path := named_path(self.folder, written)).is_file():
            return self.file(path)
        return written


def _checked(scenario: Scenario, key: str) -> object:
    return getattr(scenario.setting, key, None) or getattr(scenario, key, None)


def sections_of(document: Mapping[str, Any]) -> dict[str, Document]:
    """Return the participants' sections of a checked document, by name. The reader may add others."""
    return {Participant(name=section["name"]).name: section for section in document["participant"]}


def fingerprint(scenario: Scenario, document: Mapping[str, Any]) -> bytes:
    """Return a hash of a scenario's public side, whichever way its series and files are given."""
    writer = Writer(scenario.path.parent, lambda path: sha256(read_bytes(path, MAX_FILE_BYTES)).hexdigest())
    return sha256(
        json.dumps(writer.public(scenario, document), sort_keys=True, default=str).encode()
    ).digest()
