import copy

import numpy as np
import pytest

from clearing.errors import Infeasible
from clearing.expressions import Variable
from clearing.local.program import Program
from clearing.model import Model
from clearing.networks.branch_flow import zone_model
from clearing.networks.network import network_from_lines
from clearing.networks.power_flow import own_withdrawals, radial_power_flow
from tallywatt.data.networks.bundled import ieee33
from tallywatt.data.networks.reader import find_network

pytestmark = pytest.mark.filterwarnings("ignore:.*tap_dependency_table")


def minimise(cost, constraints, base_kw):
    """As a market does it: with every variable divided by the member's size. Returns the scaled solution."""
    program = Program(Model([cost], constraints, [], [], [], 1.0), base_kw, 1.0)
    z = program.conic.minimiser()
    program.load(z)
    return z


def whole(network, kw, kvar, base_kw, **options):
    buses = range(len(network.buses))
    return zone_model(
        network, buses, kvar.shape[1], dict(enumerate(kw)), dict(enumerate(kvar)), base_kw, **options
    )


def voltages_pu(network, zone):
    return np.sqrt([zone.voltage_at(bus).value for bus in range(len(network.buses))])


def village(pp):
    """A tapped transformer, cables written both ways, switches of both kinds, a shunt and an island."""
    net = pp.create_empty_network()
    grid = pp.create_bus(net, 20, name="grid")
    low = [pp.create_bus(net, 0.4, name=f"pole {k}", min_vm_pu=0.9, max_vm_pu=1.1) for k in range(6)]
    pp.create_ext_grid(net, grid, vm_pu=1.02)
    tap = {
        "tap_side": "hv",
        "tap_neutral": 0,
        "tap_pos": 1,
        "tap_step_percent": 2.5,
        "tap_changer_type": "Ratio",
    }
    pp.create_transformer_from_parameters(net, grid, low[0], 0.16, 20, 0.41, 1.4, 4, 0.5, 0.4, 150, **tap)
    for start, end in ((0, 1), (2, 1), (3, 4), (4, 0)):
        pp.create_line(net, low[start], low[end], 0.12, "NAYY 4x150 SE")
    pp.create_switch(net, low[2], low[3], "b")
    pp.create_switch(net, low[0], 3, "l", closed=False)
    pp.create_shunt(net, low[1], q_mvar=-0.004, p_mw=0.0002)
    for bus in low[1:5]:
        pp.create_load(net, bus, 0.012, 0.004, scaling=0.9)
    pp.create_sgen(net, low[4], 0.02)
    return net


@pytest.fixture(scope="module")
def pp():
    return pytest.importorskip("pandapower")


@pytest.fixture(scope="module", params=["village", "case33bw", "simbench"])
def grid(request, pp, tmp_path_factory):
    """The same grid as ours and as pandapower's."""
    if request.param == "case33bw":  # pandapower's own copy, against our bundled one
        from pandapower.networks import case33bw

        net = case33bw()
        net.bus.index += 1
        for column in (net.load.bus, net.ext_grid.bus, net.line.from_bus, net.line.to_bus):
            column.to_numpy()[:] += 1
        return ieee33(), net
    if request.param == "simbench":
        path = request.getfixturevalue("shared") / "data/networks/simbench_1-LV-rural1--0-sw.json"
        return find_network(path.name, path.parent), pp.from_json(str(path))
    net, path = village(pp), tmp_path_factory.mktemp("grid") / "village.json"
    pp.to_json(net, str(path))
    return find_network(path.name, path.parent), net


def largest_voltage_gap(network, net, voltage_pu):
    return max(
        abs(voltage_pu[bus] - net.res_bus.vm_pu[number]) for number, bus in network.numbers if bus >= 0
    )


def test_one_line_gives_the_root_of_its_quadratic():
    # u^2 - (1 - 2 (r p + x q)) u + (r^2 + x^2) (p^2 + q^2) = 0, here with 1 ohm as 1 p.u.
    network = network_from_lines([(1, 2, 0.1, 0.2, None)], voltage_kv=1)
    u = max(np.roots([1, -(1 - 2 * (0.1 * 0.5 + 0.2 * 0.3)), 0.05 * 0.34]))
    flow = radial_power_flow(network, np.array([[0], [500.0]]), np.array([[0], [300.0]]))
    assert (flow.voltage_pu[1, 0], flow.losses_kw[0]) == pytest.approx(
        (u**0.5, 1000 * 0.1 * 0.34 / u), rel=1e-10
    )


def test_baran_and_wus_feeder_has_its_published_losses_and_lowest_voltage():
    flow = radial_power_flow(ieee33().with_limits(min_voltage_pu=0.9135), *own_withdrawals(ieee33()))
    assert flow.losses_kw[0] == pytest.approx(202.68, abs=0.005)
    assert flow.breaches() == ['bus "18" is at 0.9131 p.u. in period 0, below its limit of 0.9135']


def test_a_load_that_no_voltage_can_carry_is_refused_with_its_period():
    kw, kvar = own_withdrawals(ieee33())
    with pytest.raises(Infeasible, match="period 1"):
        radial_power_flow(ieee33(), kw * [1, 5], kvar * [1, 5])


def test_the_power_flow_and_the_cones_agree_with_pandapower(pp, grid):
    network, net = grid
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    kw, kvar = own_withdrawals(network)
    flow, zone = radial_power_flow(network, kw, kvar), whole(network, kw, kvar, abs(kw).sum() / 3)
    minimise(zone.inflow_kw.sum(), zone.constraints, abs(kw).sum() / 3)

    assert largest_voltage_gap(network, net, flow.voltage_pu[:, 0]) < 1e-8
    assert largest_voltage_gap(network, net, voltages_pu(network, zone)[:, 0]) < 1e-5
    supplied = net.res_ext_grid.iloc[0] * 1000
    assert (flow.grid_kw[0], flow.grid_kvar[0]) == pytest.approx((supplied.p_mw, supplied.q_mvar), rel=1e-6)
    assert zone.inflow_kw.value[0] == pytest.approx(supplied.p_mw, rel=1e-5)
    assert zone.losses_kw.value == pytest.approx(flow.losses_kw, rel=1e-4)
    if len(net.trafo):
        assert flow.flow_kw[:3, 0] == pytest.approx(net.res_line.p_from_mw[:3] * 1000)
        assert flow.loading[:3, 0] * 100 == pytest.approx(net.res_line.loading_percent[:3])
        # Both windings get the tighter one's limit, so ours may be higher by the magnetising current.
        assert -1e-6 < flow.loading[-1, 0] * 100 - net.res_trafo.loading_percent[0] < net.trafo.i0_percent[0]


def most_solar(network, **options):
    """The zone, and the most that a plant at the farthest bus can export."""
    kw, kvar = own_withdrawals(network)
    bus = max((bus for _, bus in network.numbers if bus >= 0), key=lambda bus: depth(network, bus))
    base_kw = abs(kw).sum() / 2
    solar_kw = Variable(1)
    zone = whole(
        network, [row - solar_kw if b == bus else row for b, row in enumerate(kw)], kvar, base_kw, **options
    )
    minimise(zone.inflow_kw.sum(), [*zone.constraints, solar_kw <= 20 * base_kw], base_kw)
    kw[bus] -= solar_kw.value
    return zone, bus, solar_kw.value[0], radial_power_flow(network, kw, kvar)


def depth(network, bus):
    return 0 if bus == network.slack else 1 + depth(network, network.parents[bus])


@pytest.mark.parametrize("binding", ["voltage", "current"])
def test_on_a_sunny_day_a_limit_binds_and_pandapower_finds_none_broken(pp, grid, binding):
    network, net = grid[0], copy.deepcopy(grid[1])
    network = network.with_limits(max_voltage_pu=1.04 if binding == "voltage" else 1.5)
    if binding == "current" and not len(net.trafo):
        network = network.with_limits(line_kw=4700.0)
        net.line["max_i_ka"] = 4.7 / 12.66 / 3**0.5
    zone, bus, solar_kw, flow = most_solar(network)
    pp.create_sgen(net, next(number for number, index in network.numbers if index == bus), solar_kw / 1000)
    pp.runpp(net, numba=False)

    assert largest_voltage_gap(network, net, voltages_pu(network, zone)[:, 0]) < 1e-5
    assert zone.losses_kw.value == pytest.approx(flow.losses_kw, rel=1e-4)
    loading = max([*net.res_line.loading_percent.dropna(), *net.res_trafo.loading_percent])
    assert loading <= 100.001
    assert flow.breaches(1e-6, 1e-5) == []
    if binding == "voltage":
        assert 1.03 < net.res_bus.vm_pu.max() <= 1.04
    else:
        assert loading > 100 * (1 - flow.losses_kw[0] / solar_kw)  # the margin that lossless limits give up


def test_without_lossless_limits_a_sunny_day_leaves_the_cones_loose_and_the_power_flow_shows_it():
    zone, _, _, flow = most_solar(ieee33().with_limits(max_voltage_pu=1.04), lossless_limits=False)
    assert zone.losses_kw.value[0] > 1.1 * flow.losses_kw[0]
    assert "above its limit" in flow.breaches()[0]


@pytest.mark.parametrize(("limits", "margin"), [({"line_kw": 300.0}, 0), ({"line_kw": 300.0}, 0.1), ({}, 0)])
def test_the_largest_load_sits_exactly_on_its_limit(limits, margin):
    network = network_from_lines([(1, 2, 0.02, 0.01, None)]).with_limits(min_voltage_pu=0.95, **limits)
    load_kw = Variable(1)
    zone = zone_model(network, [0, 1], 1, {1: load_kw}, {}, 200, margin=margin)
    minimise((zone.losses_kw - load_kw).sum(), zone.constraints, 200)
    flow = radial_power_flow(network, np.array([[0], load_kw.value]))
    reached = flow.loading[0, 0] if limits else flow.voltage_pu[1, 0]
    assert reached == pytest.approx(1 - margin if limits else 0.95, abs=1e-6)


def test_one_zone_a_bus_joined_at_the_borders_is_the_whole_feeder():
    network = ieee33()
    kw, kvar = (powers * [0.5, 1] for powers in own_withdrawals(network))
    zones = {}
    for bus in reversed(range(33)):
        children = [zones[child] for child in zones if network.parents[child] == bus]
        taken_kw = kw[bus] + sum(child.inflow_kw for child in children)
        taken_kvar = kvar[bus] + sum(child.inflow_kvar for child in children)
        zones[bus] = zone_model(network, [bus], 2, {bus: taken_kw}, {bus: taken_kvar}, 3000 / (1 + bus / 8))
    parents = network.parents
    borders = [zones[bus].top_voltage == zones[parents[bus]].voltage_at(parents[bus]) for bus in range(1, 33)]
    minimise(
        zones[0].inflow_kw.sum(),
        borders + [row for zone in zones.values() for row in zone.constraints],
        2000,
    )

    flow = radial_power_flow(network, kw, kvar)
    assert zones[0].top_voltage is None
    assert sum(zone.losses_kw.value for zone in zones.values()) == pytest.approx(flow.losses_kw, rel=1e-4)
    assert zones[17].voltage_at(17).value ** 0.5 == pytest.approx(flow.voltage_pu[17], abs=1e-5)


def test_a_day_of_the_feeder_solves_after_scaling_with_variables_near_one():
    network, shape = ieee33(), np.linspace(0.3, 1, 24)
    kw, kvar = (powers * shape for powers in own_withdrawals(network))
    zone = whole(network, kw, kvar, 2000)
    z = minimise(zone.inflow_kw.sum(), zone.constraints, 2000)
    assert 1 < abs(z).max() < 10
    assert zone.losses_kw.value == pytest.approx(radial_power_flow(network, kw, kvar).losses_kw, rel=1e-5)


def test_a_zone_must_be_connected_and_hold_its_withdrawals():
    with pytest.raises(ValueError, match="connected"):
        zone_model(ieee33(), [3, 5], 1, {}, {}, 100)
    with pytest.raises(ValueError, match="bus 2 has a withdrawal"):
        zone_model(ieee33(), [3], 1, {2: np.ones(1)}, {}, 100)
