"""Retailers and hubs, against the paper's corrected model written as one program in cvxpy."""

from itertools import product

import cvxpy as cp
import numpy as np
import pytest

from tallywatt.papers.bench import clear_case, with_keys
from tallywatt.papers.hubs import cases, charts
from tallywatt.papers.hubs.published import TABLE_1


def retailer(keys, sold, gas_sold, charging):
    """Return the cost and constraints. `charging` fixes the binaries of the first hours."""
    market, unit, store = keys["wholesale"], keys["generator"], keys["battery"]
    made, charge, discharge = (cp.Variable(24, nonneg=True) for _ in range(3))
    x, level, eta = cp.Variable(24), cp.Variable(25), store["efficiency"]
    price = np.array(market["import_price"])
    g = [price + corner * np.abs(price) for corner in market["fuzzy"]]
    worst = cp.sum(cp.maximum(cp.multiply(g[0], x), cp.multiply(g[3], x)))
    cost = (1 - market["caution"]) * np.mean(g, axis=0) @ x + market["caution"] * worst
    cost += unit["cost_per_kw2h"] * cp.sum_squares(made) + unit["cost_per_kwh"] * cp.sum(made)
    return cost + market["gas_price"] * cp.sum(gas_sold), [
        sold + charge == x + made + discharge,
        cp.abs(x) <= market["limit_kw"],
        made <= unit["max_kw"],
        level[1:] == (1 - store["loss_per_hour"]) * level[:-1] + eta * charge - discharge / eta,
        level[0] == store["initial"] * store["kwh"],
        level[24] >= level[0],
        level >= store["floor"] * store["kwh"],
        level <= store["kwh"],
        charge + discharge <= store["kw"],
        *((discharge if on else charge)[hour] == 0 for hour, on in enumerate(charging)),
    ]


def prosumer(keys, bought, gas_bought):
    chp, boiler, pump = (cp.Variable(24, nonneg=True) for _ in range(3))
    load, phi = keys["load"], cp.Variable()
    d1, d2, d3, d4 = ((1 + corner) * np.array(load["kw"]) for corner in load["fuzzy"])
    net = bought + 0.35 * chp - pump
    penalty, demand = {
        "deterministic": (0, [net == np.array(load["kw"])]),
        "printed": (
            (1 - phi / 2) * sum(d4 - d3 + d2 - d1),
            [net >= d1 + phi / 2 * (d2 - d1), net <= d4 - phi / 2 * (d4 - d3)],
        ),
        "necessity": ((1 - phi) * sum(d4 - d3), [net >= (1 - phi) * d3 + phi * d4, net <= d4]),
    }[load["mode"]]
    heat = 0.45 * chp + 0.9 * boiler + 3 * pump == np.array(keys["heat"]["kw"])
    limits = [chp <= 200, boiler <= 200, pump <= 30, phi >= 0.5, phi <= 1]
    return load["penalty_per_kwh"] * penalty, [*demand, heat, chp + boiler == gas_bought, *limits]


def oracle(market, charging=()):
    """Return the least total cost. Every trade has a variable, and runs from a retailer to a prosumer."""
    sellers, buyers = market["participant"][:2], market["participant"][2:]
    power, gas = (np.array([[cp.Variable(24, nonneg=True) for _ in buyers] for _ in sellers]) for _ in "pg")
    parts = [retailer(keys, sum(power[i]), sum(gas[i]), charging) for i, keys in enumerate(sellers)]
    parts += [prosumer(keys, sum(power[:, j]), sum(gas[:, j])) for j, keys in enumerate(buyers)]
    problem = cp.Problem(
        cp.Minimize(sum(cost for cost, _ in parts)), [c for _, rules in parts for c in rules]
    )
    return problem.solve(cp.CLARABEL)


@pytest.mark.parametrize(
    ("market", "algorithm"),
    [
        (cases.deterministic(), "admm"),
        (cases.robust(), "fast-admm"),
        (cases.robust("printed"), "central"),
        (cases.robust(caution=1, penalty_per_kwh=2), "central"),
        (with_keys(cases.robust(), "wholesale", limit_kw=250), "fast-admm"),
    ],
    ids=["deterministic", "necessity", "printed", "other weights", "a binding wholesale limit"],
)
def test_the_total_is_within_a_thousandth_of_a_percent_of_the_oracle(market, algorithm):
    day = clear_case(market, algorithm)

    assert day.total_cost == pytest.approx(oracle(market), rel=1e-5)
    assert {deal.seller for deal in day.trades} == set(cases.RETAILERS)
    assert sum(bill.amount for bill in day.bills.values()) == 0


def test_with_no_uncertainty_peers_pay_the_wholesale_prices_and_devices_follow_them():
    market = cases.deterministic()
    day, price = (
        clear_case(market, "central"),
        np.array(market["participant"][0]["wholesale"]["import_price"]),
    )

    for deal in day.trades:
        assert deal.price == pytest.approx(price[deal.period] if deal.product == "energy" else 3, abs=1e-5)
    assert all(day.outcomes[name].grid_cost == 0 for name in cases.PROSUMERS)
    store, hub = (day.outcomes[name].schedule.columns for name in ("R1", "U1"))
    for cheap_kw, dear_kw in (
        (store["charge_kw"], store["discharge_kw"]),
        (hub["heat_pump_kw"], hub["chp_kw"]),
    ):
        assert np.average(price, weights=cheap_kw) < price.mean() < np.average(price, weights=dear_kw)


@pytest.mark.parametrize("mode", ["necessity", "printed"])
def test_zero_spreads_give_the_deterministic_cost(mode):
    market = with_keys(with_keys(cases.robust(mode), "load", fuzzy=[0] * 4), "wholesale", fuzzy=[0] * 4)

    assert clear_case(market, "central").total_cost == pytest.approx(
        clear_case(cases.deterministic(), "central").total_cost, rel=1e-9
    )


def test_caution_costs_a_net_exporter_too():
    markets = [with_keys(cases.robust(caution=caution), "load", kw=70) for caution in (0, 0.5, 1)]
    markets = [with_keys(market, "generator", cost_per_kwh=0) for market in markets]
    days = [clear_case(market, "central") for market in markets]

    assert days[0].outcomes["R1"].grid_cost + days[0].outcomes["R2"].grid_cost < 0
    assert days[0].total_cost + 100 < days[1].total_cost < days[2].total_cost - 100


@pytest.mark.parametrize(
    ("name", "overlaps"),
    [("one hour at -5", False), ("six hours at 0", True), ("six hours at -5, no conversion loss", True)],
)
def test_where_the_relaxation_is_tight_or_a_tie_binaries_cost_nothing(name, overlaps):
    market = cases.with_cheap_hours(*cases.STORAGE_CASES[name])
    day = clear_case(market, "central")

    assert ("relaxed_overlap_kw" in day.cleared.figures) == overlaps
    assert "relaxed_cost" not in day.cleared.figures
    assert day.total_cost == pytest.approx(oracle(market), rel=1e-5)  # signing rounds to whole watt-hours
    for outcome in day.outcomes.values():
        assert np.minimum(*map(outcome.schedule.columns.get, ("charge_kw", "discharge_kw"))).max() < 1e-3


def test_where_burning_energy_would_pay_central_finds_the_best_pattern_and_reports_its_cost():
    market = cases.with_cheap_hours(4, -5.0)
    day = clear_case(market, "central")

    # The two batteries are alike and face the same prices, so one pattern serves both.
    exact = min(oracle(market, charging) for charging in product([True, False], repeat=4))
    figures = day.cleared.figures
    assert figures["relaxed_cost"] == pytest.approx(oracle(market), abs=0.05)
    assert figures["relaxed_cost"] + 5 < exact
    assert [day.total_cost, figures["integer_cost"], figures["integer_bound"]] == pytest.approx(
        [exact] * 3, abs=0.2
    )
    assert day.cleared.proven_optimal


def test_the_papers_percentages_follow_from_its_table():
    robust, plain = (TABLE_1[name, "decentralised"] for name in ("robust", "deterministic"))

    assert robust.profit / plain.profit == pytest.approx(1 - 0.121, abs=5e-4)
    assert robust.prosumers / plain.prosumers == pytest.approx(1.274, abs=5e-4)
    assert robust.prosumers - TABLE_1["robust", "centralised"].prosumers == pytest.approx(171.5)


def test_the_charts_show_a_store_that_follows_its_flows():
    day = clear_case(cases.deterministic(), "central")
    drawn = [series.values for chart in charts.of_days(day, day) for series in chart.series]
    battery, kw = day.scenario.having("battery")["R1"].battery, day.schedules["R1"]
    levels = [battery.initial * battery.kwh]
    for charge, discharge in zip(kw["charge_kw"], kw["discharge_kw"], strict=True):
        gain = battery.efficiency * charge - discharge / battery.efficiency
        levels.append((1 - battery.loss_per_hour) * levels[-1] + gain)
    assert any(list(values) == pytest.approx(levels[1:], abs=0.01) for values in drawn)
