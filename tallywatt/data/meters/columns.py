"""What each column of a meter table is for, and which rows belong to one register of one meter."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tallywatt.data.meters import vocabulary
from tallywatt.data.table import NoReadingsError, Table
from tallywatt.data.time_columns import Times
from tallywatt.data.units import shown_unit
from tallywatt.io.choices import Direction
from tallywatt.io.sheet import Flags, Ints
from tallywatt.io.text import quoted
from tallywatt.io.words import folded, plain

MAX_CHANNELS = 20_000
_MAX_REGISTERS = 50


@dataclass(frozen=True)
class Group:
    """Rows that form one series in time. Files that list registers or meters row by row have several."""

    chosen: Ints
    """Positions in the table's body."""
    meter: str
    direction: Direction | None
    unit: str
    """The text that should show the unit."""
    label: str
    """What else tells this group from the others."""
    is_person: bool
    """Whether `label` names someone's meter rather than a register."""


def value_columns(table: Table, times: Times) -> list[int]:
    """Numbers under a unit of energy or power; failing that, under a word for readings; failing that, all."""
    names = table.names
    numeric = [
        column
        for column, name in enumerate(names)
        if column not in times.columns and name and table.numbers.is_numeric(column)
    ]
    for column in sorted({*range(len(names))} - {*numeric, *times.columns}):
        texts = table.numbers.unreadable(table.body, column)
        # A column of quality flags may repeat its neighbour's unit, but its cells do not begin with a digit.
        if (
            table.unit(column, "power")
            and len(texts)
            and (text := table.sheet.text(texts[0], column))[0].isdigit()
        ):
            raise table.error(
                f"{table.sheet.place(texts[0])} has {quoted(text)} under {quoted(names[column])}. "
                "Leave only the number in each cell, in the header's unit."
            )
    with_unit = [column for column in numeric if table.unit(column, "power")]
    plausible = [column for column in numeric if vocabulary.may_be_energy(names[column])]
    worded = [c for c in plausible if names[c] in vocabulary.VALUE or vocabulary.direction_of(names[c])]
    nameless = [column for column in plausible if not _identifies(names[column])]
    found = (
        [column for column in with_unit if names[column] not in vocabulary.NOT_READINGS] or worded or nameless
    )
    if not found or table.layout.prices:
        raise NoReadingsError(
            f"{table.sheet.path}: it has no column of energy readings, such as numbers under Import (kWh)."
        )
    return found


def header_directions(table: Table, values: list[int]) -> dict[int, Direction | None]:
    """A column that repeats the energy of others, in another form, is neither import nor export."""
    said = {column: vocabulary.direction_of(table.names[column]) for column in values}
    meters = {column: table.detail(table.layout.meter_row, column) for column in values}
    totals = {column for column in values if (meters[column] or table.names[column]) in vocabulary.TOTAL}
    parts = Counter(said[column] for column in values if column not in totals)

    def flow(column: int) -> tuple[str, str, Direction | None]:
        return meters[column], vocabulary.owner_in(table.names[column]), said[column]

    def rank(column: int) -> tuple[bool, bool]:
        """Import says more than consumption, and energy more than power."""
        unit = table.unit(column, "power")
        return vocabulary.is_grid_flow(table.names[column]), unit is not None and unit.is_energy

    best = {flow(column): rank(column) for column in sorted(values, key=rank)}

    def repeats(column: int) -> bool:
        if column in totals and (parts[said[column]] > 1 or meters[column]):
            return True
        return rank(column) < best[flow(column)]

    return {column: "other" if repeats(column) else said[column] for column in values}


def _identifies(name: str) -> bool:
    """Meter ID heads identifiers, but Meter 7 heads readings."""
    named = name in vocabulary.METER_POINT or name in vocabulary.IDENTIFIER
    return named and not any(character.isdigit() for character in name)


def row_groups(table: Table, times: Times, usable: Flags, values: list[int]) -> list[Group]:
    """Split rows by meter, direction and unit, then by any other label that keeps their times apart."""
    sheet, chosen = table.sheet, np.flatnonzero(usable)
    rows = table.body[chosen]
    labels = [
        column
        for column, name in enumerate(table.names)
        if column not in times.columns
        and column not in values
        and (_identifies(name) or not table.numbers.is_numeric(column))
    ]
    point = next((column for column in labels if table.names[column] in vocabulary.METER_POINT), None)
    register = max(labels, key=lambda column: _share_with_direction(table, rows, column), default=None)
    if register is not None and _share_with_direction(table, rows, register) <= 0.5:
        register = None

    # Day and night registers take turns, and together form one series.
    meanings: list[tuple[int | None, Callable[[str], object]]] = [
        (point, lambda text: plain(folded(text))),
        (table.unit_column, lambda text: shown_unit(text, "power") or text),
        (register, lambda text: (vocabulary.direction_of(text) or text, _unit_text(text))),
    ]
    keys = np.zeros(len(rows), np.int64)
    for column, meaning in meanings:
        if column is not None:
            texts, which = sheet.distinct(rows, column)
            keys = _refined(keys, np.unique([repr(meaning(t)) for t in texts], return_inverse=True)[1][which])

    moments = np.unique(times.stamps.wall_s[chosen], return_inverse=True)[1]
    parting: list[int] = []
    while (repeated := _repeated(keys, moments)) > len(rows) / 10:
        left = {column: _repeated(_refined(keys, sheet.codes[rows, column]), moments) for column in labels}
        # A label that is new in nearly every row, such as a row's own number, names no series.
        useful = [
            c for c in labels if left[c] < repeated * 0.9 and len(sheet.distinct(rows, c)[0]) <= len(rows) / 2
        ]
        if not useful:
            break
        parting.append(min(useful, key=left.__getitem__))
        keys = _refined(keys, sheet.codes[rows, parting[-1]])
    if (keys.max() + 1) * len(values) > MAX_CHANNELS:
        raise table.error(f"it has more than the limit of {MAX_CHANNELS:,} channels. Split it.")

    def group(members: Ints) -> Group:
        def text(column: int | None) -> str:
            return "" if column is None else sheet.text(int(table.body[members[0]]), column)

        # Beside registers of import and export, one that we do not know is not assumed to be either.
        direction = None if register is None else vocabulary.direction_of(text(register)) or "other"
        return Group(
            chosen=members,
            meter=text(point),
            direction=direction,
            unit=text(table.unit_column) or _unit_text(text(register)),
            label=" ".join(map(text, parting)) or (text(register) if direction == "other" else ""),
            is_person=any(
                _identifies(table.names[c]) or table.names[c] in vocabulary.PERSON for c in parting
            ),
        )

    order = np.argsort(keys, kind="stable")
    parts = np.split(chosen[order], np.flatnonzero(np.diff(keys[order])) + 1)
    return [group(members) for members in sorted(parts, key=lambda members: members[0])]


def _unit_text(register: str) -> str:
    """The unit in a register's name. A register of something else keeps its name, which is no unit."""
    if register in vocabulary.NOT_ACTIVE:
        return register
    unit = shown_unit(register, "power")
    return unit.name if unit else ""


def _share_with_direction(table: Table, rows: Ints, column: int) -> float:
    texts, which = table.sheet.distinct(rows, column)
    if len(texts) > _MAX_REGISTERS:
        return 0.0
    return float(np.array([vocabulary.direction_of(text) is not None for text in texts])[which].mean())


def _refined(keys: Ints, more: NDArray[np.integer]) -> Ints:
    return np.unique(keys * (int(more.max()) + 1) + more, return_inverse=True)[1]


def _repeated(keys: Ints, moments: Ints) -> int:
    return len(keys) - int(_refined(keys, moments).max()) - 1
