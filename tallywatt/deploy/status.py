"""What a home's agents or a continuous operator are doing. Each process holds a lock, and writes a file."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, Literal

from filelock import FileLock, Timeout
from pydantic import BaseModel

from ledger.keys import Key
from ledger.units import CARBON_DECIMALS, MONEY_DECIMALS, from_units
from tallywatt.day.chains import connect
from tallywatt.deploy.clock import clock_for
from tallywatt.deploy.home import read_home
from tallywatt.deploy.metrics import Series
from tallywatt.deploy.plans import read_plans
from tallywatt.errors import InputError
from tallywatt.io.folder import write_whole
from tallywatt.io.stored import read_stored
from tallywatt.results.register import read_register

_FILE, _LOCK = "status.json", ".lock"
_OPERATOR_LOCK = ".operating"
_LOCK_WAIT_S = 2  # `status` takes the lock for a moment
_LONGEST_DUTY_S = 3 * 3600  # a day may wait out several challenges


class Activity(BaseModel):
    doing: str
    dropped: dict[str, int]
    mode: str | None = None
    """Of a connected home."""
    reason: str | None = None
    """Why it falls back."""


class _Process(BaseModel):
    format: Literal[1] = 1
    process: int
    connected: bool

    def save(self, folder: Path) -> None:
        write_whole(folder / _FILE, self.model_dump_json(indent=2) + "\n")

    def series(self) -> list[Series]:
        return [Series("connected", "Whether the market's broker is reached.", {(): self.connected})]


class Running(_Process):
    members: dict[str, Activity]

    def series(self) -> list[Series]:
        members = self.members.items()
        dropped = {(name, kind): count for name, each in members for kind, count in each.dropped.items()}
        falling = {(name,): each.reason is not None for name, each in members if each.mode}
        return [
            *super().series(),
            Series("dropped", "Messages that were ignored.", dropped, ("member", "kind"), "counter"),
            Series("fallback", "Whether a home's devices go by their own rules.", falling, ("member",)),
        ]


class Operating(_Process):
    """The metrics' thread reads it, so its tables are replaced and never changed."""

    doing: str = "starting"
    due_s: int
    """When it next looks for duties."""
    problems: dict[str, str] = {}
    """Of the duties that have failed and are still due."""
    done: dict[str, int] = {}
    """Since it started. Like the next two, by kind of duty."""
    failed: dict[str, int] = {}
    last_done_s: dict[str, int] = {}

    def series(self) -> list[Series]:
        done, failed, last = (
            {(kind,): each.get(kind, 0) for kind in ("open", "plan", "deliver")}
            for each in (self.done, self.failed, self.last_done_s)
        )
        return [
            *super().series(),
            Series("problems", "Duties that have failed and are still due.", {(): len(self.problems)}),
            Series("duties_done", "Duties that were carried out.", done, ("duty",), "counter"),
            Series("duties_failed", "Tries that failed.", failed, ("duty",), "counter"),
            Series("last_done_timestamp_seconds", "When one was last carried out.", last, ("duty",)),
        ]


def running_alone(folder: Path) -> AbstractContextManager[None]:
    """Two processes with one record could answer a round twice."""
    return _alone(folder, _LOCK, f"the agents of {folder} are already running")


def operating_alone(market: Path) -> AbstractContextManager[None]:
    return _alone(market, _OPERATOR_LOCK, f"an operator of {market} is already running")


@contextmanager
def _alone(folder: Path, lock_name: str, taken: str) -> Iterator[None]:
    try:
        lock = FileLock(folder / lock_name).acquire(timeout=_LOCK_WAIT_S)
    except Timeout:
        raise InputError(f"{taken}. See `tallywatt status`.") from None
    with lock:
        (folder / _FILE).unlink(missing_ok=True)
        yield


def _is_held(lock: Path) -> bool:
    try:
        with FileLock(lock, blocking=False):
            return False
    except Timeout:
        return True


def read_operator_status(market: Path) -> dict[str, Any]:
    register, running = read_register(market), _is_held(market / _OPERATOR_LOCK)
    last = read_stored(market / _FILE, Operating) if running and (market / _FILE).exists() else None
    problems = dict(last.problems) if last else {}
    if last and clock_for(register.chain_id)() > last.due_s + _LONGEST_DUTY_S:
        problems[last.doing] = f"it has not ended in {_LONGEST_DUTY_S // 3600} hours"
    return {
        "contract": f"0x{register.contract.hex()}",
        "running": running,
        "process": last and last.process,
        "connected": bool(last and last.connected),
        "healthy": bool(last and last.connected and not problems),
        "doing": last.doing if last else "not running",
        "last_settled": max(register.days).isoformat() if register.days else None,
        "problems": problems,
    }


def read_status(folder: Path, rpc: str | None = None) -> dict[str, Any]:
    """With `rpc` it adds what the chain says. It needs no key."""
    home, running = read_home(folder), _is_held(folder / _LOCK)
    last = read_stored(folder / _FILE, Running) if (folder / _FILE).exists() else None
    market = None if rpc is None else home.market(connect(rpc), Key())
    balances = market.balances([resident.address for resident in home.members.values()]) if market else {}
    members = []
    for name, resident in home.members.items():
        activity, plan = last and last.members.get(name), next(read_plans(folder / resident.folder), None)
        member: dict[str, Any] = {
            "name": name,
            "address": f"0x{resident.address.hex()}",
            "doing": activity.doing if activity and running else "not running",
            "dropped": activity.dropped if activity else {},
            "plan": plan
            and {
                "date": plan.date.isoformat(),
                "state": plan.fate(market) if market else "signed",
                "cost": plan.outcome.cost,
                "cost_without_trading": plan.outcome.cost_alone,
            },
        }
        if activity and activity.mode and running:
            member |= {"mode": activity.mode, "reason": activity.reason}
        if balance := balances.get(resident.address):
            member["standing"] = balance.standing.name.lower()
            member["cash"] = float(from_units(balance.cash, MONEY_DECIMALS))
            member["allowances_kg"] = float(from_units(balance.allowances, CARBON_DECIMALS))
        members.append(member)
    return {
        "contract": f"0x{home.contract.hex()}",
        "running": running,
        "process": last.process if last and running else None,
        "connected": bool(last and running and last.connected),
        "healthy": bool(last and running and last.connected and not any(m.get("reason") for m in members)),
        "members": members,
    }
