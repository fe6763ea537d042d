"""Which rows of a meter table form one series in time. Files that list meters or registers have several."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tallywatt.data.meters import vocabulary
from tallywatt.data.meters.columns import MOST_LABELS, Columns, StatedRole, names_a_meter, stated_role
from tallywatt.data.meters.vocabulary import Meaning
from tallywatt.data.table import Table
from tallywatt.data.time_columns import Times
from tallywatt.data.units import shown_unit
from tallywatt.io.choices import MeterChoices
from tallywatt.io.numbers import is_blank
from tallywatt.io.sheet import Flags, Ints
from tallywatt.io.words import Words, folded, plain

MAX_CHANNELS = 20_000
_TARIFF_NAMES = Words("*tarif* rate product produkt")
# Where the labels of one row disagree: "Gas, Consumption" is gas, and "Usage, Export" is export.
_STRONGEST_FIRST: tuple[Meaning, ...] = (
    *("foreign", "other", "allocated", "surplus", "net", "export", "import"),
    *("production", "either", "consumption"),
)


@dataclass(frozen=True)
class Group:
    chosen: Ints
    """Positions in the table's body."""
    values: list[int]
    meter: str
    member: str
    unit: str
    """The text that should show the unit."""
    label: str
    """What says what these rows are, or else tells them from the others."""
    handle: str
    """The one of its labels by which --column can pick it."""
    meaning: Meaning | None
    stated: StatedRole | None
    is_unexplained: bool
    """Whether a label sets them apart, and nothing says what it means."""


def row_groups(
    table: Table, times: Times, usable: Flags, columns: Columns, choices: MeterChoices
) -> list[Group]:
    """Where several columns give units, each speaks for the readings nearest to it."""
    units = table.unit_columns
    if len(units) < 2:
        return list(_groups(table, times, usable, columns, columns.values, next(iter(units), None), choices))
    side = 0.5 if units[0] > columns.values[0] else -0.5
    groups: list[Group] = []
    for column in columns.values:
        unit = min(units, key=lambda unit: abs(unit - column - side))
        texts, which = table.sheet.distinct(table.body, unit)
        own = ~np.array([is_blank(text) for text in texts])[which] | ~np.isnan(
            table.numbers.at(table.body, column)
        )
        groups += _groups(table, times, usable & own, columns, [column], unit, choices)
    return groups


def _groups(
    table: Table,
    times: Times,
    usable: Flags,
    columns: Columns,
    values: list[int],
    unit: int | None,
    choices: MeterChoices,
) -> Iterator[Group]:
    """Split by meter, unit and meaning, then by any other label that keeps the rows' times apart."""
    chosen = np.flatnonzero(usable)
    rows = table.body[chosen]
    labels = {column: table.sheet.distinct(rows, column) for column in columns.labels}
    keys = np.zeros(len(rows), np.int64)

    def split_by(column: int, senses: Sequence[object]) -> None:
        nonlocal keys
        if len(distinct := {sense: n for n, sense in enumerate(senses)}) > 1:
            keys = _refined(keys, np.array([distinct[sense] for sense in senses])[labels[column][1]])

    if columns.meter is not None:
        split_by(columns.meter, [plain(folded(text)) for text in labels[columns.meter][0]])
    unit_texts = [] if unit is None else [text for text in labels[unit][0] if not is_blank(text)]
    if unit is not None and len({shown_unit(text, "power") or text for text in unit_texts}) > 1:
        split_by(unit, [shown_unit(text, "power") or text for text in labels[unit][0]])
    others = [column for column in labels if column != columns.meter and column not in table.unit_columns]
    telling = [c for c in others if _may_tell(table.names[c]) and _are_telling(table.names[c], labels[c][0])]
    for column in telling:
        split_by(column, _senses(table, labels[column][0], choices))

    moments = np.unique(times.stamps.wall_s[chosen], return_inverse=True)[1]
    if times.ends is not None:  # a total starts with its first part, but does not repeat it
        moments = _refined(moments, np.unique(times.ends.wall_s[chosen], return_inverse=True)[1])
    parting: list[int] = []
    while (repeated := _repeated(keys, moments)) > len(rows) / 10:
        # A label that is new in nearly every row, such as a row's own number, names no series.
        left = {
            c: _repeated(_refined(keys, labels[c][1]), moments)
            for c in others
            if len(labels[c][0]) <= len(rows) / 2
        }
        if not left or min(left.values()) >= repeated * 0.9:
            break
        parting.append(min(left, key=left.__getitem__))
        keys = _refined(keys, labels[parting[-1]][1])
    if (keys.max(initial=0) + 1) * len(values) > MAX_CHANNELS:
        raise table.error(f"it has more than the limit of {MAX_CHANNELS:,} channels. Split it.")
    people = [c for c in parting if not _may_tell(table.names[c]) and table.names[c] not in vocabulary.REMARK]

    def group(members: Ints) -> Group:
        def text(column: int | None) -> str:
            return "" if column is None else labels[column][0][labels[column][1][members[0]]]

        said = [text(column) for column in telling if vocabulary.meaning_of(text(column))]
        apart = [text(c) for c in parting if c not in people]
        apart += [
            text(c)
            for c in telling
            if isinstance(_senses(table, labels[c][0], choices)[labels[c][1][members[0]]], str)
        ]
        meanings = {vocabulary.meaning_of(each) for each in said}
        meaning = next((each for each in _STRONGEST_FIRST if each in meanings), None)
        if (
            any(each in vocabulary.TOTAL and not vocabulary.unexplained(each) for each in apart)
            and not meaning
        ):
            meaning = "other"
        shown = (each for column in telling if shown_unit(each := text(column), "power"))
        own_unit = "" if is_blank(text(unit)) else text(unit)
        return Group(
            chosen=chosen[members],
            values=values,
            meter=text(columns.meter),
            member=" ".join(map(text, people)),
            unit=own_unit or (unit_texts[0] if len(unit_texts) == 1 else next(shown, "")),
            label=" ".join(dict.fromkeys(said + apart)),
            handle=next(filter(None, [*apart, *said, text(columns.meter), *map(text, people)]), ""),
            meaning=meaning,
            stated=stated_role(table, choices, *map(text, {*telling, *parting}), text(columns.meter)),
            is_unexplained=not meaning and any(map(vocabulary.unexplained, apart)),
        )

    order = np.argsort(keys, kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(order) else []
    return map(group, sorted(parts, key=lambda members: members[0]))


def _may_tell(header: str) -> bool:
    """A street may be called Solar Way, and a remark may say "no consumption"."""
    is_sensor = "entity" in plain(header)
    return is_sensor or not (
        header in vocabulary.REMARK or header in vocabulary.PERSON or names_a_meter(header)
    )


def _are_telling(header: str, texts: Sequence[str]) -> bool:
    """A tariff may be called Solar Saver."""
    if len(texts) > MOST_LABELS:
        return False
    brands = (vocabulary.meaning_of(text) == "production" and vocabulary.unexplained(text) for text in texts)
    return not (header in _TARIFF_NAMES and any(brands))


def _senses(table: Table, texts: Sequence[str], choices: MeterChoices) -> list[object]:
    """What each label of one column says. Day and night registers say the same, and form one series.

    Beside labels that give a direction, one that we do not know stands for itself, as its text.
    """
    directed = any(vocabulary.meaning_of(text) not in (None, "foreign", "other") for text in texts)
    senses: list[object] = []
    for text in texts:
        said, meaning = stated_role(table, choices, text), vocabulary.meaning_of(text)
        if said or meaning:
            senses.append((said or meaning, vocabulary.unexplained(text), shown_unit(text, "power")))
        else:
            senses.append(
                text if text in vocabulary.TOTAL or (directed and vocabulary.unexplained(text)) else None
            )
    return senses


def _refined(keys: Ints, more: NDArray[np.integer]) -> Ints:
    return np.unique(keys * (int(more.max(initial=0)) + 1) + more, return_inverse=True)[1]


def _repeated(keys: Ints, moments: Ints) -> int:
    both = np.sort(keys * (int(moments.max(initial=0)) + 1) + moments)
    return int(np.count_nonzero(both[1:] == both[:-1]))
