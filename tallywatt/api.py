"""What Python programs may rely on. The command line is a thin layer over it."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Literal

from tallywatt.data.series import SeriesFiles
from tallywatt.day.collecting import collecting_seldom
from tallywatt.deploy.transports import agents_over, check_transport
from tallywatt.io.folder import check_folder
from tallywatt.scenario.algorithm import choose_algorithm
from tallywatt.scenario.outlook import build_day, choose_forecasting, today_of
from tallywatt.scenario.reader import read_document, read_scenario


@dataclass(frozen=True, kw_only=True)
class Checked:
    """A scenario that is fit to run."""

    name: str
    periods: int
    participants: tuple[str, ...]
    algorithm: str
    """The one that `run` would use."""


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
class Result:
    """A settled and audited day. Its fields mean what they do in `summary.json`."""

    directory: Path
    algorithm: str
    rounds: int
    trades: int
    total_cost: float
    cost_without_trading: float | None
    gap_bound: float | None
    emissions_kg: float
    members: tuple[Member, ...]
    head: str
    """The hash of the ledger's last block."""


@dataclass(frozen=True, kw_only=True)
class Audited:
    """Files that agree with their ledger. The counts are sums over the days that the files speak for."""

    days: int
    participants: int
    rounds: int
    trades: int
    contract: str
    head: str


def check(scenario: str | PathLike[str], *, algorithm: str | None = None) -> Checked:
    """Read and validate a scenario without solving it. Raises `InputError`."""
    read = read_scenario(Path(scenario))
    return Checked(
        name=read.name,
        periods=read.setting.periods,
        participants=tuple(participant.name for participant in read.participants),
        algorithm=choose_algorithm(read, algorithm),
    )


@collecting_seldom()
def run(
    scenario: str | PathLike[str],
    out: str | PathLike[str],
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
    """Negotiate, commit, settle and audit one day, and write its results to the folder `out`.

    `seed` makes the negotiation repeatable. `rpc` is the URL of a node to use in place of the embedded
    chain. With `transport`, the agents run in processes of their own. `forecast` and `replan` are
    as the flags of those names. `progress` is told what is happening.
    Raises `InputError`, `MarketError` or `AuditError`, and then leaves `out` as it was.
    """
    path, out, tell = Path(scenario), Path(out), progress or (lambda _: None)
    read = build_day(
        read_document(path), path, SeriesFiles(path.parent), choose_forecasting(forecast, replan)
    )
    chosen = choose_algorithm(today_of(read), algorithm)
    check_transport(transport, chosen, forecast is not None)
    check_folder(out, overwrite)

    tell("Loading the solver and the chain")
    with agents_over(transport, today_of(read), chosen) as start:
        from tallywatt.io.cells import cell_number, cell_text, read_csv
        from tallywatt.market.single_day import run_single_day

        run_single_day(read, chosen, seed, out, tell, rpc=rpc, overwrite=overwrite, start_agents=start)
    summary = json.loads((out / "summary.json").read_text(encoding="utf-8"))
    members = tuple(
        Member(
            name=cell_text(row["participant"]),
            ledger_amount=float(row["ledger_amount"]),
            cost=cell_number(row["cost"]),
            cost_without_trading=cell_number(row["cost_without_trading"]),
            emissions_kg=float(row["emissions_kg"]),
        )
        for _, row in read_csv(out / "bills.csv", ())
    )
    figures = (
        "algorithm",
        "rounds",
        "trades",
        "total_cost",
        "cost_without_trading",
        "gap_bound",
        "emissions_kg",
    )
    return Result(
        directory=out, members=members, head=summary["ledger"]["head"], **{k: summary[k] for k in figures}
    )


def audit(
    directory: str | PathLike[str],
    *,
    rpc: str | None = None,
    ledger: str | PathLike[str] | None = None,
    contract: str | None = None,
    head: str | None = None,
) -> Audited:
    """Replay a ledger, recompute its days, and compare both with a result, a market or a receipt.

    It needs no scenario, secret or solver. `rpc` or `ledger` says where the chain is, if the files do not.
    `contract` and `head` are known from elsewhere, and catch a ledger that was rebuilt along with its files.
    Raises `AuditError` with the first thing that is wrong.
    """
    from tallywatt.auditing.inspection import inspect, read_claims

    folder = None if ledger is None else Path(ledger)
    found = inspect(read_claims(Path(directory)), rpc=rpc, ledger=folder, contract=contract, head=head)
    return Audited(
        days=len(found.days),
        participants=sum(len(day.statements) for day in found.days),
        rounds=sum(len(day.rounds) for day in found.days),
        trades=sum(len(day.trades) for day in found.days),
        contract=f"0x{found.history.contract.hex()}",
        head=f"0x{found.history.head.hex()}",
    )
