"""The arguments that several functions and commands take."""

import datetime as dt
from calendar import monthrange
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeAlias, get_args

from tallywatt.data.in_memory import NO_FILE, Copier
from tallywatt.errors import InputError
from tallywatt.io import choices
from tallywatt.io.choices import MeterChoices, named_columns
from tallywatt.scenario.reader import read_document

Given: TypeAlias = str | PathLike[str] | Mapping[str, Any]
"""A scenario's file, or a dict with its keys."""

_MAX_DAYS = 3_700
_CHOICES = {
    "timezone": None,
    "unit": None,
    "sheet": None,
    "direction": choices.Direction,
    "stamps": choices.Mark,
    "date_order": choices.DateOrder,
    "decimal": choices.Decimal,
}


def opened(scenario: Given, copier: Copier | None = None) -> tuple[dict[str, Any], Path]:
    """Return the scenario's keys, unchecked, and the path from which its files are found.

    Without a `copier` they serve only the scenario's own day.
    """
    if isinstance(scenario, Mapping):
        horizon = scenario.get("horizon")
        copier = copier or Copier(horizon.get("day") if isinstance(horizon, Mapping) else None)
        return copier.document(scenario), NO_FILE
    if not isinstance(scenario, str | PathLike):
        raise InputError(f"a scenario is a path or a dict, and this is a {type(scenario).__name__}.")
    return read_document(Path(scenario)), Path(scenario)


def folder_for(out: str | PathLike[str] | None, stack: ExitStack) -> Path:
    """With no `out`, a folder that lasts as long as `stack`."""
    if out is not None:
        return Path(out)
    return Path(stack.enter_context(TemporaryDirectory(prefix="tallywatt-"))) / "out"


def as_time(argument: str, given: object, form: str = "%Y-%m-%d") -> dt.datetime | None:
    """Return the start of a day or a month, which may be given as text."""
    if given is None:
        return None
    with suppress(ValueError):
        return dt.datetime.strptime(f"{given:{form}}" if isinstance(given, dt.date) else str(given), form)
    raise InputError(f"{argument} is {given!r}, but must be a date, such as {dt.date(2025, 6, 21):{form}}.")


def chosen_days(
    first: dt.datetime | None, last: dt.datetime | None, month: dt.datetime | None
) -> list[dt.date] | None:
    """Return None if no flag names any."""
    if month is not None:
        if first or last:
            raise InputError("--month names the days by itself. Leave out --from and --to, or --month.")
        first, last = month, month.replace(day=monthrange(month.year, month.month)[1])
    if first is None or last is None:
        if first or last:
            raise InputError("--from and --to go together. Give both, or --month.")
        return None
    if not 0 < (count := (last - first).days + 1) <= _MAX_DAYS:
        raise InputError(
            f"--from is {first.date()} and --to is {last.date()}, but they must span 1 to {_MAX_DAYS:,} days."
        )
    return [first.date() + dt.timedelta(days=index) for index in range(count)]


def meter_choices(
    columns: Mapping[str, str] | None, stated: Mapping[str, Any], readings: str
) -> MeterChoices:
    """`readings` names the argument that says whether they are running counts."""
    kinds = _CHOICES | {readings: choices.Readings}
    for key, value in stated.items():
        if key not in kinds:
            raise InputError(f"there is no argument {key}. Of a file, you may state {', '.join(kinds)}.")
        if value is not None and (known := get_args(kinds[key])) and value not in known:
            raise InputError(f"{key} is {value!r}, but must be {' or '.join(known)}.")
    given: dict[str, Any] = {"readings" if k == readings else k: v and str(v) for k, v in stated.items()}
    roles = [f"{name}={role}" for name, role in (columns or {}).items()]
    return MeterChoices(columns=named_columns(roles), readings_flag=f"--{readings}", **given)
