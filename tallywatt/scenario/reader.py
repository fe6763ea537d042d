"""From a scenario file to a checked `Scenario`."""

import datetime as dt
import os
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError

from agents.participant import Name, Participant
from agents.public.network import NetworkSection
from agents.public.setting import Carbon, Grid, Market, Setting
from agents.sections import Section, Sources
from tallywatt.data.horizon import Horizon
from tallywatt.data.series import SeriesFiles
from tallywatt.errors import InputError
from tallywatt.io.problems import describe
from tallywatt.io.toml import read_toml
from tallywatt.scenario.meters import MeterKeys
from tallywatt.scenario.model import Scenario
from tallywatt.scenario.parts import fitted
from tallywatt.scenario.pools import pooled
from tallywatt.scenario.settlement import Settlement
from tallywatt.scenario.sources import FileSources

MAX_SCENARIO_BYTES = 32 * 2**20
MAX_PARTICIPANTS = 20_000

_Model = TypeVar("_Model", bound=BaseModel)


def _named_once(participants: list[Participant]) -> list[Participant]:
    if not participants:
        raise ValueError("is empty. Add at least one [[participant]].")
    names = Counter(participant.name for participant in participants)
    name, count = names.most_common(1)[0]
    if count > 1:
        raise ValueError(f'name "{name}" is used {count} times. Give each participant a name of its own.')
    return participants


class _Dated(BaseModel):
    """The horizon alone: the other sections need it to read their series."""

    model_config = ConfigDict(extra="ignore")
    horizon: Horizon


class _File(Section):
    format: Literal[1] = 1
    name: Name | None = None
    currency: Name | None = None
    horizon: Horizon
    grid: Grid
    market: Market = Market()
    carbon: Carbon | None = None
    network: NetworkSection | None = None
    settlement: Settlement = Settlement()
    participant: Annotated[list[Participant], AfterValidator(_named_once)]


def read_scenario(path: Path) -> Scenario:
    return build_scenario(read_document(path), path, SeriesFiles(path.parent))


def read_document(path: Path) -> dict[str, Any]:
    """Parse a scenario file without checking its keys."""
    return read_toml(path, MAX_SCENARIO_BYTES)


def on_day(document: Mapping[str, Any], day: dt.date) -> dict[str, Any]:
    """Return a parsed scenario for another day."""
    horizon = document.get("horizon")
    return {**document, "horizon": horizon | {"day": day}} if isinstance(horizon, dict) else dict(document)


def read_horizon(document: Mapping[str, Any], path: Path) -> Horizon:
    return _validate(_Dated, document, path, None).horizon


def build_scenario(document: Mapping[str, Any], path: Path, files: SeriesFiles) -> Scenario:
    """Check a parsed scenario and resolve its series. `files` may be shared between days."""
    listed = document.get("participant")
    if isinstance(listed, list) and len(listed) > MAX_PARTICIPANTS:
        raise InputError(f"{path}: it has {len(listed)} participants, and the limit is {MAX_PARTICIPANTS}.")
    horizon = read_horizon(document, path)
    file = _validate(_File, _without_meters(document), path, FileSources(files, horizon))
    _validate(MeterKeys, document, path, None)
    public = file.grid, file.market, file.carbon, file.network
    setting = Setting(
        len(horizon.starts),
        horizon.step_minutes / 60,
        *public,
        start=horizon.starts[0].astimezone(horizon.zone),
    )
    try:
        participants, notes = pooled(fitted(file.participant, setting), file.market.risk)
        file.settlement.check(setting, participants)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    notes += file.network.network.notes if file.network else ()
    labels = file.name or path.stem, file.currency or ""
    return Scenario(path, *labels, horizon, setting, participants, file.settlement, notes)


def _without_meters(document: Mapping[str, Any]) -> Mapping[str, Any]:
    """Meters are for billing, and no part of what an agent plans with."""
    if not isinstance(listed := document.get("participant"), list):
        return document
    sections = [
        {key: value for key, value in each.items() if key != "meters"} if isinstance(each, dict) else each
        for each in listed
    ]
    return {**document, "participant": sections}


def _validate(
    model: type[_Model], document: Mapping[str, Any], path: Path, sources: Sources | None
) -> _Model:
    try:
        return model.model_validate(document, context=sources)
    except ValidationError as error:
        raise InputError(f"{path}: {describe(error, model, document)}") from None


def short_fault(path: Path, message: str) -> str:
    """Return a scenario's first fault, for a page whose readers have no use for this computer's folders."""
    reason, *more = message.removeprefix(f"{path}: ").strip().splitlines()
    if path.parent.name:
        reason = reason.replace(f" {path.parent}{os.sep}", " ")
    return reason + (" The day has further faults." if more else "")
