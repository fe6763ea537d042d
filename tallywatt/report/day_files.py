"""A result folder as numbers. Products, bill lines and schedule columns are whatever the files hold."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ledger.format2.rules import terms_of
from ledger.records import Day
from tallywatt.io.cells import Row, cell_text, rows_in
from tallywatt.io.sheet import Floats
from tallywatt.report.numbers import decimals_for
from tallywatt.results.summary import written_summary


class Trade(NamedTuple):
    period: int | None
    """None for what is traded once for the day."""
    seller: int
    buyer: int
    quantity: float
    price: float


@dataclass(frozen=True)
class DayFiles:
    """Members are numbered by their place in `names`."""

    rows: Callable[[str], Sequence[Row]]
    """Returns the rows of a file, by its name."""
    summary: dict[str, Any]
    names: list[str]
    times: list[str]
    """The clock time at which each period starts."""
    bills: list[dict[str, float | None]]
    trades: dict[str, list[Trade]]
    """By product, energy first."""
    schedule: dict[str, Floats]
    """By column, a matrix of members and periods. Columns that are zero throughout are left out."""
    tariffs: dict[str, Floats]

    @property
    def currency(self) -> str:
        return str(self.summary["currency"])

    @property
    def replayed(self) -> bool:
        """A market's ledger is replayed only by `tallywatt audit`, not after each day."""
        return not self.summary["ledger"].get("lasting")

    @cached_property
    def money_decimals(self) -> int:
        """Cents, unless every bill is so small that they would hide it."""
        return decimals_for(bill[column] for bill in self.bills for column in ("cost", "ledger_amount"))

    @property
    def step_h(self) -> float:
        return float(self.summary["step_minutes"]) / 60

    def seats(self, settled: Day) -> list[int]:
        """Each member's place in the ledger's roster."""
        seat = {f"0x{entry.address.hex()}": index for index, entry in enumerate(terms_of(settled).roster)}
        address = {cell_text(row["participant"]): row["address"].lower() for row in self.rows("members.csv")}
        return [seat[address[name]] for name in self.names]

    def volume(self, trades: Sequence[Trade]) -> Floats:
        """The quantity traded in each period."""
        volume = np.zeros(len(self.times))
        for trade in trades:
            if trade.period is not None:
                volume[trade.period] += trade.quantity
        return volume


def in_natural_order(name: str) -> list[str | int]:
    """A sort key under which "flat 2" comes before "Flat 10"."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]+)", name.casefold()))]


def number(cell: str) -> float | None:
    try:
        return float(cell)
    except ValueError:
        return None


def read_day(folder: Path) -> DayFiles:
    summary = written_summary(folder)
    return day_of(summary, lambda name: rows_in(folder / name))


def day_of(summary: dict[str, Any], rows_of: Callable[[str], Sequence[Row]]) -> DayFiles:
    bills = sorted(rows_of("bills.csv"), key=lambda r: in_natural_order(cell_text(r["participant"])))
    member = {row["participant"]: index for index, row in enumerate(bills)}

    trades: dict[str, list[Trade]] = defaultdict(list)
    for row in rows_of("trades.csv"):
        period = int(row["period"]) if row["period"] else None
        parties = member[row["seller"]], member[row["buyer"]]
        trades[row["product"]].append(Trade(period, *parties, float(row["quantity"]), float(row["price"])))

    times = [""] * summary["periods"]
    schedule: dict[str, Floats] = defaultdict(lambda: np.zeros((len(bills), len(times))))
    rows = rows_of("schedule.csv")
    columns = [column for column in rows[0] if column not in ("participant", "period", "time")]
    for row in rows:
        index, at = member[row["participant"]], int(row["period"])
        times[at] = row["time"][11:16]
        for column in columns:
            if value := number(row[column]):
                schedule[column][index, at] = value

    tariffs = rows_of("tariffs.csv")
    return DayFiles(
        rows_of,
        summary,
        [cell_text(cell) for cell in member],
        times,
        [{column: number(cell) for column, cell in row.items() if column != "participant"} for row in bills],
        dict(sorted(trades.items(), key=lambda item: item[0] != "energy")),
        {column: schedule[column] for column in columns if column in schedule},
        {
            column: np.array([float(row[column]) for row in tariffs])
            for column in (tariffs[0] if tariffs else ())
            if column.endswith("_price") and tariffs[0][column]
        },
    )
