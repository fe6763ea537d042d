"""Whether a set of exact trades is good enough to settle, and what is then proven of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from agents.operator.allotment import Allotted
from agents.operator.power_flow_check import NetworkState
from agents.protocol.acceptance import PROVEN_WITHIN, Acceptance
from agents.public.products import ENERGY, export_pays_more, ledger_unit
from agents.public.setting import Setting
from clearing.algorithms.negotiation import net_stake, stake
from clearing.arrays import Vector
from clearing.books import MarketLayout
from ledger.statement import Prices
from ledger.terms import Terms

SOLVER_ERROR = 1e-9

_AIM = 0.6 * PROVEN_WITHIN
_TIGHT_CONES = 0.01


@dataclass(frozen=True)
class Cleared:
    gap_bound: float | None
    """In money. None where the day is not convex, or where a rule replaces the optimum."""
    proven_optimal: bool
    power_flow: NetworkState | None = None
    figures: Mapping[str, float] = field(default_factory=dict)
    """Whatever else the way of clearing has to report, for `summary.json`."""
    phases: Mapping[str, int] = field(default_factory=dict)
    """The rounds of each algorithm that took part, and of the finish."""
    prices: Prices | None = None


class Trial(NamedTuple):
    """The trades that the agents hold, and what they and the network make of them."""

    price: Vector
    allotted: Allotted
    acceptance: Acceptance | None
    """None if a hard cap is short."""
    power_flow: NetworkState | None
    marginal_price: Vector
    """It is not `price` if that was moved to make everyone whole."""


class StopTest:
    def __init__(self, setting: Setting, layout: MarketLayout, terms: Terms) -> None:
        self._setting, self._money_scale = setting, layout.money_scale
        # Signing in whole lots costs something even where the costs add up to nothing.
        self._rounding = 2 * ledger_unit(ENERGY, terms) / setting.step_h / float(layout.sizes_kw.mean())

    def converged(self, acceptance: Acceptance) -> bool:
        aim = max(_AIM * net_stake(acceptance.cost, acceptance.absolute_cost), self._rounding)
        if (max_gap := self._setting.market.max_gap) is not None:
            aim = min(aim, max_gap / self._money_scale)
        return acceptance.unfit < 0.5 and acceptance.pinned_regret <= aim

    def is_coarse(self, acceptance: Acceptance) -> bool:
        """Whether the gap is small only beside the members' sizes, which their costs may be far below."""
        return acceptance.pinned_regret > max(PROVEN_WITHIN * acceptance.absolute_cost, self._rounding / 50)

    def accepts(self, trial: Trial) -> bool:
        acceptance, power_flow = trial.acceptance, trial.power_flow
        fair = acceptance is not None and self.converged(acceptance) and acceptance.worse_off < 0.5
        return fair and not (power_flow is not None and power_flow.breaches)

    def cleared(self, trial: Trial, figures: dict[str, float]) -> Cleared:
        acceptance, power_flow, scale = trial.acceptance, trial.power_flow, self._money_scale
        assert acceptance is not None
        proven = acceptance.regret <= max(PROVEN_WITHIN * stake(acceptance.absolute_cost), self._rounding)
        tight = cones_are_tight(power_flow)
        # With no negative price, wasting energy never pays: pins that cost nothing only break ties.
        negative = bool((self._setting.grid.export_price < 0).any())
        pins_matter = acceptance.pinned > 0.5 and (negative or not proven)
        bound = float((max(acceptance.regret, 0.0) + SOLVER_ERROR) * scale)
        if tight and not pins_matter and not export_pays_more(self._setting):
            return Cleared(bound, bool(proven), power_flow, figures)
        return Cleared(None, bool(proven and tight), power_flow, figures | {"above_relaxation": bound})


def cones_are_tight(power_flow: NetworkState | None) -> bool:
    return power_flow is None or (power_flow.cone_gap or 0.0) <= _TIGHT_CONES
