"""`firm` delivery in plain Python: trades stand, and each period's deviations have one price.

With N the community's scheduled net import and D its net deviation, that price is

    the cleared one                          if D = 0
    the shortfall or the surplus price       by the sign of D, if the terms state them
    (G(N + D) - G(N)) / D                    otherwise; G(x) is what a net import x costs at the tariffs

The quotient rounds in the operator's favour. `contracts/modules/firm.vy` computes the same.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from ledger.imbalance import DeliveryBill, as_scheduled, delivery_bills
from ledger.statement import MeterDay, Readings, Statement
from ledger.terms import Terms


def net_readings(meters: Sequence[MeterDay], terms: Terms) -> Readings:
    """Return the sum of one member's meters."""
    periods = range(terms.periods)
    return Readings(
        meters[0].seat,
        tuple(terms.lot * sum(m.import_lots[t] - m.export_lots[t] for m in meters) for t in periods),
        tuple(terms.lot * sum(m.generated_lots[t] for m in meters if m.generated_lots) for t in periods),
    )


def community_lots(
    terms: Terms, statements: Mapping[int, Statement], readings: Mapping[int, Readings]
) -> list[tuple[int, int]]:
    """Return N and D of each period. A member with no readings counts as scheduled."""
    scheduled, deviation = [0] * terms.periods, [0] * terms.periods
    for seat, statement in statements.items():
        planned = as_scheduled(statement, terms)
        for period, metered in enumerate(readings.get(seat, planned).net_import):
            scheduled[period] += planned.net_import[period] // terms.lot
            deviation[period] += (metered - planned.net_import[period]) // terms.lot
    return list(zip(scheduled, deviation, strict=True))


def imbalance_price(terms: Terms, period: int, cleared: int, scheduled: int, deviation: int) -> int:
    if deviation == 0:
        return cleared
    if terms.prices_stated:
        return terms.each_period(terms.shortfall_prices if deviation > 0 else terms.surplus_prices)[period]

    def cost(lots: int) -> int:
        return lots * terms.each_period(terms.import_prices if lots > 0 else terms.export_prices)[period]

    extra = cost(scheduled + deviation) - cost(scheduled)
    return -(-extra // deviation) if deviation > 0 else extra // deviation


def firm_bills(
    terms: Terms,
    cleared: Sequence[int],
    statements: Mapping[int, Statement],
    readings: Mapping[int, Readings],
) -> dict[int, DeliveryBill]:
    """Price each seat's delivery, short of fines and allowances. Reserve is called before the netting."""
    prices = tuple(
        imbalance_price(terms, period, cleared[period], *lots)
        for period, lots in enumerate(community_lots(terms, statements, readings))
    )
    return delivery_bills(
        statements, readings, replace(terms, shortfall_prices=prices, surplus_prices=prices)
    )
