"""Reading a meter file of any kind."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from tallywatt.data.horizon import known_zone
from tallywatt.data.meters.export import Export
from tallywatt.data.meters.green_button import read_green_button
from tallywatt.data.meters.mscons import is_mscons, read_mscons
from tallywatt.data.meters.nem12 import is_nem12, read_nem12
from tallywatt.data.meters.sdat import is_sdat, read_sdat
from tallywatt.data.meters.table_reader import read_table
from tallywatt.data.table import find_table
from tallywatt.data.units import EXAMPLES, stated_unit
from tallywatt.errors import InputError
from tallywatt.io.choices import MeterChoices
from tallywatt.io.files import read_bytes
from tallywatt.io.sheet import MAX_FILE_BYTES
from tallywatt.io.text import quoted
from tallywatt.io.workbook import read_sheets
from tallywatt.io.xml import is_xml


def check_choices(choices: MeterChoices) -> None:
    if choices.unit is not None and stated_unit(choices.unit, "power") is None:
        raise InputError(f"--unit is {quoted(choices.unit)}, but must be {EXAMPLES['power']}.")
    if choices.timezone is not None:
        try:
            known_zone(choices.timezone)
        except ValueError as error:
            raise InputError(f"--timezone {error}") from None


def is_message(raw: bytes) -> bool:
    """Whether a file is in one of the formats that are no table."""
    return is_xml(raw) or is_mscons(raw)


def read_export(path: Path, choices: MeterChoices) -> Export:
    """The content decides how a file is read, whatever its name."""
    check_choices(choices)
    raw = read_bytes(path, MAX_FILE_BYTES)
    if is_xml(raw):
        export = (read_sdat if is_sdat(raw) else read_green_button)(raw, path, choices)
    elif is_mscons(raw):
        export = read_mscons(raw, path, choices)
    else:
        sheets = read_sheets(raw, path)
        del raw  # it may be large
        if is_nem12(sheets[0]):
            export = read_nem12(sheets[0], choices)
        else:
            export = read_table(find_table(sheets, choices), choices)
    if choices.direction is None:
        return export
    # What repeats a flow in another form stays apart, or it would count twice.
    flows = [channel for channel in export.channels if channel.direction != "other"] or export.channels
    channels = tuple(
        replace(each, direction=choices.direction, allocation=None) if each in flows else each
        for each in export.channels
    )
    stated = f"Every flow is {choices.direction}, as stated."
    return replace(export, channels=channels, conclusions=(*export.conclusions, stated))


def require_named(exports: Sequence[Export], choices: MeterChoices) -> None:
    """A misspelt name under --column would leave its column to be read in another way, unseen."""
    for name, _ in choices.columns:
        if exports and not any(name in export.named for export in exports):
            where = exports[0].path if len(exports) == 1 else "the files"
            raise InputError(f"--column names {quoted(name)}, but no header or label in {where} fits that.")
