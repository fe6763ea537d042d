"""A day that is planned on forecasts, and then lived on the load and sun that really came."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from agents.devices.base import MeterDevice, SetPoints, State
from agents.devices.load import Load
from agents.devices.renewable import Renewable
from agents.model.following import Followed, follow
from agents.participant import Participant
from agents.public.setting import Setting
from agents.sections import spliced
from clearing.arrays import Vector
from tallywatt.day.driver import Lived
from tallywatt.day.final_bills import Meter, Meters, called_reserve_kwh
from tallywatt.day.plans import Plan, Planner, stores_of
from tallywatt.day.result import DayResult
from tallywatt.scenario.model import Scenario
from tallywatt.scenario.outlook import Outlook

# A level that differs only by the solver's noise is the same level, which lets a backtest use many cores.
_STATE_DECIMALS = 4


class _ForecastDay:
    """`scenario` is the day to negotiate and sign, and `lived` adds what the devices then did."""

    def __init__(
        self, outlook: Outlook, states: Mapping[str, State], algorithm: str, seed: int | None
    ) -> None:
        self.outlook, self._states = outlook, states
        self._planner = Planner(outlook, algorithm, seed)
        self._plans = algorithm != "pro-rata"

    @cached_property
    def _first_plan(self) -> Plan | None:
        return self._planner.first_plan(self._states) if self._plans else None

    @cached_property
    def scenario(self) -> Scenario:
        scenario = self._planner.day_ahead(self._states, self._first_plan)
        return replace(scenario, notes=(*scenario.notes, *self.outlook.notes()))

    def lived(self, result: DayResult) -> DayResult:
        """Past the end of the readings, the day stays a plan."""
        first, real = self._first_plan, self.outlook.real
        result = replace(result, forecasting=self.outlook.forecasting, plans=_commitments(first))
        if isinstance(real, str):
            return result
        if not self._plans:
            return replace(result, followed=live_unplanned(real, self._states, _signed(result)))
        signed = replace(first or Plan(0, {}), set_points=_signed(result).set_points)
        followed, plans = _live(self._planner, real, self._states, signed)
        for name, kwh in called_reserve_kwh(result, meters_of(followed, real.setting)).items():
            member = real.participants[real.names.index(name)]
            called = _with_call(signed.of(name, 0), kwh / real.setting.step_h)
            followed[name] = _followed(member, real.setting, self._states.get(name, {}), called, ())
        return replace(result, followed=followed, plans=(*result.plans, *_commitments(*plans)))


def to_sign(
    day: Scenario | Outlook, states: Mapping[str, State], algorithm: str, seed: int | None
) -> tuple[Scenario, Lived | None]:
    """Return the day to negotiate, from what members carried, and what the driver then makes of it."""
    if isinstance(day, Scenario):
        return day.resumed(states), None
    forecast = _ForecastDay(day, states, algorithm, seed)
    return forecast.scenario, forecast.lived


def live_alone(outlook: Outlook, name: str, state: State) -> tuple[Followed, Plan] | None:
    """Return a member's day if it plans by itself on the same forecasts, and its first plan."""
    real, planner = outlook.real, Planner(outlook, "central", 0, alone=name)
    assert isinstance(real, Scenario)
    if (plan := planner.own_day({name: state})) is None:
        return None
    others = [other for other in real.names if other != name]
    return _live(planner, real.without(others), {name: state}, plan)[0][name], plan


def live_unplanned(real: Scenario, states: Mapping[str, State], plan: Plan) -> dict[str, Followed]:
    """Batteries store their owner's surplus, and cars charge on arrival. Heat and fuel still need `plan`."""
    lived = {}
    for each in real.participants:
        by_rule = [*stores_of(each), *(key for key, device in each if isinstance(device, Load | Renewable))]
        state, set_points = states.get(each.name, {}), plan.of(each.name, 0)
        lived[each.name] = _followed(each, real.setting, state, set_points, by_rule)
    return lived


def can_steer(member: Participant, setting: Setting) -> bool:
    """Whether a plan could change what the member's meter shows."""
    return any(
        bool(member.supply(setting).export_price.min() < max(device.cost_per_kwh, 0) or device.cost_per_kw2h)
        if isinstance(device, Renewable)
        else device.shiftable > 0
        if isinstance(device, Load)
        else not isinstance(device, MeterDevice)
        for device in member.devices()
    )


def meters_of(followed: Mapping[str, Followed], setting: Setting) -> Meters:
    def meter(each: Followed) -> Meter:
        generated_kwh = setting.step_h * each.columns["generator_kw"]
        return Meter.of_net(setting.step_h * each.meter_kw, generated_kwh if generated_kwh.any() else None)

    return {name: [meter(each)] for name, each in followed.items()}


def _live(
    planner: Planner, real: Scenario, states: Mapping[str, State], day: Plan
) -> tuple[dict[str, Followed], list[Plan]]:
    """Follow the day's plan and then each newer one. Where no new plan fits, the last one stands."""
    outlook, periods = planner.outlook, real.setting.periods
    steered = [each for each in real.participants if can_steer(each, real.setting)]
    parts: dict[str, list[Followed]] = {each.name: [] for each in steered}
    states, plan, plans = dict(states), day, []
    for first in range(0, periods if steered else 0, outlook.periods_a_plan):
        part = slice(first, min(first + outlook.periods_a_plan, periods))
        if first and (newer := planner.plan(first, states, day, plan)) is not None:
            plans.append(plan := newer)
        setting = Setting.spliced([real.setting], part)
        for member in steered:
            name, by_rule = member.name, ["battery"] if member.name in day.by_rule else []
            followed = _followed(
                spliced([member], part), setting, states.get(name, {}), plan.of(name, first), by_rule
            )
            parts[name].append(followed)
            states[name] = followed.state
    return {
        each.name: _joined(parts[each.name])
        if each.name in parts
        else _followed(each, real.setting, states.get(each.name, {}), {}, ())
        for each in real.participants
    }, plans


def _followed(
    member: Participant, setting: Setting, state: State, set_points: SetPoints, by_rule: Collection[str]
) -> Followed:
    followed = follow(member.resumed(state, setting), setting, set_points, by_rule)
    rounded = {
        key: {name: round(value, _STATE_DECIMALS) + 0.0 for name, value in each.items()}
        for key, each in followed.state.items()
    }
    return followed._replace(state=rounded)


def _joined(parts: list[Followed]) -> Followed:
    devices = dict.fromkeys(key for part in parts for key in part.given_kw)
    return Followed(
        {name: np.concatenate([part.columns[name] for part in parts]) for name in parts[0].columns},
        np.concatenate([part.meter_kw for part in parts]),
        sum(part.cost for part in parts),
        parts[-1].state,
        sum(part.missed_kwh for part in parts),
        {key: np.concatenate([p.given_kw.get(key, 0 * p.meter_kw) for p in parts]) for key in devices},
    )


def _signed(result: DayResult) -> Plan:
    return Plan(0, {name: outcome.schedule.set_points for name, outcome in result.outcomes.items()})


def _commitments(*plans: Plan | None) -> tuple[bytes, ...]:
    return tuple(plan.commitment for plan in plans if plan is not None and plan.commitment is not None)


def _with_call(set_points: SetPoints, called_kw: Vector) -> SetPoints:
    """Each device gives its part of the reserve that the member held."""
    held_kw = {
        key: np.maximum(each["reserve_kw"], 0) for key, each in set_points.items() if "reserve_kw" in each
    }
    total_kw, called = np.maximum(sum(held_kw.values()), 1e-300), dict(set_points)
    for key, kw in held_kw.items():
        more_kw, own = np.minimum(called_kw, total_kw) * (kw / total_kw), set_points[key]
        signs = {"injection_kw": 1, "discharge_kw": 1, "load_kw": -1}
        called[key] = own | {name: own[name] + sign * more_kw for name, sign in signs.items() if name in own}
    return called
