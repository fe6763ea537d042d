"""What a settled day does to its network. The ledger holds no network, so the audit does not cover this."""

import math
from pathlib import Path
from typing import Any

from agents.operator.power_flow_check import NetworkState
from agents.public.setting import Setting
from tallywatt.io.cells import number_cell, text_cell, write_csv

BUSES = ("bus", "period", "voltage_pu", "price", "network_price")
LINES = ("line", "from_bus", "to_bus", "period", "flow_kw", "loading")
_DECIMALS = 9


def _cell(value: float) -> str:
    return "" if math.isnan(value) else number_cell(float(value), _DECIMALS)


def write_network(folder: Path, power_flow: NetworkState, periods: int) -> None:
    flow, names = power_flow.flow, [text_cell(bus.name) for bus in power_flow.flow.network.buses]
    nodal_price = power_flow.nodal_price
    buses = (
        {
            "bus": name,
            "period": str(period),
            "voltage_pu": _cell(flow.voltage_pu[bus, period]) if flow.has_voltages else "",
            "price": _cell(nodal_price[bus, period]),
            "network_price": _cell(power_flow.price[bus, period]),
        }
        for bus, name in enumerate(names)
        for period in range(periods)
    )
    write_csv(folder / "buses.csv", BUSES, buses)
    lines = (
        {
            "line": text_cell(line.name),
            "from_bus": names[line.start],
            "to_bus": names[line.end],
            "period": str(period),
            "flow_kw": _cell(flow.flow_kw[index, period]),
            "loading": "" if line.limit_kw is None else _cell(flow.loading[index, period]),
        }
        for index, line in enumerate(flow.network.lines)
        for period in range(periods)
    )
    write_csv(folder / "lines.csv", LINES, lines)


def network_figures(power_flow: NetworkState, setting: Setting) -> dict[str, Any]:
    assert setting.network is not None
    flow = power_flow.flow
    return {
        "model": setting.network.model,
        "losses_kwh": float(flow.losses_kw.sum()) * setting.step_h,
        "cone_gap": None if power_flow.cone_gap is None else float(power_flow.cone_gap),
        "min_voltage_pu": float(flow.voltage_pu.min()) if flow.has_voltages else None,
        "max_voltage_pu": float(flow.voltage_pu.max()) if flow.has_voltages else None,
    }
