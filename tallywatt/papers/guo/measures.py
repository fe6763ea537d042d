"""What the paper measures on a plan of one hour, in which a kWh is a kW."""

from collections.abc import Sequence

import numpy as np

from clearing.arrays import Vector
from clearing.networks.network import Network
from clearing.networks.power_flow import dc_power_flow
from tallywatt.day.result import DayResult
from tallywatt.papers.bench import from_outside_kwh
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


def grid_kwh(plan: DayResult) -> float:
    """Return all that anyone takes from the grid or gives to it."""
    return float(sum(np.abs(from_outside_kwh(plan, name)).sum() for name in plan.costs))


def network_of(plan: DayResult) -> Network:
    assert plan.scenario.setting.network is not None
    return plan.scenario.setting.network.network


def buses_of(plan: DayResult) -> dict[str, int]:
    network, members = network_of(plan), plan.scenario.participants
    return {member.name: network.index_of(member.bus) for member in members if member.bus is not None}


def withdrawals_kw(plan: DayResult) -> Vector:
    """By bus, with one column."""
    drawn_kw = np.zeros((len(network_of(plan).buses), 1))
    for name, bus in buses_of(plan).items():
        drawn_kw[bus] += plan.bought("network", name)
    return drawn_kw


def flows_kw(plan: DayResult) -> dict[str, float]:
    """By line, from its first bus to its second."""
    network = network_of(plan)
    flow_kw = dc_power_flow(network, withdrawals_kw(plan)).flow_kw[:, 0]
    return {line.name: float(kw) for line, kw in zip(network.lines, flow_kw, strict=True)}


def nodal_prices(plan: DayResult) -> dict[str, float]:
    """Return the price of energy and the network's together, at each bus where someone trades."""
    network, buses, energy = network_of(plan), buses_of(plan), plan.mean_price("energy")
    found = {
        buses[trade.seller if trade.buyer == NETWORK_OPERATOR else trade.buyer]: energy + trade.price
        for trade in plan.trades_in("network")
    }
    return {network.buses[bus].name: found[bus] for bus in sorted(found)}


def congestion_rent(plan: DayResult) -> float:
    return -plan.costs[NETWORK_OPERATOR]
