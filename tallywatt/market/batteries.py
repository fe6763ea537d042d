"""Battery levels from one day to the next. They are private, so the ledger knows nothing of them."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, Field

from agents.model.schedule import Schedule
from agents.participant import Participant
from tallywatt.io.folder import write_whole
from tallywatt.io.stored import read_stored
from tallywatt.scenario.model import Scenario

FILE = "batteries.json"


class _Levels(BaseModel):
    format: Literal[1] = 1
    stored_kwh: dict[str, Annotated[float, Field(ge=0, allow_inf_nan=False)]]


def read_levels(folder: Path) -> dict[str, float]:
    return read_stored(folder / FILE, _Levels).stored_kwh if (folder / FILE).exists() else {}


def update_levels(folder: Path, stored_kwh: Mapping[str, float]) -> None:
    if stored_kwh:
        levels = _Levels(stored_kwh={**read_levels(folder), **stored_kwh})
        write_whole(folder / FILE, levels.model_dump_json(indent=2) + "\n")


def starting_from(scenario: Scenario, stored_kwh: Mapping[str, float]) -> Scenario:
    return replace(
        scenario,
        participants=tuple(_carried(each, stored_kwh.get(each.name)) for each in scenario.participants),
    )


def _carried(participant: Participant, stored_kwh: float | None) -> Participant:
    battery = participant.battery
    if battery is None or not battery.kwh or stored_kwh is None:
        return participant
    initial = min(max(stored_kwh / battery.kwh, battery.floor), 1.0)
    # What was carried over beyond the scenario's own level may be used up, or levels could only rise.
    final = min(battery.initial, initial) if battery.final is None else battery.final
    carried = battery.model_copy(update={"initial": initial, "final": final})
    return participant.model_copy(update={"battery": carried})


def level_after(participant: Participant, schedule: Schedule, step_h: float) -> float | None:
    """Return the last `e[t] = keep * e[t-1] + h * (eta * c[t] - d[t] / eta)`, or None without a battery."""
    if (battery := participant.battery) is None:
        return None
    level, keep, eta = (
        battery.initial * battery.kwh,
        (1 - battery.loss_per_hour) ** step_h,
        battery.efficiency,
    )
    for charge_kw, discharge_kw in zip(
        schedule.columns["charge_kw"], schedule.columns["discharge_kw"], strict=True
    ):
        level = keep * level + step_h * (eta * charge_kw - discharge_kw / eta)
    return min(max(float(level), 0.0), battery.kwh)
