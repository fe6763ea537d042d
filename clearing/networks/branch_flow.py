"""The branch-flow model of a radial feeder, relaxed to second-order cones.

For the line that feeds bus j, per unit: P and Q enter its series impedance r + jx at the top, l is the
squared current in it, and w and u are the squared voltages at its top and bottom. g + jb is the shunt
at each end, and v the squared voltage of a bus.

    P - r l - g u = withdrawal + shunt * v + sum of the children's (P + g w)      (1)
    Q - x l + b u = withdrawal + shunt * v + sum of the children's (Q - b w)      (2)
    u = w - 2 (r P + x Q) + (r^2 + x^2) l                                         (3)
    l w >= P^2 + Q^2                                                              (4)
    lowest^2 <= v <= highest^2                                                    (5)
    squared current at either end <= limit^2                                      (6)

Physics has an equality in (4). A solution that leaves it loose burns power that no line would, so check
each one with `power_flow`.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from clearing.arrays import Vector
from clearing.expressions import Expression, Term, Variable, as_expression, norms_within, stacked
from clearing.networks.feeder import feeds
from clearing.networks.network import Network

# A squared voltage strays about this far from the slack's. Variables hold `base_kw` times stray / band.
_BAND = 0.1


class ZoneModel(NamedTuple):
    """Each term has one entry a period. Voltages are squared and per unit, whatever `base_kw` is."""

    constraints: list[Any]
    losses_kw: Term
    """In the zone's lines and shunts: the inflow less the withdrawals."""
    inflow_kw: Term
    """At the top of the zone's feeding line. With the slack in the zone, all that the grid supplies."""
    inflow_kvar: Term
    top_voltage: Term | None
    """The zone's copy of its parent's voltage. None with the slack in the zone."""
    voltage_at: Callable[[int], Term]
    line_voltages: Term | None = None
    """At the bottom of every line, in the form that `export_voltages` takes."""


def zone_model(
    network: Network,
    buses: Iterable[int],
    periods: int,
    withdrawal_kw: Mapping[int, Term],
    withdrawal_kvar: Mapping[int, Term],
    base_kw: float,
    *,
    margin: float = 0.0,
    lossless_limits: bool = True,
    export_voltages: Term | None = None,
) -> ZoneModel:
    """Model a connected set of buses, each with the line that feeds it.

    The file's own loads count only if they are among the withdrawals. What flows on to a child outside
    the zone is a withdrawal too. Every variable is of the order of `base_kw`. The solver is most accurate
    when that is between a tenth of the zone's largest flow and all of it.

    `margin` draws every limit in, as `Network.drawn_in` does.

    When exports meet a limit, burning power in a loose cone can pay better than curtailing it.
    `lossless_limits` takes that gain away: the highest voltage and the currents must also hold for the
    flows that there would be with no losses (Gan, Li, Topcu and Low's modification). That gives up a
    margin about as large as the losses. It applies only if the zone is the whole feeder.

    A line's limit is one of current, so more can be exported at a higher voltage. Where the withdrawals
    may not come about, `export_voltages` gives those of another model of the zone to rely on instead.
    """
    zone = _Zone(network.drawn_in(margin) if margin else network, sorted(set(buses)), periods, base_kw)
    demand_kw, demand_kvar = zone.stacked(withdrawal_kw), zone.stacked(withdrawal_kvar)
    if not zone.feeds.buses.size:
        voltage = as_expression(np.full(periods, zone.slack_voltage))
        shunt_kw, shunt_kvar = zone.shunt_kw[0] * voltage, zone.shunt_kvar[0] * voltage
        return ZoneModel(
            [], shunt_kw, demand_kw + shunt_kw, demand_kvar + shunt_kvar, None, lambda _: voltage
        )

    current = Variable(zone.feeds.buses.size * periods)  # base_kw * l
    state = _State(zone, demand_kw, demand_kvar, current)
    constraints = [
        *state.equations,
        _rotated_cone(current, state.top, state.p, state.q),  # (4)
        *state.voltage_limits("min_voltage_pu"),
        *state.voltage_limits("max_voltage_pu"),
        *state.current_limits(current),
    ]
    if lossless_limits and len(zone.buses) == len(network.buses):
        lossless = _State(zone, demand_kw, demand_kvar, np.zeros(current.size))
        bottom = state.bottom if export_voltages is None else export_voltages
        if limits := lossless.voltage_limits("max_voltage_pu") + lossless.export_limits(bottom):
            constraints += lossless.equations + limits

    def voltage_at(bus: int) -> Term:
        start = zone.nodes[bus] * periods
        return state.voltage[start : start + periods] / base_kw

    top_voltage = None if zone.has_slack else voltage_at(zone.top)
    inflows = state.inflow_kw, state.inflow_kvar
    return ZoneModel(constraints, state.losses_kw(current), *inflows, top_voltage, voltage_at, state.bottom)


class _Zone:
    """The layout of a zone. Its nodes are the fed buses and then the top: the slack, or the parent.

    A vector holds all periods of its first node or line, then those of the next.
    """

    def __init__(self, network: Network, buses: list[int], periods: int, base_kw: float) -> None:
        inside = set(buses)
        roots = [bus for bus in buses if network.parents[bus] not in inside]
        if len(roots) != 1:
            raise ValueError("a zone must be a connected set of buses")
        parent = network.parents[roots[0]]
        self.network, self.buses, self.periods, self.base_kw = network, buses, periods, base_kw
        self.has_slack, self.top = parent is None, network.slack if parent is None else parent
        self.slack_voltage = network.slack_voltage_pu**2
        self.feeds = feeds(network, buses, base_kw)
        self.nodes = {bus: node for node, bus in enumerate([*self.feeds.buses.tolist(), self.top])}
        self.shunt_kw = np.array([network.buses[bus].shunt_kw * (bus in inside) for bus in self.nodes])
        self.shunt_kvar = np.array([network.buses[bus].shunt_kvar * (bus in inside) for bus in self.nodes])

    def stacked(self, withdrawals: Mapping[int, Term]) -> Term:
        """The withdrawals of all nodes as one vector."""
        if outside := withdrawals.keys() - set(self.buses):
            raise ValueError(f"bus {min(outside)} has a withdrawal, but is not in the zone")
        fixed = np.zeros((len(self.nodes), self.periods))
        varying = {bus: term for bus, term in withdrawals.items() if isinstance(term, Expression)}
        for bus in withdrawals.keys() - varying.keys():
            fixed[self.nodes[bus]] = withdrawals[bus]
        if not varying:
            return as_expression(fixed.ravel())
        placing = self.picker([self.nodes[bus] for bus in varying], len(self.nodes)).T
        return placing @ stacked(list(varying.values())) + fixed.ravel()

    def picker(self, chosen: Any, count: int) -> Any:
        """The matrix that takes the chosen nodes or lines from a vector over `count` of them."""
        return sp.kron(sp.eye_array(count, format="csr")[chosen], sp.eye_array(self.periods), format="csr")

    def each(self, values: Vector) -> Vector:
        return np.repeat(values, self.periods)

    def times(self, values: Vector, term: Term) -> Term:
        """Multiply by a value for each node or line. Most shunts are zero, and then cost nothing."""
        return self.each(values) * term if values.any() else np.zeros(term.size)


class _State:
    """Flows and voltages that obey (1) to (3) for given currents. All are per unit times `base_kw`."""

    def __init__(self, zone: _Zone, demand_kw: Term, demand_kvar: Term, current: Term) -> None:
        self._zone, line, times, base_kw = zone, zone.feeds, zone.times, zone.base_kw
        count, size = len(zone.nodes), current.size
        self.p, self.q = Variable(size), Variable(size)
        self._stray = Variable(size if zone.has_slack else size + zone.periods)
        padded = sp.eye_array(size + zone.periods, self._stray.size, format="csr") @ self._stray
        self.voltage = base_kw * zone.slack_voltage + _BAND * padded
        at_top = zone.picker([zone.nodes[parent] for parent in line.parents], count)
        self.top = times(line.top_gain, at_top @ self.voltage)
        self.bottom = times(line.bottom_gain, self.voltage[:size])

        needed_kw = demand_kw + times(zone.shunt_kw / base_kw, self.voltage)
        needed_kw += at_top.T @ (self.p + times(line.g, self.top))
        needed_kvar = demand_kvar + times(zone.shunt_kvar / base_kw, self.voltage)
        needed_kvar += at_top.T @ (self.q - times(line.b, self.top))
        self.inflow_kw, self.inflow_kvar = needed_kw[size:], needed_kvar[size:]

        drop = 2 * (times(line.r, self.p) + times(line.x, self.q)) - times(line.r**2 + line.x**2, current)
        self._delivered_kw = self.p - times(line.r, current) - times(line.g, self.bottom)
        self._delivered_kvar = self.q - times(line.x, current) + times(line.b, self.bottom)
        self.equations = [
            self._delivered_kw == needed_kw[:size],  # (1)
            self._delivered_kvar == needed_kvar[:size],  # (2)
            (self.top - drop - self.bottom) / _BAND == 0,  # (3)
        ]

    def losses_kw(self, current: Term) -> Term:
        zone, line = self._zone, self._zone.feeds
        in_lines = zone.times(line.r, current) + zone.times(line.g, self.top + self.bottom)
        in_shunts = zone.times(zone.shunt_kw / zone.base_kw, self.voltage)
        summing = sp.kron(np.ones((1, len(zone.nodes))), sp.eye_array(zone.periods), format="csr")
        return summing[:, : current.size] @ in_lines + summing @ in_shunts

    def voltage_limits(self, side: str) -> list[Any]:
        """(5), as bounds on the variable itself."""
        zone = self._zone
        limits_pu = np.array([getattr(zone.network.buses[bus], side) for bus in zone.feeds.buses], float)
        bounds = zone.each((limits_pu**2 - zone.slack_voltage) * zone.base_kw / _BAND)
        rows = np.flatnonzero(~np.isnan(bounds))
        if not rows.size:
            return []
        stray = self._stray[rows]
        return [stray >= bounds[rows] if side == "min_voltage_pu" else stray <= bounds[rows]]

    def current_limits(self, current: Term) -> list[Any]:
        """(6). With the shunt's share, |I + (g + jb) V|^2 = l + (g^2 + b^2) w + 2 (g P - b Q) at the top."""
        zone, line, times = self._zone, self._zone.feeds, self._zone.times
        admittance = line.g**2 + line.b**2
        arriving_kw, arriving_kvar = self.p - times(line.r, current), self.q - times(line.x, current)
        at_top = times(admittance, self.top) + 2 * (times(line.g, self.p) - times(line.b, self.q))
        at_bottom = times(admittance, self.bottom)
        at_bottom -= 2 * (times(line.g, arriving_kw) - times(line.b, arriving_kvar))
        # A limit far above `base_kw` would give a huge row, so such rows are divided down.
        limited = np.isfinite(line.limit)
        squared = zone.each(np.where(limited, line.limit, 0.0) ** 2)
        divisor = np.maximum(squared, 1.0)
        constraints = []
        for extra, chosen in ((at_top, limited), (at_bottom, limited & (admittance > 0))):
            if (rows := np.flatnonzero(np.repeat(chosen, zone.periods))).size:
                shares = (current + extra) / divisor
                constraints.append(shares[rows] <= zone.base_kw * (squared / divisor)[rows])
        return constraints

    def export_limits(self, true_bottom: Term) -> list[Any]:
        """(6) at the bottom, where exports enter a line: P^2 + Q^2 <= limit^2 u."""
        zone = self._zone
        limits = zone.each(zone.feeds.limit)
        rows = np.flatnonzero(np.isfinite(limits))
        if not rows.size:
            return []
        divisor = np.maximum(limits[rows], 1.0)
        kw, kvar = (flow[rows] / divisor for flow in (self._delivered_kw, self._delivered_kvar))
        share = limits[rows] / divisor
        return [_rotated_cone(share * zone.base_kw, share * true_bottom[rows], kw, kvar)]


def _rotated_cone(first: Term, second: Term, p: Term, q: Term) -> Any:
    """first * second >= p^2 + q^2, entry by entry."""
    return norms_within(first + second, [2 * p, 2 * q, first - second])
