"""`tallywatt meter`: what a utility's export holds."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from tallywatt.cli.reader_flags import FillFlag, with_reader_flags
from tallywatt.cli.terminal import bullet
from tallywatt.io.choices import MeterChoices
from tallywatt.io.text import printable

_MAX_GAPS_SHOWN = 5
_ROW = "{:<9} {:>13} {:>7} {:>9} {:>7}  {}"


def register(app: typer.Typer) -> None:
    zone = "The zone of times that name none, such as Europe/Vienna."
    app.command()(with_reader_flags(meter, zone, direction=True))


def meter(
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="A CSV or .xlsx table, NEM12, Green Button, MSCONS or SDAT."),
    ],
    choices: MeterChoices,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    fill: FillFlag = None,
) -> None:
    """Read a utility's meter export, and show its channels, totals and gaps.

    It says what it concluded about the file. The flags overrule that.
    """
    from tallywatt.data.meters.reader import read_export, require_named
    from tallywatt.data.meters.summary import summarise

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
        if sentence not in summary["doubts"]:
            print(bullet(sentence))
    for channel in channels:
        if gaps := channel["gaps"]:
            state = "filled" if channel["filled"] else "not filled; see --fill"
            print(f"\nGaps in {printable(channel['name'])} ({state}):")
            for gap in gaps[:_MAX_GAPS_SHOWN]:
                print(f"  {time(gap['start'])} to {time(gap['end'])}")
            if len(gaps) > _MAX_GAPS_SHOWN:
                print(f"  and {len(gaps) - _MAX_GAPS_SHOWN} more; --json lists all")
    if summary["doubts"]:
        print("\nCheck:", *map(bullet, summary["doubts"]), sep="\n")
