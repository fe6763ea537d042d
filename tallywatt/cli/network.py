"""`tallywatt network`: what a network file holds."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tallywatt.cli.terminal import bullet
from tallywatt.io.text import printable
from tallywatt.report.numbers import counted

if TYPE_CHECKING:
    from clearing.networks.network import Network

_MAX_BREACHES_SHOWN = 10


def register(app: typer.Typer) -> None:
    app.command()(network)


def network(
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="A MATPOWER .m or pandapower .json file, ieee9 or ieee33.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Read a network file, and show its size.

    For a radial feeder, also its losses and voltages at the file's own loads and generation.
    """
    from tallywatt.data.networks.reader import find_network

    summary = {"file": file} | _summarise(find_network(file, Path()))
    if as_json:
        print(json.dumps(summary, indent=2))
    else:
        _show(summary)


def _summarise(grid: "Network") -> dict[str, Any]:
    from clearing.errors import Infeasible
    from clearing.networks.network import ISLAND
    from clearing.networks.power_flow import own_withdrawals, radial_power_flow

    summary: dict[str, Any] = {
        "buses": len(grid.buses),
        "lines": len(grid.lines),
        "radial": grid.radial,
        "slack_bus": grid.buses[grid.slack].name,
        "island_buses": [number for number, index in grid.numbers if index == ISLAND],
        "load_kw": round(sum(bus.load_kw for bus in grid.buses), 6),
        "generation_kw": round(sum(bus.generation_kw for bus in grid.buses), 6),
        "notes": list(grid.notes),
    }
    if not grid.radial:
        return summary
    try:
        flow = radial_power_flow(grid, *own_withdrawals(grid))
    except Infeasible:
        summary["notes"].append(
            "The feeder cannot carry the file's own loads: its voltage collapses. Check the units of its "
            "loads and impedances."
        )
        return summary | {"losses_kw": None, "min_voltage_pu": None}
    voltage_pu = flow.voltage_pu[:, 0]
    return summary | {
        "losses_kw": round(float(flow.losses_kw[0]), 6),
        "grid_kw": round(float(flow.grid_kw[0]), 6),
        "min_voltage_pu": round(float(voltage_pu.min()), 6),
        "min_voltage_bus": grid.buses[voltage_pu.argmin()].name,
        "max_voltage_pu": round(float(voltage_pu.max()), 6),
        "limits_broken": [breach.replace(" in period 0", "") for breach in flow.breaches()],
    }


def _show(summary: dict[str, Any]) -> None:
    shape = "radial" if summary["radial"] else "with loops, so only the DC model applies"
    lines = counted(summary["lines"], "line")
    print(printable(f"{summary['file']}: {summary['buses']} buses and {lines}, {shape}"))
    rows = {
        "Grid at bus": summary["slack_bus"],
        "Load": f"{summary['load_kw']:,.2f} kW",
        "Generation": f"{summary['generation_kw']:,.2f} kW",
    }
    if summary.get("losses_kw") is not None:
        rows["Losses"] = f"{summary['losses_kw']:,.2f} kW"
        rows["Lowest voltage"] = f"{summary['min_voltage_pu']:.4f} p.u. at bus {summary['min_voltage_bus']}"
        rows["Highest voltage"] = f"{summary['max_voltage_pu']:.4f} p.u."
    if islands := summary["island_buses"]:
        rows["Not connected"] = f"{len(islands)} more of the file's buses, such as number {islands[0]}"
    for label, value in rows.items():
        print(printable(f"{label:<16} {value}"))
    breaches = summary.get("limits_broken", [])
    remarks = [*summary["notes"], *breaches[:_MAX_BREACHES_SHOWN]]
    if len(breaches) > _MAX_BREACHES_SHOWN:
        remarks.append(f"and {len(breaches) - _MAX_BREACHES_SHOWN} more limits broken; --json lists all")
    for remark in remarks:
        print(bullet(remark))
