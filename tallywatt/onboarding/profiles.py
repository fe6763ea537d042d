"""Every member's load and feed-in on one grid of periods, and the series file that holds them."""

import csv
import datetime as dt
import math
from dataclasses import dataclass, replace
from typing import TextIO, get_args

import numpy as np
from numpy.typing import NDArray

from tallywatt.data.meters.export import Channel
from tallywatt.data.meters.members import Meter, MeterOwner
from tallywatt.errors import InputError
from tallywatt.io.choices import Fill, Flow
from tallywatt.io.clock import local, midnight_s, shown, whole_days
from tallywatt.io.sheet import MAX_CELLS, Floats, Ints

# A cell takes about six bytes, and the file must stay within what a series file may be.
_MAX_CELLS = MAX_CELLS // 2
_DEVICES = {"import": "load", "export": "pv"}


def header(device: str, name: str) -> str:
    """The name comes last, so that no spreadsheet takes it for a formula, nor any reader for the unit."""
    return f"{device} [kW] {name}"


@dataclass(frozen=True)
class Profiles:
    zone: dt.tzinfo
    edges_s: Ints
    metered: NDArray[np.bool_]
    """The periods that lie within the readings of any meter."""
    kw: dict[tuple[str, str], Floats]
    """By device and member. NaN in a gap."""
    present: Ints
    """How many meters are in service in each period."""
    assumptions: list[str]
    meters: dict[str, list[dict[str, str]]]
    """For each member's meters, the id and the header of each series."""
    meters_kw: dict[str, Floats]
    """By header, those that differ from the member's load or feed-in. NaN also while out of service."""

    def days(self) -> tuple[list[dt.date], list[dt.date]]:
        """The whole days with readings; and those without a gap, the ones with most meters first."""
        sound = ~np.isnan(sum(self.kw.values()))
        whole, fewest = [], {}
        for day in whole_days(self.edges_s[0], self.edges_s[-1], self.zone):
            ends_s = [midnight_s(day + dt.timedelta(days=n), self.zone) for n in (0, 1)]
            periods = slice(*np.searchsorted(self.edges_s, ends_s))
            if self.metered[periods].all():
                whole.append(day)
                if sound[periods].all():
                    fewest[day] = self.present[periods].min()
        return whole, sorted(fewest, key=lambda day: -fewest[day])

    def write(self, file: TextIO) -> None:
        columns = {header(*key): kw for key, kw in self.kw.items()} | self.meters_kw
        csv.writer(file, lineterminator="\n").writerow(["time", *columns])
        table = np.column_stack(list(columns.values())).round(7) + 0.0  # adding zero drops the sign of -0
        for period in np.flatnonzero(self.metered).tolist():
            cells = ("" if math.isnan(kw) else f"{kw:.12g}" for kw in table[period].tolist())
            file.write(f"{local(self.edges_s[period], self.zone).isoformat()},{','.join(cells)}\n")


def build_profiles(
    members: list[MeterOwner], zone: dt.tzinfo, step_minutes: int, fill: Fill | None
) -> Profiles:
    channels = [channel for member in members for channel in member.channels]
    first_s = min(int(channel.starts_s[0]) for channel in channels)
    last_s = max(int(channel.ends_s[-1]) for channel in channels)
    step_s = step_minutes * 60
    if (last_s - first_s) // step_s * (len(channels) + 4) > _MAX_CELLS:
        raise InputError(
            f"{len(channels):,} channels from {shown(first_s, zone)} to {shown(last_s, zone)} are over "
            f"the limit of {_MAX_CELLS:,} values. Check the dates, use fewer months, or raise --step-minutes."
        )
    edges_s = np.arange(midnight_s(local(first_s, zone).date(), zone), last_s + step_s, step_s)
    present = np.zeros(len(edges_s) - 1, np.int64)
    kw: dict[tuple[str, str], Floats] = {}
    assumptions = []
    for member in members:
        for channel in (channel for channel in member.channels if channel.direction != "other"):
            present += (edges_s[:-1] >= channel.starts_s[0]) & (edges_s[1:] <= channel.ends_s[-1])
            notes = _notes(channel, first_s, last_s, step_s, zone, fill)
            assumptions += [f"{member.name}, {channel.name}: {note}" for note in notes]
            whole = channel.gaps_filled(fill) if fill else channel
            device, opposite = ("load", "pv") if channel.direction == "import" else ("pv", "load")
            flows = {device: np.maximum(whole.kwh, 0)}
            if (whole.kwh < 0).any():
                flows[opposite] = np.maximum(-whole.kwh, 0)
            for key, kwh in flows.items():
                mean_kw = _zero_outside(replace(whole, kwh=kwh), edges_s).mean_kw(edges_s)
                kw[key, member.name] = kw.get((key, member.name), 0.0) + mean_kw
    profiles = Profiles(zone, edges_s, present > 0, kw, present, assumptions, {}, {})
    for member in members:
        profiles.meters[member.name] = [_meter_keys(profiles, member, each, fill) for each in member.meters()]
    return profiles


def _meter_keys(profiles: Profiles, member: MeterOwner, meter: Meter, fill: Fill | None) -> dict[str, str]:
    """Add a meter's series. One that equals its member's load or feed-in shares that column."""
    keys, metered = {"id": meter.id}, profiles.metered
    for flow, channel in sorted(meter.channels.items(), key=lambda entry: get_args(Flow).index(entry[0])):
        whole = channel.gaps_filled(fill) if fill and not channel.allocation else channel
        kw, device = whole.mean_kw(profiles.edges_s), (_DEVICES.get(flow, ""), member.name)
        if device in profiles.kw and np.array_equal(
            kw[metered], profiles.kw[device][metered], equal_nan=True
        ):
            name = header(*device)
        else:
            name = header(flow, member.name if meter.id == member.name else f"{member.name}: {meter.id}")
            profiles.meters_kw[name] = kw
        keys[f"{flow}_kw"] = name
    return keys


def _zero_outside(channel: Channel, edges_s: Ints) -> Channel:
    """A meter takes no part before its first reading and after its last."""
    return replace(
        channel,
        starts_s=np.concatenate([edges_s[:1] - 1, channel.starts_s, channel.ends_s[-1:]]),
        ends_s=np.concatenate([channel.starts_s[:1], channel.ends_s, edges_s[-1:] + 1]),
        kwh=np.pad(channel.kwh, 1),
    )


def _notes(
    channel: Channel, first_s: int, last_s: int, step_s: int, zone: dt.tzinfo, fill: Fill | None
) -> list[str]:
    notes = []
    if channel.starts_s[0] > first_s:
        notes.append(f"counts as zero before its first reading, at {shown(channel.starts_s[0], zone)}.")
    if channel.ends_s[-1] < last_s:
        notes.append(f"counts as zero after its last reading, at {shown(channel.ends_s[-1], zone)}.")
    if gaps_s := channel.gaps_s():
        gaps = f"{len(gaps_s):,} gaps, the first" if gaps_s[1:] else "a gap"
        fate = (
            f"filled (--fill {fill})"
            if fill
            else "left blank: such a day can be billed, but not run (--fill)"
        )
        notes.append(f"{gaps} at {shown(gaps_s[0][0], zone)}, {fate}.")
    if channel.step_s > step_s:
        notes.append(f"its readings of {channel.step_s / 60:g} minutes are spread evenly.")
    if (channel.kwh < 0).any():
        notes.append("negative readings count as flow in the other direction.")
    return notes
