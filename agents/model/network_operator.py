"""The network as its operator's device: it carries what members withdraw, within limits, and has losses."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from agents.devices.base import DeviceModel
from agents.model.balances.draft import Draft
from agents.model.network_layout import call_factors
from agents.public.network import NetworkSection
from agents.public.products import DOWNWARD, NETWORK, REACTIVE, UPWARD, VOLTAGE
from clearing.arrays import Vector
from clearing.expressions import Term, stacked
from clearing.networks.branch_flow import zone_model
from clearing.networks.dc import loop_flows_kw, ptdf

# Squared voltages stray by about a tenth, so this many times the stray is of order one.
_VOLTAGE_GAIN = 10.0
_EXTREME_PU = 0.5, 1.5


def network_model(draft: Draft) -> DeviceModel:
    """Model the whole network, or the one bus that this operator stands for."""
    section = draft.setting.network
    assert section is not None
    constraints: list[Term] = []
    sold: dict[str, dict[int, Any]] = {product: {} for product in (NETWORK, REACTIVE, UPWARD, DOWNWARD)}
    for book, flow in draft.flows:
        if book.maker == draft.index and book.product in sold and book.bus is not None:
            sold[book.product][book.bus] = -flow
            # Declared sizes bound what can be drawn, which keeps the operator's offer finite at any price.
            most_kw = 2 * sum(draft.layout.sizes_kw[seat] for seat in book.seats if seat != draft.index)
            constraints += [
                -flow <= most_kw,
                -flow >= (0 if book.product in (UPWARD, DOWNWARD) else -most_kw),
            ]
    if section.model == "dc":
        return DeviceModel(0.0, 0.0, 0.0, {}, constraints + _dc_limits(draft, section, sold))
    losses_kw = _branch_flow(draft, section, sold, constraints)
    return DeviceModel(-losses_kw, -draft.size_kw, 0.0, {"load_kw": losses_kw}, constraints)


def _dc_limits(draft: Draft, section: NetworkSection, sold: Mapping[str, Mapping[int, Any]]) -> list[Term]:
    """|PTDF w| <= limit, for each bus's w as scheduled, and with any call within `upward` and `downward`."""
    network = section.network.drawn_in(draft.network_margin)
    limited = [index for index, line in enumerate(network.lines) if line.limit_kw is not None]
    if not limited or not sold[NETWORK]:
        return []
    limit_kw = np.array([network.lines[index].limit_kw for index in limited])
    all_factors = ptdf(network)[limited]
    other_kw = all_factors @ section.other_withdrawals()[0] + loop_flows_kw(network)[limited]
    factors = all_factors[:, list(sold[NETWORK])]
    called = call_factors(draft.setting, draft.opened.profiles)[limited][:, list(sold[UPWARD])]
    periods, limits = draft.setting.periods, []

    def on_lines(by_bus: Vector, product: str) -> Term:
        """All periods of the first line, then those of the next."""
        return sp.kron(by_bus, sp.eye_array(periods), format="coo") @ stacked(list(sold[product].values()))

    for sign in (1, -1):
        flow_kw = on_lines(sign * factors, NETWORK)
        if sold[UPWARD]:
            rising, falling = np.maximum(sign * called, 0), np.maximum(-sign * called, 0)
            flow_kw += on_lines(rising, DOWNWARD) + on_lines(falling, UPWARD)
        limits.append(flow_kw <= np.repeat(limit_kw - sign * other_kw, periods))
    return limits


def _branch_flow(
    draft: Draft, section: NetworkSection, sold: Mapping[str, Mapping[int, Any]], constraints: list[Term]
) -> Term:
    """Add the zone's constraints, and return its losses."""
    network, periods, bus = section.network, draft.setting.periods, draft.participant.bus
    buses = list(range(len(network.buses))) if bus is None else [network.index_of(bus)]
    other_kw, other_kvar = section.other_withdrawals()
    kw = {b: sold[NETWORK].get(b, 0) + np.full(periods, other_kw[b]) for b in buses}
    kvar = {b: sold[REACTIVE].get(b, 0) + np.full(periods, other_kvar[b]) for b in buses}

    def modelled(withdrawal_kw: Mapping[int, Term], export_voltages: Term = None) -> Any:
        base_kw = draft.size_kw / 8
        zone = zone_model(
            network,
            buses,
            periods,
            withdrawal_kw,
            kvar,
            base_kw,
            margin=draft.network_margin,
            export_voltages=export_voltages,
        )
        constraints.extend(zone.constraints)
        return zone

    # On a feeder every flow and voltage moves one way with every withdrawal, so two extremes cover all calls.
    zone = lowest = modelled(kw)
    if sold[DOWNWARD]:
        lowest = modelled({b: kw[b] + sold[DOWNWARD].get(b, 0) for b in buses})
    if sold[UPWARD]:  # no line may count on a call elsewhere to lift its voltage, and so ease its current
        modelled({b: kw[b] - sold[UPWARD].get(b, 0) for b in buses}, lowest.line_voltages)

    for book, flow in draft.flows:
        if book.product == VOLTAGE:
            (child,) = (seat for seat in book.seats if seat != book.maker)
            voltage = zone.top_voltage if child == draft.index else zone.voltage_at(book.bus)
            stray_kw = _VOLTAGE_GAIN * draft.layout.sizes_kw[child] * (voltage - network.slack_voltage_pu**2)
            constraints.append(flow == (stray_kw if child == draft.index else -stray_kw))
            if child == draft.index:  # with no limits of its own, this copy could run off at any price
                constraints += [voltage >= _EXTREME_PU[0] ** 2, voltage <= _EXTREME_PU[1] ** 2]
        elif book.maker != draft.index and book.product in (NETWORK, REACTIVE):
            constraints.append(flow == (zone.inflow_kw if book.product == NETWORK else zone.inflow_kvar))
    return zone.losses_kw
