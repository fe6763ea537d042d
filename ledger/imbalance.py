"""A day's delivery in plain Python: reserve calls, imbalance and true emissions.

For one member and period, with d = metered less scheduled net import:

    shortfall = max(d, 0)                        surplus   = max(-d, 0)
    covered   = min(shortfall, reserve bought)   delivered = min(called from it, surplus)

Reserve from peers is called first, pro rata over the member's purchases, then the grid's.
The contracts of both formats compute the same.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from ledger.bills import unmetered_emissions
from ledger.statement import Product, Readings, Statement
from ledger.terms import Terms


class Position(NamedTuple):
    """A member's trades with peers in one period, in lots."""

    energy_bought: int
    """Less what it sold."""
    reserve_sold: int
    reserve_bought: int


@dataclass(frozen=True)
class DeliveryBill:
    """One member's delivery. Each line of money is positive when the member pays."""

    reserve_used: int
    reserve_delivered: int
    penalty: int
    shortfall: int
    surplus: int
    emissions: int
    """What the member answers for, by the meter."""
    energy: "DeliveredEnergy"
    fine: int = 0
    """For readings that never came."""
    allowances: int = 0
    """Money for `allowance_bought`."""
    allowance_bought: int = 0
    carbon_debt: int = 0
    """What the member owes after this day."""
    plan_refund: int = 0
    """Under `metered`, what was settled for energy and its fee is paid back."""
    received: int = 0
    """For shared energy, with the fee."""
    supplied: int = 0
    waived: int = 0
    """What passes the limit of the member's mandate. The operator bears it."""

    @property
    def amount(self) -> int:
        imbalance = self.shortfall + self.surplus
        reserve = self.reserve_used + self.reserve_delivered + self.penalty
        sharing = self.plan_refund + self.received + self.supplied
        return imbalance + reserve + sharing + self.fine + self.allowances + self.waived


class DeliveredEnergy(NamedTuple):
    """The energy behind each line of a delivery bill."""

    reserve_used: int = 0
    reserve_delivered: int = 0
    reserve_undelivered: int = 0
    shortfall: int = 0
    surplus: int = 0
    received: int = 0
    supplied: int = 0


def positions(statement: Statement, periods: int) -> list[Position]:
    energy, sold, bought = [0] * periods, [0] * periods, [0] * periods
    for trade in statement.trades:
        buys = trade.buyer == statement.seat
        if trade.product == Product.ENERGY:
            energy[trade.period] += trade.quantity if buys else -trade.quantity
        elif trade.product == Product.RESERVE:
            (bought if buys else sold)[trade.period] += trade.quantity
    return [Position(*position) for position in zip(energy, sold, bought, strict=True)]


def as_scheduled(statement: Statement, terms: Terms) -> Readings:
    """Return the readings of a member that does exactly what it signed."""
    rows = zip(statement.import_lots, statement.export_lots, positions(statement, terms.periods), strict=True)
    return Readings(
        statement.seat,
        tuple((imported - exported + peers.energy_bought) * terms.lot for imported, exported, peers in rows),
        tuple(lots * terms.lot for lots in statement.generated_lots),
    )


class Deviations(NamedTuple):
    """Energy by seat and period."""

    of_meter: dict[int, list[int]]
    from_peers: dict[int, list[int]]
    """The reserve that each seat calls from peers."""
    called: dict[int, list[int]]
    """The reserve that is called from each seat."""


def deviations_of(
    statements: Mapping[int, Statement], readings: Mapping[int, Readings], terms: Terms
) -> Deviations:
    """No readings means as scheduled. Each call rounds down."""
    found = Deviations({}, {}, {seat: [0] * terms.periods for seat in statements})
    for seat, statement in statements.items():
        scheduled = as_scheduled(statement, terms)
        pairs = zip(readings.get(seat, scheduled).net_import, scheduled.net_import, strict=True)
        found.of_meter[seat] = [metered - planned for metered, planned in pairs]
        bought = [position.reserve_bought for position in positions(statement, terms.periods)]
        found.from_peers[seat] = [
            min(max(deviation, 0), lots * terms.lot)
            for deviation, lots in zip(found.of_meter[seat], bought, strict=True)
        ]
        for trade in statement.trades:
            if trade.product == Product.RESERVE and trade.buyer == seat:
                share = found.from_peers[seat][trade.period] * trade.quantity // bought[trade.period]
                found.called[trade.seller][trade.period] += share
    return found


def delivery_bills(
    statements: Mapping[int, Statement], readings: Mapping[int, Readings], terms: Terms
) -> dict[int, DeliveryBill]:
    """Price each seat's delivery at the terms' imbalance prices, short of fines and allowances."""
    found = deviations_of(statements, readings, terms)
    return {
        seat: _bill(
            statement,
            terms,
            sum((readings.get(seat) or as_scheduled(statement, terms)).generated),
            *(column[seat] for column in found),
        )
        for seat, statement in statements.items()
    }


def _bill(
    statement: Statement,
    terms: Terms,
    generated: int,
    deviations: list[int],
    from_peers: list[int],
    calls: list[int],
) -> DeliveryBill:
    periods = []
    emissions = terms.roster[statement.seat].generator_factor * generated
    emissions += unmetered_emissions(statement, terms)
    for period, (deviation, peers, call) in enumerate(zip(deviations, from_peers, calls, strict=True)):
        shortfall, surplus = max(deviation, 0), max(-deviation, 0)
        covered = peers + min(shortfall - peers, statement.grid_reserve_lots[period] * terms.lot)
        delivered = min(call, surplus)
        periods.append(
            DeliveredEnergy(covered, delivered, call - delivered, shortfall - covered, surplus - delivered)
        )
        # The grid makes up for reserve that was not delivered, and the provider answers for that carbon.
        extra = (shortfall - peers) + (call - delivered) - (surplus - delivered)
        if extra > 0:
            extra = max(extra - statement.export_lots[period] * terms.lot, 0)
        emissions += terms.grid_factors[period] * max(statement.import_lots[period] * terms.lot + extra, 0)

    def worth(energy: tuple[int, ...], prices: tuple[int, ...]) -> int:
        return sum(amount * price for amount, price in zip(energy, prices, strict=True)) if prices else 0

    used, supplied, failed, short, spilled, *_ = zip(*periods, strict=True)
    return DeliveryBill(
        reserve_used=worth(used, terms.call_prices),
        reserve_delivered=-worth(supplied, terms.call_prices),
        penalty=sum(failed) * terms.penalty,
        shortfall=worth(short, terms.shortfall_prices),
        surplus=-worth(spilled, terms.surplus_prices),
        emissions=max(emissions, 0),
        energy=DeliveredEnergy(sum(used), sum(supplied), sum(failed), sum(short), sum(spilled)),
    )
