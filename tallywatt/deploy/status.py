"""What the agents of a home are doing. The process that runs them holds a lock, and writes a file."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

from filelock import FileLock, Timeout
from pydantic import BaseModel

from ledger.keys import Key
from ledger.units import CARBON_DECIMALS, MONEY_DECIMALS, from_units
from tallywatt.day.chains import connect
from tallywatt.deploy.home import read_home
from tallywatt.deploy.plans import read_plans
from tallywatt.errors import InputError
from tallywatt.io.folder import write_whole
from tallywatt.io.stored import read_stored

_FILE, _LOCK = "status.json", ".lock"
_LOCK_WAIT_S = 2  # `status` takes the lock for a moment


class Activity(BaseModel):
    doing: str
    dropped: dict[str, int]


class Running(BaseModel):
    format: Literal[1] = 1
    process: int
    connected: bool
    members: dict[str, Activity]

    def save(self, folder: Path) -> None:
        write_whole(folder / _FILE, self.model_dump_json(indent=2) + "\n")


@contextmanager
def running_alone(folder: Path) -> Iterator[None]:
    """Two processes with one record could answer a round twice."""
    try:
        lock = FileLock(folder / _LOCK).acquire(timeout=_LOCK_WAIT_S)
    except Timeout:
        raise InputError(f"the agents of {folder} are already running. See `tallywatt status`.") from None
    with lock:
        (folder / _FILE).unlink(missing_ok=True)
        yield


def read_status(folder: Path, rpc: str | None = None) -> dict[str, Any]:
    """With `rpc` it adds what the chain says. It needs no key."""
    home = read_home(folder)
    try:
        with FileLock(folder / _LOCK, blocking=False):
            running = False
    except Timeout:
        running = True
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
        "members": members,
    }
