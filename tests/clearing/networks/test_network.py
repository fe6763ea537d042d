import subprocess
import sys

import pytest

from clearing.networks.network import network_from_lines
from tallywatt.data.networks.bundled import ieee9, ieee33

STREET = [("mains", 1, 0.1, 0.05, 50.0), (2, 1, 0.1, 0.05, None), ("barn", "shed", 0.1, 0.05, None)]


def test_reading_networks_and_forecasts_imports_no_solver():
    modules = "tallywatt.data.networks.reader, tallywatt.data.history, agents.uncertainty.community"
    code = f"import sys, {modules}; print(sorted({{'cvxpy', 'scipy', 'pandas'}} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_a_bus_is_found_by_number_or_name():
    street = network_from_lines(STREET)
    assert [street.index_of(bus) for bus in ("mains", " mains ", 1, "1", 2)] == [0, 0, 1, 1, 2]
    assert ieee33().index_of(18) == ieee33().index_of("18") == 17


@pytest.mark.parametrize(
    ("bus", "words"),
    [("main", 'bus "main", which is not in the network. Did you mean "mains"'), ("shed", '"shed".*island')],
)
def test_an_unusable_bus_is_named(bus, words):
    with pytest.raises(ValueError, match=words):
        network_from_lines(STREET).index_of(bus)


def test_an_unknown_number_is_told_the_range():
    with pytest.raises(ValueError, match=r"bus 34, .* from 1 to 33"):
        ieee33().index_of(34)


def test_parents_lead_to_the_slack_whichever_way_lines_are_written():
    assert network_from_lines(STREET).parents == (None, 0, 1)
    assert network_from_lines([(1, 2, 0, 1, None), (3, 4, 0, 1, None), (4, 2, 0, 1, None)]).parents == (
        None,
        0,
        3,
        1,
    )


def test_a_ring_has_no_parents():
    assert not ieee9().radial
    with pytest.raises(ValueError, match="1 loop"):
        _ = ieee9().parents


def test_equal_lines_side_by_side_leave_a_feeder_radial():
    single, double = network_from_lines(STREET[:1]), network_from_lines(STREET[:1] * 2)
    assert double.radial
    assert (double.lines[0].r_pu, double.lines[0].limit_kw) == (single.lines[0].r_pu / 2, 100)


@pytest.mark.parametrize(("lines", "words"), [([], "no lines"), ([(1, "1", 0, 1, None)], "to itself")])
def test_written_lines_that_make_no_network_are_refused(lines, words):
    with pytest.raises(ValueError, match=words):
        network_from_lines(lines)


def test_only_the_limits_given_are_replaced():
    network = ieee33().with_limits(min_voltage_pu=0.95)
    assert (network.buses[5][1:3], network.lines[5].limit_kw) == ((0.95, 1.1), None)
    with pytest.raises(ValueError, match="above its highest"):
        network.with_limits(max_voltage_pu=0.94)


def test_a_margin_draws_in_lines_and_both_ends_of_the_band():
    network = ieee33().with_limits(line_kw=100.0).drawn_in(0.05)
    assert (*network.buses[5][1:3], network.lines[5].limit_kw) == pytest.approx((0.91, 1.09, 95))
