"""What a member reads from the chain for itself, so that it takes nothing on the operator's word."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import accumulate

from agents.errors import Dropped, Refusal
from agents.protocol.challenge import stand_aside
from agents.protocol.remote import ChallengeNotice, StartAttempt
from ledger.commitments import FIRST_HEAD, next_head
from ledger.format1.client import Market
from ledger.records import Phase
from ledger.signing import statement_digest, terms_hash
from ledger.statement import Binding, SignedStatement, Statement
from ledger.terms import Terms


class ChainView:
    def __init__(self, market: Market) -> None:
        """The market's sender is the member."""
        self._market, self._key = market, market.sender
        self._hopeless: bytes | None = None

    def open_attempt(self, day: int, scope: bytes) -> Binding:
        """Return the binding of the attempt that is clearing now, if it has this scope.

        Any other is an old one, or one that our node has yet to see: then the operator will ask again.
        """
        domain, status = self._market.domain, self._market.status(day)
        place = domain.chain_id, domain.contract, domain.market_id
        binding = Binding(
            *place, day, status.terms_hash, status.attempt, status.deadline_s, status.commitment
        )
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
            if not any(self._market.view("challenge_of", binding.day, terms.roster[other].address)[0]):
                raise Refusal(f"seat {other} is left out, but was never challenged on chain")

    def answer(self, notice: ChallengeNotice) -> SignedStatement:
        """Sign what a challenge asks, if it is on chain and asks the member to stand aside."""
        binding = notice.challenge.binding
        statement = self._standing_aside(notice.terms, binding)
        if notice.challenge.statement != statement:
            raise Refusal("a challenge may only ask it to stand aside")
        digest = statement_digest(statement, binding)
        if self._market.view("challenge_of", binding.day, self._key.address)[0] != digest:
            raise Dropped("replayed")
        return SignedStatement(statement, self._key.sign(digest))

    def answer_on_chain(self, day: int, has_signed: Callable[[bytes], bool]) -> bool:
        """Answer an open challenge with no help from the operator, and return whether there was one.

        Raises `Refusal`, once, unless it asks the member to stand aside or to sign a digest again.
        """
        market, address = self._market, self._key.address
        digest, due_s, *_ = market.view("challenge_of", day, address)
        if not due_s or digest == self._hopeless:
            return False
        if not has_signed(digest) and digest not in self._digests_of_standing_aside(day):
            self._hopeless = digest
            raise Refusal("a challenge may only ask it to stand aside, or for what it has signed")
        market.answer(day, address, self._key.sign(digest))
        return True

    def _digests_of_standing_aside(self, day: int) -> Iterator[bytes]:
        """Yield one for every binding that the day has had: the operator may have moved on since."""
        from ledger.format1 import replay

        record = replay.audit(self._market.chain, self._market.address).days[day]
        assert record.terms and record.binding, "only a day that is clearing has challenges"
        statement = self._standing_aside(record.terms, record.binding)
        for attempt, roots in reversed(list(enumerate(record.attempts))):
            for head in reversed(list(accumulate(roots, next_head, initial=FIRST_HEAD))):
                yield statement_digest(statement, replace(record.binding, attempt=attempt, commitment=head))

    def _standing_aside(self, terms: Terms, binding: Binding) -> Statement:
        return stand_aside(self._seat(terms, binding), terms, self._banked())

    def _seat(self, terms: Terms, binding: Binding) -> int:
        if terms_hash(terms) != binding.terms_hash:
            raise Refusal("the terms are not those on the chain")
        for seat, entry in enumerate(terms.roster):
            if entry.address == self._key.address:
                return seat
        raise Refusal("it has no seat in the day's roster")

    def _banked(self) -> int:
        return self._market.balances([self._key.address])[self._key.address].allowances
