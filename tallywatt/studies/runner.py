"""Clearing every day of a plan that its folder does not hold yet."""

import datetime as dt
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from dataclasses import dataclass, field
from functools import partial
from itertools import product

from agents.registering import packed
from tallywatt.errors import InputError, MarketError, TallywattError
from tallywatt.scenario.reader import short_fault
from tallywatt.studies.fingerprint import fingerprint, own_version
from tallywatt.studies.one_day import attempted, clear_day, with_plug_ins
from tallywatt.studies.plan import Plan
from tallywatt.studies.records import DayRecord
from tallywatt.studies.store import Store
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


def clear_days(plan: Plan, store: Store, workers: Workers, advance: Callable[[], None]) -> Run:
    """`advance` is called as each task ends, whatever its fate."""
    run = Run()
    pending: dict[Future[DayRecord | str], tuple[Task, str]] = {}

    def collect(until_fewer_than: int) -> None:
        while len(pending) >= until_fewer_than:
            for future in wait(pending, return_when=FIRST_COMPLETED).done:
                (task, name), result = pending.pop(future), result_of(future)
                if isinstance(result, str):
                    run.skipped[task] = result
                else:
                    store.save(task[0], name, result)
                    run.fingerprints[task] = name
                advance()

    for day, variant in product(plan.days, plan.variants):
        task = day, variant.name
        try:
            scenario, algorithm = plan.scenario(variant, day)
        except InputError as error:
            run.skipped[task] = short_fault(variant.path, str(error))
            advance()
            continue
        name = fingerprint(algorithm, scenario)
        if store.load(day, name):
            run.fingerprints[task] = name
            run.reused += 1
            advance()
            continue
        pending[submit(workers, clear_day, scenario, algorithm)] = task, name
        collect(workers.window)
    collect(1)
    return run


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
