"""What the market gives: prices, Figs. 3 and 4, and Tables 3 and 4."""

from collections.abc import Collection, Mapping

import numpy as np

from clearing.arrays import Vector
from tallywatt.day.result import DayResult
from tallywatt.papers.bench import Bench, Figure
from tallywatt.papers.wu import cases
from tallywatt.papers.wu.measures import CURVES, factors, grid_kwh, returned_kg, verdict, welfare
from tallywatt.report.figures import LineChart, Series, StackedChart

SCARCE_KG = 700
_AT_FLOOR_KW = 0.01
_SHARED_KG = {"U1": 204.06, "U2": 204.06, "U3": 204.06, "PV1": -307.05, "PV2": -305.13}
_RETURNED_KG = {"U1": 584.20, "U2": 987.95, "U3": 716.55}
_TABLE_4 = {"Case 1": (13.9858, 3111.3), "Case 2": (13.5043, 3295.7), "Case 3": (10.4972, 3064.5)}


def show_market(bench: Bench, plan: DayResult) -> None:
    hours = [f"{hour:02}:00" for hour in range(plan.scenario.setting.periods)]
    _show_prices(bench, plan, hours)
    split = f"{CURVES} Nor is the split among sellers unique; ours is in proportion to their surplus."
    for name, published in _SHARED_KG.items():
        sold_kg = -float(plan.bought("carbon", name).sum())
        bench.figures.append(Figure(f"Allowances that {name} shares (kg)", published, sold_kg, split, False))
    for name, published in _RETURNED_KG.items():
        label = f"Allowances that {name} sells to the manager (kg)"
        bench.figures.append(Figure(label, published, returned_kg(plan)[name], split, False))
    _show_consumption(bench, plan, hours)
    _show_factors(bench, plan, hours)


def _show_prices(bench: Bench, plan: DayResult, hours: list[str]) -> None:
    turbines, users = plan.scenario.having("generator"), plan.scenario.having("elastic")
    scarce = bench.clear("scarcity", cases.with_allowances(cases.full_market(), SCARCE_KG), "admm")
    surplus = "While any are sold to the manager, they trade at its price."
    bench.figures += [
        Figure("Price of shared allowances", 0.003, plan.mean_price("carbon"), surplus, True),
        Figure(f"The same with {SCARCE_KG} kg for each user", None, scarce.mean_price("carbon"), CURVES),
    ]

    def by_hour(label: str, product: str, sellers: Collection[str]) -> Series:
        paid: Vector = np.sum([plan.paid(product, seller) for seller in sellers], axis=0)
        kwh: Vector = np.sum([plan.traded(product, seller) for seller in sellers], axis=0)
        unit = "Per kWh." if product == "energy" else "Per kWh of expected shortfall."
        bench.figures.append(
            Figure(f"Mean price: {label.lower()}", None, float(paid.sum() / kwh.sum()), unit)
        )
        return Series(label, np.divide(paid, kwh, out=np.full(kwh.size, np.nan), where=kwh > 0).tolist())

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
    bench.charts.append(LineChart("Prices (Proposition 1)", hours, series, y_label="$ per kWh", note=note))


def _floors_kw(plan: DayResult) -> dict[str, Vector]:
    return {each.name: each.elastic.min_kw for each in plan.scenario.participants if each.elastic}


def _show_consumption(bench: Bench, plan: DayResult, hours: list[str]) -> None:
    for user, floor_kw in _floors_kw(plan).items():
        series = [
            Series(seller, plan.traded("energy", seller, user).tolist())
            for seller in plan.scenario.having("generator", "pv")
        ]
        series.append(Series("Least load", floor_kw.tolist(), "ink", "dashed"))
        bench.charts.append(StackedChart(f"What {user} consumes (Fig. 3)", hours, series, y_label="kW"))
    made_kwh = {
        name: plan.schedules[name]["generator_kw"].sum() for name in plan.scenario.having("generator")
    }
    order = " > ".join(sorted(made_kwh, key=lambda name: -made_kwh[name]))
    bench.figures.append(Figure("Turbines by output (Fig. 3)", "MT1 most, MT3 least", order, CURVES, False))


def _show_factors(bench: Bench, plan: DayResult, hours: list[str]) -> None:
    for plant in plan.scenario.having("pv"):
        series = [Series(name, factor.tolist()) for name, factor in factors(plan, plant).items()]
        title = f"Who covers the error of {plant} (Fig. 4)"
        bench.charts.append(StackedChart(title, hours, series, y_label="Participation factor"))
    idle = not any(
        (
            plan.traded("share", user)[plan.schedules[user]["load_kw"] < floor_kw + _AT_FLOOR_KW]
            > _AT_FLOOR_KW
        ).any()
        for user, floor_kw in _floors_kw(plan).items()
    )
    sold_kwh, expected_kwh = plan.traded("share").sum(), 0.0
    for member in plan.scenario.having("pv").values():
        assert member.pv is not None
        expected_kwh += plan.scenario.setting.step_h * member.pv.spread_kw.sum() / np.sqrt(2 * np.pi)
    whole = "Shares sold over the expected shortfall. The contract checks it for each plant and hour."
    bench.figures += [
        Figure("Sum of the participation factors (Fig. 4)", 1, float(sold_kwh / expected_kwh), whole, True),
        Figure("A user at its least load gives no flexibility", "holds", verdict(idle), "By (23).", True),
    ]


def compare_cases(bench: Bench, plans: Mapping[str, DayResult]) -> None:
    for name, (published, _) in _TABLE_4.items():
        bench.figures.append(Figure(f"{name}: welfare", published, welfare(plans[name]), CURVES, False))
    for name, (_, published) in _TABLE_4.items():
        held_kg = sum(plans[name].held_kg.values())
        bench.figures.append(Figure(f"{name}: allowances held (kg)", published, held_kg, CURVES, False))
    most_kwh = max(map(grid_kwh, plans.values()))
    note = "The paper has no grid. Ours takes only what rounding leaves."
    bench.figures.append(Figure("Most dealt with the grid in these cases (kWh)", None, most_kwh, note))
