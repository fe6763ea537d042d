"""A member as it expects to be, and how far it hedges against being wrong."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from agents.devices.base import Device
from agents.forecasting.methods import spread_of, yesterday
from agents.forecasting.past import Calendar, Past, Prediction
from agents.forecasting.registry import HINDSIGHT, forecasters
from agents.participant import Participant
from clearing.arrays import Vector

# Assumed, between the errors of two neighbours. From 0.25 to 1 the bill hardly changes.
_CORRELATION = 0.4
_HALF_WIDTH = 1.5  # standard deviations, of the even spread that stands in for the error


@dataclass(frozen=True)
class Readings:
    """One load or plant in each period of a calendar, with NaN where nothing is known."""

    kw: Vector
    is_plant: bool
    stated_kw: Vector | None = None
    """A forecast made elsewhere, which overrules the forecaster."""

    def predict(self, calendar: Calendar, now: int, method: str) -> Prediction:
        """From period `now` to the calendar's end. Only hindsight is shown a reading from `now` on."""
        past, ahead = Past(self.kw[:now], calendar, self.is_plant), slice(now, calendar.starts_s.size)
        if method == HINDSIGHT:
            prediction = _overruled(yesterday(past), self.kw[ahead], 0.0)
        else:
            prediction = forecasters()[method](past)
        if self.stated_kw is None:
            return prediction
        errors = Past(past.kw - self.stated_kw[:now], calendar, self.is_plant)
        return _overruled(prediction, self.stated_kw[ahead], spread_of(errors))


def _overruled(prediction: Prediction, kw: Vector, spread_kw: Vector | float) -> Prediction:
    gaps = np.isnan(kw)
    return Prediction(np.where(gaps, prediction.kw, kw), np.where(gaps, prediction.spread_kw, spread_kw))


def expecting(participant: Participant, predictions: Mapping[str, Prediction]) -> Participant:
    """Return the member with these devices, by key, as they are predicted."""
    devices = {key: _with_kw(getattr(participant, key), each.kw) for key, each in predictions.items()}
    return participant.model_copy(update=devices)


def _with_kw(device: Device, kw: Vector) -> Device:
    """A plain copy would keep what the device had worked out from its old series."""
    keys = {key: getattr(device, key) for key in type(device).model_fields if key != "weather"}
    return device.model_construct(device.model_fields_set, **keys | {"kw": kw})


def hedge_kw(predictions: Mapping[str, Prediction], members: int) -> Vector | None:
    """Return the member's part of how far the net flow of so many members may stray.

    The spread of a sum of `n` alike is `n * s * sqrt(c + (1 - c) / n)` at correlation `c`, so the parts add
    up to the whole, and nobody learns another's.
    """
    spread_kw: Vector = np.sqrt(sum(each.spread_kw**2 for each in predictions.values()))
    share = math.sqrt(_CORRELATION + (1 - _CORRELATION) / members)
    return _HALF_WIDTH * share * spread_kw if spread_kw.any() else None
