"""The operator's side of a bargain. It learns totals, and in the end what each member pays."""

from dataclasses import replace
from itertools import chain, islice

import numpy as np

from agents.extensions.bargaining.prices import price_ranges, repriced
from agents.operator.allotment import hand_out
from agents.operator.clearer import Clearer
from agents.operator.stop_test import Cleared
from agents.protocol import messages
from agents.protocol.bargaining_steps import NOISE, RESOLUTION, Phase
from clearing.arrays import Vector
from clearing.errors import NoConvergence

MAX_ROUNDS = 3000
_RESIDUAL = 1e-6
"""The members' disagreement at which the rounds stop, as a share of the gain that is shared."""


def lead(clearer: Clearer, cleared: Cleared) -> Cleared:
    """Hand out the trades of `clearer.trial` again, at bargained prices."""
    rounds, opened, money_scale = clearer.rounds, clearer.opened, clearer.layout.money_scale
    offers, by_stage = 0, clearer.trial.allotted.trades

    def ask(phase: Phase, notice: Vector) -> Vector:
        return rounds.sum_of(messages.Step("bargaining", phase.value, notice))

    totals = nothing = np.zeros(0)
    for phase in (Phase.VOLUMES, Phase.CARBON, Phase.MERIT, Phase.GAINS):
        totals = ask(phase, totals)
    surplus, weights, bargainers = totals
    if surplus > NOISE and bargainers > 1.5:
        unit, residual = np.array([surplus * money_scale / weights]), np.inf
        while residual > _RESIDUAL:
            if offers == MAX_ROUNDS:
                raise NoConvergence(
                    f"the bargaining did not converge in {MAX_ROUNDS} rounds: its residual is "
                    f'{residual:.1e}, and {_RESIDUAL:.1e} is needed. With pricing = "marginal" the day clears'
                )
            offers, residual = offers + 1, float(ask(Phase.OFFER, unit)[0] / weights)
            clearer.watch(len(rounds), residual)

        extra = ask(Phase.PAYMENTS, nothing) * money_scale
        ranges = price_ranges(chain.from_iterable(by_stage.values()), clearer.setting, opened.terms)
        trades = iter(repriced(ranges, opened.seats, extra, RESOLUTION * money_scale))
        for stage, marginal in by_stage.items():
            if (bargained := list(islice(trades, len(marginal)))) != marginal:
                hand_out(rounds.transport, opened, stage, bargained)
        ask(Phase.CONFIRM, nothing)
    return replace(cleared, figures={**cleared.figures, "bargaining_rounds": offers})
