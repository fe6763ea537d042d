import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError
from scipy import integrate, stats

from tests.agents.uncertainty.plants import history, plant

MODELS = ["normal", "chebyshev", "versatile", "mixture", "scenarios", "kl", "wasserstein", "worst-case"]
QUANTILE = {"model": "scenarios", "form": "quantile"}
WIND = {"rated_kw": 100, "weibull": {"scale_m_per_s": 15, "shape": 3}}
SUN = {"rated_kw": 100, "beta": {"peak_kw_per_m2": 1, "a": 5, "b": 1.5}}
PAST = history(np.linspace(5, 12, 100))

# What a plant forecast at 10 kW gives.
TRUTHS = {
    "normal": lambda rng, n: rng.normal(10, 1, n),
    "leaning": lambda rng, n: stats.genlogistic.rvs(0.5, 10.5, 0.4, size=n, random_state=rng),
    "outages": lambda rng, n: rng.normal(10, 0.5, n) - 4 * (rng.random(n) < 0.08),
}


def firm_kw(forecast, risk):
    return forecast.available_kw - forecast.uncertain_kw(risk)


def test_a_normal_error_follows_the_core_market():
    forecast = plant(kw=[0, 10, 20], error=0.1)
    assert forecast.uncertain_kw(0.05) == pytest.approx([0, 1.6448536, 3.2897073])
    assert forecast.spread_kw.tolist() == [0, 1, 2]
    assert not forecast.uncertain_kw(0.7).any()
    assert plant(kw=10, error=0.9).uncertain_kw(0.05) == 10


def test_only_a_plant_that_can_fall_short_is_uncertain():
    certain = plant(kw=10), plant(kw=0, error=0.1), plant(kw=10, error=0.1, reserve_kw=0)
    uncertain = (
        plant(kw=10, error=0.1),
        plant(kw=10, reserve_kw=1),
        plant(weather=SUN),
        plant(kw=1, history=PAST),
    )
    assert [one.is_uncertain for one in certain + uncertain] == [False] * 3 + [True] * 4


def test_a_stated_reserve_is_the_need_up_to_the_forecast():
    assert plant(kw=[0, 2, 10], reserve_kw=[3, 3, 3], error=0.5).uncertain_kw(0.05).tolist() == [0, 2, 3]


def test_wus_margin_is_2_94_standard_deviations_from_an_error_or_from_samples():
    wu = {"model": "chebyshev", "shortfall_only": True}
    past = history(np.random.default_rng(0).normal(10, 1, 50_000))
    assert plant(kw=10, error=0.1, uncertainty=wu).uncertain_kw(0.05) == pytest.approx(2.944, abs=1e-3)
    assert plant(kw=10, history=past, uncertainty=wu).uncertain_kw(0.05) == pytest.approx(2.944, rel=0.02)


def test_the_robust_models_on_a_normal_error_match_their_closed_forms():
    def need_kw(**model):
        return plant(kw=10, error=0.1, uncertainty=model).uncertain_kw(0.05)[0]

    def tail(risk):
        return stats.norm.pdf(stats.norm.ppf(risk)) / risk

    assert need_kw(model="scenarios") == pytest.approx(tail(0.05), rel=1e-3)
    assert need_kw(model="kl", radius=0.003014) == pytest.approx(tail(0.0349), rel=1e-3)
    assert need_kw(model="wasserstein", radius=0.002) == pytest.approx(tail(0.05) + 0.02 / 0.05, rel=1e-3)


def test_the_power_curves_are_lous():
    wind = plant(weather={"rated_kw": 90, "speed_m_per_s": [2.9, 3, 7.5, 12, 24.9, 25]}, error=0.1)
    assert wind.available_kw.tolist() == [0, 0, 45, 90, 90, 0]
    assert wind.spread_kw[2] == 4.5
    assert plant(weather={"rated_kw": 10, "irradiance_kw_per_m2": [0, 0.4, 1.2]}).available_kw.tolist() == [
        0,
        4,
        10,
    ]


def test_the_forecast_under_a_distribution_is_its_mean_output():
    speed = stats.weibull_min(3, scale=15)
    rising = integrate.quad(lambda v: (v - 3) / 9 * speed.pdf(v), 3, 12)[0]
    assert plant(weather=WIND).available_kw == pytest.approx(
        100 * (rising + speed.cdf(25) - speed.cdf(12)), rel=1e-3
    )
    sun = plant(weather=SUN)
    assert (*sun.available_kw, *sun.spread_kw) == pytest.approx(
        (500 / 6.5, 100 * stats.beta.std(5, 1.5)), rel=1e-3
    )


def test_the_latin_hypercube_has_one_draw_in_each_slice_and_follows_its_seed():
    draws = [plant(weather=SUN | {"samples": 50, "seed": seed}).weather.draws for seed in (1, 1, 2)]
    assert np.floor(stats.beta.cdf(draws[0], 5, 1.5) * 50).tolist() == list(range(50))
    assert (draws[0] == draws[1]).all()
    assert (draws[0] != draws[2]).all()


@pytest.mark.parametrize(
    ("model", "truth"),
    [("normal", "normal"), ("versatile", "leaning"), ("mixture", "outages")]
    + [(QUANTILE, name) for name in TRUTHS],
)
def test_a_fitted_model_falls_short_as_often_as_stated_where_its_shape_is_true(model, truth):
    assert shortfall_rate(model, truth, 2000) == pytest.approx(0.05, abs=0.005)


@pytest.mark.parametrize("truth", TRUTHS)
@pytest.mark.parametrize("model", ["chebyshev", "scenarios", "kl", "wasserstein", "worst-case"])
def test_a_robust_model_keeps_to_its_risk_on_any_shape_and_a_short_history(model, truth):
    assert shortfall_rate(model, truth, 100) < 0.05


def test_the_normal_model_breaks_its_risk_when_plants_have_outages():
    assert shortfall_rate("normal", "outages", 2000) > 0.07


def shortfall_rate(model, truth, periods):
    """On fresh outcomes, over twenty histories."""
    rng = np.random.default_rng(2)
    plants = [
        plant(kw=10, history=history(TRUTHS[truth](rng, periods)), uncertainty=model) for _ in range(20)
    ]
    return np.mean(TRUTHS[truth](rng, 50_000) < np.array([firm_kw(one, 0.05) for one in plants]))


@pytest.mark.parametrize("risk", [0.001, 0.05, 0.5])
@pytest.mark.parametrize("kind", ["wind", "sun"])
def test_models_on_clustered_weather_keep_to_their_risk_and_are_ordered_by_caution(kind, risk):
    rng, weather = np.random.default_rng(3), (WIND if kind == "wind" else SUN)
    fresh = 15 * rng.weibull(3, 400_000) if kind == "wind" else rng.beta(5, 1.5, 400_000)
    plants = [
        plant(weather=weather, uncertainty=model) for model in (QUANTILE, "scenarios", "kl", "worst-case")
    ]
    firms_kw = [firm_kw(one, risk)[0] for one in plants]
    assert firms_kw == sorted(firms_kw, reverse=True)
    assert (
        np.mean(plants[0].weather.power_kw(fresh) < firms_kw[0] - 1e-9) <= risk + 3 * (risk / 400_000) ** 0.5
    )


def test_a_history_too_short_to_show_the_risk_leaves_nothing_firm():
    assert firm_kw(plant(kw=10, history=PAST, uncertainty=QUANTILE), 0.01) == pytest.approx(5)
    assert firm_kw(plant(kw=10, history=PAST, uncertainty=QUANTILE), 0.009) == 0


def test_errors_are_taken_from_forecasts_of_the_same_level_and_nights_are_passed_over():
    rng = np.random.default_rng(4)
    forecast_kw = np.tile([0.0, 2.0, 10.0], 3000)
    outcome_kw = forecast_kw * rng.normal(np.tile([1, 1, 0.9], 3000), np.tile([0, 0.3, 0.05], 3000))
    need_kw = plant(kw=[0, 0.5, 2, 10], history=history(outcome_kw, forecast_kw)).uncertain_kw(0.05)
    assert need_kw == pytest.approx([0, 0.5 * 0.3 * 1.645, 2 * 0.3 * 1.645, 1 + 0.5 * 1.645], rel=0.05)


@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=8)
@given(
    st.lists(st.sampled_from([0, 1e-9, 1, 10, 10.000001, 1e9]), min_size=1, max_size=4),
    st.floats(1e-12, 0.999),
)
def test_the_need_lies_between_nothing_and_the_forecast_for_odd_histories(model, values, risk):
    need_kw = plant(kw=[0, 10], history=history(np.resize(values, 60)), uncertainty=model).uncertain_kw(risk)
    assert need_kw[0] == 0
    assert 0 <= need_kw[1] <= 10


def test_a_forecast_can_be_pickled():
    for forecast in (plant(weather=WIND, uncertainty="kl"), plant(kw=10, history=PAST)):
        copied = pickle.loads(pickle.dumps(forecast))
        assert copied.uncertain_kw(0.2) == forecast.uncertain_kw(0.2) > 0


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "kw is missing"),
        ({"kw": 1, "weather": SUN}, "both kw and weather"),
        ({"kw": 1, "error": 0.1, "history": PAST}, "both error and history"),
        ({"weather": SUN, "error": 0.1}, "both error and a distribution"),
        ({"kw": 1, "reserve_kw": 1, "pool": "hill"}, "both reserve_kw and pool"),
        ({"kw": 1, "uncertainty": "kl"}, "no error for it to work on"),
        ({"kw": 1, "error": 0.1, "uncertainty": "worst-case"}, "no worst case"),
        ({"kw": 1, "error": 0.1, "uncertainty": "wasserstein"}, "radius = 0.01"),
        ({"kw": 1, "error": 0.1, "uncertainty": "gaussian"}, "'normal', 'chebyshev'"),
        ({"weather": SUN, "uncertainty": {"radius": 0.1}}, "a setting of kl and wasserstein"),
        ({"weather": SUN | WIND}, "exactly one of"),
        ({"weather": SUN | {"cut_in_m_per_s": 2}}, "no effect with beta"),
        ({"weather": WIND | {"cut_in_m_per_s": 12}}, "must rise"),
        ({"weather": {"rated_kw": 1, "irradiance_kw_per_m2": 800}}, "between 0 and 2"),
    ],
)
def test_keys_that_do_not_fit_together_are_refused_with_the_reason(keys, words):
    with pytest.raises(ValidationError, match=words):
        plant(**keys)
