"""From readings to final bills."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path

from tallywatt.api.arguments import Given, as_time, chosen_days, meter_choices, opened
from tallywatt.api.tables import Tabled, typed
from tallywatt.api.wording import in_python, naming_arguments
from tallywatt.data.in_memory import Copier
from tallywatt.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Billed(Tabled):
    directory: Path
    days_left_out: tuple[dt.date, ...]
    """Those that were asked for, and have no bill yet."""
    notes: tuple[str, ...]
    """What the administrator should know before invoicing, such as gaps."""


@naming_arguments
def bill(
    scenario: Given,
    market: str | PathLike[str],
    keys: str | PathLike[str],
    *,
    month: str | None = None,
    first: dt.date | str | None = None,
    last: dt.date | str | None = None,
    readings: str | PathLike[str] | Sequence[str | PathLike[str]] = (),
    official: bool | None = None,
    afresh: bool = False,
    sealed: bool = False,
    crowd: int | None = None,
    rpc: str | None = None,
    columns: Mapping[str, str] | None = None,
    **stated: str | None,
) -> Billed:
    """Share out readings and bill them in the folder `market`, or correct what has changed.

    The arguments are the flags of `tallywatt bill`. The password of `keys` comes from the environment.
    """
    from tallywatt.billing import bill as billing
    from tallywatt.billing.days import Outcome

    days = chosen_days(as_time("first", first), as_time("last", last), as_time("month", month, "%Y-%m"))
    if days is None:
        raise InputError("name the days to bill, with month or with first and last.")
    choices = meter_choices(columns, stated, "values")
    document, path = opened(scenario, Copier())
    billed = billing.bill(
        path,
        days,
        Path(market),
        Path(keys),
        document=document,
        readings=[Path(each) for each in ([readings] if isinstance(readings, str | PathLike) else readings)],
        choices=choices,
        official=official,
        afresh=afresh,
        sealed=sealed,
        crowd=crowd,
        rpc=rpc,
    )
    done, months = (Outcome.BILLED, Outcome.CORRECTED, Outcome.UNCHANGED), [t.month for t in billed.months]
    rows = [{"month": each.month, **row} for each in months for row in each.bill_rows()]
    return Billed(
        directory=Path(market),
        days_left_out=tuple(day for day, outcome in billed.outcomes.items() if outcome not in done),
        notes=tuple(map(in_python, billed.notes)),
    )._holding({"bills": partial(typed, rows)})
