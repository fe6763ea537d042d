"""`tallywatt meter`: what a utility's export holds."""

import json
import textwrap
from dataclasses import replace
from pathlib import Path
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
from tallywatt.io.text import printable

_MAX_GAPS_SHOWN = 5
_ROW = "{:<9} {:>13} {:>7} {:>9} {:>7}  {}"

# `init`, `deliver` and `bill` read the same files, and take these flags too.
ColumnFlag = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=ROLE",
        help="Say what a column, or the rows with a label, hold: import, export, allocated, surplus, meter "
        "or ignore. NAME may hold *, be a number as in #3, or start with FILE:. Repeat it for each.",
    ),
]
DirectionFlag = Annotated[Direction | None, typer.Option(help="The direction of every channel.")]
_READINGS_HELP = "Whether each reading is its interval's, or the meter's running count."
ReadingsFlag = Annotated[Readings | None, typer.Option(help=_READINGS_HELP)]
ValuesFlag = Annotated[Readings | None, typer.Option("--values", help=_READINGS_HELP)]
"""Where --readings names files."""
ZoneFlag = Annotated[
    str | None,
    typer.Option(metavar="ZONE", help="The zone of times that name none. By default the market's."),
]
DateOrderFlag = Annotated[DateOrder | None, typer.Option(help="How to read a date such as 01/02/2025.")]
DecimalFlag = Annotated[Decimal | None, typer.Option(help="The mark before the decimals.")]
FillFlag = Annotated[
    Fill | None,
    typer.Option(help="Fill gaps, with zero or a straight line. Without it they are only reported."),
]
SheetFlag = Annotated[str | None, typer.Option(metavar="NAME", help="The sheet of a workbook.")]
StampsFlag = Annotated[Mark | None, typer.Option(help="Which side of its interval a time marks.")]
UnitFlag = Annotated[
    str | None, typer.Option(metavar="kWh", help="Wh, kWh or MWh per interval; or mean W, kW or MW.")
]


def billing_choices(
    sheet: str | None,
    stamps: Mark | None,
    date_order: DateOrder | None,
    decimal: Decimal | None,
    timezone: str | None,
    unit: str | None,
    values: Readings | None,
    column: list[str] | None,
) -> MeterChoices:
    common = MeterChoices(sheet, stamps, date_order, decimal, timezone=timezone, unit=unit)
    return replace(common, readings=values, readings_flag="--values", columns=named_columns(column))


def register(app: typer.Typer) -> None:
    app.command()(meter)


def meter(
    file: Annotated[Path, typer.Argument(help="A CSV or .xlsx table, NEM12, Green Button, MSCONS or SDAT.")],
    timezone: Annotated[
        str | None,
        typer.Option(metavar="ZONE", help="The zone of times that name none, such as Europe/Vienna."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    fill: FillFlag = None,
    unit: UnitFlag = None,
    direction: DirectionFlag = None,
    stamps: StampsFlag = None,
    readings: ReadingsFlag = None,
    date_order: DateOrderFlag = None,
    decimal: DecimalFlag = None,
    sheet: SheetFlag = None,
    column: ColumnFlag = None,
) -> None:
    """Read a utility's meter export, and show its channels, totals and gaps.

    It says what it concluded about the file. The flags overrule that.
    """
    from tallywatt.data.meters.reader import read_export, require_named
    from tallywatt.data.meters.summary import summarise

    choices = MeterChoices(
        sheet,
        stamps,
        date_order,
        decimal,
        timezone=timezone,
        unit=unit,
        direction=direction,
        readings=readings,
        columns=named_columns(column),
    )
    export = read_export(file, choices)
    require_named([export], choices)
    summary = summarise(export, fill)
    if as_json:
        print(json.dumps(summary, indent=2))
    else:
        _show(summary)


def _show(summary: dict[str, Any]) -> None:
    def time(text: str) -> str:
        return text[:16].replace("T", " ")

    channels = sorted(summary["channels"], key=lambda channel: channel["direction"] == "other")
    first, last = min(channel["start"] for channel in channels), max(channel["end"] for channel in channels)
    print(printable(f"{summary['file']}: {summary['format']}"))
    print(f"From {time(first)} to {time(last)} ({summary['timezone']})\n")
    # The name comes last, since meter numbers are long.
    print(_ROW.format("Direction", "kWh", "Minutes", "Intervals", "Missing", "Channel"))
    for channel in channels:
        figures = f"{channel['total_kwh']:,.3f}", f"{channel['interval_minutes']:g}", channel["intervals"]
        missing = channel["blank"] + channel["absent"]
        print(_ROW.format(channel["direction"], *figures, missing, printable(channel["name"])))

    print("\nConcluded:")
    for sentence in summary["conclusions"]:
        print(bullet(sentence))
    for channel in channels:
        if gaps := channel["gaps"]:
            state = "filled" if channel["filled"] else "not filled; see --fill"
            print(f"\nGaps in {printable(channel['name'])} ({state}):")
            for gap in gaps[:_MAX_GAPS_SHOWN]:
                print(f"  {time(gap['start'])} to {time(gap['end'])}")
            if len(gaps) > _MAX_GAPS_SHOWN:
                print(f"  and {len(gaps) - _MAX_GAPS_SHOWN} more; --json lists all")


def bullet(text: str) -> str:
    return textwrap.fill(printable(text), 100, initial_indent="  - ", subsequent_indent="    ")
