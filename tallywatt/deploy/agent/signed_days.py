"""What an agent tells its owner of each day that it signs: the schedule, and what it costs."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Literal

from agents.devices.base import State
from agents.devices.battery import state_of_format_1
from agents.model.schedule import Outcome
from clearing.arrays import Vector
from ledger.client import Market
from ledger.records import Phase
from ledger.statement import Statement
from tallywatt.deploy.agent.storage import load, store
from tallywatt.results.register import BEFORE_UPGRADE

RECORDS = "records"

_FOLDER = "plans"


@dataclass(frozen=True, kw_only=True)
class SignedDay:
    format: Literal[1, 2] = 2
    member: str
    date: dt.date
    day: int
    attempt: int
    """It holds if the ledger's `day` settles in this attempt."""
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


def write_signed_day(folder: Path, day: SignedDay) -> None:
    (folder / _FOLDER).mkdir(mode=0o700, exist_ok=True)
    store(folder / _FOLDER / f"{day.date}.json", day)


def read_signed_days(folder: Path) -> Iterator[SignedDay]:
    """Yield a member's signed days, the latest first."""
    for path in sorted((folder / _FOLDER).glob("[0-9]*.json"), reverse=True):
        yield load(path, SignedDay)


def forget_signed_days(folder: Path, before: dt.date) -> None:
    for path in (folder / _FOLDER).glob("[0-9]*.json"):
        if path.stem < before.isoformat():
            path.unlink()


def last_state(folder: Path, before: dt.date, market: Market) -> State | None:
    """Return where the last settled day before a date left the devices."""
    settled = (day for day in read_signed_days(folder) if day.date < before and day.fate(market) == "settled")
    return next((day.state for day in chain(settled, read_signed_days(folder / BEFORE_UPGRADE))), None)


def set_aside(folder: Path, old: Market) -> None:
    """Put away the days of a market that is upgraded, since the new one numbers its days from 0 again."""
    for day in list(read_signed_days(folder)):
        if day.fate(old) != "settled":
            (path := folder / _FOLDER / f"{day.date}.json").rename(path.with_suffix(".void"))
    for name in (_FOLDER, RECORDS):
        if (folder / name).exists():
            (folder / BEFORE_UPGRADE).mkdir(mode=0o700, exist_ok=True)
            (folder / name).rename(folder / BEFORE_UPGRADE / name)
