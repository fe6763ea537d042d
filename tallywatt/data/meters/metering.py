"""Each member's meters on the periods of a market, with gaps left open."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from tallywatt.data.meters.export import Channel
from tallywatt.data.meters.folder import read_exports
from tallywatt.data.meters.members import Meter, MeterOwner, gather_members
from tallywatt.data.meters.names import Names
from tallywatt.errors import InputError
from tallywatt.io.choices import Flow, MeterChoices
from tallywatt.io.clock import midnight_s
from tallywatt.io.sheet import Flags, Floats, Ints
from tallywatt.io.text import quoted
from tallywatt.io.words import folded


class Register(NamedTuple):
    """One flow of one meter."""

    kwh: Floats
    """In each period. NaN where there is no reading."""
    in_service: Flags
    """From its first reading to its last."""

    def over(self, other: "Register | None") -> "Register":
        """These readings for as long as they run, and the other's before and after."""
        if other is None:
            return self
        return Register(np.where(self.in_service, self.kwh, other.kwh), self.in_service | other.in_service)


Registers = dict[Flow, Register]


@dataclass(frozen=True, eq=False)
class MeterReadings:
    """Energy in each period. Import and export are NaN together, wherever either has no reading."""

    id: str
    import_kwh: Floats
    export_kwh: Floats
    in_service: Flags
    allocated_kwh: Floats | None = None
    """The part of its import that the grid operator counts as covered by the community."""
    surplus_kwh: Floats | None = None
    """The part of its export that the grid operator counts as not taken by the community."""

    @classmethod
    def of(cls, name: str, registers: Registers, periods: int) -> Self:
        """A negative reading is flow the other way. A register that starts after the other was idle."""
        flows = {flow: registers[flow] for flow in ("import", "export") if flow in registers}
        in_service = np.zeros(periods, bool)
        for register in flows.values():
            in_service |= register.in_service
        kwh = {flow: np.where(in_service, 0.0, np.nan) for flow in ("import", "export")}
        for flow, register in flows.items():
            begun = np.maximum.accumulate(register.in_service)
            own = np.where(begun, register.kwh, 0.0)
            kwh[flow] += np.maximum(own, 0)
            kwh["export" if flow == "import" else "import"] += np.maximum(-own, 0)
        official = (registers[flow].kwh if flow in registers else None for flow in ("allocated", "surplus"))
        return cls(name, kwh["import"], kwh["export"], in_service, *official)


@dataclass(frozen=True, eq=False)
class Metering:
    zone: dt.tzinfo
    edges_s: Ints
    """Between the periods, in UTC: one more than there are periods."""
    members: dict[str, tuple[MeterReadings, ...]]
    notes: tuple[str, ...] = ()
    """What was concluded of the files."""

    def day(self, day: dt.date) -> slice:
        """The periods of a local day."""
        ends_s = [midnight_s(day + dt.timedelta(days=n), self.zone) for n in (0, 1)]
        return slice(*np.searchsorted(self.edges_s[:-1], ends_s).tolist())

    def gaps(self, meter: MeterReadings) -> list[tuple[int, int]]:
        """The stretches, between a meter's first reading and its last, that have none."""
        missing = np.isnan(meter.import_kwh) & meter.in_service
        turns_s = self.edges_s[np.flatnonzero(np.diff(missing, prepend=False, append=False))].tolist()
        return list(zip(turns_s[::2], turns_s[1::2], strict=True))


def register_of(channel: Channel, edges_s: Ints) -> Register:
    in_service = (edges_s[1:] > channel.starts_s[0]) & (edges_s[:-1] < channel.ends_s[-1])
    return Register(channel.mean_kw(edges_s) * (np.diff(edges_s) / 3600), in_service)


def read_registers(
    paths: Sequence[Path], known: Mapping[str, Collection[str]], edges_s: Ints, choices: MeterChoices
) -> tuple[dict[str, dict[str, Registers]], list[str]]:
    """Read exports, by member and meter, and say what was concluded. `known` gives each member's meters.

    A meter of nobody's is an error: leaving it out would change what everyone else is allotted.
    """
    found = read_exports(paths, choices, ())
    owners, notes = gather_members(found.exports)
    roster = _Roster(known)
    members: dict[str, dict[str, Registers]] = defaultdict(dict)
    for owner in owners:
        for meter in owner.meters():
            member, name = roster.place(owner, meter)
            registers = members[member].setdefault(name, {})
            for flow, channel in meter.channels.items():
                if flow in registers:
                    raise InputError(
                        f"{owner.sources[0]}: other files give other readings of {flow} for meter "
                        f"{quoted(name)} of {quoted(member)}. Give only the right ones."
                    )
                registers[flow] = register_of(channel, edges_s)
    return dict(members), [*found.assumptions, *notes, *found.conclusions()]


class _Roster:
    """Finds a meter by its number, or else by the name under which `init` would list its owner."""

    def __init__(self, known: Mapping[str, Collection[str]]) -> None:
        self._known = known
        self._names = Names(known)
        self._holders: dict[str, list[tuple[str, str]]] = defaultdict(list)
        for member, meters in known.items():
            for name in meters:
                self._holders[folded(name)].append((member, name))

    def place(self, owner: MeterOwner, meter: Meter) -> tuple[str, str]:
        member = self._names.find(owner.name)
        holders = self._holders.get(folded(meter.id), [])
        holders = [holder for holder in holders if holder[0] == member] or holders
        if len(holders) == 1:
            return holders[0]
        if member is None:
            hint = self._names.hint(owner.name)
            raise InputError(
                f"{owner.sources[0]}: meter {quoted(meter.id)} is no member's. {hint}Name the file after its "
                "member, list the meter under that member's meters, or leave the file out."
            )
        listed = list(self._known[member])
        if not listed:
            return member, meter.id
        if len(listed) == 1 and meter.id == owner.name:
            return member, listed[0]
        raise InputError(
            f"{owner.sources[0]}: {quoted(member)} has no meter {quoted(meter.id)}, but "
            f"{', '.join(map(quoted, listed[:10]))}. Add it to that member's meters, or correct its id."
        )
