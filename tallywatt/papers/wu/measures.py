"""What the paper measures on a plan."""

import numpy as np

from clearing.arrays import Vector
from tallywatt.day.result import DayResult
from tallywatt.papers.measures import from_outside_kwh

CURVES = "The paper's curves are not published; ours are assumed."


def welfare(plan: DayResult) -> float:
    """It counts the turbines' fixed costs. The paper does not say whether its own does."""
    return -plan.total_cost


def returned_kg(plan: DayResult) -> dict[str, float]:
    """Return what each member sold to the manager, less what it bought there."""
    return {
        each.name: each.allowance_kg + float(plan.bought("carbon", each.name).sum()) - plan.held_kg[each.name]
        for each in plan.scenario.participants
    }


def pv_sold_kwh(plan: DayResult) -> float:
    """To the manager."""
    return -float(sum(from_outside_kwh(plan, name).sum() for name in plan.scenario.having("pv")))


def factors(plan: DayResult, plant: str) -> dict[str, Vector]:
    """By provider and period, the part of a plant's shortfall that it must make up: alpha and beta."""
    whole = plan.traded("share", buyer=plant)
    return {
        name: np.divide(plan.traded("share", name, plant), whole, out=np.zeros(whole.size), where=whole > 0)
        for name in plan.scenario.having("generator", "elastic")
    }


def holds_or_fails(holds: bool) -> str:
    return "holds" if holds else "fails"
