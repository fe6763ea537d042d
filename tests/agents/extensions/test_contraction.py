"""Wu et al.'s own method, by messages, against the same method solved centrally."""

import json

import pytest

import tallywatt
from agents.extensions.contraction import WIDTHS
from tallywatt.errors import InputError
from tallywatt.papers.bench import clear_case
from tallywatt.papers.wu.cases import full_market
from tests.markets import clear_document, document, write_scenario
from tests.wu_reference import contract, shortened, solve

COMMUNITY = shortened(full_market(), [3, 9, 12])


def negotiated(case):
    return [rounds for name, rounds in case.cleared.figures.items() if name.startswith("rounds_in_stage")]


@pytest.fixture(scope="module")
def warm():
    return clear_case(COMMUNITY, "contraction")


def test_the_plan_is_that_of_the_papers_loop_at_its_true_cost(warm):
    stages, best = contract(COMMUNITY, WIDTHS[: len(negotiated(warm)) - 1], 0.05), solve(COMMUNITY).welfare
    gap = best - stages[-1].welfare
    assert -stages[0].objective > best > stages[-1].welfare > stages[0].welfare
    assert -warm.total_cost == pytest.approx(stages[-1].welfare, abs=0.1 * gap)
    assert not warm.cleared.figures["fell_back"]


def test_its_gap_is_bounded_and_it_is_never_called_optimal(warm):
    assert 0.005 < solve(COMMUNITY).welfare + warm.total_cost <= warm.cleared.gap_bound
    assert not warm.cleared.proven_optimal


def village(periods=2, sections=None, **changes):
    members = {
        "roof": {"pv": {"kw": [20, 5][:periods], "error": 0.2}},
        "town": {"elastic": {"max_kw": 40, "min_kw": 10, "value_per_kwh": 0.28, "satiation_per_kw2h": 0.002}},
        "plant": {"generator": GENERATOR},
    }
    return document(members | changes, periods=periods, market={"cover": "shares"}, **(sections or {}))


GENERATOR = {"max_kw": 40, "cost_per_kwh": 0.1, "cost_per_kw2h": 0.002, "carbon_kg_per_kwh": 0.5}
OTHER_MARKETS = {
    "a battery, in half hours": village(
        sections={"step_minutes": 30}, plant={"generator": GENERATOR, "battery": {"kwh": 5, "kw": 5}}
    ),
    "a generator that can stop": village(plant={"generator": GENERATOR | {"min_kw": 18, "can_stop": True}}),
    "a provider with a plant of its own": village(
        plant={"generator": GENERATOR, "pv": {"kw": 8, "error": 0.1}}
    ),
    "a producer that answers for carbon": village(sections={"carbon": {"buy_price": 0.05}}),
    "no uncertain plant": village(roof={"pv": {"kw": 5}}),
}


@pytest.mark.parametrize("name", OTHER_MARKETS)
def test_it_clears_other_markets_near_their_optimum_and_leaves_nobody_worse_off(name):
    ours, best = (clear_document(OTHER_MARKETS[name], each) for each in ("contraction", "central"))
    assert -2e-4 <= (ours.total_cost - best.total_cost) / best.absolute_cost < 0.02
    assert ours.worst_loss <= ours.tolerance
    assert ours.costs_alone == pytest.approx(best.costs_alone, abs=1e-6)


def test_where_the_boxes_would_leave_a_member_at_a_loss_it_goes_on_without_them():
    idle = village(
        roof={"pv": {"kw": [35, 36], "error": 0.06}},
        town={"elastic": {"max_kw": 28, "min_kw": 8, "value_per_kwh": 0.24, "satiation_per_kw2h": 0.0044}},
        plant={"generator": {"max_kw": 35, "cost_per_kwh": 0.106, "cost_per_kw2h": 0.004}},
    )
    ours, best = (clear_case(idle, each) for each in ("contraction", "central"))
    assert ours.cleared.figures["fell_back"]
    assert ours.total_cost == pytest.approx(best.total_cost, rel=1e-4)


def test_with_linear_costs_there_is_nothing_to_relax():
    linear = village(plant={"generator": GENERATOR | {"cost_per_kw2h": 0}}, town={"load": {"kw": 30}})
    ours, best = (clear_case(linear, each) for each in ("contraction", "central"))
    assert ours.cleared.figures["stages"] == 1
    assert ours.total_cost == pytest.approx(best.total_cost, rel=1e-4)


def test_a_run_settles_it_and_says_that_it_is_not_proven(tmp_path):
    scenario = write_scenario(village(1), tmp_path / "village.toml")
    result = tallywatt.run(scenario, tmp_path / "out", algorithm="contraction", seed=1)
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert result.total_cost - clear_document(village(1), "central").total_cost <= result.gap_bound
    assert summary["stages"] > 1
    assert summary["proven_optimal"] is False


def test_a_market_without_shares_is_refused_with_the_cure(tmp_path):
    scenario = write_scenario(document({"home": {"load": {"kw": 1}}}), tmp_path / "home.toml")
    with pytest.raises(InputError, match='Set cover = "shares"'):
        tallywatt.check(scenario, algorithm="contraction")
