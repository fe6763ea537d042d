"""A day that is cleared and signed as in `run`, and billed by the contract's rules, but with no chain."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from agents.model.schedule import Outcome
from agents.operator.stop_test import Cleared
from ledger.bills import Bill, bill_of, matched_trades
from ledger.commitments import FIRST_HEAD
from ledger.statement import Binding, Product, Trade
from ledger.terms import Terms
from ledger.units import CARBON_DECIMALS, ENERGY_DECIMALS, RATE_DECIMALS
from tallywatt.day.community import LocalCommunity
from tallywatt.scenario.model import Scenario


class Deal(NamedTuple):
    """A trade in names, kWh or kg, and money."""

    product: str
    period: int
    seller: str
    buyer: str
    quantity: float
    price: float


@dataclass(frozen=True)
class Case:
    """A day that was cleared and signed, with no chain. Dictionaries are by name."""

    scenario: Scenario
    cleared: Cleared
    outcomes: Mapping[str, Outcome]
    bills: Mapping[str, Bill]
    deals: list[Deal]
    rounds: int
    residuals: list[float]
    seconds: float

    @property
    def total_cost(self) -> float:
        return sum(outcome.cost for outcome in self.outcomes.values())

    @property
    def absolute_cost(self) -> float:
        return sum(abs(outcome.cost) for outcome in self.outcomes.values())

    @property
    def emissions_kg(self) -> float:
        return sum(bill.emissions for bill in self.bills.values()) / 10.0**CARBON_DECIMALS

    def deals_in(self, product: str) -> list[Deal]:
        return [deal for deal in self.deals if deal.product == product]


def deal_of(trade: Trade, names: Sequence[str], terms: Terms) -> Deal:
    if trade.product == Product.CARBON:
        quantity = trade.quantity / 10**CARBON_DECIMALS
    else:
        quantity = trade.quantity * terms.lot / 10**ENERGY_DECIMALS
    seller, buyer, price = names[trade.seller], names[trade.buyer], trade.price / 10**RATE_DECIMALS
    return Deal(trade.product.name.lower(), trade.period, seller, buyer, quantity, price)


def clear_off_chain(scenario: Scenario, algorithm: str, seed: int) -> Case:
    """`algorithm` may also be a variant that only a paper compares. Raises the engine's own errors."""
    # The keys are thrown away, and no chain has the id 0, so these signatures bind nobody.
    nowhere = Binding(0, bytes(20), bytes(32), 0, bytes(32), 0, 0, FIRST_HEAD)
    roots: list[bytes] = []
    residuals: list[float] = []
    named: Any = algorithm
    community, started = LocalCommunity(scenario, seed), time.perf_counter()
    cleared = community.clear(named, nowhere.scope, roots.append, lambda _, left: residuals.append(left))
    seconds = time.perf_counter() - started
    statements = [signed.statement for signed in community.sign(nowhere)]
    terms, names = community.terms, [participant.name for participant in scenario.participants]
    deals = [deal_of(trade, names, terms) for trade in matched_trades(statements, terms)]
    outcomes = {names[seat]: outcome for seat, outcome in community.outcomes().items()}
    bills = {names[statement.seat]: bill_of(statement, terms) for statement in statements}
    return Case(scenario, cleared, outcomes, bills, deals, len(roots), residuals, seconds)
