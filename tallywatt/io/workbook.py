"""The sheets of a file, be it an .xlsx workbook or text."""

import datetime as dt
import io
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tallywatt.errors import InputError
from tallywatt.io.files import decode
from tallywatt.io.sheet import Sheet, build_sheet, text_sheet
from tallywatt.io.text import printable

MAX_UNPACKED_BYTES = 512 * 2**20
MAX_PARTS = 2_000
# Sheets of readings pack about ten to one. Small files are exempt, since they cannot do harm.
MAX_EXPANSION = 200
_HARMLESS_BYTES = 8 * 2**20


def read_sheets(raw: bytes, path: Path) -> list[Sheet]:
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{path}: this is an old .xls workbook, or one with a password. Save it as plain .xlsx or CSV."
        )
    if not raw.startswith(b"PK\x03\x04"):
        return [text_sheet(decode(raw, path), path)]
    try:
        _check_size(raw, path)
        return _workbook_sheets(raw, path)
    except InputError:
        raise
    # A damaged workbook fails in zipfile, zlib, the XML parser or openpyxl, each with errors of its own.
    except Exception as error:
        raise InputError(
            f"{path}: this is not a readable .xlsx workbook ({printable(str(error)[:100])}). "
            "Unpack it if it is an archive, or save it again as .xlsx or CSV."
        ) from None


def _check_size(raw: bytes, path: Path) -> None:
    """zipfile never unpacks more than a part declares, so the declared sizes can be trusted."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        sizes = [part.file_size for part in archive.infolist()]
    allowed = min(MAX_UNPACKED_BYTES, max(_HARMLESS_BYTES, MAX_EXPANSION * len(raw)))
    if len(sizes) > MAX_PARTS or sum(sizes) > allowed:
        raise InputError(
            f"{path}: it unpacks to more than the limit of {MAX_UNPACKED_BYTES // 2**20} MiB, "
            f"{MAX_EXPANSION} times its size or {MAX_PARTS:,} parts. Save the readings as CSV."
        )


def _workbook_sheets(raw: bytes, path: Path) -> list[Sheet]:
    # openpyxl parses through defusedxml, which refuses entities, whenever that is installed.
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no readings
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True, keep_links=False)
        return [build_sheet(path, sheet.title, "", _rows(sheet)) for sheet in book.worksheets]


def _rows(sheet: Any) -> Iterator[tuple[int, list[str]]]:
    sheet.reset_dimensions()  # exporters often declare a wrong size
    for number, row in enumerate(sheet.iter_rows(values_only=True), start=1):
        cells = ["" if value is None else _text(value) for value in row]
        while cells and not cells[-1]:
            cells.pop()
        yield number, cells


def _text(value: object) -> str:
    if isinstance(value, float):
        # With a fourth decimal, 1.234 cannot be taken for a thousand and more.
        text = repr(value).removesuffix(".0")
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(value)
