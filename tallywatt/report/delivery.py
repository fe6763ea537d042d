"""What the meters changed, on a day whose delivery has been billed."""

from ledger.imbalance import DeliveryBill
from ledger.records import Day
from ledger.units import CARBON_DECIMALS, MONEY_DECIMALS
from tallywatt.report.blocks import Fact, Facts, Section, Table
from tallywatt.report.day_files import DayFiles
from tallywatt.report.numbers import amount, shown, titled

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
    return Facts(titled("After delivery", day.currency), facts, wide=True)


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
    lead = "Meter readings have been billed against the schedules. The rest of this page is as scheduled."
    return Section(
        "delivery", "Delivery", lead, [Table("Final bills", columns, rows, in_step=True, of_members=True)]
    )
