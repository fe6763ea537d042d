"""Green Button XML: an Atom feed whose entries are usage points, reading types and blocks of readings."""

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from xml.etree.ElementTree import Element
from zoneinfo import ZoneInfo

import numpy as np

from tallywatt.data.meters.counts import differenced, shape_of
from tallywatt.data.meters.export import Channel, Export
from tallywatt.data.overlap import first_clash
from tallywatt.data.table import NoReadingsError
from tallywatt.data.units import stated_unit
from tallywatt.errors import InputError
from tallywatt.io.choices import Direction, MeterChoices
from tallywatt.io.clock import shown, to_utc
from tallywatt.io.stamps import DAY_S
from tallywatt.io.text import quoted
from tallywatt.io.xml import elements, number_at, xml_errors

# Codes of the ESPI schema. Flow 4 is net: import, with export as negative values.
_UNITS = {"72": "Wh", "38": "W"}
_ELECTRICITY = ("", "0", "1", "2")
_COUNTS = ("1", "3", "9")  # accumulationBehaviour: bulk quantity, cumulative and summation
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


def read_green_button(raw: bytes, path: Path, choices: MeterChoices) -> Export:
    with xml_errors(path):
        feed = _feed(elements(raw, path, "entry"))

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
        if kind.get("commodity", "0") not in _ELECTRICITY:
            conclusions.append(
                f"Left out readings of commodity {quoted(kind['commodity'])}: not electricity."
            )
        elif kind.get("uom", "72") in _UNITS:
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


def _feed(entries: Iterator[Element]) -> _Feed:
    feed, last_type = _Feed(), ""
    for entry in entries:
        links = [(link.get("rel"), link.get("href", "").strip()) for link in entry.findall("link")]
        own = dict(links).get("self") or dict(links).get("up", "")
        if (kind := entry.find("content/ReadingType")) is not None:
            last_type = own or f"#{len(feed.types)}"
            feed.types[last_type] = {child.tag: (child.text or "").strip() for child in kind}
        if entry.find("content/MeterReading") is not None:
            feed.related[own] = [href for rel, href in links if rel == "related"]
        if (offset_s := number_at(entry, "content/LocalTimeParameters/tzOffset")) and abs(offset_s) < DAY_S:
            feed.offset_s = offset_s
        for reading in entry.iter("IntervalReading"):
            start_s, length_s = (
                number_at(reading, "timePeriod/start"),
                number_at(reading, "timePeriod/duration"),
            )
            feed.blocks[own.partition("/IntervalBlock")[0], last_type].append(
                (start_s, length_s, number_at(reading, "value"))
            )
    return feed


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
    channel = Channel(direction, direction, unit.name, starts_s, ends_s, kwh, meter).without_repeats()
    # Utilities put these codes on the energy of intervals too, so the values must bear them out.
    shape = (
        shape_of(channel) if kind.get("accumulationBehaviour") in _COUNTS and unit.is_energy else "interval"
    )
    if shape == "doubtful" and not choices.readings:
        raise choices.ask(f"{path}: its values may be a running count.", "readings", "cumulative", "interval")
    is_count = choices.readings == "cumulative" if choices.readings else shape == "count"
    return differenced(channel)[0] if is_count and len(channel.kwh) > 1 else channel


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
