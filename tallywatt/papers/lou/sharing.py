"""Section 6.3: what trading saves, and how bargaining shares it."""

import math

import numpy as np

from agents.extensions.bargaining.weights import Contribution, weights_of
from tallywatt.day.result import DayResult
from tallywatt.papers.bench import Bench, Figure
from tallywatt.papers.lou import cases, published
from tallywatt.papers.lou.day import TIMES, members_of
from tallywatt.report.figures import BarChart, LineChart, Series, Table

_NAMES = list(published.WEIGHTS)


def compare_trading(bench: Bench, result: DayResult) -> None:
    apart = bench.clear("without trading", cases.without_trading(), "central")
    tonnes, tonnes_apart = result.emissions_kg / 1000, apart.emissions_kg / 1000
    their_saving = 100 * (1 - published.COST / published.COST_WITHOUT_TRADING)
    their_cut = 100 * (1 - published.QUOTA / published.QUOTA_WITHOUT_TRADING)
    assumed = published.ASSUMED
    bench.figures += [
        Figure(
            "Total cost without trading (yuan)",
            published.COST_WITHOUT_TRADING,
            apart.total_cost,
            assumed,
            False,
        ),
        Figure(
            "Saving by trading (%)", 10.29, 100 * (1 - result.total_cost / apart.total_cost), assumed, False
        ),
        Figure("Saving, from the paper's costs (%)", 10.29, their_saving, "Arithmetic only.", True),
        Figure("Quota with trading (t)", published.QUOTA, tonnes, assumed, False),
        Figure("Quota without trading (t)", published.QUOTA_WITHOUT_TRADING, tonnes_apart, assumed, False),
        Figure("Quota saved (%)", 11.86, 100 * (1 - tonnes / tonnes_apart), assumed, False),
        Figure(
            "Quota saved, from the paper's quotas (%)",
            11.86,
            their_cut,
            "Arithmetic only. The paper seems to divide by the quota with trading.",
            False,
        ),
    ]


def show_bargain(bench: Bench, central: DayResult, day: DayResult) -> None:
    alone = np.array([day.outcomes[name].cost_alone for name in _NAMES], dtype=float)
    gains = alone - [day.costs[name] for name in _NAMES]
    marginal = np.array([central.outcomes[n].cost_alone for n in _NAMES], dtype=float)
    marginal -= [central.outcomes[name].cost for name in _NAMES]
    contributions = [_contribution(day, name) for name in _NAMES]
    total_kwh, factors = (
        np.sum([each.demand_kwh for each in contributions], axis=0),
        day.scenario.setting.grid,
    )
    added_kg = [each.added_kg(total_kwh, factors.carbon_kg_per_kwh) for each in contributions]
    weights = np.array(weights_of(contributions, added_kg))
    closed_form = gains.sum() * weights / weights.sum()

    count, add = len(_NAMES), bench.figures.append
    for name, weight in zip(_NAMES, weights.tolist(), strict=True):
        add(
            Figure(f"Weight of {name}", published.WEIGHTS[name], weight, "It follows from the trades.", False)
        )
    note = (
        f"Any ten weights add up to between {count * math.exp(1 / count):.2f} and {count - 1 + math.e:.2f}."
    )
    add(Figure("Sum of the weights", round(sum(published.WEIGHTS.values()), 2), weights.sum(), note, False))
    if bench.full:
        add(_against_solving_again(bench, central, contributions, weights.tolist()))
    for sector, theirs in published.BARGAINED_COSTS.items():
        cost = sum(day.costs[name] for name in members_of(sector))
        add(Figure(f"Bargained cost of the {sector} agents (yuan)", theirs, cost, published.ASSUMED, False))
    bench.figures += [
        Figure(
            "Least gain over managing alone (yuan)",
            None,
            gains.min(),
            "Nobody is worse off if it is positive.",
        ),
        Figure(
            "Largest miss of the closed form (share of the whole gain)",
            None,
            np.abs(gains - closed_form).max() / gains.sum(),
            "gain = whole gain x weight / sum of weights, which holds while no range of prices binds.",
        ),
    ]

    rows = np.column_stack([weights, alone, alone - gains, marginal, gains, closed_form]).round(3).tolist()
    columns = [
        "Agent",
        "Weight",
        "Cost alone",
        "Bargained cost",
        "Marginal gain",
        "Bargained gain",
        "Closed form",
    ]
    note = "In yuan. Alone, an agent pays the day's prices for the network. Marginal gains are by central."
    bench.tables.append(
        Table(
            "Each agent",
            columns,
            [[n, *row] for n, row in zip(_NAMES, rows, strict=True)],
            note=note,
            in_step=True,
        )
    )
    split = [Series("Marginal prices", marginal.tolist()), Series("Bargained prices", gains.tolist())]
    bench.charts += [
        BarChart("Fig. 11: gain over managing alone", _NAMES, split, y_label="Yuan"),
        _prices(day),
    ]


def _contribution(day: DayResult, name: str) -> Contribution:
    generator = next(each.generator for each in day.scenario.participants if each.name == name)
    burnt_kg = generator.carbon_kg_per_kwh * day.schedules[name]["generator_kw"].sum() if generator else 0.0
    sold_kwh, bought_kwh = day.traded("energy", seller=name).sum(), day.traded("energy", buyer=name).sum()
    return Contribution(sold_kwh, bought_kwh, day.bought("network", name), burnt_kg)


def _against_solving_again(
    bench: Bench, central: DayResult, contributions: list[Contribution], weights: list[float]
) -> Figure:
    added_kg = [
        central.emissions_kg
        - bench.clear(f"without {name}", cases.without_member(name), "central").emissions_kg
        for name in _NAMES
    ]
    return Figure(
        "Largest change of a weight if the day is solved again without each agent",
        None,
        float(np.abs(np.subtract(weights_of(contributions, added_kg), weights)).max()),
        "The market holds the others' schedules fixed. The paper's (56) takes ten more solves, here central.",
    )


def _prices(day: DayResult) -> LineChart:
    setting = day.scenario.setting
    by_hour = [
        [trade.price for trade in day.trades_in("energy") if trade.period == hour]
        for hour in range(len(TIMES))
    ]
    series = [
        Series(
            "Import price less the fee",
            (setting.grid.import_price - setting.market.fee_per_kwh).tolist(),
            "slate",
            "dashed",
        ),
        Series("Export price", setting.grid.export_price.tolist(), "mist", "dashed"),
        Series("Dearest trade", [max(prices, default=None) for prices in by_hour], "rust", "points"),
        Series("Cheapest trade", [min(prices, default=None) for prices in by_hour], "green", "points"),
    ]
    note = "A range reaches above the tariff where the marginal price does, since imports also need quota."
    return LineChart(
        "Fig. 13: bargained prices", TIMES, series, y_label="Yuan per kWh", note=note, from_zero=True
    )
