"""A scenario's participants as agents, with an operator who clears their day."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import TYPE_CHECKING

from agents.errors import Absent, Faulty
from agents.member.agent import Agent
from agents.model.schedule import Outcome
from agents.operator.clearer import clear, plan
from agents.operator.rounds import Rounds, ask_all
from agents.operator.stop_test import Cleared
from agents.protocol import messages
from agents.protocol.challenge import Challenge
from agents.protocol.entropy import Entropy
from agents.protocol.messages import Introduction, Reply
from agents.protocol.transport import Transport
from agents.public.scales import working_sizes
from agents.transport.in_process import InProcess
from agents.transport.workers import Worker, spread
from clearing.arrays import Vector
from clearing.local.problem import LocalProblem
from ledger.errors import Refused
from ledger.keys import Key, signer_of
from ledger.sealed.plans import public_statement
from ledger.signing import challenge_digest, statement_digest
from ledger.statement import Binding, SignedStatement, Statement
from ledger.terms import Terms
from tallywatt.day.terms import draw_terms
from tallywatt.scenario.model import Scenario

if TYPE_CHECKING:
    from ledger.client import Market


def opening(
    scenario: Scenario,
    terms: Terms,
    scope: bytes,
    introductions: Sequence[Introduction],
    seats: tuple[int, ...],
    banked: Sequence[int] | None,
) -> messages.Open:
    """Return the order that starts an attempt among `seats`. It reads only the public side of the scenario.

    An agent on its owner's machine works this out for itself.
    """
    index, links = {seat: index for index, seat in enumerate(seats)}, scenario.links
    if links is not None:
        links = frozenset((index[a], index[b]) for a, b in links if a in index and b in index)
    return messages.Open(
        terms,
        scope,
        seats,
        tuple(scenario.participants[seat].name for seat in seats),
        tuple(introductions[seat].exchange_key for seat in seats),
        tuple(introductions[seat].profile for seat in seats),
        links,
        tuple(banked[seat] if banked else 0 for seat in seats),
    )


class Community(ABC):
    """The operator's side of a day, wherever the agents are. It reads only the scenario's public side."""

    def __init__(self, scenario: Scenario, introductions: Sequence[Introduction]) -> None:
        self.scenario, self._introductions = scenario, introductions
        self.sizes_kw = working_sizes([introduction.profile.size_kw for introduction in introductions])
        self.terms: Terms = draw_terms(scenario, introductions, self.sizes_kw)

    def terms_in(self, ledger_format: int) -> Terms:
        return draw_terms(self.scenario, self._introductions, self.sizes_kw, ledger_format)

    def clear(
        self,
        algorithm: str,
        scope: bytes,
        commit: Callable[[bytes], None],
        watch: Callable[[int, float], None] = lambda rounds, residual: None,
        *,
        left_out: Collection[int] = (),
        banked: Sequence[int] | None = None,
    ) -> Cleared:
        """Leave every agent with trades that it can sign, or raise `Absent`.

        `commit` is given the root of each round. `left_out` and `banked`, the allowances that members
        bring to the day, go by seat.
        """
        with self._attempt(scope, commit, left_out, banked) as opened:
            return clear(self.rounds, self.scenario.setting, opened, algorithm, watch, self._problems)

    def plan(
        self, algorithm: str, scope: bytes, commit: Callable[[bytes], None], exact: bool
    ) -> Vector | None:
        """Leave every agent with a schedule and no trades. Return the price of energy, if all face one."""
        with self._attempt(scope, commit, (), None) as opened:
            return plan(self.rounds, self.scenario.setting, opened, algorithm, self._problems, exact)

    @contextmanager
    def _attempt(
        self,
        scope: bytes,
        commit: Callable[[bytes], None],
        left_out: Collection[int],
        banked: Sequence[int] | None,
    ) -> Iterator[messages.Open]:
        seats = self.seats = tuple(seat for seat in range(len(self._introductions)) if seat not in left_out)
        opened = opening(self.scenario, self.terms, scope, self._introductions, seats, banked)
        with _naming(seats):
            self._transport = self._open(opened)
            addresses = [self._introductions[seat].address for seat in seats]
            self.rounds = Rounds(self._transport, addresses, scope, commit)
            yield opened

    def sign(self, binding: Binding) -> list[SignedStatement]:
        """Return the statements of those who took part in the last attempt, or raise `Absent`."""
        with _naming(self.seats):
            signed = ask_all(self._transport, messages.Sign(binding), SignedStatement)
        if forged := [
            seat
            for seat, each in zip(self.seats, signed, strict=True)
            if not self._is_by(seat, each, binding, statement_digest)
        ]:
            raise Absent(dict.fromkeys(forged, "did not sign a statement for its seat in this attempt"))
        return signed

    def challenged(self, statements: Mapping[int, Statement], binding: Binding) -> dict[int, bytes]:
        """Pass challenges on to their seats, and return the signatures of those who answer."""
        replies = self._pass_on({seat: Challenge(each, binding) for seat, each in statements.items()})
        return {
            seat: reply.signature
            for seat, reply in replies.items()
            if isinstance(reply, SignedStatement)
            and reply.statement == statements[seat]
            and self._is_by(seat, reply, binding, challenge_digest)
        }

    def _is_by(
        self,
        seat: int,
        signed: SignedStatement,
        binding: Binding,
        digest: Callable[[Statement, Binding], bytes],
    ) -> bool:
        """An agent signs with the key that it introduced. For a contract wallet that is its owner's."""
        try:
            signer = signer_of(
                digest(public_statement(signed.statement, self.terms), binding), signed.signature
            )
        except Refused:
            return False
        return (signed.statement.seat, signer) == (seat, self._introductions[seat].address)

    @abstractmethod
    def outcomes(self) -> dict[int, Outcome]:
        """Return, by seat, what those who took part tell their owners. Only a simulation knows it."""

    @abstractmethod
    def name_salts(self) -> list[bytes]:
        """Return what proves each seat's name against the roster."""

    @abstractmethod
    def _open(self, opened: messages.Open) -> Transport:
        """Start an attempt, and return the way to those who take part in it."""

    @abstractmethod
    def _pass_on(self, challenges: Mapping[int, Challenge]) -> Mapping[int, Reply]:
        """Return the replies of the seats that give one."""

    @abstractmethod
    def _problems(self) -> Sequence[LocalProblem]:
        """Hand over the private problems of those who take part, for `central`."""


@contextmanager
def _naming(seats: Sequence[int]) -> Iterator[None]:
    try:
        yield
    except Faulty as faulty:
        raise Absent({seats[index]: reason for index, reason in faulty.reasons.items()}) from None


class LocalCommunity(Community):
    """Every agent is in this process, or in one of its workers."""

    def __init__(
        self,
        scenario: Scenario,
        seed: int | None,
        keys: Sequence[Key] | None = None,
        connect: Callable[[Sequence[Agent]], Transport] = InProcess,
        workers: Sequence[Worker] = (),
    ) -> None:
        """`keys` are the members' signing keys, by seat. Without them each gets a new, random one."""
        self.agents = [
            Agent(participant, scenario.setting, key, Entropy.for_simulation(seed, participant.name))
            for participant, key in zip(
                scenario.participants, keys or [Key() for _ in scenario.participants], strict=True
            )
        ]
        self.agents = spread(self.agents, workers)
        self._connect = connect
        self._greet(scenario)

    def turn_to(self, scenario: Scenario) -> None:
        """Have the same agents, who must be in this process, take up other hours."""
        for agent, participant in zip(self.agents, scenario.participants, strict=True):
            agent.turn_to(participant, scenario.setting)
        self._greet(scenario)

    def _greet(self, scenario: Scenario) -> None:
        with _naming(range(len(self.agents))):
            super().__init__(scenario, ask_all(self._connect(self.agents), messages.Hello(), Introduction))

    def outcomes(self) -> dict[int, Outcome]:
        return {seat: self.agents[seat].outcome() for seat in self.seats}

    def name_salts(self) -> list[bytes]:
        return [agent.name_salt for agent in self.agents]

    def _open(self, opened: messages.Open) -> Transport:
        transport = self._connect([self.agents[seat] for seat in opened.seats])
        ask_all(transport, opened, type(None))
        return transport

    def _pass_on(self, challenges: Mapping[int, Challenge]) -> dict[int, Reply]:
        replies = {}
        for seat, challenge in challenges.items():
            with suppress(Faulty):
                (replies[seat],) = self._connect([self.agents[seat]]).exchange([challenge])
        return replies

    def dismiss(self) -> None:
        """Let go of the agents."""
        self.agents = []
        for holding in ("_transport", "rounds"):
            self.__dict__.pop(holding, None)

    def _problems(self) -> list[LocalProblem]:
        return [self.agents[seat].attempt.local for seat in self.seats]


StartAgents = Callable[
    [Scenario, int | None, "Market", Sequence[Key] | None, str | None], AbstractContextManager[Community]
]
"""Starts a simulation's agents from its scenario, seed, market, keys and node, and ends them afterwards."""


@contextmanager
def in_process(
    scenario: Scenario,
    seed: int | None,
    _market: "Market",
    keys: Sequence[Key] | None,
    _rpc: str | None,
    workers: Sequence[Worker] = (),
) -> Iterator[Community]:
    community = LocalCommunity(scenario, seed, keys, workers=workers)
    yield community
    # The members' models are most of a large day's memory, and its audit and report need the room.
    community.dismiss()
    for worker in workers:
        worker.stop()
