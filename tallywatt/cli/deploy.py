"""The commands of a market whose agents run on their owners' machines."""

import json
import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from tallywatt.cli.closing import show_result
from tallywatt.cli.options import Keys, ScenarioFile, amount_in_units
from tallywatt.cli.run import AlgorithmName
from tallywatt.cli.terminal import console, in_step, live_progress, table
from tallywatt.deploy.transports import check_transport, require_extra
from tallywatt.errors import InputError
from tallywatt.scenario.algorithm import choose_algorithm

_NODE = typer.Option(
    "--rpc", metavar="URL", envvar="TALLYWATT_RPC", help="A JSON-RPC node of the market's chain."
)
Node = Annotated[str, _NODE]
HomeFolder = Annotated[
    Path, typer.Argument(metavar="HOME", help="A folder that join made.", show_default=False)
]
Market = Annotated[
    Path, typer.Option("--market", metavar="MARKET", help="The folder that holds market.json.")
]
BrokerUrl = Annotated[
    str,
    typer.Option(
        metavar="URL", envvar="TALLYWATT_BROKER", help="The NATS broker: tls://HOST:PORT or nats://."
    ),
]
Credentials = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A .creds file, an NKey seed, USER:PASSWORD or a token.")
]
Roots = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Trust this issuer of the broker's certificate.")
]
Certificate = Annotated[Path | None, typer.Option(metavar="FILE", help="A client certificate with its key.")]
Metrics = Annotated[
    int | None,
    typer.Option(metavar="PORT", min=1, max=65535, help="Serve Prometheus metrics on this port of loopback."),
]


def register(app: typer.Typer) -> None:
    for command in (split, join, agent, operate, status):
        app.command()(command)


def split(
    scenario: ScenarioFile,
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new or empty folder for the files.")],
) -> None:
    """Split a scenario into a public file, and a file for each member with only its own data."""
    require_extra()
    from tallywatt.deploy import split as splitting
    from tallywatt.io.folder import check_folder, whole_folder
    from tallywatt.scenario.reader import read_document, read_scenario

    read = read_scenario(scenario)
    if out.is_dir() and any(out.iterdir()):
        raise InputError(f"{out} is not empty. Choose a new or empty folder.")
    check_folder(out, overwrite=False)
    with whole_folder(out, overwrite=False) as draft:
        files = splitting.split(read, read_document(scenario), draft)
    shown = console()
    shown.print(f"{out / splitting.PUBLIC} is for the operator and for every member.")
    shown.print(f"{out / splitting.MEMBERS} holds {len(files):,} members' own files. Give each only its own.")


def join(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Members' own files.", show_default=False)
    ],
    home: Annotated[
        Path, typer.Option("--home", metavar="HOME", help="Where the agents keep their records.")
    ],
    market: Market,
    keys: Keys,
    rpc: Node,
    address: Annotated[
        str | None, typer.Option("--address", metavar="ADDRESS", help="Use this key, and make no new one.")
    ] = None,
    limit: Annotated[
        str | None, typer.Option(metavar="AMOUNT", help="The most that one date may cost. By default 100.")
    ] = None,
    meter: Annotated[
        str | None, typer.Option(metavar="ADDRESS|new", help="The key that may sign its meter's readings.")
    ] = None,
) -> None:
    """Set up members' agents on this machine, and print what the operator needs to admit them."""
    require_extra()
    from ledger.records import Standing
    from tallywatt.deploy.agent import home as homes
    from tallywatt.io.hexadecimal import address_argument

    named = address_argument("--address", address)
    most = None if limit is None else amount_in_units("--limit", limit)
    metering: Any = meter if meter == "new" else address_argument("--meter", meter)
    joined, shown = homes.join(files, home, market, keys, rpc, named, most, metering), console()
    for name, account, standing, _ in joined:
        admitted = "not yet admitted" if standing == Standing.STRANGER else "admitted"
        shown.print(f"{name} has the address 0x{account.hex()}, and is {admitted}.")
    if waiting := [each for each in joined if each.standing == Standing.STRANGER]:
        shown.print("Ask the operator to run this, with its own --keys and --rpc:")
    for name, account, _, meters in waiting:
        last = f"{'-- ' * name.startswith('-')}{shlex.quote(name)}"
        accepted = "".join(f" --meter 0x{each.hex()}" for each in meters[:1])
        shown.print(f"  tallywatt market admit --address 0x{account.hex()}{accepted} MARKET {last}")


def agent(
    home: HomeFolder,
    keys: Keys,
    rpc: Node,
    broker: BrokerUrl,
    credentials: Credentials = None,
    ca: Roots = None,
    certificate: Certificate = None,
    metrics: Metrics = None,
) -> None:
    """Run the agents of a home until it is stopped. The log is one JSON object a line, on standard error."""
    require_extra()
    from tallywatt.deploy.agent.run import run_agents
    from tallywatt.deploy.connection import describe_broker
    from tallywatt.deploy.logs import logging_to_stderr

    with logging_to_stderr():
        run_agents(home, keys, rpc, describe_broker(broker, credentials, ca, certificate), metrics)


def operate(
    public: Annotated[
        Path, typer.Argument(metavar="PUBLIC", help="The day's public file.", show_default=False)
    ],
    market: Market,
    keys: Keys,
    rpc: Node,
    broker: BrokerUrl,
    algorithm: AlgorithmName = None,
    patience: Annotated[
        float, typer.Option(metavar="SECONDS", help="How long to wait for a silent member.")
    ] = 60,
    credentials: Credentials = None,
    ca: Roots = None,
    certificate: Certificate = None,
    continuous: Annotated[
        bool, typer.Option("--continuous", help="Open, plan and deliver day after day, until it is stopped.")
    ] = False,
    open_at: Annotated[
        str | None,
        typer.Option(metavar="HH:MM", help="When to open tomorrow, by the local clock. Default: 18:00."),
    ] = None,
    replan: Annotated[
        int | None,
        typer.Option(metavar="MINUTES", help="How often to plan again; 0 for never. Default: each hour."),
    ] = None,
    metrics: Metrics = None,
) -> None:
    """Open a day, relay it between the members' agents, and settle it. Or do so every day."""
    require_extra()
    if not 0 < patience <= 86_400:
        raise InputError(f"--patience is {patience:g}, but must be above 0 and at most 86400 seconds.")
    from tallywatt.deploy.connection import describe_broker
    from tallywatt.deploy.files import read_public
    from tallywatt.deploy.logs import logging_to_stderr

    if not continuous and (open_at, replan, metrics) != (None, None, None):
        raise InputError("--open-at, --replan and --metrics are for an operator with --continuous. Add that.")
    read, reached = read_public(public), describe_broker(broker, credentials, ca, certificate)
    chosen = choose_algorithm(read.scenario, algorithm)
    check_transport("nats", chosen)
    if continuous:
        from tallywatt.deploy.operator.continuous import operate_continuously
        from tallywatt.deploy.operator.duties import Options, timetable

        times = timetable(read.scenario, chosen, open_at, replan)
        with logging_to_stderr():
            operate_continuously(
                Options(public, market, keys, rpc, algorithm, patience, *times), reached, metrics
            )
        return
    from tallywatt.deploy.operator import one_day

    with live_progress() as progress, logging_to_stderr():
        folder = one_day.operate(read, chosen, market, keys, rpc, reached, patience, progress)
    show_result(console(), folder)


def status(
    home: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="An agent's home, or a market.", show_default=False)
    ],
    rpc: Annotated[str | None, _NODE] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Show what a home's agents or a market's operator are doing. It exits with 1 unless all is well."""
    require_extra()
    from tallywatt.deploy.agent.home import FILE as HOME_FILE
    from tallywatt.deploy.agent.status import read_status
    from tallywatt.deploy.operator.status import read_operator_status
    from tallywatt.results.register import FILE

    of_market = (home / FILE).is_file() and not (home / HOME_FILE).is_file()
    found = read_operator_status(home) if of_market else read_status(home, rpc)
    if as_json:
        print(json.dumps(found, indent=2))
    else:
        link = "connected to the broker" if found["connected"] else "not connected to the broker"
        console().print(f"Running, and {link}." if found["running"] else "Not running.")
        (_show_operator if of_market else _show_members)(found)
    if not found["healthy"]:
        raise typer.Exit(1)


def _show_operator(found: dict[str, Any]) -> None:
    shown = console()
    shown.print(f"Doing: {found['doing']}. Last settled: {found['last_settled'] or 'no day'}.")
    for duty, cause in found["problems"].items():
        shown.print(f"Cannot {duty}: {cause}")


def _show_members(found: dict[str, Any]) -> None:
    shown, members = console(), found["members"]
    money = in_step(member["plan"]["cost"] for member in members if member["plan"])
    on_chain = any("cash" in member for member in members)
    rows = []
    for member in members:
        plan, dropped = member["plan"], ", ".join(f"{n:,} {kind}" for kind, n in member["dropped"].items())
        row = [
            member["name"],
            member["doing"],
            dropped or "-",
            f"{plan['date']} {plan['state']}" if plan else "-",
        ]
        costs = [money(plan and plan["cost"]), money(plan and plan["cost_without_trading"])]
        rows.append([*row, member["standing"], *costs, money(member["cash"])] if on_chain else row + costs)
    texts = ["Member", "Doing", "Dropped", "Last plan", *["Standing"] * on_chain]
    shown.print(table([*texts, "Cost", "No market", *["Cash"] * on_chain], rows, text_columns=len(texts)))
    for member in (member for member in members if "mode" in member):
        how = f"falls back: {member['reason']}" if member["reason"] else "follows the market"
        shown.print(f"{member['name']} {how}.")
