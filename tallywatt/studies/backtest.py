"""Playing days that follow each other, on many cores.

A day starts from what the last one left in store, so only one day of a variant is ever known to be next.
Spare cores begin further on, from a guess. Stores soon run full or empty and so forget how they began: the
true run then reaches a day with the very levels that a guessed run had there, and takes over its days. A day
is stored under its values and its opening levels, so the result is that of one core.
"""

from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field

from tallywatt.errors import InputError
from tallywatt.scenario.outlook import Outlook
from tallywatt.scenario.reader import short_fault
from tallywatt.studies.fingerprint import fingerprint
from tallywatt.studies.folder import StudyFolder
from tallywatt.studies.one_day import play_day
from tallywatt.studies.records import Carried, DayRecord
from tallywatt.studies.study import Study
from tallywatt.studies.tasks import Run, Task, result_of, submit
from tallywatt.studies.variants import Variant
from tallywatt.studies.workers import Workers

_LEAST_DAYS_A_GUESS = 4


@dataclass
class _Lane:
    """A run through a variant's days, from some day to the last."""

    variant: Variant
    index: int
    guessed: bool
    carried: Carried = field(default_factory=Carried)


def play_days(study: Study, folder: StudyFolder, workers: Workers, advance: Callable[[], None]) -> Run:
    """`advance` is called once for each day and variant, when it is first played."""
    return _Backtest(study, folder, workers, advance).play()


class _Backtest:
    def __init__(
        self, study: Study, folder: StudyFolder, workers: Workers, advance: Callable[[], None]
    ) -> None:
        self._study, self._folder, self._workers, self._advance = study, folder, workers, advance
        self._run = Run()
        self._inputs: dict[Task, str] = {}
        self._outlooks: dict[Task, tuple[Outlook, str]] = {}
        """Only the latest that was read."""
        self._pending: dict[str, tuple[Task, Future[DayRecord | str]]] = {}
        self._played: dict[str, tuple[Task, str | None]] = {}
        """By this command, each with why it failed."""
        self._seen: set[Task] = set()
        self._passed: set[tuple[Task, str]] = set()

    def play(self) -> Run:
        days, variants = len(self._study.days), self._study.variants
        each = max(min(self._workers.cores // len(variants), days // _LEAST_DAYS_A_GUESS), 1)
        lanes = [_Lane(variant, days * k // each, k > 0) for k in range(each) for variant in variants]
        while True:
            lanes = [lane for lane in lanes if self._go_on(lane)]
            if all(lane.guessed for lane in lanes):
                break
            done = wait([future for _, future in self._pending.values()], return_when=FIRST_COMPLETED).done
            for name in [name for name, (_, future) in self._pending.items() if future in done]:
                self._keep(name)
        for name, (task, _) in self._played.items():
            if self._run.fingerprints.get(task) != name:
                self._folder.discard(task[0], name)
        return self._run

    def _keep(self, name: str) -> None:
        task, future = self._pending.pop(name)
        if not isinstance(result := result_of(future), str):
            self._folder.save(task[0], name, result)
        self._played[name] = task, result if isinstance(result, str) else None

    def _go_on(self, lane: _Lane) -> bool:
        """Pass the days that are known, and hand out the next. Return False if the lane has ended."""
        for day in self._study.days[lane.index :]:
            task = day, lane.variant.name
            if lane.guessed and (task in self._run.fingerprints or task in self._run.skipped):
                return False  # the true run is further
            try:
                name = fingerprint(self._input(task, lane.variant), lane.carried)
            except InputError as error:
                name, record, fault = "", None, short_fault(lane.variant.path, str(error))
            else:
                record, fault = self._folder.load(day, name), self._played.get(name, (task, ""))[1] or ""
            if not (record or fault):
                if name not in self._pending and len(self._pending) < self._workers.window:
                    outlook, algorithm = self._outlook(task, lane.variant)
                    future = submit(self._workers, play_day, outlook, algorithm, lane.carried)
                    self._pending[name] = task, future
                return True
            if record and lane.guessed and (task, name) in self._passed:
                return False  # it has joined another
            self._pass(lane, task, name, record, fault)
        return False

    def _pass(self, lane: _Lane, task: Task, name: str, record: DayRecord | None, fault: str) -> None:
        """Over a day that is left out, the stores keep their levels."""
        self._passed.add((task, name))
        if task not in self._seen:
            self._seen.add(task)
            self._advance()
        lane.index, lane.carried = lane.index + 1, (record and record.carried) or lane.carried
        if lane.guessed:
            return
        if record:
            self._run.fingerprints[task] = name
            self._run.reused += name not in self._played
        else:
            self._run.skipped[task] = fault

    def _input(self, task: Task, variant: Variant) -> str:
        if task not in self._inputs:
            self._inputs[task] = fingerprint(*self._outlook(task, variant))
        return self._inputs[task]

    def _outlook(self, task: Task, variant: Variant) -> tuple[Outlook, str]:
        if task not in self._outlooks:
            self._outlooks = {task: self._study.outlook(variant, task[0])}
        return self._outlooks[task]
