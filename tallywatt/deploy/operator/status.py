"""What a continuous operator is doing, for `tallywatt status` and the metrics."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from pydantic import Field

from tallywatt.deploy.clock import clock_for
from tallywatt.deploy.metrics import Series
from tallywatt.deploy.process import STATUS_FILE, Process, alone, is_held
from tallywatt.io.stored import read_stored
from tallywatt.results.register import read_register

_LOCK = ".operating"
_LONGEST_DUTY_S = 3 * 3600  # a day may wait out several challenges


class Operating(Process):
    """The metrics' thread reads it, so its tables are replaced and never changed."""

    doing: str = "starting"
    due_s: int
    """When it next looks for duties."""
    problems: dict[str, str] = Field(default_factory=dict)
    """Of the duties that have failed and are still due."""
    done: dict[str, int] = Field(default_factory=dict)
    """Since it started. Like the next two, by kind of duty."""
    failed: dict[str, int] = Field(default_factory=dict)
    last_done_s: dict[str, int] = Field(default_factory=dict)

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


def operating_alone(market: Path) -> AbstractContextManager[None]:
    return alone(market, _LOCK, f"an operator of {market} is already running")


def read_operator_status(market: Path) -> dict[str, Any]:
    register, running = read_register(market), is_held(market / _LOCK)
    last = (
        read_stored(market / STATUS_FILE, Operating) if running and (market / STATUS_FILE).exists() else None
    )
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
