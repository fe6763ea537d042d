"""The flags that say how to read a meter file. `meter`, `init`, `bill` and `deliver` share them."""

from collections.abc import Callable
from functools import wraps
from inspect import Parameter, signature
from typing import Annotated, Any

import typer

from tallywatt.io.choices import (
    DateOrder,
    Decimal,
    Direction,
    Fill,
    Mark,
    MeterChoices,
    Readings,
    named_columns,
)

_PANEL = "If a file is misread"

FillFlag = Annotated[
    Fill | None,
    typer.Option(help="Fill gaps, with zero or a straight line. Without it they are only reported."),
]


def with_reader_flags(
    command: Callable[..., None], timezone: str, *, readings: str = "--readings", direction: bool = False
) -> Callable[..., None]:
    """Return a command with the flags in place of its argument `choices`.

    `timezone` is the help of that flag. `readings` is the name of that flag, where the usual one is taken.
    """
    flags: dict[str, tuple[Any, str, str | None, str]] = {
        "timezone": (str, "--timezone", "ZONE", timezone),
        "unit": (str, "--unit", "kWh", "Wh, kWh or MWh per interval; or mean W, kW or MW."),
        "direction": (Direction, "--direction", None, "The direction of every channel."),
        "stamps": (Mark, "--stamps", None, "Which side of its interval a time marks."),
        "counts": (Readings, readings, None, "Whether each reading is its interval's, or a running count."),
        "date_order": (DateOrder, "--date-order", None, "How to read a date such as 01/02/2025."),
        "decimal": (Decimal, "--decimal", None, "The mark before the decimals."),
        "sheet": (str, "--sheet", "NAME", "The sheet of a workbook."),
        "column": (
            list[str],
            "--column",
            "NAME=ROLE",
            "Say what a column, or the rows with a label, hold: import, export, allocated, surplus, meter "
            "or ignore. NAME may hold *, be a number as in #3, or start with FILE:. Repeat it for each.",
        ),
    }
    if not direction:
        del flags["direction"]

    @wraps(command)
    def with_choices(**given: Any) -> None:
        stated = {key: given.pop(key) for key in flags}
        counts, columns = stated.pop("counts"), named_columns(stated.pop("column"))
        command(
            **given, choices=MeterChoices(**stated, readings=counts, readings_flag=readings, columns=columns)
        )

    parameters = [each for each in signature(command).parameters.values() if each.name != "choices"]
    for key, (kind, flag, metavar, meaning) in flags.items():
        option = typer.Option(flag, metavar=metavar, help=meaning, rich_help_panel=_PANEL)
        annotation: Any = Annotated[kind | None, option]
        parameters.append(Parameter(key, Parameter.KEYWORD_ONLY, default=None, annotation=annotation))
    vars(with_choices)["__signature__"] = signature(command).replace(parameters=parameters)
    with_choices.__annotations__ = {each.name: each.annotation for each in parameters}
    return with_choices


def with_billing_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Here --readings names files."""
    zone = "The zone of times that name none. By default the market's."
    return with_reader_flags(command, zone, readings="--values")
