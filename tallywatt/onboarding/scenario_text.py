"""The scenario file, written for people to read and change."""

import json
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

from tallywatt.data.meters.members import MeterOwner
from tallywatt.io.text import printable

_WIDTH = 110
_IDEAS = """\
# To try a device or flexible demand, add or change a line under a participant:
#   battery = { kwh = 10, kw = 5 }
#   vehicle = { kwh = 60, kw = 11, trips = [{ leaves = 07:30:00, returns = 17:30:00, kwh = 12 }] }
#   tariff = { import_price = 0.25, standing_per_day = 0.50 }
#   connection = { import_kw = 20, export_kw = 10 }
#   load = { kw = "...", shiftable = 0.2, discomfort = 0.05 }"""


def scenario_text(
    document: Mapping[str, Any], members: list[MeterOwner], remarks: Mapping[str, str], notes: Iterable[str]
) -> str:
    """`remarks` go beside the keys that they are filed under."""

    def assignments(table: Mapping[str, Any]) -> list[str]:
        lines = {key: f"{key} = {_toml(value)}" for key, value in table.items()}
        return [f"{line:<34} # {remarks[key]}" if key in remarks else line for key, line in lines.items()]

    lines = ["# Written by `tallywatt init`. The readings are measured. It assumed the rest:"]
    for note in notes:
        lines += textwrap.wrap(printable(note), _WIDTH, initial_indent="# - ", subsequent_indent="#   ")
    lines += ["", *assignments({k: v for k, v in document.items() if not isinstance(v, dict | list)})]
    for section, table in document.items():
        if isinstance(table, dict):
            lines += ["", f"[{section}]", *assignments(table)]
    lines += ["", _IDEAS]
    for member, table in zip(members, document["participant"], strict=True):
        sources = (f"# From {printable(source)}" for source in member.sources)
        lines += ["", "[[participant]]", *sources, *assignments(table)]
    return "\n".join(lines) + "\n"


def _toml(value: object) -> str:
    if isinstance(value, list):
        return "".join(["[\n", *(f"  {_toml(inner)},\n" for inner in value), "]"])
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(inner)}" for key, inner in value.items()) + " }"
    # JSON's escapes are TOML's too, but for the one control character that JSON leaves bare.
    return (
        json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
        if isinstance(value, str)
        else str(value)
    )
