"""Where a paper's cases are run, and its figures gathered."""

import json
import tomllib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from tallywatt.data.series import SeriesFiles
from tallywatt.day.community import LocalCommunity
from tallywatt.day.driver import explained, run_day
from tallywatt.day.result import DayResult
from tallywatt.io.cells import number_cell, text_cell, write_csv
from tallywatt.market.single_day import run_single_day
from tallywatt.report.blocks import Cell, Chart, LineChart, Page, Section, Series, Table
from tallywatt.report.document import write_page
from tallywatt.scenario.algorithm import choose_algorithm
from tallywatt.scenario.reader import build_scenario, read_scenario

FORMAT = 1
SEED = 0

Document = dict[str, Any]
"""A scenario as its TOML parses. Its series are numbers or lists."""


class Figure(NamedTuple):
    figure: str
    published: Cell
    ours: Cell
    note: str
    reproducible: str
    """Whether the paper's stated data can give its figure: yes or no. Empty if it has no such figure."""


def read_case(path: Path) -> Document:
    return tomllib.loads(path.read_text(encoding="utf-8"))


def clock_of(day: DayResult) -> list[str]:
    """Return a label for each period. In every paper these are hours from midnight."""
    return [f"{hour:02}:00" for hour in range(day.scenario.setting.periods)]


def in_hours(document: Document, hours: Sequence[int]) -> Document:
    """Return a short day that is made of some hours of a whole one."""

    def cut(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: cut(item) for key, item in value.items()}
        if isinstance(value, list) and len(value) == 24 and isinstance(value[0], int | float):
            return [value[hour] for hour in hours]
        return list(map(cut, value)) if isinstance(value, list) else value

    return dict(cut(document), horizon=document["horizon"] | {"periods": len(hours)})


def with_keys(document: Document, device: str, **keys: Any) -> Document:
    """Return a case in which every such device has these keys."""
    members = [m | {device: m[device] | keys} if device in m else m for m in document["participant"]]
    return document | {"participant": members}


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

    def compare(self, figure: str, published: Cell, ours: Cell, note: str, stated: bool = False) -> None:
        """`ours` comes from our own code on the paper's inputs, and never from the paper's results.

        `stated` is whether the paper states all the inputs that the figure needs.
        """
        reproducible = "" if published is None else "yes" if stated else "no"
        self.figures.append(Figure(figure, published, ours, note, reproducible))

    def measure(self, figure: str, ours: Cell, note: str) -> None:
        """Record a figure that the paper does not give."""
        self.compare(figure, None, ours, note)

    def convergence(self, title: str, residuals: Mapping[str, Sequence[float]], **options: Any) -> None:
        series = [Series(name, each, x=range(1, len(each) + 1)) for name, each in residuals.items()]
        rounds = range(1, max(map(len, residuals.values())) + 1)
        axes: dict[str, Any] = {"x_label": "Round", "y_label": "Residual", "log_y": True}
        self.charts.append(LineChart(title, rounds, series, **axes | options))

    def write(self, paper: str) -> None:
        def cell(value: Cell) -> str:
            return text_cell(value) if isinstance(value, str) else number_cell(value)

        cells = (dict(zip(Figure._fields, map(cell, row), strict=True)) for row in self.figures)
        write_csv(self.folder / "figures.csv", Figure._fields, cells)
        columns = ["Figure", "Published", "Ours", "Note", "From stated data"]
        tables = [Table("Against the paper", columns, self.figures), *self.tables]
        sections = [Section("figures", "Figures", "", self.charts), Section("tables", "Tables", "", tables)]
        write_page(self.folder / "report.html", Page(title=self.title, intro=self.intro, sections=sections))
        summary = {"format": FORMAT, "paper": paper, "full": self.full}
        (self.folder / "summary.json").write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
