"""The baseline: the core market as one cvxpy model, with a matrix variable for each kind of quantity.

It sees everyone's data, and it neither rounds, signs nor settles. As a script it reads a scenario, solves it,
and writes the cost and the purchases:

    python -m benchmarks.baseline SCENARIO FOLDER
"""

import json
import sys
import time
from pathlib import Path
from statistics import NormalDist

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from tallywatt.scenario.reader import read_scenario


class _Kind:
    """The members who have one kind of device, as the rows of a matrix."""

    def __init__(self, members, key, having=lambda device: True):
        owned = {
            seat: device
            for seat, each in enumerate(members)
            if (device := getattr(each, key)) and having(device)
        }
        self.devices, count = list(owned.values()), len(owned)
        self.owners = sp.csr_array((np.ones(count), (list(owned), range(count))), shape=(len(members), count))

    def __getitem__(self, key):
        return np.array([np.atleast_1d(getattr(device, key)) for device in self.devices])


def solve(scenario):
    """Return the least total cost, and each member's net purchase of energy from peers."""
    setting, members = scenario.setting, scenario.participants
    grid, h, n, T = setting.grid, setting.step_h, len(members), setting.periods

    def power(rows):
        return cp.Variable((rows, T), nonneg=True)

    imported, exported, bought, sold = power(n), power(n), power(n), power(n)
    loads = _Kind(members, "load")
    supply = imported - exported + bought - sold - loads.owners @ loads["kw"]
    cost = h * cp.sum(imported @ grid.import_price - exported @ grid.export_price)
    cost += h * setting.market.fee_per_kwh * cp.sum(bought)
    emissions = h * cp.sum(imported @ grid.carbon_kg_per_kwh)
    # Reserve and allowances pass between members for nothing, so only their sums matter.
    rules, reserve = [cp.sum(bought - sold, axis=0) == 0], cp.Constant(np.zeros(T))

    if (flexible := _Kind(members, "load", lambda load: load.shiftable)).devices:
        shift, room = cp.Variable((len(flexible.devices), T)), flexible["shiftable"] * flexible["kw"]
        supply -= flexible.owners @ shift
        rules += [shift <= room, shift >= -room, cp.sum(shift, axis=1) == 0]
        cost += h * cp.sum(cp.multiply(flexible["discomfort"], cp.square(shift)))
    for key in ("pv", "wind"):
        if (plants := _Kind(members, key)).devices:
            output, cover = power(len(plants.devices)), power(len(plants.devices))
            error = np.array([[device.error or 0.0] for device in plants.devices])
            firm = np.maximum(1 - NormalDist().inv_cdf(1 - setting.market.risk) * error, 0)
            supply, reserve = supply + plants.owners @ output, reserve - cp.sum(cover, axis=0)
            rules += [output <= plants["kw"], output - cover <= firm * plants["kw"]]
    if (stores := _Kind(members, "battery")).devices:
        charge, discharge, held, level = (power(len(stores.devices)) for _ in range(4))
        eta, start, kw = stores["efficiency"], stores["initial"] * stores["kwh"], stores["kw"]
        gained = cp.multiply(h * eta, charge) - cp.multiply(h / eta, discharge)
        supply, reserve = supply + stores.owners @ (discharge - charge), reserve + cp.sum(held, axis=0)
        rules += [
            level == cp.hstack([start, level[:, :-1]]) + gained,
            level <= stores["kwh"],
            level[:, -1:] >= start,
        ]
        rules += [
            charge <= kw,
            discharge <= kw,
            discharge - charge + held <= kw,
            cp.multiply(h / eta, held) <= level,
        ]
        cost += h * cp.sum(
            cp.multiply(stores["wear_per_kwh"], discharge) + cp.multiply(stores["reserve_cost"], held)
        )
    if (engines := _Kind(members, "generator")).devices:
        output, held = power(len(engines.devices)), power(len(engines.devices))
        supply, reserve = supply + engines.owners @ output, reserve + cp.sum(held, axis=0)
        rules += [output >= engines["min_kw"], output + held <= engines["max_kw"]]
        cost += h * cp.sum(
            cp.multiply(engines["cost_per_kwh"], output) + cp.multiply(engines["reserve_cost"], held)
        )
        cost += h * cp.sum(cp.multiply(engines["cost_per_kw2h"], cp.square(output)))
        emissions += h * cp.sum(cp.multiply(engines["carbon_kg_per_kwh"], output))
    if grid.reserve_price is not None:
        from_grid = cp.Variable(T, nonneg=True)
        reserve, cost = reserve + from_grid, cost + h * grid.reserve_price @ from_grid
    if (carbon := setting.carbon) is not None:
        topped_up, returned = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
        cost += (carbon.buy_price or 0.0) * topped_up - carbon.sell_price * returned
        rules.append(emissions <= sum(each.allowance_kg for each in members) + topped_up - returned)
        rules += [topped_up == 0] * (carbon.buy_price is None)

    problem = cp.Problem(cp.Minimize(cost), [*rules, supply == 0, reserve >= 0])
    problem.solve(cp.CLARABEL)
    assert problem.status == cp.OPTIMAL, problem.status
    return float(problem.value), h * (bought.value - sold.value)


if __name__ == "__main__":
    path, folder = map(Path, sys.argv[1:])
    scenario, started = read_scenario(path), time.perf_counter()
    total_cost, bought_kwh = solve(scenario)
    summary = {"total_cost": total_cost, "seconds": {"clearing": time.perf_counter() - started}}
    folder.mkdir(exist_ok=True)
    np.savetxt(folder / "bought_kwh.csv", bought_kwh, delimiter=",")
    (folder / "summary.json").write_text(json.dumps(summary))
