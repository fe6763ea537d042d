"""The commands of one market day: demo, run and check."""

import datetime as dt
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Annotated, Any

import typer

from agents.algorithms import offered
from tallywatt.api import day as api
from tallywatt.api.arguments import chosen_days
from tallywatt.cli.closing import show_days, show_result
from tallywatt.cli.options import (
    KEYS_OPTION,
    FirstDay,
    Forecast,
    LastDay,
    Month,
    Replan,
    Rpc,
    ScenarioFile,
    Sealed,
    unused,
)
from tallywatt.cli.terminal import console, in_step, live_progress, table
from tallywatt.data.series import SeriesFiles
from tallywatt.deploy.transports import agents_over, check_transport
from tallywatt.errors import InputError
from tallywatt.io.text import printable
from tallywatt.report.numbers import counted
from tallywatt.scenario.algorithm import POOL_ABOVE, choose_algorithm
from tallywatt.scenario.model import Scenario
from tallywatt.scenario.outlook import Forecasting, Outlook, build_day, choose_forecasting, today_of
from tallywatt.scenario.reader import on_day, read_document, read_scenario
from tallywatt.scenario.sealing import require_sealable

DEMO = Path(__file__).parents[1] / "demo" / "scenario.toml"

AlgorithmName = Annotated[
    str | None,
    typer.Option(
        "--algorithm",
        metavar="NAME",
        help=f"{', '.join(offered())}. By default pac-private, or pool above {POOL_ABOVE} members.",
    ),
]
Seed = Annotated[int | None, typer.Option(metavar="N", help="Make the negotiation repeatable.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace a result that is already in DIR.")]


def register(app: typer.Typer) -> None:
    for command in (demo, run, check):
        app.command()(command)


def demo(
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where results go. By default a new tallywatt-demo folder."),
    ] = None,
    algorithm: AlgorithmName = None,
    seed: Seed = None,
    overwrite: Overwrite = False,
) -> None:
    """Plan a day of 17 measured homes on forecasts, bill their meters, and audit it."""
    out = out or (Path if overwrite else unused)("tallywatt-demo")
    run(DEMO, out, algorithm, seed, overwrite=overwrite, forecast="auto")


def run(
    scenario: ScenarioFile,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A new or empty folder for the results.")
    ] = None,
    algorithm: AlgorithmName = None,
    seed: Seed = None,
    rpc: Rpc = None,
    overwrite: Overwrite = False,
    transport: Annotated[
        str | None, typer.Option(metavar="nats", help="Run the agents in processes of their own, over NATS.")
    ] = None,
    market: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Add the day to this market, in place of --out."),
    ] = None,
    keys: Annotated[Path | None, KEYS_OPTION] = None,
    forecast: Forecast = None,
    replan: Replan = None,
    first: FirstDay = None,
    last: LastDay = None,
    month: Month = None,
) -> None:
    """Negotiate, commit, settle and audit a day, and write the results. A market can take many days."""
    dates = chosen_days(first, last, month)
    if market is not None:
        if out is not None or overwrite:
            raise InputError(
                "a market keeps each day in days/DATE, for good. Leave out --out and --overwrite."
            )
        if keys is None:
            raise InputError("--market needs the folder of its keys. Pass --keys DIR.")
        days = _read_days(scenario, dates, choose_forecasting(forecast, replan))
        folders = _run_on_market(days, market, keys, algorithm, seed, rpc, transport)
        if dates and dates[1:]:
            show_days(console(), folders)
        else:
            for folder in folders:
                show_result(console(), folder)
        return
    if dates:
        raise InputError("--from, --to and --month add days to a market. Pass --market DIR, or use `study`.")
    if out is None:
        raise InputError("say where the results go: --out DIR, or --market DIR for a market.")
    named: Any = {"algorithm": algorithm, "transport": transport, "forecast": forecast, "replan": replan}
    with live_progress() as progress:
        api.run(scenario, out, seed=seed, rpc=rpc, overwrite=overwrite, progress=progress, **named)
    show_result(console(), out)


def _run_on_market(
    each_day: Iterator[Scenario | Outlook],
    folder: Path,
    keys: Path,
    algorithm: str | None,
    seed: int | None,
    rpc: str | None,
    transport: str | None,
) -> Iterator[Path]:
    """Yield the result folder of each day that is played. One that was settled before is passed over."""
    first, out = next(each_day), console()
    check_transport(transport, choose_algorithm(today_of(first), algorithm))
    from tallywatt.market import days, delivery
    from tallywatt.market.folder import open_market

    with open_market(folder, keys, rpc) as market:
        for day in chain([first], each_day):
            scenario = today_of(day)
            if settled := days.settled_folder(market, scenario):
                if isinstance(day, Outlook):  # a killed run may have left it unbilled
                    delivery.deliver_simulated(market, scenario.horizon.day)
                out.print(
                    f"{scenario.horizon.day} is already settled, so nothing was done. "
                    f"Its results are in {settled}"
                )
                continue
            market.key_of("operator")  # any question for the password comes before the line of progress
            chosen, away = choose_algorithm(scenario, algorithm), days.absences(market, scenario)
            with live_progress() as progress, agents_over(transport, scenario, chosen) as start:
                settled = days.simulate_day(market, day, chosen, seed, start_agents=start, progress=progress)
                if isinstance(day, Outlook):
                    progress("Billing the meters")
                    delivery.deliver_simulated(market, scenario.horizon.day)
            for reason in sorted({*away.values()}):
                names = ", ".join(name for name in scenario.names if away.get(name) == reason)
                out.print(
                    f"{'Away' if reason == 'is away' else reason.capitalize()}, and so not seated: {names}"
                )
            yield settled


def _read_days(
    path: Path, dates: list[dt.date] | None, forecasting: Forecasting | None
) -> Iterator[Scenario | Outlook]:
    document, files = read_document(path), SeriesFiles(path.parent)
    for each in [on_day(document, date) for date in dates] if dates else [document]:
        yield build_day(each, path, files, forecasting)


def check(scenario: ScenarioFile, algorithm: AlgorithmName = None, sealed: Sealed = False) -> None:
    """Validate a scenario and describe it, without solving."""
    read = read_scenario(scenario)
    if sealed:
        require_sealable(read)
    chosen, horizon, setting, out = choose_algorithm(read, algorithm), read.horizon, read.setting, console()
    out.print(f"{read.name}: the scenario is valid.")
    periods = counted(setting.periods, "period")
    out.print(f"{horizon.day} in {horizon.timezone}, {periods} of {counted(horizon.step_minutes, 'minute')}")
    pairs = "any two may trade" if read.links is None else f"{counted(len(read.links), 'pair')} may trade"
    out.print(f"{counted(len(read.participants), 'participant')}; {pairs}; cleared by {chosen}")
    out.print(f"Delivery is {read.delivery}")
    tariffs = (("Import", setting.grid.import_price), ("export", setting.grid.export_price))
    ranges = {name: dict.fromkeys((f"{prices.min():g}", f"{prices.max():g}")) for name, prices in tariffs}
    out.print(", ".join(f"{name} {' to '.join(ends)}" for name, ends in ranges.items()) + " per kWh")
    if setting.carbon is None:
        out.print("Emissions are reported, not capped\n")
    else:
        cap = "hard" if setting.carbon.buy_price is None else f"soft, at {setting.carbon.buy_price:g} per kg"
        out.print(f"Allowances {sum(p.allowance_kg for p in read.participants):g} kg; the cap is {cap}\n")

    peaks: dict[str, list[float]] = {}
    for participant in read.participants:
        for kind, device in participant.devices_by_key().items():
            peaks.setdefault(kind, []).append(device.size_kw())
    power = in_step(map(sum, peaks.values()))
    rows = ((kind, f"{len(listed):,}", power(sum(listed))) for kind, listed in peaks.items())
    out.print(table(("Device", "Count", "Sum of peaks, kW"), rows))
    for note in (*read.notes, *read.settlement.notes(setting, read.participants)):
        out.print(printable(f"Note: {note}"))
