"""From the rows and columns of one table to its series, with each of them accounted for."""

import datetime as dt
from collections import Counter, defaultdict

import numpy as np

from tallywatt.data.meters import vocabulary
from tallywatt.data.meters.blocks import meter_numbers
from tallywatt.data.meters.candidates import Candidate, Findings
from tallywatt.data.meters.columns import heading, position, sort_columns
from tallywatt.data.meters.evidence import Evidence
from tallywatt.data.meters.export import Channel
from tallywatt.data.meters.rows import Group, row_groups
from tallywatt.data.meters.totals import check_totals, readings_among, total_rows
from tallywatt.data.table import Table
from tallywatt.data.time_columns import Times
from tallywatt.data.timeline import Timeline, build_timeline, readable
from tallywatt.data.units import shown_unit
from tallywatt.io.sheet import Ints
from tallywatt.io.text import listed, quoted

_LONE_STEP_S = 3600
_MOST_LEFT_OUT = 40
_METERING_POINT_LENGTH = 33  # in Austria, Germany and Switzerland


class TableSeries:
    def __init__(self, table: Table, times: Times, findings: Findings, is_alone: bool) -> None:
        self.table, self.times, self._findings, self._choices = table, times, findings, findings.choices
        usable = readable(table, times)
        self.columns = sort_columns(table, times, self._choices)
        sheet = f" of sheet {quoted(table.sheet.name)}" if table.sheet.name else ""
        names = listed([heading(table, column) for column in self.columns.values])
        findings.say(f"The header is {table.sheet.place(table.header)}{sheet}. Readings are under {names}.")
        self._totals = total_rows(table, times, usable, self.columns.values, findings)
        self.groups = row_groups(table, times, usable, self.columns, self._choices)
        self._evidence = Evidence(table, self.columns, self.groups, findings)
        self._used: dict[int, dict[Candidate, Ints]] = defaultdict(dict)
        self._headers = Counter(table.names)
        numbers = [] if table.layout.meter_row else meter_numbers(table.above[: table.header])
        numbers = [number for number in numbers if len(number) == _METERING_POINT_LENGTH or not is_alone]
        self._meter = numbers[0] if len(set(numbers)) == 1 else ""
        stated = (*self.columns.stated.values(), *(group.stated for group in self.groups))
        findings.names |= {each.name for each in stated if each and each.by_user}

    def timeline(self, chosen: Ints, zone: dt.tzinfo) -> Timeline:
        return build_timeline(self.table, self.times, chosen, zone, self._choices.stamps, _LONE_STEP_S)

    def candidates(self, zone: dt.tzinfo) -> list[Candidate]:
        found: list[Candidate] = []
        for group in self.groups:
            line = self.timeline(group.chosen, zone)
            header = quoted(self.times.stamps.header)
            self._findings.say(f"Stamps under {header} mark the {line.mark} ({line.reason}).")
            if len(line.rows):
                found += filter(None, (self._candidate(group, column, line, zone) for column in group.values))
        self._account_for_columns()
        return found

    def check_totals(self) -> None:
        """Call it once counts are known: their totals mean nothing."""
        for column, used in self._used.items() if len(self._totals) else ():
            own = {each: rows for each, rows in used.items() if not each.is_count}
            if any(each.source != "user" and each.direction != "other" for each in own):
                series = [(rows, each.channel.kwh) for each, rows in own.items()]
                check_totals(self.table, self._totals, column, series, self._findings)

    def _account_for_columns(self) -> None:
        table, say = self.table, self._findings.say
        if labels := [table.names[column] for column in self.columns.labels if table.names[column]]:
            say(f"Labels, and no readings, are under {listed(labels, _MOST_LEFT_OUT)}.")
        for reason, names in self.columns.left_out.items():
            if not (table.layout.meter_row and reason == "having no readings"):
                say(f"Left out, {reason}: {listed(names, _MOST_LEFT_OUT)}.")
        row = table.layout.meter_row
        meters = (table.detail(row, column) for column, name in enumerate(table.names) if column and name)
        heard = {"", *(table.detail(row, column) for column in self.columns.values)}
        if silent := [meter for meter in meters if meter not in heard]:
            say(f"Left out, having no data: {listed(silent, _MOST_LEFT_OUT)}.")

    def _candidate(self, group: Group, column: int, line: Timeline, zone: dt.tzinfo) -> Candidate | None:
        table, findings, header = self.table, self._findings, heading(self.table, column)
        if group.stated and group.stated.role == "ignore" and group.stated.by_user:
            findings.say(
                f"Left out the rows of {quoted(group.label or group.meter or group.member)}, as stated."
            )
            return None
        if (group.meaning == "foreign" and not group.stated) or (
            group.unit and not shown_unit(group.unit, "power")
        ):
            what = group.label if group.meaning == "foreign" else group.unit
            findings.say(f"Left out the rows of {quoted(what)}, which is not active electric energy.")
            return None
        unit, line = self._evidence.unit(group, column), self._own_timeline(group, column, line, zone)
        meaning, source = self._evidence.meaning(group, column, not table.numbers.at(line.rows, column).all())
        kept = readings_among(table, line, column, source == "user", findings)
        rows, starts_s, ends_s = line.rows[kept], line.starts_s[kept], line.ends_s[kept]
        if (bad := table.numbers.unreadable(rows, column)).size:
            findings.say(
                f"Cells under {quoted(header)} with no number count as blank: {len(bad)}, the first being "
                f"{quoted(table.sheet.text(bad[0], column))} in {table.sheet.place(bad[0])}."
            )
        by_row = len(self.groups) > len(self.table.unit_columns or [0]) and group.label
        name = f"{header} {group.label}".strip() if len(group.values) > 1 or not by_row else group.label
        meter = table.detail(table.layout.meter_row, column) or group.meter or self._meter
        own = self._evidence.members.in_header(header)
        member = table.detail(table.layout.member_row, column) or group.member or (own[0] if own else "")
        kwh = unit.to_kwh(table.numbers.at(rows, column), ends_s - starts_s)
        if unit.name in ("W", "Wh"):
            table.numbers.require_sure_mark(column)
        channel = Channel(name, "other", unit.name, starts_s, ends_s, kwh, meter, member)
        handle = position(table, column) if self._headers[header] > 1 or table.sheet.first_column else header
        handle = group.handle if len(self.groups) > 1 and group.handle else handle
        owner = () if source == "layout" and not table.layout.members else vocabulary.unexplained(name)
        at_end = line.mark == "end" or self.times.ends is not None
        candidate = Candidate(
            channel, handle, meaning, source, unit.is_energy, at_end, owner=() if own else owner
        )
        self._used[column][candidate] = rows
        return candidate

    def _own_timeline(self, group: Group, column: int, line: Timeline, zone: dt.tzinfo) -> Timeline:
        """A column that is filled only on the hour, beside one with finer readings, has its own step."""
        known = ~np.isnan(self.table.numbers.at(line.rows, column))
        spacings_s = np.diff(line.starts_s[known])
        if len(group.values) == 1 or not len(spacings_s) or self.times.ends or known.mean() > 0.6:
            return line
        if spacings_s.min() < 2 * np.median(line.ends_s - line.starts_s) or np.median(spacings_s) > 25 * 3600:
            return line
        return self.timeline(np.sort(np.searchsorted(self.table.body, line.rows[known])), zone)
