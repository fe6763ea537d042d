"""Clearing days that stand alone, unless the study's folder holds them already."""

from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from itertools import product

from tallywatt.errors import InputError
from tallywatt.scenario.reader import short_fault
from tallywatt.studies.fingerprint import fingerprint
from tallywatt.studies.folder import StudyFolder
from tallywatt.studies.one_day import clear_day
from tallywatt.studies.records import DayRecord
from tallywatt.studies.study import Study
from tallywatt.studies.tasks import Run, Task, result_of, submit
from tallywatt.studies.workers import Workers


def clear_days(study: Study, folder: StudyFolder, workers: Workers, advance: Callable[[], None]) -> Run:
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
                    folder.save(task[0], name, result)
                    run.fingerprints[task] = name
                advance()

    for day, variant in product(study.days, study.variants):
        task = day, variant.name
        try:
            scenario, algorithm = study.scenario(variant, day)
        except InputError as error:
            run.skipped[task] = short_fault(variant.path, str(error))
            advance()
            continue
        name = fingerprint(algorithm, scenario)
        if folder.load(day, name):
            run.fingerprints[task] = name
            run.reused += 1
            advance()
            continue
        pending[submit(workers, clear_day, scenario, algorithm)] = task, name
        collect(workers.window)
    collect(1)
    return run
