"""A member's days on forecasts: what it brings to each plan, and what its home is then to follow."""

import datetime as dt
import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path
from typing import Literal

import numpy as np

from agents.devices.base import SetPoints, State
from agents.errors import Refusal
from agents.participant import Participant
from agents.protocol.remote import OnForecasts, RollCall
from agents.transport.bus import log
from clearing.arrays import Vector
from ledger.client import Market
from ledger.errors import LedgerError
from tallywatt.day.plans import Plan, Planner, stores_of
from tallywatt.deploy.agent.home_days import home_days
from tallywatt.deploy.agent.savings import read_savings
from tallywatt.deploy.agent.signed_days import SignedDay, last_state, read_signed_days
from tallywatt.deploy.agent.storage import load, store
from tallywatt.deploy.clock import Clock
from tallywatt.deploy.files import MemberFile, Public, horizon_at, read_member
from tallywatt.deploy.mqtt.household import Household
from tallywatt.deploy.mqtt.sensors import IMPORT, Snapshot
from tallywatt.deploy.outlooks import MAX_DAYS_LATE, member_by_day, own_outlook, public_outlook
from tallywatt.errors import InputError
from tallywatt.scenario.model import Scenario
from tallywatt.scenario.outlook import Outlook
from tallywatt.scenario.reader import read_document

MAX_PLANS = 6
"""From one period. Like the attempts at a day, each gives the operator more sums to compare."""

_START_FILE = "opening.json"
_SKEW_S = 300  # between the operator's clock and the member's
_REFRESH_S, _RETRY_S = 3600, 20


@dataclass(frozen=True, kw_only=True)
class _DayStart:
    """What a day is negotiated from. It is kept, so that an attempt goes on the same after a restart."""

    format: Literal[1] = 1
    date: dt.date
    read_until_s: float
    state: State
    set_points: SetPoints | None = None
    """Of the plan that looked past the day's end."""
    energy_price: Vector | None = None
    by_rule: bool = False

    def plan(self, name: str) -> Plan | None:
        return None if self.set_points is None else _as_plan(name, self.set_points, self)


@dataclass(frozen=True)
class _Planning:
    """A plan that is being negotiated."""

    call: RollCall
    window: Scenario
    member: Participant
    day: Plan | None
    """The settled day that it revises. Ahead of a day, there is a `start` in its place."""
    start: _DayStart | None
    planner: Planner


def _as_plan(name: str, set_points: SetPoints, kept: _DayStart | SignedDay) -> Plan:
    return Plan(0, {name: set_points}, kept.energy_price, by_rule=frozenset([name] if kept.by_rule else []))


class OwnDays:
    def __init__(self, file: Path, market: Market, folder: Path, clock: Clock) -> None:
        self._file, self._market, self._folder, self._clock = file, market, folder, clock
        self.household: Household | None = None
        self._planning: _Planning | None = None
        self._plans_made: tuple[tuple[str, int], int] = (("", 0), 0)
        """The date and period of the latest plan, and how many were asked for from it."""
        self._latest: tuple[dt.date, Plan] | None = None
        """The plan that has replaced a settled day's own."""
        self._refresh_s = -math.inf

    @contextmanager
    def connected(self) -> Iterator[None]:
        """Join the home's own broker, if the member's file names one."""
        if (file := read_member(self._file)).mqtt is None:
            yield
            return
        member = file.devices(horizon_at(file.public_path, self._clock()))
        identity = f"tallywatt_{self._market.sender.address.hex()[:12]}"
        currency = str(read_document(file.public_path).get("currency", ""))
        self.household = Household(
            file.mqtt, file.path, member, currency, self._folder, identity, self._clock
        )
        self.household.saving = read_savings(self._folder).saved
        self.refresh()
        with self.household:
            yield

    def on_forecasts(
        self, file: MemberFile, call: RollCall, asked: OnForecasts, anew: bool
    ) -> tuple[Public, Participant]:
        """Return the day, or the hours of a plan, with the member as it expects to be."""
        if not anew and self._planning is not None and self._planning.call == call:
            return Public(self._planning.window, call.fingerprint), self._planning.member
        now_s, date = self._clock(), dt.date.fromisoformat(call.date)
        public = public_outlook(file.public_path, date, asked.replan_minutes)
        if call.fingerprint != (public.of_day if asked.period is None else public.of_plan):
            raise Refusal("its public file differs from the operator's")
        days_ahead = (public.outlook.today.setting.start.timestamp() - now_s) / 86_400
        if not -MAX_DAYS_LATE - 2 < days_ahead < 2:
            raise Refusal("the day is too far from today by its own clock")
        if asked.period is None:
            scenario = self._day(file, public.outlook)
        else:
            self._planning = self._plan(call, file, public.outlook, asked.period, asked.again)
            scenario = self._planning.window
        return Public(scenario, call.fingerprint), scenario.participants[scenario.names.index(file.name)]

    def _day(self, file: MemberFile, public: Outlook) -> Scenario:
        if (start := self._start(public.today.horizon.day)) is None:
            store(self._folder / _START_FILE, start := self._new_start(file, public))
        plan = start.plan(file.name)
        return self._planner(file, public, start.read_until_s).day_ahead({file.name: start.state}, plan)

    def _plan(self, call: RollCall, file: MemberFile, public: Outlook, period: int, again: bool) -> _Planning:
        today, name, now_s = public.today, file.name, self._clock()
        last, count = self._plans_made
        if (call.date, period) == last and count >= MAX_PLANS:
            raise Refusal(f"it has been asked for {MAX_PLANS} plans from this period, which is its limit")
        self._plans_made = (call.date, period), count + 1 if (call.date, period) == last else 1
        day, start, signed = None, None, self._settled().get(today.horizon.day)
        if signed is None:
            if period:
                raise Refusal("it has no seat in this day")
            start = (again and self._start(today.horizon.day)) or self._new_start(file, public)
            state, until_s = start.state, start.read_until_s
        else:
            step_s = public.calendar.step_s
            late_s = now_s - today.setting.start.timestamp() - period * step_s
            if not (0 <= period < today.setting.periods and -_SKEW_S <= late_s <= step_s + _SKEW_S):
                raise Refusal("the plan does not start now by its own clock")
            day, until_s = _as_plan(name, signed.outcome.schedule.set_points, signed), now_s + _SKEW_S
            state = self._true_state(file, public)
        planner, last_plan = self._planner(file, public, until_s), start.plan(name) if start else day
        window = planner.window(period, {name: state}, day, last_plan)
        member = window.participants[window.names.index(name)]
        if day is not None:  # it promises nothing of a store that it cannot see or steer
            member = member.changed({key: None for key in stores_of(member) if key not in state})
            members = tuple(member if each.name == name else each for each in window.participants)
            window = replace(window, participants=members)
        return _Planning(call, window, member, day, start, planner)

    def _planner(self, file: MemberFile, public: Outlook, until_s: float) -> Planner:
        sensors = self.household.sensors if self.household else None
        return Planner(own_outlook(file, public, sensors, until_s), "pool", None)

    def planned(self, set_points: SetPoints, energy_price: Vector | None) -> None:
        """Keep the result of the plan. After a day's first, choose between it and the battery's own rule."""
        planning = self._planning
        assert planning is not None and planning.call.period is not None
        period, member = planning.call.period, planning.member
        if planning.start is not None:
            start = replace(planning.start, set_points=set_points, energy_price=energy_price)
            if planning.start.set_points is None:
                plan, planner = _as_plan(member.name, set_points, start), planning.planner
                leaving = planner.blind or planner.leaving(plan, {member.name: start.state})
                start = replace(start, by_rule=bool(leaving))
            store(self._folder / _START_FILE, start)
        elif planning.day is not None:
            own = planning.day.of(member.name, period) | set_points | planning.day.binding_on(member, period)
            self._latest = (
                planning.window.horizon.day,
                replace(planning.day, first=period, set_points={member.name: own}, energy_price=energy_price),
            )
            self.refresh_soon()
            self.refresh()

    def signed(self, plan: SignedDay) -> SignedDay:
        """Add to a signed day what its first plan found."""
        start = self._start(plan.date)
        return replace(plan, energy_price=start.energy_price, by_rule=start.by_rule) if start else plan

    def refresh_soon(self) -> None:
        self._refresh_s = -math.inf

    def carried(self, date: dt.date) -> State | None:
        return last_state(self._folder, date, self._market)

    def _settled(self) -> dict[dt.date, SignedDay]:
        return {plan.date: plan for plan in self._recent() if plan.fate(self._market) == "settled"}

    def _recent(self) -> list[SignedDay]:
        first = dt.datetime.fromtimestamp(self._clock(), dt.UTC).date() - dt.timedelta(days=1)
        return list(takewhile(lambda plan: plan.date >= first, read_signed_days(self._folder)))

    def _start(self, date: dt.date) -> _DayStart | None:
        path = self._folder / _START_FILE
        return kept if path.exists() and (kept := load(path, _DayStart)).date == date else None

    def _new_start(self, file: MemberFile, public: Outlook) -> _DayStart:
        """A store starts the day at its true level now, and what the plan in force adds until then."""
        today, now_s = public.today, self._clock()
        state = (self.carried(today.horizon.day) or {}) | (true := self._true_state(file, public))
        for day in self.household.days if self.household else ():
            if day.set_points is not None and day.setting.start < today.setting.start:
                for key in true.keys() & day.set_points.keys() & {*stores_of(day.member)}:
                    gained_kwh = np.append(0, day.set_points[key]["gained_kwh"])
                    edges_s = day.edges_s[day.first :]
                    gained_kwh = gained_kwh[: len(edges_s)]
                    more_kwh = float(gained_kwh[-1] - np.interp(now_s, edges_s, gained_kwh))
                    state[key] = {"stored_kwh": max(state[key]["stored_kwh"] + more_kwh, 0.0)}
        return _DayStart(date=today.horizon.day, read_until_s=now_s, state=state)

    def _true_state(self, file: MemberFile, public: Outlook) -> State:
        """Return the stores' levels, if they are fresh, and the month's peak."""
        if self.household is None or not isinstance(present := self.household.sensors.present(), Snapshot):
            return {}
        state, setting, step_s = dict(present.state), public.today.setting, public.calendar.step_s
        if "tariff" in file.section and (tariff := member_by_day(file, public)[0].tariff):
            first_s = int(setting.start.replace(day=1).timestamp())
            edges_s = range(first_s, max(int(self._clock()), first_s + step_s) + 1, step_s)
            meter_kw = np.nan_to_num(self.household.sensors.mean_kw(IMPORT, edges_s))
            state["tariff"] = tariff.state_after(setting, {"meter_kw": meter_kw})
        return state

    def refresh(self) -> None:
        """Give the household its days. If they cannot be read, it keeps those that it has."""
        if self.household is None or self._clock() < self._refresh_s:
            return
        try:
            fates = [(plan, plan.fate(self._market)) for plan in self._recent()]
            settled = (plan for plan, fate in fates if fate == "settled")
            in_force = {
                each.date: _as_plan(each.member, each.outcome.schedule.set_points, each) for each in settled
            }
            if self._latest is not None and self._latest[0] in in_force:
                in_force[self._latest[0]] = self._latest[1]
            self.household.days = home_days(read_member(self._file), self._clock(), in_force)
            wait_s = _RETRY_S if any(fate == "signed" for _, fate in fates) else _REFRESH_S
        except (InputError, LedgerError) as error:
            log("cannot read its days", logging.ERROR, cause=str(error))
            wait_s = _REFRESH_S // 4
        self._refresh_s = self._clock() + wait_s
