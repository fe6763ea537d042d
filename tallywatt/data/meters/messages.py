"""What MSCONS and SDAT have in common: series that name their meter and flow, and may be sent again."""

import math
from dataclasses import dataclass, field, replace
from zoneinfo import ZoneInfo

import numpy as np

from tallywatt.data.meters.candidates import Candidate, Findings
from tallywatt.data.meters.channels import channels_of
from tallywatt.data.meters.columns import stated_by_user
from tallywatt.data.meters.counts import differenced, shape_of
from tallywatt.data.meters.export import Channel, Export, joined
from tallywatt.data.meters.vocabulary import Meaning
from tallywatt.data.overlap import first_clash
from tallywatt.data.table import NoReadingsError
from tallywatt.data.units import Unit, stated_unit
from tallywatt.errors import InputError
from tallywatt.io.clock import shown
from tallywatt.io.text import quoted

# UN/ECE Recommendation 20.
_UNITS = {"KWH": "kWh", "WHR": "Wh", "MWH": "MWh", "GWH": "GWh", "KWT": "kW", "WTT": "W", "MAW": "MW"}
MAX_SERIES = 100_000


@dataclass
class Series:
    meter: str
    name: str
    meaning: Meaning | None
    unit: str
    """Its code."""
    issued: str = ""
    """When its message was made, in digits that sort by time."""
    may_count: bool = False
    readings: list[tuple[int, int, float]] = field(default_factory=list)
    """Start, end and value. A count that is read at one moment has it for both."""


def export_of(form: str, timezone: str, sent: list[Series], findings: Findings) -> Export:
    if len(sent) > MAX_SERIES:
        raise InputError(f"{findings.path}: it has more than the limit of {MAX_SERIES:,} series. Split it.")
    findings.zone = ZoneInfo(findings.choices.timezone or timezone)
    latest: dict[tuple[str, str], tuple[Series, Channel, Unit]] = {}
    for series in sorted((each for each in sent if each.readings), key=lambda each: each.issued):
        if (unit := _unit(series, findings)) is None:
            findings.say(
                f"Left out {quoted(series.name)} in {quoted(series.unit)}: no active electric energy."
            )
            continue
        channel, key = _channel(series, unit, findings), (series.meter, series.name)
        if key in latest:
            earlier = latest[key][1]
            if np.intersect1d(earlier.starts_s, channel.starts_s).size:
                findings.say("Some periods were sent again; the latest version of each is used.")
            channel = joined(earlier, channel)
        latest[key] = series, channel, unit
    candidates = [found for entry in latest.values() if (found := _candidate(*entry, findings))]
    if not candidates:
        raise NoReadingsError(f"{findings.path}: it is {form}, but holds no readings of electric energy.")
    channels = channels_of(candidates, findings)
    said, named = tuple(findings.sentences), frozenset(findings.names)
    issued = max(series.issued for series in sent)
    doubts = tuple(findings.doubts)
    return Export(findings.path, form, channels, findings.zone, timezone, said, named, True, issued, doubts)


def _unit(series: Series, findings: Findings) -> Unit | None:
    if series.meaning == "foreign" or (series.unit and series.unit not in _UNITS):
        return None
    if unit := stated_unit(findings.choices.unit or _UNITS.get(series.unit, ""), "power"):
        findings.say(f"Readings are {'energy' if unit.is_energy else 'mean power'} in {unit.name}.")
        return unit
    raise findings.ask(f"nothing gives the unit of {quoted(series.name)}.", "unit", "kWh", "kW")


def _channel(series: Series, unit: Unit, findings: Findings) -> Channel:
    starts_s, ends_s, values = (np.array(part) for part in zip(*sorted(series.readings), strict=True))
    if (ends_s < starts_s + (not series.may_count)).any():
        raise InputError(
            f"{findings.path}: {quoted(series.name)} has a reading with no period. Ask for it again."
        )
    starts_s = np.minimum(starts_s, ends_s - 1)
    if clash := first_clash(starts_s, ends_s, values):
        raise InputError(
            f"{findings.path}: {quoted(series.name)} has two different readings for "
            f"{shown(starts_s[clash], findings.zone)}. Ask for it again."
        )
    kwh = unit.to_kwh(values, ends_s - starts_s)
    return Channel(series.name, "other", unit.name, starts_s, ends_s, kwh, series.meter).without_repeats()


def _candidate(series: Series, channel: Channel, unit: Unit, findings: Findings) -> Candidate | None:
    name, choices = quoted(series.name), findings.choices
    candidate = Candidate(channel, series.name, series.meaning, "table", unit.is_energy)
    if said := stated_by_user(findings.path, choices, series.name, series.meter):
        findings.names.add(said.name)
        if said.role == "ignore":
            findings.say(f"Left out {name} of {quoted(series.meter)}, as stated.")
            return None
        candidate.meaning, candidate.source = said.meaning, "user"
    if candidate.meaning is None and not choices.direction:
        raise findings.ask_role(f"nothing says which way {name} flows.", series.name, "import", "export")
    if not series.may_count:
        return candidate
    # Some senders give the code of a count to the energy of each period.
    shape = "count" if channel.step_s == 1 else choices.readings or shape_of(channel)
    if shape in ("flat", "doubtful"):
        doubt = f"{name} is the code of a running count, but its values have periods."
        raise findings.ask(doubt, "readings", "cumulative", "interval")
    is_count = shape != "interval"
    if is_count and sum(not math.isnan(kwh) for kwh in channel.kwh) < 2:
        findings.say(f"Left out {name}, a running count with one reading: energy takes two.")
        return None
    if is_count:
        findings.say(f"{name} is the meter's running count, so its differences are used.")
        candidate = replace(candidate, channel=differenced(channel)[0], is_count=True)
    return candidate
