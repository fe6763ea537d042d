"""Each member's figures for a day, from the ledger alone. `bill` and the audit both rest on it."""

from collections.abc import Mapping
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from ledger.bills import payment
from ledger.delivery import NO_BILL
from ledger.format2.rules import for_delivery, terms_of
from ledger.imbalance import DeliveryBill
from ledger.metered import share
from ledger.records import Day
from ledger.statement import Product, Statement
from ledger.terms import Rule, Terms
from ledger.units import ENERGY_DECIMALS, MONEY_DECIMALS, RATE_DECIMALS, from_units
from tallywatt.billing.month import Figures, rounded
from tallywatt.io.sheet import Floats

_DECIMALS = 9


class DayFigures(NamedTuple):
    seats: dict[int, Figures]
    meters: dict[tuple[int, int], Floats]
    """By seat and place, in kWh: import, export, received and supplied."""


def day_figures(day: Day, billing: int, tariffs: Mapping[int, Floats] | None = None) -> DayFigures:
    """Return the figures of a day's first, second or later `billing`.

    Savings are against the common tariff, or a seat's own `tariffs`: import and export prices by period.
    """
    terms, version, facts = terms_of(day), day.billings[billing - 1], for_delivery(day)
    flows = {
        (each.seat, each.meter): np.array([each.import_lots, each.export_lots] * 2, float) * _per_lot(terms)
        for each in version.readings
    }
    declared = version.sealed.totals if version.sealed else ()
    shares = (
        {}
        if terms.rule == Rule.FIRM
        else share(terms, facts.cleared, dict(facts.statements), version.readings, declared).meters
    )
    by_seat = {seat: np.zeros((4, terms.periods)) for seat in version.bills}
    for key, kwh in flows.items():
        kwh[2:] = (
            np.divide([shares[key].received, shares[key].supplied], 10**ENERGY_DECIMALS) if shares else 0
        )
        by_seat[key[0]] += kwh

    common = np.divide(
        [terms.each_period(terms.import_prices), terms.each_period(terms.export_prices)], 10**RATE_DECIMALS
    )
    seats = {}
    for seat, bill in version.bills.items():
        prices = (tariffs or {}).get(seat, common)
        total = day.bills.get(seat, NO_BILL).amount + bill.amount
        seats[seat] = _figures(terms, by_seat[seat], prices, total, bill, facts.statements.get(seat))
    return DayFigures(seats, {key: kwh.sum(axis=1) for key, kwh in flows.items()})


def _per_lot(terms: Terms) -> float:
    return float(terms.lot / 10**ENERGY_DECIMALS)


def _figures(
    terms: Terms, kwh: Floats, prices: Floats, total: int, bill: DeliveryBill, plan: Statement | None
) -> Figures:
    amounts = [bill.received, bill.supplied]
    # What its supplier would have billed for the energy that went through the community.
    worth = (prices * kwh[2:]).sum(axis=1) * (1, -1)
    if terms.rule == Rule.FIRM and plan:
        for trade in (trade for trade in plan.trades if trade.product == Product.ENERGY):
            sells = int(trade.seller == plan.seat)
            kwh[2 + sells, trade.period] += trade.quantity * _per_lot(terms)
            fee = trade.quantity * terms.lot * terms.fee
            amounts[sells] += -payment(trade, terms) if sells else payment(trade, terms) + fee
        # The ledger bills the deviations, so the supplier bills only what was scheduled.
        scheduled = np.multiply([plan.import_lots, plan.export_lots], _per_lot(terms))
        worth = (prices * (kwh[:2] - scheduled if kwh[:2].any() else kwh[2:])).sum(axis=1) * (1, -1)

    imported, exported, received, supplied, *worths = (
        Decimal(f"{each:.{_DECIMALS}f}") for each in (*kwh.sum(axis=1), *worth)
    )
    paid, earned, other = (
        rounded(from_units(each, MONEY_DECIMALS), _DECIMALS) for each in (*amounts, total - sum(amounts))
    )
    return Figures(
        import_kwh=imported,
        export_kwh=exported,
        received_kwh=received,
        supplied_kwh=supplied,
        received_amount=paid,
        supplied_amount=earned,
        other_amount=other,
        received_saving=worths[0] - paid,
        supplied_saving=worths[1] - earned,
    )
