"""What members really paid, on a day whose delivery has been billed."""

from collections.abc import Mapping
from typing import Literal

from ledger.imbalance import DeliveryBill
from ledger.records import Day
from ledger.units import CARBON_DECIMALS, MONEY_DECIMALS
from tallywatt.report.blocks import Fact, Facts, Section, Table, Tile
from tallywatt.report.day_files import DayFiles
from tallywatt.report.numbers import amount, counted, shown, titled
from tallywatt.report.savings import (
    PRO_RATA,
    WITHOUT_TRADING,
    headline,
    member_charts,
    money_tiles,
    pro_rata_tile,
    saving,
)
from tallywatt.results.paid import Paid, in_all

_MONEY, _KG = 10**MONEY_DECIMALS, 10**CARBON_DECIMALS
_LINES = {
    "plan_refund": "Planned trades of energy, taken back",
    "received": "Shared energy that you received",
    "supplied": "Shared energy that you supplied",
    "shortfall": "Shortfall against your schedule",
    "surplus": "Surplus over your schedule",
    "reserve_used": "Reserve that you called",
    "reserve_delivered": "Reserve that you delivered",
    "penalty": "Reserve that you did not deliver",
    "allowances": "Further allowances",
    "fine": "Charged for missing readings",
    "waived": "Above your mandate's limit, and not charged",
}


def delivery_bills(day: DayFiles, settled: Day) -> dict[int, DeliveryBill]:
    """By member. Empty until delivery."""
    seats = enumerate(day.seats(settled))
    return {member: settled.delivery_bills[seat] for member, seat in seats if seat in settled.delivery_bills}


def paid_lead(day: DayFiles, paid: Mapping[str, Paid]) -> tuple[str, list[Tile]]:
    whole, members = in_all(paid), len(paid.keys() - {*day.summary.get("network_operators", ())})
    costs = whole.cost, whole.cost_without_trading
    return headline(members, *costs, day.currency), [
        *money_tiles(*costs, day.currency),
        pro_rata_tile(*costs, whole.cost_pro_rata, day.currency),
        Tile(
            "Emitted", amount(whole.emissions_kg), "kg CO₂", f"with {amount(whole.shared_kwh, 'kWh')} shared"
        ),
    ]


def paid_section(day: DayFiles, paid: Mapping[str, Paid]) -> Section:
    own = {name: paid[name] for name in day.names if name in paid}
    savings = [saving(each.cost, each.cost_without_trading) for each in own.values()]
    rows = [
        (name, saved, each.emissions_kg, each.cost, each.cost_without_trading, each.cost_pro_rata)
        for (name, each), saved in zip(own.items(), savings, strict=True)
    ]
    saved, *costs = (
        titled(each, day.currency) for each in ("Saved", "Paid", "Without trading", "Under pro rata")
    )
    note = "A negative saving is a loss. A negative payment is money earned."
    table = Table(
        "All members",
        ["Member", saved, "Emitted, kg", *costs],
        rows,
        note=note,
        in_step=True,
        of_members=True,
    )
    lead = "A member pays on the ledger, and its supplier for the rest."
    if day.summary.get("simulated"):
        lead += f" {WITHOUT_TRADING} {PRO_RATA}"
        if {"charge_kw", "vehicle_kw"} & day.schedule.keys():
            lead += " What a store takes in today may pay off tomorrow."
    else:
        lead += (
            " Without trading, its supplier would have billed all of the same readings. Plain pro rata "
            "shares them at the midpoint of the tariffs. A battery would have run otherwise in both cases, "
            "which readings cannot show."
        )
    if missing := len(day.names) - len(own):
        lead += f" Left out until their readings come: {counted(missing, 'member')}."
    charts = member_charts(list(own), savings, [each.emissions_kg for each in own.values()], day.currency)
    return Section("members", "Members", lead, [*charts, table])


def paid_facts(day: DayFiles, paid: Paid) -> Facts:
    def fact(label: str, value: float, style: Literal["", "sum", "total"] = "") -> Fact:
        return Fact(label, shown(value, day.money_decimals), style)

    saved = paid.cost_without_trading - paid.cost
    facts = [
        fact("On the ledger", paid.ledger_amount),
        fact("To your supplier, for the rest", paid.supplier_amount),
        *([fact("Your devices and fixed charges", paid.device_cost)] if paid.device_cost else []),
        fact("Paid in all", paid.cost, "total"),
        fact("Under pro rata", paid.cost_pro_rata),
        fact("Without trading", paid.cost_without_trading),
        fact("Lost" if round(saved, day.money_decimals) < 0 else "Saved", abs(saved), "sum"),
    ]
    return Facts(titled("What you paid", day.currency), facts, "A negative amount is money that you receive.")


def delivery_facts(day: DayFiles, member: int, bill: DeliveryBill) -> Facts:
    lines = {label: getattr(bill, field) / _MONEY for field, label in _LINES.items() if getattr(bill, field)}
    scheduled = day.bills[member]["ledger_amount"] or 0.0
    decimals = day.money_decimals
    facts = [
        Fact("Paid on the ledger for the schedule", shown(scheduled, decimals)),
        *(Fact(label, shown(value, decimals)) for label, value in lines.items()),
        Fact("Paid on the ledger in all", shown(scheduled + bill.amount / _MONEY, decimals), "total"),
        Fact("Emitted, by the meter", amount(bill.emissions / _KG, "kg")),
    ]
    if bill.carbon_debt:
        facts.append(Fact("Allowances owed", amount(bill.carbon_debt / _KG, "kg")))
    return Facts(titled("On the ledger, after delivery", day.currency), facts)


def delivery_section(day: DayFiles, bills: dict[int, DeliveryBill]) -> Section | None:
    if not bills:
        return None
    rows = [
        (
            day.names[member],
            bill.amount / _MONEY,
            (day.bills[member]["ledger_amount"] or 0.0) + bill.amount / _MONEY,
            bill.emissions / _KG,
            day.bills[member]["emissions_kg"],
        )
        for member, bill in bills.items()
    ]
    money = (titled(label, day.currency) for label in ("Paid at delivery", "Paid on the ledger in all"))
    columns = ["Member", *money, "Metered, kg CO₂", "Scheduled, kg CO₂"]
    lead = "Meter readings have been billed against the schedules. From here on, the page is as scheduled."
    return Section(
        "delivery", "Delivery", lead, [Table("Final bills", columns, rows, in_step=True, of_members=True)]
    )
