"""A scenario's meters: the key `meters` of a participant, and their readings over a span of days."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Self, get_args

import numpy as np
from pydantic import AfterValidator, ConfigDict, Field, ValidationError, model_validator

from agents.participant import Name
from agents.sections import MAX_SIZE, Section
from tallywatt.data.horizon import Horizon
from tallywatt.data.meters.metering import Metering, MeterReadings, Register, Registers
from tallywatt.data.series import SeriesFiles, require_series
from tallywatt.errors import InputError
from tallywatt.io.choices import Flow, MeterChoices
from tallywatt.io.problems import describe
from tallywatt.io.sheet import MAX_CELLS, Floats
from tallywatt.io.text import quoted

MAX_METERS = 1_000
"""Of one member."""

_Series = Annotated[Any, AfterValidator(require_series)]


class _Meter(Section):
    id: Name
    import_kw: _Series = None
    export_kw: _Series = None
    allocated_kw: _Series = None
    surplus_kw: _Series = None
    first_day: dt.date = dt.date.min
    last_day: dt.date = dt.date.max
    """Between these two it is this member's, if its readings run on for longer."""

    @property
    def is_dated(self) -> bool:
        return (self.first_day, self.last_day) != (dt.date.min, dt.date.max)

    @property
    def series(self) -> dict[Flow, object]:
        written = {flow: getattr(self, f"{flow}_kw") for flow in get_args(Flow)}
        return {flow: series for flow, series in written.items() if series is not None}


class _Device(Section):
    model_config = ConfigDict(extra="ignore")
    kw: _Series = None


class _Member(Section):
    model_config = ConfigDict(extra="ignore")
    name: Name
    meters: Annotated[list[_Meter], Field(max_length=MAX_METERS)] | None = None

    @model_validator(mode="after")
    def _has_distinct_meters(self) -> Self:
        for name, count in Counter(meter.id for meter in self.meters or ()).most_common(1):
            if count > 1:
                raise ValueError(f"lists meter {quoted(name)} {count} times under meters. List it once.")
        return self


class MeterKeys(Section):
    """All that a scenario says of meters. Planning does not read their series, so a gap stops no plan."""

    model_config = ConfigDict(extra="ignore")
    participant: list[_Member]


class _MemberWithDevices(_Member):
    load: _Device | None = None
    pv: _Device | None = None
    wind: _Device | None = None


class _File(Section):
    model_config = ConfigDict(extra="ignore")
    horizon: Horizon
    participant: list[_MemberWithDevices]


def read_meters(
    document: Mapping[str, Any],
    path: Path,
    first: dt.date,
    last: dt.date,
    files: Sequence[Path] = (),
    choices: MeterChoices | None = None,
) -> Metering:
    """Return every member's readings from the `first` day to the `last`, at the scenario's step.

    A member that lists no `meters` has one, its load less its plants. Exports in `files` take the place of
    that one, and of a listed meter's series for as long as they run.
    """
    try:
        file = _File.model_validate(document)
        keys = file.horizon.model_dump()
        days = [
            Horizon.model_validate(keys | {"day": first + dt.timedelta(n)})
            for n in range((last - first).days + 1)
        ]
    except ValidationError as error:
        raise InputError(f"{path}: {describe(error, _File, document)}") from None
    count = sum(len(member.meters or [member]) for member in file.participant)
    if not days or count * len(days) * len(days[0].starts) > MAX_CELLS:
        raise InputError(f"{first} to {last} must be a span of days with 1 to {MAX_CELLS:,} readings.")
    if file.horizon.periods is not None and len(days) > 1:
        raise InputError(f"{path}: horizon.periods cuts each day short. Remove it to read several days.")
    moved = _moved_meters(file, path)
    periods = sum(len(day.starts) for day in days)
    edges_s = days[0].edges_s(range(periods))

    sent: dict[str, dict[str, Registers]] = {}
    notes: list[str] = []
    if files:
        from tallywatt.data.meters.registers import read_registers  # which every other command can do without

        known = {
            member.name: [meter.id for meter in member.meters or () if member.name not in moved[meter.id][1:]]
            for member in file.participant
        }
        choices = choices or MeterChoices()
        placed = replace(choices, timezone=choices.timezone or file.horizon.timezone, members=tuple(known))
        sent, notes, doubts = read_registers(files, known, edges_s, placed)
        notes += doubts
        for meter_id, holders in moved.items():
            for later in holders[1:]:
                sent.setdefault(later, {})[meter_id] = sent.get(holders[0], {}).get(meter_id, {})

    series, members = _SeriesReader(path, days), {}
    for member in file.participant:
        meters = {meter.id: series.of_meter(member.name, meter) for meter in member.meters or ()}
        # Beside exports, a load may be no more than a plan, and nobody is billed on that.
        if member.meters is None and not files and (net := series.of_devices(member)):
            meters[member.name] = {"import": net}
        for name, registers in sent.get(member.name, {}).items():
            own = meters.setdefault(name, {})
            own |= {flow: register.over(own.get(flow)) for flow, register in registers.items()}
        read = {name: MeterReadings.of(name, registers, periods) for name, registers in meters.items()}
        for meter in (meter for meter in member.meters or () if meter.is_dated):
            held = [meter.first_day <= day.day <= meter.last_day for day in days for _ in day.starts]
            read[meter.id] = read[meter.id].within(np.array(held))
        members[member.name] = tuple(read.values())
    return Metering(file.horizon.zone, edges_s, members, tuple(notes))


def _moved_meters(file: _File, path: Path) -> defaultdict[str, list[str]]:
    """Return the members that hold each dated meter, one after the other."""
    listed = [(meter, member.name) for member in file.participant for meter in member.meters or ()]
    dated = {meter.id for meter, _ in listed if meter.is_dated}
    holders, until = defaultdict[str, list[str]](list), dict[str, dt.date]()
    for meter, name in sorted(
        (each for each in listed if each[0].id in dated), key=lambda each: each[0].first_day
    ):
        if meter.last_day < meter.first_day or (meter.id in until and meter.first_day <= until[meter.id]):
            raise InputError(
                f"{path}: participant {quoted(name)}: meter {quoted(meter.id)} has a first_day after its "
                "last_day, or before another member's last_day is over. Correct the dates."
            )
        holders[meter.id].append(name)
        until[meter.id] = meter.last_day
    return holders


class _SeriesReader:
    def __init__(self, path: Path, days: list[Horizon]) -> None:
        self._path, self._days, self._files = path, days, SeriesFiles(path.parent)

    def of_meter(self, member: str, meter: _Meter) -> Registers:
        return {
            flow: self._register(member, f"meter {quoted(meter.id)}: {flow}_kw", written)
            for flow, written in meter.series.items()
        }

    def of_devices(self, member: _MemberWithDevices) -> Register | None:
        """net = load - pv - wind. A device counts as zero before its first reading."""
        parts: list[Floats] = []
        serving = []
        for key, sign in (("load", 1), ("pv", -1), ("wind", -1)):
            if (device := getattr(member, key)) is not None and device.kw is not None:
                kwh, in_service = self._register(member.name, f"{key}.kw", device.kw)
                parts.append(sign * np.where(np.maximum.accumulate(in_service), kwh, 0.0))
                serving.append(in_service)
        return Register(np.sum(parts, axis=0), np.logical_or.reduce(serving)) if parts else None

    def _register(self, member: str, key: str, written: object) -> Register:
        try:
            kw, in_service = self._files.metered(written, self._days)
            if (np.abs(kw) > MAX_SIZE).any():
                raise ValueError(f"has a value above {MAX_SIZE:g} kW. Check its unit.")
        except ValueError as error:
            raise InputError(f"{self._path}: participant {quoted(member)}: {key} {error}") from None
        return Register(kw * (self._days[0].step_minutes / 60), in_service)
