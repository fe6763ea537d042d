"""Issuing a month's invoices.

Numbers are taken only once every file has been drawn up, and the folder appears only after that. A run that
is killed between the two leaves its batch in the journal, and the next writes the same documents.
"""

import datetime as dt
import re
import shlex
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from text_unidecode import unidecode

from ledger.records import History
from tallywatt.billing.invoicing import sepa
from tallywatt.billing.invoicing.advice import on_bank_files, on_the_month
from tallywatt.billing.invoicing.documents import changes, numbered
from tallywatt.billing.invoicing.issuer import STARTER, Issuer, currency_of, read_issuer
from tallywatt.billing.invoicing.journal import LIST, Batch, Document, Journal, read_journal
from tallywatt.billing.invoicing.members import Member, read_members, starter
from tallywatt.billing.month import Figures, Month, days_of, finished_month, month_of
from tallywatt.billing.printing.language import read_language
from tallywatt.billing.printing.letter import Letter
from tallywatt.billing.printing.page import page_of
from tallywatt.billing.printing.paper import unprintable
from tallywatt.billing.printing.pdf import pdf_of
from tallywatt.billing.receipt import RECEIPT_END, MonthReceipt
from tallywatt.billing.recording import try_to_record, writing_journal
from tallywatt.billing.sealed import unsealed
from tallywatt.errors import InputError
from tallywatt.io.cells import csv_text, text_cell
from tallywatt.io.folder import DRAFT, whole_folder, write_whole
from tallywatt.io.text import did_you_mean, listed, quoted
from tallywatt.results.register import Register, read_register

COLUMNS = ("number", "participant", "kind", "net", "vat", "gross", "file")


@dataclass(frozen=True)
class Issued:
    documents: list[Document]
    ways: list[sepa.Way]
    """How each is paid."""
    notes: list[str]


def invoice(
    market: Path,
    month: str,
    members: Path,
    issuer: Path,
    out: Path,
    *,
    date: dt.date | None = None,
    draft: bool = False,
    reissue: Collection[str] = (),
    keys: Path | None = None,
    rpc: str | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Issued:
    """Issue what a billed month still lacks: its invoices and credit notes at first, and corrections later.

    A `draft` takes no numbers. The documents of those in `reissue` are cancelled, and issued afresh.
    With `keys` they go on the ledger at once, and each member of a sealed market gets its exact days, and a
    receipt that opens its readings.
    """
    month = month_of(days_of(month)[0])
    if out.resolve().is_relative_to(market.resolve()):
        raise InputError(f"--out {out} is inside the market, which members may see. Choose another folder.")
    register = read_register(market)
    with writing_journal(market, None if draft and not register.auditor else keys, rpc) as unlocked:
        journal = read_journal(market)
        cut_short = journal.unwritten
        if cut_short and (draft or reissue or cut_short.month.month != month):
            raise InputError(
                f"the invoices of {cut_short.month.month} have their numbers, but their run was cut short. "
                "Run it again first, with neither --draft nor --reissue."
            )
        billed = cut_short.month if cut_short else finished_month(market, month)
        _offer_starters(billed, members, issuer)
        exact, opened = billed, None
        if register.auditor and unlocked:
            exact, opened = unsealed(unlocked, billed), unlocked.history()
        run = _Run(exact, members, issuer, draft, opened, register)
        if cut_short:
            documents = journal.documents[cut_short.first_serial - 1 :]
            run.notes.append("This finished a run that was cut short. Run it again if you have billed since.")
        else:
            documents = run.draw_up(journal, reissue, date or dt.date.today())
            journal.documents += documents
        letters = run.letters(
            documents, first=len(documents) == sum(each.month == month for each in journal.documents)
        )

        if _is_free(out):
            with whole_folder(out, overwrite=False) as folder:
                run.write(folder, documents, letters, journal, progress)
                if documents and not draft and not cut_short:
                    journal.unwritten = Batch(first_serial=documents[0].serial, month=billed)
                    journal.save(market)
        elif documents and not (cut_short and _holds(out, run.listing(documents))):
            raise InputError(
                f"{out} is not empty, and what was issued never changes. Choose a new folder, such as "
                f"{shlex.quote(f'{out}-{documents[0].number}')}."
            )
        if journal.unwritten:
            journal.unwritten = None
            journal.save(market)
        unrecorded = try_to_record(None if draft else unlocked)
    ways = [run.way_of(document) for document in documents]
    notes = [run.guess] if run.guess and not all(each.corrects for each in documents) else []
    notes += on_bank_files(documents, run.members, run.issuer, issuer, journal)
    notes += on_the_month(billed, register, opened=opened is not None or draft)
    return Issued(documents, ways, (run.notes + notes if documents else []) + unrecorded)


def _is_free(out: Path) -> bool:
    if out.is_file():
        raise InputError(f"--out {out} is a file. Name a new folder.")
    return not out.exists() or all(entry.name.startswith(DRAFT) for entry in out.iterdir())


def _holds(out: Path, listing: str) -> bool:
    return (out / LIST).is_file() and (out / LIST).read_bytes() == listing.encode()


def _offer_starters(month: Month, members: Path, issuer: Path) -> None:
    starters = {members: starter(month.members), issuer: STARTER}
    absent = [path for path in starters if not path.exists() and path.parent.is_dir()]
    if absent := [path for path in absent if path.suffix.lower() in (".csv", ".toml")]:
        for path in absent:
            write_whole(path, starters[path])
        raise InputError(
            f"nothing was issued, since there was no {' and no '.join(map(str, absent))}. "
            f"{'Both have' if absent[1:] else 'It has'} been started for you. Fill in what you know, and run "
            "this again."
        )


def _stems(month: Month) -> dict[str, str]:
    """Return a plain start for each member's files, which starts no other member's."""
    plain = {
        name: re.sub(r"[^a-z0-9]+", "-", unidecode(name).lower())[:40].strip("-") or "member"
        for name in month.members
    }
    counts = Counter(plain.values())
    return {
        name: (stem if counts[stem] == 1 else f"{stem}--{place}") + f"_{month.month}"
        for place, (name, stem) in enumerate(plain.items(), 1)
    }


class _Run:
    """A month with the people that it is about."""

    def __init__(
        self,
        month: Month,
        members: Path,
        issuer: Path,
        draft: bool,
        opened: History | None,
        register: Register,
    ) -> None:
        self.opened, self._register = opened, register
        self.month, self.draft, self.members_path, self.issuer_path = month, draft, members, issuer
        self.issuer: Issuer = read_issuer(issuer)
        self.members, self.notes = read_members(members, month.members)
        self.currency, self.guess = currency_of(self.issuer, issuer, month.currency, month.timezone)
        self.font = issuer.parent / self.issuer.font if self.issuer.font else None
        self.stems = _stems(month)

    def way_of(self, document: Document) -> sepa.Way:
        return sepa.way_of(document, self.members[document.participant], self.issuer)

    def draw_up(self, journal: Journal, reissue: Collection[str], date: dt.date) -> list[Document]:
        issued = journal.of_month(self.month.month)
        for name in (name for name in reissue if name not in issued):
            cure = did_you_mean(name, issued, "See invoices.csv.")
            raise InputError(f"--reissue: {quoted(name)} has no document for {self.month.month}. {cure}")
        needed = list(changes(self.month, journal, reissue))
        if needed and journal.documents and date < (last := journal.documents[-1]).date:
            raise InputError(
                f"number {last.number} is dated {last.date}, so no later one can be dated {date}."
            )
        self._require_rows([change.participant for change in needed])
        first = len(journal.documents) + 1
        return numbered(needed, first, self.month, self.members, self.issuer, self.currency, date)

    def _require_rows(self, names: Sequence[str]) -> None:
        if absent := [name for name in dict.fromkeys(names) if name not in self.members]:
            spare = self.members.keys() - self.month.members.keys()
            raise InputError(
                f"{self.members_path} has no row for {listed(absent)}. Add one with that under "
                f"participant. {did_you_mean(absent[0], spare)}".rstrip()
            )

    def letters(self, documents: Sequence[Document], first: bool) -> dict[str, Letter]:
        """At first every member hears of its month, and later only those who get a document."""
        self._require_rows(names := [document.participant for document in documents])
        wanted = {*names, *(self.members if first else ())}
        issuer, folder = self.issuer, self.issuer_path.parent
        self.currency = documents[0].currency if documents else self.currency
        self._require_printable(
            str(self.issuer_path), issuer.name, *issuer.address, issuer.contact, issuer.vat_id
        )
        languages = {"": read_language(issuer.language or "en", folder, str(self.issuer_path))}
        letters = {}
        for name in (name for name in self.month.members if name in wanted):
            member: Member = self.members[name]
            place = f"{self.members_path}, {member.place}"
            if member.language not in languages:
                languages[member.language] = read_language(member.language, folder, place)
            say = languages[member.language]
            texts = member.name, *member.address, member.vat_note, member.credit_vat_note, member.vat_id
            self._require_printable(place, *texts)
            self._require_printable(f"the language {say.locale}", *say.words.values())
            own, contract = self.month.members[name], self.month.ledger.contract
            receipt = f"{self.stems[name]}{RECEIPT_END}"
            letters[name] = Letter(
                issuer,
                member,
                say,
                self.month.month,
                own,
                self.currency,
                contract,
                receipt,
                self.draft,
                on_node=self._register.on_node,
                simulated=self.month.simulated,
                coarse=bool(self._register.auditor and not self.opened),
            )
        return letters

    def _require_printable(self, place: str, *texts: str) -> None:
        for text in texts:
            if letter := unprintable(text, self.font):
                raise InputError(
                    f"{place}: {quoted(text)} holds {quoted(letter)}, which cannot be printed. Write it in "
                    "European letters or, for a script that runs from left to right, name a font that has it "
                    f'in {self.issuer_path}, as in font = "NotoSansSC.ttf".'
                )

    def file_of(self, document: Document) -> str:
        return f"{self.stems[document.participant]}_{'draft-' * self.draft}{document.number}.pdf"

    def listing(self, documents: Sequence[Document]) -> str:
        rows = (
            {
                "number": "" if self.draft else each.number,
                "participant": text_cell(each.participant),
                "kind": each.kind,
                "file": self.file_of(each),
            }
            | {column: f"{getattr(each, column):.2f}" for column in ("net", "vat", "gross")}
            for each in documents
        )
        return csv_text(COLUMNS, rows)

    def write(
        self,
        folder: Path,
        documents: Sequence[Document],
        letters: Mapping[str, Letter],
        journal: Journal,
        progress: Callable[[int, int], None],
    ) -> None:
        files = {document.serial: self.file_of(document) for document in documents}
        progress(0, len(documents))
        for done, document in enumerate(documents, 1):
            write_whole(
                folder / files[document.serial], pdf_of(document, letters[document.participant], self.font)
            )
            progress(done, len(documents))
        totals = [member.total for member in self.month.members.values()]
        community, issued = Figures.total(totals), journal.of_month(self.month.month)
        active = sum(bool(total.import_kwh or total.export_kwh) for total in totals)
        for name, letter in letters.items():
            own = issued.get(name, [])
            write_whole(folder / f"{self.stems[name]}.html", page_of(letter, own, files, community, active))
            if not self.draft:
                receipt = MonthReceipt.of(self.month, name, own, self.opened)
                write_whole(folder / letter.receipt_file, receipt.text())
        for way, file in sepa.FILES.items():
            if not self.draft and (paid := [each for each in documents if self.way_of(each) == way]):
                texts = [
                    f"{letters[each.participant].title(each)} {each.number}, {each.month}" for each in paid
                ]
                write_whole(folder / file, sepa.bank_file(way, paid, self.members, self.issuer, texts))
        write_whole(folder / LIST, self.listing(documents))
