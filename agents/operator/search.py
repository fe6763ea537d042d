"""The search for a good plan on a day that is not convex. The operator sees only sums.

Members first pin the flows that clash, and negotiate on. Then they propose other pins. If no plan fits the
pins, a shortage is allowed at a rising fine, so that the same proposals can lessen it.
"""

from contextlib import suppress

from agents.operator.hard_cap import CappedNegotiation
from agents.operator.negotiation import Marked, PinsDoNotFit
from agents.operator.proposals import Proposals
from agents.protocol import messages
from clearing.arrays import Vector
from clearing.errors import NoConvergence

_REPAIRS = ((15, None), (40, messages.Unpin()), (100, None), (100, messages.Retreat()))
"""Each has a fine, in price scales, and an order to start from other pins than the present ones."""
_ROUNDS_TO_IMPROVE, _ROUNDS_TO_REPAIR = 1000, 2000


class Search:
    def __init__(self, negotiation: CappedNegotiation) -> None:
        self._negotiation, self._rounds = negotiation, negotiation.rounds
        self._pinnings, self._repairs, self._searched = 0, iter(_REPAIRS), False
        self.retreated = False

    def firm_up(self, stiff: bool) -> None:
        """Leave every member with a schedule in which no opposite flows clash."""
        while self._clash(stiff):
            if self._negotiation.is_central:
                self._negotiation.converge()
            else:
                self._search()

    def retreat(self) -> None:
        """Go on from the pins under which each member manages alone."""
        self._restart(messages.Retreat())
        self.retreated = True

    def _restart(self, order: messages.Task) -> None:
        self._rounds.sum_of(order)
        self._pinnings = 0

    def _clash(self, stiff: bool = False) -> bool:
        clash = self._negotiation.clashes(self._pinnings, stiff)
        self._pinnings += clash
        return clash

    def _search(self) -> None:
        negotiation, start = self._negotiation, self._negotiation.price
        first, self._searched = not self._searched, True
        try:
            if first:
                with negotiation.holding_a_tight_cap():
                    Proposals(negotiation, _ROUNDS_TO_IMPROVE).improve(self._dive())
            negotiation.converge()
        except PinsDoNotFit as unfit:
            self._repair(unfit, start)
        if first and negotiation.cap_is_tight:
            self._improve_under_the_cap()

    def _improve_under_the_cap(self) -> None:
        """At a held price, plans that pass the cap or keep far below it look best. Now let it move."""
        negotiation = self._negotiation
        fitting = negotiation.mark()
        if Proposals(negotiation, _ROUNDS_TO_IMPROVE).improve(fitting) is fitting:
            return
        with suppress(PinsDoNotFit, NoConvergence):
            negotiation.converge()
            if negotiation.mark().cost < fitting.cost:
                return
        negotiation.recall([fitting], [1.0])

    def _repair(self, unfit: PinsDoNotFit, start: Vector) -> None:
        negotiation = self._negotiation
        for fine, restart in self._repairs:
            if restart is not None:
                self._restart(restart)
            if not negotiation.cap_is_tight:
                negotiation.price = start
            try:
                with negotiation.fining_shortage(fine):
                    Proposals(negotiation, _ROUNDS_TO_REPAIR).improve(self._dive())
                negotiation.carry_on()
                negotiation.converge()
                return
            except PinsDoNotFit as error:
                unfit = error
            except NoConvergence:
                break
        raise unfit

    def _dive(self) -> Marked:
        """Pin until nothing clashes."""
        negotiation = self._negotiation
        while True:
            negotiation.converge(roughly=True)
            if not self._clash():
                negotiation.converge()
                if not self._clash():
                    return negotiation.mark()
