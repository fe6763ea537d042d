"""The tables of a delivered day: what the meters showed, and the final bills. The chain proves both."""

from collections.abc import Sequence
from zoneinfo import ZoneInfo

from ledger.format2.rules import terms_of
from ledger.imbalance import as_scheduled
from ledger.records import Day
from ledger.statement import ANSWERED
from tallywatt.io.cells import Row, text_cell
from tallywatt.results.tables import kg, kwh, money, period_times

BILLS_FILE, READINGS_FILE = "delivery.csv", "readings.csv"

LINES = ("reserve_used", "reserve_delivered", "penalty", "shortfall", "surplus", "fine", "allowances")
"""The fields of `ledger.imbalance.DeliveryBill` that add up to `delivery_amount`."""
SHARING_LINES = ("plan_refund", "received", "supplied", "waived")
"""Format 2 has these too."""
_ENERGY = ("reserve_used", "reserve_delivered", "reserve_undelivered", "shortfall", "surplus")

BILLS = (
    *("participant", "readings", "final_amount", "settled_amount", "delivery_amount"),
    *LINES,
    *(f"{line}_kwh" for line in _ENERGY),
    *("emissions_kg", "allowance_bought_kg", "carbon_debt_kg"),
)
READINGS = ("participant", "period", "time", "scheduled_kwh", "metered_kwh", "generated_kwh")


def bill_columns(day: Day) -> tuple[str, ...]:
    return BILLS if terms_of(day).format == 1 else (*BILLS, *SHARING_LINES, "received_kwh", "supplied_kwh")


def bill_figures(day: Day, seat: int) -> dict[str, str]:
    settled, bill = day.bills[seat], day.delivery_bills[seat]
    unmetered = not terms_of(day).roster[seat].meters or (
        seat in day.statements and day.statements[seat].signature == ANSWERED
    )
    figures = {
        "readings": "signed" if seat in day.readings else "no meter" if unmetered else "missing",
        "final_amount": money(settled.amount + bill.amount),
        "settled_amount": money(settled.amount),
        "delivery_amount": money(bill.amount),
        **{line: money(getattr(bill, line)) for line in (*LINES, *SHARING_LINES)},
        **{f"{line}_kwh": kwh(getattr(bill.energy, line)) for line in (*_ENERGY, "received", "supplied")},
        "emissions_kg": kg(bill.emissions),
        "allowance_bought_kg": kg(bill.allowance_bought),
        "carbon_debt_kg": kg(bill.carbon_debt),
    }
    return {column: figures[column] for column in bill_columns(day)[1:]}


def bill_rows(day: Day, names: Sequence[str]) -> list[Row]:
    return [
        {"participant": text_cell(names[seat]), **bill_figures(day, seat)}
        for seat in sorted(day.delivery_bills)
    ]


def reading_rows(day: Day, names: Sequence[str], zone: ZoneInfo) -> list[Row]:
    terms, rows = terms_of(day), list[Row]()
    times = period_times(terms, zone)
    for seat, signed in sorted(day.readings.items()):
        scheduled, metered = as_scheduled(day.statements[seat].statement, terms), signed.readings
        rows += (
            {
                "participant": text_cell(names[seat]),
                "period": str(period),
                "time": time,
                "scheduled_kwh": kwh(scheduled.net_import[period]),
                "metered_kwh": kwh(metered.net_import[period]),
                "generated_kwh": kwh(metered.generated[period]),
            }
            for period, time in enumerate(times)
        )
    return rows
