"""The little that a publisher's files do not say about themselves: one TOML file each, in this folder."""

import tomllib
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, Field

from agents.sections import Section
from tallywatt.data.horizon import known_zone
from tallywatt.io.choices import DateOrder, Mark, Readings, Role
from tallywatt.io.words import plain

NEM_TIME = "Australia/Brisbane"
"""Australia's market runs on +10:00 all year."""

_Zone = Annotated[str, AfterValidator(known_zone)]


class Layout(Section):
    name: str
    recognised_by: list[str] = Field(default_factory=list)
    """Cells above the readings begin with each of these, whatever their case, accents and punctuation."""
    timezone: _Zone | None = None
    """The zone of the publisher's customers."""
    stamp_timezone: _Zone | None = None
    """The zone of the stamps, wherever the customer lives."""
    stamps: Mark | None = None
    date_order: DateOrder | None = None
    readings: Readings | None = None
    unit: str | None = None
    """Of readings that show none."""
    units: dict[str, str] = Field(default_factory=dict)
    """By header, in lower case."""
    columns: dict[str, Role] = Field(default_factory=dict)
    """As --column states them. The first name that fits counts."""
    members: bool = False
    """Whether each of those columns is another member's, and not a register of one meter."""
    prices: bool = False
    header_row: str | None = None
    """Where several rows describe each column, the labels of those with its content, meter and owner."""
    meter_row: str | None = None
    member_row: str | None = None


def squeezed(text: str) -> str:
    return plain(text).replace(" ", "")


@cache
def declared() -> tuple[Layout, ...]:
    """Those that name the most cells come first, since one may be a special case of another."""
    files = sorted(Path(__file__).parent.glob("*.toml"))
    layouts = (Layout.model_validate(tomllib.loads(file.read_text("utf-8"))) for file in files)
    return tuple(sorted(layouts, key=lambda layout: -len(layout.recognised_by)))


def recognise(cells: Iterable[str]) -> Layout:
    """Return the layout that the cells above the readings show, or a plain table."""
    heads = {squeezed(cell) for cell in cells}
    for layout in declared():
        starts = map(squeezed, layout.recognised_by)
        if all(any(head.startswith(start) for head in heads) for start in starts):
            return layout
    return Layout(name="table")
