"""A member's receipt for a month: its own figures and documents, and where they stand on the ledger."""

import datetime as dt
from collections.abc import Sequence
from typing import Literal, Self

from tallywatt.billing.invoicing.journal import Document
from tallywatt.billing.month import Anchor, Figures, Month, MonthName, Record
from tallywatt.io.hexadecimal import HexAddress


class MonthReceipt(Record):
    format: Literal[1] = 1
    month: MonthName
    member: str
    address: HexAddress
    ledger: Anchor
    days: dict[dt.date, Figures]
    documents: list[Document]

    @classmethod
    def of(cls, month: Month, name: str, documents: Sequence[Document]) -> Self:
        own = month.members[name]
        return cls(
            month=month.month,
            member=name,
            address=own.address,
            ledger=month.ledger,
            days=own.days,
            documents=list(documents),
        )
