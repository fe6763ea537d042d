"""`tallywatt study`: savings and emissions over many days and variants."""

import datetime as dt
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from agents.algorithms import offered
from tallywatt.cli.options import Forecast, Replan, ScenarioFile, date_option
from tallywatt.cli.terminal import console, in_step, progress_bar, table
from tallywatt.errors import MarketError
from tallywatt.io.text import printable

if TYPE_CHECKING:
    from tallywatt.studies.totals import Totals

_MAX_WORKERS = 1_024
_MAX_MEMBERS = 40
_MAX_SKIPPED = 5


def register(app: typer.Typer) -> None:
    app.command()(study)


def study(
    scenario: ScenarioFile,
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder, or a study to resume or update.")],
    first: Annotated[
        dt.datetime | None, date_option("--from", "By default the first day in the files.")
    ] = None,
    last: Annotated[dt.datetime | None, date_option("--to", "By default the last day in the files.")] = None,
    variants: Annotated[
        list[str] | None,
        typer.Option(
            "--variant",
            metavar="VARIANT",
            help="Also try an algorithm, another .toml file, or 'NAME: KEY = VALUE, ...'. Repeatable.",
        ),
    ] = None,
    algorithm: Annotated[str, typer.Option(metavar="NAME", help=f"{', '.join(offered())}.")] = "central",
    forecast: Forecast = None,
    replan: Replan = None,
    workers: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, max=_MAX_WORKERS, help="Cores to use. By default all."),
    ] = None,
    dask: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="The scheduler of a Dask cluster to use instead.")
    ] = None,
) -> None:
    """Work out each member's savings and emissions over many days and variants.

    With --forecast it is a backtest, which gives what members would really have paid. Without, the plans
    know the readings in advance. Nothing is settled. A study that was stopped goes on where it left off.
    """
    from tallywatt.scenario.outlook import choose_forecasting
    from tallywatt.studies.folder import check_folder
    from tallywatt.studies.study import Study
    from tallywatt.studies.variants import read_variants
    from tallywatt.studies.whole import run_study

    check_folder(out)
    since, until = (None if day is None else day.date() for day in (first, last))
    asked = Study(
        read_variants(scenario, algorithm, variants or ()), since, until, choose_forecasting(forecast, replan)
    )
    totals, reused = run_study(asked, out, workers, dask, _progress)
    if not totals.counted:
        day, _, reason = totals.skipped[0]
        raise MarketError(
            printable(f"no day can be counted; {out / 'skipped.csv'} says why. On {day}, {reason}")
        )
    _show(totals, reused, out)


@contextmanager
def _progress(label: str, total: int) -> Iterator[Callable[[], None]]:
    done = count(1)
    with progress_bar(label) as show:
        show(0, total)
        yield lambda: show(next(done), total)


def _show(totals: "Totals", reused: int, folder: Path) -> None:
    from tallywatt.studies.page import headline_of, method_of

    asked, lead, out = totals.study, totals.variants[0], console()
    days = f"{len(totals.counted)} of {len(asked.days)} days"
    money = f", money in {asked.currency}" if asked.currency else ""
    out.print(f"{asked.name}, {asked.days[0]} to {asked.days[-1]}: {days}{money}")
    out.print(f"{headline_of(totals)}.")
    out.print(f"{method_of(asked.forecasting)}\n")

    members = list(lead.members.items())[:_MAX_MEMBERS]
    members += [("All members", lead.community)] * (len(asked.variants) == 1)
    sums = [(variant.variant.name, variant.community) for variant in totals.variants]
    cash = in_step(figure for _, f in members for figure in (f.cost, f.cost_without_trading))
    carbon = in_step(f.emissions_kg for _, f in members)
    paid = "Paid" if asked.forecasting else "Cost"
    columns = {paid: "cost", "No market": "cost_without_trading", "Saving": "saving"}
    if asked.forecasting:
        columns["Pro rata"] = "cost_pro_rata"
    member_rows, variant_rows = (
        [
            (name, *(cash(getattr(f, key)) for key in columns.values()), carbon(f.emissions_kg))
            for name, f in rows
        ]
        for rows in (members, sums)
    )
    out.print(table(("Member", *columns, "Emitted kg"), member_rows))
    more = max(len(lead.members) - _MAX_MEMBERS, 0)
    out.print(f"and {more:,} more in savings.csv\n" if more else "")
    over_base = (cash(totals.against_base(variant)) for variant in totals.variants)
    rows = ((*row, over) for row, over in zip(variant_rows, over_base, strict=True))
    if len(asked.variants) > 1:
        out.print(table(("Variant", *columns, "Emitted kg", "Saving over base"), rows), "", sep="\n")

    for each in (each for each in totals.variants if each.missed_kwh):
        count, lacking_kwh = len(each.missed_kwh), sum(each.missed_kwh.values())
        out.print(
            f"In {printable(each.variant.name)}, cars lacked {lacking_kwh:,.1f} kWh for their trips "
            f"on {count:,} of the days, first on {min(each.missed_kwh)}."
        )
    if totals.skipped:
        out.print("Left out (skipped.csv lists all):")
        for day, names, reason in totals.skipped[:_MAX_SKIPPED]:
            which = "" if len(names) == len(asked.variants) else f" ({', '.join(names)})"
            out.print(printable(f"  {day}{which}: {reason}"))
    if reused:
        out.print(f"Reused from an earlier run: {reused:,} of {len(asked.days) * len(asked.variants):,}.")
    out.print(printable(f"Results in {folder}. Open {folder / 'report.html'}"))
