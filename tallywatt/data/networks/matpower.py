"""A MATPOWER case as a network."""

from pathlib import Path

import numpy as np

from clearing.networks.network import Bus, Line, Network, connected_network, tidy_name
from tallywatt.data.networks.matlab import Case, read_case
from tallywatt.errors import InputError
from tallywatt.io.sheet import Floats

_WIDTHS = {"bus": 13, "branch": 11, "gen": 8}
_BUS_COLUMNS = [0, 1, 2, 3, 4, 5, 7, 11, 12]  # number, type, Pd, Qd, Gs, Bs, Vm, Vmax, Vmin
_BRANCH_COLUMNS = [0, 1, 2, 3, 4, 5, 8, 9, 10]  # from, to, r, x, b, rateA, ratio, angle, status
_GEN_COLUMNS = [0, 1, 2, 5, 7]  # bus, Pg, Qg, Vg, status
_HOLDS_VOLTAGE, _SLACK, _ISOLATED = 2, 3, 4


def read_matpower(text: str, path: Path) -> Network:
    case = read_case(text, path)
    base_mva = case.matrices.get("baseMVA", np.zeros(0))
    bus_rows = _table(case, "bus", _BUS_COLUMNS, path)
    if base_mva.size != 1 or not 0 < base_mva.item() < np.inf:
        raise InputError(f"{path}: it needs mpc.baseMVA, a number above zero.")
    numbers, kinds = bus_rows[:, 0], bus_rows[:, 1]
    places = _places(numbers, path)
    slacks = np.flatnonzero(kinds == _SLACK)
    if slacks.size != 1:
        raise InputError(
            f"{path}: it has {slacks.size} buses of type 3, and a market needs exactly one, where it meets "
            "the grid. Give that bus type 3, and no other."
        )
    slack = int(slacks[0])

    def place(number: float, table: str, row: int) -> int:
        if number not in places:
            raise InputError(f"{path}: row {row + 1} of mpc.{table} names bus {number:g}, not in mpc.bus.")
        return places[number]

    generation_mw, set_points_pu = np.zeros((numbers.size, 2)), {}
    for row, (number, mw, mvar, voltage_pu, status) in enumerate(_table(case, "gen", _GEN_COLUMNS, path)):
        bus = place(number, "gen", row)
        if status > 0:
            set_points_pu[bus] = float(voltage_pu)
            generation_mw[bus] += (0, 0) if bus == slack else (mw, mvar)

    lines = []
    for row, values in enumerate(_table(case, "branch", _BRANCH_COLUMNS, path).tolist()):
        first, second, r, x, b, rating_mva, ratio, shift, status = values
        start, end = place(first, "branch", row), place(second, "branch", row)
        if status > 0 and _ISOLATED not in (kinds[start], kinds[end]):
            limit_kw = rating_mva * 1000 if 0 < rating_mva < np.inf else None
            lines.append(
                Line(f"{first:.0f}-{second:.0f}", start, end, r, x, limit_kw, 0.0, b, ratio or 1.0, shift)
            )

    names = [tidy_name(name) for name in case.texts.get("bus_name", ())]
    names = names if len(names) == numbers.size else [""] * numbers.size
    buses = [
        _bus(name, row, generation)
        for name, row, generation in zip(names, bus_rows.tolist(), generation_mw.tolist(), strict=True)
    ]
    notes = []
    if holding := sum(kinds[bus] == _HOLDS_VOLTAGE for bus in set_points_pu):
        notes.append(voltage_control_note(holding))
    if case.matrices.get("dcline", np.zeros(0)).size:
        notes.append("Its DC lines are left out.")
    return connected_network(
        buses,
        lines,
        slack,
        set_points_pu.get(slack, float(bus_rows[slack, 6])),
        base_mva.item() * 1000,
        ((int(number), index) for number, index in places.items()),
        ((name, index) for index, name in enumerate(names) if name),
        notes,
    )


def voltage_control_note(buses: int) -> str:
    return (
        f"Generators hold the voltage at {buses} of its buses. That is not modelled: they count as fixed "
        "at their stated active and reactive power."
    )


def _table(case: Case, name: str, columns: list[int], path: Path) -> Floats:
    matrix = case.matrices.get(name, np.zeros((0, 0)))
    if not matrix.size:
        if name != "gen":
            raise InputError(f"{path}: it has no rows in mpc.{name}, so it is not a MATPOWER case.")
        return np.zeros((0, len(columns)))
    if matrix.shape[1] < _WIDTHS[name]:
        raise InputError(f"{path}: mpc.{name} has {matrix.shape[1]} columns, but needs {_WIDTHS[name]}.")
    if (missing := np.argwhere(np.isnan(matrix[:, columns]))).size:
        row, column = missing[0][0] + 1, columns[missing[0][1]] + 1
        raise InputError(f"{path}: row {row}, column {column} of mpc.{name} is not a number. Correct it.")
    return matrix[:, columns]


def _places(numbers: Floats, path: Path) -> dict[float, int]:
    places: dict[float, int] = {}
    for row, number in enumerate(numbers.tolist()):
        if not number.is_integer() or places.setdefault(number, row) != row:
            raise InputError(
                f"{path}: row {row + 1} of mpc.bus has the number {number:g}. Give each bus a whole number "
                "of its own."
            )
    return places


def _bus(name: str, row: list[float], generation_mw: list[float]) -> Bus:
    number, _, load_mw, load_mvar, shunt_mw, injected_mvar, _, highest_pu, lowest_pu = row
    powers_mw = load_mw, load_mvar, *generation_mw, shunt_mw, 0.0 - injected_mvar
    return Bus(
        name or f"{number:.0f}",
        lowest_pu if lowest_pu > 0 else None,
        highest_pu if 0 < highest_pu < np.inf else None,
        *(power * 1000 for power in powers_mw),
    )
