import numpy as np
import pytest

from agents.participant import Participant
from agents.uncertainty.community import shares_kw
from tallywatt.scenario.pools import pooled
from tests.agents.uncertainty.plants import InMemory, history


def community(*plants, risk=0.05):
    """Each plant's reserve by period, and the notes."""
    members = [
        Participant.model_validate({"name": f"farm {k}", "wind": {"pool": "hill"} | keys}, context=InMemory())
        for k, keys in enumerate(plants)
    ]
    result = pooled(members, risk)
    return np.array([member.wind.uncertain_kw(risk) for member in result.participants]), result.notes


def test_independent_normal_errors_add_in_squares_and_the_assumption_is_stated():
    needs_kw, notes = community({"kw": [30, 0], "error": 0.1}, {"kw": [40, 40], "error": 0.1})
    assert needs_kw / 1.6448536 == pytest.approx(np.array([[5 * 3 / 7, 0], [5 * 4 / 7, 4]]))
    assert len(notes) == 1
    assert "independent" in notes[0]


@pytest.mark.parametrize("correlation", [-0.5, 0, 0.9])
def test_histories_matched_by_time_keep_their_correlation(correlation):
    errors = np.random.default_rng(0).multivariate_normal(
        [0, 0], [[1, correlation], [correlation, 1]], 20_000
    )
    needs_kw, notes = community(
        {"kw": 10, "history": history(10 + errors[:, 0])},
        {"kw": 10, "history": history(10 + errors[100:, 1], first_hour=100)},
    )
    assert needs_kw.sum() == pytest.approx(1.645 * (2 + 2 * correlation) ** 0.5, rel=0.02)
    assert notes == ()


def test_rare_outages_make_pooling_raise_the_need_which_is_said_and_holds_the_risk():
    rng = np.random.default_rng(1)
    past, fresh = rng.normal(20, 1, (2, 2, 100_000)) - 10 * (rng.random((2, 2, 100_000)) < 0.04)
    needs_kw, notes = community(
        *({"kw": 20, "history": history(one, 20), "uncertainty": "mixture"} for one in past)
    )
    assert np.mean(fresh.sum(axis=0) < 40 - needs_kw.sum()) == pytest.approx(0.05, abs=0.003)
    assert "needs more reserve than its plants would apart in 1 of 1 periods" in notes[0]


def test_weather_and_a_normal_error_pool_at_the_stated_risk_in_any_order():
    plants = (
        {"weather": {"rated_kw": 10, "beta": {"peak_kw_per_m2": 1, "a": 5, "b": 1.5}}},
        {"kw": 10, "error": 0.1},
    )
    needs_kw, rng = community(*plants)[0], np.random.default_rng(2)
    fresh_kw = 10 * rng.beta(5, 1.5, 200_000) + rng.normal(10, 1, 200_000)
    assert np.mean(fresh_kw < 50 / 6.5 + 10 - needs_kw.sum()) == pytest.approx(0.05, abs=0.006)
    assert community(*plants[::-1])[0][::-1] == pytest.approx(needs_kw, rel=1e-12)


def test_guos_community_reserve_is_split_in_proportion():
    own_kw, forecasts_kw = np.array([[3.6904], [4.3789], [3.7179]]), np.full((3, 1), 12.0)
    assert shares_kw(np.array([4.53]), own_kw, forecasts_kw).ravel().round(4).tolist() == [
        1.4183,
        1.6829,
        1.4288,
    ]


def test_a_share_above_the_forecast_passes_to_the_others():
    own_kw, forecasts_kw = np.array([[1.0, 0], [1, 0]]), np.array([[1.0, 1], [9, 3]])
    assert shares_kw(np.array([4.0, 2]), own_kw, forecasts_kw) == pytest.approx(
        np.array([[1, 0.5], [3, 1.5]])
    )


def test_a_plant_alone_in_its_pool_keeps_its_own_reserve():
    needs_kw, notes = community({"kw": 10, "error": 0.1}, {"kw": 10, "error": 0.1, "pool": "hil"})
    assert needs_kw.ravel() == pytest.approx([1.6448536] * 2)
    assert ["has one plant" in note for note in notes] == [True, True]


def test_histories_of_different_times_are_refused_with_the_pools_name():
    plants = ({"kw": 10, "history": history(np.linspace(5, 12, 100), first_hour=hour)} for hour in (0, 90))
    with pytest.raises(ValueError, match='pool "hill" has 10 past periods'):
        community(*plants)
