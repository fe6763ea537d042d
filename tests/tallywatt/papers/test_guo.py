"""Guo et al.'s markets against the paper's own formulation, its figures, and what stands in for the rest."""

from pathlib import Path
from statistics import NormalDist

import cvxpy as cp
import numpy as np
import pytest

from tallywatt.io.cells import read_csv
from tallywatt.papers.bench import Bench, clear_case
from tallywatt.papers.fixed_admm import ADMM_FIXED
from tallywatt.papers.guo import cases, larger, measures, trials, wind
from tallywatt.papers.guo.markets import compare_markets

STATED = cases.pool_market()
NOISE = 3 * np.sqrt(0.05 * 0.95 / trials.DRAWS)
LINES = ((1, 4), (4, 5), (5, 6), (3, 6), (6, 7), (7, 8), (8, 2), (8, 9), (9, 4))


def plan_of(document, algorithm="admm"):
    return clear_case(document, algorithm)


def solve(document):
    """Problem (11) with pairs' quantities and voltage angles. Return its cost, and its price at each bus."""
    members = document["participant"]
    size, names = len(members), [member["name"] for member in members]
    energy, reserve, angle = cp.Variable((size, size)), cp.Variable((size, size)), cp.Variable(10)
    limits, cost, injected = [energy + energy.T == 0, reserve + reserve.T == 0, angle[1] == 0], 0, [0] * 10
    for n, member in enumerate(members):
        e, r = cp.sum(energy[n]), cp.sum(reserve[n])
        injected[member["bus"]] += e
        if plant := member.get("wind"):
            limits += [e == plant["kw"], r == -plant["reserve_kw"], energy[n] >= 0, reserve[n] <= 0]
            cost += plant["cost_per_kw2h"] * e**2 + plant["cost_per_kwh"] * e + r
        else:
            if device := member.get("generator"):
                limits += [energy[n] >= 0, e + r <= device["max_kw"]]
                cost += device["cost_per_kw2h"] * e**2 + device["cost_per_kwh"] * e
            else:
                device = member["elastic"]
                limits += [energy[n] <= 0, e >= -device["max_kw"], e + r <= -device["min_kw"]]
                cost += device["satiation_per_kw2h"] * e**2 + device["value_per_kwh"] * e
            limits += [reserve[n] >= 0, r <= device["max_reserve_kw"]]
            cost += device["reserve_cost_per_kw2h"] * r**2 + device["reserve_cost"] * r
        for partner, each in member.get("trading_costs", {}).items():
            m = names.index(partner)
            cost += each["energy"] * cp.abs(energy[n, m]) + each["reserve"] * cp.abs(reserve[n, m])
    flows = {line: 3 * (angle[line[0]] - angle[line[1]]) for line in LINES}
    limits += [cp.abs(flow) <= document["network"]["limit_kw"] for flow in flows.values()]
    balances = {
        bus: sum(flow * ((bus == i) - (bus == j)) for (i, j), flow in flows.items()) == injected[bus]
        for bus in range(1, 10)
    }
    problem = cp.Problem(cp.Minimize(cost), [*limits, *balances.values()])
    problem.solve(cp.CLARABEL)
    assert problem.status == cp.OPTIMAL
    # Only differences between buses are unique: the pairs' prices can take up any constant.
    return problem.value, {
        str(bus): each.dual_value - balances[1].dual_value for bus, each in balances.items()
    }


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    bench = Bench(tmp_path_factory.mktemp("guo"), False, lambda _: None)
    compare_markets(bench)
    bench.write("guo")
    return bench


@pytest.fixture(scope="module")
def ours(bench):
    return {figure.figure: figure.ours for figure in bench.figures}


def read(bench, name):
    return bench.settled[name]


@pytest.mark.parametrize(
    ("figure", "expected"),
    [
        ("Pool: total cost", -220.7083),
        ("Pool: traded energy (kWh)", 44.8368),
        ("Pool: traded reserve (kWh)", 11.7872),
        ("Pool: reserve payment of each plant", 24.1605),
        ("Pool: fairness", 0.9942),
        ("Pool: energy price", 13.0779),
        ("Pool: reserve price", 6.1492),
        ("Community with its need given: total cost", -255.2634),
        ("Community with its need given: reserve price", 5.2475),
        ("Community with its need given: share of R2 (kW)", 1.6829),
    ],
)
def test_the_stated_data_give_their_figures_within_a_ten_thousandth(ours, figure, expected):
    assert ours[figure] == pytest.approx(expected, rel=1e-4)


def test_a_figure_is_called_reproducible_only_if_ours_is_near_the_published_one(bench):
    rows = [row for _, row in read_csv(bench.folder / "figures.csv", ())]
    assert all(bool(row["published"]) == bool(row["reproducible"]) for row in rows)
    claimed = [row for row in rows if row["reproducible"] == "yes"]
    assert len(claimed) > 15
    for row in claimed:
        assert float(row["ours"]) == pytest.approx(float(row["published"]), rel=1e-3, abs=1e-3), row["figure"]


def test_nobody_uses_the_grid_and_users_who_must_buy_do_not_recover_their_costs(ours):
    assert ours["Most dealt with the grid in these markets (kWh)"] < 1e-3
    assert ours["Cost recovery"].startswith("U1 loses 1.9")


def test_trading_costs_give_the_optimum_of_the_pairs_and_cost_more_than_the_pool(bench, ours):
    plan = read(bench, "p2p")
    assert plan.total_cost == pytest.approx(solve(cases.with_trading_costs(STATED))[0], rel=1e-4)
    assert plan.total_cost > ours["Pool: total cost"]
    assert len({deal.price for deal in plan.trades_in("energy")}) > 1


def test_paying_by_the_kw_is_fair_at_one_price_and_the_index_falls_to_one_over_n(bench):
    pool = read(bench, "pool")
    paid, needs_kw = measures.reserve_payments(pool), measures.reserves_kw(pool)
    assert measures.jain_fairness(paid, needs_kw) == pytest.approx(1, abs=1e-12)
    assert measures.jain_fairness([0, 0, 5], needs_kw) == pytest.approx(1 / 3)


def test_a_community_of_independent_plants_needs_the_root_of_the_sum_of_squares(bench, ours):
    own_kw = np.array([3.6904, 4.3789, 3.7179])
    shares_kw = measures.reserves_kw(read(bench, "community"))
    past_kw = trials.table_history_kw()
    assert shares_kw.sum() == pytest.approx(1.6448536 * past_kw.sum(axis=1).std(), rel=5e-3)
    # 2,000 draws fix a spread to 1.6%.
    assert shares_kw == pytest.approx(own_kw * np.linalg.norm(own_kw) / own_kw.sum(), rel=0.05)
    assert ours["Community: total cost"] < ours["P2P: total cost"]


def test_settled_reserve_holds_at_its_risk_unless_a_correlation_was_left_out(ours):
    assert ours["Risk of (11b), worst plant"] == pytest.approx(0.05, abs=NOISE)
    fitted = np.linalg.norm([3.6904, 4.3789, 3.7179]) / ours["Community: traded reserve (kWh)"]
    assert ours["Risk of (31), community"] == pytest.approx(NormalDist().cdf(-1.6448536 / fitted), abs=NOISE)
    assert ours["Risk of (31) if errors taken as independent are correlated by 0.5"] > 0.1


def test_with_room_to_spare_line_9_4_carries_most_and_there_is_no_rent(bench):
    pool = read(bench, "pool")
    flows_kw = measures.flows_kw(pool)
    assert flows_kw["9-4"] == max(map(abs, flows_kw.values())) == pytest.approx(7.8349, abs=1e-3)
    assert measures.congestion_rent(pool) == pytest.approx(0, abs=1e-3)


def test_a_full_line_parts_the_prices_and_its_rent_keeps_the_ledger_balanced(bench):
    document = cases.with_lines(STATED, 6)
    plan, (cost, differences) = bench.settle("tight", document, "admm"), solve(document)
    assert cost == pytest.approx(-219.2943, abs=1e-4)
    assert plan.total_cost == pytest.approx(cost, rel=1e-4)
    assert 5.99 < measures.flows_kw(plan)["9-4"] <= 6
    prices = measures.nodal_prices(plan)
    assert {bus: price - prices["1"] for bus, price in prices.items()} == pytest.approx(
        {bus: differences[bus] for bus in prices}, abs=2e-3
    )
    # The rent is the limit times what one more kW of it would save.
    saving = (cost - solve(cases.with_lines(STATED, 6.01))[0]) / 0.01
    assert measures.congestion_rent(plan) == pytest.approx(6 * saving, rel=0.01)
    bills = read_csv(bench.folder / "cases" / "tight" / "bills.csv", ())
    assert sum(float(row["ledger_amount"]) for _, row in bills) == pytest.approx(0, abs=1e-9)


def test_called_reserve_overloads_the_papers_plan_and_never_the_secure_one():
    printed, secure = (plan_of(cases.with_lines(STATED, 7, each), "central") for each in (False, True))
    assert printed.total_cost == pytest.approx(-220.1492, rel=1e-4)
    for short_kw in (trials.table_shortfalls_kw(), trials.table_shortfalls_kw(0.9)):
        assert trials.overload_risk(printed, short_kw) > 0.2
        assert trials.overload_risk(secure, short_kw) == 0
    assert secure.total_cost > printed.total_cost


def test_the_market_clears_at_a_negative_price():
    document = cases.pool_market() | {"grid": {"import_price": 0, "export_price": -14}}
    for device in (part for member in document["participant"] for part in member.values()):
        for key in {"cost_per_kwh", "value_per_kwh"} & set(device if isinstance(device, dict) else ()):
            device[key] -= 20
    plan = plan_of(document)
    assert plan.mean_price("energy") == pytest.approx(13.0779 - 20, abs=1e-3)
    assert plan.total_cost == pytest.approx(-220.7083, rel=1e-4)


def test_adapting_the_penalty_reaches_the_same_cost_in_fewer_rounds():
    document = cases.larger_market([{"kw": 11, "error": 0.25}] * 5)
    fixed, adaptive = plan_of(document, ADMM_FIXED), plan_of(document)
    assert adaptive.total_cost == pytest.approx(
        fixed.total_cost, abs=max(fixed.cleared.gap_bound, adaptive.cleared.gap_bound)
    )
    assert len(adaptive.residuals) < len(fixed.residuals)


def test_reserve_from_correlated_scenarios_holds_on_fresh_wind(tmp_path):
    scenarios_kw, file = wind.wind_kw(3, 2000, seed=0), Path(tmp_path, "wind.csv")
    wind.write_scenarios(file, scenarios_kw, STATED["horizon"]["day"])
    apart, together = (
        plan_of(cases.larger_market(wind.plants_from(file, scenarios_kw, larger.MODELS[model])), "pool")
        for model in ("versatile", "community")
    )
    short_kw = trials.shortfalls_kw(apart, wind.wind_kw(3, 50_000, seed=1))
    sampling = 3 * np.sqrt(0.05 * 0.95 / 2000)  # of the scenarios, from which the reserve is estimated
    assert trials.risks_apart(apart, short_kw).max() < 0.05 + sampling
    assert trials.risk_together(together, short_kw) == pytest.approx(0.05, abs=sampling)
    assert measures.reserves_kw(together).sum() < measures.reserves_kw(apart).sum()


def test_the_versatile_distribution_fits_leaning_wind_better_than_the_normal():
    versatile, normal = larger.fit_errors(np.sort(wind.wind_kw(2, 2000, seed=0)[:, 1]))
    assert np.linalg.norm(versatile) < np.linalg.norm(normal)
