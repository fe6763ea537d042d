"""What a negotiated day puts on a sealed market's chain.

`metered` delivery pays back whatever was settled for energy, so no bill rests on the planned trades. They
and the schedule stay off the chain, and a member signs only its daily figures.
"""

from collections.abc import Sequence
from dataclasses import replace

from ledger.errors import Refused
from ledger.sealed.openings import CARBON_NOISE
from ledger.sealed.proof import dot
from ledger.statement import Product, Statement
from ledger.terms import Terms
from ledger.units import MAX_LOTS


def _column(total: int, factors: Sequence[int]) -> tuple[int, ...]:
    """Return lots that depend on nothing but their `total = sum(factor * lots)`, which may round down."""
    lots = [0] * len(factors)
    for t in sorted((t for t in range(len(factors)) if factors[t]), key=lambda t: -factors[t]):
        lots[t] = min(total // factors[t], MAX_LOTS)
        total -= lots[t] * factors[t]
    return tuple(lots)


def public_statement(statement: Statement, terms: Terms) -> Statement:
    """Return what a member signs: on an open market its whole statement.

    On a sealed one it keeps its trades of allowances, the periods in which it stays out, and its fuel for
    the day. Its import stands for its planned emissions alone, rounded down to 50 g.
    """
    if not terms.sealed:
        return statement
    for trade in statement.trades:
        if trade.product not in (Product.ENERGY, Product.CARBON):
            raise Refused(
                f"the trades of {trade.product.name.lower()} of {{}} cannot be sealed", statement.seat
            )
    carbon = terms.lot * dot(terms.grid_factors, statement.import_lots)
    idle, ones = (0,) * terms.periods, (1,) * terms.periods
    return replace(
        statement,
        trades=tuple(trade for trade in statement.trades if trade.product == Product.CARBON),
        import_lots=_column((carbon - carbon % (2 * CARBON_NOISE)) // terms.lot, terms.grid_factors),
        export_lots=idle,
        grid_reserve_lots=idle,
        generated_lots=_column(sum(statement.generated_lots), ones),
        burnt_lots=_column(sum(statement.burnt_lots), ones),
        error_lots=(),
    )
