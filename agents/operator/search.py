"""The search for a good plan on a day that is not convex. The operator sees only sums.

Members first pin the flows that clash, and negotiate on. Then they take turns to propose other pins, each
by a mixed-integer solve of its own problem at the present prices. A proposal is negotiated out, and stays
only if the total cost falls.
"""

from collections.abc import Iterator
from typing import NamedTuple

from agents.operator.hard_cap import CappedNegotiation
from agents.operator.negotiation import MAX_ROUNDS, Marked
from agents.protocol import messages
from clearing.algorithms.negotiation import stake
from clearing.errors import Infeasible, NoConvergence

_GENTLE_PINNINGS = 3
_MOST_TRIALS = 20
_MOST_GROUPS = 12
_MOST_REPAIRS = 8
_WORTHWHILE = 1e-4  # of the members' absolute costs
_LOOK_EVERY, _MOST_LOOKS = 15, 6
_BOLDNESS = (20.0, 1.0, 0.1)
_NOT_PROVEN = "That is with the best on/off and one-way choices that were found; central searches further"
_SAME_PATTERN = 2.0**-26


class _Turn(NamedTuple):
    """Who may propose, and how boldly. See `messages.Reconsider`."""

    boldness: float
    group: int = 0
    groups: int = 1
    others: bool = False


class Search:
    def __init__(self, negotiation: CappedNegotiation) -> None:
        self._negotiation, self._rounds = negotiation, negotiation.rounds
        self._pinnings, self._repairs = 0, iter(range(1, _MOST_REPAIRS + 1))
        self._patterns: list[float] = []
        self._keen: dict[float, int] = {}
        """How many members would move, by boldness."""
        self._searched = False

    def firm_up(self, stiff: bool) -> None:
        """Leave every member with a schedule in which no opposite flows clash."""
        while self._clash(stiff):
            if self._negotiation.is_central:
                self._negotiation.converge()
            else:
                self._search()

    def retreat(self) -> None:
        """Go on from the pins under which each member manages alone."""
        self._rounds.sum_of(messages.Retreat())
        self._pinnings = 0

    def _clash(self, stiff: bool = False) -> bool:
        order = messages.FirmUp(self._negotiation.price, self._pinnings >= _GENTLE_PINNINGS, stiff)
        clash = bool(self._rounds.sum_of(order)[0] > 0.5)
        self._pinnings += clash
        return clash

    def _search(self) -> None:
        negotiation, start = self._negotiation, self._negotiation.price
        unfit: Infeasible | None = None
        while True:
            try:
                with negotiation.holding_a_tight_cap():
                    self._dive()
                negotiation.converge()
                self._searched = True
                return
            except NoConvergence as error:
                raise unfit or error from None
            except Infeasible as error:
                unfit = Infeasible(f"{error}. {_NOT_PROVEN}")
                if (repairs := next(self._repairs, None)) is None:
                    raise unfit from None
            # Pins that no plan fits have driven prices far off, and those prices show members better ones.
            if repairs == _MOST_REPAIRS or not any(self._proposes(turn, 0.0) for turn in self._turns()):
                self.retreat()
            negotiation.price = negotiation.price if negotiation.cap_is_tight else start
            negotiation.carry_on()
            self._pinnings = 0

    def _dive(self) -> None:
        """Pin until nothing clashes, and the first time, improve on that."""
        negotiation = self._negotiation
        while not self._searched:
            negotiation.converge(roughly=True)
            if self._clash():
                continue
            negotiation.converge()
            if not self._clash():
                self._improve(negotiation.mark())
                return

    def _turns(self) -> Iterator[_Turn]:
        """All propose together, and then group by group, since together they may overdo it."""
        groups = min(len(self._rounds.transport), _MOST_GROUPS)
        yield from (_Turn(boldness) for boldness in _BOLDNESS)
        for boldness in _BOLDNESS:
            yield from (_Turn(boldness, group, groups) for group in range(groups) if self._keen[boldness] > 1)

    def _proposes(self, turn: _Turn, least_gain: float, present: Marked | None = None) -> bool:
        """Return whether members took pins that are untried. If not, they keep the `present` plan."""
        negotiation = self._negotiation
        order = messages.Reconsider(negotiation.price, turn.boldness, least_gain, *turn[1:])
        movers, pattern = self._rounds.sum_of(order)
        if turn.groups == 1:
            self._keen[turn.boldness] = round(movers)
        if movers < 0.5:
            return False
        if any(abs(pattern - tried) < _SAME_PATTERN for tried in self._patterns):
            if present is not None:
                negotiation.recall([present], [1.0])
            return False
        self._patterns.append(pattern)
        return True

    def _improve(self, best: Marked) -> None:
        """Take turns until none brings anything. Then let others answer the proposals that lost."""
        negotiation = self._negotiation
        worthwhile = _WORTHWHILE * stake(max(abs(best.cost), best.absolute_cost / 4))
        least_gain, lost = worthwhile * negotiation.layout.money_scale, list[tuple[_Turn, Marked]]()

        def proposals() -> Iterator[_Turn]:
            yield from (turn for turn in self._turns() if self._proposes(turn, least_gain, best))
            while lost:
                turn, plan = lost.pop(0)
                negotiation.recall([plan], [1.0])
                answer = turn._replace(others=not turn.others and turn.groups > 1)
                if self._proposes(answer, least_gain):
                    yield answer

        turns, last_round = proposals(), len(self._rounds) + (MAX_ROUNDS - len(self._rounds)) // 4
        for _ in range(_MOST_TRIALS):
            if len(self._rounds) > last_round or (turn := next(turns, None)) is None:
                break
            plan, wins = self._tried(best.cost - worthwhile / 2)
            if wins:
                best, turns = plan, proposals()
                lost.clear()
            else:
                lost.append((turn, plan))
                negotiation.recall([best], [1.0])
        if self._patterns:
            negotiation.recall([best], [1.0])
            negotiation.carry_on()

    def _tried(self, to_beat: float) -> tuple[Marked, bool]:
        """Negotiate under the new pins. Give up once the members' best answers prove that they lose."""
        negotiation, self._pinnings = self._negotiation, 0
        negotiation.carry_on()
        for look in range(_MOST_LOOKS):
            agreed = negotiation.play_for(_LOOK_EVERY, roughly=2 * look >= _MOST_LOOKS) and not self._clash()
            plan = negotiation.mark()
            if agreed or plan.bound >= to_beat:
                break
        return plan, agreed and max(plan.bound, plan.cost) < to_beat
