"""The figures that meter files do not hold."""

import math
import os
import re
import tomllib
from dataclasses import dataclass
from pathlib import Path

from tallywatt.data.series_source import Source, source_from_table, source_from_text
from tallywatt.errors import InputError
from tallywatt.io.text import quoted
from tallywatt.io.toml import load_toml


@dataclass(frozen=True)
class Figure:
    """A key of the scenario, and the flag that sets it."""

    section: str
    key: str
    flag: str
    meaning: str
    value: float | Source
    assumed: bool

    def written(self, folder: Path) -> object:
        """The value as a scenario in `folder` holds it."""
        if not isinstance(self.value, Source):
            return self.value
        path = self.value.path(Path()).resolve()
        try:
            file = Path(os.path.relpath(path, folder.resolve())).as_posix()
        except ValueError:  # on another drive
            file = path.as_posix()
        return self.value.model_dump(exclude_defaults=True) | {"file": file}


def figure(section: str, key: str, flag: str, meaning: str, given: str | None, default: float) -> Figure:
    try:
        return Figure(section, key, flag, meaning, default if given is None else _value(given), given is None)
    except ValueError as error:
        raise InputError(f"{flag} {error}") from None


def _value(given: str) -> float | Source:
    given = given.strip()
    if given.startswith("{"):
        try:
            return source_from_table(load_toml(f"series = {given}")["series"])
        except (tomllib.TOMLDecodeError, RecursionError):
            raise ValueError('must be written like { file = "prices.csv", column = "retail" }.') from None
    # No tariff has thousands marks, so a comma is a decimal comma.
    if re.fullmatch(r"[+-]?[0-9]*[.,]?[0-9]+", given) and math.isfinite(
        number := float(given.replace(",", "."))
    ):
        return number
    if source := source_from_text(given):
        return source
    raise ValueError(f"is {quoted(given)}, but must be a number such as 0.25, or FILE:COLUMN.")
