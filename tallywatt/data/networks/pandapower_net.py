"""From pandapower's tables, by way of its per-unit bus and branch matrices, to a network."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from pandapower.converter.pypower.to_ppc import to_ppc
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower import idx_brch, idx_bus

from clearing.networks.network import ISLAND, Bus, Line, Network, connected_network, tidy_name
from tallywatt.data.networks.matpower import voltage_control_note
from tallywatt.errors import InputError
from tallywatt.io.sheet import Floats

_Rating = tuple[str, float, float]
"""A branch's name, and the kVA at 1 p.u. that its start and its end may carry."""


def network_of(net: Any, path: Path, notes: list[str]) -> Network:
    gens = net.gen[net.gen.in_service]
    grids = [*net.ext_grid[net.ext_grid.in_service].itertuples(), *gens[gens.slack.astype(bool)].itertuples()]
    if len({grid.bus for grid in grids}) != 1:
        raise InputError(
            f"{path}: it has {len(grids)} external grids in service, and a market needs exactly one. "
            "Leave only the one that feeds the market in service."
        )
    to_ppc(net, init="flat", mode="pf")
    # to_ppc sets the options, but its result has lost the conductances and the link to the tables.
    matrices, lookups = _pd2ppc(net)[0], net._pd2ppc_lookups
    places = {int(number): int(lookups["bus"][number]) for number in net.bus.index}
    places |= dict.fromkeys(net.bus.index[~net.bus.in_service].tolist(), ISLAND)
    branches = matrices["branch"].real
    if branches[:, [idx_brch.BR_R_ASYM, idx_brch.BR_X_ASYM]].any():
        raise InputError(f"{path}: it has an impedance that differs by direction, which is not modelled.")

    ratings: dict[int, _Rating] = {}
    for kind, (first, _) in lookups["branch"].items():
        ratings |= enumerate(_ratings(net, kind), first)
    base_kva = float(matrices["baseMVA"]) * 1000
    loads_kva = matrices["bus"][:, [idx_bus.PD, idx_bus.QD]].real * 1000
    shunts_kva = matrices["bus"][:, [idx_bus.GS, idx_bus.BS]].real * [1000, -1000]
    lines = []
    for index, row in enumerate(branches.tolist()):
        ends = int(row[idx_brch.F_BUS]), int(row[idx_brch.T_BUS])
        if not row[idx_brch.BR_STATUS] or (matrices["bus"][ends, idx_bus.BUS_TYPE] == idx_bus.NONE).any():
            continue
        name, start_kva, end_kva = ratings.get(index, (f"branch {index}", math.inf, math.inf))
        ratio = row[idx_brch.TAP] or 1.0
        limit_kva = min(start_kva * ratio, end_kva)
        impedance = row[idx_brch.BR_R], row[idx_brch.BR_X]
        rest = row[idx_brch.BR_G], row[idx_brch.BR_B], ratio, row[idx_brch.SHIFT]
        lines.append(Line(name, *ends, *impedance, limit_kva if 0 < limit_kva < math.inf else None, *rest))
        shunts_kva[ends[1]] += np.array([row[idx_brch.BR_G_ASYM], -row[idx_brch.BR_B_ASYM]]) * base_kva / 2

    holding = gens[~gens.slack.astype(bool)]
    if len(holding):
        notes.append(voltage_control_note(holding.bus.nunique()))
    if net.load.filter(like="const_").fillna(0).to_numpy().any():
        notes.append("Loads that depend on the voltage count as constant power.")
    names = {int(number): _name(name) for number, name in net.bus.name.items()}
    return connected_network(
        _buses(net, places, names, holding, loads_kva, shunts_kva),
        lines,
        places[grids[0].bus],
        float(grids[0].vm_pu),
        base_kva,
        places.items(),
        ((name, places[number]) for number, name in names.items() if name),
        notes,
    )


def _buses(
    net: Any, places: dict[int, int], names: dict[int, str], gens: Any, loads_kva: Floats, shunts_kva: Floats
) -> list[Bus]:
    """Closed switches join several of the file's buses into one. Open ones add a bus at the line's end."""
    generation_kva = np.zeros(loads_kva.shape)
    for plant in net.sgen[net.sgen.in_service].itertuples():
        if places[plant.bus] != ISLAND:
            generation_kva[places[plant.bus]] += np.array([plant.p_mw, plant.q_mvar]) * plant.scaling * 1000
    loads_kva = loads_kva + generation_kva  # the matrix holds the load less the static generators
    for plant in gens.itertuples():
        if places[plant.bus] != ISLAND:
            generation_kva[places[plant.bus], 0] += plant.p_mw * plant.scaling * 1000

    members: dict[int, list[Any]] = {}
    for bus in net.bus.itertuples():
        members.setdefault(places[bus.Index], []).append(bus)
    buses = []
    for place, powers in enumerate(np.hstack([loads_kva, generation_kva, shunts_kva]).tolist()):
        joined = members.get(place, [])
        name = (names[joined[0].Index] or str(joined[0].Index)) if joined else f"inner point {place}"
        # pandapower writes 0 and 2 for limits that were never set.
        lowest = [low for bus in joined if (low := _number(bus, "min_vm_pu", 0.0)) > 0]
        highest = [high for bus in joined if (high := _number(bus, "max_vm_pu", 2.0)) < 2]
        buses.append(Bus(name, max(lowest, default=None), min(highest, default=None), *powers))
    return buses


def _ratings(net: Any, kind: str) -> Iterator[_Rating]:
    """In the order of pandapower's branches. Loadings are by current, as in its results."""
    if kind not in ("line", "trafo", "trafo3w"):
        return
    bus_kv = net.bus.vn_kv.to_dict()
    for winding in ("hv", "mv", "lv") if kind == "trafo3w" else ("",):
        for row in net[kind].itertuples():
            name = _name(row.name) or f"{kind} {row.Index}"
            share = _number(row, "max_loading_percent", 100.0) / 100 or 1.0
            kva = 1000 * share * _number(row, "df", 1.0) * _number(row, "parallel", 1.0)
            if kind == "line":
                kva *= math.sqrt(3) * bus_kv[row.from_bus] * _number(row, "max_i_ka", math.inf)
                yield name, kva, kva
            elif kind == "trafo":
                kva *= row.sn_mva
                yield name, kva * bus_kv[row.hv_bus] / row.vn_hv_kv, kva * bus_kv[row.lv_bus] / row.vn_lv_kv
            else:
                kva *= getattr(row, f"sn_{winding}_mva") / getattr(row, f"vn_{winding}_kv")
                kva *= bus_kv[getattr(row, f"{winding}_bus")]
                start_kva, end_kva = (kva, math.inf) if winding == "hv" else (math.inf, kva)
                yield f"{name} ({winding})", start_kva, end_kva


def _number(row: Any, column: str, default: float) -> float:
    value = getattr(row, column, None)
    return default if value is None or math.isnan(value) else float(value)


def _name(value: object) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.15g}"
    return "" if value is None else tidy_name(str(value))
