"""What a page is made of. Every text here is plain text: the template escapes it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Integral
from typing import Any, ClassVar, Literal

from clearing.arrays import Vector
from tallywatt.report.numbers import decimals_for, shown

Colour = Literal[
    "green", "leaf", "blue", "sun", "rust", "violet", "teal", "rose", "sand", "slate", "mist", "ink"
]
Cell = str | float | None


@dataclass(frozen=True)
class Series:
    name: str
    values: Sequence[float | None] | Vector
    """One for each x. None or NaN leaves a gap."""
    colour: Colour | None = None
    style: Literal["line", "dashed", "points"] | None = None
    """Absent, the series is drawn as its chart's kind. With a style it lies over the bars."""
    x: Sequence[float] | None = None
    """Its own x values, in a line chart whose x are numbers."""
    saving: bool = False
    """Whether a bar below zero is a loss, and is coloured as one."""


@dataclass(frozen=True)
class Chart:
    kind: ClassVar[str]
    title: str
    x: Sequence[str] | Sequence[float]
    """Labels, evenly spaced; or in a line chart numbers, drawn to scale."""
    series: Sequence[Series]
    _: KW_ONLY
    x_label: str = ""
    y_label: str = ""
    note: str = ""
    log_y: bool = False
    from_zero: bool = False
    """Whether a line chart's y axis includes zero, as that of bars always does."""
    steps: bool = False
    """Whether lines hold each value through its period."""
    wide: bool = False

    def __post_init__(self) -> None:
        for series in self.series:
            if len(series.values) != len(self.x if series.x is None else series.x):
                raise ValueError(f'"{series.name}" in "{self.title}" needs one value for each x')

    def spec(self) -> dict[str, Any]:
        """What `charts.js` draws."""
        scaled = self.kind == "lines" and not any(isinstance(x, str) for x in self.x)
        series = [
            {"name": s.name, "values": _plotted(s.values), "colour": s.colour, "style": s.style}
            | ({"saving": True} if s.saving else {})
            | ({} if s.x is None else {"x": _plotted(s.x, 12)})
            for s in self.series
        ]
        options = {"xLabel": self.x_label, "yLabel": self.y_label, "logY": self.log_y}
        options |= {"fromZero": self.from_zero, "steps": self.steps, "scaled": scaled}
        x = _plotted(self.x, 12) if scaled else [x if isinstance(x, str) else shown(x) for x in self.x]
        return {"kind": self.kind, "x": x, "series": series} | {k: v for k, v in options.items() if v}


class LineChart(Chart):
    kind = "lines"


class BarChart(Chart):
    kind = "bars"


class StackedChart(Chart):
    kind = "stacked"


def _plotted(values: Iterable[Any], digits: int = 6) -> list[float | None]:
    rounded = (None if v is None or not math.isfinite(v) else float(f"{v:.{digits}g}") for v in values)
    return [0 if value == 0 else value for value in rounded]


@dataclass(frozen=True)
class Table:
    kind: ClassVar[str] = "table"
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    _: KW_ONLY
    note: str = ""
    in_step: bool = False
    """Whether a column's numbers share their decimals. If not, each has up to six significant digits."""
    of_members: bool = False
    """Whether the first column names members, and so leads to their panels."""
    wide: bool = True

    def numeric(self) -> list[bool]:
        return [not any(isinstance(row[i], str) for row in self.rows) for i in range(len(self.columns))]

    def texts(self) -> list[list[str]]:
        columns = [
            [cell for row in self.rows if (cell := row[index]) is not None and not isinstance(cell, str)]
            for index in range(len(self.columns))
        ]
        # Beside ordinary amounts, a column of nearly nothing is noise, and gets no more digits than a price.
        most = max(3, decimals_for(number for column in columns for number in column))
        decimals = [
            0
            if all(isinstance(number, Integral) for number in column)
            else min(decimals_for(column), most)
            if self.in_step
            else None
            for column in columns
        ]
        return [
            [cell if isinstance(cell, str) else shown(cell, d) for cell, d in zip(row, decimals, strict=True)]
            for row in self.rows
        ]


@dataclass(frozen=True)
class Matrix:
    """Amounts from each seller to each buyer, shaded by size."""

    kind: ClassVar[str] = "matrix"
    wide: ClassVar[bool] = True
    title: str
    sellers: Sequence[str]
    buyers: Sequence[str]
    cells: Sequence[Sequence[tuple[str, float]]]
    """A text, and a shade from 0 to 1."""
    note: str = ""
    folded: bool = False


@dataclass(frozen=True)
class Fact:
    label: str
    value: str
    style: Literal["", "sum", "total", "code"] = ""
    key: str = ""
    """The column of a result file that it shows."""


@dataclass(frozen=True)
class Facts:
    """Labelled values, such as a bill."""

    kind: ClassVar[str] = "facts"
    title: str
    facts: Sequence[Fact]
    note: str = ""
    wide: bool = False


Block = Chart | Table | Matrix | Facts


@dataclass(frozen=True)
class Panel:
    """What one member sees on picking their name."""

    name: str
    lead: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Section:
    id: str
    title: str
    lead: str
    blocks: Sequence[Block] = ()
    panels: Sequence[Panel] = ()


@dataclass(frozen=True)
class Tile:
    label: str
    value: str
    unit: str = ""
    detail: str = ""
    loss: bool = False


@dataclass(frozen=True, kw_only=True)
class Page:
    title: str
    dateline: str = ""
    headline: str = ""
    intro: str = ""
    badge: str = ""
    tiles: Sequence[Tile] = ()
    sections: Sequence[Section]
    trades: dict[str, Any] | None = None
    """Every trade, for `members.js` to list those of the member who is picked."""
