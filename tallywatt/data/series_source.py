"""Where a scenario says that a series is: "FILE:COLUMN", or a table of keys."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, Field, ValidationError, WrapValidator

from agents.sections import Section
from tallywatt.data.horizon import known_zone
from tallywatt.data.in_memory import MemoryFile
from tallywatt.io.choices import Choices, DateOrder, Decimal, Mark
from tallywatt.io.files import named_path
from tallywatt.io.problems import describe

_Text = Annotated[str, Field(min_length=1)]


def _held_as_it_is(written: object, as_text: Callable[[object], str]) -> str:
    return written if isinstance(written, MemoryFile) else as_text(written)


class Source(Section):
    """value = column * (unit to the key's unit) * scale + surcharge"""

    file: Annotated[_Text, WrapValidator(_held_as_it_is)]
    column: _Text
    unit: str | None = None
    scale: float = 1.0
    surcharge: float = 0.0
    sheet: str | None = None
    timezone: Annotated[str, AfterValidator(known_zone)] | None = None
    stamps: Mark | None = None
    date_order: DateOrder | None = None
    decimal: Decimal | None = None

    @property
    def choices(self) -> Choices:
        return Choices(self.sheet, self.stamps, self.date_order, self.decimal)

    def path(self, folder: Path) -> Path:
        return named_path(folder, self.file)


def source_from_text(written: str) -> Source | None:
    """Split "FILE:COLUMN". Both may hold colons, as in C:/meters.csv:1-1:1.8.0."""
    match = re.fullmatch(r"(.+?\.[A-Za-z]{3,4}) *:(.+)", written, re.DOTALL)
    file, column = match.groups() if match else written.rpartition(":")[::2]
    return Source(file=file.strip(), column=column.strip()) if file.strip() and column.strip() else None


def source_from_table(written: dict[str, object]) -> Source:
    try:
        return Source.model_validate(written)
    except ValidationError as error:
        raise ValueError(f"is not a usable series: {describe(error, Source, written)}") from None
