"""A forecaster from outside the package."""

from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike, NDArray

from agents.forecasting import registry
from agents.forecasting.past import Past, Prediction
from agents.registering import PlugIn, require_free
from clearing.arrays import Vector

Times = NDArray[np.datetime64]


class Forecaster(PlugIn):
    """Each forecast has a new instance, so that no day depends on the order in which days were played."""

    @abstractmethod
    def predict(self, past_kw: Vector, past_times: Times, times: Times, is_plant: bool) -> ArrayLike:
        """Return a load's or a plant's kW at `times`; or two rows, with the error's standard deviation.

        Times are the periods' starts by the local clock. A missing reading is NaN.
        """

    @classmethod
    def _enlist(cls, name: str) -> None:
        require_free(name, name in (*registry.forecasters(), registry.HINDSIGHT))
        registry.register(name, cls._prediction)

    @classmethod
    def _prediction(cls, past: Past) -> Prediction:
        rows = [cls._one(past_kw, past) for past_kw in past.kw]
        return Prediction(*np.array(rows).swapaxes(0, 1))

    @classmethod
    def _one(cls, past_kw: Vector, past: Past) -> Prediction:
        before, ahead = np.split(past.calendar.clock_s.astype("datetime64[s]"), [past_kw.size])
        # A row would still hold the other devices' readings, as its `base`.
        rows = np.array(cls().predict(past_kw.copy(), before, ahead, past.is_plant), dtype=float, ndmin=2)
        if rows.shape not in ((1, ahead.size), (2, ahead.size)) or not np.isfinite(rows).all():
            raise ValueError(f"{cls.__name__}.predict must return a finite number for each of its times")
        spread_kw = np.abs(rows[1]) if len(rows) == 2 else np.zeros(ahead.size)
        return Prediction(np.maximum(rows[0], 0) if past.is_plant else rows[0], spread_kw)
