"""What one table says of each of its series: its unit, and what flows."""

import re
from collections.abc import Sequence
from pathlib import Path

from tallywatt.data.meters import vocabulary
from tallywatt.data.meters.candidates import Findings
from tallywatt.data.meters.columns import Columns, heading
from tallywatt.data.meters.names import Names
from tallywatt.data.meters.rows import Group
from tallywatt.data.meters.vocabulary import Meaning
from tallywatt.data.table import Table
from tallywatt.data.units import Unit, shown_unit, stated_unit
from tallywatt.io.text import listed, quoted
from tallywatt.io.words import Words

_UNITS = ("kWh", "Wh", "kW", "W")
_ELECTRICITY = Words("electric* elektri* strom stroom")
_COMMODITY = Words("gas erdgas aardgas gaz water wasser fernwarme blind* reacti*")
_INWARD = ("import", "consumption")
_OF_A_MEMBER: dict[str, Meaning] = {"import": "import", "export": "export", "generator": "other"}


def _has_an_import_beside_it(path: Path) -> bool:
    """Beside mill-import.csv, the name mill-export.csv gives a direction, and is not just a download's."""
    other = path.name.replace("export", "import").replace("Export", "Import").replace("EXPORT", "IMPORT")
    return other != path.name and path.with_name(other).exists()


class Evidence:
    def __init__(self, table: Table, columns: Columns, groups: Sequence[Group], findings: Findings) -> None:
        self._table, self._columns, self._findings = table, columns, findings
        self.members = Names(findings.choices.members)
        # A customer may be called Gas, and live in Solar Way.
        rows = [
            row for row in (*table.title, *table.above[: table.header]) if row[0] not in vocabulary.PERSON
        ]
        self._titles = list(dict.fromkeys(cell for row in rows for cell in row if cell))
        self._file = table.sheet.path.stem
        self._is_paired = _has_an_import_beside_it(table.sheet.path)
        self._lacks_a_unit = not all(g.unit or table.unit(c, "power") for g in groups for c in g.values)
        meanings = {vocabulary.meaning_of(table.names[column]) for column in columns.values}
        self._has_feed_in = bool(
            meanings & {"export", "production"} or any(g.meaning == "export" for g in groups)
        )

    def unit(self, group: Group, column: int) -> Unit:
        """--unit overrules the file, but where some columns show none, it is for those alone."""
        table, findings, name = self._table, self._findings, quoted(heading(self._table, column))
        of_rows, of_header = shown_unit(group.unit, "power"), shown_unit(table.names[column], "power")
        unit = of_header or of_rows or table.unit(column, "power")
        stated = stated_unit(findings.choices.unit or "", "power")
        if stated and not (unit and self._lacks_a_unit):
            findings.say(f"Readings are in {findings.choices.unit}, as stated.")
            return stated
        if of_rows and unit != of_rows and len(group.values) == 1:
            raise findings.ask(f"{name} has rows in {quoted(group.unit)}.", "unit", *_UNITS)
        if unit is None:
            hints = {
                found: text for text in (self._file, *self._titles) if (found := shown_unit(text, "power"))
            }
            if not hints and (usual := stated_unit(table.layout.unit or "", "power")):
                hints = {usual: table.layout.name}
            if len(hints) != 1:
                doubt = f"{listed(list(hints.values()))} disagree on" if hints else "nothing gives"
                raise findings.ask(f"{doubt} the unit of column {name}.", "unit", *_UNITS)
            unit, hint = hints.popitem()
            findings.say(f"The unit is taken from {quoted(hint)}.")
        findings.say(f"Readings are {'energy' if unit.is_energy else 'mean power'} in {unit.name}.")
        return unit

    def meaning(self, group: Group, column: int, stops: bool) -> tuple[Meaning | None, str]:
        """Return what flows and who says so: a statement, the rows' labels, the header, or else a title.

        `stops` is whether any of its readings is zero.
        """
        header, findings = heading(self._table, column), self._findings
        of_column, of_header = self._columns.stated.get(column), vocabulary.meaning_of(header)
        if said := group.stated or (None if group.meaning or group.is_unexplained else of_column):
            return said.meaning, "user" if said.by_user else "layout"
        if own := self.members.in_header(header):
            if own[1] in _OF_A_MEMBER:
                return _OF_A_MEMBER[own[1]], "user"
            of_header = None  # a name says nothing of the direction, whatever its words
        if group.is_unexplained and not findings.choices.direction:
            doubt = f"nothing says what the rows of {quoted(group.label)} are."
            raise findings.ask_role(doubt, group.handle, "import", "export", "ignore")
        # Utilities head any readings "consumption", so other evidence goes before that word.
        is_open = of_header in (None, "consumption")
        if (
            group.meaning == "production"
            and of_header == "consumption"
            and vocabulary.unexplained(group.label)
        ):
            doubt = f"{quoted(header)} would be import, but {quoted(group.label)} says otherwise."
            raise findings.ask_role(doubt, group.handle, "import", "export", "ignore")
        if group.meaning and (is_open or len(group.values) == 1):
            return group.meaning, "user" if of_column and of_column.by_user else "table"
        if not is_open or findings.choices.direction:
            return of_header, "table"
        said_around = self._around(column, stops and of_header is None)
        if of_header:
            said_around = {key: text for key, text in said_around.items() if key in ("export", "foreign")}
        if self._has_feed_in:
            said_around = {key: text for key, text in said_around.items() if key == "foreign"}
        if not said_around:
            hint = next((text for text in (header, self._file) if text in vocabulary.HINTS_AT_FEED_IN), None)
            if hint and not (of_header or own or self._has_feed_in):
                doubt = f"{quoted(header)} would be import, but {quoted(hint)} suggests feed-in."
                raise findings.ask_role(doubt, header, "import", "export")
            return of_header, "table"
        meaning = min(said_around, key=lambda meaning: (meaning != "foreign", meaning in _INWARD))
        text = quoted(said_around[meaning])
        if of_header or meaning == "foreign" or len({each in _INWARD for each in said_around}) > 1:
            doubt = f"{quoted(header)} would be import, but {text} says otherwise."
            raise findings.ask_role(doubt, header, "import", "export", "ignore")
        word = "import" if meaning in _INWARD else "export" if meaning == "production" else meaning
        findings.say(f"Readings with no direction are {word}, from {text}.")
        return "consumption" if meaning in _INWARD else meaning, "table" if self._is_paired else "around"

    def _around(self, column: int, may_be_export: bool) -> dict[Meaning, str]:
        """What the nearest of these say: the cells above the column, the other titles, the file's name."""
        above = [row[column] for row in self._table.above if row[column] in self._titles]
        is_electric = any(text in _ELECTRICITY for text in (*self._titles, self._file))
        for texts in (above, self._titles, [self._file]):
            said: dict[Meaning, str] = {}
            for text in texts:
                # Many a download is called "export". Real feed-in stops now and then.
                is_meant = may_be_export and (text == self._file or not vocabulary.unexplained(text))
                is_meant |= self._is_paired and text == self._file
                meaning = vocabulary.meaning_of(text if is_meant else re.sub(r"(?i)export\w*", "", text))
                if meaning == "foreign" and (is_electric or text not in _COMMODITY):
                    continue
                if meaning and meaning not in ("other", "net", "either"):
                    said.setdefault(meaning, text)
            if said:
                return said
        return {}
