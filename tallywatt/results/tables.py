"""The parts of the result tables that the chain proves. The audit works them out again."""

import datetime as dt
from collections.abc import Sequence
from typing import Any
from zoneinfo import ZoneInfo

from ledger.bills import Bill, payment
from ledger.format2.rules import terms_of
from ledger.records import Day
from ledger.statement import Product
from ledger.terms import Rule, Terms
from ledger.units import CARBON_DECIMALS, ENERGY_DECIMALS, MONEY_DECIMALS, RATE_DECIMALS, as_text
from tallywatt.io.cells import Row, number_cell, text_cell

TRADES = ("product", "period", "seller", "buyer", "quantity", "price", "payment")
SCHEDULE = (
    *("participant", "period", "time"),
    *("load_kw", "renewable_kw", "generator_kw", "charge_kw", "discharge_kw"),
    *("import_kw", "export_kw", "grid_reserve_kw"),
)
BILL_LINES = {
    "peer_energy": "energy",
    "peer_reserve": "reserve",
    "peer_carbon": "carbon",
    "peer_shares": "shares",
    "peer_gas": "gas",
    "peer_network": "network",
    "fees": "fees",
    "authority": "authority",
}
"""The columns that add up to `ledger_amount`, each with its field of `ledger.bills.Bill`."""
BILLS = (
    *("participant", "ledger_amount", "cost", "cost_without_trading", "emissions_kg", "allowance_held_kg"),
    *BILL_LINES,
    *("grid_cost", "device_cost"),
)
TARIFFS = (
    *("period", "time", "import_price", "export_price", "reserve_price"),
    *("shortfall_price", "surplus_price", "call_price", "carbon_kg_per_kwh"),
)
MEMBERS = ("participant", "address", "name_salt")
ROUNDS = ("round", "residual")


def money(amount: int) -> str:
    return as_text(amount, MONEY_DECIMALS)


def kg(carbon: int) -> str:
    return as_text(carbon, CARBON_DECIMALS)


def kwh(energy: int) -> str:
    return as_text(energy, ENERGY_DECIMALS)


def date_of(terms: Terms, zone: dt.tzinfo) -> dt.date:
    return dt.datetime.fromtimestamp(terms.start_s, zone).date()


def period_times(terms: Terms, zone: dt.tzinfo) -> list[str]:
    starts_s = (terms.start_s + period * terms.step_s for period in range(terms.periods))
    return [dt.datetime.fromtimestamp(start_s, zone).isoformat() for start_s in starts_s]


def trade_rows(day: Day, names: Sequence[str]) -> list[Row]:
    terms, cells = terms_of(day), [text_cell(name) for name in names]
    return [
        {
            "product": trade.product.name.lower(),
            "period": "" if trade.product == Product.CARBON else str(trade.period),
            "seller": cells[trade.seller],
            "buyer": cells[trade.buyer],
            "quantity": kg(trade.quantity)
            if trade.product == Product.CARBON
            else kwh(trade.quantity * terms.lot),
            "price": as_text(trade.price, RATE_DECIMALS),
            "payment": money(payment(trade, terms)),
        }
        for trade in day.trades
    ]


def schedule_rows(day: Day, names: Sequence[str], zone: ZoneInfo) -> list[Row]:
    terms = terms_of(day)
    times = period_times(terms, zone)

    def power(lots: int) -> str:
        return number_cell(lots * terms.lot * 3600 / (terms.step_s * 10**ENERGY_DECIMALS)) if lots else "0"

    return [
        {
            "participant": text_cell(names[seat]),
            "period": str(period),
            "time": time,
            "generator_kw": power(signed.statement.generated_lots[period]),
            "import_kw": power(signed.statement.import_lots[period]),
            "export_kw": power(signed.statement.export_lots[period]),
            "grid_reserve_kw": power(signed.statement.grid_reserve_lots[period]),
        }
        for seat, signed in sorted(day.statements.items())
        for period, time in enumerate(times)
    ]


def bill_figures(bill: Bill) -> dict[str, str]:
    return {
        "ledger_amount": money(bill.amount),
        "emissions_kg": kg(bill.emissions),
        "allowance_held_kg": kg(bill.allowance_held),
        **{column: money(getattr(bill, line)) for column, line in BILL_LINES.items()},
    }


def bill_rows(day: Day, names: Sequence[str]) -> list[Row]:
    bills = sorted(day.bills.items())
    return [{"participant": text_cell(names[seat]), **bill_figures(bill)} for seat, bill in bills]


def tariff_rows(day: Day, zone: ZoneInfo) -> list[Row]:
    """Where deviations cost what they cost the community, their price lies between the tariffs."""
    terms = terms_of(day)
    at_tariffs = terms.rule == Rule.FIRM and not terms.prices_stated
    rates = {
        "shortfall_price": terms.import_prices if at_tariffs else terms.shortfall_prices,
        "surplus_price": terms.export_prices if at_tariffs else terms.surplus_prices,
        "call_price": terms.call_prices,
        "carbon_kg_per_kwh": terms.grid_factors,
    }
    return [
        {"period": str(period), "time": time}
        | {name: as_text(each[period] if each else 0, RATE_DECIMALS) for name, each in rates.items()}
        for period, time in enumerate(period_times(terms, zone))
    ]


def summary_figures(day: Day, names: Sequence[str], zone: ZoneInfo) -> dict[str, Any]:
    terms = terms_of(day)
    return {
        "day": date_of(terms, zone).isoformat(),
        "step_minutes": terms.step_s // 60,
        "periods": terms.periods,
        "tolerance": terms.tolerance / 10**MONEY_DECIMALS,
        "forfeit": terms.forfeit / 10**MONEY_DECIMALS,
        "penalty_per_kwh": terms.penalty / 10**RATE_DECIMALS,
        **({} if terms.format == 1 else {"delivery": terms.rule.name.lower()}),
        "participants": len(day.statements),
        "left_out": {names[seat]: paid / 10**MONEY_DECIMALS for seat, paid in sorted(day.forfeits.items())},
        "attempts": len(day.attempts),
        "rounds": len(day.rounds),
        "trades": len(day.trades),
        "emissions_kg": sum(bill.emissions for bill in day.bills.values()) / 10**CARBON_DECIMALS,
    }
