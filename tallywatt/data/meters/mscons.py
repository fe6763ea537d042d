"""MSCONS, the EDIFACT message in which German and Austrian grid operators send readings.

LOC+172 names a metering point, LIN and PIA open a series under its OBIS code, and each QTY is a value, whose
period follows as DTM+163 and DTM+164.
"""

import datetime as dt
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from tallywatt.data.meters.candidates import Findings
from tallywatt.data.meters.export import Export
from tallywatt.data.meters.messages import Series, export_of
from tallywatt.data.meters.vocabulary import Meaning
from tallywatt.data.table import NoReadingsError
from tallywatt.errors import InputError
from tallywatt.io.choices import MeterChoices
from tallywatt.io.clock import to_utc
from tallywatt.io.files import decode
from tallywatt.io.text import quoted

MAX_BYTES = 128 * 2**20
_SERVICE = ":+.? '"
_OBIS = re.compile(r"(?:(\d+)-\d+:)?(\d+)\.(\d+)\.(\d+)(?:\*\d+)? ?([A-Z]\.?\d\d[A-Z]?)?")
_TIME = re.compile(r"(\d{4})(\d\d)(\d\d)(?:(\d\d)(\d\d)(\d\d)?)?(?:([+-]\d\d)(?::?00)?)?")
_NO_READING = {"20": "unusable", "187": "forecast", "201": "proposed"}
_NOT_MEASURED = {"67": "substitute", "99": "estimated", "Z18": "provisional"}
_START, _END, _READ_AT, _STEP = "163", "164", ("7", "9"), "672"
_CANCELLATION = "1"
# Austria's suffixes for a community: G.01 is what the meter measured, and G.03 what the community covered.
_COMMUNITY: dict[str, Meaning] = {"G03": "allocated"}

Segment = list[list[str]]


def is_mscons(raw: bytes) -> bool:
    start = raw[:80].lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").replace(b"\0", b"")
    return re.match(rb"UNA.{6}\s*UN[BH]|UN[BH]\+", start, re.DOTALL) is not None


def read_mscons(raw: bytes, path: Path, choices: MeterChoices) -> Export:
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path}: it is larger than the limit of {MAX_BYTES // 2**20} MiB for MSCONS.")
    findings = Findings(path, choices)
    reader = _Reader(findings, ZoneInfo(choices.timezone or "Europe/Berlin"))
    number, tag = 0, ""
    try:
        for number, segment in enumerate(_segments(decode(raw, path)), 1):  # noqa: B007
            tag = segment[0][0]
            reader.take(tag, [*([*each, "", "", ""] for each in segment[1:]), *[[""] * 4] * 3])
    except ValueError as error:
        raise InputError(f"{path}: at segment {number} ({quoted(tag)}), {error}. Ask for it again.") from None
    if tag not in ("UNT", "UNZ"):
        raise InputError(f"{path}: it is cut short, since no UNT closes its message. Ask for it again.")
    measured = {(each.meter, each.meaning) for each in reader.sent if _suffix(each.name) == "G01"}
    for series in reader.sent:
        # Beside G.01, P.01 is what the community left over.
        if (series.meter, series.meaning) in measured and _suffix(series.name) == "P01":
            series.meaning = "surplus" if series.meaning == "export" else "other"
    is_austrian = any(series.meter.startswith("AT") for series in reader.sent)
    return export_of("MSCONS", "Europe/Vienna" if is_austrian else "Europe/Berlin", reader.sent, findings)


def _segments(text: str) -> Iterator[Segment]:
    """UNA may choose other separators. A release character makes the next one plain text."""
    text, service = text.lstrip(), _SERVICE
    if text.startswith("UNA"):
        text, service = text[9:], text[3:9]
    component, element, _, release, _, end = list(service)
    # What is released hides in Unicode's private area, so that plain splitting does the rest.
    hidden = {mark: chr(0xE000 + index) for index, mark in enumerate((release, component, element, end))}
    restore = str.maketrans({place: mark for mark, place in hidden.items()})
    text = text if end == "\n" else text.replace("\n", "")
    stop, escape = re.escape(end), re.escape(release)
    for match in re.finditer(f"((?:[^{escape}{stop}]++|{escape}.)*+)(?:({stop})|.?$)", text):
        segment = match[1].strip()
        for mark, place in hidden.items() if release in segment else ():
            segment = segment.replace(release + mark, place)
        if segment and match[2]:
            yield [
                [part.translate(restore) for part in each.split(component)] for each in segment.split(element)
            ]


def _suffix(code: str) -> str:
    return (obis[5] or "").replace(".", "") if (obis := _OBIS.fullmatch(code)) else ""


def _series(meter: str, code: str, issued: str) -> Series:
    """In A-B:C.D.E, A is 1 for electricity, C is 1 for import and 2 for export, and D the kind of value."""
    if (obis := _OBIS.fullmatch(code)) is None:
        return Series(meter, code or "readings", None, "", issued)
    medium, quantity, kind = obis[1] or "1", obis[2], obis[3]
    meaning: Meaning = "import" if quantity == "1" else "export"
    if medium != "1" or quantity not in ("1", "2"):
        meaning = "foreign"
    elif kind not in ("5", "8", "9", "29"):
        meaning = "other"
    elif _suffix(code) not in ("", "G01", "P01"):
        meaning = _COMMUNITY.get(_suffix(code), "other")
    return Series(meter, code, meaning, "KWT" if kind in ("5", "6") else "KWH", issued, may_count=kind == "8")


@dataclass
class _Reader:
    findings: Findings
    zone: dt.tzinfo
    sent: list[Series] = field(default_factory=list)
    meter: str = ""
    code: str = ""
    issued: str = ""
    is_cancelled: bool = False
    segments: int = 0
    shared: dict[str, str] = field(default_factory=dict)
    """The times that stand before a metering point's first value."""
    values: list[tuple[float, str, dict[str, str]]] = field(default_factory=list)
    """Each with its unit and its own times."""

    def take(self, tag: str, elements: Segment) -> None:
        first, second = elements[:2]
        self.segments += 1
        if tag in ("UNH", "UNT", "LIN", "PIA") or (tag == "LOC" and first[0] == "172"):
            self.close_series()
        if tag == "UNH":
            if second[0] != "MSCONS":
                raise NoReadingsError(
                    f"{self.findings.path}: it is EDIFACT, but {quoted(second[0])} and not MSCONS."
                )
            self.meter, self.code, self.issued, self.segments = "", "", "", 1
        elif tag == "UNT" and first[0].lstrip("0") != str(self.segments):
            self.findings.say(
                f"A message has {self.segments} segments, but its UNT counts {quoted(first[0])}."
            )
        elif tag == "BGM":
            self.is_cancelled = elements[2][0] == _CANCELLATION
        elif tag == "LOC" and first[0] == "172":
            self.meter, self.code, self.shared = second[0] or second[3], "", {}
        elif tag == "LIN" or (tag == "PIA" and first[0] == "5"):
            self.code = "" if tag == "LIN" else second[0]
        elif tag == "QTY":
            self.values.append((self._value(*first[:2]), first[2].upper(), {}))
        elif tag == "DTM" and first[0] == "137":
            self.issued = first[1]
        elif tag == "DTM":
            (self.values[-1][2] if self.values else self.shared)[first[0]] = first[1]

    def _value(self, status: str, text: str) -> float:
        if not re.fullmatch(r"-?[0-9]{0,20}[.,]?[0-9]{0,20}", text) or not re.search("[0-9]", text):
            raise ValueError(f"{quoted(text)} is no number")
        if status in _NO_READING:
            self.findings.say(f"Values marked as {_NO_READING[status]} count as blank.")
            return math.nan
        if status in _NOT_MEASURED:
            self.findings.say(
                f"Some values are marked as {_NOT_MEASURED[status]}, and count like the others."
            )
        return float(text.replace(",", "."))

    def close_series(self) -> None:
        values, self.values = self.values, []
        if values and self.is_cancelled:
            self.findings.say("Left out a message that cancels an earlier one. Remove that one yourself.")
        elif values:
            series = _series(self.meter, self.code, self.issued)
            units = {unit for _, unit, _ in values if unit} or {series.unit}
            if len(units) > 1:
                raise ValueError(f"{quoted(series.name)} changes its unit")
            starts_s, ends_s = self._periods([times for _, _, times in values])
            series.unit = units.pop()
            series.readings = list(zip(starts_s, ends_s, (value for value, _, _ in values), strict=True))
            self.sent.append(series)

    def _periods(self, own: list[dict[str, str]]) -> tuple[list[int], list[int]]:
        """Each value's own period or moment; or else equal steps from the metering point's start."""
        if all(_START in times and _END in times for times in own):
            starts_s, ends_s = (self._instants([times[key] for times in own]) for key in (_START, _END))
            return starts_s, ends_s
        keys = (*_READ_AT, _START, _END)
        moments = [next((times[key] for key in keys if key in times), "") for times in own]
        if len(own) == 1 and not moments[0]:
            moments = [next((self.shared[key] for key in _READ_AT if key in self.shared), "")]
        if all(moments):
            return (instants_s := self._instants(moments)), instants_s
        if not any(own) and _START in self.shared and self.shared.get(_STEP, "").isdecimal():
            step_s, (first_s,) = 60 * int(self.shared[_STEP][:6]), self._instants([self.shared[_START]])
            edges_s = [first_s + step_s * index for index in range(len(own) + 1)]
            return edges_s[:-1], edges_s[1:]
        if len(own) == 1 and {_START, _END} <= self.shared.keys():
            return self._periods([self.shared])
        raise ValueError("a value before it has no period")

    def _instants(self, texts: list[str]) -> list[int]:
        walls_s, offsets_s = [], []
        for text in texts:
            if (match := _TIME.fullmatch(text)) is None or not 1971 <= int(match[1]) <= 2200:
                raise ValueError(f"{quoted(text)} before it is no time")
            year, month, day, hour, minute, second = (int(part or 0) for part in match.groups()[:6])
            midnight = dt.datetime(year, month, day, tzinfo=dt.UTC)
            walls_s.append(int(midnight.timestamp()) + 3600 * hour + 60 * minute + second)
            offsets_s.append(3600 * int(match[7]) if match[7] else None)
        if None in offsets_s:
            self.findings.say(f"Times without an offset are local to {self.zone}.")
        local_s = to_utc(np.array(walls_s), self.zone)[0].tolist() if None in offsets_s else walls_s
        return [
            local if offset is None else wall - offset
            for wall, offset, local in zip(walls_s, offsets_s, local_s, strict=True)
        ]
