"""Fig. 5: the market under other prices of the community manager's."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from tallywatt.day.result import DayResult
from tallywatt.papers.bench import Bench
from tallywatt.papers.wu import cases
from tallywatt.papers.wu.measures import CURVES, holds_or_fails, pv_sold_kwh, returned_kg, welfare
from tallywatt.report.blocks import LineChart, Series


class Measure(NamedTuple):
    name: str
    unit: str
    of: Callable[[DayResult], float]
    with_allowance_price: int
    with_energy_price: int
    """These two are 1 where the paper finds that it rises, and -1 where it falls."""


MEASURES = (
    Measure("Welfare", "$", welfare, 1, 1),
    Measure("Allowances sold to the manager", "kg", lambda plan: sum(returned_kg(plan).values()), 1, -1),
    Measure("PV sold to the manager", "kWh", pv_sold_kwh, -1, 1),
)
_ROUNDING = 1e-4  # of a measure's largest value


def follows_the_paper(measure: Measure, plans: Sequence[Sequence[DayResult]]) -> bool:
    """`plans` goes by rising allowance price, then by rising energy price. Staying flat is allowed."""
    values = np.array([[measure.of(plan) for plan in row] for row in plans])
    signs = measure.with_allowance_price, measure.with_energy_price
    least = -_ROUNDING * np.abs(values).max()
    return all((sign * np.diff(values, axis=axis) >= least).all() for axis, sign in enumerate(signs))


def sweep_prices(bench: Bench) -> None:
    stated = cases.full_market()
    per_kg = (0.001, 0.002, 0.003, 0.004, 0.005, 0.006) if bench.full else (0.001, 0.003, 0.006)
    per_kwh = (0.04, 0.05, 0.06, 0.07, 0.08) if bench.full else (0.04, 0.06, 0.08)
    plans = [
        [
            bench.clear(f"{kg} a kg, {kwh} a kWh", cases.at_prices(stated, kg, kwh), "central")
            for kwh in per_kwh
        ]
        for kg in per_kg
    ]
    for measure in MEASURES:
        kg_way, kwh_way = ("rises" if sign > 0 else "falls" for sign in measure[-2:])
        claim = f"{measure.name} {kg_way} with the price of a kg, {kwh_way} with that of a kWh (Fig. 5)"
        note = f"{CURVES} Central, at {len(per_kg)} by {len(per_kwh)} prices."
        bench.compare(claim, "holds", holds_or_fails(follows_the_paper(measure, plans)), note)
        series = [
            Series(f"{kg} a kg", [measure.of(plan) for plan in row])
            for kg, row in zip(per_kg, plans, strict=True)
        ]
        bench.charts.append(
            LineChart(
                f"{measure.name} (Fig. 5, central)",
                [str(kwh) for kwh in per_kwh],
                series,
                x_label="The manager's price for a kWh",
                y_label=measure.unit,
            )
        )
