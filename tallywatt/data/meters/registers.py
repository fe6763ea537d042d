"""Whose meters, among known members, the readings in some exports are."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tallywatt.data.meters.export import Channel
from tallywatt.data.meters.folder import read_exports
from tallywatt.data.meters.members import Meter, MeterOwner, gather_members
from tallywatt.data.meters.metering import Register, Registers
from tallywatt.data.meters.names import Names
from tallywatt.errors import InputError
from tallywatt.io.choices import MeterChoices
from tallywatt.io.sheet import Ints
from tallywatt.io.text import listed, quoted
from tallywatt.io.words import folded


class FromExports(NamedTuple):
    registers: dict[str, dict[str, Registers]]
    """By member and meter."""
    notes: list[str]
    doubts: list[str]


def _register(channel: Channel, edges_s: Ints) -> Register:
    in_service = (edges_s[1:] > channel.starts_s[0]) & (edges_s[:-1] < channel.ends_s[-1])
    return Register(channel.mean_kw(edges_s) * (np.diff(edges_s) / 3600), in_service)


def read_registers(
    paths: Sequence[Path], known: Mapping[str, Collection[str]], edges_s: Ints, choices: MeterChoices
) -> FromExports:
    """Read exports, and say what was concluded. `known` gives each member's meters.

    A meter of nobody's is an error: leaving it out would change what everyone else is allotted.
    """
    found = read_exports(paths, choices, ())
    owners, notes = gather_members(found.exports, known)
    index = _MeterIndex(known)
    members: dict[str, dict[str, Registers]] = defaultdict(dict)
    for owner in owners:
        for meter in owner.meters():
            member, name = index.place(owner, meter)
            registers = members[member].setdefault(name, {})
            for flow, channel in meter.channels.items():
                if flow in registers:
                    raise InputError(
                        f"{owner.sources[0]}: other files give other readings of {flow} for meter "
                        f"{quoted(name)} of {quoted(member)}. Give only the right ones."
                    )
                registers[flow] = _register(channel, edges_s)
    return FromExports(dict(members), [*found.assumptions, *notes, *found.conclusions()], found.doubts())


class _MeterIndex:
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
        own = list(self._known[member])
        if not own:
            return member, meter.id
        if len(own) == 1 and meter.id == owner.name:
            return member, own[0]
        if meter.id.startswith(f"{owner.name} ("):
            raise InputError(
                f"{owner.sources[-1]}: another file has other readings of {quoted(member)} for the same "
                "hours. Give a correction by itself, after the file that it corrects. For a second meter, "
                f"add {quoted(meter.id)} to that member's meters."
            )
        raise InputError(
            f"{owner.sources[0]}: {quoted(member)} has no meter {quoted(meter.id)}, but "
            f"{listed(own)}. Add it to that member's meters, or correct its id."
        )
