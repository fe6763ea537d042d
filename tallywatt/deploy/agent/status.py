"""What a home's agents are doing, for `tallywatt status` and the metrics."""

from pathlib import Path
from typing import Any

from pydantic import BaseModel

from ledger.keys import Key
from ledger.units import CARBON_DECIMALS, MONEY_DECIMALS, from_units
from tallywatt.day.chains import connect
from tallywatt.deploy.agent.home import LOCK, read_home
from tallywatt.deploy.agent.signed_days import read_signed_days
from tallywatt.deploy.metrics import Series
from tallywatt.deploy.process import STATUS_FILE, Process, is_held
from tallywatt.io.stored import read_stored


class Activity(BaseModel):
    doing: str
    dropped: dict[str, int]
    mode: str | None = None
    """Of a connected home."""
    reason: str | None = None
    """Why it falls back."""


class Running(Process):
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


def read_status(folder: Path, rpc: str | None = None) -> dict[str, Any]:
    """With `rpc` it adds what the chain says. It needs no key."""
    home, running = read_home(folder), is_held(folder / LOCK)
    last = read_stored(folder / STATUS_FILE, Running) if (folder / STATUS_FILE).exists() else None
    market = None if rpc is None else home.market(connect(rpc), Key())
    balances = market.balances([own.address for own in home.members.values()]) if market else {}
    members = []
    for name, own in home.members.items():
        activity, plan = (
            last and last.members.get(name),
            next(read_signed_days(folder / own.folder), None),
        )
        member: dict[str, Any] = {
            "name": name,
            "address": f"0x{own.address.hex()}",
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
        if balance := balances.get(own.address):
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
