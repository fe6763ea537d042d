"""An invoice, a credit note or a correction as a PDF. The address fits a window on the left (DIN 5008)."""

import datetime as dt
from decimal import Decimal
from pathlib import Path

from tallywatt.billing.invoicing.documents import vat_of
from tallywatt.billing.invoicing.fields import masked_iban, spaced_iban
from tallywatt.billing.invoicing.journal import Document
from tallywatt.billing.invoicing.sepa import transfer_code, way_of
from tallywatt.billing.printing.chart import chart_of
from tallywatt.billing.printing.letter import Letter
from tallywatt.billing.printing.paper import DEEP, INK, LEFT, QUIET, TINT, WIDTH, Paper, unprintable

_DOT = "  \u00b7  "
_COLUMNS = ((0, 78, "L"), (78, 30, "R"), (108, 32, "R"), (140, 28, "R"))
_CODE_SIZE = 31
_MAX_METERS_SHOWN = 6


def pdf_of(document: Document, letter: Letter, font: Path | None) -> bytes:
    issuer, say = letter.issuer, letter.say
    foot = (
        issuer.name,
        issuer.contact,
        issuer.vat_id and f"{say('vat_id')} {issuer.vat_id}",
        issuer.iban and f"IBAN {spaced_iban(issuer.iban)}".replace(" ", "\xa0"),
    )
    paper = Paper(font, _DOT.join(filter(None, foot)))
    paper.set_title(title := f"{letter.title(document)} {letter.number(document)}")
    paper.set_author(issuer.name)
    paper.set_lang(say.locale.language)
    paper.set_creation_date(dt.datetime.combine(document.date, dt.time(12), dt.UTC))

    _head(paper, document, letter, font)
    paper.put(title, 17, bold=True, colour=DEEP)
    about = say("cancels" if document.cancels else "corrects", number=document.corrects)
    paper.put(
        _DOT.join([letter.month_name, about] if document.corrects else [letter.month_name]), colour=QUIET
    )
    _table(paper, document, letter)
    _payment(paper, document, letter)
    if not document.cancels:
        _month(paper, document, letter)
    _check(paper, letter)
    return bytes(paper.output())


def _head(paper: Paper, document: Document, letter: Letter, font: Path | None) -> None:
    issuer, member, say = letter.issuer, letter.member, letter.say
    paper.box(0, 0, paper.w, 5, DEEP)
    paper.put(issuer.name, 15 if len(issuer.name) < 55 else 11, bold=True, colour=DEEP)
    paper.put(_DOT.join(issuer.address), 8.5, colour=QUIET)
    top = max(paper.y + 4, 45)

    paper.set_y(top)
    if issuer.address:
        paper.put(", ".join((issuer.name, *issuer.address)), 6.5, width=80, colour=QUIET)
    paper.set_y(max(paper.y + 2, top + 8))
    for line in (member.name, *member.address):
        paper.put(line, 10.5, width=80)
    bottom = paper.y

    # These two come from the scenario, and an invoice is whole without them.
    known_as = (
        ""
        if member.participant == member.name or unprintable(member.participant, font)
        else member.participant
    )
    meters = [
        name for name in letter.figures.meters if name != member.participant and not unprintable(name, font)
    ]
    meters[_MAX_METERS_SHOWN:] = ["\u2026"] * (len(meters) > _MAX_METERS_SHOWN)
    paper.set_y(top)
    pairs = [
        (say("number"), letter.number(document)),
        (say("date"), say.date(document.date)),
        (say("period"), letter.period),
        (say("member"), known_as),
        (say("meter"), "\n".join(meters)),
        (say("your_vat_id"), member.vat_id),
    ]
    paper.pairs(pairs, 8, LEFT + 86, WIDTH - 86)
    paper.set_y(max(bottom + 4, paper.y + 4, 89))


def _row(paper: Paper, *cells: str, size: float = 9.5, colour: str = INK) -> None:
    paper.room(12)
    top = bottom = paper.y + 1.2
    for cell, (x, width, align) in zip(cells, _COLUMNS, strict=True):
        paper.set_y(top)
        paper.put(cell, size, x=LEFT + x, width=width, colour=colour, align=align)
        bottom = max(bottom, paper.y)
    paper.set_y(bottom + 1.2)
    paper.rule(paper.y)


def _table(paper: Paper, document: Document, letter: Letter) -> None:
    say, before, after = letter.say, document.before, document.after
    # A credit note counts in the member's favour.
    sign = 1 if document.side == "received" else -1

    def money(amount: Decimal) -> str:
        return letter.money(sign * amount)

    paper.ln(3)
    _row(paper, say("item"), say("energy"), say("price"), say("amount"), size=8, colour=QUIET)
    if not document.cancels:
        total = letter.figures.total
        amount, kwh = getattr(total, f"{document.side}_amount"), getattr(total, f"{document.side}_kwh")
        price = f"{letter.money(sign * amount / kwh, 4)}/kWh" if kwh else ""
        _row(paper, say(document.side), say.kwh(after.kwh), price, money(after.energy))
    if after.other:
        _row(paper, say("other"), "", "", money(after.other))
    if document.corrects:
        _row(paper, say("billed_before"), say.kwh(-before.kwh), "", money(-before.net))

    sums = [
        (say("net"), money(document.net)),
        (say("vat", percent=say.percent(document.vat_percent)), money(document.vat)),
    ]
    if document.prepaid:
        sums += [(say("gross"), money(document.gross)), (say("prepaid"), money(-document.net))]
    sums.append((letter.who_pays(document), letter.money(abs(document.due))))
    paper.room(6 * len(sums) + 4)
    top = paper.y + 2
    percent, note = vat_of(letter.member, document.side)
    paper.set_y(top)
    paper.put(note if percent == document.vat_percent else "", 8, width=78, colour=QUIET)
    bottom = paper.y
    for line in sums:
        if last := line is sums[-1]:
            paper.rule(top + 0.8, LEFT + 86, INK)
            top += 2
        for text, align in zip(line, "LR", strict=True):
            paper.set_y(top)
            paper.put(text, 11.5 if last else 9.5, x=LEFT + 86, width=WIDTH - 86, bold=last, align=align)
        top = paper.y + 0.4
    paper.set_y(max(bottom, top) + 4)


def _payment(paper: Paper, document: Document, letter: Letter) -> None:
    issuer, member, say = letter.issuer, letter.member, letter.say
    way, pairs = way_of(document, member, issuer), []
    code = transfer_code(document, issuer) if way == "transfer" and not letter.draft else ()
    if way == "debit":
        pairs = [(say("mandate"), member.mandate), (say("creditor_id"), issuer.creditor_id)]
    elif way == "transfer":
        pairs = [
            (say("payee"), issuer.name),
            ("IBAN", issuer.iban and spaced_iban(issuer.iban)),
            ("BIC", issuer.bic),
            (say("reference"), letter.number(document)),
        ]
    sentence = say(
        "payout" if way == "refund" and member.iban else way,
        amount=letter.money(abs(document.due)),
        date=say.date(document.due_date).replace(" ", "\xa0"),
        iban=masked_iban(member.iban).replace(" ", "\xa0"),
    )
    width = WIDTH - 10 - (_CODE_SIZE + 12 if code else 0)

    def write(top: float) -> None:
        paper.set_y(top + 4)
        paper.put(sentence, x=LEFT + 5, width=width, bold=way == "transfer")
        paper.ln(1.5 if pairs else 0)
        paper.pairs(pairs, 8.5, LEFT + 5, width)

    paper.room(50)
    top = paper.y
    # The tint lies under the text, and only setting the text shows how high it is.
    with paper.offset_rendering() as trial:
        write(top)
        height = max(trial.y + 4 - top, _CODE_SIZE + 7 if code else 0)
    paper.box(LEFT, top, WIDTH, height, TINT)
    write(top)
    if code:
        paper.qr_code(code, x := LEFT + WIDTH - _CODE_SIZE - 7, top + 2, _CODE_SIZE)
        paper.set_y(top + _CODE_SIZE + 2.8)
        paper.put(say("scan"), 6.5, x=x - 7, width=_CODE_SIZE + 14, colour=QUIET, align="C")
    paper.set_y(top + height + 6)


def _month(paper: Paper, document: Document, letter: Letter) -> None:
    if not (chart := chart_of(letter.figures, letter.month, document.side, letter.say)):
        return
    saving = getattr(letter.figures.total, f"{document.side}_saving") - document.after.other
    paper.room(45)
    paper.put(
        letter.gain(saving, "saved" if document.side == "received" else "earned"), 12, bold=True, colour=DEEP
    )
    paper.put(f"{letter.say('compared')} {chart.caption}", 8, colour=QUIET)
    paper.put(letter.caveats, 8, bold=True)
    paper.ln(2)
    # It takes what room there is, so that a longer document still has one page.
    paper.chart(chart, letter.say("daily"), min(max(paper.page_break_trigger - paper.y - 37, 14), 44))


def _check(paper: Paper, letter: Letter) -> None:
    say = letter.say
    paper.room(24.5)
    paper.set_y(paper.page_break_trigger - 21.5)
    paper.put(say("check"), 7.5, bold=True)
    paper.put(letter.check_how, 7, colour=QUIET)
    paper.put(letter.check_command, 7)
    paper.put(f"{say('check_proves')}  {say('ledger')}\xa00x{letter.contract.hex()}", 7, colour=QUIET)
