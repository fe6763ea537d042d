"""Renewable communities in a scenario: each plant's reserve becomes its share of the community's."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agents.participant import Participant
from agents.uncertainty.community import community_need_kw, shares_kw
from agents.uncertainty.forecast import Forecast
from clearing.arrays import Vector


class Pooled(NamedTuple):
    participants: tuple[Participant, ...]
    """In the order given."""
    notes: tuple[str, ...]
    """Sentences for the user: what was assumed, and where pooling raises the need."""


def pooled(participants: Sequence[Participant], risk: float) -> Pooled:
    """Set `reserve_kw` on every plant that names a pool. Raises ValueError, naming the pool."""
    pools: dict[str, dict[tuple[int, str], Forecast]] = {}
    for seat, participant in enumerate(participants):
        for key, device in participant:
            if isinstance(device, Forecast) and device.pool is not None:
                plant = device.model_copy(update={"reserve_kw": None})
                pools.setdefault(device.pool, {})[seat, key] = plant

    result, notes = list(participants), []
    for name, members in sorted(pools.items()):
        plants = list(members.values())
        if len(plants) == 1:
            notes.append(f'Pool "{name}" has one plant, which keeps its own reserve. Check the name.')
            continue
        try:
            need_kw = community_need_kw(plants, risk)
        except ValueError as error:
            raise ValueError(f'pool "{name}" {error}') from None
        own_kw = np.array([plant.uncertain_kw(risk) for plant in plants])
        split_kw = shares_kw(need_kw, own_kw, np.array([plant.available_kw for plant in plants]))
        for ((seat, key), plant), share_kw in zip(members.items(), split_kw, strict=True):
            sharing = plant.model_copy(update={"reserve_kw": share_kw})
            result[seat] = result[seat].changed({key: sharing})
        notes += _remarks(name, plants, need_kw, own_kw.sum(axis=0))
    return Pooled(tuple(result), tuple(notes))


def _remarks(name: str, plants: Sequence[Forecast], need_kw: Vector, apart_kw: Vector) -> list[str]:
    remarks = []
    uncertain = [plant for plant in plants if plant.is_uncertain]
    if len(uncertain) > 1 and any(plant.history is None for plant in uncertain):
        remarks.append(
            f'Pool "{name}" takes the errors of plants with no history to be independent. Those of '
            "neighbours seldom are, and they then need more reserve. Give each plant a history to measure it."
        )
    if (raised := need_kw > apart_kw * (1 + 1e-6) + 1e-9).any():
        worst = int((need_kw - apart_kw).argmax())
        remarks.append(
            f'Pool "{name}" needs more reserve than its plants would apart in {raised.sum()} of '
            f"{raised.size} periods: {need_kw[worst]:,.3f} kW against {apart_kw[worst]:,.3f} kW in period "
            f"{worst}."
        )
    return remarks
