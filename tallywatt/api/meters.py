"""A utility's export of meter readings."""

import datetime as dt
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from tallywatt.api.arguments import meter_choices
from tallywatt.api.tables import Rows, Tabled
from tallywatt.api.wording import in_python, naming_arguments
from tallywatt.io.clock import local

if TYPE_CHECKING:
    from tallywatt.data.meters.export import Export


@dataclass(frozen=True, kw_only=True)
class MeterFile(Tabled):
    format: str
    conclusions: tuple[str, ...]
    """What the reader decided, in sentences."""


@naming_arguments
def read_meter(
    path: str | PathLike[str], *, columns: Mapping[str, str] | None = None, **stated: str | None
) -> MeterFile:
    """Read a meter file of any kind. `columns` and what is `stated` are the flags of `tallywatt meter`."""
    from tallywatt.data.meters.reader import read_export, require_named

    chosen = meter_choices(columns, stated, "readings")
    export = read_export(Path(path), chosen)
    require_named([export], chosen)
    tables = {"channels": partial(_channels, export), "readings": partial(_readings, export)}
    return MeterFile(format=export.format, conclusions=tuple(map(in_python, export.conclusions)))._holding(
        tables
    )


def _channels(export: "Export") -> Rows:
    from tallywatt.data.meters.summary import summarise

    def time(text: str) -> dt.datetime:
        return dt.datetime.fromisoformat(text).astimezone(export.zone)

    return [
        {"channel": each["name"]}
        | {key: each[key] for key in ("meter", "direction", "total_kwh")}
        | {"start": time(each["start"]), "end": time(each["end"]), "gaps": len(each["gaps"])}
        for each in summarise(export, None)["channels"]
    ]


def _readings(export: "Export") -> Rows:
    return [
        {
            "channel": each.name,
            "meter": each.meter or None,
            "direction": each.direction,
            "time": local(start_s, export.zone),
            "minutes": (end_s - start_s) / 60,
            "kwh": None if math.isnan(kwh) else kwh,
        }
        for each in export.channels
        for start_s, end_s, kwh in zip(
            each.starts_s.tolist(), each.ends_s.tolist(), each.kwh.tolist(), strict=True
        )
    ]
