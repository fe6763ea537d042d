"""Which documents a month calls for, given those already issued."""

import datetime as dt
from collections.abc import Collection, Iterator, Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple, get_args

from tallywatt.billing.invoicing.issuer import Issuer
from tallywatt.billing.invoicing.journal import Document, Journal, Kind, Lines, Side
from tallywatt.billing.invoicing.members import Member
from tallywatt.billing.month import Figures, Month, rounded


class Change(NamedTuple):
    """A document, before it has a number and VAT."""

    participant: str
    kind: Kind
    side: Side
    after: Lines
    earlier: Sequence[Document]
    """Those that stand for the same month and side."""
    cancels: bool = False


def standing(documents: Sequence[Document], side: Side) -> list[Document]:
    """Return the documents of one side since it was last cancelled."""
    own = [document for document in documents if document.side == side]
    return own[max((place + 1 for place, each in enumerate(own) if each.cancels), default=0) :]


def changes(month: Month, journal: Journal, reissue: Collection[str] = ()) -> Iterator[Change]:
    """Each corrects towards the rounded total, so that cents never add up over corrections."""
    issued = journal.of_month(month.month)
    for name in dict.fromkeys([*month.members, *issued]):
        total = month.members[name].total if name in month.members else Figures()
        for side in get_args(Side):
            earlier, lines = standing(issued.get(name, ()), side), Lines.of(total, side)
            if name in reissue and earlier:
                yield Change(name, "correction", side, Lines(), earlier, cancels=True)
                earlier = []
            if lines.net != (earlier[-1].after.net if earlier else 0):
                first: Kind = "invoice" if side == "received" else "credit"
                yield Change(
                    name, "correction" if issued and name not in reissue else first, side, lines, earlier
                )


def vat_of(member: Member, side: Side) -> tuple[Decimal, str]:
    """Return the rate and the note."""
    if side == "received":
        return member.vat_percent, member.vat_note
    if member.credit_vat_percent is None:
        return member.vat_percent, member.credit_vat_note or member.vat_note
    return member.credit_vat_percent, member.credit_vat_note


def numbered(
    needed: Sequence[Change],
    first_serial: int,
    month: Month,
    members: Mapping[str, Member],
    issuer: Issuer,
    currency: str,
    date: dt.date,
) -> list[Document]:
    documents = []
    for serial, (name, kind, side, after, earlier, cancels) in enumerate(needed, first_serial):
        before = earlier[-1].after if earlier else Lines()
        # A correction is taxed like what it corrects, and a cancellation takes back exactly that.
        percent = earlier[0].vat_percent if earlier else vat_of(members[name], side)[0]
        vat = -sum(each.vat for each in earlier) if cancels else (after.net - before.net) * percent / 100
        documents.append(
            Document(
                serial=serial,
                number=f"{issuer.number_prefix}{serial:05}",
                participant=name,
                address=month.members[name].address if name in month.members else earlier[0].address,
                month=month.month,
                kind=kind,
                side=side,
                corrects=earlier[0].number if earlier else "",
                cancels=cancels,
                date=date,
                due_date=date + dt.timedelta(issuer.due_days),
                currency=earlier[0].currency if earlier else currency,
                before=before,
                after=after,
                vat_percent=percent,
                vat=rounded(Decimal(vat)),
                prepaid=month.prepaid,
            )
        )
    return documents
