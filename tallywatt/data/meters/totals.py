"""Rows that are no readings: totals, which must agree with the readings, and rows without a time."""

import datetime as dt
import math

import numpy as np

from tallywatt.data.meters import vocabulary
from tallywatt.data.meters.blocks import MAX_ROWS_WITHOUT_A_TIME
from tallywatt.data.meters.candidates import Findings
from tallywatt.data.overlap import first_clash, repeats
from tallywatt.data.table import Table
from tallywatt.data.time_columns import Times
from tallywatt.data.timeline import Timeline, why_unreadable
from tallywatt.errors import InputError
from tallywatt.io.clock import local, shown
from tallywatt.io.sheet import Flags, Floats, Ints
from tallywatt.io.stamps import DAY_S
from tallywatt.io.text import quoted

_FEWEST_FOR_A_SUM = 8
_CLOCK_CHANGE_MONTHS = (3, 4, 9, 10, 11)


def agree(one: float, other: float, slack: float = 0.0) -> bool:
    """Within a hundredth, for readings that were rounded, and `slack`."""
    return abs(one - other) <= 0.01 * max(abs(one), abs(other)) + slack + 1e-9


def _slack(total: float, parts: Floats) -> float:
    """A total may be in whole units, and the rounding of its parts adds up like a random walk."""

    def grain(values: Floats) -> float:
        return next((10.0**-n for n in range(6) if np.allclose(values, values.round(n), 0, 1e-9)), 0.0)

    return grain(np.array([total])) * min(1, abs(total) / 20) + grain(parts) * math.sqrt(len(parts)) / 4


def total_rows(table: Table, times: Times, usable: Flags, values: list[int], findings: Findings) -> Ints:
    """Return the rows without a time that call themselves totals. Refuse any that may be a reading."""
    sheet, untimed = table.sheet, table.body[~usable]
    above = np.arange(table.header + 1, table.body[0])
    rows, totals = np.concatenate([above, untimed]), []
    numbered = np.array([~np.isnan(table.numbers.at(rows, column)) for column in values]).any(axis=0)
    first, last = table.body[usable][[0, -1]]
    for row in rows[numbered | np.isin(rows, table.overlong)][:MAX_ROWS_WITHOUT_A_TIME].tolist():
        words = " ".join(cell for column, cell in enumerate(sheet.row(row)) if column not in values)
        time = " ".join(sheet.text(row, column) for column in times.stamps.columns)
        if words in vocabulary.TOTAL:
            totals.append(row)
        elif row >= table.body[0] and words not in vocabulary.SUMMARY:
            is_note = sum(character.isdigit() for character in time) < 3 and not first < row < last
            if not is_note:
                raise table.error(f"{why_unreadable(table, times, row)} Correct or remove that row.")
    if len(untimed):
        findings.say(f"Rows left out: {len(untimed)}. {why_unreadable(table, times, int(untimed[0]))}")
    return np.array(totals, np.int64)


def check_totals(
    table: Table, rows: Ints, column: int, series: list[tuple[Ints, Floats]], findings: Findings
) -> None:
    """Each total is of the whole column, of one series in it, or of the rows since the total before.

    `series` are the rows that were used, with their kWh.
    """
    used = np.sort(np.concatenate([own for own, _ in series]))
    values = np.nan_to_num(table.numbers.at(used, column))
    sums = [values.sum(), *(np.nansum(table.numbers.at(own, column)) for own, _ in series)]
    sums += [np.nansum(kwh) for _, kwh in series]
    stretches = np.split(values, np.searchsorted(used, rows))
    for index, total in enumerate(table.numbers.at(rows, column).tolist()):
        if np.isnan(total):
            continue
        near = stretches[index : index + 2]
        if not any(
            agree(abs(total), abs(each), _slack(total, values)) for each in (*sums, *map(np.sum, near))
        ):
            raise findings.ask_role(
                f"{table.sheet.place(rows[index])} gives a total of {total:.12g} under "
                f"{quoted(table.names[column])}, but the readings add up to {values.sum():.12g}. Export the "
                "file again. To take the readings as they are:",
                table.names[column],
                "import",
                "export",
            )
        findings.say("The file's own totals agree with its readings.")


def readings_among(table: Table, line: Timeline, column: int, vouched: bool, findings: Findings) -> Ints:
    """Positions in the timeline, without totals, exact copies, and blanks for a time that has a reading."""
    values, sheet = table.numbers.at(line.rows, column), table.sheet
    kept, blank = np.arange(len(values)), np.isnan(values)
    if repeats(line.starts_s, line.ends_s).any():
        # Of the intervals that have a reading, how many begin before this one ends, less those over by then.
        met = np.searchsorted(line.starts_s[~blank], line.ends_s) - np.searchsorted(
            np.sort(line.ends_s[~blank]), line.starts_s, side="right"
        )
        if (hollow := blank & (met > 0)).any():
            findings.say("Rows with no reading, for a time that has one, are left out.")
        kept = kept[~hollow]
        kept = np.setdiff1d(kept, _spanning(table, line, kept, column, vouched, findings))
    kept = np.setdiff1d(kept, _sums(table, line, kept, values, findings), assume_unique=True)
    starts_s, ends_s = line.starts_s[kept], line.ends_s[kept]
    if clash := first_clash(starts_s, ends_s, values[kept]):
        rows = line.rows[kept[clash - 1 : clash + 1]]
        raise InputError(
            f"{sheet.path}: {sheet.place(rows[0])} and {sheet.place(rows[1])} give different readings for "
            f"{shown(starts_s[clash], findings.zone)}. {_cure(starts_s[clash], findings.zone)}"
        )
    if (again := repeats(starts_s, ends_s)).any():
        findings.say("Rows that repeat another exactly are counted once.")
    return kept[~again]


def _spanning(
    table: Table, line: Timeline, kept: Ints, column: int, vouched: bool, findings: Findings
) -> Ints:
    """Rows that last as long as several others together. They must agree with those."""
    starts_s, ends_s = line.starts_s[kept], line.ends_s[kept]
    values, lengths_s = table.numbers.at(line.rows[kept], column), ends_s - starts_s
    holds = np.searchsorted(starts_s, ends_s) > np.searchsorted(starts_s, starts_s, side="right")
    spanning = holds & (lengths_s >= 2 * lengths_s[lengths_s > 0].min(initial=366 * DAY_S))
    short = np.flatnonzero(~spanning)
    short = short[~repeats(starts_s[short], ends_s[short])]
    for index in np.flatnonzero(spanning)[:MAX_ROWS_WITHOUT_A_TIME].tolist():
        within = short[slice(*np.searchsorted(starts_s[short], [starts_s[index], ends_s[index]]))]
        parts, place = np.nan_to_num(values[within]), table.sheet.place(line.rows[kept[index]])
        is_whole = lengths_s[within][~np.isnan(values[within])].sum() == lengths_s[index]
        if is_whole and not vouched and not agree(values[index], parts.sum(), _slack(values[index], parts)):
            raise findings.ask_role(
                f"{place} gives a total of {values[index]:.12g}, but the rows of that period add up to "
                f"{parts.sum():.12g}. Export the file again. To take those rows as they are:",
                table.names[column],
                "import",
                "export",
            )
    if spanning.any():
        first = table.sheet.place(line.rows[kept[spanning]].min())
        findings.say(f"Rows left out, being totals of shorter ones: {spanning.sum()}, the first in {first}.")
    found: Ints = kept[spanning]
    return found


def _sums(table: Table, line: Timeline, kept: Ints, values: Floats, findings: Findings) -> Ints:
    """Totals that have a time like any reading's: of the whole series, or of the day on which they stand."""
    own, starts_s, rows = np.nan_to_num(values[kept]), line.starts_s[kept], line.rows[kept]
    if len(kept) <= _FEWEST_FOR_A_SUM:
        return kept[:0]
    shared = np.flatnonzero(np.diff(starts_s) == 0)
    suspects = np.unique([*shared, *(shared + 1), rows.argmin(), rows.argmax()])
    suspects = suspects[own[suspects] > 3 * abs(np.median(own))]
    rest = own.copy()
    rest[suspects] = 0
    running, parts = np.append(0, np.cumsum(rest)), np.append(0, np.cumsum(rest != 0))
    is_sum = np.zeros(len(suspects), bool)
    for since_s, until_s in ((-np.inf, np.inf), (0, DAY_S), (1, DAY_S + 1), (-DAY_S, 0), (1 - DAY_S, 1)):
        first, last = (np.searchsorted(starts_s, starts_s[suspects] + s) for s in (since_s, until_s))
        equal = np.isclose(running[last] - running[first], own[suspects], rtol=1e-4)
        is_sum |= equal & (parts[last] - parts[first] > _FEWEST_FOR_A_SUM / 2)
    if is_sum.any():
        place = table.sheet.place(rows[suspects[is_sum]].min())
        findings.say(f"Rows left out, being the sum of others: {is_sum.sum()}, the first in {place}.")
    found: Ints = kept[suspects[is_sum]]
    return found


def _cure(utc_s: int, zone: dt.tzinfo) -> str:
    moment = local(utc_s, zone)
    if moment.month in _CLOCK_CHANGE_MONTHS and moment.weekday() == 6 and moment.hour < 5:
        return "If the clocks went back then, give the right --timezone; otherwise remove one."
    return 'Remove one. If a column tells two meters apart, state --column "NAME=meter".'
