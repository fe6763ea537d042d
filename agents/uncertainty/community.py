"""A renewable community: plants that buy reserve for their total error, and share the need."""

from collections.abc import Sequence

import numpy as np

from agents.uncertainty.bounds import normal_factor
from agents.uncertainty.forecast import Forecast
from agents.uncertainty.history import aligned, joint_outcomes_kw
from agents.uncertainty.mixture import fit_mixture
from clearing.arrays import Vector

_JOINT_SAMPLES = 5000


def community_need_kw(plants: Sequence[Forecast], risk: float) -> Vector:
    """The total's shortfall that is exceeded with this risk, by a normal mixture.

    Histories are matched by time, and the mixture is fitted over their plants together. Any other error is
    taken to be independent of the rest, and the fit is then to the total.
    Raises ValueError if the histories have too little in common.
    """
    total_kw: Vector = np.sum([plant.available_kw for plant in plants], axis=0)
    if not any(plant.has_samples for plant in plants):  # the sum of normal errors is normal
        spread_kw: Vector = np.sqrt(np.sum([plant.spread_kw**2 for plant in plants], axis=0))
        return np.clip(normal_factor(risk) * spread_kw, 0, total_kw)
    need_kw = np.zeros(total_kw.size)
    recorded = [plant for plant in plants if plant.history is not None]
    histories = aligned([plant.history for plant in recorded if plant.history]) if recorded else []
    for period in np.flatnonzero(total_kw).tolist():
        others = (plant for plant in plants if plant.history is None and plant.available_kw[period] > 0)
        parts = [plant.outcomes(period).samples for plant in others]
        forecasts_kw = np.array([plant.available_kw[period] for plant in recorded])
        running = [history for history, kw in zip(histories, forecasts_kw, strict=True) if kw > 0]
        samples = joint_outcomes_kw(running, forecasts_kw[forecasts_kw > 0]) if running else None
        if samples is None or parts:
            samples = _independent_sum(parts if samples is None else [*parts, np.sort(samples.sum(axis=0))])[
                None
            ]
        totals_kw = samples.sum(axis=0)
        certain = np.ptp(totals_kw) <= 1e-9 * total_kw[period]
        firm_kw = totals_kw.min() if certain else fit_mixture(samples).quantile(risk)
        need_kw[period] = total_kw[period] - firm_kw
    return np.clip(need_kw, 0, total_kw)


def _independent_sum(parts: Sequence[Vector]) -> Vector:
    """Rising samples of a sum, by a Latin hypercube over its terms' rising samples."""
    if len(parts) == 1:
        return parts[0]
    generator, total = np.random.default_rng(0), np.zeros(_JOINT_SAMPLES)
    slices = (np.arange(_JOINT_SAMPLES) + 0.5) / _JOINT_SAMPLES
    # In order of their values, so that the plants' names and order have no effect.
    for part in sorted(parts, key=lambda part: (part.mean(), part.std())):
        total += generator.permutation(part[(slices * part.size).astype(np.intp)])
    return np.sort(total)


def shares_kw(need_kw: Vector, own_needs_kw: Vector, forecasts_kw: Vector) -> Vector:
    """Split a need in proportion to the plants' own needs. The last two are by plant and period.

    No plant can lack more than its forecast. What that leaves over goes to the others, in proportion to
    the room that they have left.
    """
    shares = np.minimum(need_kw * _proportions(own_needs_kw), forecasts_kw)
    left_kw = np.maximum(need_kw - shares.sum(axis=0), 0)
    left_kw[left_kw < 1e-12 * need_kw] = 0
    topped_up: Vector = np.minimum(shares + left_kw * _proportions(forecasts_kw - shares), forecasts_kw)
    return topped_up


def _proportions(amounts: Vector) -> Vector:
    totals = amounts.sum(axis=0)
    proportions = np.zeros(amounts.shape)
    np.divide(amounts, totals, out=proportions, where=totals > 0)
    return proportions
