"""Markets on real feeders. pandapower's AC power flow judges each signed schedule."""

import numpy as np
import pytest

from tallywatt import audit
from tallywatt.day.community import LocalCommunity
from tallywatt.errors import MarketError
from tallywatt.papers.bench import Bench, clear_case
from tallywatt.papers.lou import cases
from tests.markets import document

pytestmark = pytest.mark.filterwarnings("ignore:.*tap_dependency_table")

NOON_AND_EVENING = (12, 19)


@pytest.fixture(scope="module")
def pp():
    return pytest.importorskip("pandapower")


def baran_and_wu(pp, limit_kw):
    """pandapower's own copy, which numbers its buses from 0."""
    from pandapower.networks import case33bw

    net = case33bw()
    net.line["max_i_ka"] = limit_kw / 1000 / 12.66 / 3**0.5
    return net


def ac_power_flow(pp, net, case, first_bus=0):
    """Return voltages by bus and period, the highest loading, and losses by period, from trades alone."""
    setting, network = case.scenario.setting, case.cleared.power_flow.flow.network
    net.load["in_service"] = net.sgen["in_service"] = False
    members = [each for each in case.scenario.participants if not each.operates_network]
    loads = [pp.create_load(net, each.bus - first_bus, 0) for each in members]
    voltages, loading, losses_kw = [], 0, []
    for period in range(setting.periods):
        for column, product in (("p_mw", "network"), ("q_mvar", "reactive")):
            deals = [deal for deal in case.trades_in(product) if deal.period == period]
            kwh = [
                sum(d.quantity * ((d.buyer == m.name) - (d.seller == m.name)) for d in deals) for m in members
            ]
            net.load.loc[loads, column] = np.array(kwh, dtype=float) / setting.step_h / 1000
        pp.runpp(net, numba=False)
        by_index = {index: net.res_bus.vm_pu[number - first_bus] for number, index in network.numbers}
        voltages.append([by_index[index] for index in range(len(network.buses))])
        loading = max(loading, *net.res_line.loading_percent.dropna(), *net.res_trafo.loading_percent)
        losses_kw.append(1000 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()))
    return np.transpose(voltages), loading, np.array(losses_kw)


def assert_physical(pp, net, case, first_bus=0):
    """Return pandapower's voltages and highest loading, once they agree with ours and keep the limits."""
    voltages, loading, losses_kw = ac_power_flow(pp, net, case, first_bus)
    state, limits = case.cleared.power_flow, case.scenario.setting.network
    assert np.abs(voltages - state.flow.voltage_pu).max() < 1e-6
    assert limits.min_voltage_pu <= voltages.min() <= voltages.max() <= limits.max_voltage_pu
    assert loading <= 100
    operators = [each.name for each in case.scenario.participants if each.operates_network]
    booked_kw = sum(case.outcomes[name].schedule.demand_kw for name in operators)
    assert booked_kw.sum() == pytest.approx(losses_kw.sum(), rel=5e-3)
    assert abs(state.cone_gap) < 5e-3
    tolerance = LocalCommunity(case.scenario, 0).terms.tolerance / 1e18  # as the day's terms publish it
    for member in (each for each in case.scenario.participants if not each.operates_network):
        outcome = case.outcomes[member.name]
        drawn_kwh = sum(
            deal.quantity * ((deal.buyer == member.name) - (deal.seller == member.name))
            for deal in case.trades_in("network")
        )
        assert drawn_kwh == pytest.approx(
            outcome.schedule.demand_kw.sum(), abs=1e-4 * member.profile().size_kw
        )
        assert outcome.cost <= outcome.cost_alone + tolerance
    return voltages, loading


@pytest.fixture(scope="module")
def central():
    return clear_case(cases.some_hours(NOON_AND_EVENING), "central")


@pytest.mark.parametrize("algorithm", ["admm", "pac", "pac-private"])
def test_ten_agents_reach_the_central_cost_from_cold_and_the_feeder_carries_it(pp, central, algorithm):
    case = clear_case(cases.some_hours(NOON_AND_EVENING), algorithm)
    assert case.total_cost == pytest.approx(central.total_cost, rel=1e-4)
    assert case.cleared.proven_optimal
    assert_physical(pp, baran_and_wu(pp, 4000), case, first_bus=1)


def test_members_pay_for_losses_and_fees_and_all_other_payments_cancel(central):
    bills = {name: bill for name, bill in central.bills.items() if name != "network operator"}
    operator, tariff = central.outcomes["network operator"], central.scenario.setting.grid.import_price
    assert operator.grid_cost == pytest.approx(tariff @ central.cleared.power_flow.flow.losses_kw, rel=1e-3)
    assert sum(bill.network for bill in bills.values()) == -central.bills["network operator"].network
    # Losses grow with the square of the flow, so their marginal cost is twice their mean.
    paid = sum(bill.network for bill in bills.values()) / 1e18
    assert paid == pytest.approx(2 * (operator.cost + paid), rel=0.1)
    traded_kwh = sum(deal.quantity for deal in central.trades_in("energy"))
    assert sum(bill.fees for bill in bills.values()) / 1e18 == pytest.approx(0.02 * traded_kwh)
    assert sum(bill.energy + bill.carbon for bill in central.bills.values()) == 0


def test_one_atom_a_bus_is_the_same_market_as_one_operator_and_settles(pp, central, tmp_path):
    atoms = Bench(tmp_path, False, print).settle(
        "atoms", cases.some_hours(NOON_AND_EVENING, "atoms"), "central"
    )
    assert audit(tmp_path / "cases" / "atoms").participants == 40
    assert atoms.total_cost == pytest.approx(central.total_cost, rel=1e-5)
    assert_physical(pp, baran_and_wu(pp, 4000), atoms, first_bus=1)


def sunny_feeder(operator="single", **limits):
    members = {
        "farm": {"bus": 18, "pv": {"kw": [0, 3000]}},
        "works": {"bus": 6, "load": {"kw": [900, 400], "power_factor": 0.9}},
    }
    network = {"model": "branch-flow", "file": "ieee33", "min_voltage_pu": 0.95, "operator": operator}
    return document(members, periods=2, network=network | limits)


def test_on_a_sunny_day_the_highest_voltage_curtails_the_far_plant(pp):
    case = clear_case(sunny_feeder(max_voltage_pu=1.05), "pac-private")
    voltages, _ = assert_physical(pp, baran_and_wu(pp, 1e5), case, first_bus=1)
    assert voltages.max() > 1.045
    assert case.outcomes["farm"].schedule.columns["renewable_kw"][1] < 1000
    # Where a plant is curtailed, energy is worth nothing at its bus.
    state = case.cleared.power_flow
    assert state.price[17, 1] + state.energy_price[1] == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(
    ("operator", "reason"), [("single", "cannot carry"), ("atoms", "above its limit.*cones are not tight")]
)
def test_a_plant_that_only_loose_cones_could_carry_is_never_settled(operator, reason):
    scenario = sunny_feeder(operator, max_voltage_pu=1.05)
    scenario["participant"][0]["pv"] = {"kw": [0, 1000], "must_run": True}
    with pytest.raises(MarketError, match=reason):
        clear_case(scenario, "central")


@pytest.mark.parametrize(("max_voltage_pu", "binding"), [(1.1, "transformer"), (1.03, "voltage")])
def test_a_village_on_the_simbench_grid(pp, shared, max_voltage_pu, binding):
    """The file's own loads at night, and then less load with four times its PV."""
    path = shared / "data/networks/simbench_1-LV-rural1--0-sw.json"
    net = pp.from_json(str(path))
    members = {
        f"home {index}": {
            "bus": int(row.bus),
            "load": {"kw": [1000 * row.p_mw, 400 * row.p_mw], "power_factor": 0.93},
        }
        for index, row in net.load.iterrows()
    } | {
        f"roof {index}": {"bus": int(row.bus), "pv": {"kw": [0, 4000 * row.p_mw]}}
        for index, row in net.sgen.iterrows()
    }
    network = {
        "model": "branch-flow",
        "file": str(path),
        "min_voltage_pu": 0.95,
        "max_voltage_pu": max_voltage_pu,
    }
    scenario = document(members, periods=2, network=network)
    case = clear_case(scenario, "pac-private")

    assert case.total_cost == pytest.approx(
        clear_case(scenario, "central").total_cost, abs=1e-4 * case.absolute_cost
    )
    voltages, loading = assert_physical(pp, net, case)
    assert (loading > 97, voltages.max() > max_voltage_pu - 2e-3) == (
        binding == "transformer",
        binding == "voltage",
    )


def test_atoms_negotiate_their_way_to_a_voltage_limit_that_binds(pp):
    members = {
        "town": {"bus": 10, "load": {"kw": 1700, "power_factor": 0.95}},
        "plant": {"bus": 9, "generator": {"max_kw": 1500, "cost_per_kwh": 0.4, "cost_per_kw2h": 1e-5}},
    }
    network = {"model": "branch-flow", "file": "ieee33", "min_voltage_pu": 0.95, "max_voltage_pu": 1.05}
    atoms = clear_case(document(members, network=network | {"operator": "atoms"}), "pac")
    single = clear_case(document(members, network=network), "central")

    assert atoms.total_cost == pytest.approx(single.total_cost, rel=1e-4)
    voltages, _ = assert_physical(pp, baran_and_wu(pp, 1e5), atoms, first_bus=1)
    assert voltages.min() < 0.9502
