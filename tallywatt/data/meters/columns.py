"""What each column of a meter table is for. A column of numbers holds readings only on evidence."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from tallywatt.data.meters import vocabulary
from tallywatt.data.meters.names import Names, without_unit
from tallywatt.data.table import NoReadingsError, Table
from tallywatt.data.time_columns import Times
from tallywatt.io.choices import MeterChoices, Role
from tallywatt.io.text import quoted
from tallywatt.io.words import folded

MOST_LABELS = 50
_FOR_A_FILE = re.compile(r"\.[A-Za-z]{3,7}:")
_LONG_NUMBER = 1e9
_SHORTEST_IDENTIFIER = 1e5


@dataclass(frozen=True)
class StatedRole:
    """What the user, or the layout, says that something is."""

    role: Role
    by_user: bool
    name: str

    @property
    def meaning(self) -> vocabulary.Meaning:
        return "other" if self.role == "ignore" or self.role == "meter" else self.role


def stated_role(table: Table, choices: MeterChoices, *texts: str) -> StatedRole | None:
    by_user = stated_by_user(table.sheet.path, choices, *texts)
    return by_user or _first_fit(table.layout.columns.items(), texts, by_user=False)


def stated_by_user(path: Path, choices: MeterChoices, *texts: str) -> StatedRole | None:
    """A name is for all files, or as FILE:NAME for one, with as many of its folders as it takes."""
    files = (
        ["/".join(path.parts[-depth:]) for depth in range(1, len(path.parts) + 1)] if choices.columns else []
    )
    within = [f"{file}:{text}" for file in files for text in texts if text]
    for name, role in choices.columns:
        if found := _first_fit([(name, role)], within if _FOR_A_FILE.search(name) else texts, by_user=True):
            return found
    return None


def _first_fit(named: Iterable[tuple[str, Role]], texts: Sequence[str], by_user: bool) -> StatedRole | None:
    for name, role in named:
        if any(text and _pattern(name).fullmatch(folded(text)) for text in texts):
            return StatedRole(role, by_user, name)
    return None


@lru_cache(maxsize=2**10)
def _pattern(name: str) -> re.Pattern[str]:
    """Each * takes as little as it can and is not tried again, so that no name makes the search slow."""
    first, *rest = (re.escape(part).replace(r"\?", ".") for part in folded(name).split("*"))
    return re.compile(
        first + "".join(f"(?>.*?{part})" for part in rest[:-1]) + "".join(f".*{p}" for p in rest[-1:])
    )


@dataclass(frozen=True)
class Columns:
    values: list[int]
    labels: list[int]
    """Those that may tell which meter or register a row belongs to."""
    meter: int | None
    stated: dict[int, StatedRole]
    left_out: dict[str, list[str]]
    """Headers, by the reason."""


def sort_columns(table: Table, times: Times, choices: MeterChoices) -> Columns:
    names, members = table.names, Names(choices.members)
    stated: dict[int, StatedRole] = {}
    values, labels, unknown = [], [], []
    left_out: dict[str, list[str]] = defaultdict(list)
    for column, name in enumerate(names):
        if column in times.columns or not (name or table.sheet.codes[table.body, column].any()):
            continue
        said = stated_role(table, choices, name, without_unit(name), position(table, column))
        if said:
            stated[column] = said
        if said and said.role == "ignore" and (said.by_user or table.numbers.is_numeric(column)):
            left_out["as stated" if said.by_user else "as usual for this layout"].append(
                heading(table, column)
            )
        elif (said and said.role == "meter") or column in table.unit_columns:
            labels.append(column)
        elif not table.numbers.is_numeric(column):
            _refuse_numbers_in_words(table, column)
            is_empty = table.unit(column, "power") and not len(table.numbers.unreadable(table.body, column))
            (left_out["having no readings"].append(name) if is_empty else labels.append(column))
        elif (said and not ("*" in said.name and _identifies(table, column))) or members.in_header(name):
            values.append(column)
        elif _identifies(table, column):
            labels.append(column)
        elif vocabulary.meaning_of(name) == "foreign":
            left_out["being no active electric energy"].append(name)
        elif table.unit(column, "power"):
            values.append(column)
        elif vocabulary.is_no_energy(name):
            left_out["being no active electric energy"].append(name)
        else:
            unknown.append(column)

    worded = [c for c in unknown if vocabulary.meaning_of(names[c]) or names[c] in vocabulary.VALUE]
    worded += [
        c for c in unknown if c not in worded and names[c] in vocabulary.COUNT and not _is_code(table, c)
    ]
    if any(table.unit(column, "power") for column in values):
        # Beside columns that show a unit, one that does not counts only for a direction that they lack.
        shown = {_is_feed_in(names[column]) for column in values}
        taken = [c for c in worded if vocabulary.meaning_of(names[c]) and _is_feed_in(names[c]) not in shown]
    elif worded or values:
        taken = [c for c in unknown if c in worded or (names[c] and not _is_code(table, c))]
    else:
        taken = [column for column in unknown if names[column]] or unknown
    for column in sorted({*unknown} - {*taken}):
        if _is_code(table, column):
            labels.append(column)
        else:
            left_out["showing no unit of energy"].append(heading(table, column))
    values = sorted(values + taken)
    if not values or table.layout.prices:
        raise NoReadingsError(
            f"{table.sheet.path}: it has no column of energy readings, such as numbers under Import (kWh). "
            f"If one is, state {choices.spelled('column', 'NAME=import')}."
        )
    points = [column for column in labels if column in stated and stated[column].role == "meter"]
    points += [column for column in labels if names[column] in vocabulary.METER_POINT]
    return Columns(values, labels, next(iter(points), None), stated, left_out)


def heading(table: Table, column: int) -> str:
    return table.names[column] or position(table, column)


def position(table: Table, column: int) -> str:
    return f"#{table.sheet.first_column + column + 1}"


def names_a_meter(header: str) -> bool:
    """Meter ID heads identifiers, but Meter 7 and Meter reading head readings."""
    named = header in vocabulary.METER_POINT or header in vocabulary.IDENTIFIER
    read = header in vocabulary.VALUE or header in vocabulary.COUNT or vocabulary.meaning_of(header)
    return named and not read and not any(character.isdigit() for character in header)


def _is_feed_in(header: str) -> bool:
    return vocabulary.meaning_of(header) in ("export", "production", "either")


def _identifies(table: Table, column: int) -> bool:
    """By its header; or by whole numbers that are very long, or long and all the same."""
    if table.unit(column, "power"):
        return False
    if names_a_meter(table.names[column]):
        return True
    values = table.numbers.known(column)
    long = _SHORTEST_IDENTIFIER if np.ptp(values) == 0 else _LONG_NUMBER
    return bool((values >= long).all() and not (values % 1).any()) and not vocabulary.meaning_of(
        table.names[column]
    )


def _is_code(table: Table, column: int) -> bool:
    """A few whole numbers, such as a quality flag; or the rows' own numbers."""
    values = table.numbers.known(column)
    few = len(np.unique(values)) <= min(4, len(values) / 2)
    return not (values % 1).any() and (few or bool((np.diff(values) == 1).all()))


def _refuse_numbers_in_words(table: Table, column: int) -> None:
    """A column of quality flags may repeat its neighbour's unit, but its cells do not begin with a digit."""
    name, texts = table.names[column], table.numbers.unreadable(table.body, column)
    is_flow = vocabulary.meaning_of(name) in ("import", "export") and name not in vocabulary.REMARK
    if (table.unit(column, "power") or is_flow) and len(texts):
        text = table.sheet.text(texts[0], column)
        if text[0].isdigit():
            raise table.error(
                f"{table.sheet.place(texts[0])} has {quoted(text)} under {quoted(name)}. "
                "Leave only the number in each cell, in the header's unit."
            )
