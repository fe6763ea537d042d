"""A utility's export of meter readings."""

import datetime as dt
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

from tallywatt.api.tables import Rows, Tabled
from tallywatt.errors import InputError
from tallywatt.io import choices
from tallywatt.io.choices import MeterChoices, named_columns
from tallywatt.io.clock import local

if TYPE_CHECKING:
    from tallywatt.data.meters.export import Export

_CHOICES = {
    "timezone": None,
    "unit": None,
    "sheet": None,
    "direction": choices.Direction,
    "readings": choices.Readings,
    "stamps": choices.Mark,
    "date_order": choices.DateOrder,
    "decimal": choices.Decimal,
}


@dataclass(frozen=True, kw_only=True)
class MeterFile(Tabled):
    format: str
    conclusions: tuple[str, ...]
    """What the reader decided, in sentences."""


def read_meter(
    path: str | PathLike[str], *, columns: Mapping[str, str] | None = None, **stated: str | None
) -> MeterFile:
    """Read a meter file of any kind. `columns` and what is `stated` are the flags of `tallywatt meter`."""
    from tallywatt.data.meters.reader import read_export, require_named

    chosen = _choices(columns or {}, stated)
    export = read_export(Path(path), chosen)
    require_named([export], chosen)
    tables = {"channels": partial(_channels, export), "readings": partial(_readings, export)}
    return MeterFile(format=export.format, conclusions=export.conclusions)._holding(tables)


def _choices(columns: Mapping[str, str], stated: Mapping[str, Any]) -> MeterChoices:
    for key, value in stated.items():
        if key not in _CHOICES:
            raise InputError(f"there is no argument {key}. Choose from columns, {', '.join(_CHOICES)}.")
        if value is not None and (known := get_args(_CHOICES[key])) and value not in known:
            raise InputError(f"{key} is {value!r}, but must be {' or '.join(known)}.")
    given: dict[str, Any] = {key: str(value) for key, value in stated.items() if value is not None}
    return MeterChoices(columns=named_columns([f"{name}={role}" for name, role in columns.items()]), **given)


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
