"""From the readings of loads and plants to their forecasts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from agents.forecasting.methods import spread_of, yesterday
from agents.forecasting.past import Calendar, Past, Prediction
from agents.forecasting.registry import HINDSIGHT, forecasters
from clearing.arrays import Vector

_AT_ONCE = 32  # devices


@dataclass(frozen=True)
class Readings:
    """One load or plant in each period of a calendar, with NaN where nothing is known."""

    kw: Vector
    is_plant: bool
    stated_kw: Vector | None = None
    """A forecast made elsewhere, which overrules the forecaster."""


def predict(devices: Sequence[Readings], calendar: Calendar, now: int, method: str) -> list[Prediction]:
    """From period `now` to the calendar's end. Only hindsight is shown a reading from `now` on.

    Each device is predicted from its own readings. Doing many at once only saves NumPy's time for each call.
    """
    forecaster = yesterday if method == HINDSIGHT else forecasters()[method]
    predictions: dict[int, Prediction] = {}
    for is_plant in (False, True):
        alike = [index for index, each in enumerate(devices) if each.is_plant == is_plant]
        for batch in (alike[first : first + _AT_ONCE] for first in range(0, len(alike), _AT_ONCE)):
            past = Past(np.array([devices[index].kw[:now] for index in batch]), calendar, is_plant)
            predictions.update(zip(batch, map(Prediction, *forecaster(past)), strict=True))
    ahead = slice(now, calendar.starts_s.size)
    for index, each in enumerate(devices):
        if method == HINDSIGHT:
            predictions[index] = _overruled(predictions[index], each.kw[ahead], 0.0)
        if each.stated_kw is not None:
            errors = Past(each.kw[None, :now] - each.stated_kw[:now], calendar, each.is_plant)
            predictions[index] = _overruled(predictions[index], each.stated_kw[ahead], spread_of(errors)[0])
    return [predictions[index] for index in range(len(devices))]


def _overruled(prediction: Prediction, kw: Vector, spread_kw: Vector | float) -> Prediction:
    gaps = np.isnan(kw)
    return Prediction(np.where(gaps, prediction.kw, kw), np.where(gaps, prediction.spread_kw, spread_kw))
