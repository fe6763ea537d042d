"""What the tests of delivery share."""

from ledger.statement import Product, Trade
from tests.ledger.markets import (
    KG,
    meter_day,
    statements_of,
)

# Seat 0 sells 6 kWh to seat 3, backed by 3 of reserve from seat 1, 1 from seat 2 and 1 from the grid.
TRADES = [
    Trade(Product.ENERGY, 0, 0, 3, 6, 0),
    Trade(Product.RESERVE, 0, 1, 0, 3, 0),
    Trade(Product.RESERVE, 0, 2, 0, 1, 0),
]
PLANNED_KWH = (-6, 0, 0, 8)


def settled(community, terms):
    day = community.settle(
        terms, statements_of(TRADES, terms, grid_reserve_lots={0: (1, 0)}, import_lots={3: (2, 0)})
    )
    community.wait_until(terms.end_s)
    return day


def readings(*more_kwh, generated=(), missing=()):
    """Return each seat's readings: as planned, plus `more_kwh` in the first period."""
    more, made = ([*each, 0, 0, 0, 0] for each in (more_kwh, generated))
    return [
        meter_day(seat, kwh + more[seat], 0, generated_lots=(made[seat], 0))
        for seat, kwh in enumerate(PLANNED_KWH)
        if seat not in missing
    ]


def tenths_emitted(community):
    return [(10 * KG - balance.allowances) * 10 / KG for balance in community.balances()[:4]]
