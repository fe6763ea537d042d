"""How each document is paid: the bank's files of direct debits and payouts, and the code for a transfer."""

import datetime as dt
from collections.abc import Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any, Literal
from xml.etree import ElementTree

from defusedxml.ElementTree import fromstring
from segno.helpers import make_epc_qr
from sepaxml import SepaDD, SepaTransfer
from sepaxml.validation import try_valid_xml
from text_unidecode import unidecode

from tallywatt.billing.invoicing.fields import in_sepa
from tallywatt.billing.invoicing.issuer import Issuer
from tallywatt.billing.invoicing.journal import Document
from tallywatt.billing.invoicing.members import Member
from tallywatt.errors import InputError
from tallywatt.io.files import read_bytes

Way = Literal["debit", "payout", "transfer", "refund", "none"]
"""The first two go by a bank file. The member sends a transfer, and the issuer a refund, by hand."""

FILES: dict[Way, str] = {"debit": "direct-debits.xml", "payout": "payouts.xml"}
_MOST = Decimal("999999999.99")
_MAX_BYTES = 64 * 2**20


def _by_sepa(document: Document, issuer: Issuer) -> bool:
    return document.currency == "EUR" and in_sepa(issuer.iban) and abs(document.due) <= _MOST


def way_of(document: Document, member: Member, issuer: Issuer) -> Way:
    possible = _by_sepa(document, issuer) and in_sepa(member.iban)
    if document.due > 0:
        return "debit" if possible and member.mandate and issuer.creditor_id else "transfer"
    return "none" if not document.due else "payout" if possible else "refund"


def _bank_name(name: str) -> str:
    """Banks need take only Latin letters without accents."""
    return str(unidecode(name)).strip()[:70] or "NOTPROVIDED"


def transfer_code(document: Document, issuer: Issuer) -> Sequence[Sequence[int]]:
    """Return the dark modules of the EPC QR code, which banking apps read, or none if there can be none."""
    if not _by_sepa(document, issuer):
        return ()
    # The code holds 331 bytes, which is too few for 70 letters of three or four bytes.
    name = issuer.name[:70] if len(issuer.name[:70].encode()) <= 140 else _bank_name(issuer.name)
    code = make_epc_qr(name, issuer.iban, document.due, document.number, bic=issuer.bic, encoding="utf-8")
    return tuple(code.matrix)


def bank_file(
    way: Way,
    documents: Sequence[Document],
    members: Mapping[str, Member],
    issuer: Issuer,
    texts: Sequence[str],
) -> bytes:
    """Return a file with one transaction for each document, so that a bank statement shows its number."""
    config = {"name": _bank_name(issuer.name), "IBAN": issuer.iban, "batch": True, "currency": "EUR"}
    config |= {"creditor_id": issuer.creditor_id} | ({"BIC": issuer.bic} if issuer.bic else {})
    builder = SepaDD(config, "pain.008.001.08") if way == "debit" else SepaTransfer(config, "pain.001.001.09")
    for document, text in zip(documents, texts, strict=True):
        member = members[document.participant]
        # A bank needs a debit a day ahead. It moves a holiday to the next working day by itself.
        date = max(document.due_date, document.date + dt.timedelta(1))
        payment: dict[str, Any] = {
            "name": _bank_name(member.name),
            "IBAN": member.iban,
            "amount": int(abs(document.due) * 100),
            "description": text,
            "endtoend_id": document.number,
            "execution_date": date,
        }
        if way == "debit":
            payment |= {"type": "RCUR", "collection_date": date}
            payment |= {"mandate_id": member.mandate, "mandate_date": member.mandate_date}
        builder.add_payment(payment)

    root = fromstring(builder.export(validate=False))
    space = root.tag.removesuffix("Document")
    # The same documents give the same identifier, by which a bank refuses a file that is sent twice.
    for element in (*root.iter(f"{space}MsgId"), *root.iter(f"{space}PmtInfId")):
        element.text = f"{way}-{documents[0].serial}-{documents[0].digest()[:8].hex()}"
    for bank in root.iter(f"{space}FinInstnId"):
        if not len(bank):
            ElementTree.SubElement(
                ElementTree.SubElement(bank, f"{space}Othr"), f"{space}Id"
            ).text = "NOTPROVIDED"
    ElementTree.indent(root)
    ElementTree.register_namespace("", space.strip("{}"))
    written: bytes = ElementTree.tostring(root, "UTF-8", xml_declaration=True)
    try_valid_xml(written, builder.schema)
    return written


def transactions_in(path: Path) -> dict[str, Decimal]:
    """Return the amounts in a bank file by document number, positive where the member pays."""
    try:
        root = fromstring(read_bytes(path, _MAX_BYTES))
        found = {
            each.findtext(".//{*}EndToEndId", ""): sign * Decimal(each.findtext(".//{*}InstdAmt", ""))
            for tag, sign in (("DrctDbtTxInf", 1), ("CdtTrfTxInf", -1))
            for each in root.iterfind(f".//{{*}}{tag}")
        }
    except (ElementTree.ParseError, ValueError, ArithmeticError, LookupError):
        found = {}
    if not found or not all(amount.is_finite() for amount in found.values()):
        raise InputError(
            f"{path}: this is not a {' or '.join(FILES.values())} that `tallywatt invoice` wrote."
        )
    return found
