"""What the paper measures on a plan of one hour, in which a kWh is a kW."""

from collections.abc import Sequence

import numpy as np

from clearing.arrays import Vector
from tallywatt.day.result import DayResult
from tallywatt.papers.measures import network_state
from tallywatt.scenario.parts import NETWORK_OPERATOR


def jain_fairness(payments: Sequence[float] | Vector, uncertainties: Sequence[float] | Vector) -> float:
    """(sum of x)^2 / (n * sum of x^2), where x is each payment over its uncertainty.    (34)"""
    rates = np.divide(payments, uncertainties)
    return float(rates.sum() ** 2 / (rates.size * (rates**2).sum()))


def reserves_kw(plan: DayResult) -> Vector:
    """By plant."""
    return np.array([plan.bought("reserve", name)[0] for name in plan.scenario.having("wind")])


def reserve_payments(plan: DayResult) -> Vector:
    """By plant."""
    return np.array([plan.paid("reserve", buyer=name)[0] for name in plan.scenario.having("wind")])


def buses_of(plan: DayResult) -> dict[str, int]:
    network, members = network_state(plan).flow.network, plan.scenario.participants
    return {member.name: network.index_of(member.bus) for member in members if member.bus is not None}


def flows_kw(plan: DayResult) -> dict[str, float]:
    """By line, from its first bus to its second."""
    flow = network_state(plan).flow
    return {line.name: float(kw) for line, (kw,) in zip(flow.network.lines, flow.flow_kw, strict=True)}


def nodal_prices(plan: DayResult) -> dict[str, float]:
    """Return the price of energy and the network's together, at each bus where someone trades."""
    state = network_state(plan)
    buses = sorted({bus for name, bus in buses_of(plan).items() if plan.bought("network", name).any()})
    return {state.flow.network.buses[bus].name: float(state.nodal_price[bus, 0]) for bus in buses}


def congestion_rent(plan: DayResult) -> float:
    return -plan.costs[NETWORK_OPERATOR]
