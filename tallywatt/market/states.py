"""What members' devices carry from one day to the next. It is private, so the ledger knows nothing of it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, Field

from agents.devices.base import State
from agents.devices.battery import state_of_format_1
from tallywatt.io.folder import write_whole
from tallywatt.io.stored import read_stored

_FILE, _FILE_OF_FORMAT_1 = "states.json", "batteries.json"
_Amount = Annotated[float, Field(ge=0, allow_inf_nan=False)]


class States(BaseModel):
    """By member. Format 1 knew only the level of a battery."""

    format: Literal[1, 2] = 2
    states: dict[str, dict[str, dict[str, Annotated[float, Field(allow_inf_nan=False)]]]] = {}
    stored_kwh: dict[str, _Amount] = Field(default={}, exclude=True)

    def by_member(self) -> dict[str, State]:
        return {name: state_of_format_1(kwh) for name, kwh in self.stored_kwh.items()} | self.states


def read_states(folder: Path) -> dict[str, State]:
    paths = (path for name in (_FILE, _FILE_OF_FORMAT_1) if (path := folder / name).exists())
    return next((read_stored(path, States).by_member() for path in paths), {})


def update_states(folder: Path, states: Mapping[str, State]) -> None:
    known = read_states(folder)
    if changed := {name: known.get(name, {}) | state for name, state in states.items() if state}:
        write_whole(folder / _FILE, States(states=known | changed).model_dump_json(indent=2) + "\n")
        (folder / _FILE_OF_FORMAT_1).unlink(missing_ok=True)
