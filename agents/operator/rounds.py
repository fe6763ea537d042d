"""Asking the agents: one committed round at a time, or one plain question."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from agents.algorithms import phase_of
from agents.errors import Faulty
from agents.protocol.masks import unmask_sum
from agents.protocol.messages import Negotiate, Order, Report, Round, Step, Task
from agents.protocol.transport import Transport
from clearing.arrays import Vector
from clearing.errors import ClearingError
from ledger.commitments import SignedRoot, merkle_root, root_digest, round_leaves
from ledger.keys import Address, signer_of

_Reply = TypeVar("_Reply")


def ask_all(transport: Transport, order: Order, expected: type[_Reply]) -> list[_Reply]:
    """Give every seat the same order, and return their replies. Raises `Faulty`."""
    replies = transport.exchange([order] * len(transport))
    typed = [reply for reply in replies if isinstance(reply, expected)]
    if len(typed) != len(replies):
        wrong = [index for index, reply in enumerate(replies) if not isinstance(reply, expected)]
        raise Faulty(dict.fromkeys(wrong, f"did not answer {type(order).__name__} with {expected.__name__}"))
    return typed


class Rounds:
    """The committed rounds of one attempt."""

    def __init__(
        self,
        transport: Transport,
        addresses: Sequence[Address],
        scope: bytes,
        commit: Callable[[bytes], None],
    ) -> None:
        self.transport, self._addresses, self._scope, self._commit = transport, addresses, scope, commit
        self.roots: list[list[SignedRoot]] = []
        """By round and seat. They reveal nothing, and an opening needs them."""
        self.phases: Counter[str] = Counter()
        self._negotiating = ""

    def __len__(self) -> int:
        return len(self.roots)

    def sum_of(self, task: Task) -> Vector:
        """Play a round, commit to it, and return the sum of the summands."""
        index = len(self.roots)
        for array in (value for value in vars(task).values() if isinstance(value, np.ndarray)):
            array.setflags(write=False)  # the agents of one process share it
        reports = ask_all(self.transport, Round(index, task), Report)
        roots = [report.signed for report in reports]
        if unsigned := [
            member
            for member, (signed, address) in enumerate(zip(roots, self._addresses, strict=True))
            if signer_of(root_digest(self._scope, index, signed.root), signed.signature) != address
        ]:
            raise Faulty(dict.fromkeys(unsigned, f"did not sign round {index}"))
        summands = [report.summand for report in reports]
        _require_alike(summands, index)
        self.roots.append(roots)
        self.phases[self._phase(task)] += 1
        self._commit(merkle_root(round_leaves(roots)))
        return unmask_sum(summands)

    def _phase(self, task: Task) -> str:
        if isinstance(task, Negotiate):
            self._negotiating = task.begin or self._negotiating
            return phase_of(self._negotiating)
        return task.extension if isinstance(task, Step) else "finish"


def _require_alike(summands: Sequence[bytes], round_index: int) -> None:
    """A masked summand shows nothing but its length, and the right length is that of the majority."""
    ((length, count),) = Counter(map(len, summands)).most_common(1)
    if count == len(summands) and length and not length % 8:
        return
    odd = [member for member, summand in enumerate(summands) if not summand or len(summand) % 8]
    if not odd and 2 * count <= len(summands):
        raise ClearingError(f"the summands of round {round_index} differ in length, and none is a majority's")
    odd = odd or [member for member, summand in enumerate(summands) if len(summand) != length]
    raise Faulty(dict.fromkeys(odd, f"sent a summand of the wrong length in round {round_index}"))
