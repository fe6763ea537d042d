"""A plant's past forecasts and outcomes, and what they say about a new forecast."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from clearing.arrays import Vector

MIN_PERIODS = 50
"""The fewest past periods with a forecast above zero from which an error is estimated."""

_LIKE_SHARE, _FEWEST_LIKE, _MOST_LIKE = 0.2, 200, 2000
# A forecast near zero can be beaten many times over. That is no risk, but it would swamp the spread.
_HIGHEST_RATIO = 2.0


@dataclass(frozen=True, eq=False)
class History:
    """Past periods of the market's own length, in order of time. No power is below zero."""

    starts_s: NDArray[np.int64]
    forecast_kw: Vector
    outcome_kw: Vector


def joint_outcomes_kw(histories: Sequence[History], forecasts_kw: Vector) -> Vector:
    """Samples of the plants' outputs, by plant and draw, for one forecast above zero each.

    Errors depend on the level of the forecast, so only the fifth of the past that is most like these
    forecasts is used. Each such period gives `forecast * past outcome / past forecast` for every plant,
    which keeps whatever ties their errors together. The histories must share their periods.
    """
    past_kw = np.array([history.forecast_kw for history in histories])
    usable = np.flatnonzero((past_kw > 0).all(axis=0))
    if usable.size < MIN_PERIODS:
        raise ValueError(
            f"has {usable.size} past periods with a forecast above zero for every plant, but needs at least "
            f"{MIN_PERIODS}. Give histories that cover the same days."
        )
    distance = ((past_kw[:, usable] - forecasts_kw[:, None]) ** 2).sum(axis=0)
    count = min(int(np.clip(_LIKE_SHARE * usable.size, _FEWEST_LIKE, _MOST_LIKE)), usable.size)
    # All that tie with the last are taken, so that a flat forecast uses its whole history.
    like = usable[distance <= np.partition(distance, count - 1)[count - 1]]
    outcome_kw = np.array([history.outcome_kw[like] for history in histories])
    ratios = np.minimum(outcome_kw, _HIGHEST_RATIO * past_kw[:, like]) / past_kw[:, like]
    outputs_kw: Vector = forecasts_kw[:, None] * ratios
    return outputs_kw


def aligned(histories: Sequence[History]) -> list[History]:
    """Each history, cut to the periods that all of them have."""
    common_s = reduce(np.intersect1d, (history.starts_s for history in histories))
    places = [np.searchsorted(history.starts_s, common_s) for history in histories]
    return [
        History(common_s, history.forecast_kw[kept], history.outcome_kw[kept])
        for history, kept in zip(histories, places, strict=True)
    ]
