"""The rules for shares and federations in plain Python. The contracts enforce the same."""

from collections.abc import Iterable

from ledger.errors import Refused
from ledger.imbalance import positions
from ledger.statement import Product, Statement
from ledger.terms import Terms


def require_flat_federations(terms: Terms) -> None:
    """Refuse a roster in which a federation has no seat, or is itself a member of one."""
    for number, seat in enumerate(terms.roster):
        if seat.federation is None:
            continue
        if not 0 <= seat.federation < len(terms.roster):
            raise Refused("{} belongs to a federation that has no seat", number)
        if terms.roster[seat.federation].federation is not None:
            raise Refused(
                "{} is a federation and a member of one, but federations do not nest", seat.federation
            )


def require_clauses(statements: Iterable[Statement], terms: Terms) -> None:
    """Refuse a statement that breaks a rule for shares or federations. Its trades must be well formed."""
    federations = terms.federations
    for statement in statements:
        _require_whole_shares(statement, terms)
        if statement.seat in federations:
            _require_balanced(statement, terms)
        if (federation := terms.roster[statement.seat].federation) is not None:
            _require_loyal(statement, federation)


def _require_whole_shares(statement: Statement, terms: Terms) -> None:
    bought = [0] * terms.periods
    for trade in statement.trades:
        if trade.product == Product.SHARE and trade.buyer == statement.seat:
            bought[trade.period] += trade.quantity
    for period, (lots, error) in enumerate(
        zip(bought, statement.error_lots or [0] * terms.periods, strict=True)
    ):
        if lots != error:
            reason = f"the shares of {{}} do not add up to one in period {period}: {lots} of {error} lots"
            raise Refused(reason, statement.seat)


def _require_balanced(statement: Statement, terms: Terms) -> None:
    if any(statement.generated_lots) or statement.burnt_lots or statement.error_lots:
        raise Refused("{} is a federation, which has no devices", statement.seat)
    rows = zip(positions(statement, terms.periods), statement.import_lots, statement.export_lots, strict=True)
    for period, (peers, imported, exported) in enumerate(rows):
        if gap := peers.energy_bought + imported - exported:
            reason = f"the federation {{}} is out of balance by {gap} lots in period {period}"
            raise Refused(reason, statement.seat)


def _require_loyal(statement: Statement, federation: int) -> None:
    if statement.allowance_bought or statement.allowance_returned:
        raise Refused("{} is in a federation, so it cannot deal with the authority", statement.seat)
    for trade in statement.trades:
        if trade.product in (Product.ENERGY, Product.CARBON) and federation not in (
            trade.seller,
            trade.buyer,
        ):
            raise Refused("{} trades energy or allowances outside its federation", statement.seat)
