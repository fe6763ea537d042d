"""The case of Lou et al., on two of its hours."""

import copy
import math
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest

from tallywatt.papers.bench import Bench, clear_case
from tallywatt.papers.lou import cases, robustness

HOURS = (12, 19)


def tan_phi(power_factor):
    return math.tan(math.acos(power_factor))


def least_cost(document, firm_kw, lines):
    """The paper's P1 as one program, in MW, tonnes and thousands of yuan."""
    grid, carbon, periods = document["grid"], document["carbon"], len(HOURS)
    buy, sell = np.array(grid["import_price"]), np.array(grid["export_price"])
    drawn, drawn_var = (dict.fromkeys(range(1, 34), 0) for _ in range(2))
    rules, cost, from_peers, quota_from_peers = [], 0, 0, 0

    def amounts(count):
        return [cp.Variable(periods, nonneg=True) for _ in range(count)]

    def tiered(tonnes):
        size, rise = carbon["tiers"]["kg"] / 1000, carbon["tiers"]["rise"]
        return carbon["buy_price"] * (tonnes + rise * sum(cp.pos(tonnes - k * size) for k in (1, 2, 3)))

    for member in document["participant"]:
        plant, turbine, charge, discharge, imported, exported, bought, sold = amounts(8)
        shift, plant_var, turbine_var = (cp.Variable(periods) for _ in range(3))
        quota, peer_quota = cp.Variable(nonneg=True), cp.Variable()
        load, base = member["load"], np.array(member["load"]["kw"]) / 1000
        rating = (member.get("pv") or member["wind"])["inverter_kva"] / 1000
        battery = member.get("battery", {"kwh": 0, "kw": 0})
        generator = member.get("generator", {"max_kw": 0, "ramp_kw_per_hour": 0, "cost_per_kwh": 0})
        gained, full = cp.cumsum(0.95 * charge - discharge / 0.95), battery["kwh"] / 1000
        net = base + shift + charge - discharge - plant - turbine
        rules += [
            plant <= firm_kw[member["name"]] / 1000,
            cp.norm(cp.vstack([plant, plant_var]), axis=0) <= rating,
            turbine <= generator["max_kw"] / 1000,
            cp.abs(cp.diff(turbine)) <= generator["ramp_kw_per_hour"] / 1000,
            cp.abs(turbine_var) <= tan_phi(0.9) * turbine,
            cp.maximum(charge, discharge) <= battery["kw"] / 1000,
            *(gained <= 0.5 * full, gained >= -0.4 * full, gained[-1] >= 0),
            *(cp.abs(shift) <= 0.2 * base, cp.sum(shift) == 0),
            imported - exported + bought - sold == net,
            quota + peer_quota >= cp.sum(0.56 * imported + 0.5 * turbine),
        ]
        cost += (
            buy @ imported
            - sell @ exported
            + tiered(quota)
            + 1000 * load["discomfort"] * cp.sum_squares(shift)
        )
        cost += cp.sum(generator["cost_per_kwh"] * turbine + 0.05 * discharge + 0.02 * bought)
        from_peers, quota_from_peers = from_peers + bought - sold, quota_from_peers + peer_quota
        drawn[member["bus"]] = net
        drawn_var[member["bus"]] = tan_phi(0.95) * (base + shift) - plant_var - turbine_var

    voltage = {1: np.ones(periods)} | {bus: cp.Variable(periods) for bus in range(2, 34)}
    losses = 0
    for top, bottom, r, x in sorted(lines, key=lambda line: -line[1]):  # children have the higher numbers
        p, q, current = (cp.Variable(periods) for _ in range(3))
        rules += [
            p - r * current == drawn[bottom],
            q - x * current == drawn_var[bottom],
            voltage[bottom] == voltage[top] - 2 * (r * p + x * q) + (r**2 + x**2) * current,
            cp.SOC(current + voltage[top], cp.vstack([2 * p, 2 * q, current - voltage[top]])),
            *(voltage[bottom] >= 0.95**2, voltage[bottom] <= 1.05**2, current <= 4**2),
        ]
        drawn[top], drawn_var[top], losses = drawn[top] + p, drawn_var[top] + q, losses + r * current
    cost += buy @ losses + tiered(0.56 * cp.sum(losses))
    problem = cp.Problem(cp.Minimize(cost), [*rules, from_peers == 0, quota_from_peers == 0])
    return 1000 * problem.solve(cp.CLARABEL)


def test_the_market_finds_the_optimum_of_the_papers_problem():
    net = pytest.importorskip("pandapower.networks").case33bw()
    lines = [
        (row.from_bus + 1, row.to_bus + 1, row.r_ohm_per_km / 12.66**2, row.x_ohm_per_km / 12.66**2)
        for row in net.line[net.line.in_service].itertuples()
    ]
    document = cases.some_hours(HOURS)
    document["carbon"]["tiers"]["kg"] = 100  # so that two hours reach the tiers
    case = clear_case(document, "central")
    plants = {each.name: each.pv or each.wind for each in case.scenario.participants}
    firm_kw = {name: plant.available_kw - plant.uncertain_kw(0.5) for name, plant in plants.items() if plant}

    assert case.total_cost == pytest.approx(least_cost(document, firm_kw, lines), rel=2e-5)
    assert case.trades_in("carbon")
    assert not case.trades_in("reserve")


@pytest.fixture
def short_day(monkeypatch):
    """Make every variant start from two hours, with no network."""
    whole = cases.some_hours(HOURS)
    del whole["network"]
    for member in whole["participant"]:
        del member["bus"]
    monkeypatch.setattr(cases, "feeder", lambda: copy.deepcopy(whole))


def test_trading_lowers_the_cost_and_without_partners_everyone_manages_alone(short_day):
    together, apart = (clear_case(each, "central") for each in (cases.feeder(), cases.without_trading()))
    assert apart.trades == []
    assert apart.total_cost == pytest.approx(
        sum(each.cost_alone for each in together.outcomes.values()), rel=1e-5
    )
    assert together.total_cost < 0.99 * apart.total_cost


def test_more_caution_costs_more(short_day):
    variants = [("kl", 0.5), ("kl", 0.5, 500), ("scenarios", 0.9), ("kl", 0.9), ("worst-case", 0.9)]
    costs = [clear_case(cases.uncertain(*variant), "central").total_cost for variant in variants]
    assert np.diff(costs).min() > 1


def test_the_radii_of_table_5_and_the_tightened_risk_are_the_published_ones(tmp_path, monkeypatch):
    bench, unsolved = Bench(tmp_path, False, lambda _: None), SimpleNamespace(total_cost=0.0)
    monkeypatch.setattr(bench, "clear", lambda *_: unsolved)
    robustness.sweep_radius(bench, unsolved)
    stated = [figure for figure in bench.figures if figure.reproducible == "yes"]
    assert len(stated) == 16
    assert [round(figure.ours, 4) for figure in stated] == [figure.published for figure in stated]
