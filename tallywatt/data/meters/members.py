"""Whose meter each channel is."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np

from agents.participant import MAX_NAME_CHARACTERS
from tallywatt.data.meters.export import Channel, Export, joined
from tallywatt.data.meters.names import Names
from tallywatt.data.meters.vocabulary import owner_in
from tallywatt.io.choices import Flow
from tallywatt.io.text import printable, quoted
from tallywatt.io.words import folded

_DATE = re.compile(r"(?<!\d)(?:20\d\d[-_.]\d\d(?:[-_.]\d\d)?|\d\d[-_.]\d\d[-_.]20\d\d)(?!\d)")
_COMPARED_HOURS = 24 * 400


class Meter(NamedTuple):
    id: str
    channels: dict[Flow, Channel]


@dataclass
class MeterOwner:
    name: str
    channels: list[Channel] = field(default_factory=list)
    sources: list[str] = field(default_factory=list)

    def meters(self) -> list[Meter]:
        """A meter with no number goes by its owner's name. A second channel of one flow is a second meter."""
        meters: dict[str, dict[Flow, Channel]] = defaultdict(dict)
        for channel in self.channels:
            stem = _tidy(channel.meter or self.name)[: MAX_NAME_CHARACTERS - 8]
            names = (stem if number == 1 else f"{stem} ({number})" for number in count(1))
            if channel.flow:
                meters[next(name for name in names if channel.flow not in meters[name])][channel.flow] = (
                    channel
                )
        return [Meter(*entry) for entry in meters.items()]


def gather_members(exports: list[Export], known: Collection[str] = ()) -> tuple[list[MeterOwner], list[str]]:
    """Return the members, in order of name, and what was assumed on the way.

    Where the members are `known`, a file is its namesake's, whatever folder it lies in.
    """
    names = Names(known)
    root = Path(os.path.commonpath([export.path.absolute().parent for export in exports]))
    members: dict[str, MeterOwner] = {}
    owners: dict[str, MeterOwner] = {}
    assumptions = []
    # A later file replaces an earlier one's readings. Messages go by their dates, and others by name.
    for export in sorted(exports, key=lambda export: export.issued):
        path = export.path.absolute().relative_to(root)
        by_name: dict[str, list[Channel]] = defaultdict(list)
        for channel in export.channels:
            if channel.flow and channel.is_empty:
                assumptions.append(f"Left out {quoted(channel.name)} of {path}, which has no readings.")
            elif channel.flow:
                by_name[_tidy(channel.member) or _tidy(_name_from(path, names)) or "member"].append(
                    channel.trimmed()
                )
        for name, channels in by_name.items():
            member = _known_owner(channels, owners, export.is_message) or members.setdefault(
                folded(name), MeterOwner(name)
            )
            earlier = len(member.channels)
            for channel in channels:
                member.sources.append(f"{path.as_posix()}, {channel.name}")
                if note := _add(member, channel, earlier, export.is_message):
                    assumptions.append(f"{member.name}: {path} {note}")
                if channel.meter:
                    owners.setdefault(channel.meter, member)
    return [members[key] for key in sorted(members)], list(dict.fromkeys(assumptions))


def _tidy(name: str) -> str:
    return " ".join(printable(unicodedata.normalize("NFC", name)).split())[:MAX_NAME_CHARACTERS].strip()


def _name_from(path: Path, known: Names) -> str:
    """The subfolder, unless it is for a period; or else the file's name without direction, unit and date."""
    owner = owner_in(_DATE.sub("", path.stem))
    owner = owner if owner[:1].isalnum() else _DATE.sub("", path.stem).strip(" _-.") or path.stem
    folders = path.parts[:-1]
    usual = folders[0] if folders and not re.search(r"(?<!\d)20\d\d(?!\d)", folders[0]) else owner
    return next((name for name in (usual, *folders, owner) if known.find(_tidy(name))), usual)


def _known_owner(channels: list[Channel], owners: dict[str, MeterOwner], is_sure: bool) -> MeterOwner | None:
    """Whoever has this meter already. Masked numbers repeat too, so the readings must agree as well."""
    owner = next((owners[channel.meter] for channel in channels if channel.meter in owners), None)
    if owner is None or is_sure:
        return owner
    pairs = ((old, new) for old in owner.channels for new in channels if _same_register(old, new))
    return owner if all(_agree(old, new) for old, new in pairs) else None


def _same_register(old: Channel, new: Channel) -> bool:
    return (old.meter, old.flow) == (new.meter, new.flow)


def _agree(old: Channel, new: Channel) -> bool:
    """Whether most of the hours that both have are equal. A later download may revise a few."""
    since_s, until_s = max(old.starts_s[0], new.starts_s[0]), min(old.ends_s[-1], new.ends_s[-1])
    if until_s - since_s < 3600:
        return True
    edges_s = np.arange(since_s, until_s + 1, 3600)[:_COMPARED_HOURS]
    old_kw, new_kw = old.mean_kw(edges_s), new.mean_kw(edges_s)
    telling = np.abs(old_kw) + np.abs(new_kw) > 0
    return bool(np.isclose(old_kw, new_kw, rtol=1e-3)[telling].sum() >= telling.sum() / 2)


def _add(member: MeterOwner, new: Channel, earlier: int, is_sure: bool) -> str | None:
    """Continue one of the `earlier` channels, from other files, or else add a meter."""
    candidates = [index for index in range(earlier) if _same_register(member.channels[index], new)]
    for index in candidates:
        if is_sure or _agree(member.channels[index], new):
            member.channels[index] = joined(member.channels[index], new)
            return "continues an earlier file, and is preferred where both have readings."
    member.channels.append(new)
    return (
        "differs from an earlier file for the same hours, so it is added as another meter."
        if candidates
        else None
    )
