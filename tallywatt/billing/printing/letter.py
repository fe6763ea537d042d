"""All that is said to one member, in words that the PDFs and the page share."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from tallywatt.billing.invoicing.issuer import Issuer
from tallywatt.billing.invoicing.journal import Document
from tallywatt.billing.invoicing.members import Member
from tallywatt.billing.month import MemberMonth, days_of, rounded
from tallywatt.billing.printing.language import Language


@dataclass(frozen=True)
class Letter:
    """It holds nothing of any other member, so nothing made from it can."""

    issuer: Issuer
    member: Member
    say: Language
    month: str
    figures: MemberMonth
    currency: str
    contract: bytes
    receipt_file: str
    draft: bool
    simulated: Sequence[dt.date] = ()
    on_node: bool = False
    coarse: bool = False
    """Whether its days are those that a sealed market shows in public."""

    def money(self, amount: Decimal, decimals: int = 2) -> str:
        return self.say.money(amount, self.currency, decimals)

    @property
    def month_name(self) -> str:
        return self.say.month(days_of(self.month)[0])

    @property
    def period(self) -> str:
        days = sorted(self.figures.days) or days_of(self.month)
        return f"{self.say.date(days[0])} \u2013 {self.say.date(days[-1])}"

    def title(self, document: Document) -> str:
        if document.corrects:
            return self.say("cancellation" if document.cancels else "correction")
        return self.say("invoice" if document.side == "received" else "credit")

    def number(self, document: Document) -> str:
        return self.say("draft") if self.draft else document.number

    def gain(self, saving: Decimal, key: str = "saved") -> str:
        key = key if rounded(saving) >= 0 else "lost"
        return self.say(key, amount=self.money(abs(saving)), month=self.month_name)

    @property
    def caveats(self) -> str:
        """Why a correction is to be expected."""
        days = {"incomplete": self.figures.incomplete, "simulated": self.simulated}
        return " ".join(self.say(key, days=self.say.days(own)) for key, own in days.items() if own)

    def who_pays(self, document: Document) -> str:
        pays = document.due > 0 if document.due else document.side == "received"
        return self.say("you_pay" if pays else "you_get")

    @property
    def check_how(self) -> str:
        return self.say("check_how_on_node" if self.on_node else "check_how")

    @property
    def check_command(self) -> str:
        return f"tallywatt audit {self.receipt_file} {'--rpc URL' if self.on_node else '--ledger ledger'}"
