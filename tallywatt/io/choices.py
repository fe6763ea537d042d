"""What a user may state about a file, where it is ambiguous or the reader concludes wrongly."""

from dataclasses import dataclass
from typing import Literal

from tallywatt.errors import InputError

Mark = Literal["start", "end"]
DateOrder = Literal["day-first", "month-first"]
Decimal = Literal["point", "comma"]
Direction = Literal["import", "export", "other"]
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
