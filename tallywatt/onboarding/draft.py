"""From exports and a tariff to a checked scenario and its series file."""

import datetime as dt
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from secrets import token_hex
from typing import Any
from zoneinfo import ZoneInfo

from tallywatt.data.meters.folder import read_exports
from tallywatt.data.meters.members import MeterOwner, gather_members
from tallywatt.data.series import SeriesFiles
from tallywatt.data.series_source import Source
from tallywatt.errors import InputError
from tallywatt.io.choices import Fill, MeterChoices
from tallywatt.io.text import printable, quoted
from tallywatt.onboarding.profiles import Profiles, build_profiles, header
from tallywatt.onboarding.scenario_text import scenario_text
from tallywatt.onboarding.tariffs import Figure
from tallywatt.scenario.reader import build_scenario

_STEPS_MINUTES = (15, 30, 60)
_FLOWS = (
    "A member's import is its load and its feed-in is PV. Both are flows at the meter, so what it uses of "
    "its own output is not seen. A plan nets its meters, but a bill takes each as listed under meters. "
    "Nothing is flexible."
)


@dataclass(frozen=True)
class Request:
    paths: Sequence[Path]
    out: Path
    choices: MeterChoices
    figures: Sequence[Figure]
    name: str | None
    currency: str | None
    step_minutes: int | None
    fill: Fill | None
    force: bool


@dataclass(frozen=True)
class Draft:
    scenario: Path
    series: Path
    members: list[MeterOwner]
    days: list[dt.date]
    days_with_gaps: int
    assumptions: list[str]
    doubts: list[str]


def write_draft(request: Request) -> Draft:
    """Nothing is written until everything has been read and checked."""
    scenario = request.out if request.out.suffix.lower() == ".toml" else request.out / "scenario.toml"
    series = scenario.with_name(f"{scenario.stem}-series.csv")
    for path in (scenario, series):
        if path.is_dir() or (path.exists() and not request.force):
            raise InputError(f"{path} exists. Choose another --out, or replace the file with --force.")

    sources = [figure.value for figure in request.figures if isinstance(figure.value, Source)]
    found = read_exports(
        request.paths, request.choices, {source.path(Path()).resolve() for source in sources}
    )
    members, on_members = gather_members(found.exports)
    for member in members:
        if all(channel.allocation for channel in member.channels):
            raise InputError(
                f"{member.sources[0]}: this is a grid operator's allocation, but no file has the readings of "
                f"{quoted(member.name)}. Add them."
            )
    if not members:
        raise InputError(f"{request.paths[0]}: no meter has a reading of import or export. Check the files.")
    step_minutes = request.step_minutes or _step_minutes(members)
    profiles = build_profiles(members, ZoneInfo(found.timezone), step_minutes, request.fill)
    days, sound_days = profiles.days()
    if not sound_days:
        cure = "Every day has a gap: see --fill." if days else "Add readings from midnight to midnight."
        raise InputError(f"{request.paths[0]}: the readings cover no whole day in {found.timezone}. {cure}")

    document = _document(request, found.timezone, step_minutes, members)
    day = _first_usable_day(document, request.figures, sound_days, scenario)
    document["horizon"] = {"day": day, **document["horizon"]}
    for figure in request.figures:
        document[figure.section][figure.key] = figure.written(scenario.parent)
    for table in document["participant"]:
        devices = (device for device in ("load", "pv") if (device, table["name"]) in profiles.kw)
        table |= {device: {"kw": f"{series.name}:{header(device, table['name'])}"} for device in devices}
        table["meters"] = [
            {key: text if key == "id" else f"{series.name}:{text}" for key, text in meter.items()}
            for meter in profiles.meters[table["name"]]
        ]

    assumptions = [
        *(f"{f.key} is {f.value} {f.meaning} ({f.flag})." for f in request.figures if f.assumed),
        *([] if request.step_minutes else [f"A period is {step_minutes} minutes (--step-minutes)."]),
        _FLOWS,
        *found.assumptions,
        *on_members,
        *profiles.assumptions,
        *found.conclusions(),
    ]
    remarks = {f.key: f"{f.meaning}{'; assumed' if f.assumed else ''}" for f in request.figures}
    remarks["day"] = f"the readings cover {days[0]} to {days[-1]}"
    doubts = found.doubts()
    _write_both(scenario, scenario_text(document, members, remarks, doubts + assumptions), series, profiles)
    return Draft(scenario, series, members, days, len(days) - len(sound_days), assumptions, doubts)


def _step_minutes(members: list[MeterOwner]) -> int:
    """No finer than the coarsest meter, since trades between finer readings would be invented."""
    coarsest_s = max(channel.step_s for member in members for channel in member.channels)
    return next((minutes for minutes in _STEPS_MINUTES if minutes * 60 >= coarsest_s), _STEPS_MINUTES[-1])


def _document(
    request: Request, timezone: str, step_minutes: int, members: list[MeterOwner]
) -> dict[str, Any]:
    source = request.paths[0].resolve()
    return {
        "format": 1,
        "name": request.name
        or printable(source.name if source.is_dir() else source.stem)[:100].strip()
        or "Community",
        **({"currency": request.currency} if request.currency else {}),
        "horizon": {"timezone": timezone, "step_minutes": step_minutes},
        **{figure.section: {} for figure in request.figures},
        "participant": [{"name": member.name} for member in members],
    }


def _first_usable_day(
    document: dict[str, Any], figures: Sequence[Figure], days: list[dt.date], scenario: Path
) -> dt.date:
    """Check the scenario, but for its readings, on each day in turn: a price file may lack some."""
    trial: dict[str, Any] = document | {figure.section: {} for figure in figures}
    for figure in figures:
        trial[figure.section][figure.key] = figure.written(Path())
    files, errors = SeriesFiles(Path()), []
    for day in days:
        try:
            build_scenario(trial | {"horizon": {"day": day, **trial["horizon"]}}, scenario, files)
        except InputError as error:
            errors.append(error)
        else:
            return day
    raise InputError(f"Nothing was written, as the flags give no usable scenario. {errors[0]}")


def _write_both(scenario: Path, text: str, series: Path, profiles: Profiles) -> None:
    """Write under other names and rename, so that a failure or an interruption leaves nothing behind."""

    def remove_if_empty(folder: Path) -> None:
        with suppress(OSError):
            folder.rmdir()

    try:
        with ExitStack() as cleanup:
            for folder in reversed(scenario.parents):
                if not folder.exists():
                    folder.mkdir()
                    cleanup.callback(remove_if_empty, folder)
            drafts = {path: path.with_name(f".{token_hex(4)}.partial") for path in (series, scenario)}
            for draft in drafts.values():
                cleanup.callback(draft.unlink, missing_ok=True)
            with drafts[series].open("x", encoding="utf-8", newline="") as file:
                profiles.write(file)
            drafts[scenario].write_text(text, encoding="utf-8")
            for path, draft in drafts.items():
                draft.replace(path)
    except OSError as error:
        raise InputError(f"{scenario}: cannot be written: {error.strerror}. Choose another --out.") from None
