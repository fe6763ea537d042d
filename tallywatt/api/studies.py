"""Many days and variants of a scenario."""

import datetime as dt
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from tallywatt.api.arguments import Given, as_time, folder_for, opened
from tallywatt.api.tables import Tabled, typed
from tallywatt.api.wording import naming_arguments
from tallywatt.data.in_memory import Copier
from tallywatt.errors import InputError, MarketError
from tallywatt.io.cells import rows_in

_TABLES = ("savings", "months", "days", "skipped")


@dataclass(frozen=True, kw_only=True)
class Studied(Tabled):
    """The costs are those of the first variant that cleared, which is the base unless it never does."""

    directory: Path | None
    days: int
    """Those on which every variant cleared. Only they count."""
    days_left_out: int
    total_cost: float
    cost_without_trading: float | None


@naming_arguments
def study(
    scenario: Given,
    out: str | PathLike[str] | None = None,
    *,
    first: dt.date | str | None = None,
    last: dt.date | str | None = None,
    variants: Mapping[str, Mapping[str, Any]] | None = None,
    algorithm: str = "central",
    forecast: str | None = None,
    replan: int | None = None,
    workers: int | None = None,
) -> Studied:
    """Work out savings and emissions from day `first` to `last`, by default all that the series cover.

    `variants` has each one's changes to the scenario, by its name. With `forecast` the study is a backtest.
    Raises `InputError`, or `MarketError` if no day can be counted.
    """
    from tallywatt.report.notebook import framed
    from tallywatt.scenario.outlook import choose_forecasting
    from tallywatt.studies.page import study_page
    from tallywatt.studies.study import Study
    from tallywatt.studies.variants import changed_variants
    from tallywatt.studies.whole import run_study

    if workers is not None and workers < 1:
        raise InputError(f"workers is {workers}, but must be at least 1.")
    if not isinstance(variants, Mapping | None):
        raise InputError('variants must be a dict, such as {"dear": {"grid": {"import_price": 0.4}}}.')
    copier, since, until = Copier(), as_time("first", first), as_time("last", last)
    document, path = opened(scenario, copier)
    asked = Study(
        changed_variants(path, document, algorithm, copier.changes(variants or {})),
        since and since.date(),
        until and until.date(),
        choose_forecasting(forecast, replan),
    )
    with ExitStack() as stack:
        totals, _ = run_study(asked, folder := folder_for(out, stack), workers)
        tables = {name: partial(typed, rows_in(folder / f"{name}.csv")) for name in _TABLES}
    if not totals.counted:
        day, _, reason = totals.skipped[0]
        raise MarketError(f"no day can be counted. On {day}, {reason}")
    whole = totals.variants[0].community
    return Studied(
        directory=None if out is None else folder,
        days=len(totals.counted),
        days_left_out=len(asked.days) - len(totals.counted),
        total_cost=whole.cost,
        cost_without_trading=whole.cost_without_trading,
    )._holding(tables, partial(framed, study_page(totals)))
