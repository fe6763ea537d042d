"""Monte Carlo on a plan: how often each of the paper's three chance constraints is broken."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from agents.uncertainty.bounds import SHORTFALL_MEAN, SHORTFALL_SPREAD, cantelli_factor
from clearing.arrays import Vector
from tallywatt.day.result import DayResult
from tallywatt.papers.bench import Bench
from tallywatt.papers.wu.measures import factors
from tallywatt.report.blocks import Table

DRAWS = 100_000
CORRELATION = 0.8
Shape = Literal["normal", "worst"]

_JUMP_SHARE = 0.96  # of the risk, so that a jump just clears the margin
_ROUNDING = 1e-3  # in kW or kg


class Risks(NamedTuple):
    """Each is that of the member and period that fare worst."""

    generator: float
    user: float
    carbon: float


def shortfalls_kw(plan: DayResult, shape: Shape, correlation: float, draws: int = DRAWS) -> dict[str, Vector]:
    """By plant, then by draw and period. `correlation` ties every plant and period to every other.

    "normal" is (1). "worst" has the same mean and spread, but only two values: it is the distribution
    for which Cantelli's bound is exact, so a margin that is too small shows at once.
    """
    spreads_kw = {each.name: each.pv.spread_kw for each in plan.scenario.participants if each.pv}
    random, size = np.random.default_rng(1), (len(spreads_kw), draws, plan.scenario.setting.periods)
    if shape == "normal":
        own, common = random.standard_normal(size), random.standard_normal((draws, 1))
        scores = np.maximum(np.sqrt(1 - correlation) * own + np.sqrt(correlation) * common, 0)
    else:
        chance = _JUMP_SHARE * plan.scenario.setting.market.risk
        together, common = random.random((2, draws, 1))
        jumps = np.where(together < correlation, common, random.random(size)) < chance
        factor = cantelli_factor(chance)
        scores = SHORTFALL_SPREAD * np.where(jumps, factor, -1 / factor) - SHORTFALL_MEAN
    return {
        name: spread_kw * each for (name, spread_kw), each in zip(spreads_kw.items(), scores, strict=True)
    }


def responses_kw(plan: DayResult, short_kw: Mapping[str, Vector]) -> dict[str, Vector]:
    """By provider, then by draw and period: what (18) and (19) ask of it."""
    shares = {plant: factors(plan, plant) for plant in short_kw}
    return {
        name: sum((shares[plant][name] * kw for plant, kw in short_kw.items()), np.zeros(1))
        for name in plan.scenario.having("generator", "elastic")
    }


def risks(plan: DayResult, short_kw: Mapping[str, Vector]) -> Risks:
    def often(excess: Vector) -> float:
        return float(np.max((excess > _ROUNDING).mean(axis=0)))

    members, called_kw = plan.scenario.participants, responses_kw(plan, short_kw)
    turbines = {each.name: each.generator for each in members if each.generator}
    users = {each.name: each.elastic for each in members if each.elastic}
    over_kw = (plan.schedules[n]["generator_kw"] + called_kw[n] - each.max_kw for n, each in turbines.items())
    under_kw = (each.min_kw - plan.schedules[n]["load_kw"] + called_kw[n] for n, each in users.items())
    over_kg = []
    for plant, kw in short_kw.items():
        share = factors(plan, plant)
        kg_per_kwh = sum(each.carbon_kg_per_kwh * share[name] for name, each in turbines.items())
        over_kg.append(plan.scenario.setting.step_h * kw @ kg_per_kwh - plan.held_kg[plant])  # (25)
    return Risks(*(max(map(often, excesses)) for excesses in (over_kw, under_kw, over_kg)))


def report_risks(bench: Bench, plans: Mapping[str, DayResult]) -> None:
    found: list[tuple[str, Shape, float, Risks]] = []
    shapes: tuple[Shape, ...] = ("normal", "worst")
    for name, plan in plans.items():
        bench.progress(f"{name}: drawing errors")
        tied = plan.scenario.setting.market.plant_correlation
        found += [(name, shape, tied, risks(plan, shortfalls_kw(plan, shape, tied))) for shape in shapes]
    note = f"The highest over the settled plans, members and hours, in {DRAWS:,} draws; 0.05 is allowed."
    for shape in shapes:
        highest = np.max([each for _, drawn, _, each in found if drawn == shape], axis=0)
        for what, risk in zip(("(20), turbines", "(21), users", "(26), allowances"), highest, strict=True):
            bench.measure(f"Risk of {what}, {shape} errors", float(risk), note)

    mistaken = risks(plans["Case 2"], shortfalls_kw(plans["Case 2"], "normal", CORRELATION))
    found.append(("Case 2, planned for independent errors", "normal", CORRELATION, mistaken))
    label = f"Risk of (26) in Case 2 if errors taken as independent are correlated by {CORRELATION}"
    bench.measure(label, mistaken.carbon, "State period_correlation to prevent this.")
    bench.tables.append(
        Table(
            "How often each chance constraint is broken",
            ["Settled plan", "Errors", "Correlation", "Turbine (20)", "User (21)", "Allowances (26)"],
            [[name, shape, tied, *each] for name, shape, tied, each in found],
            note="For the member and hour that fare worst; 0.05 is allowed. The worst errors have the mean "
            "and spread of the normal ones, in the two values for which Cantelli's bound is exact.",
        )
    )
