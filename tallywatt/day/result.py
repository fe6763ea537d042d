"""The result of a market day, whoever took part in it and wherever it was settled."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from agents.devices.base import State
from agents.model.following import Followed
from agents.model.schedule import Outcome
from agents.operator.stop_test import Cleared
from clearing.arrays import Vector
from ledger.bills import Bill, bill_of, matched_trades
from ledger.records import Day
from ledger.statement import Product, SignedStatement, Trade
from ledger.terms import Terms
from ledger.units import CARBON_DECIMALS, ENERGY_DECIMALS, RATE_DECIMALS
from tallywatt.scenario.model import Scenario
from tallywatt.scenario.outlook import Forecasting


class NamedTrade(NamedTuple):
    """A trade in names, kWh or kg, and money."""

    product: str
    period: int
    seller: str
    buyer: str
    quantity: float
    price: float


@dataclass(frozen=True)
class Way:
    """One way for a member to live with no market, as a day ends."""

    state: State
    total_cost: float
    """Of all days in a row that were simulated."""


@dataclass(frozen=True)
class NoMarket:
    """What a simulated day would have cost a member otherwise."""

    cost_without_trading: float
    cost_pro_rata: float | None
    planning_alone: Way
    unplanned: Way


@dataclass(frozen=True)
class DayResult:
    """A day that everyone has signed. Mappings are by member's name."""

    scenario: Scenario
    algorithm: str
    terms: Terms
    record: Day
    """The day as the ledger holds it just before settlement."""
    signed: list[SignedStatement]
    cleared: Cleared
    outcomes: Mapping[str, Outcome]
    """What the agents tell their owners. Only a simulation knows it."""
    name_salts: list[bytes]
    residuals: list[float]
    residual_rounds: list[int]
    """The rounds of the last attempt that were negotiated, and so have a residual."""
    absences: Mapping[int, str] = field(default_factory=dict)
    """Why each seat that held up an attempt did so."""
    gas: Mapping[str, int] = field(default_factory=dict)
    seconds: Mapping[str, float] = field(default_factory=dict)
    forecasting: Forecasting | None = None
    plans: tuple[bytes, ...] = ()
    """The commitment to the rounds of each plan that steered the devices."""
    followed: Mapping[str, Followed] | None = None
    """What the devices did, in a simulation on forecasts."""
    no_market: Mapping[str, NoMarket] = field(default_factory=dict)

    @property
    def rounds(self) -> int:
        return len(self.record.rounds)

    @property
    def costs(self) -> dict[str, float]:
        return {name: outcome.cost for name, outcome in self.outcomes.items()}

    @property
    def total_cost(self) -> float:
        return math.fsum(self.costs.values())

    @property
    def absolute_cost(self) -> float:
        """What a gap is measured against."""
        return math.fsum(map(abs, self.costs.values()))

    @property
    def schedules(self) -> dict[str, Mapping[str, Vector]]:
        return {name: outcome.schedule.columns for name, outcome in self.outcomes.items()}

    @property
    def states(self) -> dict[str, State]:
        """What each member's devices carry on: what they really hold, if that is known."""
        return {name: each.state for name, each in (self.followed or self.outcomes).items()}

    @cached_property
    def bills(self) -> dict[str, Bill]:
        """By the contract's rules, without allowances from earlier days."""
        names = self.scenario.names
        return {names[each.statement.seat]: bill_of(each.statement, self.terms) for each in self.signed}

    def as_settled(self) -> Day:
        """Return the record that a chain would hold, for a day that has none."""
        return replace(
            self.record,
            statements={each.statement.seat: each for each in self.signed},
            trades=tuple(matched_trades([each.statement for each in self.signed], self.terms)),
            bills={each.statement.seat: bill_of(each.statement, self.terms) for each in self.signed},
        )

    @property
    def emissions_kg(self) -> float:
        return sum(bill.emissions for bill in self.bills.values()) / 10.0**CARBON_DECIMALS

    @property
    def held_kg(self) -> dict[str, float]:
        return {name: bill.allowance_held / 10**CARBON_DECIMALS for name, bill in self.bills.items()}

    @cached_property
    def trades(self) -> list[NamedTrade]:
        return list(map(self._named, matched_trades([each.statement for each in self.signed], self.terms)))

    def _named(self, trade: Trade) -> NamedTrade:
        if trade.product == Product.CARBON:
            quantity = trade.quantity / 10**CARBON_DECIMALS
        else:
            quantity = trade.quantity * self.terms.lot / 10**ENERGY_DECIMALS
        names, product = self.scenario.names, trade.product.name.lower()
        price = trade.price / 10**RATE_DECIMALS
        return NamedTrade(product, trade.period, names[trade.seller], names[trade.buyer], quantity, price)

    def trades_in(
        self, product: str, seller: str | None = None, buyer: str | None = None
    ) -> list[NamedTrade]:
        return [
            trade
            for trade in self.trades
            if trade.product == product and seller in (None, trade.seller) and buyer in (None, trade.buyer)
        ]

    def traded(self, product: str, seller: str | None = None, buyer: str | None = None) -> Vector:
        """Return the quantity in each period. That of allowances is all in the first."""
        return self._by_period(self.trades_in(product, seller, buyer), lambda trade: trade.quantity)

    def paid(self, product: str, seller: str | None = None, buyer: str | None = None) -> Vector:
        return self._by_period(self.trades_in(product, seller, buyer), lambda t: t.quantity * t.price)

    def mean_price(self, product: str) -> float:
        return float(self.paid(product).sum() / self.traded(product).sum())

    def bought(self, product: str, name: str) -> Vector:
        """Return what a member bought, less what it sold."""
        return self.traded(product, buyer=name) - self.traded(product, seller=name)

    def _by_period(self, trades: list[NamedTrade], amount: Callable[[NamedTrade], float]) -> Vector:
        totals = np.zeros(self.terms.periods)
        for trade in trades:
            totals[trade.period] += amount(trade)
        return totals
