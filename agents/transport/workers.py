"""Further processes that hold some of a simulation's agents, so that a large market uses every core.

An agent does the same sums wherever it is, so no result depends on their number. Workers are started
afresh and not forked, which the solvers' threads would not survive. This module loads no solver: a
worker can then load its own while the command is still loading the chain.
"""

import copyreg
import gc
import os
import pickle
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import TYPE_CHECKING, Any

from agents.errors import Refusal
from clearing.errors import ClearingError

if TYPE_CHECKING:
    from agents.member.agent import Agent
    from agents.model.schedule import Outcome

MEMBERS_A_PROCESS = 40
"""With fewer, a worker saves less time than it takes to start."""
MOST_PROCESSES = 8

Calls = Mapping[int, tuple[Any, ...]]
"""The arguments for each agent that is called."""


def workers_for(members: int) -> int:
    """Return how many workers are worth starting beside this process."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(min(cores, MOST_PROCESSES, members // MEMBERS_A_PROCESS) - 1, 0)


class Worker:
    """Requests and answers are pickled, over pipes that only this process and the worker hold."""

    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            process_group=0,  # Ctrl-C is the command's to handle
        )
        assert self._process.stdin and self._process.stdout
        self._requests, self._answers = self._process.stdin, self._process.stdout

    def request(self, method: str | None, calls: Mapping[int, Any]) -> None:
        """With no method, `calls` are agents for it to hold."""
        from ledger.keys import Key

        pickler = pickle.Pickler(self._requests, pickle.HIGHEST_PROTOCOL)
        pickler.dispatch_table = copyreg.dispatch_table | {Key: lambda key: (Key, (key.secret,))}
        with self._alive():
            pickler.dump((method, calls))
            self._requests.flush()

    def answers(self) -> dict[int, Any]:
        with self._alive():
            answers: dict[int, Any] = pickle.load(self._answers)
        return answers

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()
        for pipe in (self._requests, self._answers):
            with suppress(OSError):
                pipe.close()

    @contextmanager
    def _alive(self) -> Iterator[None]:
        try:
            yield
        except (OSError, EOFError, pickle.UnpicklingError) as error:
            raise ClearingError(
                "a process that held some of the agents ended, perhaps short of memory"
            ) from error


@contextmanager
def started(count: int) -> Iterator[list[Worker]]:
    workers: list[Worker] = []
    try:
        workers.extend(Worker() for _ in range(count))
        yield workers
    finally:
        for worker in workers:
            worker.stop()


class AgentProxy:
    """Stands for an agent that a worker holds."""

    def __init__(self, agent: "Agent", worker: Worker, number: int) -> None:
        self.worker, self.number, self.name_salt = worker, number, agent.name_salt

    def outcome(self) -> "Outcome":
        outcome: Outcome = call([self], "outcome", {0: ()})[0]
        return outcome


def spread(agents: Sequence["Agent"], workers: Sequence[Worker]) -> list[Any]:
    """Deal the agents out among this process and the workers. Return each, or what stands for it."""
    dealt: list[Any] = list(agents)
    for first, worker in enumerate(workers, 1):
        held = {number: agents[number] for number in range(first, len(agents), len(workers) + 1)}
        worker.request(None, held)
        for number, agent in held.items():
            dealt[number] = AgentProxy(agent, worker, number)
    return dealt


def call(agents: Sequence[Any], method: str, calls: Calls) -> dict[int, Any]:
    """Return what each agent's method returns, or its `Refusal`. The first other error is raised."""
    here, away = {}, dict[Worker, dict[int, int]]()
    for seat, arguments in calls.items():
        if isinstance(agent := agents[seat], AgentProxy):
            away.setdefault(agent.worker, {})[agent.number] = seat
        else:
            here[seat] = arguments
    for worker, seats in away.items():
        worker.request(method, {number: calls[seat] for number, seat in seats.items()})
    answers = _call_here(agents, method, here)
    for worker, seats in away.items():
        answers |= {seats[number]: answer for number, answer in worker.answers().items()}
    answers = dict(sorted(answers.items()))
    for answer in answers.values():
        if _failed(answer):
            raise answer
    return answers


def _failed(answer: object) -> bool:
    return isinstance(answer, Exception) and not isinstance(answer, Refusal)


def _call_here(agents: Sequence[Any] | Mapping[int, Any], method: str, calls: Calls) -> dict[int, Any]:
    answers = {}
    for number, arguments in calls.items():
        try:
            answers[number] = getattr(agents[number], method)(*arguments)
        except Exception as error:
            answers[number] = error
            if _failed(error):
                break
    return answers


def serve() -> None:
    """A worker's life. It ends when its requests do."""
    answers = os.fdopen(os.dup(1), "wb")
    held: dict[int, Any] = {}
    os.dup2(2, 1)  # what a solver prints must not land among the answers
    gc.set_threshold(100_000)  # nearly all that it makes stays in use
    import_module("agents.member.agent")

    with suppress(EOFError, BrokenPipeError):
        while True:
            method, calls = pickle.load(sys.stdin.buffer)
            if method is None:
                held = calls
            else:
                pickle.dump(_call_here(held, method, calls), answers, pickle.HIGHEST_PROTOCOL)
                answers.flush()
