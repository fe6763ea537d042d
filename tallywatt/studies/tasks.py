"""Handing a variant's day to a worker, and noting what became of it."""

import datetime as dt
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future
from dataclasses import dataclass, field
from functools import partial

from agents.registering import packed
from tallywatt.errors import MarketError, TallywattError
from tallywatt.studies.fingerprint import own_version
from tallywatt.studies.one_day import attempted, with_plug_ins
from tallywatt.studies.records import DayRecord
from tallywatt.studies.workers import Workers

Task = tuple[dt.date, str]
"""A day, and the name of a variant."""

_RESUME = "The days that finished are kept: run the same command to go on."


@dataclass
class Run:
    """Where each task's result is, or why it has none. The results themselves stay on disk."""

    fingerprints: dict[Task, str] = field(default_factory=dict)
    skipped: dict[Task, str] = field(default_factory=dict)
    reused: int = 0


def submit(workers: Workers, work: Callable[..., DayRecord], *arguments: object) -> Future[DayRecord | str]:
    if workers.cores > 1 and (plug_ins := packed(partial(work, *arguments))):
        work, arguments = with_plug_ins, (plug_ins,)
    try:
        return workers.executor.submit(attempted, own_version(), work, *arguments)
    except BrokenExecutor as error:
        raise _lost(error) from error


def result_of(future: Future[DayRecord | str]) -> DayRecord | str:
    try:
        return future.result()
    except TallywattError:
        raise
    except Exception as error:  # a worker that died, or a cluster that cannot run the task
        raise _lost(error) from error


def _lost(error: Exception) -> MarketError:
    cause = " ".join(str(error).split())[:300].rstrip(".")
    return MarketError(f"a worker failed ({type(error).__name__}: {cause}). {_RESUME}")
