"""Section 6.3: what trading saves, and how bargaining shares it."""

import math

import numpy as np

from agents.extensions.bargaining.weights import Contribution, merit
from clearing.arrays import Vector
from tallywatt.day.result import DayResult
from tallywatt.papers.bench import Bench, clock_of
from tallywatt.papers.lou import cases, published
from tallywatt.papers.lou.day import members_of
from tallywatt.papers.lou.published import ASSUMED
from tallywatt.report.blocks import BarChart, LineChart, Series, Table

_NAMES = list(published.WEIGHTS)


def compare_trading(bench: Bench, result: DayResult) -> None:
    apart = bench.clear("without trading", cases.without_trading(), "central")
    tonnes, tonnes_apart = result.emissions_kg / 1000, apart.emissions_kg / 1000
    saving = 100 * (1 - result.total_cost / apart.total_cost)
    bench.compare(
        "Total cost without trading (yuan)", published.COST_WITHOUT_TRADING, apart.total_cost, ASSUMED
    )
    bench.compare("Saving by trading (%)", 10.29, saving, ASSUMED)
    bench.compare("Quota with trading (t)", published.QUOTA, tonnes, ASSUMED)
    bench.compare("Quota without trading (t)", published.QUOTA_WITHOUT_TRADING, tonnes_apart, ASSUMED)
    bench.compare("Quota saved (%)", 11.86, 100 * (1 - tonnes / tonnes_apart), ASSUMED)


def show_bargain(bench: Bench, central: DayResult, day: DayResult) -> None:
    gains, marginal = _gains(day), _gains(central)
    contributions = [_contribution(day, name) for name in _NAMES]
    total_kwh = np.sum([each.demand_kwh for each in contributions], axis=0)
    added_kg = [
        each.added_kg(total_kwh, day.scenario.setting.grid.carbon_kg_per_kwh) for each in contributions
    ]
    weights = np.array(_weights(contributions, added_kg))
    closed_form = gains.sum() * weights / weights.sum()

    count = len(_NAMES)
    for name, weight in zip(_NAMES, weights.tolist(), strict=True):
        bench.compare(f"Weight of {name}", published.WEIGHTS[name], weight, "It follows from the trades.")
    note = (
        f"Any ten weights add up to between {count * math.exp(1 / count):.2f} and {count - 1 + math.e:.2f}."
    )
    bench.compare("Sum of the weights", round(sum(published.WEIGHTS.values()), 2), weights.sum(), note)
    if bench.full:
        _against_solving_again(bench, central, contributions, weights.tolist())
    for sector, theirs in published.BARGAINED_COSTS.items():
        cost = sum(day.costs[name] for name in members_of(sector))
        bench.compare(f"Bargained cost of the {sector} agents (yuan)", theirs, cost, ASSUMED)
    bench.measure(
        "Least gain over managing alone (yuan)", gains.min(), "Nobody is worse off if it is positive."
    )
    bench.measure(
        "Largest miss of the closed form (share of the whole gain)",
        np.abs(gains - closed_form).max() / gains.sum(),
        "gain = whole gain x weight / sum of weights, which holds while no range of prices binds.",
    )

    costs = np.array([day.costs[name] for name in _NAMES])
    columns = {"Weight": weights, "Cost alone": costs + gains, "Bargained cost": costs}
    columns |= {"Marginal gain": marginal, "Bargained gain": gains, "Closed form": closed_form}
    rows = list(zip(_NAMES, *np.round(list(columns.values()), 3).tolist(), strict=True))
    note = "In yuan. Alone, an agent pays the day's prices for the network. Marginal gains are by central."
    bench.tables.append(Table("Each agent", ["Agent", *columns], rows, note=note, in_step=True))
    split = [Series("Marginal prices", marginal), Series("Bargained prices", gains)]
    bench.charts += [
        BarChart("Fig. 11: gain over managing alone", _NAMES, split, y_label="Yuan"),
        _prices(day),
    ]


def _gains(day: DayResult) -> Vector:
    """Over managing alone."""
    alone = np.array([day.outcomes[name].cost_alone for name in _NAMES], float)
    return np.asarray(alone - [day.costs[name] for name in _NAMES])


def _weights(contributions: list[Contribution], added_kg: list[float]) -> list[float]:
    """Return every weight at once, as anyone can from a settled day."""
    mean_kg = sum(map(abs, added_kg)) / len(added_kg)
    merits = [merit(kg, mean_kg) for kg in added_kg]
    traded_kwh = sum(each.sold_kwh for each in contributions)
    return [
        each.weight(traded_kwh, traded_kwh, own / sum(merits))
        for each, own in zip(contributions, merits, strict=True)
    ]


def _contribution(day: DayResult, name: str) -> Contribution:
    generator = next(each.generator for each in day.scenario.participants if each.name == name)
    burnt_kg = generator.carbon_kg_per_kwh * day.schedules[name]["generator_kw"].sum() if generator else 0.0
    sold_kwh, bought_kwh = day.traded("energy", seller=name).sum(), day.traded("energy", buyer=name).sum()
    return Contribution(sold_kwh, bought_kwh, day.bought("network", name), burnt_kg)


def _against_solving_again(
    bench: Bench, central: DayResult, contributions: list[Contribution], weights: list[float]
) -> None:
    added_kg = [
        central.emissions_kg
        - bench.clear(f"without {name}", cases.without_member(name), "central").emissions_kg
        for name in _NAMES
    ]
    bench.measure(
        "Largest change of a weight if the day is solved again without each agent",
        float(np.abs(np.subtract(_weights(contributions, added_kg), weights)).max()),
        "The market holds the others' schedules fixed. The paper's (56) takes ten more solves, here central.",
    )


def _prices(day: DayResult) -> LineChart:
    grid, trades = day.scenario.setting.grid, day.trades_in("energy")
    by_hour = [
        [trade.price for trade in trades if trade.period == hour]
        for hour in range(day.scenario.setting.periods)
    ]
    less_fee = grid.import_price - day.scenario.setting.market.fee_per_kwh
    series = [
        Series("Import price less the fee", less_fee, "slate", "dashed"),
        Series("Export price", grid.export_price, "mist", "dashed"),
        Series("Dearest trade", [max(prices, default=None) for prices in by_hour], "rust", "points"),
        Series("Cheapest trade", [min(prices, default=None) for prices in by_hour], "green", "points"),
    ]
    note = "A range reaches above the tariff where the marginal price does, since imports also need quota."
    return LineChart(
        "Fig. 13: bargained prices", clock_of(day), series, y_label="Yuan per kWh", note=note, from_zero=True
    )
