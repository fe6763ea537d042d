"""Monte Carlo on a plan: how often wind falls short by more than its reserve, and what calls do to lines."""

import numpy as np

from clearing.arrays import Vector
from clearing.networks.power_flow import dc_power_flow
from tallywatt.day.result import DayResult
from tallywatt.papers.guo import cases
from tallywatt.papers.guo.measures import buses_of, reserves_kw
from tallywatt.papers.guo.wind import correlated_normals
from tallywatt.papers.measures import network_state

DRAWS = 100_000
PAST_DRAWS = 2_000


def table_shortfalls_kw(correlation: float = 0.0, draws: int = DRAWS, seed: int = 1) -> Vector:
    """By draw and plant: assumed normal errors of the three plants in Table I."""
    document = cases.pool_market()
    risk, plants = document["market"]["risk"], cases.plants_of(document)
    spreads_kw: Vector = np.array([plant["kw"] * cases.assumed_error(plant, risk) for plant in plants])
    return spreads_kw * correlated_normals(np.random.default_rng(seed), draws, len(plants), correlation)


def table_history_kw() -> Vector:
    """By draw and plant: past outputs with those errors. The trials have other draws."""
    forecasts_kw = [plant["kw"] for plant in cases.plants_of(cases.pool_market())]
    return np.subtract(forecasts_kw, table_shortfalls_kw(draws=PAST_DRAWS, seed=0))


def shortfalls_kw(plan: DayResult, outputs_kw: Vector) -> Vector:
    scheduled_kw = [plan.schedules[name]["renewable_kw"][0] for name in plan.scenario.having("wind")]
    return np.subtract(scheduled_kw, outputs_kw)


def risks_apart(plan: DayResult, short_kw: Vector) -> Vector:
    """By plant, the share of draws that break (11b)."""
    risks: Vector = (short_kw > reserves_kw(plan)).mean(axis=0)
    return risks


def risk_together(plan: DayResult, short_kw: Vector) -> float:
    """Return the share of draws that break (31)."""
    return float((short_kw.sum(axis=1) > reserves_kw(plan).sum()).mean())


def overload_risk(plan: DayResult, short_kw: Vector) -> float:
    """Each plant calls what it lacks, up to its reserve, from its sellers in proportion."""
    network, buses = network_state(plan).flow.network, buses_of(plan)
    drawn_kw = np.zeros((len(network.buses), len(short_kw)))
    for name, bus in buses.items():
        drawn_kw[bus] += plan.bought("network", name)
    called = np.clip(short_kw / reserves_kw(plan), 0, 1)
    for plant, share in zip(plan.scenario.having("wind"), called.T, strict=True):
        for trade in plan.trades_in("reserve", buyer=plant):
            drawn_kw[buses[plant]] += share * trade.quantity
            drawn_kw[buses[trade.seller]] -= share * trade.quantity
    return float((dc_power_flow(network, drawn_kw).loading.max(axis=0) > 1).mean())
