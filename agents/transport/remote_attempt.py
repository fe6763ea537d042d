"""One attempt on a member's machine: it decrypts messages, has its agent act, and encrypts the result."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from agents.errors import Dropped, Refusal
from agents.member.agent import Agent
from agents.member.signing_checks import SigningChecks
from agents.protocol import messages
from agents.protocol.masks import mask_partners
from agents.protocol.messages import PeerMessage
from agents.protocol.remote import Adopt, Closing, Complaint, Parcel, Request
from agents.transport.codec import Malformed, decode, encode
from agents.transport.encryption import Identity, Peer, message_context
from ledger.commitments import FIRST_HEAD, next_head
from ledger.statement import Binding


class RemoteAttempt:
    def __init__(
        self,
        identity: Identity,
        agent: Agent,
        opened: messages.Open,
        binding: Binding,
        certificates: Sequence[bytes],
        algorithms: Collection[str],
    ) -> None:
        """`certificates` are by seat in the roster."""
        self._identity, self.agent, self._opened = identity, agent, opened
        self.binding = replace(binding, commitment=FIRST_HEAD)
        """With the rounds that the member has seen close."""
        self._certificates = certificates
        self._peers: dict[int, Peer] = {}
        self.rounds, self._in_round, self._has_signed = 0, False, False
        self._sent: dict[int, PeerMessage] = {}
        self._received: dict[int, PeerMessage] = {}
        agent.handle(opened)
        self._checks = SigningChecks(agent, algorithms)
        # With mask keys of its own making, the operator could unmask this member's summand.
        for partner in mask_partners(agent.attempt.index, len(opened.seats)):
            self._peer(partner)

    def take(
        self, request: Request, closing: Closing | None
    ) -> tuple[messages.Reply | Complaint, dict[int, bytes]]:
        """Return the response, and encrypted peer messages by receiver. Raises `Refusal`."""
        if self._has_signed or isinstance(request, Adopt | messages.Hello | messages.Open):
            raise Refusal(f"{type(request).__name__} has no place here in an attempt")
        if not isinstance(request, messages.Order):
            raise Refusal("the attempt has already begun")
        if self._in_round and (unusable := self._close(closing)):
            return Complaint(unusable), {}
        self._check(request)
        try:
            reply, peer_messages = self.agent.handle(request)
        except (KeyError, ValueError):
            if unusable := self._partners_out_of_step():
                return Complaint(unusable), {}
            raise
        self._checks.follow(request, reply)
        self._has_signed = isinstance(request, messages.Sign)
        if not isinstance(request, messages.Round):
            return reply, {}
        context = message_context(self._opened.scope, self.rounds)
        self._in_round, self._sent, self.rounds = True, peer_messages, self.rounds + 1
        return reply, {
            to: self._peer(to).encrypt(encode(each, PeerMessage), context)
            for to, each in peer_messages.items()
        }

    def _check(self, order: messages.Order) -> None:
        # A round's number is the nonce of its masks.
        if isinstance(order, messages.Round) and order.index != self.rounds:
            raise Refusal(f"round {order.index} is out of turn")
        if isinstance(order, messages.Sign):
            if replace(order.binding, prices=None) != self.binding:
                raise Refusal(
                    "it was asked to sign for other terms or rounds than those that it took part in"
                )
            self._checks.check(order.binding)
            self.binding = order.binding

    def _close(self, closing: Closing | None) -> tuple[int, ...]:
        """Take the end of the last round, and return the senders whose messages are unusable."""
        if closing is None or not self.agent.journal.is_committed(closing.root, closing.proof):
            raise Refusal(f"round {self.rounds - 1} was committed without its root")
        self.binding = replace(self.binding, commitment=next_head(self.binding.commitment, closing.root))
        self._in_round = False
        opened = {parcel.sender: self._open(parcel, closing.root) for parcel in closing.parcels}
        peer_messages = {sender: message for sender, message in opened.items() if message is not None}
        if peer_messages or self._sent:
            self.agent.receive(peer_messages)
        self._received = peer_messages
        return tuple(sorted(opened.keys() - peer_messages.keys()))

    def _open(self, parcel: Parcel, round_root: bytes) -> PeerMessage | None:
        """Return a message if it holds numbers, and the round commits to it.

        Its key shows who sent it. Its root's signature matters only to others, and checking that of every
        partner would double a round's work. The operator must check it: if it is false, the same proof shows
        that the operator put an unsigned root on chain.
        """
        scope, round_index, peer = self._opened.scope, self.rounds - 1, self._peer(parcel.sender)
        try:
            message: PeerMessage = decode(
                peer.decrypt(parcel.box, message_context(scope, round_index)), PeerMessage
            )
        except (Dropped, Malformed):
            return None
        if message.round_index != round_index or len(message.offer) % 8:
            return None
        opening = self.agent.journal.opening_of(message, parcel.sender, parcel.round_proof)
        is_numbers = np.isfinite(np.frombuffer(message.offer, "<f8")).all()
        return message if is_numbers and opening.is_under(round_root) else None

    def _partners_out_of_step(self) -> tuple[int, ...]:
        """Return the partners who did not answer its last message with one of the same size."""
        sizes = {sender: len(message.offer) for sender, message in self._received.items()}
        return tuple(to for to, message in self._sent.items() if sizes.get(to) != len(message.offer))

    def _peer(self, index: int) -> Peer:
        if index not in self._peers:
            opened = self._opened
            if not 0 <= index < len(opened.seats):
                raise Refusal("a message came from someone who does not take part")
            seat = opened.seats[index]
            try:
                self._peers[index] = self._identity.peer(
                    opened.exchange_keys[index], self._certificates[seat], {opened.terms.roster[seat].address}
                )
            except Dropped:
                raise Refusal(f"the key given for seat {seat} is not signed by its address") from None
        return self._peers[index]
