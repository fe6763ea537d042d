"""An operator that keeps going. Each minute it works out afresh what is due, so a stop loses nothing."""

import logging
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

from agents.transport.broker import Broker
from agents.transport.bus import log
from tallywatt.deploy.clock import Clock, clock_for
from tallywatt.deploy.connection import open_bus
from tallywatt.deploy.metrics import serving_metrics
from tallywatt.deploy.operator.duties import Duties, Duty, Options
from tallywatt.deploy.operator.status import Operating, operating_alone
from tallywatt.deploy.process import GarbageCollector, until_signalled
from tallywatt.errors import TallywattError

_PASS_S = 60
LAG_S = 5
"""Behind the minute, so that the members' clocks have passed it too."""
_WAKE_S = 0.1
_FIRST_RETRY_S, _LONGEST_RETRY_S, _NOT_YET_S = 300, 4 * 3600, 3600


class Agenda(Protocol):
    def due(self, now_s: float) -> list[Duty]: ...


@dataclass(frozen=True)
class _Retry:
    wait_s: float
    retry_s: float


class Operator:
    """Carries out what is due. A duty that fails is reported and tried again later, and holds up no other."""

    def __init__(self, agenda: Agenda, clock: Clock, shown: Operating, show: Callable[[], None]) -> None:
        self._agenda, self._clock, self._shown, self._show = agenda, clock, shown, show
        self._retries: dict[str, _Retry] = {}

    def work(self, stop: Callable[[], bool]) -> None:
        tried, now_s = set[str](), self._clock() - LAG_S
        while not stop():
            now_s = self._clock() - LAG_S
            try:
                due = self._agenda.due(now_s)
            except Exception as error:
                if self._shown.problems.get("read", "") != (cause := _cause(error)):
                    log("cannot tell what is due", logging.ERROR, cause=cause)
                self._shown.problems = self._shown.problems | {"read": cause}
                break
            names = {duty.name for duty in due}
            self._retries = {name: each for name, each in self._retries.items() if name in names}
            self._shown.problems = {name: why for name, why in self._shown.problems.items() if name in names}
            waiting = {name for name, each in self._retries.items() if now_s < each.retry_s}
            if (duty := next((each for each in due if each.name not in tried | waiting), None)) is None:
                break
            tried.add(duty.name)
            self._carry_out(duty, now_s)
        self._shown.doing, self._shown.due_s = "waiting", int((now_s // _PASS_S + 1) * _PASS_S + LAG_S)
        self._show()

    def _carry_out(self, duty: Duty, now_s: float) -> None:
        shown, problems = self._shown, dict(self._shown.problems)
        shown.doing = duty.name
        self._show()
        try:
            done = duty.carry_out()
        except Exception as error:
            last = self._retries.get(duty.name)
            wait_s = min(2 * last.wait_s, _LONGEST_RETRY_S) if last else _FIRST_RETRY_S
            self._retries[duty.name] = _Retry(wait_s, now_s + wait_s)
            problems[duty.name] = _cause(error)
            shown.failed = shown.failed | {duty.kind: shown.failed.get(duty.kind, 0) + 1}
            log("failed", logging.ERROR, duty=duty.name, cause=problems[duty.name], retry_minutes=wait_s / 60)
        else:
            problems.pop(duty.name, None)
            self._retries[duty.name] = _Retry(_FIRST_RETRY_S, now_s + _NOT_YET_S)
            if done:
                shown.done = shown.done | {duty.kind: shown.done.get(duty.kind, 0) + 1}
                shown.last_done_s = shown.last_done_s | {duty.kind: int(self._clock())}
        shown.problems = problems


def _cause(error: Exception) -> str:
    """A library's own words might quote the node's URL, and with it a key."""
    return str(error) if isinstance(error, TallywattError) else f"an unexpected {type(error).__name__}"


def operate_continuously(options: Options, broker: Broker, metrics_port: int | None) -> None:
    """Until SIGINT or SIGTERM. The market's folder is held only during a duty, so other commands can run."""
    with options.opened() as market:
        operator = market.operator_of_current
    clock = clock_for(operator.chain.chain_id)
    shown = Operating(process=os.getpid(), connected=True, due_s=int(clock()))
    with (
        operating_alone(options.market),
        until_signalled() as signalled,
        open_bus(broker, operator.address, [operator.sender.address]) as bus,
        serving_metrics(metrics_port, shown.series),
    ):

        def show() -> None:
            shown.connected = bus.connected
            with suppress(OSError):
                shown.save(options.market)

        loop, collect_garbage = Operator(Duties(options, bus), clock, shown, show), GarbageCollector(clock)
        log("listening", contract=f"0x{operator.address.hex()}", process=os.getpid())
        while not signalled():
            if not shown.due_s - 2 * _PASS_S < clock() < shown.due_s:
                loop.work(signalled)
                collect_garbage()
            if bus.connected != shown.connected:
                show()
            bus.receive(_WAKE_S)  # a late answer is of no use
    log("stopped")
