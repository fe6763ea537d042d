"""Wu et al.'s own method, by messages, against an independent central solve."""

import json

import pytest

import tallywatt
from tallywatt.errors import InputError
from tallywatt.papers.bench import clear_case
from tallywatt.papers.wu.cases import full_market
from tallywatt.papers.wu.variants import PRINTED
from tests.markets import clear_document, document, write_scenario
from tests.wu_reference import shortened, solve

COMMUNITY = shortened(full_market(), [3, 10, 11, 12, 13])


def test_it_ends_within_a_hundredth_of_a_percent_and_bounds_its_gap():
    ours, best = clear_case(COMMUNITY, "contraction"), solve(COMMUNITY).welfare

    assert -1e-6 < best + ours.total_cost <= min(1e-4 * best, ours.cleared.gap_bound)
    assert (ours.cleared.figures["stages"], ours.cleared.figures["fell_back"]) == (8, 0)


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
    assert -2e-4 <= (ours.total_cost - best.total_cost) / best.absolute_cost < 2e-4
    assert ours.worst_loss <= ours.tolerance
    assert ours.costs_alone == pytest.approx(best.costs_alone, abs=1e-6)


def test_where_the_boxes_would_leave_a_member_at_a_loss_it_goes_on_without_them():
    idle = village(
        roof={"pv": {"kw": [35, 36], "error": 0.06}},
        town={"elastic": {"max_kw": 28, "min_kw": 8, "value_per_kwh": 0.24, "satiation_per_kw2h": 0.0044}},
        plant={"generator": {"max_kw": 35, "cost_per_kwh": 0.106, "cost_per_kw2h": 0.004}},
    )
    ours, best = (clear_case(idle, each) for each in (PRINTED, "central"))
    assert ours.cleared.figures["fell_back"]
    assert ours.total_cost == pytest.approx(best.total_cost, rel=1e-4)


def test_with_linear_costs_there_is_nothing_to_relax():
    linear = village(plant={"generator": GENERATOR | {"cost_per_kw2h": 0}}, town={"load": {"kw": 30}})
    ours, best = (clear_case(linear, each) for each in ("contraction", "central"))
    assert ours.cleared.figures["stages"] == 1
    assert ours.total_cost == pytest.approx(best.total_cost, rel=1e-4)


def test_a_run_settles_it_and_counts_its_stages(tmp_path):
    scenario = write_scenario(village(1), tmp_path / "village.toml")
    result = tallywatt.run(scenario, tmp_path / "out", algorithm="contraction", seed=1)
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert result.total_cost == pytest.approx(clear_document(village(1), "central").total_cost, rel=1e-5)
    assert summary["stages"] > 1


def test_a_market_without_shares_is_refused_with_the_cure(tmp_path):
    scenario = write_scenario(document({"home": {"load": {"kw": 1}}}), tmp_path / "home.toml")
    with pytest.raises(InputError, match='Set cover = "shares"'):
        tallywatt.check(scenario, algorithm="contraction")
