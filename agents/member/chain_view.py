"""What a member reads from the chain for itself, so that it takes nothing on the operator's word."""

from collections.abc import Callable

from agents.errors import Dropped, Refusal
from agents.protocol.remote import ChallengeNotice, StartAttempt
from ledger.client import Market
from ledger.format2.signing import answer_digest
from ledger.keys import Signer
from ledger.records import Phase, Standing
from ledger.signing import terms_hash
from ledger.statement import Binding, SignedStatement
from ledger.terms import Terms


class ChainView:
    def __init__(self, market: Market, key: Signer | None = None) -> None:
        """The member is the market's sender, unless `key` is another."""
        self._market, self._key = market, key or market.sender

    def open_attempt(self, day: int, scope: bytes) -> Binding:
        """Return the binding of the attempt that is clearing now, if it has this scope.

        Any other is an old one, or one that our node has yet to see: then the operator will ask again.
        """
        status = self._market.status(day)
        binding = self._market.binding(day, status)
        if status.phase != Phase.CLEARING or binding.scope != scope:
            raise Dropped("replayed")
        return binding

    def check_start(self, start: StartAttempt, binding: Binding) -> None:
        terms = start.terms
        seat = self._seat(terms, binding)
        if seat not in start.seats or list(start.seats) != sorted(
            {*start.seats} & {*range(len(terms.roster))}
        ):
            raise Refusal("the seats of the attempt are not seats of the roster, or lack its own")
        if start.banked[seat] != self._banked():
            raise Refusal("its banked allowances are not as the chain has them")
        # An operator that could leave out whom it liked could read anyone's offer from two sums.
        for other in sorted({*range(len(terms.roster))} - {*start.seats}):
            if not self._market.was_challenged(binding.day, terms.roster[other].address):
                raise Refusal(f"seat {other} is left out, but was never challenged on chain")

    def check_plan(self, start: StartAttempt) -> None:
        """A plan is not on chain, so at least its partners must be."""
        addresses = [each.address for each in start.introductions]
        standings = [each.standing for each in self._market.balances(list({*addresses})).values()]
        if start.seats != tuple(range(len(addresses))) or standings != [Standing.MEMBER] * len(addresses):
            raise Refusal("not all who take part in the plan are members")

    def settled_seat(self, day: int, terms: Terms) -> int:
        if not 0 <= day < 2**64 or self._market.status(day).phase != Phase.SETTLED:
            raise Dropped("replayed")
        return self._seat(terms, self._market.binding(day))

    def answer(self, notice: ChallengeNotice) -> SignedStatement:
        """Answer a challenge, if it is on chain. That costs nothing, whatever the day's terms are."""
        day = notice.challenge.binding.day
        if not self._market.was_challenged(day, self._key.address):
            raise Dropped("replayed")
        return SignedStatement(notice.challenge.statement, self._answer(day))

    def answer_on_chain(self, day: int, has_signed: Callable[[bytes], bool] = lambda _: False) -> bool:
        """Answer an open challenge with no help from the operator, and return whether there was one."""
        if is_open := self._market.owes_answer(day, self._key.address):
            self._market.answer(day, self._key.address, self._answer(day))
        return is_open

    def _answer(self, day: int) -> bytes:
        return self._key.sign(answer_digest(self._market.domain, day))

    def _seat(self, terms: Terms, binding: Binding) -> int:
        if terms_hash(terms) != binding.terms_hash:
            raise Refusal("the terms are not those on the chain")
        for seat, entry in enumerate(terms.roster):
            if entry.address == self._key.address:
                return seat
        raise Refusal("it has no seat in the day's roster")

    def _banked(self) -> int:
        return self._market.balances([self._key.address])[self._key.address].allowances
