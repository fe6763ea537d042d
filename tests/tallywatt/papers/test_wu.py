"""Wu et al.'s market against the paper's own formulation, and what stands in for its figures."""

from itertools import product

import numpy as np
import pytest

from tallywatt.errors import MarketError
from tallywatt.papers.bench import Bench, clear_case, with_keys
from tallywatt.papers.measures import grid_kwh
from tallywatt.papers.wu import cases, sweeps, trials, variants
from tallywatt.papers.wu.measures import factors, returned_kg, welfare
from tallywatt.papers.wu.method import stage_rounds
from tests.wu_reference import contract, shortened, solve

DAY = cases.full_market()
SHORT = shortened(DAY, [3, 9, 12, 15])
DUST_KG = 8 * 0.0256  # each member's need may be rounded up to the smallest trade
DRAWS = 40_000
NOISE = 3 * np.sqrt(0.05 * 0.95 / DRAWS)


def plan_of(document, algorithm="central"):
    return clear_case(document, algorithm)


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    return Bench(tmp_path_factory.mktemp("wu"), False, lambda _: None).settle("day", DAY, "admm")


@pytest.fixture(scope="module")
def optimum():
    return solve(DAY)


def test_the_negotiated_and_settled_welfare_is_within_a_ten_thousandth_of_the_optimum(day, optimum):
    assert welfare(day) == pytest.approx(optimum.welfare, rel=1e-4)
    assert -1e-5 <= optimum.welfare - welfare(day) <= day.cleared.gap_bound
    assert grid_kwh(day, day.scenario.having("generator", "elastic")) < 1e-4 * day.traded("energy").sum()


def test_under_surplus_allowances_are_shared_at_the_managers_price(day):
    assert {deal.price for deal in day.trades_in("carbon")} == {0.003}
    assert sum(day.held_kg.values()) < 3 * 1800


def test_a_turbines_price_is_the_multiplier_of_its_balance(day, optimum):
    for name, prices in zip(day.scenario.having("generator"), optimum.energy_prices, strict=True):
        deals = day.trades_in("energy", seller=name)
        assert deals
        assert [deal.price for deal in deals] == pytest.approx([prices[d.period] for d in deals], abs=1e-5)


def test_the_cheapest_turbine_makes_most_and_the_dearest_least(day):
    made = [day.schedules[name]["generator_kw"].sum() for name in ("MT1", "MT2", "MT3")]
    assert made == sorted(made, reverse=True)


def test_each_plants_expected_shortfall_is_shared_out_in_full(day):
    for member in DAY["participant"][-2:]:
        expected_kw = 0.1 * np.array(member["pv"]["kw"]) / np.sqrt(2 * np.pi)
        assert day.traded("share", buyer=member["name"]) == pytest.approx(expected_kw, abs=2e-4)
        assert sum(factors(day, member["name"]).values()) == pytest.approx(1.0 * (expected_kw > 0))


def test_a_user_at_its_least_load_gives_no_flexibility(day):
    at_floor = day.schedules["U3"]["load_kw"] < day.scenario.having("elastic")["U3"].elastic.min_kw + 1e-3
    assert (at_floor & (day.traded("share") > 1)).any()
    assert day.traded("share", seller="U3")[at_floor].max() < 1e-3
    assert day.traded("share", seller="U1").sum() > 1


def test_a_providers_settled_cost_is_the_mean_of_what_it_would_really_spend(day):
    called_kw = trials.responses_kw(day, trials.shortfalls_kw(day, "normal", 0, DRAWS))
    for name, member in day.scenario.having("generator", "elastic").items():
        if turbine := member.generator:
            kw = day.schedules[name]["generator_kw"] + called_kw[name]
            spent = turbine.cost_per_kw2h * kw**2 + turbine.cost_per_kwh * kw + turbine.cost_per_hour
        else:
            kw = day.schedules[name]["load_kw"] - called_kw[name]
            spent = member.elastic.satiation_per_kw2h * kw**2 - member.elastic.value_per_kwh * kw
        paid = sum(d.quantity * d.price * ((d.buyer == name) - (d.seller == name)) for d in day.trades)
        expected = day.costs[name] - paid + 0.003 * returned_kg(day)[name]
        totals = spent.sum(axis=1)
        assert totals.mean() == pytest.approx(expected, abs=4 * totals.std() / np.sqrt(DRAWS) + 1e-3)


VARIANTS = {
    "full": SHORT,
    "no flexibility": cases.without_flexibility(SHORT),
    "no sharing": cases.without_sharing(SHORT),
    "scarce": cases.with_allowances(SHORT, 40),
    "correlated": cases.with_correlation(SHORT, 0.6),
    "all together": cases.with_correlation(cases.without_flexibility(SHORT), 1.0),
}


@pytest.fixture(scope="module")
def plans():
    return {name: plan_of(document) for name, document in VARIANTS.items()}


@pytest.mark.parametrize("name", VARIANTS)
def test_each_variant_is_the_optimum_of_the_papers_formulation(plans, name):
    plan, best = plans[name], solve(VARIANTS[name])
    assert welfare(plan) == pytest.approx(best.welfare, rel=1e-4)
    assert sum(plan.held_kg.values()) == pytest.approx(best.held_kg, abs=DUST_KG)
    if plan.trades_in("carbon"):
        assert plan.mean_price("carbon") == pytest.approx(best.allowance_price, abs=1e-5)


def test_flexibility_and_sharing_raise_welfare_and_flexibility_frees_allowances(plans, day):
    assert welfare(plans["full"]) > welfare(plans["no flexibility"])
    # In the four hours of `plans` nobody is short of allowances, and sharing them changes nothing.
    assert welfare(day) > welfare(plan_of(cases.without_sharing(DAY))) + 0.005
    assert sum(plans["no flexibility"].held_kg.values()) > sum(plans["full"].held_kg.values())
    assert not plans["no sharing"].trades_in("carbon")


def test_scarce_allowances_cost_more_and_none_go_to_the_manager(plans):
    assert plans["scarce"].mean_price("carbon") > 0.004
    assert sum(returned_kg(plans["scarce"]).values()) < DUST_KG


def test_too_few_allowances_are_named_as_the_reason_that_no_plan_exists():
    starved = cases.with_allowances(SHORT, 5)
    assert solve(starved) is None
    with pytest.raises(MarketError, match=r"cannot clear.*(allowances|cap)"):
        plan_of(starved, "pool")


def test_no_choice_of_sellers_beats_dropping_the_binary_and_our_plan_is_one_of_them():
    given = {"U1": 0, "U2": 300, "U3": 600}
    members = [m | {"allowance_kg": given.get(m["name"], 0)} for m in SHORT["participant"]]
    unequal = SHORT | {"participant": members}
    patterns = filter(None, (solve(unequal, sellers) for sellers in product((False, True), repeat=3)))
    plan = plan_of(unequal)
    assert welfare(plan) == pytest.approx(max(each.welfare for each in patterns), abs=5e-4)
    bought, returned = {name: plan.bought("carbon", name).sum() for name in given}, returned_kg(plan)
    assert bought["U1"] > 1
    assert returned["U1"] == pytest.approx(0, abs=1e-6)
    assert bought["U2"] / returned["U2"] == pytest.approx(bought["U3"] / returned["U3"], rel=1e-3)


def test_welfare_and_sales_follow_the_managers_prices():
    grid = [[plan_of(cases.at_prices(SHORT, kg, kwh)) for kwh in (0.04, 0.08)] for kg in (0.001, 0.006)]
    assert all(sweeps.follows_the_paper(measure, grid) for measure in sweeps.MEASURES)
    backwards = [row[::-1] for row in grid[::-1]]
    assert not any(sweeps.follows_the_paper(measure, backwards) for measure in sweeps.MEASURES)


@pytest.fixture(scope="module")
def tight():
    """Turbines so small that all three chance constraints bind."""
    noon = with_keys(shortened(DAY, [8, 9, 10, 11, 12, 13, 14, 15]), "generator", max_kw=32)
    return {tied: plan_of(cases.with_correlation(noon, tied)) for tied in (0.0, 0.5, 1.0)}


@pytest.mark.parametrize("shape", ["normal", "worst"])
@pytest.mark.parametrize("tied", [0.0, 0.5, 1.0])
def test_every_chance_constraint_holds_at_its_risk(tight, tied, shape):
    plan = tight[tied]
    assert max(trials.risks(plan, trials.shortfalls_kw(plan, shape, tied, DRAWS))) <= 0.05 + NOISE


def test_the_worst_errors_use_up_all_of_each_risk(tight):
    plan = tight[1.0]
    assert min(trials.risks(plan, trials.shortfalls_kw(plan, "worst", 1.0, DRAWS))) > 0.048 - NOISE


def test_a_plan_for_independent_errors_is_short_of_allowances_when_they_are_not(tight):
    plan = tight[0.0]
    assert trials.risks(plan, trials.shortfalls_kw(plan, "normal", 1.0, DRAWS)).carbon > 0.05 + NOISE


def test_the_worst_errors_have_the_moments_that_the_plan_assumes(day):
    normal, worst = (
        trials.shortfalls_kw(day, shape, 0.5, DRAWS)["PV1"][:, 11:13] for shape in ("normal", "worst")
    )
    assert worst.mean() == pytest.approx(normal.mean(), rel=0.03)
    assert worst.std() == pytest.approx(normal.std(), rel=0.03)
    assert np.corrcoef(worst.T)[0, 1] == pytest.approx(0.5, abs=0.04)


def test_a_warm_start_shortens_every_stage_but_the_first():
    warm, cold = (plan_of(shortened(DAY, [3, 9, 12]), name) for name in (variants.PRINTED, variants.COLD))
    (first, *later), (cold_first, *cold_later) = stage_rounds(warm), stage_rounds(cold)
    assert first == cold_first
    assert sum(later) < sum(cold_later)
    assert cold.total_cost == pytest.approx(warm.total_cost, abs=5e-3)
    stages = contract(shortened(DAY, [3, 9, 12]), variants.WIDTHS[: len(later)], variants.LEAST_SHARE)
    best = solve(shortened(DAY, [3, 9, 12])).welfare
    assert -stages[0].objective > best > stages[-1].welfare > stages[0].welfare
    assert -warm.total_cost == pytest.approx(stages[-1].welfare, abs=0.1 * (best - stages[-1].welfare))
    assert 0.005 < best + warm.total_cost <= warm.cleared.gap_bound


def test_no_widths_bring_the_printed_boxes_to_the_published_gap():
    """(46) multiplies, so a zero of the first stage stays. The best plan with those zeros bounds them all."""
    noon = shortened(DAY, [10, 11, 12, 13])
    (first,) = contract(noon, (), 0)
    zeros = [abs(pi) < 1e-6 for _, pi, _ in first.factors]

    assert 1 - solve(noon, barred=zeros).welfare / solve(noon).welfare == pytest.approx(0.0022, abs=1e-4)
