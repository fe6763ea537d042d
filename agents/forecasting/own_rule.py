"""Whether a battery serves its owner better by storing the home's own surplus than by following the plan.

That rule answers each cloud and each kettle as it comes, which no plan can. Where the tariff hardly changes
over the day and the street has storage enough, this is worth more than all that the plan could earn it.
"""

from collections.abc import Mapping

import numpy as np

from agents.devices.base import MeterDevice, SetPoints, State
from agents.devices.load import Load
from agents.devices.renewable import Renewable
from agents.forecasting.member import expecting
from agents.forecasting.past import Prediction
from agents.model.following import follow
from agents.participant import Participant
from agents.public.setting import Setting
from clearing.arrays import Vector

_DAYS_TRIED = 7
# Assumed: where the community is short, so much of a member's import still comes from the grid. Likewise for
# feed-in where it has a surplus.
_UNSHARED = 0.5


def prefers_own_rule(
    member: Participant,
    setting: Setting,
    state: State,
    pasts_kw: Mapping[str, Vector],
    set_points: SetPoints,
    expected_price: Vector,
    pull: float,
) -> bool:
    """Live the member's last week both ways, with this day's plan and prices on each of its days.

    `member` is as forecast for the day, and `pasts_kw` are its devices' readings up to the day's start.
    """
    supply, grid, fee = member.supply(setting), setting.grid, setting.market.fee_per_kwh
    width = grid.import_price - fee - grid.export_price
    short = np.divide(expected_price - grid.export_price, width, out=0 * width, where=width > 0).clip(0, 1)
    price = grid.export_price + width * (short + pull * (0.5 - short))
    bought, sold = np.minimum(price + fee, supply.import_price), np.maximum(price, supply.export_price)
    bought += _UNSHARED * short * (supply.import_price - bought)
    sold -= _UNSHARED * (1 - short) * (sold - supply.export_price)
    days = [_as_it_was(member, setting, pasts_kw, ago) for ago in range(_DAYS_TRIED, 0, -1)]

    def lived(by_rule: tuple[str, ...]) -> tuple[float, float]:
        cost, charged_kw, carried = 0.0, 0.0, state
        for day in days:
            run = follow(day.resumed(carried, setting), setting, set_points, by_rule)
            cost += run.cost + setting.step_h * float(np.where(run.meter_kw > 0, bought, sold) @ run.meter_kw)
            charged_kw, carried = charged_kw + run.columns["charge_kw"].sum(), run.state
        return cost, charged_kw

    by_rule, charged_kw = lived(("battery",))
    # With no surplus of its own the rule leaves it idle, and there is nothing to weigh.
    return charged_kw > 0 and by_rule < lived(())[0]


def own_rule_kw(member: Participant, setting: Setting) -> Vector:
    """Return what the battery would give by that rule, if the forecast came true."""
    beside = (Load, Renewable, MeterDevice)
    others = [key for key, each in member.devices_by_key().items() if not isinstance(each, beside)]
    home = member.changed({key: None for key in others if key != "battery"})
    columns = follow(home, setting, {}).columns
    return columns["discharge_kw"] - columns["charge_kw"]


def _as_it_was(
    member: Participant, setting: Setting, pasts_kw: Mapping[str, Vector], ago: int
) -> Participant:
    """The forecast fills the gaps."""
    read = {}
    for key, past_kw in pasts_kw.items():
        kw = np.append(past_kw[-ago * round(24 / setting.step_h) :], np.full(setting.periods, np.nan))
        kw = kw[: setting.periods]
        read[key] = Prediction(np.where(np.isnan(kw), getattr(member, key).kw, kw), 0 * kw)
    return expecting(member, read)
