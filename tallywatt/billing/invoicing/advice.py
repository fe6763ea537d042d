"""What the administrator is told along with a month's documents."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from tallywatt.billing.invoicing import sepa
from tallywatt.billing.invoicing.fields import in_sepa
from tallywatt.billing.invoicing.issuer import Issuer
from tallywatt.billing.invoicing.journal import Document, Journal
from tallywatt.billing.invoicing.members import Member
from tallywatt.billing.month import Month, days_of, spans
from tallywatt.io.text import listed
from tallywatt.results.register import Register


def on_bank_files(
    documents: Sequence[Document], members: Mapping[str, Member], issuer: Issuer, path: Path, journal: Journal
) -> Iterator[str]:
    """Say why a member with an IBAN is in no bank file, and what to check before one is sent.

    `path` is the issuer's file.
    """
    ways = [(each, sepa.way_of(each, members[each.participant], issuer)) for each in documents]
    by_hand = [each for each, way in ways if way in ("transfer", "refund")]
    reasons: dict[str, list[str]] = {}
    for document in by_hand:
        member = members[document.participant]
        checks = (
            (document.currency != "EUR", "SEPA files are for euros only"),
            (not in_sepa(issuer.iban), f"{path} has no iban in the SEPA zone"),
            (not in_sepa(member.iban), "the IBAN is outside the SEPA zone"),
            (document.due > 0 and not member.mandate, "a direct debit needs a mandate"),
            (document.due > 0 and not issuer.creditor_id, f"{path} has no creditor_id"),
        )
        if member.iban and (reason := next((reason for holds, reason in checks if holds), "")):
            reasons.setdefault(reason, []).append(member.participant)
    for reason, names in reasons.items():
        yield f"In no bank file, since {reason}: {listed(names)}."
    if not issuer.iban and any(document.due > 0 for document in by_hand):
        yield f"The invoices name no account to pay into. Set iban in {path}."
    unpaid = journal.unpaid()
    owing = {each.number for each in journal.documents if unpaid[each.serial] > 0}
    if early := [each.corrects for each, way in ways if each.corrects in owing and way == "payout"]:
        yield (
            f"{sepa.FILES['payout']} pays back on {listed(early)}, which nobody has recorded as paid. "
            "Check that before you give it to your bank."
        )


def on_the_month(month: Month, register: Register, opened: bool) -> Iterator[str]:
    """`opened` is whether a sealed market's receipts open their members' readings."""
    if (billed := len(month.ledger.days)) < (days := len(days_of(month.month))):
        yield f"This covers {billed} of the month's {days} days. Any others will come as corrections."
    if month.simulated:
        yield (
            f"The bills of {spans(month.simulated)} rest on simulated readings, and the documents say so. "
            "Give `tallywatt bill` the real ones with --readings."
        )
    if month.prepaid:
        yield "Deposits have paid the net amounts, so only VAT is collected." + register.play_money * (
            " They are play money. To collect real money, create a market with --money invoice."
        )
    if register.auditor and not opened:
        yield (
            "Without --keys, members see their days to 0.1 kWh, and their receipts prove amounts alone. "
            "For one that opens a member's readings, run "
            f"`tallywatt receipt MARKET NAME --month {month.month} --keys DIR`."
        )
