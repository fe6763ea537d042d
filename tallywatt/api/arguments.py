"""The arguments that several functions take."""

import datetime as dt
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeAlias

from tallywatt.data.in_memory import NO_FILE, Copier
from tallywatt.errors import InputError
from tallywatt.scenario.reader import read_document

Given: TypeAlias = str | PathLike[str] | Mapping[str, Any]
"""A scenario's file, or a dict with its keys."""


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


def as_date(argument: str, given: object) -> dt.date | None:
    if given is None:
        return None
    with suppress(ValueError):
        return dt.datetime.fromisoformat(str(given)).date()
    raise InputError(f"{argument} is {given!r}, but must be a date, such as 2025-06-21.")
