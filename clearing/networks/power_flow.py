"""What given withdrawals do to a network: exactly on a radial feeder, or by the DC model on any."""

from dataclasses import dataclass

import numpy as np

from clearing.arrays import Vector
from clearing.errors import Infeasible
from clearing.networks.dc import loop_flows_kw, ptdf
from clearing.networks.feeder import feeds
from clearing.networks.network import Network, reached_from

_MAX_SWEEPS = 500
_TOLERANCE = 1e-13


@dataclass(frozen=True, eq=False)
class PowerFlow:
    """The last axis of every array is the period."""

    network: Network
    voltage_pu: Vector
    """By bus."""
    flow_kw: Vector
    """By line: what enters it at its start."""
    loading: Vector
    """By line: the share of its limit, or 0 if it has none."""
    losses_kw: Vector
    grid_kw: Vector
    """What the grid supplies at the slack."""
    grid_kvar: Vector
    has_voltages: bool
    """False for the DC model, which sets them all to 1 p.u."""

    def breaches(self, voltage_tolerance_pu: float = 1e-4, loading_tolerance: float = 1e-3) -> list[str]:
        """A sentence for each line and bus that is past a limit, at its worst period."""
        found = []
        for line, loading in zip(self.network.lines, self.loading, strict=True):
            if loading.max() > 1 + loading_tolerance:
                worst = f"{loading.max():.1%} of its limit in period {loading.argmax()}"
                found.append(f'line "{line.name}" carries {worst}')
        for index, (bus, voltage) in enumerate(zip(self.network.buses, self.voltage_pu, strict=True)):
            if index == self.network.slack or not self.has_voltages:
                continue
            for limit, sign, word in ((bus.min_voltage_pu, -1, "below"), (bus.max_voltage_pu, 1, "above")):
                period = int((sign * voltage).argmax())
                if limit is not None and sign * (voltage[period] - limit) > voltage_tolerance_pu:
                    worst = f"{voltage[period]:.4f} p.u. in period {period}"
                    found.append(f'bus "{bus.name}" is at {worst}, {word} its limit of {limit:g}')
        return found


def own_withdrawals(network: Network) -> tuple[Vector, Vector]:
    """The file's loads less its generation, in kW and kvar, by bus and for one period."""
    return (
        np.array([[bus.load_kw - bus.generation_kw] for bus in network.buses]),
        np.array([[bus.load_kvar - bus.generation_kvar] for bus in network.buses]),
    )


def dc_power_flow(network: Network, withdrawal_kw: Vector) -> PowerFlow:
    """Withdrawals are by bus and period."""
    flow_kw = ptdf(network) @ withdrawal_kw + loop_flows_kw(network)[:, None]
    limits_kw = np.array([np.inf if line.limit_kw is None else line.limit_kw for line in network.lines])
    nothing = np.zeros(withdrawal_kw.shape[1])
    return PowerFlow(
        network,
        np.ones(withdrawal_kw.shape),
        flow_kw,
        _share(np.abs(flow_kw), limits_kw[:, None]),
        nothing,
        withdrawal_kw.sum(axis=0),
        nothing,
        has_voltages=False,
    )


def radial_power_flow(
    network: Network, withdrawal_kw: Vector, withdrawal_kvar: Vector | None = None
) -> PowerFlow:
    """Solve the branch-flow equations with every cone tight. Withdrawals are by bus and period.

    Flows are summed up the feeder and voltages dropped down it, until nothing moves. Raises `Infeasible`
    if the feeder cannot carry the withdrawals at any voltage.
    """
    base = network.base_kva
    line = feeds(network, list(reached_from(network.slack, network.lines)), base)
    demand = (withdrawal_kw + 1j * (0.0 if withdrawal_kvar is None else withdrawal_kvar)) / base
    shunt = np.array([[bus.shunt_kw + 1j * bus.shunt_kvar] for bus in network.buses]) / base
    impedance, end_shunt = line.r + 1j * line.x, line.g - 1j * line.b
    voltage = np.full(demand.shape, network.slack_voltage_pu**2)  # squared
    series = np.zeros((line.buses.size, demand.shape[1]), complex)
    entering, current = series.copy(), series.real.copy()
    steps = list(enumerate(zip(line.buses.tolist(), line.parents.tolist(), strict=True)))

    for _ in range(_MAX_SWEEPS):
        needed, before = demand + shunt * voltage, voltage.copy()
        for k, (bus, parent) in reversed(steps):
            bottom = line.bottom_gain[k] * voltage[bus]
            arriving = needed[bus] + end_shunt[k] * bottom
            current[k] = np.abs(arriving) ** 2 / bottom
            series[k] = arriving + impedance[k] * current[k]
            entering[k] = series[k] + end_shunt[k] * line.top_gain[k] * voltage[parent]
            needed[parent] += entering[k]
        for k, (bus, parent) in steps:
            drop = 2 * (series[k] * impedance[k].conj()).real - abs(impedance[k]) ** 2 * current[k]
            voltage[bus] = (line.top_gain[k] * voltage[parent] - drop) / line.bottom_gain[k]
        unsettled = ~(np.abs(voltage - before) < _TOLERANCE).all(axis=0)
        collapsed = ~((voltage > 1e-3) & (voltage < 1e3)).all(axis=0)
        if collapsed.any() or not unsettled.any():
            break
    if collapsed.any() or unsettled.any():
        period = (collapsed if collapsed.any() else unsettled).argmax()
        raise Infeasible(f"the feeder cannot carry the power of period {period}: its voltage collapses")

    leaving = needed[line.buses]
    amps = np.maximum(
        np.abs(entering) / np.sqrt(line.top_gain[:, None] * voltage[line.parents]),
        np.abs(leaving) / np.sqrt(line.bottom_gain[:, None] * voltage[line.buses]),
    )
    by_line = np.argsort(line.lines)
    flow_kw = np.where(line.downward[:, None], entering, -leaving).real[by_line] * base
    grid = needed[network.slack] * base
    return PowerFlow(
        network,
        np.sqrt(voltage),
        flow_kw,
        _share(amps, line.limit[:, None])[by_line],
        grid.real - withdrawal_kw.sum(axis=0),
        grid.real,
        grid.imag,
        has_voltages=True,
    )


def _share(amount: Vector, limit: Vector) -> Vector:
    """A limit of zero closes a line, which is then overloaded by anything but dust."""
    return amount / np.maximum(limit, 1e-9)
