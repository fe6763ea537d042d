"""What a continuous operator has to do: open days, plan them again, and deliver them."""

import datetime as dt
import logging
import math
import re
from collections.abc import Callable, Collection
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

from agents.protocol.remote import OnForecasts
from agents.transport.bus import Bus, log
from ledger.format2.rules import on_record
from ledger.records import Phase
from ledger.statement import SignedMeterDay
from tallywatt.day.driver import explained
from tallywatt.day.ledgers import quiet
from tallywatt.day.plans import Plan, Planner
from tallywatt.deploy.clock import stamp
from tallywatt.deploy.files import horizon_at
from tallywatt.deploy.operator.delivery import collect, tell_bills
from tallywatt.deploy.operator.remote import named, requester_of
from tallywatt.deploy.operator.roll_call import call_roll
from tallywatt.deploy.outlooks import MAX_DAYS_LATE, PublicOutlook, public_outlook
from tallywatt.errors import InputError, MarketError, ShortOfMoney
from tallywatt.io.text import quoted
from tallywatt.market import days, delivery, pending, sealing
from tallywatt.market.folder import MarketFolder, open_market
from tallywatt.results.register import read_register
from tallywatt.scenario.algorithm import choose_algorithm
from tallywatt.scenario.model import Scenario
from tallywatt.scenario.outlook import check_replan

_DAY = dt.timedelta(days=1)


@dataclass(frozen=True)
class Options:
    public: Path
    market: Path
    keys: Path
    rpc: str
    algorithm: str | None
    patience_s: float
    open_at: dt.time
    replan_minutes: int | None

    def opened(self) -> AbstractContextManager[MarketFolder]:
        return open_market(self.market, self.keys, self.rpc)


def timetable(
    scenario: Scenario, algorithm: str, open_at: str | None, replan_minutes: int | None
) -> tuple[dt.time, int | None]:
    """Return what `--open-at` and `--replan` ask for. Firm trades stand, so they get no new plan."""
    if algorithm == "pro-rata":
        raise InputError("pro-rata steers nothing, so it needs no operator. Use `tallywatt bill` each month.")
    if not (found := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)", (open_at or "18:00").strip())):
        raise InputError(f"--open-at is {quoted(open_at or '')}, but must be a time of day such as 18:00.")
    if replan_minutes is None and scenario.delivery == "metered":
        step = scenario.horizon.step_minutes
        replan_minutes = step * math.ceil(60 / step)
    check_replan(scenario, replan_minutes or None)
    return dt.time(int(found[1]), int(found[2])), replan_minutes or None


class Duty(NamedTuple):
    kind: Literal["open", "plan", "deliver"]
    subject: str
    carry_out: Callable[[], bool]
    """Returns False if there is nothing to do yet."""

    @property
    def name(self) -> str:
        return f"{self.kind} {self.subject}"


class Duties:
    def __init__(self, options: Options, bus: Bus) -> None:
        self._options, self._bus = options, bus
        with options.opened() as market:
            self._private = market.private
        self._last: tuple[dt.date, Plan] | None = None
        """The latest plan of a settled day, whose prices the next one starts from."""
        self._first: tuple[dt.date, Plan] | None = None
        """The plan with which the latest day was opened."""
        self._signed: dict[int, dict[int, SignedMeterDay]] = {}
        """The readings of days that wait for more, by day and seat."""

    def due(self, now_s: float) -> list[Duty]:
        """Return the most urgent first: days that have begun, the next plan, deliveries, and tomorrow."""
        options, settled = self._options, read_register(self._options.market).days
        horizon = horizon_at(options.public, now_s)
        today, now = horizon.day, dt.datetime.fromtimestamp(now_s, horizon.zone)
        last = today + _DAY * (now.time() >= options.open_at)
        first = max(max(settled) + _DAY, today - MAX_DAYS_LATE * _DAY) if settled else last
        dates = [first + each * _DAY for each in range((last - first).days + 1)]
        opens = {date: Duty("open", str(date), partial(self._open, date, now_s)) for date in dates}
        duties = [duty for date, duty in opens.items() if date <= today]
        if today in settled and options.replan_minutes:
            period = int((now - horizon.starts[0]) / horizon.step)
            since = period - period % max(options.replan_minutes // horizon.step_minutes, 1)
            planned = self._last is not None and (self._last[0], self._last[1].first) >= (today, since)
            if period < len(horizon.starts) and not planned:
                subject = stamp(horizon.starts[since].timestamp())
                duties.append(Duty("plan", subject, partial(self._plan_again, today, period)))
        waiting = {date: n for date, n in settled.items() if pending.is_pending(self._private, n)}
        self._signed = {number: self._signed.get(number, {}) for number in waiting.values()}
        for date, number in waiting.items():
            if date < today:
                duties.append(Duty("deliver", str(date), partial(self._deliver, date, number)))
        return duties + [duty for date, duty in opens.items() if date > today]

    def _open(self, date: dt.date, now_s: float) -> bool:
        public = public_outlook(self._options.public, date, self._options.replan_minutes)
        today = public.outlook.today
        if today.delivery == "firm" and now_s > today.setting.start.timestamp():
            raise MarketError(f"{date} has begun, and firm trades for hours that are past cannot be kept.")
        with self._options.opened() as market:
            if days.settled_folder(market, today):
                return True
            planner, algorithm = self._planner(public, self._away(market, today))
            plan = None
            try:
                plan = self._plan(market, public, planner, algorithm, None, 0)
                # At those prices a member may leave its battery to its own rule, and it does not say so.
                if today.delivery == "metered":
                    plan = self._plan(market, public, planner, algorithm, plan, 0, again=True)
            except MarketError as error:
                log("a plan ahead of the day failed", logging.WARNING, date=date, cause=str(error))
            self._settle(market, planner.day_ahead({}, plan), public.of_day, algorithm, plan)
            if plan is not None:
                self._first = date, plan
                _commit(market, date, plan)
        return True

    def _settle(
        self, market: MarketFolder, day: Scenario, fingerprint: bytes, algorithm: str, plan: Plan | None
    ) -> None:
        """A member whose deposit has run out does not cost the others their day."""
        asked = OnForecasts(self._options.replan_minutes, None, False)
        community = call_roll(market, day, fingerprint, self._bus, self._options.patience_s, asked)
        if plan is not None and not plan.set_points.keys() >= set(community.scenario.names):
            # A member signs at a plan's prices only if it has adopted that plan.
            community.scenario = replace(
                community.scenario, setting=replace(day.setting, expected_price=None)
            )
        try:
            days.settle_day(market, community, algorithm, quiet)
        except ShortOfMoney as short:
            if not short.names < set(community.scenario.names) - day.intermediaries:
                raise
            for name in sorted(short.names):
                log("left out", logging.WARNING, member=name, reason="is short of money")
            self._settle(market, community.scenario.without(short.names), fingerprint, algorithm, plan)
        else:
            log("settled", date=day.horizon.day, present=len(community.scenario.names))

    def _deliver(self, date: dt.date, number: int) -> bool:
        """Bill a day once all its readings are in, or their time is up."""
        with self._options.opened() as market:
            pending.tidy(market)
            if market.reader.status(number).phase != Phase.SETTLED:
                return True
            day, signed = delivery.settled_day(market, number), self._signed[number]
            requester = requester_of(market.as_operator, self._bus, self._options.patience_s)
            for seat in [seat for seat, _ in on_record(day) if seat in signed]:
                del signed[seat]  # its meter has spoken for itself meanwhile
            if market.reader.is_sealed:
                signed |= {each.readings.seat: each for each in sealing.waiting(market, day)}
            lacking = collect(requester, day, market.current, signed)
            reasons = {delivery.seat_names(market, day)[seat]: why for seat, why in lacking.items()}
            if lacking and market.chain.now_s() <= day.readings_due_s:
                log("awaits readings", date=date, members=named(reasons))
                return False
            day = delivery.bill_day(market, day, {}, list(signed.values()))
        log("delivered", date=date, without_readings=list(reasons))
        tell_bills(requester, day)
        return True

    def _plan_again(self, date: dt.date, period: int) -> bool:
        public = public_outlook(self._options.public, date, self._options.replan_minutes)
        last = next((each[1] for each in (self._last, self._first) if each and each[0] == date), None)
        with self._options.opened() as market:
            planner, algorithm = self._planner(public, self._away(market, public.outlook.today))
            plan = self._plan(market, public, planner, algorithm, last, period)
            self._last = date, plan
            _commit(market, date, plan)
        return True

    def _planner(self, public: PublicOutlook, away: Collection[str]) -> tuple[Planner, str]:
        outlook = public.outlook.without(away)
        algorithm = choose_algorithm(outlook.today, self._options.algorithm)
        return Planner(outlook, algorithm, None), algorithm

    def _away(self, market: MarketFolder, scenario: Scenario) -> set[str]:
        """A newcomer may be in the public file before it is admitted."""
        admitted = scenario.without(set(scenario.names) - market.register.members.keys())
        if not admitted.participants:
            raise InputError(f"{market.folder} has admitted nobody whom {scenario.path} lists.")
        present = admitted.without(days.absences(market, admitted, mandates=False))
        return set(scenario.names) - set(present.names)

    def _plan(
        self,
        market: MarketFolder,
        public: PublicOutlook,
        planner: Planner,
        algorithm: str,
        last: Plan | None,
        period: int,
        again: bool = False,
    ) -> Plan:
        window = planner.window(period, {}, None, last)
        asked = OnForecasts(self._options.replan_minutes, period, again)
        community = call_roll(market, window, public.of_plan, self._bus, self._options.patience_s, asked)
        with explained(community.scenario):
            plan = community.plan_together(algorithm, last)
        for name in (name for name in community.scenario.names if name not in plan.set_points):
            log("keeps its last plan", logging.WARNING, member=name, reason=community.missing[name])
        present, rounds = len(plan.set_points), len(community.rounds)
        log("planned", date=window.horizon.day, period=period, present=present, rounds=rounds)
        return plan


def _commit(market: MarketFolder, date: dt.date, plan: Plan) -> None:
    assert plan.commitment is not None
    market.operator_of_current.commit_plan(market.register.days[date], plan.commitment)
