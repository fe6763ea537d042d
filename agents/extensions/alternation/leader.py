"""The operator's side of the alternation. It sees sums, and none of the bids within a federation."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from agents.algorithms import CARRY_ON
from agents.extensions.alternation.steps import Phase
from agents.protocol import messages
from agents.public.products import ENERGY
from clearing.algorithms.response import ResponseCoordinator
from clearing.arrays import Vector

if TYPE_CHECKING:
    from agents.operator.clearer import Cleared, Clearer

PRINTED = "alternation-printed"
"""Algorithm 3 as the paper has it, for comparison: consumers' demand can only fall. Users cannot name it."""

MAX_TURNS = 25
MAX_ALTERNATING_ROUNDS = 1800
"""No trading round begins after this one, so that the finish has rounds left."""
SETTLED = 1e-3
"""The share of the lots that may still be unsettled at the end."""

_MAX_RESPONSES = 600  # in one turn
_LEAST_RESPONSES = 5
_MAX_CALLS = 60
# Early turns need little precision. Tolerances go from rough, for wholly unsettled lots, to fine.
_ROUGH_RESIDUAL, _FINE_RESIDUAL = 0.02, 2e-5
_ROUGH_SHARES, _FINE_SHARES = 0.02, 1e-4


def lead(clearer: "Clearer", algorithm: str) -> "Cleared":
    figures = _Alternation(clearer, printed=algorithm == PRINTED).run()
    alternating = len(clearer.rounds)
    clearer.start(CARRY_ON)
    if not figures["alternation_settled"]:
        clearer.converge()
    cleared = clearer.finish()
    figures["rounds_of_finish"] = len(clearer.rounds) - alternating
    return replace(cleared, figures={**cleared.figures, **figures})


class _Alternation:
    def __init__(self, clearer: "Clearer", printed: bool) -> None:
        self._clearer, self._printed = clearer, printed
        self._coordinator = ResponseCoordinator(clearer.layout, clearer.price)
        self._turns = self._responses = self._calls = 0

    def run(self) -> dict[str, float]:
        self._ask(Phase.INVITE)
        (players,) = self._ask(Phase.ENROL)
        self._quote(self._wholesale_prices())
        self._ask(Phase.BEGIN, self._printed)
        settled, budgets = self._settle(unsettled=float(players > 0.5)), 1
        while self._printed and settled and (cut := self._cut_budgets()) > SETTLED:
            settled, budgets = self._settle(cut), budgets + 1
        return {
            "players": round(players),
            "turns": self._turns,
            **({"budgets": budgets} if self._printed else {}),
            "alternation_settled": int(settled),
            "rounds_of_responses": self._responses,
            "calls_of_allocation": self._calls,
            **self._hand_back(),
        }

    def _settle(self, unsettled: float) -> bool:
        """Trade and allocate in turn. Return whether the lots came to rest."""
        while self._turns < MAX_TURNS:
            self._turns += 1
            rough = min(unsettled, 1.0) if unsettled > 15 * SETTLED else 0.0
            if not self._trade(max(_FINE_RESIDUAL, _ROUGH_RESIDUAL * rough)):
                break
            unsettled = self._allocate(max(_FINE_SHARES, _ROUGH_SHARES * rough))
            if unsettled <= SETTLED and not rough:  # only a turn at full precision may be the last
                return True
        return False

    def _cut_budgets(self) -> float:
        """As printed, demand is fixed while the market settles. Return by what share it then falls."""
        self._quote(self._coordinator.price)
        cut = self._share(Phase.CAP)
        self._allocate(_ROUGH_SHARES if cut > SETTLED else _FINE_SHARES)
        return cut

    def _share(self, phase: Phase) -> float:
        part, whole = self._ask(phase)
        return float(part / whole) if whole > 0 else 0.0

    def _ask(self, phase: Phase, notice: Vector | float = 0.0) -> Vector:
        step = messages.Step("alternation", phase.value, np.atleast_1d(notice).astype(float))
        return self._clearer.rounds.sum_of(step)

    def _wholesale_prices(self) -> Vector:
        """The first lots are what the players would take or give at the grid's import price."""
        layout = self._clearer.layout
        price = layout.reference_price.copy()
        for book, span in zip(layout.books, layout.spans, strict=True):
            if book.product == ENERGY:
                price[span] = self._clearer.setting.grid.import_price
        return price

    def _quote(self, price: Vector) -> None:
        self._ask(Phase.QUOTE, price)
        self._ask(Phase.BID)

    def _trade(self, residual: float) -> bool:
        """Algorithm 1, going on from the last turn's prices. Return whether it converged."""
        clearer, coordinator = self._clearer, self._coordinator
        for played in range(1, min(_MAX_RESPONSES, MAX_ALTERNATING_ROUNDS - len(clearer.rounds)) + 1):
            coordinator.hear(self._ask(Phase.RESPOND, coordinator.notice()))
            self._responses += 1
            clearer.watch(len(clearer.rounds), coordinator.residual)
            if played >= _LEAST_RESPONSES and coordinator.residual <= residual:
                return True
        return False

    def _allocate(self, tolerance: float) -> float:
        """Algorithm 2, in all federations and periods at once. Return the unsettled share of the lots."""
        (still_open,) = self._ask(Phase.OFFER, tolerance)
        for _ in range(_MAX_CALLS):
            if still_open < 0.5:
                break
            self._ask(Phase.BID)
            (still_open,) = self._ask(Phase.CALL)
            self._calls += 1
        return self._share(Phase.CLOSE)

    def _hand_back(self) -> dict[str, float]:
        """Return how good the plan is before any ordinary round, in money.

        It is not quite balanced yet, so its cost counts what is over or short at the market's prices.
        """
        layout = self._clearer.layout
        price = self._clearer.price = self._coordinator.price
        total = self._ask(Phase.HAND_BACK, price)
        cost, gain = total[-2:] * layout.money_scale
        return {
            "cost_before_finish": float(cost),
            "gain_alone_before_finish": float(gain),
            "imbalance_before_finish": float(np.abs(total[:-2] * layout.total_quantity) @ np.abs(price)),
        }
