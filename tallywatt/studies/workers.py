"""Where a study's days are cleared: in this process, on this machine's cores, or on a Dask cluster."""

import os
import signal
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from multiprocessing.connection import Connection
from multiprocessing.context import SpawnContext, SpawnProcess
from threading import Thread
from types import ModuleType
from typing import Any

from tallywatt.errors import InputError

_CONNECT_TIMEOUT_S = 10


@dataclass(frozen=True)
class Workers:
    executor: Executor
    cores: int
    where: str

    @property
    def window(self) -> int:
        """How many days are handed out at once. It bounds the memory, however long the study."""
        return 1 if self.cores == 1 else 2 * self.cores


def workers_for(count: int | None, dask: str | None, tasks: int) -> AbstractContextManager[Workers]:
    if dask is not None:
        if count is not None:
            raise InputError("--workers counts this machine's cores, which --dask does not use. Drop one.")
        return _cluster(dask)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    count = min(count or cores, tasks)
    return _processes(count) if count > 1 else nullcontext(Workers(_InThisProcess(), 1, "on one core"))


class _InThisProcess(Executor):
    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(fn(*args, **kwargs))
        return future


class _Worker(SpawnProcess):
    def start(self) -> None:
        """Hide the calling script, which the worker would run again, and with it the study."""
        script, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
        try:
            super().start()
        finally:
            sys.modules["__main__"] = script


class _Spawning(SpawnContext):
    Process = _Worker


@contextmanager
def _processes(count: int) -> Iterator[Workers]:
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):  # each worker has one core
        os.environ.setdefault(name, "1")
    context = _Spawning()
    watched, lifeline = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(count, context, _end_with, (watched,))
    try:
        yield Workers(pool, count, f"on {count} cores")
        pool.shutdown()
    finally:
        lifeline.close()
        pool.shutdown(cancel_futures=True)
        watched.close()


def _end_with(lifeline: Connection) -> None:
    """A worker ends the moment that the study does, even in the middle of a day, and even if it is killed."""

    def watch() -> None:
        lifeline.poll(None)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[Workers]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--dask needs Dask. Install it with: pip install "dask[distributed]"') from None
    # A client that failed to start hangs when the program ends, so it is made apart and always closed.
    client = Client.__new__(Client)
    try:
        Client.__init__(client, address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        client.close()
        cause = str(error).rstrip(".")
        raise InputError(
            f"--dask: cannot reach a scheduler: {cause}. Give its address, such as tcp://127.0.0.1:8786."
        ) from None
    with client:
        threads = sum(client.nthreads().values())
        where = "on the Dask cluster" + ("" if threads else ", once it has a worker")
        # The least count leaves a cluster that scales with its queue something to grow on.
        yield Workers(client.get_executor(pure=False), max(threads, 8), where)
