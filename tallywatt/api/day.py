"""One market day, from a scenario in a file or in memory."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from os import PathLike
from typing import Literal

from tallywatt.api.arguments import Given, folder_for, opened
from tallywatt.api.result import Result, result_in, result_of
from tallywatt.api.wording import naming_arguments
from tallywatt.data.series import SeriesFiles
from tallywatt.day.collecting import collecting_seldom
from tallywatt.deploy.transports import agents_over, check_transport
from tallywatt.io.folder import check_folder
from tallywatt.scenario.algorithm import choose_algorithm
from tallywatt.scenario.outlook import build_day, choose_forecasting, today_of
from tallywatt.scenario.reader import build_scenario


@dataclass(frozen=True, kw_only=True)
class Checked:
    """A scenario that is fit to run."""

    name: str
    periods: int
    participants: tuple[str, ...]
    algorithm: str
    """The one that `run` would use."""


@naming_arguments
def check(scenario: Given, *, algorithm: str | None = None) -> Checked:
    """Read and validate a scenario without solving it. Raises `InputError`."""
    document, path = opened(scenario)
    read = build_scenario(document, path, SeriesFiles(path.parent))
    return Checked(
        name=read.name,
        periods=read.setting.periods,
        participants=tuple(participant.name for participant in read.participants),
        algorithm=choose_algorithm(read, algorithm),
    )


@naming_arguments
@collecting_seldom()
def clear(scenario: Given, *, algorithm: str | None = None, seed: int | None = None) -> Result:
    """Return what `run` would, with no chain and no files. Raises `InputError` or `MarketError`."""
    document, path = opened(scenario)
    read = today_of(build_day(document, path, SeriesFiles(path.parent), None))
    chosen = choose_algorithm(read, algorithm)

    from tallywatt.day.community import LocalCommunity
    from tallywatt.day.driver import explained, run_day

    with explained(read):
        return result_of(run_day(LocalCommunity(read, seed), chosen))


@naming_arguments
@collecting_seldom()
def run(
    scenario: Given,
    out: str | PathLike[str] | None = None,
    *,
    algorithm: str | None = None,
    seed: int | None = None,
    rpc: str | None = None,
    transport: Literal["nats"] | None = None,
    forecast: str | None = None,
    replan: int | None = None,
    overwrite: bool = False,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Negotiate, commit, settle and audit one day, and keep its files in the folder `out` if one is given.

    `seed` makes the negotiation repeatable. `rpc` is the URL of a node to use in place of the embedded
    chain. With `transport`, the agents run in processes of their own. `forecast` and `replan` are
    as the flags of those names. `progress` is told what is happening.
    Raises `InputError`, `MarketError` or `AuditError`, and then leaves `out` as it was.
    """
    (document, path), tell = opened(scenario), progress or (lambda _: None)
    read = build_day(document, path, SeriesFiles(path.parent), choose_forecasting(forecast, replan))
    chosen = choose_algorithm(today_of(read), algorithm)
    check_transport(transport, chosen)
    with ExitStack() as stack:
        folder = folder_for(out, stack)
        check_folder(folder, overwrite)

        tell("Loading the solver and the chain")
        with agents_over(transport, today_of(read), chosen, document) as start:
            from tallywatt.market.single_day import run_single_day

            run_single_day(read, chosen, seed, folder, tell, rpc=rpc, overwrite=overwrite, start_agents=start)
        return result_in(folder, kept=out is not None)
