"""What a user may state about a file, where it is ambiguous or the reader concludes wrongly."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, get_args

from tallywatt.errors import InputError
from tallywatt.io.text import quoted

Mark = Literal["start", "end"]
DateOrder = Literal["day-first", "month-first"]
Decimal = Literal["point", "comma"]
Direction = Literal["import", "export", "other"]
Flow = Literal["import", "export", "allocated", "surplus"]
"""What a meter measures, and the parts of each that a grid operator counts as covered and as left over."""
Role = Literal["import", "export", "allocated", "surplus", "meter", "ignore"]
Fill = Literal["zero", "interpolate"]
Readings = Literal["interval", "cumulative"]


class AmbiguousError(InputError):
    """The file can be read in more than one way, and the choice called `key` would settle it."""

    def __init__(self, message: str, key: str) -> None:
        super().__init__(message)
        self.key = key


@dataclass(frozen=True)
class Choices:
    """None leaves the matter to the reader."""

    sheet: str | None = None
    stamps: Mark | None = None
    date_order: DateOrder | None = None
    decimal: Decimal | None = None
    as_flags: bool = False
    """Whether the user gives these on the command line rather than in a scenario."""

    def ask(self, doubt: str, key: str, *values: str) -> "AmbiguousError":
        return AmbiguousError(f"{doubt} State {self.spelled(key, *values)}.", key)

    def spelled(self, key: str, *values: str) -> str:
        """How this user would state `key`, for the cure in a message."""
        if self.as_flags:
            return " or ".join(f"--{key.replace('_', '-')} {value}" for value in values)
        keys = " or ".join(f'{key} = "{value}"' for value in values)
        return f"{keys} in {{ file = ..., column = ... }}"


@dataclass(frozen=True)
class MeterChoices(Choices):
    as_flags: bool = True
    timezone: str | None = None
    unit: str | None = None
    direction: Direction | None = None
    readings: Readings | None = None
    columns: tuple[tuple[str, Role], ...] = ()
    """What the columns, or the rows, under these names are. A name may hold * and ?."""
    members: tuple[str, ...] = ()
    """Names that headers may hold."""
    several_files: bool = False
    """Whether a cure must name the file that it is for."""
    readings_flag: str = "--readings"
    """As this command spells it."""

    def spelled(self, key: str, *values: str) -> str:
        spelled = super().spelled(key, *values)
        return spelled.replace("--readings", self.readings_flag) if key == "readings" else spelled


def named_columns(written: Iterable[str] | None) -> tuple[tuple[str, Role], ...]:
    """Read each --column NAME=ROLE."""
    named = []
    for text in written or ():
        name, _, said = text.rpartition("=")
        role = next((role for role in get_args(Role) if role == said.strip().lower()), None)
        if role is None or not name.strip():
            raise InputError(
                f"--column is {quoted(text)}, but must be NAME=ROLE, where ROLE is one of "
                f"{', '.join(get_args(Role))}."
            )
        named.append((name.strip(), role))
    return tuple(named)
