"""A member's receipt: one day's bill, and where to find it on the ledger. It names nobody else."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ConfigDict, Field

from ledger.commitments import name_hash
from ledger.format2.rules import terms_of
from ledger.records import Day, History
from tallywatt.auditing.verify import Place, Summary, Zone, same_figure, settled_day, version_of
from tallywatt.errors import AuditError, InputError
from tallywatt.io.cells import cell_text, read_csv
from tallywatt.io.stored import read_stored
from tallywatt.io.text import printable, quoted
from tallywatt.results import final, tables

_MAX_BYTES = 2**16

_Figures = dict[str, str]


class Receipt(BaseModel):
    """Figures are text, since a JSON number does not keep 18 decimals."""

    model_config = ConfigDict(extra="forbid")
    format: Literal[1] = 1
    member: str
    address: Annotated[str, Field(pattern="^0x[0-9a-fA-F]{40}$")]
    name_salt: Annotated[str, Field(pattern="^0x([0-9a-fA-F]{2})+$")]
    day: str
    timezone: Zone
    ledger: Place
    bill: _Figures
    delivery: _Figures | None = None


def read_receipt(path: Path) -> Receipt:
    return read_stored(path, Receipt, _MAX_BYTES)


def receipt_of(folder: Path, summary: Summary, day: Day, name: str) -> Receipt:
    """Return a member's receipt, from a result folder that is verified against `day`."""
    rows = (row for _, row in read_csv(folder / "members.csv", tables.MEMBERS))
    if not (row := next((row for row in rows if cell_text(row["participant"]) == name), None)):
        raise InputError(f"{quoted(name)} has no seat in this day. See {folder / 'members.csv'}.")
    seat = _seat_of(day, row["address"])
    assert seat is not None, "the folder is verified"
    return Receipt(
        member=name,
        address=row["address"].lower(),
        name_salt=f"0x{row['name_salt'].removeprefix('0x')}",
        day=tables.date_of(terms_of(day), summary.zone).isoformat(),
        timezone=summary.timezone,
        ledger=summary.ledger,
        bill=_bill(day, seat),
        delivery=final.bill_figures(day, seat) if seat in day.delivery_bills else None,
    )


def _seat_of(day: Day, address: str) -> int | None:
    seats = {seat.address: number for number, seat in enumerate(terms_of(day).roster)}
    return seats.get(bytes.fromhex(address[2:]))


def _bill(day: Day, seat: int) -> _Figures:
    if seat in day.forfeits:
        return {"forfeit": tables.money(day.forfeits[seat])}
    return tables.bill_figures(day.bills[seat])


def verify_receipt(path: Path, receipt: Receipt, history: History) -> Day:
    day = settled_day(path, receipt.ledger, history)
    terms, seat = terms_of(day), _seat_of(day, receipt.address)
    salt = bytes.fromhex(receipt.name_salt[2:])
    if seat is None or name_hash(receipt.member, salt) != terms.roster[seat].name_hash:
        raise AuditError(
            f"{path}: the ledger does not bind the name {quoted(receipt.member)} to {receipt.address}."
        )
    if receipt.day != (date := tables.date_of(terms, ZoneInfo(receipt.timezone)).isoformat()):
        raise AuditError(f"{path}: day is {quoted(receipt.day)}, but the ledger gives {date}.")
    _compare(path, "bill", receipt.bill, _bill(day, seat))
    if receipt.delivery is not None:
        if seat not in day.delivery_bills:
            raise AuditError(f"{path} tells of a delivery, but the ledger has billed this member none.")
        written = receipt.delivery
        return version_of(
            day, lambda each: _compare(path, "delivery", written, final.bill_figures(each, seat))
        )
    return day


def _compare(path: Path, part: str, written: Mapping[str, str], proven: Mapping[str, str]) -> None:
    # A line that is absent is zero, so a receipt outlives the arrival of new products.
    for line in {**proven, **written}:
        if not same_figure(stated := written.get(line, "0"), figure := proven.get(line, "0")):
            raise AuditError(printable(f"{path}: {part}.{line} is {stated}, but the ledger gives {figure}."))
