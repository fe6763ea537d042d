"""What the allotted trades do to the network, by an exact power flow on what the chain will show."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from agents.model.network_layout import call_factors
from agents.protocol.messages import Open
from agents.public.products import DOWNWARD, ENERGY, NETWORK, REACTIVE, UPWARD, ledger_code, ledger_unit
from agents.public.setting import Setting
from clearing.arrays import Vector
from clearing.books import MarketLayout
from clearing.errors import Infeasible
from clearing.networks.power_flow import PowerFlow, dc_power_flow, radial_power_flow
from ledger.statement import Trade

_EXACT = 1e-9
_ROUNDING = 1e-5
"""The share of its limit by which whole lots may pass a line that must run exactly full."""


@dataclass(frozen=True)
class NetworkState:
    flow: PowerFlow
    breaches: list[str]
    """Each limit that is passed, as scheduled or when reserve is called."""
    price: Vector
    """By bus and period: the network's price per kWh withdrawn. NaN where nobody withdraws."""
    energy_price: Vector | None
    """At the slack, if one price holds for everyone."""
    cone_gap: float | None = None
    """The share by which the operator's model overstates the true losses. Tight cones leave none."""

    @property
    def nodal_price(self) -> Vector:
        """By bus and period: the price of energy and the network's together, or NaN if there is none."""
        return self.price + (np.nan if self.energy_price is None else self.energy_price)


def check_power_flow(
    setting: Setting,
    opened: Open,
    layout: MarketLayout,
    trades: Iterable[Trade],
    price: Vector,
    has_margin: bool,
) -> NetworkState:
    section = setting.network
    assert section is not None
    network, lot_kw = section.network, ledger_unit(NETWORK, opened.terms) / setting.step_h
    shape = len(network.buses), setting.periods
    drawn = {ledger_code(product): np.zeros(shape) for product in (NETWORK, REACTIVE, UPWARD, DOWNWARD)}
    bus_of = {
        seat: network.index_of(profile.bus)
        for seat, profile in zip(opened.seats, opened.profiles, strict=True)
        if profile.bus is not None and not profile.operates_network
    }
    for trade in (trade for trade in trades if trade.product in drawn):
        for seat, sign in ((trade.buyer, 1), (trade.seller, -1)):
            if seat in bus_of:
                drawn[trade.product][bus_of[seat], trade.period] += sign * trade.quantity * lot_kw
    kw, kvar, up_kw, down_kw = drawn.values()
    other_kw, other_kvar = section.other_withdrawals()
    kw, kvar = kw + other_kw[:, None], kvar + other_kvar[:, None]

    flow = dc_power_flow(network, kw) if section.model == "dc" else radial_power_flow(network, kw, kvar)
    breaches = flow.breaches(_EXACT, _EXACT if has_margin else _ROUNDING)
    if up_kw.any() or down_kw.any():
        if section.model == "dc":
            called = _dc_breaches(flow, call_factors(setting, opened.profiles), up_kw, down_kw)
        else:  # on a feeder every flow and voltage moves one way with every withdrawal
            called = [*_feeder_breaches(flow, kw + down_kw, kvar), *_feeder_breaches(flow, kw - up_kw, kvar)]
        breaches += [f"{breach} if reserve is called" for breach in called]

    bus_price = np.full(shape, np.nan)
    for book, span in layout.placed:
        if book.product == NETWORK:
            bus_price[book.bus] = price[span]
    energy = [price[span] for book, span in layout.placed if book.product == ENERGY and book.maker is None]
    return NetworkState(flow, breaches, bus_price, energy[0] if len(energy) == 1 else None)


def _dc_breaches(flow: PowerFlow, factors: Vector, up_kw: Vector, down_kw: Vector) -> list[str]:
    """A line's worst call draws more wherever that adds to its flow, and less elsewhere."""
    rising, falling = np.maximum(factors, 0), np.maximum(-factors, 0)
    worst_kw = np.maximum(
        flow.flow_kw + rising @ down_kw + falling @ up_kw, -flow.flow_kw + falling @ down_kw + rising @ up_kw
    )
    limit_kw = np.array([[np.inf if line.limit_kw is None else line.limit_kw] for line in flow.network.lines])
    return replace(flow, loading=worst_kw / np.maximum(limit_kw, _EXACT)).breaches(_EXACT, _EXACT)


def _feeder_breaches(flow: PowerFlow, kw: Vector, kvar: Vector) -> list[str]:
    try:
        return radial_power_flow(flow.network, kw, kvar).breaches(_EXACT, _EXACT)
    except Infeasible as error:
        return [str(error)]
