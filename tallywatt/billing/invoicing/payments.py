"""Recording payments, and finding who still owes."""

import datetime as dt
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path

from tallywatt.billing.invoicing.journal import Document, Journal, Payment
from tallywatt.billing.invoicing.sepa import transactions_in
from tallywatt.billing.month import rounded
from tallywatt.errors import InputError
from tallywatt.io.text import quoted


def add_payments(
    journal: Journal, named: Sequence[str], date: dt.date, amount: Decimal | None = None, undo: bool = False
) -> list[tuple[Document, Decimal]]:
    """Record that documents, or all in some bank files, are paid. Return each with what this added.

    Without `amount` it is safe to repeat. `undo` takes payments back, as when a debit is returned.
    """
    documents = {each.serial: each for name in named for each in _documents(journal, name)}
    if amount is not None and (len(documents) != 1 or amount != rounded(amount)):
        raise InputError("--amount is for one document, in whole cents. Name one number.")
    unpaid, added = journal.unpaid(), []
    for serial, document in documents.items():
        if amount is None:
            paid = unpaid[serial] - document.due if undo else unpaid[serial]
            if not undo and paid * document.due < 0:  # it was overpaid, and that stays to be seen
                paid *= 0
        else:
            paid = amount if (document.due >= 0) != undo else -amount
        if paid:
            journal.payments.append(Payment(serial=serial, date=date, amount=paid))
        added.append((document, paid))
    return added


def _documents(journal: Journal, name: str) -> list[Document]:
    by_number = {document.number: document for document in journal.documents}
    if name in by_number:
        return [by_number[name]]
    if name.isdecimal() and len(name) < 10 and 0 < int(name) <= len(journal.documents):
        return [journal.documents[int(name) - 1]]
    if not name.lower().endswith(".xml"):
        raise InputError(f"no document has the number {quoted(name)}. See `tallywatt unpaid`.")
    amounts = transactions_in(Path(name))
    for number, amount in amounts.items():
        if number not in by_number or by_number[number].due != amount:
            raise InputError(
                f"{name}: this market has issued no document {quoted(number)} over {abs(amount)}."
            )
    return [by_number[number] for number in amounts]


def open_items(journal: Journal) -> list[tuple[Document, Decimal]]:
    """Return what is left of each document. One whose corrections even it out is settled."""
    unpaid = journal.unpaid()
    groups: dict[str, list[Document]] = {}
    for document in journal.documents:
        groups.setdefault(document.corrects or document.number, []).append(document)
    items = [
        (document, unpaid[document.serial])
        for group in groups.values()
        if sum(unpaid[document.serial] for document in group)
        for document in group
        if unpaid[document.serial]
    ]
    return sorted(items, key=lambda item: (item[0].participant, item[0].serial))
