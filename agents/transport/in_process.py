"""The transport of a simulation."""

from collections.abc import Sequence

from agents.errors import Faulty, Refusal
from agents.member.agent import Agent
from agents.protocol.challenge import Challenge
from agents.protocol.messages import Order, PeerMessage, Reply
from agents.transport.workers import call


class InProcess:
    """Agents in this process or its workers. Messages are immutable, and are handed over as they are."""

    def __init__(self, agents: Sequence[Agent]) -> None:
        self._agents = agents

    def __len__(self) -> int:
        return len(self._agents)

    def exchange(self, orders: Sequence[Order | Challenge]) -> list[Reply]:
        assert len(orders) == len(self._agents)
        answers = call(self._agents, "handle", {seat: (order,) for seat, order in enumerate(orders)})
        if refusals := {
            seat: f"refused: {each}" for seat, each in answers.items() if isinstance(each, Refusal)
        }:
            raise Faulty(refusals)
        post: dict[int, dict[int, PeerMessage]] = {}
        for sender, (_, peer_messages) in answers.items():
            for receiver, message in peer_messages.items():
                post.setdefault(receiver, {})[sender] = message
        call(self._agents, "receive", {receiver: (post[receiver],) for receiver in sorted(post)})
        return [reply for reply, _ in answers.values()]
