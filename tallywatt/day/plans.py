"""Planning the hours ahead on forecasts. A plan steers devices; nobody signs or pays for it."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from hashlib import sha256

import numpy as np

from agents.devices.base import SetPoints, State
from agents.devices.renewable import Renewable
from agents.devices.store import Store
from agents.forecasting.member import expecting, hedge_kw
from agents.forecasting.own_rule import prefers_own_rule, steering_by_rule
from agents.participant import Participant, Steering
from agents.public.setting import Setting
from agents.sections import spliced, splicer
from clearing.arrays import Vector
from clearing.errors import ClearingError
from ledger.commitments import FIRST_HEAD, next_head
from tallywatt.data.horizon import MAX_PERIODS
from tallywatt.day.community import LocalCommunity
from tallywatt.errors import InputError
from tallywatt.scenario.model import Scenario
from tallywatt.scenario.outlook import Outlook
from tallywatt.scenario.parts import fitted
from tallywatt.scenario.pools import pooled

# Past the periods that follow a plan. So far ahead, the level at which a store ends no longer matters.
_LOOK_AHEAD_MINUTES = 24 * 60


@dataclass(frozen=True)
class Plan:
    first: int
    """The period of the day at which it starts."""
    set_points: Mapping[str, SetPoints]
    """By member."""
    energy_price: Vector | None = None
    """What a further kWh is expected to be worth. None unless all members face one price."""
    commitment: bytes | None = None
    """The head of the chain of the day's planning rounds so far, if there were any."""
    by_rule: frozenset[str] = frozenset()
    """The members whose battery stores their own surplus all day, whatever is planned."""

    def of(self, name: str, period: int) -> SetPoints:
        """Return a member's set points from a period of the day on."""
        return {key: self._from(period, each) for key, each in self.set_points.get(name, {}).items()}

    def binding_on(self, member: Participant, period: int) -> SetPoints:
        """Return those of a member's set points that no later plan moves."""
        devices, own = member.all_devices(), self.set_points.get(member.name, {})
        return {
            key: self._from(period, each)
            for key, each in own.items()
            if not isinstance(devices.get(key), (Store, Renewable))
        }

    def _from(self, period: int, set_points: Mapping[str, Vector]) -> dict[str, Vector]:
        return {name: kw[period - self.first :] for name, kw in set_points.items()}


class Planner:
    """Makes one day's plans, for all members together or for one alone."""

    def __init__(self, outlook: Outlook, algorithm: str, seed: int | None, alone: str | None = None) -> None:
        self.outlook, self._seed = outlook, seed
        self._algorithm = algorithm if alone is None else "central"
        self._metered = alone is not None or outlook.today.delivery == "metered"
        self._days = outlook.days if alone is None else [_alone(day, alone) for day in outlook.days]
        self._community: LocalCommunity | None = None

    def plan(
        self, period: int, states: Mapping[str, State], day: Plan | None, last: Plan | None
    ) -> Plan | None:
        """Plan from the start of a period, or return None if no plan fits.

        Once there is a plan for the `day`, a later one moves only stores and plants. A load's shifts must add
        up to nothing by midnight, and a generator is bound by its ramps and starts.
        """
        by_rule = last.by_rule if last else self.blind
        window = self.window(period, states, day, last)
        plan = self._negotiated(
            window, replace(last or Plan(0, {}), first=period, by_rule=by_rule), exact=False
        )
        if plan is not None and day is not None:
            for member in window.participants:
                plan.set_points[member.name].update(day.binding_on(member, period))
        return plan

    def window(
        self, period: int, states: Mapping[str, State], day: Plan | None, last: Plan | None
    ) -> Scenario:
        """Return the hours that a plan from this period covers, with the last plan's prices to start from."""
        window = self._window(period, states, day, last.by_rule if last else self.blind)
        if last is None or last.energy_price is None:
            return window
        known = last.energy_price[period - last.first :][: window.setting.periods]
        price = np.append(known, np.full(window.setting.periods - known.size, known[-1:].sum()))
        return replace(window, setting=replace(window.setting, expected_price=price))

    @cached_property
    def blind(self) -> frozenset[str]:
        return frozenset(name for name in self._days[0].names if self.outlook.is_blind(name))

    def first_plan(self, states: Mapping[str, State]) -> Plan | None:
        """If some would rather keep their battery to themselves at the plan's prices, the rest plan again."""
        if (plan := self.plan(0, states, None, None)) is None or not (leaving := self.leaving(plan, states)):
            return plan
        plan = replace(plan, by_rule=plan.by_rule | leaving)
        return self.plan(0, states, None, plan) or plan

    def leaving(self, plan: Plan, states: Mapping[str, State]) -> set[str]:
        """Return those whose battery would serve them better by its own rule than by a day's first plan."""
        today, leaving = self._days[0], set[str]()
        if plan.energy_price is None or not self._metered:
            return leaving
        periods = slice(0, today.setting.periods)
        for member in (each for each in today.participants if "battery" in stores_of(each)):
            name, predictions = member.name, self.outlook.predictions(member.name, periods)
            if (
                name not in plan.by_rule
                and hedge_kw(predictions, 1) is not None
                and prefers_own_rule(
                    expecting(member, predictions),
                    today.setting,
                    states.get(name, {}),
                    {key: each.kw[: self.outlook.first] for key, each in self.outlook.readings[name].items()},
                    plan.of(name, 0),
                    plan.energy_price[periods],
                    today.settlement.pull,
                )
            ):
                leaving.add(name)
        return leaving

    def own_day(self, states: Mapping[str, State]) -> Plan | None:
        """Return the day's plan of a member who is alone, and so has no day to sign."""
        plan = self.plan(0, states, None, None)
        (member,) = self._days[0].participants
        bound = (member.load and member.load.shiftable) or (member.generator and member.generator.can_stop)
        return self._negotiated(self.day_ahead(states, plan), plan, exact=True) if plan and bound else plan

    def _negotiated(self, window: Scenario, draft: Plan, exact: bool) -> Plan | None:
        """Fill in a plan's set points and prices, and add its rounds to its commitment."""
        if self._community is None:
            self._community = LocalCommunity(window, self._seed)  # its keys sign only the rounds
        else:
            self._community.turn_to(window)
        community, roots = self._community, list[bytes]()
        scope = sha256(
            b"plan" + community.terms.start_s.to_bytes(8) + (head := draft.commitment or FIRST_HEAD)
        ).digest()
        try:
            energy_price = community.plan(self._algorithm, scope, roots.append, exact)
        except ClearingError:
            return None
        set_points = {
            name: agent.set_points() for name, agent in zip(window.names, community.agents, strict=True)
        }
        commitment = reduce(next_head, roots, head) if roots else None
        return replace(draft, set_points=set_points, energy_price=energy_price, commitment=commitment)

    def _window(
        self, period: int, states: Mapping[str, State], day: Plan | None, by_rule: Collection[str]
    ) -> Scenario:
        outlook, days, today = self.outlook, self._days, self._days[0]
        ahead = outlook.periods_a_plan + _LOOK_AHEAD_MINUTES // today.horizon.step_minutes
        end = min(period + min(ahead, MAX_PERIODS), sum(each.setting.periods for each in days))
        periods = slice(period, max(end, today.setting.periods))
        setting = Setting.spliced([each.setting for each in days], periods)
        share = setting.periods / today.setting.periods
        members = []
        for cut in self._splicers:
            member = cut(periods)
            name, stores = member.name, stores_of(member)
            predictions = outlook.predictions(name, periods)
            member = expecting(member, predictions)
            member = _shifted(member, day, period) if day else member
            if member.allowance_kg or member.bank_kg:
                member = member.changed(
                    {"allowance_kg": share * member.allowance_kg, "bank_kg": share * member.bank_kg}
                )
            # An owner's own `final` binds where the plan ends, as does the default if there is no next day.
            free = len(days) > 1 and all(getattr(member, key).final is None for key in stores)
            member = member.resumed(states.get(name, {}), setting, 0.0 if free else None)
            # Under `firm` a deviation has a price of its own, which the plan does not change.
            hedge = hedge_kw(predictions, len(today.participants)) if self._metered else None
            if name in by_rule and "battery" in stores:
                members.append(member.steered(steering_by_rule(member, setting, predictions, hedge)))
            else:
                members.append(member.steered(Steering(hedge)))
        return replace(
            today,
            horizon=today.horizon.window(periods),
            setting=setting,
            participants=tuple(members),
            settlement=spliced([each.settlement for each in days], periods),
        )

    @cached_property
    def _splicers(self) -> list[Callable[[slice], Participant]]:
        return [splicer(member) for member in zip(*(day.participants for day in self._days), strict=True)]

    def day_ahead(self, states: Mapping[str, State], plan: Plan | None) -> Scenario:
        """Return the day to be signed: the forecasts, with stores held to a plan that saw past midnight."""
        today, members = self._days[0], []
        setting, periods = today.setting, slice(0, today.setting.periods)
        expected = [
            expecting(each, self.outlook.predictions(each.name, periods)) for each in today.participants
        ]
        try:
            checked = pooled(fitted(expected, setting), setting.market.risk).participants
        except ValueError as error:
            raise InputError(f"{today.path}: on its forecasts, {error}") from None
        if plan is None:
            return replace(today, participants=checked).resumed(states)
        for member in checked:
            own = plan.of(member.name, 0)
            held_kw = {key: own[key]["injection_kw"][periods] for key in stores_of(member)}
            members.append(
                member.resumed(states.get(member.name, {}), setting, 0.0).steered(
                    Steering(None, held_kw, signed=True)
                )
            )
        price = None if plan.energy_price is None or not self._metered else plan.energy_price[periods]
        return replace(today, setting=replace(setting, expected_price=price), participants=tuple(members))


def stores_of(member: Participant) -> Sequence[str]:
    return [key for key, each in member.all_devices().items() if isinstance(each, Store) and each.matters()]


def _shifted(member: Participant, day: Plan, period: int) -> Participant:
    if member.load is None or not member.load.shiftable:
        return member
    shift_kw = day.of(member.name, period).get("load", {}).get("shift_kw", np.zeros(0))
    kw = member.load.kw + np.pad(shift_kw, (0, member.load.kw.size))[: member.load.kw.size]
    return member.changed({"load": member.load.changed({"kw": kw, "shiftable": 0.0})})


def _alone(day: Scenario, name: str) -> Scenario:
    """With no market there is no reserve to buy, and the network is no concern of the member's."""
    apart: dict[str, object] = {"partners": None, "trading_costs": {}, "federation": None, "bus": None}
    member = day.participants[day.names.index(name)]
    firm = {"reserve_kw": np.zeros(day.setting.periods), "pool": None}
    plants = {key: each.changed(firm) for key, each in member if isinstance(each, Renewable)}
    member = member.changed(apart | plants)
    return replace(day, setting=replace(day.setting, network=None), participants=(member,))
