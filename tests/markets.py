"""Clearing a scenario through its agents with no chain, and reading the day in plain units."""

import json
import math
from dataclasses import dataclass
from pathlib import Path

from ledger.bills import bill_of
from ledger.keys import signer_of
from ledger.signing import statement_digest
from ledger.units import CARBON_DECIMALS, MONEY_DECIMALS
from tallywatt.data.series import SeriesFiles
from tallywatt.day.community import LocalCommunity
from tallywatt.day.driver import run_day
from tallywatt.scenario.algorithm import choose_algorithm
from tallywatt.scenario.reader import build_scenario

OPTIMISING = ("pac-private", "pac", "admm", "pool", "central")
"""The algorithms that seek the least total cost."""


@dataclass(frozen=True)
class ClearedDay:
    """Dictionaries are by participant's name."""

    outcomes: dict
    statements: dict
    bills: dict
    trades: list
    rounds: int
    gap_bound: float | None
    proven_optimal: bool
    community: LocalCommunity

    @property
    def costs(self):
        return {name: outcome.cost for name, outcome in self.outcomes.items()}

    @property
    def costs_alone(self):
        """None for a member who cannot manage alone."""
        return {name: outcome.cost_alone for name, outcome in self.outcomes.items()}

    @property
    def total_cost(self):
        return math.fsum(self.costs.values())

    @property
    def absolute_cost(self):
        """What a gap is measured against."""
        return math.fsum(map(abs, self.costs.values()))

    @property
    def worst_loss(self):
        """The most by which anyone does worse than alone; 0 if nobody does."""
        known = (outcome for outcome in self.outcomes.values() if outcome.cost_alone is not None)
        return max([0.0, *(outcome.cost - outcome.cost_alone for outcome in known)])

    @property
    def tolerance(self):
        """The loss against managing alone that the terms allow."""
        return self.community.terms.tolerance / 10**MONEY_DECIMALS

    @property
    def emissions_kg(self):
        return sum(bill.emissions for bill in self.bills.values()) / 10**CARBON_DECIMALS

    def schedule(self, name, column):
        """Return a device column of schedule.csv, such as `charge_kw`."""
        return self.outcomes[name].schedule.columns[column]

    def deals(self, product="energy", period=None):
        return [deal for deal in self.trades if deal.product == product and period in (None, deal.period)]

    def bought(self, name, product="energy", period=None):
        """Return what a member bought from peers, less what it sold them."""
        deals = self.deals(product, period)
        return math.fsum(deal.quantity * ((deal.buyer == name) - (deal.seller == name)) for deal in deals)


def document(members, *, periods=1, step_minutes=60, grid=None, **sections):
    """Return a small scenario. `members` maps names to keys; the grid sells at 0.30 and buys at 0.05."""
    return {
        "horizon": {"day": "2025-06-21", "periods": periods, "step_minutes": step_minutes},
        "grid": {"import_price": 0.30, "export_price": 0.05} | (grid or {}),
        **sections,
        "participant": [{"name": name} | keys for name, keys in members.items()],
    }


def scenario_of(document, folder=Path()):
    """Check a scenario given as the dictionary that its TOML would parse to. Its files are in `folder`."""
    return build_scenario(document, folder / "scenario.toml", SeriesFiles(folder))


def write_scenario(document, path):
    """Save a scenario as TOML, and return its path."""

    def written(value):
        if isinstance(value, dict):
            return "{ " + ", ".join(f"{key} = {written(item)}" for key, item in value.items()) + " }"
        if isinstance(value, list):
            return "[" + ", ".join(map(written, value)) + "]"
        return json.dumps(value, ensure_ascii=False, default=str)

    path.write_text("".join(f"{key} = {written(value)}\n" for key, value in document.items()), "utf-8")
    return path


def clear_document(document, algorithm=None, *, folder=Path(), **options):
    """Clear a scenario given as a dictionary. See `clear_scenario`."""
    return clear_scenario(scenario_of(document, folder), algorithm, **options)


def clear_scenario(scenario, algorithm=None, *, seed=1, **options):
    """Negotiate, sign, and check what the contract would: signatures, reciprocity and caps.

    `options` go to `LocalCommunity`. A day that does not clear raises one of `clearing.errors`.
    """
    community = LocalCommunity(scenario, seed, **options)
    day = run_day(community, choose_algorithm(scenario, algorithm))
    binding = day.record.binding
    terms, names = community.terms, [participant.name for participant in scenario.participants]
    statements, bills = {}, {}
    for signed in day.signed:
        statement, name = signed.statement, names[signed.statement.seat]
        signer = signer_of(statement_digest(statement, binding), signed.signature)
        assert signer == terms.roster[statement.seat].address, f"{name} did not sign its statement"
        statements[name], bills[name] = statement, bill_of(statement, terms)
        assert not terms.capped or bills[name].emissions <= bills[name].allowance_held, (
            f"{name} passes its cap"
        )
    return ClearedDay(
        outcomes=day.outcomes,
        statements=statements,
        bills=bills,
        trades=day.trades,
        rounds=day.rounds,
        gap_bound=day.cleared.gap_bound,
        proven_optimal=day.cleared.proven_optimal,
        community=community,
    )
