"""An agent's record of an attempt: it commits to what it sends, and keeps what it receives."""

from collections.abc import Callable, Mapping, Sequence

from agents.protocol.messages import OPERATOR, PeerMessage, Report
from ledger.commitments import (
    SALT_BYTES,
    Opening,
    SignedRoot,
    merkle_proofs,
    message_leaf,
    root_digest,
    round_leaves,
)
from ledger.keys import Key


class Journal:
    def __init__(self, key: Key, seat: int, scope: bytes, random_bytes: Callable[[int], bytes]) -> None:
        self._key, self._seat, self._scope, self._random_bytes = key, seat, scope, random_bytes
        self._received: dict[tuple[int, int], PeerMessage] = {}

    def commit(
        self, round_index: int, summand: bytes, offers: Mapping[int, bytes]
    ) -> tuple[Report, dict[int, PeerMessage]]:
        """Sign one root over all that the agent sends in a round."""
        messages = {**offers, OPERATOR: summand}
        random = self._random_bytes(SALT_BYTES * len(messages))
        salts = [random[start : start + SALT_BYTES] for start in range(0, len(random), SALT_BYTES)]
        leaves = [message_leaf(salt, *sent) for salt, sent in zip(salts, messages.items(), strict=True)]
        root, proofs = merkle_proofs(leaves)
        signed = SignedRoot(root, self._key.sign(root_digest(self._scope, round_index, root)))
        peer_messages = {
            receiver: PeerMessage(round_index, offer, salt, proof, signed)
            for (receiver, offer), salt, proof in zip(offers.items(), salts, proofs, strict=False)
        }
        self._summand = PeerMessage(round_index, summand, salts[-1], proofs[-1], signed)
        return Report(summand, signed), peer_messages

    def is_committed(self, round_root: bytes, round_proof: tuple[bytes, ...]) -> bool:
        """Return whether what the agent sent last is part of the round that has this root."""
        return _opening(self._summand, self._seat, OPERATOR, round_proof).is_under(round_root)

    def keep(self, peer_messages: Mapping[int, PeerMessage]) -> None:
        for sender, message in peer_messages.items():
            self._received[message.round_index, sender] = message

    def opening(self, round_index: int, sender: int, roots: Sequence[SignedRoot]) -> Opening:
        """Prove what `sender` offered this agent. `roots` are the round's signed roots, which are public."""
        _, round_proofs = merkle_proofs(round_leaves(roots))
        return self.opening_of(self._received[round_index, sender], sender, round_proofs[sender])

    def opening_of(self, message: PeerMessage, sender: int, round_proof: tuple[bytes, ...]) -> Opening:
        return _opening(message, sender, self._seat, round_proof)


def _opening(message: PeerMessage, sender: int, receiver: int, round_proof: tuple[bytes, ...]) -> Opening:
    round_index, offer, salt, proof, signed = message
    return Opening(round_index, sender, receiver, offer, salt, proof, signed.signature, round_proof)
