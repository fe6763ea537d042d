"""Where a paper's cases are run, and its figures gathered."""

import json
import tomllib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from clearing.arrays import Vector
from tallywatt.data.series import SeriesFiles
from tallywatt.day.community import LocalCommunity
from tallywatt.day.driver import explained, run_day
from tallywatt.day.result import DayResult
from tallywatt.io.cells import number_cell, text_cell, write_csv
from tallywatt.market.single_day import run_single_day
from tallywatt.report.figures import Chart, Table, write_figures
from tallywatt.scenario.algorithm import choose_algorithm
from tallywatt.scenario.reader import build_scenario, read_scenario

FORMAT = 1
SEED = 0

Document = dict[str, Any]
"""A scenario as its TOML parses. Its series are numbers or lists."""


class Figure(NamedTuple):
    figure: str
    published: float | str | None
    ours: float | str | None
    note: str
    reproducible: bool | None = None
    """Whether the paper's stated data can give its figure. None if it has no such figure."""


def read_case(path: Path) -> Document:
    return tomllib.loads(path.read_text(encoding="utf-8"))


def clear_case(document: Document, algorithm: str, seed: int = SEED) -> DayResult:
    scenario = build_scenario(document, Path("case.toml"), SeriesFiles(Path()))
    with explained(scenario):
        return run_day(LocalCommunity(scenario, seed), algorithm)


@dataclass
class Bench:
    folder: Path
    full: bool
    """Whether the slow studies are wanted too."""
    progress: Callable[[str], None]
    title: str = ""
    intro: str = ""
    figures: list[Figure] = field(default_factory=list)
    charts: list[Chart] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    settled: dict[str, DayResult] = field(default_factory=dict)

    def settle(self, name: str, document: Document, algorithm: str) -> DayResult:
        """Save a case as `cases/NAME.toml`, and settle and audit it as `run` does, into `cases/NAME/`."""
        path = self.folder / "cases" / f"{name}.toml"
        path.parent.mkdir(exist_ok=True)
        path.write_text(tomli_w.dumps(document), encoding="utf-8")
        scenario = read_scenario(path)
        chosen, out = choose_algorithm(scenario, algorithm), path.parent / name
        self.settled[name] = run_single_day(
            scenario, chosen, SEED, out, lambda said: self.progress(f"{name}: {said}")
        )
        return self.settled[name]

    def clear(self, name: str, document: Document, algorithm: str) -> DayResult:
        self.progress(f"{name}: clearing by {algorithm}")
        return clear_case(document, algorithm)

    def write(self, paper: str) -> None:
        def cell(value: float | str | None) -> str:
            return text_cell(value) if isinstance(value, str) else number_cell(value)

        rows = [
            (*figure[:4], {True: "yes", False: "no", None: ""}[figure.reproducible])
            for figure in self.figures
        ]
        cells = (dict(zip(Figure._fields, map(cell, row), strict=True)) for row in rows)
        write_csv(self.folder / "figures.csv", Figure._fields, cells)
        against = Table(
            "Against the paper", ["Figure", "Published", "Ours", "Note", "From stated data"], rows
        )
        write_figures(
            self.folder / "report.html", self.title, self.intro, self.charts, [against, *self.tables]
        )
        summary = {"format": FORMAT, "paper": paper, "full": self.full}
        (self.folder / "summary.json").write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")


def from_outside_kwh(day: DayResult, name: str) -> Vector:
    """Return what peers do not supply to a member without a battery. It is negative for an export."""
    kw = day.schedules[name]
    drawn_kwh = day.scenario.setting.step_h * (kw["load_kw"] - kw["renewable_kw"] - kw["generator_kw"])
    return drawn_kwh - day.bought("energy", name)
