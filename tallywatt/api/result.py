"""A day's result, made from the very rows of its files."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, get_args
from zoneinfo import ZoneInfo

from tallywatt.api.tables import Rows, price_rows, require_table, typed
from tallywatt.errors import InputError
from tallywatt.io.cells import Row, read_csv

if TYPE_CHECKING:
    from tallywatt.day.result import DayResult

TableName = Literal["trades", "schedule", "bills", "prices", "rounds"]

_FILES = ("trades.csv", "schedule.csv", "bills.csv", "tariffs.csv", "rounds.csv")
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


class _Files(NamedTuple):
    summary: dict[str, Any]
    rows: Mapping[str, Sequence[Row]]


@dataclass(frozen=True, kw_only=True)
class Result:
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

    def table(self, name: TableName) -> Rows:
        """Return a table's rows, as `pandas.DataFrame` takes them."""
        require_table(name, get_args(TableName))
        summary, rows = self._files()
        zone = ZoneInfo(summary["timezone"])
        if name == "prices":
            return price_rows(typed(rows["trades.csv"]), typed(rows["tariffs.csv"], zone))
        return typed(rows[f"{name}.csv"], zone)

    def _repr_html_(self) -> str:
        from tallywatt.report.day_files import day_of
        from tallywatt.report.notebook import day_in_a_notebook

        summary, rows = self._files()
        return day_in_a_notebook(day_of(summary, lambda name: rows.get(name, ())))

    def _files(self) -> _Files:
        held: _Files | None = vars(self).get("_held")
        if held is None:
            raise InputError(
                "this Result was made by hand. Only those that run and clear return have tables."
            )
        return held


def result_in(folder: Path, kept: bool) -> Result:
    """The rows are read at once, since a later run may replace the folder."""
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    rows = {name: [row for _, row in read_csv(folder / name, ())] for name in _FILES}
    return _result(_Files(summary, rows), folder if kept else None, summary["ledger"]["head"])


def result_of(result: "DayResult") -> Result:
    from tallywatt.results.writer import day_summary, day_tables

    day = result.as_settled()
    tables = day_tables(result, day)
    rows = {name: [dict.fromkeys(tables[name][0], "") | dict(r) for r in tables[name][1]] for name in _FILES}
    return _result(_Files(day_summary(result, day), rows), None, None)


def _result(files: _Files, directory: Path | None, head: str | None) -> Result:
    columns = [field.name for field in fields(Member) if field.name != "name"]
    members = tuple(
        Member(name=bill["participant"], **{column: bill[column] for column in columns})
        for bill in typed(files.rows["bills.csv"])
    )
    result = Result(
        directory=directory, members=members, head=head, **{k: files.summary[k] for k in _FIGURES}
    )
    vars(result)["_held"] = files  # no field, so that `asdict` and `==` see the figures alone
    return result
