"""Auditing a month's files, or a member's receipt for it, against the ledger."""

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal, InvalidOperation
from itertools import product
from pathlib import Path
from typing import get_args

from ledger.format2.rules import terms_of
from ledger.keys import NOBODY, Address
from ledger.records import History
from ledger.terms import as_date
from ledger.units import MONEY_DECIMALS, to_units
from tallywatt.auditing.auditor import open_all
from tallywatt.auditing.inspection import Claims, Inspection, inspect, read_claims
from tallywatt.billing.figures import day_figures
from tallywatt.billing.invoicing.journal import FILE as JOURNAL
from tallywatt.billing.invoicing.journal import LIST, Document, Lines, Side, read_journal
from tallywatt.billing.month import (
    BILL_COLUMNS,
    BILLS,
    FILE,
    MAX_STORED_BYTES,
    MONTHS,
    UNFINISHED,
    Anchor,
    Figures,
    Month,
    month_of,
    rounded,
)
from tallywatt.billing.receipt import RECEIPT_END, MonthReceipt, opened_by
from tallywatt.billing.sealed import DECIMALS
from tallywatt.errors import AuditError, InputError
from tallywatt.io.cells import cell_text, read_csv
from tallywatt.io.files import read_text
from tallywatt.io.nesting import load_json
from tallywatt.io.stored import read_stored
from tallywatt.io.text import printable, quoted

# A member's own tariff is not on the ledger, so its saving cannot be checked.
_PROVEN = [key for key in Figures.model_fields if not key.endswith("_saving")]
_SLACK = Decimal("1e-8")  # sums of floats may end otherwise on another machine

_MAX_RECEIPT_BYTES = 2**24

_Days = Mapping[dt.date, Figures]
_Slack = Mapping[str, Decimal]
"""The figures that can be checked, each with how far a day's may be off."""


@dataclass(frozen=True)
class Audit:
    inspection: Inspection
    months: dict[str, bool] = field(default_factory=dict)
    """Each month that was checked, with whether the ledger has billed or corrected a day of it since."""
    receipt: MonthReceipt | None = None
    unrecorded: list[str] = field(default_factory=list)
    """The numbers of the documents that the ledger does not list yet."""


def audit(
    path: Path | None,
    *,
    rpc: str | None = None,
    ledger: Path | None = None,
    contract: str | None = None,
    head: str | None = None,
    auditor_key: Path | None = None,
) -> Audit:
    """Inspect whatever `path` is, along with a market's months and invoices."""
    if path:
        _refuse_documents(path)
    cure = "Use the file as it was sent, or ask for it again."
    receipt = read_stored(path, MonthReceipt, cure=cure) if path and _is_month_receipt(path) else None
    if path and receipt:
        claims = Claims(path, contract=receipt.ledger.contract, heads={path: receipt.ledger.head})
    else:
        claims = read_claims(path)
    found = inspect(claims, rpc=rpc, ledger=ledger, contract=contract, head=head)
    found = open_all(found, auditor_key) if auditor_key else found
    history = found.history
    if path and receipt:
        _check_receipt(path, receipt, history)
        days = [history.days[version.day] for version in receipt.ledger.days.values()]
        months = {receipt.month: _is_outdated(receipt.month, receipt.ledger, history)}
        return Audit(
            replace(found, days=days), months, receipt, _unrecorded(path, receipt.documents, history)
        )
    if claims.register and (market := claims.path):
        documents = read_journal(market).documents
        if len(documents) < len(history.invoices):
            raise AuditError(f"{market / JOURNAL} lacks invoices that are on the ledger.")
        unrecorded = _unrecorded(market / JOURNAL, documents, history)
        return Audit(
            found,
            _check_months(market, history, found.names, _slack(history, bool(auditor_key))),
            None,
            unrecorded,
        )
    return Audit(found)


def _refuse_documents(path: Path) -> None:
    """A member may well try its invoice. To pass that on the receipt beside it would vouch for any text."""
    if path.is_file() and path.suffix.lower() in (".pdf", ".html") and path.name != "report.html":
        start = re.match(r".+?_\d{4}-\d\d", path.name)
        receipt = path.with_name(f"{start[0] if start else 'NAME_MONTH'}{RECEIPT_END}")
        raise InputError(
            f"{path} is for reading. Audit the receipt that came with it, {receipt}, and compare the amounts."
        )
    if (path / LIST).is_file():
        raise InputError(f"{path} holds invoices. Audit one member's receipt in it, a file *{RECEIPT_END}.")


def _is_month_receipt(path: Path) -> bool:
    if not path.is_file() or path.stat().st_size > _MAX_RECEIPT_BYTES:
        return False
    try:
        written = load_json(read_text(path, _MAX_RECEIPT_BYTES))
    except (ValueError, RecursionError):
        return False
    return isinstance(written, dict) and "month" in written


def _proven(
    path: Path, month: str, anchor: Anchor, history: History
) -> dict[Address, dict[dt.date, Figures]]:
    if (anchor.chain_id, anchor.contract) != (history.chain_id, history.contract):
        raise AuditError(f"{path} is of another market.")
    proven = defaultdict[Address, dict[dt.date, Figures]](dict)
    for date, version in anchor.days.items():
        day = history.days[version.day] if version.day < len(history.days) else None
        if (
            day is None
            or version.billing > len(day.billings)
            or as_date(terms_of(day).date) != date
            or month_of(date) != month
        ):
            raise AuditError(f"{path}: the ledger has no such bill for {date}.")
        for seat, figures in day_figures(day, version.billing).seats.items():
            proven[history.holder(terms_of(day).roster[seat].address)][date] = figures
    return proven


def _is_outdated(month: str, anchor: Anchor, history: History) -> bool:
    billed = {as_date(terms_of(day).date): day for day in history.days if day.bills and day.billings}
    latest = {
        date: (day.number, len(day.billings)) for date, day in billed.items() if month_of(date) == month
    }
    return latest != {date: (each.day, each.billing) for date, each in anchor.days.items()}


def _slack(history: History, opened: bool) -> _Slack:
    """A sealed ledger shows each day's amount. Openings show the rest, of which the files are coarse."""
    if not history.sealed:
        return dict.fromkeys(_PROVEN, _SLACK)
    steps = {key: Decimal(10) ** -DECIMALS.get(key, 2) + _SLACK for key in _PROVEN if opened}
    return steps | dict.fromkeys(("amount", "other_amount"), _SLACK)


def _compare(place: str, stated: _Days, proven: _Days, slack: _Slack) -> None:
    def require(key: str, when: object, own: Figures, true: Figures, most: Decimal) -> None:
        if abs((figure := getattr(own, key)) - (right := getattr(true, key))) > most:
            raise AuditError(f"{place}: {key} of {when} is {figure:f}, but the ledger gives {right:f}.")

    dates = sorted({*stated, *proven})
    for date, (key, most) in product(dates, slack.items()):
        require(key, date, stated.get(date, Figures()), proven.get(date, Figures()), most)
    totals = Figures.total(stated.values()), Figures.total(proven.values())
    for key in slack:
        require(key, "the month", *totals, _SLACK * len(dates))


def _check_months(
    market: Path, history: History, names: Mapping[Address, str], slack: _Slack
) -> dict[str, bool]:
    """Verify each month's `month.json` and `bills.csv`. Return for each whether the ledger is ahead of it."""
    checked = {}
    for path in sorted((market / MONTHS).glob(f"*/{FILE}")):
        if path.with_name(UNFINISHED).exists():  # a run that was killed may have written only some files
            continue
        month = read_stored(path, Month, MAX_STORED_BYTES)
        proven = _proven(path, path.parent.name, month.ledger, history)
        for name, member in month.members.items():
            if names.get(member.address) != name:
                raise AuditError(f"{path}: {quoted(name)} has another address here than in the market.")
            _compare(
                f"{path}, {quoted(name)}", member.days, proven.pop(history.holder(member.address), {}), slack
            )
        for address, days in proven.items():
            _compare(f"{path}, 0x{address.hex()}", {}, days, slack)
        _check_bills(path.with_name(BILLS), month)
        checked[month.month] = _is_outdated(month.month, month.ledger, history)
    return checked


def _check_bills(path: Path, month: Month) -> None:
    totals = {name: member.total for name, member in month.members.items()}
    for line, row in read_csv(path, BILL_COLUMNS):
        if (total := totals.pop(cell_text(row["participant"]), None)) is None:
            raise AuditError(f"{path}, line {line}: the ledger has no such bill.")
        for column in BILL_COLUMNS[1:]:
            try:
                agrees = abs(Decimal(row[column].replace(",", ".")) - getattr(total, column)) <= _SLACK
            except InvalidOperation:
                agrees = False
            if not agrees:
                raise AuditError(
                    f"{path}, line {line}: {column} is {quoted(row[column])}, but the ledger gives "
                    f"{getattr(total, column):f}."
                )
    for name in totals:
        raise AuditError(f"{path} lacks the bill of {quoted(name)}.")


def _check_receipt(path: Path, receipt: MonthReceipt, history: History) -> None:
    """Verify a member's days, and that its documents add up to them."""
    if (address := history.holder(receipt.address)) not in history.balances:
        raise AuditError(f"{path}: 0x{receipt.address.hex()} is no member of this market.")
    proven = _proven(path, receipt.month, receipt.ledger, history)
    if history.sealed and receipt.openings is not None:
        proven = _proven(path, receipt.month, receipt.ledger, opened_by(path, receipt, history))
    _compare(str(path), receipt.days, proven[address], _slack(history, receipt.openings is not None))

    total = Figures.total(receipt.days.values())
    for side in get_args(Side):
        billed, vat = Lines(), Decimal(0)
        for document in (each for each in receipt.documents if each.side == side):
            owed = -vat if document.cancels else rounded(document.net * document.vat_percent / 100)
            if (document.month, document.before, document.vat) != (receipt.month, billed, owed):
                raise AuditError(f"{path}: the sums of number {printable(document.number)} are wrong.")
            if (history.holder(document.address), document.participant) != (address, receipt.member):
                raise AuditError(f"{path}: number {printable(document.number)} is another member's.")
            billed, vat = document.after, vat + document.vat
        if billed.net != (due := Lines.of(total, side).net):
            raise AuditError(
                f"{path}: its documents bill {billed.net} for energy {side}, but the ledger gives {due}."
            )


def _unrecorded(path: Path, documents: Sequence[Document], history: History) -> list[str]:
    """Require that the ledger's record of each document agrees, and return those of which it has none."""
    if history.charter.token != NOBODY:
        return []
    listed = dict(enumerate(history.invoices, 1))
    for document in documents:
        stated = (
            history.holder(document.address),
            to_units(document.gross, MONEY_DECIMALS),
            document.digest(),
        )
        entry = listed.get(document.serial)
        if entry and (history.holder(entry.account), entry.amount, entry.document) != stated:
            raise AuditError(
                f"{path}: the ledger has another document under number {printable(document.number)}."
            )
    return [document.number for document in documents if document.serial not in listed]
