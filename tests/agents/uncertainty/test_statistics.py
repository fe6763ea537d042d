import numpy as np
import pytest
from scipy import stats
from scipy.cluster.vq import vq
from scipy.optimize import linprog, minimize_scalar

from agents.uncertainty import bounds
from agents.uncertainty.mixture import Mixture, fit_mixture
from agents.uncertainty.outcomes import Outcomes, clustered
from agents.uncertainty.versatile import Versatile, fit_versatile

LOU_TABLE_5 = {
    500: [0.0272, 0.0301, 0.0362],
    1000: [0.0136, 0.0151, 0.0181],
    2000: [0.0068, 0.0075, 0.0090],
    5000: [0.0027, 0.0030, 0.0036],
    10000: [0.0014, 0.0015, 0.0018],
}


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def test_all_radii_of_lous_table_5_and_the_tightened_risk_are_reproduced():
    ours = {n: [round(bounds.kl_radius(n, 20, level), 4) for level in (0.9, 0.95, 0.99)] for n in LOU_TABLE_5}
    assert ours == LOU_TABLE_5
    assert round(bounds.tightened_risk(0.5, bounds.kl_radius(5000)), 4) == 0.4612


@pytest.mark.parametrize(("risk", "radius"), [(0.5, 0.003), (0.1, 0.003), (0.05, 0.04), (0.9, 0.5)])
def test_the_tightened_risk_is_that_of_lous_infimum(risk, radius):
    def ratio(z):
        return (np.exp(-radius) * z ** (1 - risk) - 1) / (z - 1)

    lowest = minimize_scalar(ratio, bounds=(1e-9, 1 - 1e-9), options={"xatol": 1e-10}).fun
    assert bounds.tightened_risk(risk, radius) == pytest.approx(1 - lowest, rel=1e-6)


def test_no_radius_leaves_the_risk_and_a_huge_one_leaves_none():
    assert (bounds.tightened_risk(0.05, 0), bounds.tightened_risk(1e-6, 10)) == (0.05, 0)


def test_wus_moments_are_those_of_the_shortfall_of_a_normal_error():
    mean, square = (stats.norm.expect(lambda x, k=k: x**k, ub=0) for k in (1, 2))
    moments = bounds.SHORTFALL_MEAN, bounds.SHORTFALL_SPREAD
    assert moments == pytest.approx((mean, (square - mean**2) ** 0.5))
    assert moments == pytest.approx((-0.3989, 0.5838), abs=5e-5)


def test_cantellis_factor_is_reached_by_a_two_point_distribution():
    outage = stats.bernoulli(0.95)
    assert bounds.cantelli_factor(0.05) == pytest.approx(outage.mean() / outage.std())
    assert round(bounds.cantelli_factor(0.05), 3) == 4.359


def test_the_versatile_distribution_is_the_generalised_logistic_and_its_fit_finds_it(rng):
    ours, theirs = Versatile(2.0, 0.4, 1.0), stats.genlogistic(0.4, 1.0, 0.5)
    assert ours.cdf(np.array([-3.0, 1, 2])) == pytest.approx(theirs.cdf([-3, 1, 2]))
    assert [ours.quantile(c) for c in (1e-9, 0.05, 0.9)] == pytest.approx(theirs.ppf([1e-9, 0.05, 0.9]))
    assert fit_versatile(theirs.rvs(100_000, rng)) == pytest.approx(ours, rel=0.05)


def test_the_versatile_fit_is_closer_than_a_gaussian_to_a_leaning_error(rng):
    samples = np.sort(rng.beta(5, 1.5, 5000))
    seen = (np.arange(5000) + 0.5) / 5000
    fits = fit_versatile(samples), stats.norm(samples.mean(), samples.std())
    versatile, gaussian = (np.sqrt(np.mean((fit.cdf(samples) - seen) ** 2)) for fit in fits)
    assert versatile < gaussian / 2


@pytest.mark.parametrize(
    "truth", [([1], [3], [2]), ([0.04, 0.96], [-10, 0], [1, 1]), ([0.2, 0.5, 0.3], [-6, 0, 5], [1, 1.5, 0.5])]
)
def test_em_finds_a_mixture_and_bic_its_size(rng, truth):
    weights, means, spreads = map(np.array, truth)
    which = rng.choice(weights.size, 8000, p=weights)
    fit = fit_mixture(rng.normal(means[which], spreads[which]))
    order = np.argsort(fit.means)
    assert fit.weights[order] == pytest.approx(weights, abs=0.015)
    assert fit.means[order] == pytest.approx(means, abs=0.15)
    assert fit.spreads[order] == pytest.approx(spreads, rel=0.1)


@pytest.mark.parametrize("chance", [1e-6, 0.005, 0.05, 0.9])
def test_a_mixtures_quantile_is_exact_in_the_tail(chance):
    mixture = Mixture(np.array([0.04, 0.96]), np.array([-10.0, 0]), np.array([2.0, 1]))
    reached = mixture.weights @ stats.norm.cdf(mixture.quantile(chance), mixture.means, mixture.spreads)
    assert reached == pytest.approx(chance, rel=1e-9)


def test_each_scenario_is_the_mean_of_the_samples_nearest_to_it(rng):
    samples = np.sort(rng.beta(5, 1.5, 2000))
    centres, probabilities = clustered(samples, 20)
    nearest, _ = vq(samples, centres)
    assert centres.size == 20
    assert probabilities == pytest.approx(np.bincount(nearest) / 2000)
    assert centres == pytest.approx(np.bincount(nearest, samples) / np.bincount(nearest))


@pytest.mark.parametrize("risk", [0.001, 0.0783, 0.4612])
def test_the_tail_mean_is_the_optimum_of_lous_linear_program(rng, risk):
    outcomes = Outcomes(np.sort(rng.beta(5, 1.5, 500)), clusters=8)
    values, probabilities = outcomes.scenarios
    # Over p, beta and phi: p + beta - phi <= value, and probabilities . phi <= risk * beta.
    rows = np.vstack([np.hstack([np.ones((8, 2)), -np.eye(8)]), [0, -risk, *probabilities]])
    assert outcomes.tail_mean(risk) == pytest.approx(-linprog([-1] + [0] * 9, rows, [*values, 0]).fun)


def test_the_default_wasserstein_radius_is_a_little_above_the_usual_distance_from_the_truth(rng):
    truth = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
    draws = np.sort(rng.normal(size=(100, 200)))
    distance = np.mean([stats.wasserstein_distance(samples, truth) for samples in draws])
    assert 1 < np.mean([Outcomes(samples).sampling_distance() for samples in draws]) / distance < 1.35


def test_a_mixture_over_plants_finds_regimes_that_their_total_hides():
    """Calm and stormy hours have the same mean total, but opposite plants take the wind."""
    rng, stormy = np.random.default_rng(3), np.arange(3000) % 10 < 3
    calm = rng.multivariate_normal([10, 20, 15], [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]], stormy.size)
    storm = rng.multivariate_normal([20, 10, 15], [[4, -1, 0], [-1, 2, 1], [0, 1, 2]], stormy.size)
    samples = np.where(stormy[:, None], storm, calm).T

    fit = fit_mixture(np.vstack([samples, np.full(stormy.size, 5.0)]))

    order = np.argsort(fit.weights)
    assert fit.weights[order] == pytest.approx([0.3, 0.7], abs=0.005)
    assert fit.means == pytest.approx([50, 50], abs=0.25)
    assert fit.spreads[order] == pytest.approx([8**0.5, 2], rel=0.05)
    assert fit_mixture(samples[::-1]).quantile(0.05) + 5 == pytest.approx(fit.quantile(0.05), rel=1e-4)


def test_twin_plants_and_fewer_draws_than_plants_still_give_the_totals_spread():
    samples = np.random.default_rng(4).normal(10, 1, (80, 60))

    for plants in (samples, samples[[0, 0]]):
        fit = fit_mixture(plants, 1)
        assert fit.spreads == pytest.approx([plants.sum(axis=0).std()], rel=0.01)
