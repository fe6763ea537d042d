"""What the long-running processes have in common: a lock, a status file, and a gentle way to stop."""

import gc
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

from filelock import FileLock, Timeout
from pydantic import BaseModel

from tallywatt.deploy.clock import Clock
from tallywatt.deploy.metrics import Series
from tallywatt.errors import InputError
from tallywatt.io.folder import write_whole

STATUS_FILE = "status.json"

_LOCK_WAIT_S = 2  # `status` takes the lock for a moment
_COLLECT_EVERY_S = 6 * 3600


class Process(BaseModel):
    format: Literal[1] = 1
    process: int
    connected: bool

    def save(self, folder: Path) -> None:
        write_whole(folder / STATUS_FILE, self.model_dump_json(indent=2) + "\n")

    def series(self) -> list[Series]:
        return [Series("connected", "Whether the market's broker is reached.", {(): self.connected})]


@contextmanager
def alone(folder: Path, lock_name: str, taken: str) -> Iterator[None]:
    """Hold a lock for the life of the process. `taken` is what to say if another process has it."""
    try:
        lock = FileLock(folder / lock_name).acquire(timeout=_LOCK_WAIT_S)
    except Timeout:
        raise InputError(f"{taken}. See `tallywatt status`.") from None
    with lock:
        (folder / STATUS_FILE).unlink(missing_ok=True)
        yield


def is_held(lock: Path) -> bool:
    try:
        with FileLock(lock, blocking=False):
            return False
    except Timeout:
        return True


@contextmanager
def until_signalled() -> Iterator[Callable[[], bool]]:
    """Yield whether SIGINT or SIGTERM has come, so that the step under way can finish. A second one kills."""
    arrived: list[int] = []

    def note(number: int, _: object) -> None:
        arrived.append(number)
        signal.signal(number, signal.SIG_DFL)

    numbers = signal.SIGINT, signal.SIGTERM
    before = [signal.signal(number, note) for number in numbers]
    try:
        yield lambda: bool(arrived)
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)


class GarbageCollector:
    """Python seldom searches its oldest objects, so a process that runs for months would keep growing."""

    def __init__(self, clock: Clock) -> None:
        self._clock, self._last_s = clock, clock()

    def __call__(self) -> None:
        if abs((now_s := self._clock()) - self._last_s) >= _COLLECT_EVERY_S:
            self._last_s = now_s
            gc.collect()
