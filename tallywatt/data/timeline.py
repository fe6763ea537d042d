"""From a table's stamps to intervals in UTC."""

import datetime as dt
from dataclasses import dataclass

import numpy as np

from tallywatt.data.table import Table
from tallywatt.data.time_columns import Times
from tallywatt.io.choices import Mark
from tallywatt.io.clock import both_instants, to_utc
from tallywatt.io.sheet import Flags, Floats, Ints
from tallywatt.io.stamps import DAY_S
from tallywatt.io.text import quoted

_HOUR_S = 3600
# So many equal spacings in a row are a step of their own, as when a market moves to quarter-hours.
_STEADY_RUN = 12


@dataclass(frozen=True, eq=False)
class Timeline:
    """The interval of each row, in order of time. `rows` index the sheet."""

    rows: Ints
    starts_s: Ints
    ends_s: Ints
    mark: Mark
    reason: str
    """Why the stamps were taken to mark that side."""
    skipped_rows: Ints
    """Rows at a time that the clocks skip, and `skipped_s` when they do so."""
    skipped_s: Ints

    @property
    def misfits(self) -> int:
        """How badly the zone suits the stamps: intervals that are skipped, repeated or apart."""
        return len(self.skipped_rows) + int(np.count_nonzero(self.starts_s[1:] != self.ends_s[:-1]))


def readable(table: Table, times: Times) -> Flags:
    """Which rows of the body have a time and the right number of cells. Totals and footnotes have not."""
    usable = ~np.isnan(times.stamps.wall_s) & ~np.isin(table.body, table.overlong)
    if times.ends is not None:
        usable &= ~np.isnan(times.ends.wall_s)
    if not usable.any():
        raise table.error(f"none of its rows can be read. {why_unreadable(table, times, int(table.body[0]))}")
    return usable


def why_unreadable(table: Table, times: Times, row: int) -> str:
    place = table.sheet.place(row).capitalize()
    if row in table.overlong:
        return f"{place} has more cells than the header. Put numbers that hold a comma in quotes."
    columns = dict.fromkeys(times.stamps.columns + (times.ends.columns if times.ends else ()))
    text = " ".join(table.sheet.text(row, column) for column in columns)
    return f"{place} has {quoted(text)} for its time, which is not a time such as 2025-06-21 13:00."


def build_timeline(
    table: Table, times: Times, chosen: Ints, zone: dt.tzinfo, mark: Mark | None, lone_step_s: int
) -> Timeline:
    """Place the rows at the `chosen` positions in the body, of which there is at least one.

    `zone` is for stamps without an offset. `lone_step_s` is the length of a row that has no neighbour.
    """
    rows, offset_s = table.body[chosen], times.stamps.offset_s[chosen]
    wall_s = _rounded(times.stamps.wall_s[chosen])
    if times.stamps.numbers_hours:
        offset_s = _offsets_of_numbered_hours(times.stamps.day[chosen], times.stamps.second[chosen], zone)

    def timeline(starts_s: Ints, ends_s: Ints, skipped: Flags, mark: Mark, reason: str) -> Timeline:
        order = np.flatnonzero(~skipped)[np.argsort(starts_s[~skipped], kind="stable")]
        return Timeline(
            rows[order], starts_s[order], ends_s[order], mark, reason, rows[skipped], starts_s[skipped]
        )

    utc_s, skipped = _instants(wall_s, offset_s, zone)
    if times.ends is not None and mark != "end":
        ends_s = _stated_ends(utc_s, wall_s, times.ends.wall_s[chosen], times.ends.offset_s[chosen], zone)
        return timeline(utc_s, ends_s, skipped, "start", "the file gives both sides")
    mark, reason = (mark, "as stated") if mark else _conclude_mark(table, times, wall_s)
    sign = 1 if mark == "start" else -1
    is_one_midnight = np.ptp(wall_s) == 0 and not np.isnan(times.stamps.second[chosen]).all()
    if not (wall_s % DAY_S).any() and not is_one_midnight:
        other_s = _calendar_side(wall_s, utc_s, zone, sign)
        return timeline(np.minimum(utc_s, other_s), np.maximum(utc_s, other_s), skipped, mark, reason)
    if mark == "start":
        return timeline(utc_s, utc_s + _lengths(utc_s, skipped, lone_step_s), skipped, mark, reason)
    # At a clock change, some exports label an interval with the true time of its end (01:45 to "03:00"),
    # and others with its start plus the step ("02:00"). The reading that fits better is the right one.
    true_ends = timeline(utc_s - _lengths(-utc_s, skipped, lone_step_s), utc_s, skipped, mark, reason)
    lengths_s = _lengths(-wall_s, np.zeros_like(skipped), lone_step_s)
    starts_s, skipped = _instants(wall_s - lengths_s, offset_s, zone)
    added_ends = timeline(starts_s, starts_s + lengths_s, skipped, mark, reason)
    return min(true_ends, added_ends, key=lambda candidate: candidate.misfits)


def _rounded(wall_s: Floats) -> Ints:
    """Loggers and serial dates miss the minute by a little. Only data finer than that keeps its seconds."""
    spacings_s = np.diff(np.unique(wall_s))
    grain_s = 1 if len(spacings_s) and (np.median(spacings_s) < 240 or (spacings_s < 60).any()) else 60
    return (np.floor(wall_s / grain_s + 0.5) * grain_s).astype(np.int64)


def _offsets_of_numbered_hours(day: Floats, second: Floats, zone: dt.tzinfo) -> Floats:
    """Hours that are numbered through a clock change keep midnight's offset. NaN on all other days."""
    days, which = np.unique(day.astype(np.int64), return_inverse=True)
    last_s = np.zeros(len(days))
    np.maximum.at(last_s, which, second)
    midnights_s, next_s = (both_instants((days + n) * DAY_S, zone)[0] for n in (0, 1))
    numbered = (next_s - midnights_s != DAY_S) & (next_s - midnights_s == last_s)
    offsets_s: Floats = np.where(numbered, days * DAY_S - midnights_s, np.nan)[which]
    return offsets_s


def _instants(wall_s: Ints, offset_s: Floats, zone: dt.tzinfo) -> tuple[Ints, Flags]:
    naive = np.isnan(offset_s)
    utc_s, skipped = wall_s - np.nan_to_num(offset_s).astype(np.int64), np.zeros(len(wall_s), bool)
    utc_s[naive], skipped[naive] = to_utc(wall_s[naive], zone)
    return utc_s, skipped


def _conclude_mark(table: Table, times: Times, wall_s: Ints) -> tuple[Mark, str]:
    if times.stamps.mark:
        return times.stamps.mark, "from the header"
    if table.layout.stamps:
        return table.layout.stamps, "as usual for this layout"
    first, second, last = np.resize(np.unique(wall_s), 2).tolist() + wall_s.max(keepdims=True).tolist()
    if first % DAY_S == second - first > 0 and last % DAY_S == 0:
        return "end", "the first is one step after midnight and the last is at midnight"
    return "start", "the first is at midnight" if first % DAY_S == 0 else "assumed"


def _lengths(starts_s: Ints, skipped: Flags, lone_step_s: int) -> Ints:
    """How long each row lasts: the step of the file around it, so that a missing row leaves a gap."""
    distinct_s = np.unique(starts_s[~skipped])
    if len(distinct_s) < 2:
        return np.full(len(starts_s), lone_step_s)
    spacings_s = np.diff(distinct_s)
    run_starts = np.flatnonzero(np.diff(spacings_s, prepend=0))
    steady = run_starts[np.diff(run_starts, append=len(spacings_s)) >= _STEADY_RUN]
    if len(steady):
        latest = np.searchsorted(steady, np.arange(len(distinct_s)), side="right") - 1
        steps_s = spacings_s[steady[np.maximum(latest, 0)]]
    else:
        steps_s = np.full(len(distinct_s), spacings_s.min())
    steps_s[:-1] = np.minimum(steps_s[:-1], spacings_s)
    lengths_s: Ints = steps_s[np.minimum(np.searchsorted(distinct_s, starts_s), len(steps_s) - 1)]
    return lengths_s


def _calendar_side(wall_s: Ints, utc_s: Ints, zone: dt.tzinfo, sign: int) -> Ints:
    """The other side of rows that stand for days, or for months if all are on the first of one."""
    moments = wall_s.astype("datetime64[s]")
    months = moments.astype("datetime64[M]")
    monthly = np.ptp(wall_s) > 0 and (months == moments).all()
    other_s = (months + sign).astype("datetime64[s]").astype(np.int64) if monthly else wall_s + sign * DAY_S
    in_zone = np.array_equal(both_instants(wall_s, zone)[0], utc_s)
    return both_instants(other_s, zone)[0] if in_zone else utc_s + other_s - wall_s


def _stated_ends(
    starts_s: Ints, wall_s: Ints, end_wall: Floats, end_offset_s: Floats, zone: dt.tzinfo
) -> Ints:
    """Each end is the first moment after its start at which the clock shows the stated time."""
    end_wall_s = _rounded(end_wall)
    # 00:00 to 00:59 is a whole hour.
    end_wall_s += 60 * ((end_wall_s % 300 == 240) & (wall_s % 300 == 0))
    naive, stated_s = np.isnan(end_offset_s), np.nan_to_num(end_offset_s).astype(np.int64)
    candidates = [
        np.where(naive, instant_s, shown_s - stated_s)
        for shown_s in (end_wall_s, end_wall_s + DAY_S)  # "23:00 - 00:00" ends on the next day
        for instant_s in both_instants(shown_s, zone)
    ]
    # The first pass of a repeated hour may be labelled 02:00 to 03:00, although the clock shows 02:00 again.
    short = naive & (end_wall_s - wall_s <= _HOUR_S)
    candidates.append(np.where(short, starts_s + end_wall_s - wall_s, starts_s))
    lengths_s = np.array(candidates) - starts_s
    shortest_s = np.where(lengths_s > 0, lengths_s, np.iinfo(np.int64).max).min(axis=0)
    # A row that ends before it starts covers nothing.
    ends_s: Ints = starts_s + np.where((lengths_s > 0).any(axis=0), shortest_s, 0)
    return ends_s
