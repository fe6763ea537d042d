"""The forecasters that come with Tallywatt. Neither keeps anything between calls."""

import numpy as np

from agents.forecasting.past import Past, Prediction
from clearing.arrays import Flags, Indices, Vector

_HALF_LIFE_S = 7 * 86_400
_FEW_READINGS = 3
_FIRST_ERROR = 0.5  # of the profile, at a time of day with fewer readings than that
_OUTLIER = 3.0  # standard deviations
_NOISE = 1e-9  # of the largest reading


def yesterday(past: Past) -> Prediction:
    """The latest reading at the same time of day."""
    (slots, ahead), known = past.slots, np.flatnonzero(~np.isnan(past.kw))
    latest = np.full(past.calendar.slots_a_day, -1)
    np.maximum.at(latest, slots[known], known)
    return Prediction(np.append(past.kw, past.unseen_kw)[latest[ahead]], np.zeros(ahead.size))


def auto(past: Past) -> Prediction:
    """A daily profile `m` of the recent weeks, with its spread `s`, corrected by the latest reading.

    z[t]        = (kw[t] - m[t]) / s[t]                           (1)
    r[k]        = the correlation of z[t] and z[t + k] so far     (2)
    kw[t + k]   = m[t + k] + s[t + k] * r[k] * z[t]               (3)
    spread[t+k] = s[t + k] * sqrt(1 - r[k]^2)                     (4)
    """
    now, calendar = past.kw.size, past.calendar
    known, slots = ~np.isnan(past.kw), calendar.slots(by_the_sun=past.is_plant)
    if not known.any():
        return Prediction(*np.zeros((2, slots.size - now)))
    few = np.bincount(slots[:now], known, calendar.slots_a_day)[slots] < _FEW_READINGS
    fitted = known.copy()
    fitted[-1] &= few[now - 1]  # or the profile would hide part of the latest surprise
    kw, by_slot = np.where(known, past.kw, 0.0), _BySlot(past, slots[:now], fitted)
    mean_kw = by_slot.mean(kw, past.unseen_kw)[slots]
    if not past.is_plant:
        mean_kw += _week_kw(by_slot, kw - mean_kw[:now], slots, calendar.weekend)
    error_kw = (kw - mean_kw[:now]) * known
    spread_kw = np.sqrt(by_slot.mean(error_kw**2))[slots]
    spread_kw = np.maximum(spread_kw, few * _FIRST_ERROR * np.abs(mean_kw))
    spread_kw *= spread_kw > _NOISE * np.abs(kw).max()

    telling = known & (spread_kw[:now] > 0)  # a plant's night tells nothing of its day
    z = np.divide(error_kw, spread_kw[:now], out=np.zeros(now), where=telling).clip(
        -_OUTLIER, _OUTLIER
    )  # (1)
    mean_kw, spread_kw = mean_kw[now:], spread_kw[now:]
    if z.any():
        last = int(np.flatnonzero(telling)[-1])
        r = _correlations(z, telling, slots.size - last)[now - last :]  # (2)
        mean_kw, spread_kw = mean_kw + spread_kw * r * z[last], spread_kw * np.sqrt(1 - r**2)  # (3), (4)
    return Prediction(mean_kw.clip(kw.min(initial=0), kw.max(initial=0)), spread_kw)


def spread_of(errors: Past) -> Vector:
    """Return the spread to expect of a forecast made elsewhere, from its past errors."""
    (slots, ahead), known = errors.slots, ~np.isnan(errors.kw)
    variance = _BySlot(errors, slots, known).mean(np.nan_to_num(errors.kw) ** 2)
    return np.asarray(np.sqrt(variance[ahead]))


class _BySlot:
    """Means for each time of day, in which a reading counts for less as it ages."""

    def __init__(self, past: Past, slots: Indices, known: Flags) -> None:
        self._slots, self._count = slots, past.calendar.slots_a_day
        self._weights = known * np.exp2(np.arange(-known.size, 0) * (past.calendar.step_s / _HALF_LIFE_S))

    def mean(self, values: Vector, unseen: float = 0.0, among: Flags | bool = True) -> Vector:
        weights = self._weights * among
        total = self._sum(weights)
        means = np.full(self._count, unseen)
        np.divide(self._sum(weights * values), total, out=means, where=total > 0)
        return means

    def noise(self, among: Flags) -> Vector:
        """Return the variance of such a mean, as a share of that of one reading."""
        weights = self._weights * among
        return self._sum(weights**2) / np.maximum(self._sum(weights) ** 2, np.finfo(float).tiny)

    def _sum(self, values: Vector) -> Vector:
        return np.bincount(self._slots, values, self._count).astype(float, copy=False)


def _week_kw(by_slot: _BySlot, error_kw: Vector, slots: Indices, weekend: Flags) -> Vector:
    """Return how weekends and weekdays differ from the profile, as far as that is more than chance.

    An office keeps all of the difference and most homes little of it (James and Stein's shrinkage).
    """
    was = weekend[: error_kw.size]
    off_kw, on_kw = by_slot.mean(error_kw, among=was), by_slot.mean(error_kw, among=~was)
    week_kw = np.where(weekend, off_kw[slots], on_kw[slots])
    variance = by_slot.mean((error_kw - week_kw[: error_kw.size]) ** 2)
    by_chance = float(variance @ (by_slot.noise(was) + by_slot.noise(~was)))
    seen = float(((off_kw - on_kw) ** 2).sum())
    return week_kw * (1 - by_chance / seen) if seen > by_chance else 0 * week_kw


def _correlations(z: Vector, telling: Flags, lags: int) -> Vector:
    """Return the correlation at each lag from 0, or 0 where it is negative or could be chance."""

    def lagged(values: Vector) -> Vector:
        return np.correlate(np.append(values, np.zeros(lags - 1)), values, "valid")

    pairs = np.maximum(lagged(telling.astype(float)), 1)
    r = lagged(z) / pairs / (z @ z / telling.sum())
    return np.asarray(np.where(r > 2 / np.sqrt(pairs), np.minimum(r, 1.0), 0.0))
