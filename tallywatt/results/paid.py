"""`paid.csv`: what a delivered day really cost each member, beside no market and plain pro rata.

A simulation lives the day in those ways too. Real readings can only be priced in those ways, with the same
payments for devices, gas and carbon.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from clearing.arrays import Vector
from ledger.format2.rules import for_delivery, terms_of
from ledger.records import Day
from ledger.statement import Product
from ledger.terms import Rule
from ledger.units import CARBON_DECIMALS, ENERGY_DECIMALS, MONEY_DECIMALS, RATE_DECIMALS
from tallywatt.day.final_bills import metered_kwh
from tallywatt.day.result import DayResult
from tallywatt.errors import InputError
from tallywatt.io.cells import (
    Row,
    cell_number,
    cell_text,
    number_cell,
    read_csv,
    rows_in,
    text_cell,
    write_csv,
)
from tallywatt.results.followed import read_no_market

FILE = "paid.csv"

_OWN_TARIFFS = "own_tariffs.csv"
_PRICES = ("import_price", "export_price")


class Paid(NamedTuple):
    cost: float
    cost_without_trading: float
    cost_pro_rata: float
    ledger_amount: float
    supplier_amount: float
    device_cost: float
    shared_kwh: float
    """What it received from other members."""
    emissions_kg: float


def write_own_tariffs(folder: Path, result: DayResult) -> None:
    """Only a simulation knows them. Without this file, costs are reckoned at the public tariffs."""
    setting, rows = result.scenario.setting, list[Row]()
    for member in (each for each in result.scenario.participants if each.name in result.outcomes):
        own, public = (
            [getattr(each, key) for key in _PRICES] for each in (member.supply(setting), setting.grid)
        )
        if not np.array_equal(own, public):
            rows += (
                {"participant": text_cell(member.name), "period": str(period)}
                | {key: number_cell(float(price)) for key, price in zip(_PRICES, prices, strict=True)}
                for period, prices in enumerate(zip(*own, strict=True))
            )
    if rows:
        write_csv(folder / _OWN_TARIFFS, ("participant", "period", *_PRICES), rows)


def write_paid(
    folder: Path,
    day: Day,
    names: Sequence[str],
    device_costs: Mapping[str, float],
    simulated: Collection[str],
) -> None:
    """A member whose readings are missing has no row. Those in `simulated` have simulated readings."""
    terms, kwh = terms_of(day), _kwh(day)
    lot_kwh, fee = terms.lot / 10**ENERGY_DECIMALS, terms.fee / 10**RATE_DECIMALS
    public = _prices(folder / "tariffs.csv", (*_PRICES, "reserve_price"), terms.periods)[""]
    own = _prices(folder / _OWN_TARIFFS, _PRICES, terms.periods) if (folder / _OWN_TARIFFS).exists() else {}
    # Plain pro rata, of which `parts` is the share of each import and each feed-in that is shared.
    totals, midpoint = kwh[:, :2].sum(axis=0), (public[0] - fee + public[1]) / 2
    shared_kwh = totals.min(axis=0) * (public[0] - fee >= public[1])
    parts = np.divide(shared_kwh, totals, out=0 * totals, where=totals > 0)

    lived = {name: each for name, each in read_no_market(folder).items() if name in simulated}
    all_lived = all(names[seat] in lived for seat in day.readings)

    rows = []
    for seat, delivered in sorted(day.delivery_bills.items()):
        if terms.roster[seat].meters and seat not in day.readings:
            continue
        bill, plan = day.bills[seat], day.statements[seat].statement
        prices = own.get(names[seat], public)[:2] * [[1], [-1]]
        read_kwh, taken_kwh = kwh[seat, :2], kwh[seat, 2:]
        if terms.rule == Rule.METERED:
            grid_kwh, received_kwh = read_kwh - taken_kwh, float(taken_kwh[0].sum())
        else:
            grid_kwh = lot_kwh * np.array([plan.import_lots, plan.export_lots])
            bought = (each for each in plan.trades if each.buyer == seat and each.product == Product.ENERGY)
            received_kwh = lot_kwh * sum(trade.quantity for trade in bought)
        supplier = float((prices * grid_kwh).sum() + lot_kwh * public[2] @ plan.grid_reserve_lots)
        alone = float((prices * read_kwh).sum())
        pro_rata = alone + float((([midpoint + fee, -midpoint] - prices) * parts * read_kwh).sum())
        ledger, devices = (
            (bill.amount + delivered.amount) / 10**MONEY_DECIMALS,
            device_costs.get(names[seat], 0.0),
        )
        alike = (
            devices + (bill.carbon + bill.authority + bill.gas + delivered.allowances) / 10**MONEY_DECIMALS
        )
        alone, pro_rata = alone + alike, pro_rata + alike
        if otherwise := lived.get(names[seat]):
            alone = otherwise.cost_without_trading
            if all_lived and otherwise.cost_pro_rata is not None:
                pro_rata = otherwise.cost_pro_rata
        paid = Paid(
            *(ledger + supplier + devices, alone, pro_rata),
            *(ledger, supplier, devices, received_kwh, delivered.emissions / 10**CARBON_DECIMALS),
        )
        cells = {column: number_cell(value, 6) for column, value in paid._asdict().items()}
        rows.append({"participant": text_cell(names[seat]), **cells})
    write_csv(folder / FILE, ("participant", *Paid._fields), rows)


def read_paid(folder: Path) -> dict[str, Paid]:
    """By member. Empty until delivery."""
    return paid_in(rows_in(folder / FILE, Paid._fields))


def paid_in(rows: Sequence[Row]) -> dict[str, Paid]:
    return {cell_text(row["participant"]): Paid(*(float(row[key]) for key in Paid._fields)) for row in rows}


def in_all(paid: Mapping[str, Paid]) -> Paid:
    return Paid(*map(sum, zip(*paid.values(), strict=True)))


def _kwh(day: Day) -> Vector:
    """By seat: import, export, received and supplied. Format 1 knew only net readings."""
    if day.billings:
        return metered_kwh(for_delivery(day), day.billings[-1].readings)
    terms = terms_of(day)
    kwh = np.zeros((len(terms.roster), 4, terms.periods))
    for seat, signed in day.readings.items():
        net_kwh = np.divide(signed.readings.net_import, 10.0**ENERGY_DECIMALS)
        kwh[seat, :2] = np.maximum([net_kwh, -net_kwh], 0)
    return kwh


def _prices(path: Path, columns: Sequence[str], periods: int) -> dict[str, Vector]:
    """Return a row for each column, by member, or under "" if the table names none."""
    prices: dict[str, Vector] = defaultdict(lambda: np.zeros((len(columns), periods)))
    for line, row in read_csv(path, ("period", *columns)):
        try:
            prices[cell_text(row.get("participant", ""))][:, int(row["period"])] = [
                cell_number(row[column]) or 0.0 for column in columns
            ]
        except (ValueError, IndexError):
            raise InputError(
                f"{path}, line {line}: this is not a period's prices. Restore the file."
            ) from None
    return prices
