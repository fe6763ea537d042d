"""A member's receipt for a month: its own figures and documents, and where they stand on the ledger."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal, Self

from pydantic import ConfigDict

from ledger.errors import Corrupt
from ledger.format2 import sealed_rules
from ledger.format2.rules import terms_of
from ledger.keys import Address
from ledger.records import History
from ledger.statement import MeterDay
from tallywatt.billing.invoicing.journal import Document, read_journal
from tallywatt.billing.lock import billing_lock
from tallywatt.billing.month import Anchor, Figures, Month, MonthName, Record, finished_month
from tallywatt.billing.sealed import unsealed
from tallywatt.errors import AuditError, InputError
from tallywatt.io.hexadecimal import HexAddress
from tallywatt.io.text import quoted
from tallywatt.market.folder import open_market

RECEIPT_END = "_receipt.json"


class MonthReceipt(Record):
    model_config = ConfigDict(ser_json_bytes="hex", val_json_bytes="hex")
    format: Literal[1] = 1
    month: MonthName
    member: str
    address: HexAddress
    ledger: Anchor
    days: dict[dt.date, Figures]
    documents: list[Document]
    openings: dict[dt.date, list[MeterDay]] | None = None
    """On a sealed market: its readings, with the secrets that open their commitments."""

    @classmethod
    def of(
        cls, month: Month, name: str, documents: Sequence[Document], opened: History | None = None
    ) -> Self:
        """`opened` is the history of a sealed market, with its readings."""
        own = month.members[name]
        return cls(
            month=month.month,
            member=name,
            address=own.address,
            ledger=month.ledger,
            days=own.days,
            documents=list(documents),
            openings=_openings(month, own.address, opened) if opened else None,
        )

    def text(self) -> str:
        return (
            self.model_dump_json(
                indent=None if self.openings else 1, exclude=None if self.openings else {"openings"}
            )
            + "\n"
        )


def _openings(month: Month, address: Address, opened: History) -> dict[dt.date, list[MeterDay]]:
    found, holder = {}, opened.holder(address)
    for date, version in month.ledger.days.items():
        day = opened.days[version.day]
        roster, readings = terms_of(day).roster, day.billings[version.billing - 1].readings
        found[date] = [each for each in readings if opened.holder(roster[each.seat].address) == holder]
    return found


def opened_by(path: Path, receipt: MonthReceipt, history: History) -> History:
    """Return a sealed history with the readings of a receipt, which must open all of its member's seals."""
    days, holder = list(history.days), history.holder(receipt.address)
    for date, version in receipt.ledger.days.items():
        day, readings = days[version.day], (receipt.openings or {}).get(date, [])
        billings, roster = list(day.billings), terms_of(day).roster
        seals = sealed.seals if (sealed := billings[version.billing - 1].sealed) else []
        try:
            sealed_rules.require_opens(
                day, [s for s in seals if history.holder(roster[s.seat].address) == holder], readings
            )
        except Corrupt as error:
            raise AuditError(f"{path}: on {date}, {error}.") from None
        if sealed:
            billings[version.billing - 1] = sealed_rules.opened(day, billings[version.billing - 1], readings)
        days[version.day] = replace(day, billings=billings)
    return replace(history, days=days)


def receipt_for(market: Path, keys: Path, rpc: str | None, month: str, written: str) -> MonthReceipt:
    """Return the receipt of an invoiced month. On a sealed market it opens the member's readings."""
    with billing_lock(market), open_market(market, keys, rpc) as folder:
        name, billed = folder.member_name(written), finished_month(market, month)
        if not (documents := read_journal(market).of_month(month).get(name)):
            raise InputError(f"{quoted(name)} has no invoice for {month}. See `tallywatt invoice`.")
        if not folder.reader.is_sealed:
            return MonthReceipt.of(billed, name, documents)
        return MonthReceipt.of(unsealed(folder, billed), name, documents, folder.history())
