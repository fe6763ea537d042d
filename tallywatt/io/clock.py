"""Between the clock on the wall and UTC, through both clock changes. Times are seconds since 1970."""

import datetime as dt
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from tallywatt.io.sheet import Ints
from tallywatt.io.stamps import DAY_S

_EPOCH = dt.datetime(1970, 1, 1)


def local(utc_s: int, zone: dt.tzinfo) -> dt.datetime:
    return (_EPOCH + dt.timedelta(seconds=int(utc_s))).replace(tzinfo=dt.UTC).astimezone(zone)


def shown(utc_s: int, zone: dt.tzinfo) -> str:
    """A time for a message. The offset tells the two passes of a repeated hour apart."""
    return local(utc_s, zone).isoformat(" ", "minutes")


def midnight_s(day: dt.date, zone: dt.tzinfo) -> int:
    return int(dt.datetime.combine(day, dt.time(), zone).timestamp())


def whole_days(start_s: int, end_s: int, zone: dt.tzinfo) -> list[dt.date]:
    """The local days that lie wholly between two times."""
    first = local(start_s - 1, zone).date() + dt.timedelta(days=1)
    return [first + dt.timedelta(days=index) for index in range((local(end_s, zone).date() - first).days)]


def both_instants(wall_s: Ints, zone: dt.tzinfo) -> tuple[Ints, Ints]:
    """Each wall time in UTC, by the offset before a clock change and by the one after it.

    They are equal on most days. The first is earlier in a repeated hour, and later in a skipped one.
    """

    def offset_s(wall: int, fold: int) -> float:
        offset = (_EPOCH + dt.timedelta(seconds=wall)).replace(tzinfo=zone, fold=fold).utcoffset()
        return offset.total_seconds() if offset else 0

    days, which = np.unique(wall_s // DAY_S, return_inverse=True)
    opening = np.array([offset_s(day * DAY_S, 0) for day in days.tolist()], np.int64)[which]
    closing = np.array([offset_s((day + 1) * DAY_S, 1) for day in days.tolist()], np.int64)[which]
    for index in np.flatnonzero(opening != closing).tolist():
        opening[index], closing[index] = offset_s(int(wall_s[index]), 0), offset_s(int(wall_s[index]), 1)
    return wall_s - opening, wall_s - closing


def to_utc(wall_s: Ints, zone: dt.tzinfo) -> tuple[Ints, NDArray[np.bool_]]:
    """Return wall times, given in the file's order, in UTC, and which of them the clocks skip.

    In a repeated hour, the order of the rows tells the first pass from the second. A time that occurs
    only once is in the second pass if the clock has already gone back.
    """
    before, after = both_instants(wall_s, zone)
    utc_s = before.copy()
    repeated = np.flatnonzero(before < after).tolist()
    if np.sign(np.diff(wall_s)).sum() < 0:
        repeated.reverse()
    occurrences, seen = Counter(wall_s[repeated].tolist()), Counter[int]()
    previous, gone_back = None, False
    for index in repeated:
        wall = int(wall_s[index])
        gone_back = previous is not None and abs(wall - previous) < DAY_S and (gone_back or wall <= previous)
        if gone_back if occurrences[wall] == 1 else seen[wall] % 2:
            utc_s[index] = after[index]
        seen[wall] += 1
        previous = wall
    return utc_s, before > after
