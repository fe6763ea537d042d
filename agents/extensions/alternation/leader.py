"""The operator's side of the alternation. It sees sums, and none of the bids within a federation."""

from dataclasses import replace

import numpy as np

from agents.algorithms import CARRY_ON
from agents.extensions.alternation.steps import Phase
from agents.operator.clearer import Clearer
from agents.operator.stop_test import Cleared
from agents.protocol import messages
from agents.public.products import ENERGY
from clearing.algorithms.response import ResponseCoordinator
from clearing.arrays import Vector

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
ROUGH_SHARES, FINE_SHARES = 0.02, 1e-4


class Alternation:
    def __init__(self, clearer: Clearer, name: str) -> None:
        self._clearer, self._name = clearer, name
        self._coordinator = ResponseCoordinator(clearer.layout, clearer.price)
        self._figures: dict[str, float] = {"turns": 0, "rounds_of_responses": 0, "calls_of_allocation": 0}

    @classmethod
    def lead(cls, clearer: Clearer, name: str) -> Cleared:
        return cls(clearer, name)._clear()

    def _clear(self) -> Cleared:
        clearer, figures = self._clearer, self._figures
        self._ask(Phase.INVITE)
        (players,) = self._ask(Phase.ENROL)
        self._quote(self._wholesale_prices())
        self._ask(Phase.BEGIN)
        settled = self._settle(unsettled=float(players > 0.5))
        figures |= {"players": round(players), "alternation_settled": int(settled), **self._hand_back()}
        alternating = len(clearer.rounds)
        clearer.start(CARRY_ON)
        if not settled:
            clearer.converge()
        cleared = clearer.finish()
        figures["rounds_of_finish"] = len(clearer.rounds) - alternating
        return replace(cleared, figures={**cleared.figures, **figures})

    def _settle(self, unsettled: float) -> bool:
        """Trade and allocate in turn. Return whether the lots came to rest."""
        while self._figures["turns"] < MAX_TURNS:
            self._figures["turns"] += 1
            rough = min(unsettled, 1.0) if unsettled > 15 * SETTLED else 0.0
            if not self._trade(max(_FINE_RESIDUAL, _ROUGH_RESIDUAL * rough)):
                break
            unsettled = self._allocate(max(FINE_SHARES, ROUGH_SHARES * rough))
            if unsettled <= SETTLED and not rough:  # only a turn at full precision may be the last
                return True
        return False

    def _share(self, phase: str) -> float:
        part, whole = self._ask(phase)
        return float(part / whole) if whole > 0 else 0.0

    def _ask(self, phase: str, notice: Vector | float = 0.0) -> Vector:
        step = messages.Step(self._name, str(phase), np.atleast_1d(notice).astype(float))
        return self._clearer.rounds.sum_of(step)

    def _wholesale_prices(self) -> Vector:
        """The first lots are what the players would take or give at the grid's import price."""
        layout = self._clearer.layout
        price = layout.reference_price.copy()
        for book, span in layout.placed:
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
            self._figures["rounds_of_responses"] += 1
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
            self._figures["calls_of_allocation"] += 1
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
