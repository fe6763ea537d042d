"""`members.csv`: each member's name, address, bank details and VAT, as people save them."""

import datetime as dt
import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from decimal import Decimal
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from typing import Any
from unicodedata import normalize

from tallywatt.billing.invoicing import fields
from tallywatt.billing.month import ZERO
from tallywatt.errors import InputError
from tallywatt.io.cells import cell_text, csv_text, text_cell
from tallywatt.io.files import decode, read_bytes
from tallywatt.io.numbers import is_blank
from tallywatt.io.problems import MAX_LISTED
from tallywatt.io.sheet import Sheet, text_sheet
from tallywatt.io.stamps import numeric_stamp, parse_stamp
from tallywatt.io.text import quoted
from tallywatt.io.words import folded, plain
from tallywatt.io.workbook import read_sheets

_MAX_BYTES = 16 * 2**20
_MAX_ROWS = 20_000
_ROWS_ABOVE_HEADER = 30
_USUAL = ("participant", "name", "address", "iban", "mandate", "mandate_date", "vat_percent", "vat_note")
_ALIASES = {"vat": "vat_percent", "vat_rate": "vat_percent", "mandate_id": "mandate"}


@dataclass(frozen=True)
class Member:
    participant: str
    name: str
    place: str
    """In the file, for messages."""
    address: tuple[str, ...] = ()
    iban: str = ""
    mandate: str = ""
    """The reference of its SEPA direct debit mandate."""
    mandate_date: dt.date | None = None
    vat_percent: Decimal = ZERO
    vat_note: str = ""
    credit_vat_percent: Decimal | None = None
    """For what it supplies, if that is taxed otherwise."""
    credit_vat_note: str = ""
    vat_id: str = ""
    language: str = ""


def starter(participants: Iterable[str]) -> str:
    """With the mark that tells a spreadsheet that it is UTF-8."""
    rows = ({"participant": text_cell(name), "name": text_cell(name)} for name in participants)
    return "\ufeff" + csv_text((*_USUAL, "language"), rows)


def _percent(text: str) -> Decimal:
    found = re.fullmatch(r"([0-9]{1,2}(?:[.,][0-9]{1,4})?)\s*(%?)", normalize("NFKC", text))
    if not found:
        raise ValueError(f"is {quoted(text)}, but must be a percentage below 100, such as 20, 5.5 or 0.")
    percent = Decimal(found[1].replace(",", "."))
    # A spreadsheet keeps 20% as 0.2.
    if 0 < percent < 1 and not found[2]:
        raise ValueError(f"is {text}, which may mean {float(100 * percent):g}%. Write the percentage itself.")
    return percent


def _mandate(text: str) -> str:
    if re.fullmatch(r"\d[.,]\d+E\+\d+", text, re.IGNORECASE):
        raise ValueError(
            f"is {text}: a spreadsheet has rounded it. Format the column as text, and type it again."
        )
    if not re.fullmatch(r"[A-Za-z0-9+?/:().,' -]{1,35}", text):
        raise ValueError(
            f"is {quoted(text)}, but banks take at most 35 plain letters, digits and -/.+ signs."
        )
    return text


def _dates(text: str) -> list[dt.date | None]:
    """Return the date if the day comes first, and if the month does."""
    stamps = (parse_stamp(text, day_first) or numeric_stamp(text) for day_first in (True, False))
    epoch = dt.date(1970, 1, 1)
    return [epoch + dt.timedelta(stamp.day) if stamp and stamp.day is not None else None for stamp in stamps]


def _date(orders: Collection[int], text: str) -> dt.date:
    """`orders` are the places in `_dates` that fit the whole column."""
    both = _dates(text)
    found = {date for order in orders or (0, 1) if (date := both[order])}
    if not found:
        raise ValueError(f"is {quoted(text)}, which is no date. Write it like 2025-03-31.")
    if len(found) > 1:
        raise ValueError(f"is {text}, which can be read two ways. Write {both[0]} or {both[1]}.")
    if (date := found.pop()) > dt.date.today():
        raise ValueError(f"is {date}, in the future. Write the day on which the mandate was signed.")
    return date


_READERS: dict[str, Callable[[str], Any]] = {
    **dict.fromkeys((*_USUAL, "credit_vat_note", "vat_id", "language"), fields.one_line),
    "address": fields.address_lines,
    "iban": fields.checked_iban,
    "mandate": _mandate,
    "vat_percent": _percent,
    "credit_vat_percent": _percent,
}


def read_members(path: Path, participants: Collection[str]) -> tuple[dict[str, Member], list[str]]:
    """Return the rows by participant, spelt as in `participants`, and what the user should know.

    Every fault in the file is named at once.
    """
    sheet, top = _table(path)
    columns, notes = _columns(sheet, top)
    rows = {
        row: {key: cell_text(sheet.text(row, place)) for key, place in columns.items()}
        for row in range(top + 1, len(sheet.lines))
        if sheet.row(row) != sheet.row(top)
    }
    dates = [both for cells in rows.values() if any(both := _dates(cells.get("mandate_date", "")))]
    orders = [order for order in (0, 1) if all(both[order] for both in dates)]
    readers = _READERS | {"mandate_date": partial(_date, orders)}
    spellings = {folded(name): name for name in participants}
    width = max(place for place, text in enumerate(sheet.row(top)) if text) + 1

    members, faults = dict[str, Member](), []
    for row, cells in rows.items():
        if not sheet.name and any(sheet.row(row)[width:]):
            faults.append(
                f"{sheet.place(row)}: it has more cells than the header. Put quotes round text that holds "
                f"{quoted(sheet.separator)}."
            )
            continue
        values, causes = _values(cells, readers)
        name = values.get("participant", "")
        name = name if name in participants else spellings.get(folded(name), name)
        if name in members:
            causes.append(f"{quoted(name)} is also in {members[name].place}. Keep one row for each member.")
        faults += [f"{sheet.place(row)}: {cause}" for cause in causes]
        if not causes:
            values["participant"] = name
            members[name] = Member(place=sheet.place(row), **values)
    if faults:
        more = [f"and {len(faults) - MAX_LISTED} more faults."] * (len(faults) > MAX_LISTED)
        raise InputError("\n  ".join(f"{path}, {fault}" for fault in faults[:MAX_LISTED] + more))
    return members, notes


def _values(
    cells: dict[str, str], readers: dict[str, Callable[[str], Any]]
) -> tuple[dict[str, Any], list[str]]:
    needed = ["participant", "name"]
    # A failed look-up, such as #N/A, must not pass for no VAT.
    literal = [*needed, *(key for key in cells if key.endswith("_percent") and cells[key].strip("-"))]
    filled = {key: text for key, text in cells.items() if text and (key in literal or not is_blank(text))}
    if "mandate" in filled:
        needed += ["iban", "mandate_date"]
    values, causes = {}, []
    for key, text in filled.items():
        try:
            values[key] = readers[key](text)
        except ValueError as error:
            causes.append(f"{key} {error}")
    purpose = dict.fromkeys(needed[2:], ", but a direct debit needs it")
    causes += [f"{key} is empty{purpose.get(key, '')}. Fill it in." for key in needed if key not in filled]
    return values, causes


def _key(header: str) -> str:
    key = plain(header).replace(" ", "_")
    return _ALIASES.get(key, key)


def _table(path: Path) -> tuple[Sheet, int]:
    """Return the sheet with the members, and the row of its header."""
    raw = read_bytes(path, _MAX_BYTES)
    if raw.startswith((b"PK", b"\xd0\xcf")):
        sheets = read_sheets(raw, path)
    else:
        # Addresses are full of commas, so only the header shows the separator.
        text = decode(raw, path)
        header = re.search(r"^(?=.*participant)(?=.*name).*", text[: 2**14], re.IGNORECASE | re.MULTILINE)
        sheets = [text_sheet(text, path, max(",;\t|", key=header[0].count) if header else None)]
    for sheet in sheets:
        if len(sheet.lines) > _MAX_ROWS:
            raise InputError(f"{path}: it has more than {_MAX_ROWS:,} rows. Keep only the members in it.")
        for row in range(min(len(sheet.lines), _ROWS_ABOVE_HEADER)):
            if {"participant", "name"} <= set(map(_key, sheet.row(row))):
                return sheet, row
    raise InputError(f"{path}: its header must name the columns participant and name. Add them.")


def _columns(sheet: Sheet, top: int) -> tuple[dict[str, int], list[str]]:
    """Return where each known column is. One that is nearly known is a slip that could lose VAT."""
    columns, others = dict[str, int](), []
    keys = list(map(_key, sheet.row(top)))
    for place, (header, key) in enumerate(zip(sheet.row(top), keys, strict=True)):
        if key in columns:
            raise InputError(f"{sheet.path}: it has the column {key} twice. Keep one.")
        if key in _READERS:
            columns[key] = place
        elif meant := get_close_matches(key, _READERS.keys() - keys, n=1, cutoff=0.85):
            raise InputError(f"{sheet.path}: it has a column {quoted(header)}. Did you mean {meant[0]}?")
        elif key:
            others.append(quoted(header))
    return columns, [f"{sheet.path}: columns not used: {', '.join(others[:MAX_LISTED])}."] * bool(others)
