"""The general reader of meter tables. It decides from the file's own words, and says what it decided."""

import datetime as dt
from collections import Counter
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from tallywatt.data.meters import vocabulary
from tallywatt.data.meters.columns import Group, header_directions, row_groups, value_columns
from tallywatt.data.meters.export import Channel, Export
from tallywatt.data.overlap import first_clash
from tallywatt.data.table import NoReadingsError, Table
from tallywatt.data.time_columns import find_times
from tallywatt.data.timeline import Timeline, build_timeline, readable, why_unreadable
from tallywatt.data.units import Unit, shown_unit, stated_unit
from tallywatt.io.choices import Direction, MeterChoices
from tallywatt.io.clock import local, shown
from tallywatt.io.sheet import Floats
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
_LONE_STEP_S = 3600
_MAX_LISTED = 5


def read_table(table: Table, choices: MeterChoices) -> Export:
    return _Reading(table, choices).export()


def _listed(texts: list[str]) -> str:
    more = f" and {len(texts) - _MAX_LISTED} more" if len(texts) > _MAX_LISTED else ""
    return ", ".join(map(quoted, texts[:_MAX_LISTED])) + more


class _Reading:
    """One pass over one table, which gathers conclusions as it goes."""

    def __init__(self, table: Table, choices: MeterChoices) -> None:
        self._table, self._choices = table, choices
        self._said: dict[str, None] = {}
        self._times = find_times(table)
        usable = readable(table, self._times)
        self._values = value_columns(table, self._times)
        self._groups = row_groups(table, self._times, usable, self._values)
        self._directions = header_directions(table, self._values)
        sheet = f" of sheet {quoted(table.sheet.name)}" if table.sheet.name else ""
        names = list(dict.fromkeys(table.names[column] for column in self._values))
        self._say(
            f"The header is {table.sheet.place(table.header)}{sheet}. Readings are under {_listed(names)}."
        )
        if (left_out := table.body[~usable]).size:
            why = why_unreadable(table, self._times, int(left_out[0]))
            self._say(f"Rows left out: {len(left_out)}. {why}")

    def _say(self, sentence: str) -> None:
        self._said[sentence] = None

    def export(self) -> Export:
        table, zone = self._table, self._zone()
        header, channels = quoted(self._times.stamps.header), []
        for group in self._groups:
            timeline = self._timeline(group, zone)
            self._say(f"Stamps under {header} mark the {timeline.mark} ({timeline.reason}).")
            found = ((column, self._unit(group, column)) for column in self._values if len(timeline.rows))
            channels += [self._channel(group, timeline, zone, column, unit) for column, unit in found if unit]
        if not channels:
            units = _listed(list(dict.fromkeys(group.unit for group in self._groups)))
            raise NoReadingsError(
                f"{table.sheet.path}: none of its rows holds electric energy or power, but {units}."
            )
        self._mention_silent_meters()
        shown_zone = ZoneInfo(self._choices.timezone) if self._choices.timezone else zone
        named = self._named(channels)
        return Export(
            table.sheet.path, table.layout.name, named, shown_zone, table.layout.home, tuple(self._said)
        )

    def _timeline(self, group: Group, zone: dt.tzinfo) -> Timeline:
        return build_timeline(
            self._table, self._times, group.chosen, zone, self._choices.stamps, _LONE_STEP_S
        )

    def _zone(self) -> dt.tzinfo:
        """The zone of stamps that carry no offset."""
        name = self._choices.timezone or self._table.layout.home
        longest = max(self._groups, key=lambda group: len(group.chosen))
        offsets_s = self._times.stamps.offset_s[longest.chosen]
        if not np.isnan(offsets_s).any():
            self._say("Each stamp gives its own offset from UTC.")
            return ZoneInfo(name) if name else dt.timezone(dt.timedelta(seconds=offsets_s[0]))
        if self._times.zone is not None:
            self._say(f"Times are in {self._times.zone}, from the header.")
            return self._times.zone
        if name is None:
            name = min(_CLOCK_PATTERNS, key=lambda name: self._timeline(longest, ZoneInfo(name)).misfits)
            fit = "they are shown as UTC" if name == "UTC" else f"their clock changes fit {name}"
            self._say(f"Times have no zone, and {fit}. Give --timezone to place them.")
            return ZoneInfo(name)
        zone = ZoneInfo(name)
        for group in self._groups:
            timeline = self._timeline(group, zone)
            if any(
                np.nan_to_num(self._table.numbers.at(timeline.skipped_rows, c)).any() for c in self._values
            ):
                self._say(f"It has readings in the hour that {name} skips, so it keeps winter time all year.")
                # Just before the clocks go forward, winter time holds.
                return dt.timezone(local(timeline.skipped_s[0] - 7200, zone).utcoffset() or dt.timedelta())
        self._say(
            f"Times are local to {name}, {'as stated' if self._choices.timezone else 'as the utility is'}."
        )
        return zone

    def _unit(self, group: Group, column: int) -> Unit | None:
        """None for rows of something other than electric energy or power."""
        table = self._table
        own = shown_unit(group.unit, "power") if group.unit else table.unit(column, "power")
        if group.unit and own is None:
            self._say(f"Left out the rows of {quoted(group.unit)}, which is not active energy.")
            return None
        if self._choices.unit:
            self._say(f"Readings are in {self._choices.unit}, as stated.")
            return stated_unit(self._choices.unit, "power")
        if own is None:
            hints = [*(cell for row in table.above for cell in row), table.sheet.path.stem]
            found = ((hint, unit) for hint in hints if (unit := shown_unit(hint, "power")))
            hint, own = next(found, ("", None))
            if own is None:
                doubt = f"{table.sheet.path}: nothing gives the unit of column {quoted(table.names[column])}."
                raise self._choices.ask(doubt, "unit", "kWh", "Wh", "kW", "W")
            self._say(f"The unit is taken from {quoted(hint)}.")
        self._say(f"Readings are {'energy' if own.is_energy else 'mean power'} in {own.name}.")
        return own

    def _direction(self, group: Group, column: int, values: Floats) -> Direction:
        header = self._directions[column]
        direction = (header or group.direction) if len(self._values) > 1 else (group.direction or header)
        if known := direction or self._choices.direction:
            return known
        direction = vocabulary.direction_of(self._table.sheet.path.stem)
        # Many a download is called "export". Real feed-in stops now and then.
        if direction == "import" or (direction == "export" and (values == 0).any()):
            self._say(f"Readings with no direction are {direction}, from the file's name.")
            return direction
        self._say("Readings with no direction are assumed to be import.")
        return "import"

    def _channel(self, group: Group, timeline: Timeline, zone: dt.tzinfo, column: int, unit: Unit) -> Channel:
        table, sheet, header = self._table, self._table.sheet, self._table.names[column]
        values = table.numbers.at(timeline.rows, column)
        if clash := first_clash(timeline.starts_s, timeline.ends_s, values):
            raise table.error(
                f"{sheet.place(timeline.rows[clash - 1])} and {sheet.place(timeline.rows[clash])} give "
                f"different readings for {shown(timeline.starts_s[clash], zone)}. If the clocks "
                "went back then, give the right --timezone; otherwise remove one."
            )
        if (bad := table.numbers.unreadable(timeline.rows, column)).size:
            self._say(
                f"Cells under {quoted(header)} with no number count as blank: {len(bad)}, the first being "
                f"{quoted(sheet.text(bad[0], column))} in {sheet.place(bad[0])}."
            )
        direction = self._direction(group, column, values)
        meter = table.detail(table.layout.meter_row, column) or group.meter
        member = table.detail(table.layout.member_row, column) or (group.label if group.is_person else "")
        kwh = unit.to_kwh(values, timeline.ends_s - timeline.starts_s)
        # Until `_named`, the name is all that might tell this channel from its neighbours.
        name = f"{header} {group.label}" if len(self._values) > 1 else group.label
        channel = Channel(
            name.strip(), direction, unit.name, timeline.starts_s, timeline.ends_s, kwh, meter, member
        )
        channel = channel.without_repeats()
        if len(channel.kwh) < len(kwh):
            self._say("Rows that repeat another exactly are counted once.")
        if unit.is_energy and self._is_cumulative(channel, header):
            self._say("Readings are the meter's running count, so their differences are used.")
            channel = _differenced(channel, at_end=timeline.mark == "end" or self._times.ends is not None)
        if direction == "export" and (channel.kwh < 0).any() and not (channel.kwh > 0).any():
            self._say("Export is written as negative, and is turned positive.")
            channel = replace(channel, kwh=np.abs(channel.kwh))
        return channel

    def _is_cumulative(self, channel: Channel, header: str) -> bool:
        counts = channel.kwh[~np.isnan(channel.kwh)]
        if len(counts) < 2:
            return False
        if self._choices.readings:
            return self._choices.readings == "cumulative"
        rises = np.diff(counts)
        if (rises < 0).mean() > 0.01:  # a meter is seldom replaced
            return False
        # Energy per interval may rise steadily for a while, but not from a level far above its rises.
        steady = (rises > 0).sum() >= 4 and counts[0] > max(50, 100 * np.median(rises[rises > 0]))
        return bool(header in vocabulary.CUMULATIVE or steady or (rises > 0).sum() >= 100)

    def _mention_silent_meters(self) -> None:
        table, row = self._table, self._table.layout.meter_row
        listed = (table.detail(row, column) for column, name in enumerate(table.names) if column and name)
        heard = {"", *(table.detail(row, column) for column in self._values)}
        if silent := [meter for meter in dict.fromkeys(listed) if meter not in heard]:
            self._say(f"Left out, having no data: {_listed(silent)}.")

    def _named(self, channels: list[Channel]) -> tuple[Channel, ...]:
        """A channel is called by its direction, with only as much more as tells it from the others."""
        several_meters = len({channel.meter for channel in channels}) > 1
        alike = Counter((channel.meter, channel.direction) for channel in channels)
        crowded = any(count > 1 for (_, direction), count in alike.items() if direction != "other")
        named = []
        for channel in channels:
            name, member = f"{channel.direction} {channel.name if crowded else ''}".strip(), channel.member
            if channel.name in vocabulary.COVERED:
                name = "covered by the community"
            elif channel.meter in vocabulary.TOTAL and vocabulary.direction_of(channel.name) != "other":
                name = vocabulary.direction_of(channel.name) or name
            elif channel.direction == "other":
                name = channel.name or name
            if several_meters:
                name, member = f"{name} {channel.meter}", member or channel.meter
            elif crowded and len(self._values) > 1:
                member = member or vocabulary.owner_in(channel.name)
            allocation = "allocated" if channel.name in vocabulary.COVERED else None
            if "berschuss" in channel.name:
                allocation = "surplus"
            if channel.meter in vocabulary.TOTAL:
                allocation = None
            named.append(replace(channel, name=name, member=member, allocation=allocation))
        return tuple(named)


def _differenced(channel: Channel, at_end: bool) -> Channel:
    """A count that falls, as when a meter is replaced, leaves a blank."""
    known = ~np.isnan(channel.kwh)
    instants_s, rises = (channel.ends_s if at_end else channel.starts_s)[known], np.diff(channel.kwh[known])
    return replace(
        channel, starts_s=instants_s[:-1], ends_s=instants_s[1:], kwh=np.where(rises < 0, np.nan, rises)
    )
