"""The general reader of meter tables. It decides on the file's own evidence, and says what it decided."""

import datetime as dt
from collections import Counter
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from tallywatt.data.meters import vocabulary
from tallywatt.data.meters.blocks import tables_in
from tallywatt.data.meters.candidates import Candidate, Findings, listed
from tallywatt.data.meters.evidence import TableReader
from tallywatt.data.meters.export import Channel, Export
from tallywatt.data.meters.physics import check_power, check_times_of_day
from tallywatt.data.meters.repeats import reconcile
from tallywatt.data.table import NoReadingsError, Table
from tallywatt.io.choices import MeterChoices
from tallywatt.io.clock import local
from tallywatt.io.text import quoted

# One zone for each common pattern of clock changes, for a file that names none.
_CLOCK_PATTERNS = (
    "UTC",
    "Europe/Brussels",
    "Europe/London",
    "Europe/Athens",
    "America/New_York",
    "Australia/Sydney",
    "Pacific/Auckland",
)


def read_table(table: Table, choices: MeterChoices) -> Export:
    findings = Findings(table.sheet.path, choices)
    readers = _readers(table, findings)
    zone = _zone(max(readers, key=lambda reader: len(reader.table.body)), findings)
    findings.zone = ZoneInfo(choices.timezone) if choices.timezone else zone
    candidates = [candidate for reader in readers for candidate in reader.candidates(zone)]
    if not candidates:
        found = listed([group.unit or group.label for reader in readers for group in reader.groups])
        raise NoReadingsError(
            f"{table.sheet.path}: none of its rows holds electric energy or power, but {found}."
        )
    for candidate in candidates:
        _turn_positive(candidate, findings)
    candidates = reconcile(candidates, findings)
    for candidate in candidates:
        if candidate.direction != "other":
            check_power(candidate, findings)
            check_times_of_day(candidate, findings)
        _explain(candidate, findings)
    layout, channels = table.layout, _named(candidates, table.layout.members)
    said = tuple(findings.sentences)
    return Export(
        table.sheet.path, layout.name, channels, findings.zone, layout.home, said, frozenset(findings.names)
    )


def _readers(table: Table, findings: Findings) -> list[TableReader]:
    """One of several tables may hold something else, such as prices."""
    parts, readers = list(tables_in(table)), []
    for part, times in parts:
        try:
            readers.append(TableReader(part, times, findings, is_alone=len(parts) == 1))
        except NoReadingsError:
            if part is parts[-1][0] and not readers:
                raise
            findings.say(
                f"Left out the table under {listed([name for name in part.names if name])}: no energy."
            )
    return readers


def _zone(reader: TableReader, findings: Findings) -> dt.tzinfo:
    """The zone of stamps that carry no offset."""
    table, times, stated = reader.table, reader.times, findings.choices.timezone
    name = stated or table.layout.home
    longest = max(reader.groups, key=lambda group: len(group.chosen))
    offsets_s = times.stamps.offset_s[longest.chosen]
    if not np.isnan(offsets_s).any():
        findings.say("Each stamp gives its own offset from UTC.")
        return ZoneInfo(name) if name else dt.timezone(dt.timedelta(seconds=offsets_s[0]))
    if times.zone is not None:
        findings.say(f"Times are in {times.zone}, from the header.")
        return times.zone
    if name is None:
        misfits: dict[str, int] = {}
        for pattern in _CLOCK_PATTERNS:
            if all(misfits.values()):
                misfits[pattern] = reader.timeline(longest.chosen, ZoneInfo(pattern)).misfits
        name = min(misfits, key=misfits.__getitem__)
        fit = "they are shown as UTC" if name == "UTC" else f"their clock changes fit {name}"
        findings.say(f"Times have no zone, and {fit}. Give --timezone to place them.")
        return ZoneInfo(name)
    zone = ZoneInfo(name)
    for group in reader.groups:
        line = reader.timeline(group.chosen, zone)
        if any(np.nan_to_num(table.numbers.at(line.skipped_rows, column)).any() for column in group.values):
            findings.say(f"It has readings in the hour that {name} skips, so it keeps winter time all year.")
            # Just before the clocks go forward, winter time holds.
            return dt.timezone(local(line.skipped_s[0] - 7200, zone).utcoffset() or dt.timedelta())
    findings.say(f"Times are local to {name}, {'as stated' if stated else 'as the utility is'}.")
    return zone


def _turn_positive(candidate: Candidate, findings: Findings) -> None:
    kwh = candidate.channel.kwh
    if not (kwh < 0).any():
        return
    if candidate.direction == "export" and not (kwh > 0).any():
        findings.say("Export is written as negative, and is turned positive.")
        candidate.channel = replace(candidate.channel, kwh=np.abs(kwh))
    elif candidate.direction != "other":
        findings.say("Negative readings are flow in the other direction, and lessen the total.")


def _explain(candidate: Candidate, findings: Findings) -> None:
    if candidate.meaning is None and not candidate.repeats and not findings.choices.direction:
        findings.say("Readings with no direction are assumed to be import.")
    elif candidate.meaning == "other":
        findings.say(f"{quoted(candidate.name)} is no flow through the meter, so it counts as other.")
    elif candidate.meaning == "production" and not candidate.repeats:
        findings.say("Production counts as export, since nothing gives the feed-in itself.")


def _named(candidates: list[Candidate], by_member: bool) -> tuple[Channel, ...]:
    """A channel is called by its direction, with only as much more as tells it from the others."""
    several_meters = len({each.channel.meter for each in candidates}) > 1
    alike = Counter(
        (each.channel.meter, each.meaning if each.meaning == "allocated" else each.direction)
        for each in candidates
    )
    crowded = by_member or any(count > 1 for (_, direction), count in alike.items() if direction != "other")
    named = []
    for each in candidates:
        channel, is_total = each.channel, each.channel.meter in vocabulary.TOTAL
        own = (
            channel.member
            if channel.member and not each.owner and channel.member not in each.name
            else each.name
        )
        name, member = f"{each.direction} {own if crowded else ''}".strip(), channel.member
        if each.meaning == "allocated":
            name = f"covered by the community {own if crowded else ''}".strip()
        elif is_total and each.meaning in ("import", "export"):
            name = each.meaning
        elif each.direction == "other":
            name = each.name
        if several_meters:
            name, member = f"{name} {channel.meter}".strip(), member or channel.meter
        elif crowded and each.owner:
            member = member or vocabulary.owner_in(each.name)
        allocation = each.meaning if each.meaning in ("allocated", "surplus") and not is_total else None
        named.append(
            replace(channel, name=name, direction=each.direction, member=member, allocation=allocation)
        )
    return tuple(named)
