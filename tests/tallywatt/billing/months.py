"""A billed month with invented figures, and the files and readers that tests of its invoices need."""

import math
from decimal import Decimal

import pypdfium2

from tallywatt.billing.month import MONTHS, Anchor, Figures, MemberMonth, Month, days_of
from tallywatt.results.register import Register
from tests.tallywatt.commands import command

MONTH = "2024-06"
# The banks' own examples.
IBANS = ("AT611904300234573201", "DE89370400440532013000", "FR1420041010050500013M02606")
ISSUER = """\
name = "Energiegemeinschaft Sonnenhang"
address = "Hauptplatz 1, 3500 Krems"
vat_id = "ATU12345678"
iban = "NL91 ABNA 0417 1643 00"
creditor_id = "DE98ZZZ09999999999"
"""
MEMBERS = f"""\
participant,name,address,iban,mandate,mandate_date,vat_percent,vat_note,language
flat,Flat 1,"Ringstraße 4, 3500 Krems",{IBANS[0]},M-1,2024-01-15,20,,de
roof,Roof and Co,"12, rue du Port, 75001 Paris",{IBANS[2]},,,5.5,Taux réduit,fr
farm,The Farm,,,,,,,
"""
KWH = {"flat": (101.3, 0), "roof": (33.3, 90.5), "farm": (0, 44.1)}


def member_month(place, received_kwh, supplied_kwh, month=MONTH):
    """At 0.175 a kWh, between tariffs of 0.28 and 0.07."""
    dates = days_of(month)
    weights = [1.2 + math.sin(day.day * 1.7) for day in dates]
    days, left = {}, [Decimal(str(received_kwh)), Decimal(str(supplied_kwh))]
    for day, weight in zip(dates, weights, strict=True):
        parts = (Decimal(f"{float(kwh) * weight / sum(weights):.3f}") for kwh in (received_kwh, supplied_kwh))
        received, supplied = left if day == dates[-1] else parts
        left = [left[0] - received, left[1] - supplied]
        days[day] = Figures(
            import_kwh=received + 4 * bool(received_kwh),
            export_kwh=2 * supplied,
            received_kwh=received,
            supplied_kwh=supplied,
            received_amount=received * Decimal("0.175"),
            supplied_amount=-supplied * Decimal("0.175"),
            received_saving=received * Decimal("0.105"),
            supplied_saving=supplied * Decimal("0.105"),
        )
    return MemberMonth(address=bytes([place + 1]) * 20, meters=[f"AT{place:031}"], days=days)


class Community:
    """A folder with a market, as `bill` would leave it but with no ledger."""

    def __init__(self, folder, kwh=KWH, members=MEMBERS, issuer=ISSUER):
        self.folder, self.market = folder, folder / "street"
        self.market.mkdir(parents=True)
        nobody = dict.fromkeys(("contract", "operator", "authority"), bytes(20))
        Register(chain_id=1, market_id=bytes(32), on_node=False, play_money=True, **nobody).save(self.market)
        (folder / "members.csv").write_text(members, encoding="utf-8")
        (folder / "issuer.toml").write_text(issuer, encoding="utf-8")
        self.billed(kwh)

    def billed(self, kwh, month=MONTH, **changed):
        (self.market / MONTHS / month).mkdir(parents=True, exist_ok=True)
        Month(
            month=month,
            currency="",
            timezone="Europe/Vienna",
            prepaid=False,
            ledger=Anchor(chain_id=1, contract=bytes(20), head=bytes(32), days={}),
            members={name: member_month(n, *both, month) for n, (name, both) in enumerate(kwh.items())},
        ).model_copy(update=changed).save(self.market)

    def invoice(self, out, *more, month=MONTH):
        files = "--members", self.folder / "members.csv", "--issuer", self.folder / "issuer.toml"
        return command("invoice", self.market, "--month", month, *files, "--out", self.folder / out, *more)


def text_of(path):
    """With every kind of space as a plain one."""
    pages = pypdfium2.PdfDocument(path)
    return " ".join(" ".join(page.get_textpage().get_text_range() for page in pages).split())
