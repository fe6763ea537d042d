"""A process that hosts members: it serves their endpoints until it is told to stop."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from agents.errors import Refusal
from agents.transport.bus import Bus, TooLarge, log
from ledger.errors import LedgerError
from ledger.records import Phase
from tallywatt.deploy.agent.member import HostedMember
from tallywatt.errors import InputError

_WAKE_S = 0.2
_LONGEST_WATCH_S = 30


def serve(
    members: Sequence[HostedMember],
    bus: Bus,
    stop: Callable[[], bool],
    chores: Callable[[], None] = lambda: None,
) -> None:
    """`chores` is called between any two frames, and several times a second when there are none."""
    endpoints = {member.market.sender.address: member.endpoint for member in members}
    operator = members[0].endpoint.operator
    while not stop():
        if (arrived := bus.receive(_WAKE_S)) and (answer := endpoints[arrived[0]].receive(arrived[1])):
            try:
                bus.send(operator, answer)
            except TooLarge as error:
                log("cannot answer", logging.ERROR, address=f"0x{arrived[0].hex()}", cause=str(error))
        chores()


class ChallengeWatcher:
    """Watches the chain for challenges, which an operator need not pass on."""

    def __init__(self, members: Sequence[HostedMember], now_s: Callable[[], float]) -> None:
        self._members, self._market, self._now_s = members, members[0].market, now_s
        self._every_s = min(max(self._market.view("answer_window_s") / 4, _WAKE_S), _LONGEST_WATCH_S)
        self._due_s = now_s()

    def __call__(self) -> None:
        if self._now_s() < self._due_s:
            return
        with _logged("cannot read the chain"):
            day = self._market.day_count() - 1
            if day >= 0 and self._market.status(day).phase == Phase.CLEARING:
                for member in self._members:
                    address = f"0x{member.market.sender.address.hex()}"
                    with _logged("cannot answer a challenge", address=address, day=day):
                        if member.answer_on_chain(day):
                            log("answered a challenge on chain", address=address, day=day)
        self._due_s = self._now_s() + self._every_s


@contextmanager
def _logged(event: str, **fields: object) -> Iterator[None]:
    try:
        yield
    except (InputError, LedgerError, Refusal) as error:
        log(event, logging.ERROR, cause=str(error), **fields)
