"""What a member will sign when it is challenged on chain: that it stands aside."""

from dataclasses import dataclass

from ledger.statement import Binding, Statement
from ledger.terms import Terms


@dataclass(frozen=True)
class Challenge:
    """Passes a challenge on to its member. Answered by a `SignedStatement`."""

    statement: Statement
    binding: Binding


def stand_aside(seat: int, terms: Terms, banked: int) -> Statement:
    """Return the statement with no trade and no schedule. In format 1 it buys allowances to clear a debt."""
    buys = terms.format == 1 and terms.capped and terms.buy_price is not None
    debt = max(-banked - terms.roster[seat].allowance, 0) if buys else 0
    zeros = (0,) * terms.periods
    return Statement(seat, (), zeros, zeros, zeros, zeros, debt, 0)


def stands_aside(statement: Statement) -> bool:
    zeros = (0,) * len(statement.import_lots)
    return statement == Statement(
        statement.seat, (), zeros, zeros, zeros, zeros, statement.allowance_bought, 0
    )
