"""The forecasters that come with Tallywatt. Neither keeps anything between calls."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents.forecasting.past import Past, Prediction
from clearing.arrays import Flags, Vector

_HALF_LIFE_S = 7 * 86_400
_FEW_READINGS = 3
_FIRST_ERROR = 0.5  # of the profile, at a time of day with fewer readings than that
_OUTLIER = 3.0  # standard deviations
_NOISE = 1e-9  # of the largest reading
_TINY = 1e-300


def yesterday(past: Past) -> Prediction:
    """The latest reading at the same time of day."""
    by_day = _ByDay(past)
    latest_kw = np.zeros((len(past.kw), past.calendar.slots_a_day)) + past.unseen_kw
    for day in range(by_day.kw.shape[1]):
        np.copyto(latest_kw, by_day.kw[:, day], where=by_day.known[:, day])
    kw = latest_kw[:, by_day.ahead]
    return Prediction(kw, np.zeros(kw.shape))


def auto(past: Past) -> Prediction:
    """A daily profile `m` of the recent weeks, with its spread `s`, corrected by the latest reading.

    z[t]        = (kw[t] - m[t]) / s[t]                           (1)
    r[k]        = the correlation of z[t] and z[t + k] so far     (2)
    kw[t + k]   = m[t + k] + s[t + k] * r[k] * z[t]               (3)
    spread[t+k] = s[t + k] * sqrt(1 - r[k]^2)                     (4)
    """
    by_day = _ByDay(past)
    kw, known, ahead, weights = by_day.kw, by_day.known, by_day.ahead, by_day.weights
    if not known.any():
        return Prediction(*np.zeros((2, len(kw), ahead.size)))
    few = known.sum(axis=1) < _FEW_READINGS
    day, slot = divmod(int(by_day.places[-1]), kw.shape[2])
    weights[:, day, slot] *= few[:, slot]  # or the profile would hide part of the latest surprise
    profile_kw = _mean(weights, kw)
    if (unseen := few & ~known.any(axis=1)).any():
        profile_kw = np.where(unseen, past.unseen_kw, profile_kw)
    error_kw, mean_kw = kw - profile_kw[:, None], profile_kw[:, ahead]
    if not past.is_plant:
        was, will_be = by_day.weekend(past)
        off_kw, on_kw = _week_kw(weights, error_kw, was)
        error_kw -= np.where(was, off_kw[:, None], on_kw[:, None])
        mean_kw += np.where(will_be, off_kw[:, ahead], on_kw[:, ahead])
    lowest_kw, highest_kw = kw.min((1, 2), initial=0)[:, None], kw.max((1, 2), initial=0)[:, None]
    least_kw = _NOISE * np.maximum(highest_kw, -lowest_kw)

    def floored(spread_kw: Vector, few: Flags, mean_kw: Vector, least_kw: Vector) -> Vector:
        if few.any():
            spread_kw = np.maximum(spread_kw, few * _FIRST_ERROR * np.abs(mean_kw))
        return spread_kw * (spread_kw > least_kw)

    usual_kw = np.sqrt(_mean(weights, error_kw * error_kw))
    spread_kw = floored(usual_kw[:, ahead], few[:, ahead], mean_kw, least_kw)
    past_spread_kw = floored(usual_kw[:, None], few[:, None], kw - error_kw, least_kw[:, None])
    telling = known & (past_spread_kw > 0)  # a plant's night tells nothing of its day
    z = (error_kw * telling / np.maximum(past_spread_kw, _TINY)).clip(-_OUTLIER, _OUTLIER)  # (1)
    r, latest_z = _correlations(by_day.in_time(z), by_day.in_time(telling), ahead.size)  # (2)
    mean_kw, spread_kw = mean_kw + spread_kw * r * latest_z, spread_kw * np.sqrt(1 - r * r)  # (3), (4)
    return Prediction(np.minimum(np.maximum(mean_kw, lowest_kw), highest_kw), spread_kw)


def spread_of(errors: Past) -> Vector:
    """Return the spread to expect of a forecast made elsewhere, from its past errors."""
    by_day = _ByDay(errors)
    return np.sqrt(_mean(by_day.weights, by_day.kw**2)[:, by_day.ahead])


class _ByDay:
    """Readings by device, day and time of day, with zero in gaps. A reading counts for less as it ages."""

    def __init__(self, past: Past) -> None:
        (slots, self.ahead), count = past.slots, past.calendar.slots_a_day
        # A time of day that a clock change repeats or skips is from then on a day ahead or behind.
        order, seen = slots.argsort(kind="stable"), np.bincount(slots, minlength=count)
        days = np.empty_like(slots)
        days[order] = np.arange(slots.size) - (seen.cumsum() - seen).repeat(seen)
        self.places, self._shape = days * count + slots, (int(seen.max()), count)
        self._periods = np.zeros(self._shape, dtype=np.intp)
        self._periods.ravel()[self.places] = np.arange(slots.size)
        kw = past.kw.take(self._periods, axis=1)
        self.known = ~np.isnan(kw) & (np.arange(self._shape[0])[:, None] < seen)
        self.kw = np.where(self.known, kw, 0.0)
        self.weights = self.known * np.exp2(
            (self._periods - slots.size) * (past.calendar.step_s / _HALF_LIFE_S)
        )

    def weekend(self, past: Past) -> tuple[Flags, Flags]:
        """Return which readings were of a weekend, and which of the periods ahead are."""
        weekend = past.calendar.weekend
        return weekend[self._periods], weekend[self.places.size :]

    def in_time(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return a row for each device, in the order of the readings."""
        return values.reshape(len(values), -1).take(self.places, axis=1)


def _summed(weights: Vector, values: Vector) -> Vector:
    """Over the days."""
    total: Vector = np.einsum("idt,idt->it", weights, values)
    return total


def _mean(weights: Vector, values: Vector) -> Vector:
    return np.asarray(_summed(weights, values) / np.maximum(np.einsum("idt->it", weights), _TINY))


def _week_kw(weights: Vector, error_kw: Vector, weekend: Flags) -> tuple[Vector, Vector]:
    """Return how weekends and weekdays differ from the profile, as far as that is more than chance.

    An office keeps all of the difference and most homes little of it (James and Stein's shrinkage).
    """
    means_kw, noise = [], 0.0
    for among in (weights * weekend, weights * ~weekend):
        total = np.maximum(np.einsum("idt->it", among), _TINY**0.5)
        means_kw.append(_summed(among, error_kw) / total)
        noise += _summed(among, among) / (total * total)  # the variance of that mean, over that of a reading
    off_kw, on_kw = means_kw
    left_kw = error_kw - np.where(weekend, off_kw[:, None], on_kw[:, None])
    by_chance = (_mean(weights, left_kw * left_kw) * noise).sum(axis=1, keepdims=True)
    seen = ((off_kw - on_kw) ** 2).sum(axis=1, keepdims=True)
    kept = np.maximum(seen - by_chance, 0) / np.maximum(seen, _TINY)
    return kept * off_kw, kept * on_kw


def _correlations(z: Vector, telling: Flags, ahead: int) -> tuple[Vector, Vector]:
    """Return the correlation of each period ahead with the latest that tells anything, and that one's `z`.

    A correlation that is negative or could be chance counts as 0.
    """
    devices, now = z.shape
    ages = 1 + telling[:, ::-1].argmax(axis=1)
    padded = np.zeros((2, devices, now + ages.max() + ahead))
    padded[0, :, :now], padded[1, :, :now] = z, telling
    products, pairs = np.array(
        [
            [
                np.correlate(row[age : age + now + ahead - 1], row[:now])
                for row, age in zip(rows, ages.tolist(), strict=True)
            ]
            for rows in padded
        ]
    )
    squares, counts = np.einsum("kit,kit->ki", padded, padded)[:, :, None]
    pairs = np.maximum(pairs, 1)
    r = products * counts / np.maximum(pairs * squares, _TINY)
    return np.minimum(r, 1.0) * (r > 2 / np.sqrt(pairs)), z[np.arange(devices), now - ages][:, None]
