import csv

import numpy as np
import pytest
from scipy.optimize import linprog

from clearing.networks.dc import ptdf
from clearing.networks.network import network_from_lines
from clearing.networks.power_flow import dc_power_flow, own_withdrawals
from tallywatt.data.networks.bundled import ieee9
from tallywatt.data.networks.matlab import read_case
from tallywatt.data.networks.reader import find_network


def test_power_divides_between_two_paths_inversely_to_their_reactances():
    ring = network_from_lines([(1, 2, 0, 1.0, None), (2, 3, 0, 2.0, None), (3, 1, 0, 1.0, None)])
    assert ptdf(ring) == pytest.approx(np.array([[0, 0.75, 0.25], [0, -0.25, 0.25], [0, -0.25, -0.75]]))


def test_a_radial_feeder_needs_no_reactances_but_a_ring_does():
    lines = [(1, 2, 0.1, 0.0, None), (3, 2, 0.1, 0.0, None)]
    assert ptdf(network_from_lines(lines)).tolist() == [[0, 1, 1], [0, 0, -1]]
    with pytest.raises(ValueError, match='line "1-2" has no reactance'):
        ptdf(network_from_lines([*lines, (1, 3, 0.1, 0.1, None)]))


def test_guos_pool_dispatch_loads_line_9_4_as_worked_out():
    # Users less renewables at buses 1, 5, 7 and 9. By hand, round the ring of six equal lines from bus 4:
    # (9.2900 * 1 - 7.7599 * 3 - 6.6039 * 5) / 6 = -7.8349 kW from 4 to 9.
    withdrawal_kw = np.zeros((9, 1))
    withdrawal_kw[[0, 4, 6, 8], 0] = 5.0738, 24.4109 - 15.1209, 9.5611 - 17.3210, 5.7910 - 12.3949
    flow = dc_power_flow(ieee9().with_limits(line_kw=7.0), withdrawal_kw)
    assert flow.flow_kw[-1, 0] == pytest.approx(7.8349, abs=1e-4)
    assert flow.breaches() == ['line "9-4" carries 111.9% of its limit in period 0']


@pytest.mark.parametrize("name", ["pglib_opf_case5_pjm", "pglib_opf_case14_ieee"])
def test_the_published_dc_costs_of_pglib_are_met(shared, name):
    folder = shared / "data/networks"
    with (folder / "pglib_baseline.csv").open() as file:
        published = {row["case"]: float(row["dc_usd_per_h"]) for row in csv.DictReader(file)}
    network = find_network(f"{name}.m", folder)
    case = read_case((folder / f"{name}.m").read_text(), folder).matrices
    assert not case["gencost"][:, [4, 6]].any()  # the costs are linear

    load_kw = np.array([bus.load_kw for bus in network.buses])
    limit_kw, factors = np.array([line.limit_kw for line in network.lines]), ptdf(network)
    relief = factors[:, [network.index_of(int(bus)) for bus in case["gen"][:, 0]]]
    dispatch = linprog(
        case["gencost"][:, 5] / 1000,
        np.vstack([-relief, relief]),
        np.concatenate([limit_kw - factors @ load_kw, limit_kw + factors @ load_kw]),
        np.ones((1, len(case["gen"]))),
        [load_kw.sum()],
        case["gen"][:, [9, 8]] * 1000,
    )
    assert dispatch.fun == pytest.approx(published[name], rel=1e-4)


def test_flows_agree_with_pandapower_with_a_tap_and_a_phase_shifter_in_a_loop(tmp_path):
    pp = pytest.importorskip("pandapower")
    net = pp.create_empty_network()
    top, left, right = (pp.create_bus(net, kv) for kv in (110, 20, 20))
    pp.create_ext_grid(net, top)
    pp.create_line(net, left, right, 3, "NA2XS2Y 1x185 RM/25 12/20 kV")
    for bus, low_kv, shift in ((left, 20, 150), (right, 21, 153)):
        pp.create_transformer_from_parameters(net, top, bus, 25, 110, low_kv, 0.3, 12, 0, 0, shift)
    pp.create_load(net, right, 8)
    pp.to_json(net, str(tmp_path / "ring.json"))
    pp.rundcpp(net)

    network = find_network("ring.json", tmp_path)
    expected_mw = [*net.res_line.p_from_mw, *net.res_trafo.p_hv_mw]
    assert dc_power_flow(network, own_withdrawals(network)[0]).flow_kw[:, 0] / 1000 == pytest.approx(
        expected_mw
    )
