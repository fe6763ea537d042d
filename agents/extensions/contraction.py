"""Relax, negotiate, contract: Algorithm 1 of Wu et al. (2023), whose equation numbers these are.

A provider's expected cost holds the product of its planned power x and its mean response m. The paper
puts a variable in its place, held by McCormick's planes over a box, and shrinks the box round each answer:

    product >= x_low  m + m_low  x - x_low  m_low                  (39)
    product >= x_high m + m_high x - x_high m_high
    next box = the first box, cut to the answer +- h               (46)

The planes meet in a kink, which holds x + m wherever moving it gains less than 2 a h a kW, at a cost of
a (x + m)^2. So h is the same for x and m, and halves from stage to stage. The paper's h is a share of each
value: it is too wide for x, and too narrow for m to travel.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from agents.devices.response import Response
from agents.member.attempt import Attempt
from agents.model.balances.shares import responder
from agents.operator.clearer import Clearer
from agents.operator.stop_test import Cleared
from agents.protocol import messages
from agents.protocol.acceptance import Acceptance
from clearing.algorithms.negotiation import Move
from clearing.arrays import Vector
from clearing.expressions import Constraint, Variable

WIDTHS = tuple(0.5**stage for stage in range(1, 8))
"""h in each stage after the first, as a share of the largest m."""

_HOLDING_STEP = 1e-6
_NO_SHORTFALL = 1e-9


def lead(clearer: Clearer, name: str) -> Cleared:
    """Each stage goes on from the prices, quantities and penalties of the last."""
    clearer.start("admm")
    return conclude(clearer, name, negotiate_stages(clearer, name, WIDTHS))


def _ask(clearer: Clearer, name: str, step: str, notice: Vector | float = 0.0) -> Vector:
    return clearer.rounds.sum_of(messages.Step(name, step, np.atleast_1d(notice)))


def negotiate_stages(
    clearer: Clearer, name: str, widths: Sequence[float], between: Callable[[], None] = lambda: None
) -> list[int]:
    """Return the rounds that each stage took."""
    _ask(clearer, name, "relax", _ask(clearer, name, "shortfall"))
    stages: list[int] = []
    while True:
        before = len(clearer.rounds)
        clearer.converge_fully()
        stages.append(len(clearer.rounds) - before)
        (loose,) = _ask(clearer, name, "measure")
        if loose < 0.5 or len(stages) > len(widths):
            return stages
        _ask(clearer, name, "contract", widths[len(stages) - 1])
        between()


def conclude(clearer: Clearer, name: str, stages: list[int]) -> Cleared:
    # The finish proves that the last relaxation was solved. Only the true costs say how good its plan is.
    clearer.finish()
    acceptance = Acceptance(*_ask(clearer, name, "restore", clearer.trial.price))
    if fell_back := acceptance.worse_off > 0.5:  # that member would not sign, so go on without the boxes
        clearer.converge()
        clearer.finish()
    else:
        clearer.trial = clearer.trial._replace(acceptance=acceptance)
    cleared = clearer.cleared(clearer.trial)
    figures = {f"rounds_in_stage_{stage}": rounds for stage, rounds in enumerate(stages, 1)}
    figures |= {"stages": len(stages), "fell_back": int(fell_back)}
    return replace(cleared, figures={**cleared.figures, **figures})


class Range(NamedTuple):
    """In kW, by period."""

    low: Vector
    high: Vector

    def around(self, value: Vector, half: Vector) -> "Range":
        return Range(*np.clip([value - half, value + half], self.low, self.high))  # (46)


class Envelope:
    """One response's cost, relaxed over a box."""

    def __init__(self, response: Response, most_mean_kw: Vector, size_kw: float, dear: float) -> None:
        """`dear` is a cost per kW and period that is well above any difference of prices."""
        zero = np.zeros(most_mean_kw.size)
        self._factors, self._size_kw = (response.planned_kw, response.mean_kw), size_kw
        self._first = self._box = (
            Range(zero + response.lowest_kw, zero + response.highest_kw),
            Range(zero, most_mean_kw),
        )
        # Every variable of a model is an amount in kW, so this one is the product over the member's size.
        self._product_kw, self._outside_kw = Variable(zero.size), Variable(zero.size)
        leaving = dear + 4 * response.square_cost * (size_kw + float(most_mean_kw.max()))
        self.cost = response.cost_with(size_kw * self._product_kw) + leaving * self._outside_kw.sum()

    def constraints(self) -> list[Constraint]:
        """The cost presses the product down, so all that the two upper planes of (39) do is to imply the box.

        Here the box can be left, at a cost that never pays. Rounding a share may need it, by a hair.
        """
        (x, m), outside_kw = self._factors, self._outside_kw
        limits = [outside_kw >= 0]
        for x_end, m_end in zip(*self._box, strict=True):
            plane = x_end * m + m_end * x - x_end * m_end
            limits.append(self._product_kw >= plane / self._size_kw)  # (39)
        for factor, (low, high) in zip(self._factors, self._box, strict=True):
            limits += [factor >= low - outside_kw, factor <= high + outside_kw]
        return limits

    def contract(self, width: float) -> None:
        """Close the box round the solution that the variables hold."""
        (x, m), (first_x, first_m) = self._factors, self._first
        half_x, half_m = self._half_widths(width)
        self._box = first_x.around(x.value, half_x), first_m.around(m.value, half_m)

    def _half_widths(self, width: float) -> tuple[Vector, Vector]:
        """Where no plant can fall short there is no product, and x needs no box."""
        most_mean_kw = self._first[1].high
        half = np.where(most_mean_kw > _NO_SHORTFALL * self._size_kw, width * most_mean_kw.max(), np.inf)
        return half, half

    def is_loose(self) -> bool:
        """Whether to contract again. The product's error (47) would say nothing of the kink."""
        return bool(self._first[1].high.max() > _NO_SHORTFALL * self._size_kw)


class ContractionMember:
    """A member whose cost has no product answers with zeros, and keeps its model."""

    relaxation = Envelope

    def __init__(self, attempt: Attempt) -> None:
        self._attempt, self._draft, self._exact = attempt, attempt.site.draft, attempt.local.program
        self._true_costs = list(self._draft.private_costs)
        self._envelope: Envelope | None = None

    def move(self, step: str, notice: Vector, inbox: Mapping[int, Vector]) -> Move:
        attempt, layout, summand = self._attempt, self._attempt.layout, np.zeros(1)
        attempt.local.program.load(attempt.local.z)
        match step:
            case "shortfall":
                # One provider may cover every plant in full, so (36) needs their sum and not the largest.
                zero = np.zeros(attempt.setting.periods)
                summand = sum(self._draft.from_devices("shortfall_kw"), zero) / layout.total_kw
            case "relax":
                self._relax(np.maximum(notice, 0) * layout.total_kw)
            case "measure" if self._envelope is not None:
                summand[0] = self._envelope.is_loose()
            case "contract" if self._envelope is not None:
                self._envelope.contract(float(notice[0]))
                self._remodel(self._envelope)
            case "restore":
                self._restore(notice[attempt.ports])
                return attempt.perform(messages.Assess(notice), inbox)
        return Move({}, summand)

    def _relax(self, most_mean_kw: Vector) -> None:
        draft, response = self._draft, responder(self._draft)
        if response is None or not response.square_cost:
            return
        dear = self._exact.price_unit * draft.setting.step_h
        envelope = self._envelope = self.relaxation(response, most_mean_kw, draft.size_kw, dear)
        draft.private_costs = [
            envelope.cost if cost is response.expected_cost else cost for cost in self._true_costs
        ]
        self._remodel(envelope)

    def _remodel(self, envelope: Envelope) -> None:
        attempt, draft = self._attempt, self._draft
        relaxed = replace(
            attempt.site.model,
            costs=[*draft.private_costs, *draft.billed_costs],
            constraints=[*attempt.site.model.constraints, *envelope.constraints()],
        )
        attempt.local.remodel(attempt.compile(relaxed))
        attempt.forget_account()

    def _restore(self, price: Vector) -> None:
        """Keep the schedule, and from here on count its true cost and compare it with true alternatives."""
        if self._envelope is None:
            return
        attempt, local = self._attempt, self._attempt.local
        self._draft.private_costs, self._envelope, positions = self._true_costs, None, local.positions
        attempt.account.schedule = attempt.site.schedule()  # read before the solution is dropped
        local.remodel(self._exact)
        local.respond(price, positions, _HOLDING_STEP * local.reference_step)
