"""What the market gives: prices, Figs. 3 and 4, and Tables 3 and 4."""

from collections.abc import Collection, Mapping

import numpy as np

from agents.uncertainty.bounds import SHORTFALL_MEAN
from clearing.arrays import Vector
from tallywatt.day.result import DayResult
from tallywatt.papers.bench import Bench, clock_of
from tallywatt.papers.measures import grid_kwh
from tallywatt.papers.wu import cases
from tallywatt.papers.wu.measures import CURVES, factors, holds_or_fails, returned_kg, welfare
from tallywatt.report.blocks import LineChart, Series, StackedChart

SCARCE_KG = 700
_AT_FLOOR_KW = 0.01
_SHARED_KG = {"U1": 204.06, "U2": 204.06, "U3": 204.06, "PV1": -307.05, "PV2": -305.13}
_RETURNED_KG = {"U1": 584.20, "U2": 987.95, "U3": 716.55}
_TABLE_4 = {"Case 1": (13.9858, 3111.3), "Case 2": (13.5043, 3295.7), "Case 3": (10.4972, 3064.5)}


def show_market(bench: Bench, plan: DayResult) -> None:
    _show_prices(bench, plan)
    split = f"{CURVES} Nor is the split among sellers unique; ours is in proportion to their surplus."
    for name, published in _SHARED_KG.items():
        sold_kg = -float(plan.bought("carbon", name).sum())
        bench.compare(f"Allowances that {name} shares (kg)", published, sold_kg, split)
    for name, published in _RETURNED_KG.items():
        label = f"Allowances that {name} sells to the manager (kg)"
        bench.compare(label, published, returned_kg(plan)[name], split)
    _show_consumption(bench, plan)
    _show_factors(bench, plan)


def _show_prices(bench: Bench, plan: DayResult) -> None:
    turbines, users = plan.scenario.having("generator"), plan.scenario.having("elastic")
    scarce = bench.clear("scarcity", cases.with_allowances(cases.full_market(), SCARCE_KG), "admm")
    surplus = "While any are sold to the manager, they trade at its price."
    bench.compare("Price of shared allowances", 0.003, plan.mean_price("carbon"), surplus, stated=True)
    bench.measure(f"The same with {SCARCE_KG} kg for each user", scarce.mean_price("carbon"), CURVES)

    def by_hour(label: str, product: str, sellers: Collection[str]) -> Series:
        paid: Vector = np.sum([plan.paid(product, seller) for seller in sellers], axis=0)
        kwh: Vector = np.sum([plan.traded(product, seller) for seller in sellers], axis=0)
        unit = "Per kWh." if product == "energy" else "Per kWh of expected shortfall."
        bench.measure(f"Mean price: {label.lower()}", float(paid.sum() / kwh.sum()), unit)
        return Series(label, np.divide(paid, kwh, out=np.full(kwh.size, np.nan), where=kwh > 0))

    series = [
        by_hour("Energy from turbines", "energy", turbines),
        by_hour("Energy from plants", "energy", plan.scenario.having("pv")),
        by_hour("Reserve of turbines", "share", turbines),
        by_hour("Flexibility of users", "share", users),
    ]
    note = (
        f"The fourth price, of allowances, is {plan.mean_price('carbon'):.4f} a kg all day. A turbine's "
        "energy costs less than PV by the allowances that its buyer needs."
    )
    bench.charts.append(
        LineChart("Prices (Proposition 1)", clock_of(plan), series, y_label="$ per kWh", note=note)
    )


def _floors_kw(plan: DayResult) -> dict[str, Vector]:
    return {each.name: each.elastic.min_kw for each in plan.scenario.participants if each.elastic}


def _show_consumption(bench: Bench, plan: DayResult) -> None:
    for user, floor_kw in _floors_kw(plan).items():
        series = [
            Series(seller, plan.traded("energy", seller, user))
            for seller in plan.scenario.having("generator", "pv")
        ]
        series.append(Series("Least load", floor_kw, "ink", "dashed"))
        bench.charts.append(
            StackedChart(f"What {user} consumes (Fig. 3)", clock_of(plan), series, y_label="kW")
        )
    made_kwh = {
        name: plan.schedules[name]["generator_kw"].sum() for name in plan.scenario.having("generator")
    }
    order = " > ".join(sorted(made_kwh, key=lambda name: -made_kwh[name]))
    bench.compare("Turbines by output (Fig. 3)", "MT1 most, MT3 least", order, CURVES)


def _show_factors(bench: Bench, plan: DayResult) -> None:
    for plant in plan.scenario.having("pv"):
        series = [Series(name, factor) for name, factor in factors(plan, plant).items()]
        title = f"Who covers the error of {plant} (Fig. 4)"
        bench.charts.append(StackedChart(title, clock_of(plan), series, y_label="Participation factor"))
    at_floor = {
        user: plan.schedules[user]["load_kw"] < kw + _AT_FLOOR_KW for user, kw in _floors_kw(plan).items()
    }
    idle = all((plan.traded("share", user)[at] <= _AT_FLOOR_KW).all() for user, at in at_floor.items())
    spread_kw = sum(each.pv.spread_kw.sum() for each in plan.scenario.participants if each.pv)
    covered = plan.traded("share").sum() / (-SHORTFALL_MEAN * spread_kw * plan.scenario.setting.step_h)
    whole = "Shares sold over the expected shortfall. The contract checks it for each plant and hour."
    bench.compare("Sum of the participation factors (Fig. 4)", 1, covered, whole, stated=True)
    bench.compare(
        "A user at its least load gives no flexibility",
        "holds",
        holds_or_fails(idle),
        "By (23).",
        stated=True,
    )


def compare_cases(bench: Bench, plans: Mapping[str, DayResult]) -> None:
    for name, (published, _) in _TABLE_4.items():
        bench.compare(f"{name}: welfare", published, welfare(plans[name]), CURVES)
    for name, (_, published) in _TABLE_4.items():
        held_kg = sum(plans[name].held_kg.values())
        bench.compare(f"{name}: allowances held (kg)", published, held_kg, CURVES)
    # The plants' sales to the manager are part of the paper's market.
    most_kwh = max(grid_kwh(plan, plan.scenario.having("generator", "elastic")) for plan in plans.values())
    note = "The paper has no grid. Ours takes only what rounding leaves."
    bench.measure("Most dealt with the grid in these cases (kWh)", most_kwh, note)
