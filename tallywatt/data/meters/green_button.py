"""Green Button XML: an Atom feed whose entries are usage points, reading types and blocks of readings."""

import datetime as dt
import io
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError
from zoneinfo import ZoneInfo

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from tallywatt.data.meters.export import Channel, Export
from tallywatt.data.overlap import first_clash
from tallywatt.data.table import NoReadingsError
from tallywatt.data.units import stated_unit
from tallywatt.errors import InputError
from tallywatt.io.choices import Direction, MeterChoices
from tallywatt.io.clock import shown, to_utc
from tallywatt.io.stamps import DAY_S
from tallywatt.io.text import decode, quoted

MAX_XML_BYTES = 128 * 2**20
MAX_ELEMENTS = 5_000_000
MAX_DEPTH = 40

# Codes of the ESPI schema. Flow 4 is net: import, with export as negative values.
_UNITS = {"72": "Wh", "38": "W"}
_FLOWS: dict[str, Direction] = {"1": "import", "4": "import", "19": "export"}


@dataclass
class _Feed:
    types: dict[str, dict[str, str]] = field(default_factory=dict)
    """The fields of each ReadingType, by its link."""
    related: dict[str, list[str]] = field(default_factory=dict)
    """The links of each MeterReading, by its own."""
    blocks: dict[tuple[str, str], list[tuple[float, float, float]]] = field(
        default_factory=lambda: defaultdict(list)
    )
    """Start, duration and value, by the links of their MeterReading and of the ReadingType before them."""
    offset_s: float | None = None


def is_xml(raw: bytes) -> bool:
    return (
        raw[:400]
        .lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")
        .replace(b"\0", b"")
        .startswith((b"<?", b"<!", b"<feed", b"<html", b"<atom:", b"<ns"))
    )


def read_green_button(raw: bytes, path: Path, choices: MeterChoices) -> Export:
    if len(raw) > MAX_XML_BYTES:
        raise InputError(f"{path}: it is larger than the limit of {MAX_XML_BYTES // 2**20} MiB for XML.")
    try:
        feed = _feed(decode(raw, path).lstrip())
    except DefusedXmlException:
        raise InputError(
            f"{path}: it declares XML entities, which no export needs. Export it again."
        ) from None
    except (ParseError, ValueError) as error:
        raise InputError(f"{path}: this is not usable XML: {error}. Export it again.") from None

    by_type: dict[tuple[str, str], list[tuple[float, float, float]]] = defaultdict(list)
    for (link, type_before), readings in feed.blocks.items():
        linked = (href for href in feed.related.get(link, []) if href in feed.types)
        by_type[link, next(linked, type_before or next(iter(feed.types), ""))] += readings

    zone = (
        ZoneInfo(choices.timezone)
        if choices.timezone
        else dt.timezone(dt.timedelta(seconds=feed.offset_s or 0))
    )
    conclusions, channels = [], []
    for (link, type_link), readings in by_type.items():
        kind = feed.types.get(type_link, {})
        point = re.search(r"UsagePoint/([^/]+)", link)
        if kind.get("uom", "72") in _UNITS:
            channels.append(_channel(path, kind, readings, point[1] if point else "", choices))
        else:
            conclusions.append(f"Left out readings in unit code {quoted(kind['uom'])}: not electric energy.")
    if not channels:
        raise NoReadingsError(f"{path}: it is XML, but holds no Green Button readings of electric energy.")

    if not feed.offset_s and channels[0].starts_s[0] % DAY_S == 0:
        conclusions.append(
            "The file gives no offset and starts at midnight UTC, so its stamps are taken as local time"
            + (f" in {choices.timezone}." if choices.timezone else ". Give --timezone to place them.")
        )
        channels = [_as_local(channel, zone) for channel in channels]
    else:
        conclusions.append("Stamps are in UTC, and each reading gives its own start and length.")
    return Export(path, "Green Button XML", _named(channels), zone, None, tuple(conclusions))


def _entries(text: str) -> Iterator[Element]:
    """Each entry, with namespaces dropped from its tags, and freed once it has been used."""
    depth = 0
    for count, (event, element) in enumerate(iterparse(io.StringIO(text), events=("start", "end"))):
        depth += 1 if event == "start" else -1
        if depth > MAX_DEPTH or count > 2 * MAX_ELEMENTS:
            raise ValueError(f"it is over the limit of {MAX_DEPTH} levels or {MAX_ELEMENTS:,} elements")
        if event == "end":
            element.tag = element.tag.rpartition("}")[2]
            if element.tag == "entry":
                yield element
                element.clear()


def _feed(text: str) -> _Feed:
    feed, last_type = _Feed(), ""
    for entry in _entries(text):
        links = [(link.get("rel"), link.get("href", "").strip()) for link in entry.findall("link")]
        own = dict(links).get("self") or dict(links).get("up", "")
        if (kind := entry.find("content/ReadingType")) is not None:
            last_type = own or f"#{len(feed.types)}"
            feed.types[last_type] = {child.tag: (child.text or "").strip() for child in kind}
        if entry.find("content/MeterReading") is not None:
            feed.related[own] = [href for rel, href in links if rel == "related"]
        if (offset_s := _number(entry, "content/LocalTimeParameters/tzOffset")) and abs(offset_s) < DAY_S:
            feed.offset_s = offset_s
        for reading in entry.iter("IntervalReading"):
            start_s, length_s = _number(reading, "timePeriod/start"), _number(reading, "timePeriod/duration")
            feed.blocks[own.partition("/IntervalBlock")[0], last_type].append(
                (start_s, length_s, _number(reading, "value"))
            )
    return feed


def _number(element: Element, path: str) -> float:
    text = (element.findtext(path) or "").strip()
    if text and not re.fullmatch(r"[+-]?[0-9]{1,18}(?:\.[0-9]*)?", text):
        raise ValueError(f"<{path.rpartition('/')[2]}> holds {quoted(text)}, which is not a number")
    return float(text) if text else math.nan


def _channel(
    path: Path,
    kind: dict[str, str],
    readings: list[tuple[float, float, float]],
    meter: str,
    choices: MeterChoices,
) -> Channel:
    starts, lengths, values = np.array(sorted(readings)).T
    if kind.get("intervalLength", "").isdecimal():
        lengths = np.where(np.isnan(lengths), float(kind["intervalLength"]), lengths)
    if not ((starts > 0) & (starts < 7e9) & (lengths >= 1) & (lengths <= 366 * DAY_S)).all():
        raise InputError(f"{path}: a reading has no usable start or duration. Export it again.")
    exponent = kind.get("powerOfTenMultiplier") or "0"
    if not re.fullmatch(r"[+-]?[01]?[0-9]", exponent):
        raise InputError(f"{path}: its powerOfTenMultiplier is {quoted(exponent)}. Export it again.")
    unit = stated_unit(choices.unit or _UNITS.get(kind.get("uom", ""), ""), "power")
    if unit is None:
        raise choices.ask(f"{path}: it has no ReadingType that gives the unit.", "unit", "Wh", "kWh")
    starts_s, ends_s = starts.astype(np.int64), (starts + lengths).astype(np.int64)
    if clash := first_clash(starts_s, ends_s, values):
        raise InputError(
            f"{path}: it has two readings for {shown(starts_s[clash], dt.UTC)}. Export it again."
        )
    kwh = unit.to_kwh(values * 10.0 ** int(exponent), ends_s - starts_s)
    direction = _FLOWS.get(kind.get("flowDirection", "1"), "other")
    return Channel(direction, direction, unit.name, starts_s, ends_s, kwh, meter).without_repeats()


def _as_local(channel: Channel, zone: dt.tzinfo) -> Channel:
    """A reading in the hour that the clocks skip joins the hour after it, so that no energy is lost."""
    moved_s = to_utc(channel.starts_s, zone)[0]
    starts_s, first, which = np.unique(moved_s, return_index=True, return_inverse=True)
    ends_s = starts_s + (channel.ends_s - channel.starts_s)[first]
    ends_s[:-1] = np.minimum(ends_s[:-1], starts_s[1:])
    return replace(
        channel, starts_s=starts_s, ends_s=ends_s, kwh=np.bincount(which, channel.kwh).astype(float)
    )


def _named(channels: list[Channel]) -> tuple[Channel, ...]:
    """Name the meter where there are several. Daily sums beside hourly readings are not further energy."""
    several = len({channel.meter for channel in channels}) > 1
    named = []
    for channel in channels:
        if any(
            (other.meter, other.direction) == (channel.meter, channel.direction)
            and other.step_s < channel.step_s
            and max(other.starts_s[0], channel.starts_s[0]) < min(other.ends_s[-1], channel.ends_s[-1])
            for other in channels
        ):
            channel = replace(channel, name=f"{channel.name}, summed", direction="other")
        if several:
            channel = replace(channel, name=f"{channel.name} {channel.meter}", member=channel.meter)
        # Usage points are numbered within a file, so they identify no meter outside it.
        named.append(replace(channel, meter=""))
    return tuple(named)
