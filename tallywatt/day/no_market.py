"""The same day with no market: each member planning alone, and nobody planning at all."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from agents.devices.base import State
from tallywatt.day import real_costs
from tallywatt.day.driver import Lived
from tallywatt.day.plans import Plan
from tallywatt.day.result import DayResult, NoMarket, Way
from tallywatt.day.simulated import can_steer, live_alone, live_unplanned
from tallywatt.scenario.model import Scenario
from tallywatt.scenario.outlook import Outlook

_States = Mapping[str, State]


@dataclass(frozen=True)
class OtherLives:
    """By member. A cost is None for one that would pass a hard cap."""

    cost_unplanned: dict[str, float | None]
    cost_planning_alone: dict[str, float | None]
    """Only of those whose meter a plan can change."""
    cost_pro_rata: dict[str, float | None]
    unplanned: dict[str, State]
    planning_alone: dict[str, State]
    """These two are what devices hold as the day ends."""


def live_without_a_market(
    outlook: Outlook, day: DayResult, planning_alone: _States, unplanned: _States
) -> OtherLives:
    """Live a simulated day twice more, from what the devices held in each of those ways."""
    real = outlook.real
    assert isinstance(real, Scenario)
    members = dict(zip(real.names, real.participants, strict=True))
    steered = [name for name, member in members.items() if can_steer(member, real.setting)]
    plans = {name: live_alone(outlook, name, planning_alone.get(name, {})) for name in steered}
    set_points = {name: outcome.schedule.set_points for name, outcome in day.outcomes.items()}
    set_points |= {name: each[1].of(name, 0) for name, each in plans.items() if each is not None}
    by_rule = live_unplanned(real, unplanned, Plan(0, set_points))
    # On a day with no plan of its own, a member goes without one.
    alone = by_rule | {name: each[0] for name, each in plans.items() if each is not None}
    return OtherLives(
        {name: real_costs.without_a_market(members[name], day, by_rule[name]) for name in members},
        {name: real_costs.without_a_market(members[name], day, alone[name]) for name in steered},
        real_costs.under_pro_rata(day, by_rule),
        *({name: each.state for name, each in way.items() if each.state} for way in (by_rule, alone)),
    )


def compared(
    lived: Lived | None, outlook: Scenario | Outlook, states: _States, before: Mapping[str, NoMarket]
) -> Lived | None:
    """Have a simulated day add what it would have cost with no market, as a backtest counts it.

    `before` is from the last day. Whoever is not in it starts each way from its true `states`.
    """
    if lived is None or isinstance(outlook, Scenario):
        return lived

    def with_no_market(signed: DayResult) -> DayResult:
        if (day := lived(signed)).followed is None:
            return day
        start = {
            name: before.get(name) or NoMarket(0.0, 0.0, *[Way(states.get(name, {}), 0.0)] * 2)
            for name in day.followed
        }
        other = live_without_a_market(
            outlook,
            day,
            {name: each.planning_alone.state for name, each in start.items()},
            {name: each.unplanned.state for name, each in start.items()},
        )
        ended = {name: _after(each, name, other) for name, each in start.items()}
        return replace(day, no_market={name: each for name, each in ended.items() if each})

    return with_no_market


def _after(start: NoMarket, name: str, other: OtherLives) -> NoMarket | None:
    """A member keeps to the way that has cost less so far, so the days add up to the cheaper total."""
    by_rule, pro_rata = other.cost_unplanned[name], other.cost_pro_rata[name]
    if by_rule is None or (planned := other.cost_planning_alone.get(name, by_rule)) is None:
        return None
    ways = (
        Way(other.planning_alone.get(name, {}), start.planning_alone.total_cost + planned),
        Way(other.unplanned.get(name, {}), start.unplanned.total_cost + by_rule),
    )
    so_far = min(start.planning_alone.total_cost, start.unplanned.total_cost)
    return NoMarket(min(way.total_cost for way in ways) - so_far, pro_rata, *ways)
