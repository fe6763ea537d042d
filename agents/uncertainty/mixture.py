"""A mixture of normal distributions, over one plant or several, fitted by EM and sized by BIC.

scikit-learn does this too, but would add more to the install than the rest of the statistics together.
"""

import math
from typing import NamedTuple

import numpy as np

from agents.uncertainty.bounds import normal_factor
from clearing.arrays import Vector

MAX_COMPONENTS = 5
_BINS = 200
_MOST_POINTS = 4000
_MAX_STEPS = 300
_TRACE = 1e-9  # of a claim, so that no component starts empty
_TOLERANCE = 1e-5  # of one sample's log-likelihood, for each entry of a covariance matrix


class Mixture(NamedTuple):
    weights: Vector
    means: Vector
    spreads: Vector

    def cdf(self, x: float) -> float:
        scores = (self.means - x) / (self.spreads * math.sqrt(2))
        return float(self.weights @ [math.erfc(score) for score in scores] / 2)

    def quantile(self, chance: float) -> float:
        """The root of the exact distribution function. It lies between the components' own quantiles."""
        from scipy.optimize import brentq

        own, room = self.means - normal_factor(chance) * self.spreads, float(self.spreads.max())
        ends = own.min() - room, own.max() + room
        return float(brentq(lambda x: self.cdf(x) - chance, *ends, xtol=1e-13 * room))


class _Joint(NamedTuple):
    """By component, and then by plant."""

    weights: Vector
    means: Vector
    covariances: Vector


def fit_mixture(samples: Vector, max_components: int = MAX_COMPONENTS) -> Mixture:
    """Fit the mixture with the lowest BIC to samples by plant and draw, and return that of the plants' total.

        total ~ sum of weight * N(1' mean, 1' covariance 1)          Guo et al. (26)-(28)

    The totals must not all be equal.
    """
    samples = np.atleast_2d(samples)
    varying = np.ptp(samples, axis=1) > 0
    # In units of a bin, from each plant's lowest sample.
    lowest, width = samples.min(axis=1), np.ptp(samples[varying], axis=1) / _BINS
    points, shares = _gathered((samples[varying].T - lowest[varying]) / width, width)
    plants, draws = width.size, samples.shape[1]
    each = 1 + plants + plants * (plants + 1) // 2  # parameters

    fits: list[tuple[float, _Joint]] = []
    for size in range(1, min(max_components, max(draws // each, 1)) + 1):
        for claims in _starts(points, shares, points @ width, size, fits):
            likelihood, joint = _maximised(points, shares, claims)
            fits.append(((each * size - 1) * math.log(draws) - 2 * draws * likelihood, joint))
        if size > _best(fits).weights.size + 1:
            break  # two more components have not paid for themselves
    weights, means, covariances = _best(fits)
    return Mixture(weights, lowest.sum() + means @ width, np.sqrt(covariances @ width @ width))


def _best(fits: list[tuple[float, _Joint]]) -> _Joint:
    return min(fits, key=lambda fit: fit[0])[1]


def _gathered(points: Vector, width: Vector) -> tuple[Vector, Vector]:
    """Return fewer points and their shares, so that the work does not grow with the number of draws."""
    if width.size == 1:
        bins = np.minimum(points[:, 0].astype(np.intp), _BINS - 1)
        counts, totals = np.bincount(bins), np.bincount(bins, points[:, 0])
        return (totals[counts > 0] / counts[counts > 0])[:, None], counts[counts > 0] / len(points)
    count = min(len(points), _MOST_POINTS)  # evenly by their totals, which keeps the total's quantiles
    ranks = ((np.arange(count) + 0.5) * len(points) / count).astype(np.intp)
    return points[np.argsort(points @ width)[ranks]], np.full(count, 1 / count)


def _starts(
    points: Vector, shares: Vector, totals: Vector, size: int, fits: list[tuple[float, _Joint]]
) -> list[Vector]:
    """EM finds only a local optimum, so return several first claims, by component and point.

    Even steps in the total's probability suit one hump, and in its value a far one. Over several plants,
    the last fit's widest component is also cut across its longest axis. The totals are in rising order.
    """
    steps = [np.cumsum(shares) - shares / 2, (totals - totals[0]) / np.ptp(totals)][:size]
    groups = [np.minimum(size * step, size - 1).astype(np.intp) for step in steps]
    if size > 1 and points.shape[1] > 1:
        last = _best([fit for fit in fits if fit[1].weights.size == size - 1])
        variances, axes = np.linalg.eigh(last.covariances)
        widest, group = (
            int((last.weights * variances[:, -1]).argmax()),
            _log_densities(points, last).argmax(axis=0),
        )
        beyond = (points - last.means[widest]) @ axes[widest, :, -1] > 0
        groups.append(np.where((group == widest) & beyond, size - 1, group))
    return [(group == np.arange(size)[:, None]) + _TRACE for group in groups]


def _log_densities(points: Vector, joint: _Joint) -> Vector:
    """By component and point, with the weights and less a constant."""
    variances, axes = np.linalg.eigh(joint.covariances)
    scores = (points - joint.means[:, None]) @ (axes / np.sqrt(variances)[:, None])
    own = np.log(joint.weights) - np.log(variances).sum(axis=1) / 2
    logs: Vector = own[:, None] - np.einsum("kni,kni->kn", scores, scores) / 2
    return logs


def _maximised(points: Vector, shares: Vector, claims: Vector) -> tuple[float, _Joint]:
    """Run EM. Return the mean log-likelihood, less its constant, and the mixture."""
    likelihood = -math.inf
    for _ in range(_MAX_STEPS):
        claims = claims * (shares / claims.sum(axis=0))
        weights = claims.sum(axis=1)
        means = claims @ points / weights[:, None]
        apart = points - means[:, None]
        variances, axes = np.linalg.eigh((claims[..., None] * apart).mT @ apart / weights[:, None, None])
        # A component narrower than a bin would be rewarded for fitting the binning, or a single sample.
        joint = _Joint(weights, means, (axes * np.maximum(variances, 1 / 4)[:, None]) @ axes.mT)
        logs = _log_densities(points, joint)
        highest = logs.max(axis=0)
        claims = np.exp(logs - highest) + 1e-300
        before, likelihood = likelihood, float(shares @ (highest + np.log(claims.sum(axis=0))))
        if likelihood - before < _TOLERANCE * points.shape[1] ** 2:
            break
    return likelihood, joint
