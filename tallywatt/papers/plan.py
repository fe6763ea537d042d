"""One view of a case's result, whether it was settled on the contract or only cleared and signed."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from agents.participant import Participant
from clearing.arrays import Vector
from ledger.units import CARBON_DECIMALS
from tallywatt.day.off_chain import Deal
from tallywatt.io.cells import cell_text, read_csv
from tallywatt.papers.bench import Bench, Case, Document
from tallywatt.scenario.model import Scenario
from tallywatt.scenario.reader import read_scenario

_DEVICES = ("load_kw", "renewable_kw", "generator_kw")


@dataclass(frozen=True)
class Plan:
    """Dictionaries are by name."""

    scenario: Scenario
    deals: list[Deal]
    schedules: Mapping[str, Mapping[str, Vector]]
    costs: Mapping[str, float]
    held_kg: Mapping[str, float]
    rounds: int
    residuals: list[float]
    gap_bound: float | None
    figures: Mapping[str, float]
    """What the way of clearing reported."""

    @classmethod
    def of(cls, case: Case) -> Self:
        return cls(
            case.scenario,
            case.deals,
            {name: outcome.schedule.columns for name, outcome in case.outcomes.items()},
            {name: outcome.cost for name, outcome in case.outcomes.items()},
            {name: bill.allowance_held / 10**CARBON_DECIMALS for name, bill in case.bills.items()},
            case.rounds,
            case.residuals,
            case.cleared.gap_bound,
            case.cleared.figures,
        )

    @classmethod
    def read(cls, scenario: Path, results: Path) -> Self:
        """Read the files that `run` wrote and audited."""

        def rows(name: str) -> list[dict[str, str]]:
            table = read_csv(results / f"{name}.csv", ())
            return [{key: cell_text(cell) for key, cell in row.items()} for _, row in table]

        def deal(row: Mapping[str, str]) -> Deal:
            quantity, price = float(row["quantity"]), float(row["price"])
            return Deal(row["product"], int(row["period"] or 0), row["seller"], row["buyer"], quantity, price)

        summary = json.loads((results / "summary.json").read_text(encoding="utf-8"))
        bills, periods = {row["participant"]: row for row in rows("bills")}, rows("schedule")
        return cls(
            read_scenario(scenario),
            [deal(row) for row in rows("trades")],
            {
                name: {
                    column: np.array([float(row[column]) for row in periods if row["participant"] == name])
                    for column in _DEVICES
                }
                for name in bills
            },
            {name: float(row["cost"]) for name, row in bills.items()},
            {name: float(row["allowance_held_kg"]) for name, row in bills.items()},
            summary["rounds"],
            [float(row["residual"]) for row in rows("rounds")],
            summary["gap_bound"],
            {key: value for key, value in summary.items() if isinstance(value, float)},
        )

    @property
    def total_cost(self) -> float:
        return sum(self.costs.values())

    def having(self, *devices: str) -> dict[str, Participant]:
        """Return the members that have one of these devices, such as "pv"."""
        members = self.scenario.participants
        return {each.name: each for each in members if any(getattr(each, key) for key in devices)}

    def deals_in(self, product: str, seller: str | None = None, buyer: str | None = None) -> list[Deal]:
        return [
            deal
            for deal in self.deals
            if deal.product == product and seller in (None, deal.seller) and buyer in (None, deal.buyer)
        ]

    def traded(self, product: str, seller: str | None = None, buyer: str | None = None) -> Vector:
        """Return the quantity in each period. That of allowances is all in the first."""
        return self._by_period(self.deals_in(product, seller, buyer), lambda deal: deal.quantity)

    def paid(self, product: str, seller: str | None = None, buyer: str | None = None) -> Vector:
        deals = self.deals_in(product, seller, buyer)
        return self._by_period(deals, lambda deal: deal.quantity * deal.price)

    def mean_price(self, product: str) -> float:
        return float(self.paid(product).sum() / self.traded(product).sum())

    def bought(self, product: str, name: str) -> Vector:
        """Return what a member bought, less what it sold."""
        return self.traded(product, buyer=name) - self.traded(product, seller=name)

    def from_outside_kwh(self, name: str) -> Vector:
        """Return what peers do not supply to a member without a battery. It is negative for an export."""
        load_kw, renewable_kw, generator_kw = (self.schedules[name][column] for column in _DEVICES)
        drawn_kwh = self.scenario.setting.step_h * (load_kw - renewable_kw - generator_kw)
        return drawn_kwh - self.bought("energy", name)

    def _by_period(self, deals: list[Deal], amount: Callable[[Deal], float]) -> Vector:
        totals = np.zeros(self.scenario.setting.periods)
        for deal in deals:
            totals[deal.period] += amount(deal)
        return totals


def settled(bench: Bench, name: str, document: Document, algorithm: str) -> Plan:
    results = bench.settle(name, document, algorithm).directory
    return Plan.read(results.with_name(f"{name}.toml"), results)


def cleared(bench: Bench, name: str, document: Document, algorithm: str) -> Plan:
    return Plan.of(bench.clear(name, document, algorithm))
