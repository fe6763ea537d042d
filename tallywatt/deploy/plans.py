"""What an agent tells its owner of each day that it signs: the schedule, and what it costs."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeVar

import msgspec
import numpy as np

from agents.devices.base import State
from agents.devices.battery import state_of_format_1
from agents.model.schedule import Outcome
from clearing.arrays import Vector
from ledger.client import Market
from ledger.records import Phase
from ledger.statement import Statement
from tallywatt.errors import InputError
from tallywatt.io.folder import write_whole
from tallywatt.io.nesting import require_shallow
from tallywatt.io.text import read_text

_FOLDER = "plans"
_MAX_BYTES = 2**24

_Stored = TypeVar("_Stored")


@dataclass(frozen=True, kw_only=True)
class Plan:
    format: Literal[1, 2] = 2
    member: str
    date: dt.date
    day: int
    attempt: int
    """The plan holds if the ledger's `day` settles in this attempt."""
    digest: str
    """Of the statement that was signed."""
    stored_kwh: float | None = None
    """Format 1 has this in place of the outcome's state."""
    outcome: Outcome
    energy_price: Vector | None = None
    """On forecasts: what a further kWh is expected to be worth, from the day's start on."""
    by_rule: bool = False
    """Whether its battery stores the home's own surplus all day, whatever is planned."""
    statement: Statement | None = None
    """Without its trades. Sealed readings must agree with the periods in which it stays out."""

    @property
    def state(self) -> State:
        return self.outcome.state or state_of_format_1(self.stored_kwh)

    def fate(self, market: Market) -> Literal["signed", "settled", "void"]:
        status = market.status(self.day)
        if status.attempt != self.attempt or status.phase in (Phase.UNOPENED, Phase.ABORTED):
            return "void"
        return "signed" if status.phase == Phase.CLEARING else "settled"


def write_plan(folder: Path, plan: Plan) -> None:
    (folder / _FOLDER).mkdir(mode=0o700, exist_ok=True)
    store(folder / _FOLDER / f"{plan.date}.json", plan)


def read_plans(folder: Path) -> Iterator[Plan]:
    """Yield a member's plans, the latest first."""
    for path in sorted((folder / _FOLDER).glob("[0-9]*.json"), reverse=True):
        yield load(path, Plan)


def forget_plans(folder: Path, before: dt.date) -> None:
    for path in (folder / _FOLDER).glob("[0-9]*.json"):
        if path.stem < before.isoformat():
            path.unlink()


def store(path: Path, value: object) -> None:
    text = msgspec.json.encode(value, enc_hook=lambda numbers: numbers.tolist())
    write_whole(path, msgspec.json.format(text).decode() + "\n")


def load(path: Path, kind: type[_Stored]) -> _Stored:
    try:
        require_shallow(text := read_text(path, _MAX_BYTES))
        return msgspec.json.decode(text, type=kind, dec_hook=_as_array)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path} is damaged or of a later format: {error}. Move it away.") from None


def _as_array(_: Any, numbers: Any) -> Any:
    return np.array(numbers, dtype=float)
