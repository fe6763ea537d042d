"""Improving a plan's pins: members propose others, and a proposal stays if the total cost falls.

A member proposes by a mixed-integer solve of its own problem at the present prices. If that loses, prices
have turned against it, and it is asked again at quotes that allow for as much. Some gains need two moves,
as when one plant stops and another starts, so others may answer a proposal that loses, period by period.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agents.operator.negotiation import Marked, Negotiation
from agents.protocol import messages
from agents.public.products import CARBON
from clearing.algorithms.negotiation import net_stake
from clearing.arrays import Flags, Vector

_MOST_GROUPS = 12
_TRIES_A_TURN = 3
_WORTHWHILE = 1e-4  # of the members' absolute costs
_LOOK_EVERY, _FINE_LOOKS, _MOST_LOOKS = 15, 3, 24
_SHORT_MOVE = 1 / 16  # of a member's size
_LEAST_SPREAD = 1e-3  # of the price scale, so that a tie is no reason to move
_KEEN = 0.1  # of the most that a group would move in any period
_SAME_PATTERN = 2.0**-26


class _Turn(NamedTuple):
    """Who may propose: see `messages.Reconsider`. With a period, they should move only in that."""

    group: int = 0
    groups: int = 1
    others: bool = False
    period: int | None = None


class Proposals:
    def __init__(self, negotiation: Negotiation, rounds: int) -> None:
        """It starts no turn after so many more rounds."""
        self._negotiation, self._rounds, self._layout = negotiation, negotiation.rounds, negotiation.layout
        self._last_round = len(self._rounds) + rounds
        groups = min(len(self._rounds.transport), _MOST_GROUPS)
        self._groups = [_Turn(group, groups) for group in range(groups)]
        self._timed: Flags = ~self._layout.goods_of(CARBON)
        self._periods = np.concatenate([np.arange(book.reference_price.size) for book in self._layout.books])
        self._tried: dict[float, Marked] = {}
        """By the pattern of pins."""
        self._wishes: dict[_Turn, float] = {}
        """How far each group would move in each period, if prices stayed."""
        self._worthwhile = 0.0

    def improve(self, best: Marked) -> Marked:
        """Leave the members with the best plan that is found from this one, and return it."""
        self._worthwhile = _WORTHWHILE * net_stake(best.cost, best.absolute_cost)
        while True:
            plan = best = self._descend(best, [_Turn(), *self._groups])
            for turn in sorted(self._wishes, key=self._wishes.__getitem__, reverse=True):
                best = self._answered(turn, best)
            if best is plan:
                break
        if self._tried:
            self._go_back_to(best)
            self._negotiation.carry_on()
        return best

    def _descend(self, best: Marked, turns: Sequence[_Turn]) -> Marked:
        """Take turns until none brings anything."""
        idle = played = 0
        while idle < len(turns):
            plan = self._take_turn(turns[played % len(turns)], best)
            best, idle, played = plan, (idle + 1) * (plan is best), played + 1
        return best

    def _take_turn(self, turn: _Turn, best: Marked) -> Marked:
        """Ask at the present prices, then at quotes that allow for their turn, and last for a short move."""
        bid, ask = present = self._quotes(turn, best.price)
        for again in range(_TRIES_A_TURN):
            known = len(self._tried)
            if (plan := self._proposed(turn, bid, ask, best, notes=not again)) is None:
                if not again:
                    return best
                break
            if self._better_of(plan, best) is plan:
                return plan
            met = plan.price if len(self._tried) == known else (best.price + plan.price) / 2
            bid, ask = np.minimum(bid, met), np.maximum(ask, met)
        plan = self._proposed(turn, *present, best, reach=_SHORT_MOVE)
        return best if plan is None else self._better_of(plan, best)

    def _answered(self, turn: _Turn, best: Marked) -> Marked:
        """Let a group move in one period, whatever that costs, and then the others."""
        plan = self._proposed(turn, *self._quotes(turn, best.price), best)
        if plan is None:
            return best
        self._go_back_to(plan)
        if not self._beats(plan, best):
            keen = {each.group for each in self._wishes} - {turn.group}
            others = [turn._replace(group=group) for group in sorted(keen)] if len(keen) > 1 else []
            plan = self._descend(plan, [turn._replace(others=True), *others])
        return self._better_of(plan, best)

    def _quotes(self, turn: _Turn, price: Vector) -> tuple[Vector, Vector]:
        spread = _LEAST_SPREAD * self._layout.price_scale
        if turn.period is not None:
            elsewhere = self._timed & (self._periods != turn.period)
            spread = np.where(elsewhere, np.maximum(np.abs(price), self._layout.price_scale), spread)
        return price - spread, price + spread

    def _proposed(
        self,
        turn: _Turn,
        bid: Vector,
        ask: Vector,
        best: Marked,
        notes: bool = False,
        reach: float | None = None,
    ) -> Marked | None:
        """Return the plan that a proposal leads to, or None if there is no proposal."""
        if len(self._rounds) > self._last_round:
            return None
        order = messages.Reconsider(bid, ask, self._worthwhile * self._layout.money_scale, *turn[:3], reach)
        total = self._rounds.sum_of(order)
        if notes and turn in self._groups:
            self._note_wishes(turn, total[2:])
        if total[0] < 0.5:
            return None
        pattern = next((each for each in self._tried if abs(total[1] - each) < _SAME_PATTERN), total[1])
        if pattern not in self._tried:
            self._tried[pattern] = self._negotiated(best.cost - self._worthwhile / 2)
        return self._tried[pattern]

    def _note_wishes(self, turn: _Turn, moved: Vector) -> None:
        by_period = np.bincount(self._periods, moved * self._timed)
        self._wishes = {each: far for each, far in self._wishes.items() if each.group != turn.group}
        for period in np.flatnonzero(by_period > max(_KEEN * by_period.max(), 1e-6)).tolist():
            self._wishes[turn._replace(period=period)] = by_period[period]

    def _negotiated(self, to_beat: float) -> Marked:
        """Negotiate under the new pins. Give up once the members' best answers prove that they lose."""
        negotiation, pinnings = self._negotiation, 0
        negotiation.carry_on()
        for look in range(_MOST_LOOKS):
            agreed = negotiation.play_for(_LOOK_EVERY, roughly=look >= _FINE_LOOKS)
            if agreed and negotiation.clashes(pinnings):
                agreed, pinnings = False, pinnings + 1
            plan = negotiation.mark()
            if agreed or plan.bound >= to_beat or (look > 2 * _FINE_LOOKS and plan.cost >= to_beat):
                break
        return plan._replace(cost=max(plan.bound, plan.cost), agreed=agreed)

    def _beats(self, plan: Marked, other: Marked) -> bool:
        return plan.agreed and plan.cost < other.cost - self._worthwhile / 2

    def _better_of(self, plan: Marked, best: Marked) -> Marked:
        """Leave the members with it."""
        better = plan if self._beats(plan, best) else best
        self._go_back_to(better)
        return better

    def _go_back_to(self, plan: Marked) -> None:
        self._negotiation.recall([plan], [1.0])
