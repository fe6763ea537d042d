"""A member as it expects to be, and how far it hedges against being wrong."""

import math
from collections.abc import Mapping

import numpy as np

from agents.devices.base import Device
from agents.forecasting.past import Prediction
from agents.participant import Participant
from clearing.arrays import Vector

# Assumed, between the errors of two neighbours. From 0.25 to 1 the bill hardly changes.
_CORRELATION = 0.4
_HALF_WIDTH = 1.5  # standard deviations, of the even spread that stands in for the error


def expecting(participant: Participant, predictions: Mapping[str, Prediction]) -> Participant:
    """Return the member with these devices, by key, as they are predicted."""
    devices = participant.all_devices()
    return participant.changed({key: _with_kw(devices[key], each.kw) for key, each in predictions.items()})


def _with_kw(device: Device, kw: Vector) -> Device:
    return device.changed({"kw": kw, "weather": None} if "weather" in vars(device) else {"kw": kw})


def hedge_kw(predictions: Mapping[str, Prediction], members: int) -> Vector | None:
    """Return the member's part of how far the net flow of so many members may stray.

    The spread of a sum of `n` alike is `n * s * sqrt(c + (1 - c) / n)` at correlation `c`, so the parts add
    up to the whole, and nobody learns another's.
    """
    spread_kw: Vector = np.sqrt(sum(each.spread_kw * each.spread_kw for each in predictions.values()))
    share = math.sqrt(_CORRELATION + (1 - _CORRELATION) / members)
    return _HALF_WIDTH * share * spread_kw if np.count_nonzero(spread_kw) else None
