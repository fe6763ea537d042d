"""A billed month, as `bill` leaves it in `MARKET/months/` for `invoice`."""

import datetime as dt
import re
from collections.abc import Collection, Iterable
from decimal import ROUND_HALF_UP, Decimal
from itertools import groupby
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, PlainSerializer

from tallywatt.errors import InputError
from tallywatt.io.cells import Row, text_cell, write_csv
from tallywatt.io.folder import write_whole
from tallywatt.io.hexadecimal import HexAddress, HexWord
from tallywatt.io.stored import read_stored
from tallywatt.io.text import quoted

MONTHS, BILLS, FILE = "months", "bills.csv", "month.json"
UNFINISHED = ".unfinished"
"""Lies in a month's folder while the ledger may be ahead of the files there."""
BILL_COLUMNS = ("participant", "received_kwh", "supplied_kwh", "amount", "saving")
MAX_STORED_BYTES = 512 * 2**20
ZERO = Decimal(0)


def number_text(number: Decimal) -> str:
    return f"{number.normalize() + 0:f}"


def rounded(number: Decimal, decimals: int = 2) -> Decimal:
    """Round halves away from zero, as invoices do, so that a reversal mirrors what it reverses."""
    return number.quantize(Decimal(1).scaleb(-decimals), ROUND_HALF_UP) + 0


Exact = Annotated[Decimal, Field(gt=-(10**18), lt=10**18), PlainSerializer(number_text, when_used="json")]
MonthName = Annotated[str, Field(pattern=r"^[12]\d{3}-(0[1-9]|1[0-2])$")]


class Record(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Figures(Record):
    """One member's day, or a sum of such. Money is before VAT, and positive when the member pays."""

    import_kwh: Exact = ZERO
    export_kwh: Exact = ZERO
    received_kwh: Exact = ZERO
    supplied_kwh: Exact = ZERO
    received_amount: Exact = ZERO
    supplied_amount: Exact = ZERO
    other_amount: Exact = ZERO
    """For reserve, allowances, deviations and fines, which only a negotiated day has."""
    received_saving: Exact = ZERO
    """Against what its supplier would have billed for the same energy."""
    supplied_saving: Exact = ZERO

    @property
    def amount(self) -> Decimal:
        return self.received_amount + self.supplied_amount + self.other_amount

    @property
    def saving(self) -> Decimal:
        return self.received_saving + self.supplied_saving - self.other_amount

    @classmethod
    def total(cls, parts: Iterable["Figures"]) -> Self:
        listed = list(parts)
        return cls(**{key: sum((getattr(each, key) for each in listed), ZERO) for key in cls.model_fields})


class Remark(Record):
    """What is known of one meter's day beside the ledger."""

    gaps: list[tuple[dt.datetime, dt.datetime]] = []
    official_received_kwh: Exact | None = None
    official_supplied_kwh: Exact | None = None
    """These two are the grid operator's own allocation."""
    overruled: int | None = None
    """A checksum of the scenario's series, if an export has taken their place."""


class MemberMonth(Record):
    address: HexAddress
    meters: list[str] = []
    days: dict[dt.date, Figures]
    remarks: dict[str, dict[dt.date, Remark]] = {}
    """By meter."""

    @property
    def incomplete(self) -> list[dt.date]:
        return sorted({day for own in self.remarks.values() for day, remark in own.items() if remark.gaps})

    @property
    def total(self) -> Figures:
        return Figures.total(self.days.values())


class Version(Record):
    """Which bill of a date the figures are."""

    day: Annotated[int, Field(ge=0)]
    """Its number on the ledger."""
    billing: Annotated[int, Field(ge=1)]
    """1 for the first bill, and one more for each correction."""


class Anchor(Record):
    """Where a month stands on a ledger."""

    chain_id: int
    contract: HexAddress
    head: HexWord
    days: dict[dt.date, Version]


class Month(Record):
    format: Literal[1] = 1
    month: MonthName
    currency: str
    """As the scenario has it, which may be not at all."""
    timezone: str
    prepaid: bool
    """Whether the ledger has taken the amounts from deposits."""
    ledger: Anchor
    members: dict[str, MemberMonth]
    simulated: list[dt.date] = []
    """The days on which some member's readings come from a simulation of its devices."""

    def bill_rows(self) -> list[Row]:
        totals = {name: member.total for name, member in self.members.items()}
        return [
            {"participant": text_cell(name)}
            | {column: number_text(getattr(total, column)) for column in BILL_COLUMNS[1:]}
            for name, total in totals.items()
        ]

    def save(self, market: Path) -> None:
        folder = market / MONTHS / self.month
        write_whole(folder / FILE, self.model_dump_json(exclude_none=True) + "\n")
        write_csv(folder / BILLS, BILL_COLUMNS, self.bill_rows())
        (folder / UNFINISHED).unlink(missing_ok=True)


def days_of(month: str) -> list[dt.date]:
    """Return the dates of a month that a user wrote."""
    if not (found := re.fullmatch(r"(19[7-9]\d|2[01]\d\d)-(0?[1-9]|1[0-2])", month.strip())):
        raise InputError(f"--month is {quoted(month)}, but must be a year and a month, such as 2025-03.")
    first = dt.date(int(found[1]), int(found[2]), 1)
    return [day for n in range(31) if (day := first + dt.timedelta(n)).month == first.month]


def month_of(day: dt.date) -> str:
    return f"{day:%Y-%m}"


def runs_of(days: Collection[dt.date]) -> list[list[dt.date]]:
    """Return the days in order, in lists of those that follow each other."""
    grouped = groupby(enumerate(sorted(days)), lambda each: each[1].toordinal() - each[0])
    return [[day for _, day in run] for _, run in grouped]


def spans(days: Collection[dt.date]) -> str:
    return ", ".join(f"{run[0]} to {run[-1]}" if run[1:] else str(run[0]) for run in runs_of(days))


def stored_month(market: Path, month: str) -> Month | None:
    path = market / MONTHS / month / FILE
    return read_stored(path, Month, MAX_STORED_BYTES) if path.exists() else None


def finished_month(market: Path, month: str) -> Month:
    if (market / MONTHS / month / UNFINISHED).exists():
        raise InputError(f"the billing of {month} was cut short. Run `tallywatt bill` for it again.")
    if not (found := stored_month(market, month)):
        billed = sorted(path.parent.name for path in (market / MONTHS).glob(f"*/{FILE}"))
        latest = f" The last month billed is {billed[-1]}." if billed else ""
        raise InputError(f"{market} has no bills for {month}. Run `tallywatt bill` for it first.{latest}")
    return found
