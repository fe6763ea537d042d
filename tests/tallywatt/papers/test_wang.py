"""Wang's region: the properties that stand in for figures whose data is not published."""

import cvxpy as cp
import numpy as np
import pytest

from tallywatt.errors import InputError
from tallywatt.papers.bench import clear_case
from tallywatt.papers.wang import cases, gains
from tallywatt.papers.wang.games import THREE_PRODUCERS
from tallywatt.papers.wang.measures import metrics_of
from tallywatt.papers.wang.printed import PRINTED
from tallywatt.scenario.algorithm import choose_algorithm
from tests.agents.extensions.test_alternation import elastic, federated
from tests.markets import scenario_of


def least_cost(region, sharing=True):
    """The whole region as one program, in MW and thousands of yuan. Area k is k lines round the ring."""
    drawn, emitted, limits, cost = dict.fromkeys(range(1, 6), 0), 0, [], 0
    for node in (each for each in region["participant"] if "federation" in each):
        area, mw = int(node["bus"][-1]), cp.Variable(24, nonneg=True)
        if curve := node.get("elastic"):
            drawn[area] += mw + np.array(node["load"]["kw"]) / 1000
            limits += [mw >= curve.get("min_kw", 0) / 1000, mw <= curve["max_kw"] / 1000]
            cost += 1000 * curve["satiation_per_kw2h"] * cp.sum_squares(mw) - curve["value_per_kwh"] * cp.sum(
                mw
            )
        elif turbine := node.get("generator"):
            drawn[area], emitted = drawn[area] - mw, emitted + 0.6 * cp.sum(mw)
            limits.append(mw <= turbine["max_kw"] / 1000)
            cost += 1000 * turbine["cost_per_kw2h"] * cp.sum_squares(mw) + 0.3 * cp.sum(mw)
        elif store := node.get("battery"):
            charge, half = cp.Variable(24, nonneg=True), store["kwh"] / 2000
            drawn[area], gained = drawn[area] + charge - mw, cp.cumsum(0.95 * charge - mw / 0.95)
            limits += [charge + mw <= store["kw"] / 1000, cp.abs(gained) <= half, gained[23] >= 0]
            cost += 0.01 * cp.sum(mw)
        else:
            drawn[area] -= mw
            limits.append(mw <= np.array(node["pv"]["kw"]) / 1000)
    first_line = sum((6 - area) / 6 * mw for area, mw in drawn.items())
    for line in range(6):  # limits are drawn in by 0.05%
        limits.append(cp.abs(first_line - sum(drawn[k] for k in range(1, line + 1))) <= 7.5 * (1 - 5e-4))
    limits.append(emitted <= (40 if sharing else 20))
    for bought in [sum(drawn.values())] if sharing else drawn.values():
        prices = (np.array(region["grid"][key]) for key in ("import_price", "export_price"))
        cost += cp.sum(cp.maximum(*(cp.multiply(price, bought) for price in prices)))
    return 1000 * cp.Problem(cp.Minimize(cost), limits).solve(cp.CLARABEL)


@pytest.fixture(scope="module")
def full():
    return clear_case(cases.with_allocation(), "alternation")


def test_five_federations_of_sixteen_nodes_reach_the_joint_optimum_before_the_finish(full):
    members = [each for each in full.scenario.participants if each.federation]
    assert (len(members), len({each.federation for each in members})) == (16, 5)
    near = pytest.approx(least_cost(cases.with_allocation()), rel=1e-4)
    assert (full.cleared.figures["cost_before_finish"], full.total_cost) == (near, near)
    assert 39.99 < metrics_of(full)["turbines' emissions (t)"] <= 40


def test_no_player_gains_by_changing_alone(full):
    assert full.cleared.figures["gain_alone_before_finish"] < 1e-4 * full.absolute_cost
    assert full.cleared.gap_bound < 1e-4 * abs(full.total_cost)


def test_consumers_with_a_share_have_one_marginal_value_in_each_federation(full):
    for federation in ("VFP1", "VFP3", "VFP5"):
        nodes = [
            each for each in full.scenario.participants if each.federation == federation and each.elastic
        ]
        kw = np.array([full.outcomes[each.name].schedule.columns["load_kw"] - each.load.kw for each in nodes])
        curves = np.array([(each.elastic.value_per_kwh, each.elastic.satiation_per_kw2h) for each in nodes])
        marginal = curves[:, :1] - 2 * curves[:, 1:] * kw
        assert (marginal.max(axis=0) - marginal)[kw > 1].max() < 1e-3


def test_welfare_falls_with_each_part_that_is_taken_away(full):
    region = cases.with_allocation()
    fixed = cases.sharing_only(region)
    sharing, neither = clear_case(fixed, "central"), clear_case(cases.neither(region), "central")
    assert sharing.total_cost == pytest.approx(least_cost(fixed), rel=1e-4)
    assert neither.total_cost == pytest.approx(least_cost(fixed, sharing=False), rel=1e-4)
    assert full.total_cost < sharing.total_cost < neither.total_cost
    assert not [deal for deal in neither.trades if deal.seller[:3] == deal.buyer[:3] == "VFP"]


@pytest.mark.parametrize(
    ("with_condition", "prices", "turbine_kw"),
    [(True, (62 / 145, 0.53, 0.68), (1275.9, 2300, 3800)), (False, (62 / 145, 0.2, 0.9), (1275.9, 0, 0))],
)
def test_emissions_fall_only_where_each_step_lowers_the_turbines_price(with_condition, prices, turbine_kw):
    """By hand: demand is 4700 - 4500 p, and the turbine gives 10000 (p - 0.3)."""
    for step, (case, price, kw) in enumerate(
        zip(gains.hour(with_condition), prices, turbine_kw, strict=True)
    ):
        fixed_at = price if step == 0 else 0.2 if with_condition else 0.9
        wanted = [(v, s, (v - fixed_at) / (2 * s)) for v, s in ((1.1, 0.00025), (1.0, 0.0002))]
        net = sum((v - price) * e - s * e**2 for v, s, e in wanted)

        ours, tonnes = gains.gains_of(clear_case(case, "alternation"))

        assert (ours, tonnes) == (pytest.approx(net, abs=3), pytest.approx(0.6e-3 * kw, abs=5e-3))


def test_the_replayed_game_ends_at_the_hand_worked_shares_and_shows_a_gain_away_from_them():
    auctioneer, errors = THREE_PRODUCERS.play()
    assert THREE_PRODUCERS.oracle()[:, 0] == pytest.approx([5.1772, 3.5063, 1.3165], abs=5e-5)
    assert errors[-1] < 1e-6 < errors[0]
    assert THREE_PRODUCERS.gain_alone(auctioneer) < 1e-6
    auctioneer.shares = auctioneer.shares[::-1]
    assert THREE_PRODUCERS.gain_alone(auctioneer) > 1


def test_as_printed_demand_cannot_rise_so_the_alternation_stops_short():
    # At the import price of 0.9 they want 0.4 and 0.25 kW. The rest of the sun is exported at 0.5.
    members = {"farm": {}, "roof": {"pv": {"kw": 9}}, "c1": elastic(1.1, 0.25), "c3": elastic(1.0, 0.2)}
    day = federated(members, grid={"import_price": 0.9, "export_price": 0.5})
    lost = 0.25 * (1.2 - 0.4) ** 2 + 0.2 * (1.25 - 0.25) ** 2
    printed, corrected = (clear_case(day, name).cleared.figures for name in (PRINTED, "alternation"))
    assert printed["cost_before_finish"] - corrected["cost_before_finish"] == pytest.approx(lost, abs=1e-3)


def test_as_printed_demand_falls_when_the_price_is_above_its_start():
    # Allowances add 0.1 to a kWh, so demand goes from 1.6 to 1.4 kW: that is the optimum.
    members = {"farm": {}, "c1": elastic(1.1, 0.25)}
    day = federated(members, grid={"carbon_kg_per_kwh": 0.5}, carbon={"buy_price": 0.2})
    figures = clear_case(day, PRINTED).cleared.figures
    assert figures["cost_before_finish"] == pytest.approx(-0.25 * 1.4**2, abs=1e-3)


def test_users_cannot_name_the_printed_form():
    with pytest.raises(InputError, match="no algorithm"):
        choose_algorithm(scenario_of(cases.with_allocation()), PRINTED)
