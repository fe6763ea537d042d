"""A member's end of the transport. It carries out each step of an attempt once, however often it is asked."""

import logging
import secrets
from collections import Counter, deque
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial
from hashlib import sha256
from typing import Protocol

from agents.devices.base import SetPoints
from agents.errors import Dropped, Refusal
from agents.member.agent import Agent
from agents.member.chain_view import ChainView
from agents.model.schedule import Outcome
from agents.protocol import messages
from agents.protocol.messages import MAX_ATTEMPTS
from agents.protocol.remote import (
    Answer,
    Billed,
    Complaint,
    Declined,
    Instruction,
    Presence,
    Question,
    ReadingsCall,
    Request,
    Response,
    RollCall,
    StartAttempt,
    plan_scope,
)
from agents.transport.bus import count_drop, log
from agents.transport.codec import MAX_CHARACTERS, Malformed, decode, encode
from agents.transport.encryption import Identity
from agents.transport.record import Entry, Heading, Record, Records
from agents.transport.remote_attempt import RemoteAttempt
from agents.transport.remote_plan import RemotePlan
from clearing.arrays import Vector
from clearing.errors import ClearingError
from ledger.errors import ChainError, LedgerError, Refused
from ledger.keys import Address
from ledger.statement import Binding, SignedMeterDay, SignedStatement, Statement

MAX_STEPS = 10_000
MAX_RECORD_BYTES = 4 * 2**30

_QUESTIONS_KEPT = 1024

_Result = tuple[Response, dict[int, bytes]]
"""The response to the operator, and the encrypted peer messages by receiver."""


class Owner(Protocol):
    """The member's own data. The first two raise `Refusal` if the day is not as its owner expects."""

    def present(self, call: RollCall) -> Presence: ...

    def prepare(
        self, start: StartAttempt, scope: bytes, earlier_attempts: int
    ) -> tuple[Agent, messages.Open]: ...

    def algorithms(self) -> Collection[str]:
        """Return those by which it lets a day be cleared."""

    def signed(self, statement: Statement, binding: Binding, outcome: Outcome) -> None:
        """Is told the schedule behind a statement, before the signature leaves the machine."""

    def planned(self, set_points: SetPoints, energy_price: Vector | None) -> None:
        """Is told the end of the plan that it last prepared."""

    def readings(self, call: ReadingsCall) -> SignedMeterDay: ...

    def billed(self, bill: Billed) -> None: ...


@dataclass
class _Progress:
    """How far an attempt has come. Once it has declined, the member says the same to every later step."""

    scope: bytes
    record: Record | None
    """A plan has none, and so does not outlast a restart."""
    attempt: RemoteAttempt | None = None
    steps: int = 0
    recorded_bytes: int = 0
    declined: Declined | Complaint | None = None


class Endpoint:
    def __init__(
        self, identity: Identity, operator: Address, owner: Owner, chain_view: ChainView, records: Records
    ) -> None:
        self._identity, self.operator, self._owner = identity, operator, owner
        self._chain_view, self._records = chain_view, records
        self._progress: _Progress | None = None
        self._last: tuple[bytes, bytes] | None = None
        """The last step of the attempt, and its answer."""
        self._last_question: tuple[bytes, bytes] | None = None
        self._questions: deque[bytes] = deque(maxlen=_QUESTIONS_KEPT)
        self._invitation: tuple[RollCall, bytes] | None = None
        """The plan that it may begin, once, and its nonce."""
        self.dropped: Counter[str] = Counter()
        self.doing = "waiting for a day"

    def receive(self, frame: bytes) -> bytes | None:
        """Return the frame that answers one from the operator, if it deserves an answer."""
        try:
            operator, message = self._identity.unframe(frame, (self.operator,))
            if message is None:
                return self._identity.greeting
            return self._identity.frame(operator, self._answer(message))
        except Dropped as drop:
            kind = str(drop)
        except Malformed:
            kind = "malformed"
        except LedgerError:
            kind = "no chain"
        except OSError:
            # What is in memory may be ahead of the record, so it is rebuilt from there.
            kind, self._progress, self._last = "no disk", None, None
        count_drop(self.dropped, kind, self._identity.address)
        return None

    def _answer(self, message: bytes) -> bytes:
        for last in (self._last, self._last_question):
            if last and last[0] == message:
                self.dropped["repeated"] += 1
                return last[1]
        instruction: Instruction = decode(message, Instruction)
        if len(instruction.scope) != 32:
            raise Dropped("malformed")
        request: Request = decode(instruction.request, Request)
        if isinstance(request, Question):
            self._last_question = message, self._answer_question(instruction, request)
            return self._last_question[1]

        if self._progress is None or self._progress.scope != instruction.scope:
            if (record := self._records.find(instruction.scope)) is None:
                return self._begin(instruction, request, message)
            self._resume(instruction.scope, record)
            return self._answer(message)
        progress = self._progress
        if instruction.step < progress.steps:
            raise Dropped("replayed")
        if instruction.step > progress.steps:
            progress.declined = progress.declined or Declined("it has no record of the steps before this one")
        if progress.steps >= MAX_STEPS or progress.recorded_bytes > MAX_RECORD_BYTES:
            progress.declined = Declined("the attempt has passed its limit of steps or of bytes")
        if progress.declined:
            return _encoded(instruction, (progress.declined, {}))[0]
        result = self._step(progress, instruction, request)
        answer, response_hash = _encoded(instruction, result)
        self._tell_owner(progress, result[0])
        if progress.record is not None:
            progress.record.append(Entry(message, response_hash))
        progress.recorded_bytes += len(message)
        self._last = message, answer
        return answer

    def _answer_question(self, instruction: Instruction, request: Question) -> bytes:
        if instruction.scope in self._questions:
            raise Dropped("replayed")
        if isinstance(request, RollCall):
            result = self._guarded(request, lambda: (self._present(request), {}))
        elif isinstance(request, ReadingsCall):
            result = self._guarded(request, lambda: (self._owner.readings(request), {}))
            if isinstance(result[0], SignedMeterDay):
                self._note("signed its readings", day=request.day)
        elif isinstance(request, Billed):
            result = self._guarded(request, partial(self._take_bill, request))
        else:
            result = self._guarded(request, lambda: (self._chain_view.answer(request), {}))
            if isinstance(result[0], SignedStatement):
                self._note("answered a challenge", day=request.challenge.binding.day)
        self._questions.append(instruction.scope)
        return _encoded(instruction, result)[0]

    def _take_bill(self, bill: Billed) -> _Result:
        self._owner.billed(bill)
        return None, {}

    def _present(self, call: RollCall) -> Presence:
        self._invitation, presence = None, self._owner.present(call)
        if call.period is None:
            return presence
        self._invitation = call, secrets.token_bytes(32)
        return replace(presence, nonce=self._invitation[1])

    def _begin_plan(self, instruction: Instruction, start: StartAttempt, message: bytes) -> bytes:
        nonces, scope = start.nonces or (), instruction.scope
        if self._invitation not in [(start.call, nonce) for nonce in nonces] or scope != plan_scope(nonces):
            raise Dropped("replayed")
        self._invitation, progress = None, _Progress(scope, None, steps=1)

        def begin() -> _Result:
            self._chain_view.check_plan(start)
            agent, opened = self._owner.prepare(start, scope, 0)
            progress.attempt = RemotePlan(
                self._identity, agent, opened, start.certificates, self._owner.planned
            )
            return None, {}

        answer = _encoded(instruction, self._guarded(start, begin))[0]
        self._progress, self._last = progress, (message, answer)
        if progress.attempt is None:
            progress.declined = Declined("it did not begin this plan")
        return answer

    def _begin(self, instruction: Instruction, request: Request, message: bytes) -> bytes:
        if instruction.step or not isinstance(request, StartAttempt) or not 0 <= request.day < 2**64:
            raise Dropped("replayed")
        if request.call.period is not None:
            return self._begin_plan(instruction, request, message)
        scope, start_s = instruction.scope, request.terms.start_s
        binding = self._chain_view.open_attempt(request.day, scope)
        progress = _Progress(scope, record := self._records.new(start_s, scope), steps=1)

        def begin() -> _Result:
            self._chain_view.check_start(request, binding)
            heading = Heading(binding, self._records.attempts_at(start_s))
            if heading.earlier_attempts >= MAX_ATTEMPTS:
                raise Refusal(f"it has made {MAX_ATTEMPTS} attempts at this date, which is its limit")
            progress.attempt = self._take_seat(request, heading)
            record.begin(heading, Entry(message, _encoded(instruction, (None, {}))[1]))
            return None, {}

        answer = _encoded(instruction, self._guarded(request, begin))[0]
        if progress.attempt is not None:
            self._progress, self._last = progress, (message, answer)
            self._note("began an attempt", day=binding.day, attempt=binding.attempt, date=request.call.date)
        return answer

    def _take_seat(self, start: StartAttempt, heading: Heading) -> RemoteAttempt:
        agent, opened = self._owner.prepare(start, heading.binding.scope, heading.earlier_attempts)
        algorithms = self._owner.algorithms()
        return RemoteAttempt(self._identity, agent, opened, heading.binding, start.certificates, algorithms)

    def _resume(self, scope: bytes, record: Record) -> None:
        """Play a record again. If any answer would differ, the member cannot go on with this attempt."""
        heading, entries = record.read()
        self._chain_view.open_attempt(heading.binding.day, scope)
        progress = _Progress(scope, record, recorded_bytes=sum(len(each.instruction) for each in entries))
        last = None
        for entry in entries:
            instruction = decode(entry.instruction, Instruction)
            result = self._step(progress, instruction, decode(instruction.request, Request), heading)
            answer, response_hash = _encoded(instruction, result)
            if response_hash != entry.response_hash:
                progress.declined, last = Declined("its data have changed since the attempt began"), None
                progress.steps = 0  # so that every step is told why
                break
            last = entry.instruction, answer
        self._progress, self._last = progress, last
        self._note(
            "resumed an attempt", day=heading.binding.day, attempt=heading.binding.attempt, steps=len(entries)
        )

    def _step(
        self, progress: _Progress, instruction: Instruction, request: Request, heading: Heading | None = None
    ) -> _Result:
        def act() -> _Result:
            if progress.attempt is not None:
                return progress.attempt.take(request, instruction.closing)
            assert heading and isinstance(request, StartAttempt), "a record begins with its start"
            progress.attempt = self._take_seat(request, heading)
            return None, {}

        result = self._guarded(request, act)
        progress.steps += 1
        if isinstance(result[0], Declined | Complaint):
            progress.declined = result[0]
        return result

    def _tell_owner(self, progress: _Progress, response: Response) -> None:
        assert progress.attempt is not None
        binding = progress.attempt.binding
        if isinstance(response, SignedStatement):
            self._owner.signed(response.statement, binding, progress.attempt.agent.outcome())
            self._note("signed", day=binding.day, attempt=binding.attempt, rounds=progress.attempt.rounds)
        elif isinstance(response, Complaint):
            self._note("got unusable messages", logging.WARNING, senders=response.senders)
        elif isinstance(progress.attempt, RemotePlan) and not isinstance(response, Declined):
            self.doing = progress.attempt.doing
        elif not isinstance(response, Declined):
            self.doing = (
                f"negotiating: day {binding.day}, attempt {binding.attempt}, round {progress.attempt.rounds}"
            )

    def _guarded(self, request: Request, act: Callable[[], _Result]) -> _Result:
        """Whatever the operator asks, the process goes on: it may host other members."""
        try:
            return act()
        except (Dropped, ChainError, OSError):
            raise
        except (ClearingError, Refused) as error:
            reason = str(error)[:MAX_CHARACTERS]
        except Exception as error:
            # The error's own words might quote the member's data.
            reason = f"it could not carry out {type(request).__name__} ({type(error).__name__})"
        self._note("refused", logging.WARNING, reason=reason)
        return Declined(reason), {}

    def _note(self, event: str, level: int = logging.INFO, **fields: object) -> None:
        self.doing = f"{event}: " + ", ".join(f"{name} {value}" for name, value in fields.items())
        log(event, level, address=f"0x{self._identity.address.hex()}", **fields)


def _encoded(instruction: Instruction, result: _Result) -> tuple[bytes, bytes]:
    """Return an answer, and the hash of its response, whose signed root stands for its peer messages too."""
    response = encode(result[0], Response)
    answer = Answer(instruction.scope, instruction.step, response, result[1])
    return encode(answer, Answer), sha256(response).digest()
