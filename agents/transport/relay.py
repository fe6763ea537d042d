"""The operator's end of the transport. It asks until answered, and carries peer messages unread."""

import secrets
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, TypeVar

from agents.errors import Dropped, Faulty
from agents.protocol.challenge import Challenge
from agents.protocol.messages import Allot, Order, Reply, Report, Round
from agents.protocol.remote import (
    Adopt,
    Answer,
    Closing,
    Complaint,
    Declined,
    Instruction,
    Parcel,
    Request,
    Response,
    StartAttempt,
)
from agents.public.products import Stage
from agents.transport.bus import Bus, count_drop
from agents.transport.codec import Malformed, decode, encode
from agents.transport.encryption import Identity, Peer
from clearing.errors import ClearingError
from ledger.commitments import merkle_proofs, round_leaves
from ledger.keys import Address
from ledger.statement import Trade

MAX_MESSAGE_BYTES = 2**18
MAX_BYTES_IN_FLIGHT = 2**27
"""Every member is sent the whole roster, so a large market is started in groups."""

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.5, 2.0
_SHOWN_CHARACTERS = 300

_Heard = TypeVar("_Heard")


class Requester:
    """Questions and their answers, over a bus that promises nothing."""

    def __init__(self, identity: Identity, bus: Bus, patience_s: float) -> None:
        """A member is given up when no awaited answer at all has come for `patience_s`."""
        self._identity, self._bus, self.patience_s = identity, bus, patience_s
        self._members: set[Address] = set()
        self.peers: dict[Address, Peer] = {}
        self.dropped: Counter[str] = Counter()
        self.traffic: Counter[str] = Counter()
        """Frames `sent` and `received`, and `bytes_sent` and `bytes_received`."""
        self.largest_bytes = 0

    def greet(self, addresses: Collection[Address]) -> None:
        """Learn the keys of those who are there, and keep them in `peers`."""
        self._members.update(addresses)
        self.peers |= self._send_until_answered(
            dict.fromkeys(addresses, self._identity.greeting), lambda sender, _: sender
        )

    def ask(self, instructions: Mapping[Address, Instruction]) -> dict[Address, Answer]:
        """Return the answers of those who give one in time."""

        def hear(sender: Peer, message: bytes | None) -> Answer:
            answer: Answer | None = None if message is None else decode(message, Answer)
            if answer is None or answer[:2] != instructions[sender.address][:2]:
                raise Dropped("repeated")
            return answer

        answers: dict[Address, Answer] = {}
        frames, size = {}, 0
        for address, instruction in instructions.items():
            frame = frames[address] = self._identity.frame(
                self.peers[address], encode(instruction, Instruction)
            )
            size, self.largest_bytes = size + len(frame), max(self.largest_bytes, len(frame))
            if size > MAX_BYTES_IN_FLIGHT:
                answers |= self._send_until_answered(frames, hear)
                frames, size = {}, 0
        return answers | self._send_until_answered(frames, hear)

    def inquire(self, requests: Mapping[Address, Request]) -> dict[Address, Response]:
        """Ask questions that belong to no attempt."""
        scope = secrets.token_bytes(32)
        answers = self.ask(
            {to: Instruction(scope, 0, encode(each, Request)) for to, each in requests.items()}
        )
        return {address: self.response(answers.get(address)) for address in requests}

    def response(self, answer: Answer | None) -> Response:
        """Return what a member said. Silence and nonsense become `Declined`, whose reason is fit to show."""
        if answer is None:
            return Declined(f"did not answer in {self.patience_s:g} s")
        try:
            response: Response = decode(answer.response, Response)
        except Malformed:
            return Declined("sent nonsense")
        if isinstance(response, Declined):
            shown = "".join(c if c.isprintable() else " " for c in response.reason[:_SHOWN_CHARACTERS])
            return Declined(f"refused: {shown}")
        return response

    def _send_until_answered(
        self, frames: Mapping[Address, bytes], hear: Callable[[Peer, bytes | None], _Heard]
    ) -> dict[Address, _Heard]:
        """Send again only after a silence: while answers stream in, a busy host is still working."""
        bus, waiting, heard = self._bus, dict(frames), {}
        pause_s, resend_s = _FIRST_PAUSE_S / 2, bus.now_s()
        give_up_s = resend_s + self.patience_s
        while waiting and (now_s := bus.now_s()) < give_up_s:
            if now_s >= resend_s:
                for address, frame in waiting.items():
                    bus.send(address, frame)
                self.traffic.update(sent=len(waiting), bytes_sent=sum(map(len, waiting.values())))
                pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
                resend_s = now_s + pause_s
            if (arrived := bus.receive(min(resend_s, give_up_s) - now_s)) is None:
                continue
            self.traffic["received"] += 1
            self.traffic["bytes_received"] += len(arrived[1])
            try:
                sender, message = self._identity.unframe(arrived[1], self._members)
                if sender.address not in waiting:
                    raise Dropped("repeated")  # as when it asked a slow member twice
                heard[sender.address] = hear(sender, message)
            except (Dropped, Malformed) as drop:
                kind = str(drop) if isinstance(drop, Dropped) else "malformed"
                count_drop(self.dropped, kind, self._identity.address)
                continue
            del waiting[sender.address]
            resend_s, give_up_s = bus.now_s() + pause_s, bus.now_s() + self.patience_s
        return heard


class Relay:
    """The transport of one attempt."""

    def __init__(self, requester: Requester, scope: bytes, start: StartAttempt) -> None:
        """Starts the attempt, and raises `Faulty` for those who will not."""
        self._requester, self._scope, self._step = requester, scope, 0
        self._addresses = [start.terms.roster[seat].address for seat in start.seats]
        self._names = [start.names[seat] for seat in start.seats]
        self._closings: Sequence[Closing | None] = [None] * len(self)
        self.allotted: list[dict[Stage, tuple[Trade, ...]]] = [{} for _ in start.seats]
        """The last trades that each was given, by stage."""
        self._ask([start] * len(self))

    def __len__(self) -> int:
        return len(self._addresses)

    def exchange(self, orders: Sequence[Order | Challenge | Adopt]) -> list[Reply]:
        replies, answers = self._ask(orders)
        for allotted, order in zip(self.allotted, orders, strict=True):
            if isinstance(order, Allot):
                allotted[order.stage] = order.trades
        is_round = isinstance(orders[0], Round) and all(isinstance(reply, Report) for reply in replies)
        self._closings = self._close(replies, answers) if is_round else [None] * len(self)
        return replies

    def _ask(self, requests: Sequence[object]) -> tuple[list[Any], list[Answer]]:
        distinct = {id(request): request for request in requests}
        encoded = {key: encode(request, Request) for key, request in distinct.items()}
        answers = self._requester.ask(
            {
                address: Instruction(self._scope, self._step, encoded[id(request)], closing)
                for address, request, closing in zip(self._addresses, requests, self._closings, strict=True)
            }
        )
        self._step += 1
        responses = [self._requester.response(answers.get(address)) for address in self._addresses]
        if declined := {i: each.reason for i, each in enumerate(responses) if isinstance(each, Declined)}:
            raise Faulty(declined)
        if complaints := {i: each for i, each in enumerate(responses) if isinstance(each, Complaint)}:
            raise self._blame(complaints)
        return responses, [answers[address] for address in self._addresses]

    def _close(self, reports: Sequence[Report], answers: Sequence[Answer]) -> list[Closing]:
        """Sort a round's peer messages by receiver."""
        root, proofs = merkle_proofs(round_leaves([report.signed for report in reports]))
        parcels: list[list[Parcel]] = [[] for _ in reports]
        faults = {}
        for sender, answer in enumerate(answers):
            for receiver, box in answer.boxes.items():
                if receiver == sender or not 0 <= receiver < len(parcels) or len(box) > MAX_MESSAGE_BYTES:
                    faults[sender] = "sent a message that cannot be delivered"
                else:
                    parcels[receiver].append(Parcel(sender, box, proofs[sender]))
        if faults:
            raise Faulty(faults)
        return [Closing(root, proof, tuple(post)) for proof, post in zip(proofs, parcels, strict=True)]

    def _blame(self, complaints: Mapping[int, Complaint]) -> ClearingError:
        """The operator cannot read a peer message, so it takes the word of most of the sender's partners.

        One member's word against another's names nobody: a liar could otherwise cost its partner a forfeit.
        """
        partners: list[set[int]] = [set() for _ in self._addresses]
        for receiver, closing in enumerate(self._closings):
            for parcel in closing.parcels if closing else ():
                partners[receiver].add(parcel.sender)
                partners[parcel.sender].add(receiver)
        if baseless := [i for i, each in complaints.items() if not set(each.senders) & partners[i]]:
            return Faulty(dict.fromkeys(baseless, "complained of messages that it was not due"))
        charges = [
            (i, sender) for i, each in complaints.items() for sender in partners[i] & set(each.senders)
        ]
        counts = Counter(sender for _, sender in charges)
        if guilty := [
            sender for sender, count in counts.items() if count > max(len(partners[sender]) / 2, 1)
        ]:
            return Faulty(dict.fromkeys(guilty, "sent messages that most of its partners could not use"))
        accuser, accused = (self._names[index] for index in charges[0])
        return ClearingError(
            f'"{accuser}" says that a message from "{accused}" was unusable, and nobody can check'
        )
