"""One participant's agent. It holds its own section, its own keys and its inbox, and nothing else."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from agents.algorithms import POOL_AFRESH
from agents.devices.base import SetPoints
from agents.errors import Refusal
from agents.member.attempt import Attempt
from agents.member.staying_out import withheld_by
from agents.model.schedule import Outcome
from agents.participant import Participant
from agents.protocol import messages
from agents.protocol.challenge import Challenge, stands_aside
from agents.protocol.entropy import Entropy
from agents.protocol.journal import Journal
from agents.protocol.masks import Masker, exchange_key
from agents.protocol.messages import Order, PeerMessage, Reply
from agents.public.setting import Setting
from clearing.arrays import Vector
from ledger.commitments import name_hash
from ledger.keys import Key
from ledger.sealed.plans import public_statement
from ledger.signing import challenge_digest, statement_digest
from ledger.statement import Binding, SignedStatement, Statement

_SENT_FLOAT = np.dtype("<f8")


class Agent:
    def __init__(
        self, participant: Participant, setting: Setting, key: Key, entropy: Entropy, attempts: int = 0
    ) -> None:
        """`attempts` is how many the member has already made at this day."""
        self._key, self._entropy = key, entropy
        self.name_salt, self._secret = entropy.key(b"name"), entropy.key(b"exchange")
        self._name_hash = name_hash(participant.name, self.name_salt)
        self._exchange_key = exchange_key(self._secret)
        self.turn_to(participant, setting, attempts)

    def turn_to(self, participant: Participant, setting: Setting, attempts: int = 0) -> None:
        """Take up other hours of the same member, with the same keys."""
        self._participant, self._setting, self._attempts = participant, setting, attempts
        self._inbox: dict[int, Vector] = {}

    def receive(self, peer_messages: Mapping[int, PeerMessage]) -> None:
        """Take the offers of a round, by sender."""
        self.journal.keep(peer_messages)
        self._inbox = {
            sender: np.frombuffer(message.offer, _SENT_FLOAT) for sender, message in peer_messages.items()
        }

    def handle(self, order: Order | Challenge) -> tuple[Reply, dict[int, PeerMessage]]:
        """Return the reply to the operator, and messages for partners by seat."""
        match order:
            case messages.Round(index, task):
                if self._attempts > 1 and isinstance(task, messages.Negotiate) and task.begin == "pool":
                    task = replace(task, begin=POOL_AFRESH)
                move = self.attempt.perform(task, self._inbox)
                self.last_summand = move.summand
                offers = {
                    seat: offer.astype(_SENT_FLOAT, copy=False).tobytes()
                    for seat, offer in move.offers.items()
                }
                return self.journal.commit(index, self._masker.mask(move.summand, index), offers)
            case messages.Hello():
                return self._introduce(), {}
            case messages.Open():
                self._open(order)
            case messages.Reveal(stage, dust):
                return self.attempt.reveal(stage, dust), {}
            case messages.Allot(stage, trades):
                self.attempt.allot(stage, trades)
            case messages.Sign(binding):
                statement = self._staying_out(self.attempt.checked_statement(), binding)
                digest = statement_digest(public_statement(statement, self.attempt.opened.terms), binding)
                return SignedStatement(statement, self._key.sign(digest)), {}
            case Challenge(statement, binding):
                if not stands_aside(statement):
                    raise Refusal("a challenge may only ask it to stand aside")
                return SignedStatement(statement, self._key.sign(challenge_digest(statement, binding))), {}
        return None, {}

    def outcome(self) -> Outcome:
        return self.attempt.outcome()

    def set_points(self) -> SetPoints:
        return self.attempt.set_points()

    def _staying_out(self, statement: Statement, binding: Binding) -> Statement:
        if binding.prices is None:
            return statement
        out = withheld_by(self._participant, self._setting, self.attempt.opened.terms, binding.prices.energy)
        return replace(statement, withheld_import=out[0], withheld_export=out[1])

    def _introduce(self) -> messages.Introduction:
        return messages.Introduction(
            address=self._key.address,
            name_hash=self._name_hash,
            exchange_key=self._exchange_key,
            profile=self._participant.profile(),
        )

    def _open(self, opened: messages.Open) -> None:
        entropy, scope = self._entropy, opened.scope
        index = opened.exchange_keys.index(self._exchange_key)
        # New for each day and attempt, but not tied to the chain: a seed gives one result on any node.
        self._attempts += 1
        factors = entropy.uniform(f"factors {opened.terms.start_s} {self._attempts}".encode())
        self.attempt = Attempt(self._participant, self._setting, opened, index, factors)
        self.journal = Journal(self._key, index, scope, entropy.stream(b"salts" + scope))
        self.__dict__.pop("_masker", None)

    @cached_property
    def _masker(self) -> Masker:
        """Made at the first round, since a plan that is solved centrally has none."""
        opened = self.attempt.opened
        return Masker(self._secret, self.attempt.index, opened.exchange_keys, opened.scope)
