"""The transport of a simulation."""

from collections.abc import Sequence

from agents.errors import Faulty, Refusal
from agents.member.agent import Agent
from agents.protocol.challenge import Challenge
from agents.protocol.messages import Order, PeerMessage, Reply


class InProcess:
    """Agents in this process. Messages are immutable, and are handed over as they are."""

    def __init__(self, agents: Sequence[Agent]) -> None:
        self._agents = agents

    def __len__(self) -> int:
        return len(self._agents)

    def exchange(self, orders: Sequence[Order | Challenge]) -> list[Reply]:
        replies: list[Reply] = []
        post: dict[int, dict[int, PeerMessage]] = {}
        refusals: dict[int, str] = {}
        for sender, (agent, order) in enumerate(zip(self._agents, orders, strict=True)):
            try:
                reply, peer_messages = agent.handle(order)
            except Refusal as refusal:
                refusals[sender] = f"refused: {refusal}"
                continue
            replies.append(reply)
            for receiver, message in peer_messages.items():
                post.setdefault(receiver, {})[sender] = message
        if refusals:
            raise Faulty(refusals)
        for receiver, peer_messages in post.items():
            self._agents[receiver].receive(peer_messages)
        return replies
