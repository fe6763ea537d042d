"""`MARKET/invoices.json`: every document issued and every payment. It holds no name, address or IBAN."""

import datetime as dt
from collections import defaultdict
from decimal import Decimal
from hashlib import sha256
from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel

from tallywatt.billing.month import MAX_STORED_BYTES, ZERO, Exact, Figures, Month, MonthName, Record, rounded
from tallywatt.errors import InputError
from tallywatt.io.folder import write_whole
from tallywatt.io.hexadecimal import HexAddress
from tallywatt.io.stored import read_stored

FILE = "invoices.json"
LIST = "invoices.csv"
"""Lies beside the documents that one run has issued."""

Side = Literal["received", "supplied"]
Kind = Literal["invoice", "credit", "correction"]


class Lines(Record):
    """What a document bills. Money is in whole cents, and positive when the member pays."""

    kwh: Exact = ZERO
    energy: Exact = ZERO
    other: Exact = ZERO

    @property
    def net(self) -> Decimal:
        return self.energy + self.other

    @classmethod
    def of(cls, total: Figures, side: Side) -> Self:
        """Return what a month should bill on one side. Its net is rounded once."""
        energy = getattr(total, f"{side}_amount")
        other = total.other_amount if (total.other_amount > 0) == (side == "received") else ZERO
        kwh = rounded(getattr(total, f"{side}_kwh"))
        return cls(kwh=kwh, energy=rounded(energy), other=rounded(energy + other) - rounded(energy))


class Document(Record):
    """An invoice, a credit note, or a correction of either. It has one rate of VAT."""

    serial: int
    """From 1, with no gaps. The ledger knows it by this."""
    number: str
    participant: str
    address: HexAddress
    month: MonthName
    kind: Kind
    side: Side
    corrects: str = ""
    """The number of the member's first document for this month and side."""
    cancels: bool = False
    date: dt.date
    due_date: dt.date
    currency: str
    before: Lines
    """What earlier documents billed for the same month and side."""
    after: Lines
    vat_percent: Exact
    vat: Exact
    prepaid: bool

    @property
    def net(self) -> Decimal:
        return self.after.net - self.before.net

    @property
    def gross(self) -> Decimal:
        return self.net + self.vat

    @property
    def due(self) -> Decimal:
        """What is left to pay outside the ledger."""
        return self.vat if self.prepaid else self.gross

    def digest(self) -> bytes:
        """What the ledger keeps of it. The name is left out, since it could be guessed from this.

        So are defaults, so that a field added later changes no digest.
        """
        return sha256(self.model_dump_json(exclude={"participant"}, exclude_defaults=True).encode()).digest()


class Payment(Record):
    serial: int
    """Of the document."""
    date: dt.date
    amount: Exact
    """Positive when the member has paid."""


class Batch(Record):
    """Documents that have their numbers, but whose files may not exist yet."""

    first_serial: int
    month: Month


class Journal(BaseModel):
    format: Literal[1] = 1
    documents: list[Document] = []
    payments: list[Payment] = []
    payments_on_record: int | None = 0
    """How many of them the ledger has. None while more are being sent."""
    unwritten: Batch | None = None

    def of_month(self, month: str) -> dict[str, list[Document]]:
        """Return a month's documents by participant."""
        found = defaultdict(list)
        for document in self.documents:
            if document.month == month:
                found[document.participant].append(document)
        return dict(found)

    def unpaid(self) -> dict[int, Decimal]:
        """Return what is left of each document, by its serial."""
        left = {document.serial: document.due for document in self.documents}
        for payment in self.payments:
            left[payment.serial] -= payment.amount
        return left

    def save(self, market: Path) -> None:
        write_whole(market / FILE, self.model_dump_json(indent=1) + "\n")


def read_journal(market: Path) -> Journal:
    if not (market / FILE).exists():
        return Journal()
    journal = read_stored(market / FILE, Journal, MAX_STORED_BYTES)
    serials = [document.serial for document in journal.documents]
    if serials != list(range(1, len(serials) + 1)) or any(
        not 0 < payment.serial <= len(serials) for payment in journal.payments
    ):
        raise InputError(f"{market / FILE}: a document is missing from it. Restore it from a backup.")
    return journal
