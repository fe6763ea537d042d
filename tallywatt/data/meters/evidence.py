"""What one table says of each of its series: its unit, its meaning, and whether it is a running count."""

import datetime as dt
import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tallywatt.data.meters import vocabulary
from tallywatt.data.meters.blocks import meter_numbers
from tallywatt.data.meters.candidates import Candidate, Findings, listed
from tallywatt.data.meters.columns import heading, sort_columns
from tallywatt.data.meters.counts import Shape, differenced, shape_of
from tallywatt.data.meters.export import Channel
from tallywatt.data.meters.names import Names
from tallywatt.data.meters.rows import Group, row_groups
from tallywatt.data.meters.totals import check_totals, readings_among, total_rows
from tallywatt.data.meters.vocabulary import Meaning
from tallywatt.data.table import Table
from tallywatt.data.time_columns import Times
from tallywatt.data.timeline import Timeline, build_timeline, readable
from tallywatt.data.units import Unit, shown_unit, stated_unit
from tallywatt.io.sheet import Floats, Ints
from tallywatt.io.text import quoted
from tallywatt.io.words import Words

_LONE_STEP_S = 3600
_UNITS = ("kWh", "Wh", "kW", "W")
_MOST_LEFT_OUT = 40
_METERING_POINT_LENGTH = 33  # in Austria, Germany and Switzerland
_ELECTRICITY = Words("electric* elektri* strom stroom")
_COMMODITY = Words("gas erdgas aardgas gaz water wasser fernwarme blind* reacti*")
_OWN_FLOWS: dict[str, Meaning] = {
    "net": "import",
    "import": "import",
    "export": "export",
    "generator": "other",
}


@dataclass(eq=False)
class _Series:
    candidate: Candidate
    column: int
    rows: Ints
    instants_s: Ints
    """When each reading was taken, should it be a count."""


class TableReader:
    def __init__(self, table: Table, times: Times, findings: Findings, is_alone: bool) -> None:
        self.table, self.times, self._findings, self._choices = table, times, findings, findings.choices
        usable = readable(table, times)
        self.columns = sort_columns(table, times, self._choices)
        sheet = f" of sheet {quoted(table.sheet.name)}" if table.sheet.name else ""
        names = listed([heading(table, column) for column in self.columns.values])
        findings.say(f"The header is {table.sheet.place(table.header)}{sheet}. Readings are under {names}.")
        self._totals = total_rows(table, times, usable, self.columns.values, findings)
        self.groups = row_groups(table, times, usable, self.columns, self._choices)
        self._members = Names(self._choices.members)
        numbers = [] if table.layout.meter_row else meter_numbers(table.above[: table.header])
        numbers = [number for number in numbers if len(number) == _METERING_POINT_LENGTH or not is_alone]
        self._meter = numbers[0] if len(set(numbers)) == 1 else ""
        stated = (*self.columns.stated.values(), *(group.stated for group in self.groups))
        findings.names |= {each.name for each in stated if each and each.by_user}

    def timeline(self, chosen: Ints, zone: dt.tzinfo) -> Timeline:
        return build_timeline(self.table, self.times, chosen, zone, self._choices.stamps, _LONE_STEP_S)

    def candidates(self, zone: dt.tzinfo) -> list[Candidate]:
        table, findings, found = self.table, self._findings, []
        for group in self.groups:
            line = self.timeline(group.chosen, zone)
            findings.say(
                f"Stamps under {quoted(self.times.stamps.header)} mark the {line.mark} ({line.reason})."
            )
            if len(line.rows):
                found += filter(None, (self._series(group, column, line, zone) for column in group.values))
        self._take_differences(found)
        for column in self.columns.values if len(self._totals) else ():
            own = [each for each in found if each.column == column and not each.candidate.is_count]
            if any(each.candidate.source != "user" and each.candidate.direction != "other" for each in own):
                series = [(each.rows, each.candidate.channel.kwh) for each in own]
                check_totals(table, self._totals, column, series, findings)
        self._account_for_columns()
        return [each.candidate for each in found]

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

    def _series(self, group: Group, column: int, line: Timeline, zone: dt.tzinfo) -> _Series | None:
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
        unit, line = self._unit(group, column), self._own_timeline(group, column, line, zone)
        meaning, source = self._meaning(group, column, table.numbers.at(line.rows, column))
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
        own = self._members.in_header(header)
        member = table.detail(table.layout.member_row, column) or group.member or (own[0] if own else "")
        kwh = unit.to_kwh(table.numbers.at(rows, column), ends_s - starts_s)
        channel = Channel(name, "other", unit.name, starts_s, ends_s, kwh, meter, member)
        is_twin = sum(other == header for other in table.names) > 1 and not table.layout.meter_row
        handle = (
            f"#{table.sheet.first_column + column + 1}" if is_twin or table.sheet.first_column else header
        )
        handle = group.handle if len(self.groups) > 1 and group.handle else handle
        owner = () if source == "layout" and not table.layout.members else vocabulary.unexplained(name)
        candidate = Candidate(channel, handle, meaning, source, unit.is_energy, owner=() if own else owner)
        return _Series(candidate, column, rows, ends_s if line.mark == "end" or self.times.ends else starts_s)

    def _own_timeline(self, group: Group, column: int, line: Timeline, zone: dt.tzinfo) -> Timeline:
        """A column that is filled only on the hour, beside one with finer readings, has its own step."""
        known = ~np.isnan(self.table.numbers.at(line.rows, column))
        spacings_s = np.diff(line.starts_s[known])
        if len(group.values) == 1 or not len(spacings_s) or self.times.ends or known.mean() > 0.6:
            return line
        if spacings_s.min() < 2 * np.median(line.ends_s - line.starts_s) or np.median(spacings_s) > 25 * 3600:
            return line
        return self.timeline(np.sort(np.searchsorted(self.table.body, line.rows[known])), zone)

    @cached_property
    def _around(self) -> list[str]:
        """Titles and details above the header, but for the customer's name and address; and the file's name."""
        rows = [*self.table.title, *self.table.above[: self.table.header]]
        details = (cell for row in rows if row[0] not in vocabulary.PERSON for cell in row if cell)
        return [*dict.fromkeys(details), self.table.sheet.path.stem]

    @cached_property
    def _lacks_a_unit(self) -> bool:
        shown = (group.unit or self.table.unit(c, "power") for group in self.groups for c in group.values)
        return not all(shown)

    def _unit(self, group: Group, column: int) -> Unit:
        table, findings, stated = self.table, self._findings, self._choices.unit
        header, of_rows = table.unit(column, "power"), shown_unit(group.unit, "power")
        unit = of_rows or header
        if stated and not (unit and self._lacks_a_unit):
            findings.say(f"Readings are in {stated}, as stated.")
            return stated_unit(stated, "power") or Unit(stated, 1.0)
        if (
            of_rows
            and shown_unit(table.names[column], "power") not in (None, of_rows)
            and len(group.values) > 1
        ):
            unit = header
        elif of_rows and shown_unit(table.names[column], "power") not in (None, of_rows):
            doubt = (
                f"{quoted(table.names[column])} has rows in {quoted(group.unit)}, so its unit is in doubt."
            )
            raise findings.ask(doubt, "unit", *_UNITS)
        if unit is None:
            hints = {found: hint for hint in self._around[::-1] if (found := shown_unit(hint, "power"))}
            if not hints and table.layout.unit:
                hints = {stated_unit(table.layout.unit, "power") or Unit("", 1.0): table.layout.name}
            if len(hints) != 1:
                doubt = f"{listed(list(hints.values()))} disagree on" if hints else "nothing gives"
                raise findings.ask(
                    f"{doubt} the unit of column {quoted(heading(table, column))}.", "unit", *_UNITS
                )
            ((unit, hint),) = hints.items()
            findings.say(f"The unit is taken from {quoted(hint)}.")
        assert unit is not None
        findings.say(f"Readings are {'energy' if unit.is_energy else 'mean power'} in {unit.name}.")
        return unit

    def _meaning(self, group: Group, column: int, values: Floats) -> tuple[Meaning | None, str]:
        """From what is stated, the rows' labels, the header, and what stands around the table, in that order."""
        header, findings = heading(self.table, column), self._findings
        of_column, of_header = self.columns.stated.get(column), vocabulary.meaning_of(header)
        said = group.stated or (
            of_column if group.meaning is None or (of_column and of_column.role == "ignore") else None
        )
        if said:
            role: Meaning = "other" if said.role in ("ignore", "meter") else said.role  # type: ignore[assignment]
            return role, "user" if said.by_user else "layout"
        if own := self._members.in_header(header):
            return _OWN_FLOWS[own[1]], "user"
        if group.is_unexplained and not self._choices.direction:
            doubt = f"nothing says what the rows of {quoted(group.label)} are."
            raise findings.ask_role(doubt, group.handle, "import", "export", "ignore")
        if group.meaning and (len(group.values) == 1 or of_header in (None, "consumption")):
            return group.meaning, "user" if of_column and of_column.by_user else "table"
        if of_header not in (None, "consumption") or self._choices.direction:
            return of_header, "table"
        return self._meaning_around(header, of_header, column, values)

    def _meaning_around(
        self, header: str, of_header: Meaning | None, column: int, values: Floats
    ) -> tuple[Meaning | None, str]:
        """Utilities head any readings "consumption", so a title that says feed-in or gas puts that in doubt."""
        table, findings = self.table, self._findings
        over = [row[column] for row in table.above if row[column] in self._around or row is table.above[-1]]
        said: dict[Meaning, str] = {}
        for texts in (over, self._around[:-1], self._around[-1:]):
            for text in texts if not said else ():
                # Many a download is called "export". Real feed-in stops now and then.
                is_download = not (values == 0).any() or (
                    text != self._around[-1] and vocabulary.unexplained(text)
                )
                bare = re.sub(r"(?i)export\w*", "", text) if is_download or of_header else text
                meaning = vocabulary.meaning_of(bare)
                if meaning == "foreign" and (
                    bare not in _COMMODITY or any(t in _ELECTRICITY for t in self._around)
                ):
                    continue
                if meaning not in (None, "other", "net", "either"):
                    said.setdefault(meaning, text)
        outward = {
            meaning: text for meaning, text in said.items() if meaning not in ("import", "consumption")
        }
        is_one_of_several = any(
            vocabulary.meaning_of(table.names[c]) in ("export", "production") for c in self.columns.values
        )
        if not outward or (is_one_of_several and "foreign" not in outward):
            if of_header is None and said and not outward:
                findings.say(
                    f"Readings with no direction are import, from {quoted(next(iter(said.values())))}."
                )
                return "consumption", "around"
            return of_header, "table"
        meaning, text = next(iter(outward.items()))
        if "foreign" in said or len(said) > len(outward) or (of_header and meaning != "allocated"):
            doubt = (
                f"{quoted(header)} would be import, but {quoted(said.get('foreign', text))} says otherwise."
            )
            raise findings.ask_role(doubt, header, "import", "export", "ignore")
        if of_header:
            return of_header, "table"
        word = "export" if meaning == "production" else meaning
        findings.say(f"Readings with no direction are {word}, from {quoted(text)}.")
        return meaning, "around"

    def _take_differences(self, found: list[_Series]) -> None:
        energies = [
            each for each in found if each.candidate.is_energy and not each.candidate.channel.is_empty
        ]
        shapes = {each: self._shape(each.candidate) for each in energies}
        counts = [each.candidate.channel.kwh for each, shape in shapes.items() if shape == "count"]
        is_mixed = bool(counts) and "interval" in shapes.values()
        for each, shape in shapes.items():
            candidate, findings = each.candidate, self._findings
            if self._choices.readings and not (is_mixed and shape in ("count", "interval")):
                shape = "count" if self._choices.readings == "cumulative" else "interval"
            elif shape in ("calm", "doubtful") and counts and not is_mixed:
                shape = (
                    "interval"
                    if any(_are_differences(candidate.channel.kwh, c) for c in counts[:20])
                    else "count"
                )
            if shape == "doubtful" and candidate.direction != "other":
                raise findings.ask(
                    f"the values under {quoted(candidate.name)} may be a meter's running count, or the energy of "
                    "each interval.",
                    "readings",
                    "cumulative",
                    "interval",
                )
            if shape == "count":
                self._difference(each)

    def _shape(self, candidate: Candidate) -> Shape:
        """The values decide. Words and the layout settle a doubt, and raise one where the values belie them."""
        shape, layout = shape_of(candidate.channel), self.table.layout.readings
        counts = True if candidate.name in vocabulary.COUNT else layout and layout == "cumulative"
        if counts is None:
            by_code = vocabulary.obis_counts(candidate.name)
            return shape if by_code is None or shape != "doubtful" else "count" if by_code else "interval"
        if shape == ("interval" if counts else "count"):
            return "doubtful"
        return "count" if counts else "interval"

    def _difference(self, series: _Series) -> None:
        candidate, findings = series.candidate, self._findings
        name = quoted(candidate.name)
        if np.count_nonzero(~np.isnan(candidate.channel.kwh)) < 2:
            doubt = f"{name} is a running count, but has one reading, and energy takes two."
            raise findings.ask_role(doubt, candidate.handle, "ignore")
        channel, dropped, broken = differenced(candidate.channel, series.instants_s)
        candidate.channel, candidate.is_count = replace(channel), True
        findings.say(f"{name} is the meter's running count, so its differences are used.")
        if dropped:
            findings.say(
                f"Readings of {name} left out, since it comes back to its course after them: {dropped}."
            )
        if broken:
            findings.say(f"Gaps where {name} falls or leaps, as when a meter is replaced: {broken}.")


def _are_differences(values: Floats, counts: Floats) -> bool:
    if len(values) != len(counts) or not np.nansum(values):
        return False
    return any(
        np.allclose(np.diff(counts), part, atol=2e-3, equal_nan=True) for part in (values[1:], values[:-1])
    )
