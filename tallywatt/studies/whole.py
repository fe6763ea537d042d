"""Running a study, from its days to its files."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from tallywatt.studies.backtest import play_days
from tallywatt.studies.folder import open_folder
from tallywatt.studies.separate_days import clear_days
from tallywatt.studies.study import Study
from tallywatt.studies.tables import write_tables
from tallywatt.studies.totals import Totals, add_up
from tallywatt.studies.workers import workers_for

Progress = Callable[[str, int], AbstractContextManager[Callable[[], None]]]
"""Is given a label and the number of tasks, and yields what to call as each ends."""


def run_study(
    study: Study,
    out: Path,
    workers: int | None,
    dask: str | None = None,
    progress: Progress = lambda label, tasks: nullcontext(lambda: None),
) -> tuple[Totals, int]:
    """Return the totals, and how many results were reused."""
    tasks = len(study.days) * len(study.variants)
    with workers_for(workers, dask, tasks) as pool, open_folder(out) as folder:
        with progress(f"Clearing {pool.where}", tasks) as advance:
            run = (play_days if study.forecasting else clear_days)(study, folder, pool, advance)
        totals = add_up(study, run, folder)
        write_tables(totals, folder)
    return totals, run.reused
