"""The core market and real homes written out plainly in cvxpy, as the format's definition gives them.

It shares no code with the product: the tests and the benchmark measure the product against it.
"""

import datetime as dt
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy.stats import norm

ACCURACY = 1e-7
"""How far `solve` may be from the true optimum, as a share of the members' absolute costs."""
MAX_NODES, MAX_SECONDS = 2000, 120
"""After so many, HiGHS gives the best plan that it has found."""


class Optimum(NamedTuple):
    cost: float
    emissions_kg: float


class Member(NamedTuple):
    cost: object
    constraints: list
    emissions_kg: object


class Convex:
    """Drops the rules that are not convex. A generator may then be partly on."""

    def switch(self, size):
        return cp.Variable(size, bounds=[0, 1])

    def either(self, first, second, most):
        return []

    def squares(self, x, most):
        return cp.sum_squares(x), []


CONVEX = Convex()


class Integer:
    """Keeps those rules with binaries. HiGHS takes no squares beside them, so tangents stand in."""

    def __init__(self):
        self.switches = []

    def switch(self, size):
        self.switches.append(cp.Variable(size, boolean=True))
        return self.switches[-1]

    def either(self, first, second, most):
        on = self.switch(first.size)
        return [first <= most * on, second <= most * (1 - on)]

    def squares(self, x, most):
        above, at = cp.Variable(x.size), np.linspace(-most, most, 61)[:, None]
        return cp.sum(above), [above[None, :] >= 2 * at @ x[None, :] - at**2]


class Decided(Integer):
    """The choices that an `Integer` model made, with the true squares."""

    def __init__(self, integer):
        self._values = (switch.value.round() for switch in integer.switches)

    def switch(self, size):
        return next(self._values)

    squares = Convex.squares


def timetable(document, vehicle):
    """Return where a vehicle is plugged in, and what trips take in each period. No clock may change."""
    T, step = document["horizon"]["periods"], document["horizon"].get("step_minutes", 60)
    weekday = dt.date.fromisoformat(str(document["horizon"]["day"])).weekday()
    plugged, used = np.ones(T), np.zeros(T)
    for trip in vehicle.get("trips", ()):
        leaves, returns = (
            60 * int(str(trip[key])[:2]) + int(str(trip[key])[3:5]) for key in ("leaves", "returns")
        )
        for day in (-1, 0):
            name = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"][(weekday + day) % 7]
            start, end = leaves + 1440 * day, returns + 1440 * (day + (returns < leaves))
            for t in range(T) if name in trip.get("days", [name]) else ():
                plugged[t] *= end <= t * step or start >= (t + 1) * step
                used[t] += trip["kwh"] * (t * step <= start < (t + 1) * step)
    return plugged, used


def member_model(document, member, bought, sold, reserve_net, allowance_net, choices=CONVEX):
    """Return one member's cost and constraints, given expressions for what it trades."""
    T, h = document["horizon"]["periods"], document["horizon"].get("step_minutes", 60) / 60
    grid, market = document["grid"], document.get("market", {})

    def series(value):
        return np.broadcast_to(np.asarray(value, dtype=float), T)

    def power():
        return cp.Variable(T, nonneg=True)

    def squares(x, most):
        total, tangents = choices.squares(x, most)
        rules.extend(tangents)
        return total

    def store(keys, most_in, most_out, used=0):
        charge, discharge = power(), power()
        eta, start = keys.get("efficiency", 0.95), keys.get("initial", 0.5) * keys["kwh"]
        level = start + cp.cumsum(h * (eta * charge - discharge / eta) - used)
        spare = level - keys.get("floor", 0) * keys["kwh"]
        rules.extend([charge <= most_in, discharge <= most_out, spare >= 0, level <= keys["kwh"]])
        rules.append(level[-1] >= keys.get("final", keys.get("initial", 0.5)) * keys["kwh"])
        if np.any(most_out):
            given.append(discharge)
            rules.extend(choices.either(charge, discharge, max(np.max(most_in), np.max(most_out))))
        return charge, discharge, spare * eta / h, h * keys.get("wear_per_kwh", 0) * cp.sum(discharge)

    imported, exported, tariff = power(), power(), member.get("tariff", {})
    meter = imported - exported + bought - sold
    supply, reserve, rules, outputs, most_kw = meter, reserve_net, [], {}, 0
    given = [np.maximum(-series(member.get("load", {}).get("kw", 0)), 0)]
    buys_at, sells_at = (series(tariff.get(key, grid[key])) for key in ("import_price", "export_price"))
    cost = h * (buys_at @ imported - sells_at @ exported) + tariff.get("standing_per_day", 0)
    cost += h * market.get("fee_per_kwh", 0) * cp.sum(bought)
    if tariff.get("demand_per_kw"):
        cost += tariff["demand_per_kw"] * cp.pos(cp.max(meter) - tariff.get("peak_kw", 0))
    limits = member.get("connection", {})
    rules += [
        sign * meter <= series(limits[k]) for k, sign in (("import_kw", 1), ("export_kw", -1)) if k in limits
    ]
    emissions = h * series(grid.get("carbon_kg_per_kwh", 0)) @ imported
    if load := member.get("load"):
        supply, most_kw = supply - series(load["kw"]), most_kw + 2 * np.abs(load["kw"]).max()
        if load.get("shiftable"):
            shift, room = cp.Variable(T), load["shiftable"] * np.maximum(series(load["kw"]), 0)
            supply -= shift
            rules += [shift <= room, shift >= -room, cp.sum(shift) == 0]
            if load.get("discomfort"):
                cost += h * load["discomfort"] * squares(shift, room.max())
    if pump := member.get("heat_pump"):
        drawn = series(member["heat"]["kw"]) / series(pump.get("cop", 3))
        supply, most_kw = supply - drawn, most_kw + pump["kw"]
    for key in filter(member.get, ("pv", "wind")):
        plant, output, cover = member[key], power(), power()
        firm = max(0, 1 - norm.ppf(1 - market.get("risk", 0.05)) * plant.get("error", 0))
        supply, reserve, outputs[key] = supply + output, reserve - cover, output
        rules += [output <= series(plant["kw"]), output - cover <= firm * series(plant["kw"])]
        most_kw += np.max(plant["kw"])
    inverted, held = outputs.get("pv", cp.Constant(np.zeros(T))), 0
    if battery := member.get("battery"):
        (charge, discharge, spare_kw, wear), held = store(battery, battery["kw"], battery["kw"]), power()
        supply, reserve, inverted = supply + discharge - charge, reserve + held, inverted + discharge - charge
        rules += [discharge - charge + held <= battery["kw"], held <= spare_kw]
        if not battery.get("grid_charging", True):
            rules.append(charge <= sum(outputs.values()))
        cost, most_kw = (
            cost + wear + h * battery.get("reserve_cost", 0) * cp.sum(held),
            most_kw + battery["kw"],
        )
    if "inverter_kw" in member:
        rules += [inverted + held <= member["inverter_kw"], inverted >= -member["inverter_kw"]]
    if vehicle := member.get("vehicle"):
        plugged, used = timetable(document, vehicle)
        ratings = vehicle["kw"], vehicle.get("discharge_kw", 0)
        charge, discharge, _, wear = store(vehicle, ratings[0] * plugged, ratings[1] * plugged, used)
        supply, cost, most_kw = supply + discharge - charge, cost + wear, most_kw + max(ratings)
    if generator := member.get("generator"):
        output, held, least = power(), power(), generator.get("min_kw", 0)
        on = choices.switch(T) if generator.get("can_stop") else np.ones(T)
        supply, reserve, most_kw = supply + output, reserve + held, most_kw + generator["max_kw"]
        given.append(output)
        rules += [output >= least * on, output + held <= generator["max_kw"] * on]
        if "ramp_kw_per_hour" in generator and T > 1:
            ramp, rise = h * generator["ramp_kw_per_hour"], cp.diff(output)
            leap = max(least - ramp, 0)
            rules += [rise <= ramp + leap * (1 - on[:-1]), -rise <= ramp + leap * (1 - on[1:])]
        cost += h * cp.sum(generator["cost_per_kwh"] * output + generator.get("reserve_cost", 0) * held)
        cost += h * generator.get("cost_per_hour", 0) * cp.sum(on)
        if generator.get("cost_per_kw2h"):
            cost += h * generator["cost_per_kw2h"] * squares(output, generator["max_kw"])
        emissions += h * generator.get("carbon_kg_per_kwh", 0) * cp.sum(output)
    contracts = any("tariff" in each for each in document["participant"])
    if (ruled := np.flatnonzero((sells_at > buys_at) | bool(contracts))).size:
        coming, going = (imported + bought)[ruled], (exported + sold)[ruled]
        rules += [coming <= most_kw, going <= most_kw, *choices.either(coming, going, most_kw)]
        # This follows from the rule, and spares HiGHS most of its search.
        rules.append(going <= sum([*outputs.values(), *given], np.zeros(T))[ruled])
    if grid.get("reserve_price") is not None:
        from_grid = power()
        reserve, cost = reserve + from_grid, cost + h * series(grid["reserve_price"]) @ from_grid
    if (carbon := document.get("carbon")) is not None:
        returned = cp.Variable(nonneg=True)
        held_kg = member.get("allowance_kg", 0) + allowance_net - returned
        cost -= carbon.get("sell_price", 0) * returned
        if carbon.get("buy_price") is not None:
            topped_up = cp.Variable(nonneg=True)
            held_kg, cost = held_kg + topped_up, cost + carbon["buy_price"] * topped_up
        rules.append(emissions <= held_kg)
    return Member(cost, [*rules, supply == 0, reserve >= 0], emissions)


def _market(document, choices):
    """With every pair allowed, only net positions matter; with `partners`, each link has its own trade."""
    T, members = document["horizon"]["periods"], document["participant"]
    if not any("partners" in member for member in members):
        sides = [
            (cp.Variable(T, nonneg=True), cp.Variable(T, nonneg=True), cp.Variable(T), cp.Variable())
            for _ in members
        ]
        bought, sold, reserve, allowance = map(sum, zip(*sides, strict=True))
        rules = [bought == sold, reserve == 0, allowance == 0]
    else:
        nothing = cp.Constant(np.zeros(T))
        sides, rules = [[nothing, nothing, nothing, 0] for _ in members], []
        for i, seller in enumerate(members):
            for j, buyer in enumerate(members):
                accept = [
                    b["name"] in a.get("partners", [b["name"]]) for a, b in ((seller, buyer), (buyer, seller))
                ]
                if i != j and all(accept):
                    energy, reserve, allowance = (cp.Variable(size, nonneg=True) for size in (T, T, ()))
                    sides[j] = [a + b for a, b in zip(sides[j], (energy, 0, reserve, allowance), strict=True)]
                    sides[i] = [
                        a + b for a, b in zip(sides[i], (0, energy, -reserve, -allowance), strict=True)
                    ]
    models = [
        member_model(document, member, *side, choices) for member, side in zip(members, sides, strict=True)
    ]
    rules += [rule for model in models for rule in model.constraints]
    return sum(model.cost for model in models), sum(model.emissions_kg for model in models), rules


def _minimise(objective, rules):
    """Return None if nothing is feasible."""
    problem = cp.Problem(cp.Minimize(objective), rules)
    if problem.is_mixed_integer():
        effort = {"mip_max_nodes": MAX_NODES, "time_limit": MAX_SECONDS, "threads": 1}
        problem.solve(cp.HIGHS, mip_rel_gap=1e-6, mip_feasibility_tolerance=1e-9, **effort)
    else:
        problem.solve(cp.CLARABEL)
    assert problem.status in (cp.OPTIMAL, cp.USER_LIMIT, cp.INFEASIBLE), problem.status
    return None if problem.status == cp.INFEASIBLE else float(problem.value)


def solve(document, choices=CONVEX):
    """Return the optimum, by default without the rules that are not convex, or None if there is none."""
    cost, emissions_kg, rules = _market(document, choices)
    least = _minimise(cost, rules)
    return None if least is None else Optimum(least, float(emissions_kg.value))


def solve_with_choices(document):
    """Return the optimum under every rule, or None if there is none."""
    integer = Integer()
    return solve(document, integer) and solve(document, Decided(integer))


def least_emissions_kg(document, choices=CONVEX):
    _, emissions_kg, rules = _market(document, choices)
    return _minimise(emissions_kg, rules)


def document_of(scenario):
    """Return a scenario that the product has read as a dictionary, with its series as arrays."""

    def plain(section):
        if isinstance(section, list):
            return list(map(plain, section))
        if not hasattr(section, "model_fields_set"):
            return section
        return {key: plain(value) for key, value in section if value is not None}

    setting = scenario.setting
    document = {
        "horizon": {
            "day": scenario.horizon.day,
            "periods": setting.periods,
            "step_minutes": scenario.horizon.step_minutes,
        },
        "grid": plain(setting.grid),
        "market": plain(setting.market),
        "participant": [plain(participant) for participant in scenario.participants],
    }
    return document if setting.carbon is None else document | {"carbon": plain(setting.carbon)}
