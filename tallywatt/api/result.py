"""A day's result, made from the very rows of its files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any
from zoneinfo import ZoneInfo

from tallywatt.api.tables import Tabled, price_rows, typed
from tallywatt.io.cells import Row, rows_in
from tallywatt.results.summary import written_summary

if TYPE_CHECKING:
    from tallywatt.day.result import DayResult

_Files = Mapping[str, Sequence[Row]]

_TABLES = ("trades", "schedule", "bills", "rounds", "paid")
_FILES = tuple(f"{name}.csv" for name in (*_TABLES, "tariffs"))
_FIGURES = (
    "algorithm",
    "rounds",
    "trades",
    "total_cost",
    "cost_without_trading",
    "gap_bound",
    "emissions_kg",
)


@dataclass(frozen=True, kw_only=True)
class Member:
    """One row of `bills.csv`."""

    name: str
    ledger_amount: float
    cost: float | None
    """None for a member that held the day up and stood aside."""
    cost_without_trading: float | None
    emissions_kg: float


@dataclass(frozen=True, kw_only=True)
class Result(Tabled):
    """A cleared day. Its fields mean what they do in `summary.json`."""

    directory: Path | None
    """None if no files were kept."""
    algorithm: str
    rounds: int
    trades: int
    total_cost: float
    cost_without_trading: float | None
    gap_bound: float | None
    emissions_kg: float
    members: tuple[Member, ...]
    head: str | None
    """The hash of the ledger's last block, or None with no chain."""


def result_in(folder: Path, kept: bool) -> Result:
    summary = written_summary(folder)
    files = {name: rows_in(folder / name) for name in _FILES}
    return _result(summary, files, folder if kept else None, summary["ledger"]["head"])


def result_of(result: "DayResult") -> Result:
    from tallywatt.results.writer import day_summary, day_tables

    day = result.as_settled()
    files = {
        name: [{column: row.get(column, "") for column in columns} for row in rows]
        for name, (columns, rows) in day_tables(result, day).items()
        if name in _FILES
    }
    return _result(day_summary(result, day), files, None, None)


def _result(summary: dict[str, Any], files: _Files, directory: Path | None, head: str | None) -> Result:
    zone, columns = ZoneInfo(summary["timezone"]), [field.name for field in fields(Member)[1:]]
    tables = {name: partial(typed, files.get(f"{name}.csv", ()), zone) for name in _TABLES}
    tables["prices"] = partial(price_rows, files["trades.csv"], files["tariffs.csv"], zone)
    members = tuple(
        Member(name=bill["participant"], **{column: bill[column] for column in columns})
        for bill in tables["bills"]()
    )
    result = Result(directory=directory, members=members, head=head, **{k: summary[k] for k in _FIGURES})
    return result._holding(tables, partial(_shown, summary, files))


def _shown(summary: dict[str, Any], files: _Files) -> str:
    from tallywatt.report.day_files import day_of
    from tallywatt.report.notebook import day_in_a_notebook

    return day_in_a_notebook(day_of(summary, lambda name: files.get(name, ())))
