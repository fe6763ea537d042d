"""A table on a timeline, from which a day of any column is cut."""

import datetime as dt
from dataclasses import dataclass

import numpy as np

from tallywatt.data.horizon import Horizon
from tallywatt.data.overlap import Overlap, first_clash, overlap, repeats
from tallywatt.data.table import Table
from tallywatt.data.time_columns import Times
from tallywatt.data.timeline import build_timeline, readable, why_unreadable
from tallywatt.io.clock import shown
from tallywatt.io.numbers import is_blank
from tallywatt.io.sheet import Floats, Ints
from tallywatt.io.text import quoted
from tallywatt.io.words import folded


@dataclass(frozen=True)
class Day:
    """The rows that touch one horizon."""

    horizon: Horizon
    rows: Ints
    starts_s: Ints
    ends_s: Ints
    kept: Ints
    """Positions in `rows`, without those that repeat a time."""
    pieces: Overlap
    skipped_rows: Ints


class SeriesTable:
    """Values are checked only on the day asked for, so that a bad row spoils no other day."""

    def __init__(self, table: Table, times: Times, zone: dt.tzinfo, lone_step_s: int) -> None:
        self.table, self._times, self._zone = table, times, zone
        usable = readable(table, times)
        self._unreadable = table.body[~usable]
        mark = table.choices.stamps or ("start" if folded(times.stamps.header) == "time" else None)
        self._timeline = build_timeline(table, times, np.flatnonzero(usable), zone, mark, lone_step_s)
        self._reach_s = np.maximum.accumulate(self._timeline.ends_s)
        self._day: Day | None = None

    def extent_s(self, column: int) -> tuple[int, int]:
        """From the first value of a column to the end of its last."""
        line = self._timeline
        filled = np.flatnonzero(~np.isnan(self.table.numbers.at(line.rows, column)))
        return (int(line.starts_s[filled[0]]), int(line.ends_s[filled[-1]])) if len(filled) else (0, 0)

    def day(self, horizon: Horizon) -> Day:
        if self._day is None or self._day.horizon is not horizon:
            self._day = self.around(horizon, range(len(horizon.starts)))
        return self._day

    def around(self, horizon: Horizon, periods: range) -> Day:
        """The periods count from the horizon's first, and may lie before and after it."""
        line, edges_s = self._timeline, horizon.edges_s(periods)
        near = np.arange(
            np.searchsorted(self._reach_s, edges_s[0], side="right"),
            np.searchsorted(line.starts_s, edges_s[-1]),
        )
        near = near[line.ends_s[near] > np.maximum(line.starts_s[near], edges_s[0])]
        starts_s, ends_s = line.starts_s[near], line.ends_s[near]
        kept = np.flatnonzero(~repeats(starts_s, ends_s))
        skipped = line.skipped_rows[(line.skipped_s >= edges_s[0]) & (line.skipped_s < edges_s[-1])]
        pieces = overlap(starts_s[kept], ends_s[kept], edges_s)
        return Day(horizon, line.rows[near], starts_s, ends_s, kept, pieces, skipped)

    def readings(self, day: Day, column: int) -> Floats:
        """The column's value in each of `day.rows`, or NaN. Raises ValueError if times clash."""
        sheet, zone = self.table.sheet, day.horizon.zone
        values = self.table.numbers.at(day.rows, column)
        where = self._where(column)
        if len(day.kept) < len(day.rows) and (clash := first_clash(day.starts_s, day.ends_s, values)):
            raise ValueError(
                f"has two values for {shown(day.starts_s[clash], zone)} in {where}: "
                f"{sheet.place(day.rows[clash - 1])} and {sheet.place(day.rows[clash])}. Remove one."
            )
        if len(day.skipped_rows) and np.nan_to_num(self.table.numbers.at(day.skipped_rows, column)).any():
            raise ValueError(
                f"has a value in {where}, {sheet.place(day.skipped_rows[0])}, at a time that the clocks "
                f"skip in {self._zone}. Remove the row, or give the file's own zone, as with "
                f"{self.table.choices.spelled('timezone', 'UTC')}."
            )
        return values

    def values(self, day: Day, column: int) -> Floats:
        """The same, but it raises ValueError unless they fill the day."""
        sheet, zone, where = self.table.sheet, day.horizon.zone, self._where(column)
        values = self.readings(day, column)
        if not day.pieces.covered.all():
            missing_s, hint = self._first_gap(day)
            raise ValueError(
                f"has a gap at {shown(missing_s, zone)} in {where}: no row covers that time.{hint}"
            )
        if np.isnan(values).any():
            index = int(np.isnan(values).argmax())
            text = sheet.text(day.rows[index], column)
            found = "is blank" if is_blank(text) else f"holds {quoted(text)}, which is not a number"
            raise ValueError(
                f"has a gap at {shown(day.starts_s[index], zone)} in {where}: {sheet.place(day.rows[index])} "
                f"{found}. Put a number there, or choose another day."
            )
        return values

    def _where(self, column: int) -> str:
        return f"{self.table.sheet.path}, column {quoted(self.table.names[column])}"

    def _first_gap(self, day: Day) -> tuple[int, str]:
        """The first time that no row covers, and the likeliest cause and cure."""
        line, zone = self._timeline, day.horizon.zone
        reached_s = np.append(int(day.horizon.starts[0].timestamp()), day.ends_s[day.kept])
        missing_s = int(reached_s[np.append(day.starts_s[day.kept] > reached_s[:-1], True).argmax()])
        after = int(np.searchsorted(line.starts_s, missing_s))
        neighbours = line.rows[max(after - 1, 0) : after + 1]
        inside = 0 < after < len(line.rows)
        for row in self._unreadable[np.isin(self._unreadable, [neighbours - 1, neighbours + 1])].tolist():
            if inside or row in self.table.overlong:
                return missing_s, f" {why_unreadable(self.table, self._times, row)}"
        if inside or not len(line.rows):
            return missing_s, " Add the row, or choose another day."
        extent = f"{shown(line.starts_s[0], zone)} to {shown(self._reach_s[-1], zone)}"
        return missing_s, f" The file runs from {extent}. Check the day and the time zone."
