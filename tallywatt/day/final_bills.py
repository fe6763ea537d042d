"""What members really pay for a day, from their meters, by the contract's rules and with no chain."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from clearing.arrays import Vector
from ledger import delivery
from ledger.firm import net_readings
from ledger.imbalance import DeliveryBill, deviations_of
from ledger.keys import NOBODY
from ledger.metered import share
from ledger.statement import ANSWERED, MeterDay
from ledger.terms import Rule, Seat, Terms
from ledger.units import CARBON_DECIMALS, ENERGY_DECIMALS, MONEY_DECIMALS
from tallywatt.day.result import DayResult
from tallywatt.day.terms import sharing_terms
from tallywatt.scenario.model import Scenario


class Meter(NamedTuple):
    """What one meter showed in each period."""

    import_kwh: Vector
    export_kwh: Vector
    generated_kwh: Vector | None = None
    """By a generator that burns fuel."""
    allocation_kwh: tuple[Vector, Vector] | None = None
    """What the grid operator found it to receive and to supply, if that is to be billed."""

    @classmethod
    def of_net(cls, net_import_kwh: Vector, generated_kwh: Vector | None = None) -> "Meter":
        return cls(np.maximum(net_import_kwh, 0), np.maximum(-net_import_kwh, 0), generated_kwh)

    def in_lots(self, terms: Terms, seat: int, meter: int = 0) -> MeterDay:
        def lots(kwh: Vector) -> tuple[int, ...]:
            return tuple(np.rint(kwh * (10**ENERGY_DECIMALS / terms.lot)).astype(np.int64).tolist())

        generated, allocated = (
            () if self.generated_kwh is None else lots(self.generated_kwh),
            self.allocation_kwh,
        )
        allocation = None if allocated is None else (lots(allocated[0]), lots(allocated[1]))
        return MeterDay(seat, lots(self.import_kwh), lots(self.export_kwh), generated, meter, 1, allocation)


Meters = Mapping[str, Sequence[Meter]]
"""By member. One that is absent shares nothing under `metered`, and counts as scheduled under `firm`."""


@dataclass(frozen=True)
class FinalBill:
    """One member's day. Money is positive when the member pays."""

    ledger_amount: float
    """Settlement and delivery together."""
    supplier_amount: float
    """What its supplier bills for the energy and reserve that the community did not cover."""
    received_kwh: float
    supplied_kwh: float
    emissions_kg: float
    delivery: DeliveryBill
    """The lines of the delivery, in the ledger's units."""


def final_bills(day: DayResult | Scenario, meters: Meters) -> dict[str, FinalBill]:
    """Bill a negotiated day by its rule. A bare scenario is a day that nobody negotiated."""
    scenario = day if isinstance(day, Scenario) else day.scenario
    settled = _settled(day)
    terms, readings, setting = settled.terms, _in_lots(scenario, settled.terms, meters), scenario.setting
    banked = {seat: bill.allowance_held - bill.emissions for seat, bill in settled.bills.items()}
    bills, lot_kwh = delivery.final_bills(settled, readings, banked), terms.lot / 10**ENERGY_DECIMALS

    kwh, final = metered_kwh(settled, readings), {}
    for seat, bill in bills.items():
        name, supply = scenario.names[seat], scenario.participants[seat].supply(setting)
        imported, exported, received, supplied = kwh[seat]
        rest = float(supply.import_price @ imported - supply.export_price @ exported)
        rest -= float(supply.import_price @ received - supply.export_price @ supplied)
        if isinstance(day, DayResult) and name in day.outcomes:
            plan = settled.statements[seat]
            planned = lot_kwh * (
                supply.import_price @ plan.import_lots - supply.export_price @ plan.export_lots
            )
            # Reserve and gas from outside stand as planned, and under `firm` so does the energy.
            rest = day.outcomes[name].grid_cost + (float(rest - planned) if terms.rule == Rule.METERED else 0)
            if terms.rule == Rule.FIRM:
                received, supplied = day.traded("energy", buyer=name), day.traded("energy", seller=name)
        final[name] = FinalBill(
            (settled.bills[seat].amount + bill.amount) / 10**MONEY_DECIMALS,
            rest,
            float(received.sum()),
            float(supplied.sum()),
            bill.emissions / 10**CARBON_DECIMALS,
            bill,
        )
    return final


def metered_kwh(settled: delivery.Settled, readings: Sequence[MeterDay]) -> Vector:
    """Return for each seat its import, export, received and supplied energy in each period."""
    terms, lot_kwh = settled.terms, settled.terms.lot / 10**ENERGY_DECIMALS
    kwh = np.zeros((len(terms.roster), 4, terms.periods))
    for each in readings:
        kwh[each.seat, :2] += np.multiply([each.import_lots, each.export_lots], lot_kwh)
    if terms.rule == Rule.METERED:
        for (seat, _), own in share(
            terms, settled.cleared, dict(settled.statements), readings
        ).meters.items():
            kwh[seat, 2:] += np.divide([own.received, own.supplied], 10**ENERGY_DECIMALS)
    return kwh


def called_reserve_kwh(day: DayResult, meters: Meters) -> dict[str, Vector]:
    """Return what these readings call from each member that sold reserve. `metered` calls nothing."""
    settled, names = _settled(day), day.scenario.names
    if settled.terms.rule != Rule.FIRM:
        return {}
    readings = _in_lots(day.scenario, settled.terms, meters)
    seats = {each.seat for each in readings}
    net = {s: net_readings([each for each in readings if each.seat == s], settled.terms) for s in seats}
    called = deviations_of(settled.statements, net, settled.terms).called
    return {names[seat]: np.divide(own, 10**ENERGY_DECIMALS) for seat, own in called.items() if any(own)}


def _in_lots(scenario: Scenario, terms: Terms, meters: Meters) -> list[MeterDay]:
    return [
        meter.in_lots(terms, seat, place)
        for seat, name in enumerate(scenario.names)
        if terms.roster[seat].metered
        for place, meter in enumerate(meters.get(name, ()))
    ]


def _settled(day: DayResult | Scenario) -> delivery.Settled:
    if isinstance(day, Scenario):
        terms = sharing_terms(day, [Seat(NOBODY, bytes(32), 0, 0)] * len(day.participants))
        return delivery.Settled(terms, dict.fromkeys(range(len(terms.roster)), delivery.NO_BILL))
    assert day.cleared.prices is not None
    statements = {each.statement.seat: each.statement for each in day.signed}
    bills = {seat: day.bills[day.scenario.names[seat]] for seat in statements}
    aside = [each.statement.seat for each in day.signed if each.signature == ANSWERED]
    return delivery.Settled(day.terms, bills, statements, day.cleared.prices.energy, aside)
