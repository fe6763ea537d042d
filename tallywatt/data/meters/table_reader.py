"""The general reader of meter tables. It decides on the file's own evidence, and says what it decided."""

import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np

from tallywatt.data.meters.blocks import tables_in
from tallywatt.data.meters.candidates import Findings
from tallywatt.data.meters.channels import channels_of
from tallywatt.data.meters.counts import take_differences
from tallywatt.data.meters.export import Export
from tallywatt.data.meters.table_series import TableSeries
from tallywatt.data.table import NoReadingsError, Table
from tallywatt.io.choices import MeterChoices
from tallywatt.io.clock import local
from tallywatt.io.text import listed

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
        found = listed([group.label or group.unit for reader in readers for group in reader.groups])
        raise NoReadingsError(
            f"{table.sheet.path}: none of its rows holds electric energy or power, but {found}."
        )
    layout = table.layout
    take_differences(candidates, layout.readings, findings)
    for reader in readers:
        reader.check_totals()
    channels = channels_of(candidates, findings, checked=True, by_member=layout.members)
    said = tuple(findings.sentences)
    return Export(
        table.sheet.path,
        layout.name,
        channels,
        findings.zone,
        layout.timezone,
        said,
        frozenset(findings.names),
        doubts=tuple(findings.doubts),
    )


def _readers(table: Table, findings: Findings) -> list[TableSeries]:
    """One of several tables may hold something else, such as prices."""
    parts, readers = list(tables_in(table)), []
    for part, times in parts:
        try:
            readers.append(TableSeries(part, times, findings, is_alone=len(parts) == 1))
        except NoReadingsError:
            if part is parts[-1][0] and not readers:
                raise
            findings.say(
                f"Left out the table under {listed([name for name in part.names if name])}: no energy."
            )
    return readers


def _zone(reader: TableSeries, findings: Findings) -> dt.tzinfo:
    """The zone of stamps that carry no offset."""
    table, times, stated = reader.table, reader.times, findings.choices.timezone
    name = stated or table.layout.timezone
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
