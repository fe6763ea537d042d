"""A member's answers on a market of format 1, where a challenge may ask it to sign anything."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import accumulate

from agents.errors import Dropped, Refusal
from agents.member.chain_view import ChainView
from agents.protocol.challenge import stand_aside
from agents.protocol.remote import ChallengeNotice
from ledger.client import Market
from ledger.commitments import FIRST_HEAD, next_head
from ledger.format1 import replay
from ledger.format1.signing import statement_digest
from ledger.keys import Signer
from ledger.statement import Binding, SignedStatement, Statement
from ledger.terms import Terms


class FirstChainView(ChainView):
    _hopeless: bytes | None = None

    def answer(self, notice: ChallengeNotice) -> SignedStatement:
        binding = notice.challenge.binding
        statement = self._standing_aside(notice.terms, binding)
        if notice.challenge.statement != statement:
            raise Refusal("a challenge may only ask it to stand aside")
        digest = statement_digest(statement, binding)
        if self._market.view("challenge_of", binding.day, self._key.address)[0] != digest:
            raise Dropped("replayed")
        return SignedStatement(statement, self._key.sign(digest))

    def answer_on_chain(self, day: int, has_signed: Callable[[bytes], bool] = lambda _: False) -> bool:
        """Raises `Refusal`, once, unless it is asked to stand aside or to sign a digest again."""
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
        record = replay.audit(self._market.chain, self._market.address).days[day]
        assert record.terms and record.binding, "only a day that is clearing has challenges"
        statement = self._standing_aside(record.terms, record.binding)
        for attempt, roots in reversed(list(enumerate(record.attempts))):
            for head in reversed(list(accumulate(roots, next_head, initial=FIRST_HEAD))):
                yield statement_digest(statement, replace(record.binding, attempt=attempt, commitment=head))

    def _standing_aside(self, terms: Terms, binding: Binding) -> Statement:
        return stand_aside(self._seat(terms, binding), terms, self._banked())


def chain_view_of(market: Market, key: Signer | None = None) -> ChainView:
    return (FirstChainView if market.format == 1 else ChainView)(market, key)
