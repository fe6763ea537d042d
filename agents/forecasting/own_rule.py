"""Whether a battery serves its owner better by storing the home's own surplus than by following the plan.

That rule answers each cloud and each kettle as it comes, which no plan can. Where the tariff hardly changes
over the day and the street has storage enough, this is worth more than all that the plan could earn it.
With no surplus of its own the battery then stays idle, which can still beat a plan that serves only others.
"""

from collections.abc import Mapping

import numpy as np

from agents.devices.base import MeterDevice, SetPoints, State
from agents.devices.load import Load
from agents.devices.renewable import Renewable
from agents.forecasting.member import expecting
from agents.forecasting.past import Prediction
from agents.model.following import follow
from agents.participant import Participant, Steering
from agents.public.setting import Setting
from clearing.arrays import Vector

_DAYS_TRIED = 7
# Assumed: where the community is short, so much of a member's import still comes from the grid. Likewise for
# feed-in where it has a surplus.
_UNSHARED = 0.5
_TIE = 1e-4  # of the cost: where both ways leave a battery idle, a solver's noise must not choose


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

    def cost(by_rule: tuple[str, ...]) -> float:
        total, carried = 0.0, state
        for day in days:
            run = follow(day.resumed(carried, setting), setting, set_points, by_rule)
            total += run.cost + setting.step_h * float(
                np.where(run.meter_kw > 0, bought, sold) @ run.meter_kw
            )
            carried = run.state
        return total

    planned = cost(())
    return cost(("battery",)) < planned - _TIE * abs(planned)


def steering_by_rule(
    member: Participant, setting: Setting, predictions: Mapping[str, Prediction], hedge_kw: Vector | None
) -> Steering:
    """Return what a plan may expect of a home whose battery keeps to that rule.

    The battery takes up the forecast's errors until it is full or empty, and only the rest reaches the meter.
    So the home is lived at both ends of its hedge: the battery is held to their mean, and the hedge is what
    then lies between their meter flows. With the whole hedge, neighbours would charge on a surplus that
    never leaves this home.
    """
    beside = (Load, Renewable, MeterDevice)
    others = [key for key, each in member.devices_by_key().items() if not isinstance(each, beside)]
    home = member.changed({key: None for key in others if key != "battery"})
    if hedge_kw is None:
        return Steering(None, {"battery": follow(home, setting, {}).given_kw["battery"]})
    spreads = hedge_kw / np.maximum(sum(each.spread_kw for each in predictions.values()), 1e-300)
    short, spare = (follow(_strayed(home, predictions, sign * spreads), setting, {}) for sign in (1, -1))
    held_kw = (short.given_kw["battery"] + spare.given_kw["battery"]) / 2
    return Steering(np.abs(short.meter_kw - spare.meter_kw) / 2, {"battery": held_kw})


def _strayed(member: Participant, predictions: Mapping[str, Prediction], spreads: Vector) -> Participant:
    """Return the member with its loads higher, and its plants lower, by so many of their spreads."""
    strayed = {}
    for key, each in predictions.items():
        kw, error_kw = getattr(member, key).kw, spreads * each.spread_kw
        kw = np.maximum(kw - error_kw, 0) if isinstance(getattr(member, key), Renewable) else kw + error_kw
        strayed[key] = each._replace(kw=kw)
    return expecting(member, strayed)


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
