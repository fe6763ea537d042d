"""Dates and times of day as people spell them."""

import datetime as dt
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from tallywatt.io.numbers import both_readings
from tallywatt.io.words import plain

DAY_S = 86_400
_EPOCH = dt.date(1970, 1, 1).toordinal()
_SPREADSHEET_EPOCH = dt.date(1899, 12, 30).toordinal()

_MONTHS = (
    "jan ene gen",
    "feb fev",
    "mar mrz mrt maa mae",
    "apr avr abr",
    "may mai mei mag",
    "jun juin giu",
    "jul juil lug",
    "aug aou ago",
    "sep set",
    "oct okt ott",
    "nov",
    "dec dez dic",
)
_ZONE_NAMES = {
    -8: "pst",
    -7: "pdt mst",
    -6: "mdt",
    -5: "est cdt",
    -4: "edt",
    0: "z utc gmt wet",
    1: "cet mez bst west",
    2: "cest mesz eet",
    3: "eest",
    10: "aest",
    11: "aedt",
}
_ZONE_HOURS = {name: hours for hours, names in _ZONE_NAMES.items() for name in names.split()}
_NAME = r"[^\W\d_]{3,10}"
_WEEKDAY = r"(?:[^\W\d_][^\d\s.,:]{1,15}\.?,? )??"
_DATES = tuple(
    re.compile(_WEEKDAY + pattern + r"(?![\d:])")
    for pattern in (
        r"(?P<y>\d{4})[-/.](?P<m>\d\d?)[-/.](?P<d>\d\d?)",
        r"(?P<d>\d\d?)\. ?(?P<m>\d\d?)\. ?(?P<y>\d{4}|\d\d)",
        r"(?P<a>\d\d?)[-/](?P<b>\d\d?)[-/](?P<y>\d{4}|\d\d)",
        rf"(?P<d>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?(?P<m>{_NAME})\.?[-/, ]*(?P<y>\d{{4}}|\d\d)",
        rf"(?P<m>{_NAME})\.? (?P<d>\d\d?)(?:st|nd|rd|th)?,? (?P<y>\d{{4}})",
        r"(?P<y>\d{4})(?P<m>\d\d)(?P<d>\d\d)(?=[t ]\d)",
    )
)
_CLOCK = re.compile(
    r"(?P<h>\d\d?)(?:[:.h]?(?P<m>\d\d)(?:[:.]?(?P<s>\d\d(?:[.,]\d+)?))?)? ?(?:(?P<half>[ap])\.?m\.?|uhr)?"
    r" ?\(?(?P<zone>[a-z]{1,4})?(?:(?P<sign>[+-])(?P<oh>[01]?\d)(?::?(?P<om>[0-5]\d))?)?\)?(?:\[[\w/+-]+\])?"
)
_DATE_AND_CLOCK = re.compile(r"([\d./-]{8,10})[ T](\d\d?:.*)")
_RANGE = re.compile(r"\s+(?:-|\u2013|to|bis|tot|à|til)\s+|(?<=\d:\d\d)[-\u2013](?=\d\d?:\d\d$)")
_HOURS = re.compile(r"([01]\d|2[0-3])\s?[-\u2013]\s?([01]\d|2[0-4])")


class Stamp(NamedTuple):
    """A date, a time of day, or both."""

    day: int | None
    """Since 1970."""
    second: float | None
    """Since midnight, by the clock."""
    offset_s: int | None = None


def split_range(text: str) -> list[str]:
    """The two halves of "00:00 - 01:00" or "00 - 01", or the text alone."""
    if (hours := _HOURS.fullmatch(text)) and (int(hours[2]) - int(hours[1])) % 24 == 1:
        return [f"{hours[1]}:00", f"{hours[2]}:00"]
    match = _RANGE.search(text)
    # After a date, "13:00-05:00" is a time and its offset.
    if match is None or (len(match[0]) == 1 and match.start() > len("00:00")):
        return [text]
    return [text[: match.start()], text[match.end() :]]


def parse_stamp(text: str, day_first: bool) -> Stamp | None:
    """`day_first` decides 01/02/2024 and 01-02-2024. With dots, the day is always first."""
    if not 4 <= len(text) <= 64:
        return None
    # A long file has millions of stamps, but few dates and few times of day.
    if parts := _DATE_AND_CLOCK.fullmatch(text):
        date, clock = _parse_stamp(parts[1], day_first), _parse_stamp(parts[2], day_first)
        if date and clock and clock.second is not None and clock.second <= DAY_S:
            return Stamp(date.day, clock.second, clock.offset_s)
    return _parse_stamp(text, day_first)


@lru_cache(maxsize=2**17)
def _parse_stamp(text: str, day_first: bool) -> Stamp | None:
    text = " ".join(unicodedata.normalize("NFKC", text).casefold().replace("\u2212", "-").split())
    for pattern in _DATES:
        if match := pattern.match(text):
            day, rest = _day(match.groupdict(), day_first), text[match.end() :].lstrip("t_, ")
            if day is None:
                return None
            return _with_clock(day, rest) if rest else Stamp(day, None)
    return _with_clock(None, text) if re.match(r"\d\d?(?::|h\d| ?[ap]m)", text) else None


def numeric_stamp(text: str) -> Stamp | None:
    """A spreadsheet's serial date, Unix seconds or milliseconds, or digits such as 202406211500."""
    if re.fullmatch(r"(?:19|20)\d{6}(?:\d{4}|\d{6})?", text):
        return parse_stamp(f"{text[:4]}-{text[4:6]}-{text[6:8]} {text[8:]}", True)
    for value in both_readings(text):
        if 25_569 <= value < 110_000:
            day, second = divmod(round(value * DAY_S), DAY_S)
            return Stamp(day + _SPREADSHEET_EPOCH - _EPOCH, second)
        for per_second in (1, 1000):
            if 6e8 <= value / per_second < 7e9:
                return Stamp(*divmod(round(value / per_second), DAY_S), 0)
    return None


def _day(parts: dict[str, str], day_first: bool) -> int | None:
    if "a" in parts:
        parts["d"], parts["m"] = (parts["a"], parts["b"]) if day_first else (parts["b"], parts["a"])
    year = int(parts["y"])
    if len(parts["y"]) == 2:
        year += 2000 if year < 70 else 1900
    try:
        date = dt.date(year, _month(parts["m"]), int(parts["d"]))
    except ValueError:
        return None
    return date.toordinal() - _EPOCH if 1970 <= year <= 2200 else None


def _month(text: str) -> int:
    if text.isdecimal():
        return int(text)
    name = plain(text)
    return next((n for n, stems in enumerate(_MONTHS, 1) if name.startswith(tuple(stems.split()))), 0)


def _with_clock(day: int | None, text: str) -> Stamp | None:
    match = _CLOCK.fullmatch(text)
    if match is None or (match["zone"] and match["zone"] not in _ZONE_HOURS):
        return None
    hour, minute, second = int(match["h"]), int(match["m"] or 0), float((match["s"] or "0").replace(",", "."))
    if match["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (match["half"] == "p")
    total = hour * 3600 + minute * 60 + second
    if minute > 59 or second >= 60 or total > DAY_S + 3600 * (day is None and total % 3600 == 0):
        return None
    offset_s = _ZONE_HOURS[match["zone"]] * 3600 if match["zone"] else None
    if match["sign"]:
        offset_s = int(f"{match['sign']}1") * (int(match["oh"]) * 3600 + int(match["om"] or 0) * 60)
    return Stamp(day, total, offset_s)
