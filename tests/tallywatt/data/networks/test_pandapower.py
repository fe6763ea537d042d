import copy
import json
import sys

import pytest

from clearing.networks.power_flow import own_withdrawals, radial_power_flow
from tallywatt.data.networks.reader import find_network
from tallywatt.errors import InputError

pp = pytest.importorskip("pandapower")


@pytest.fixture(scope="module")
def original():
    net = pp.create_empty_network()
    for number, name in ((7, "grid"), (3, "house"), (4, "house"), (9, 7), (11, "shed")):
        pp.create_bus(net, 0.4, name=name, index=number, in_service=name != "shed")
    pp.create_ext_grid(net, 7)
    for start, end in ((7, 3), (3, 4), (4, 9), (9, 11)):
        pp.create_line(net, start, end, 0.1, "NAYY 4x50 SE", parallel=2, df=0.8)
    pp.create_load(net, 4, 0.01)
    pp.create_sgen(net, 4, 0.004, scaling=0.5)
    return net


@pytest.fixture
def net(original):
    return copy.deepcopy(original)


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "grid.json").write_text(text)
        return find_network("grid.json", tmp_path)

    return read


def test_numbers_are_indices_text_is_a_name_and_loads_are_apart_from_generation(net, read):
    network = read(pp.to_json(net))
    assert [network.buses[network.index_of(bus)].name for bus in (7, "7", "3")] == ["grid", "7", "house"]
    house = network.buses[network.index_of(4)]
    assert (house.load_kw, house.generation_kw) == pytest.approx((10, 2))
    assert network.lines[0].limit_kw == pytest.approx(3**0.5 * 400 * 0.142 * 2 * 0.8)
    for bus, words in (("house", "several buses"), ("shed", "island"), (11, "island")):
        with pytest.raises(ValueError, match=words):
            network.index_of(bus)


def test_a_three_winding_transformer_is_read_as_pandapower_solves_it(read):
    net = pp.create_empty_network()
    buses = [pp.create_bus(net, kv) for kv in (110, 20, 10)]
    pp.create_ext_grid(net, buses[0])
    pp.create_transformer3w(net, *buses, "63/25/38 MVA 110/20/10 kV")
    pp.create_loads(net, buses[1:], [15, 10], [3, 2])
    network = read(pp.to_json(net))
    flow = radial_power_flow(network, *own_withdrawals(network))
    pp.runpp(net, numba=False)
    assert flow.voltage_pu[:3, 0] == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-7)
    assert flow.loading.max() * 100 == pytest.approx(net.res_trafo3w.loading_percent[0], rel=1e-6)


def test_a_module_that_the_file_names_is_never_imported(net, read, tmp_path, monkeypatch):
    (tmp_path / "own_controller.py").write_text("class Own: pass")
    monkeypatch.syspath_prepend(tmp_path)
    named = {"_module": "own_controller", "_class": "Own", "_object": "{}"}
    document = json.loads(pp.to_json(net))
    entries = document["_object"]
    entries["extra"] = named
    entries["bus"]["_module"] = "own_controller"
    entries["controller"]["_object"] = json.dumps({"columns": ["object"], "index": [0], "data": [[named]]})
    loads = json.loads(entries["load"]["_object"])
    loads["data"][0][0] = named
    entries["load"]["_object"] = json.dumps(loads)

    network = read(json.dumps(document))

    assert "own_controller" not in sys.modules
    assert network.buses == read(pp.to_json(net)).buses
    assert "controllers are left out" in network.notes[0]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda net: pp.create_ext_grid(net, 9), "2 external grids"),
        (lambda net: net.ext_grid.drop(0, inplace=True), "0 external grids"),
        (lambda net: pp.create_dcline(net, 7, 9, 0.01, 1, 0, 1, 1), "dcline in service"),
        (lambda net: net.line.pop("length_km"), "do not make a network.*length_km"),
        (lambda net: net.line.replace({"length_km": {0.1: float("nan")}}, inplace=True), "has nan for r_pu"),
    ],
)
def test_what_cannot_be_modelled_is_refused(net, read, change, words):
    change(net)
    with pytest.raises(InputError, match=words):
        read(pp.to_json(net))


@pytest.mark.parametrize(
    ("text", "words"),
    [('{"bus": ', "not valid JSON"), ("[1]", "no table of buses"), ("[" * 100_000, "nested too deeply")],
    ids=range(3),
)
def test_other_json_is_refused(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text)


def test_without_pandapower_the_error_says_how_to_install_it(net, read, monkeypatch):
    text = pp.to_json(net)
    monkeypatch.setitem(sys.modules, "pandapower", None)
    with pytest.raises(InputError, match='pip install "pandapower>=3"'):
        read(text)
