"""A study from its plan to its files."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from tallywatt.studies.backtest import play_days
from tallywatt.studies.plan import Plan
from tallywatt.studies.runner import clear_days
from tallywatt.studies.store import open_store
from tallywatt.studies.tables import write_tables
from tallywatt.studies.totals import Totals, add_up
from tallywatt.studies.workers import workers_for

Progress = Callable[[str, int], AbstractContextManager[Callable[[], None]]]
"""Is given a label and the number of tasks, and yields what to call as each ends."""


def run_study(
    plan: Plan,
    out: Path,
    workers: int | None,
    dask: str | None = None,
    progress: Progress = lambda label, tasks: nullcontext(lambda: None),
) -> tuple[Totals, int]:
    """Return the totals, and how many results were reused."""
    tasks = len(plan.days) * len(plan.variants)
    with workers_for(workers, dask, tasks) as pool, open_store(out) as store:
        with progress(f"Clearing {pool.where}", tasks) as advance:
            run = (play_days if plan.forecasting else clear_days)(plan, store, pool, advance)
        totals = add_up(plan, run, store)
        write_tables(totals, store)
    return totals, run.reused
