from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from clearing.networks.power_flow import own_withdrawals, radial_power_flow
from tallywatt.data.networks.bundled import ieee33
from tallywatt.data.networks.matlab import read_case
from tallywatt.data.networks.matpower import read_matpower
from tallywatt.data.networks.reader import find_network, named_network
from tallywatt.data.series import SeriesFiles
from tallywatt.errors import InputError
from tests.paths import SAMPLES

SAMPLE = SAMPLES / "networks/lane.m"
LANE = SAMPLE.read_text()


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "lane.m").write_bytes(text.encode(encoding))
        return find_network("lane.m", tmp_path)

    return read


def test_the_sample_is_read_with_its_conversions(read):
    network = read(LANE)
    assert [bus.name for bus in network.buses] == ["Substation", "Mill 50% off", "Farm's end"]
    assert network.buses[2][1:] == pytest.approx((0.94, 1.06, 40, 10, 15, 0, 0, -5))
    assert network.lines[0][1:6] == pytest.approx((0, 1, 0.04 / 0.16, 0.02 / 0.16, 250))
    assert (network.lines[1].limit_kw, network.slack_voltage_pu, network.base_kva) == (None, 1.02, 1000)
    assert network.index_of(30) == network.index_of("Farm's end") == 2
    with pytest.raises(ValueError, match="bus 40, which is on an island"):
        network.index_of(40)


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (lambda text: text.replace("\n", "\r\n"), "utf-8-sig"),
        (lambda text: text + "% Müller", "cp1252"),
        (lambda text: text, "utf-16"),
        (lambda text: text.replace("\t", ", ").replace("\n, ", "\n"), "utf-8"),
        (lambda text: text.replace(";\n\t", "; "), "utf-8"),
        (lambda text: text.replace(";\n", "\n"), "utf-8"),
        (lambda text: text.replace("\t", "\xa0"), "utf-8"),
        (lambda text: text.replace("mpc", "s") + "end\n", "utf-8"),
        (lambda text: text + "% mpc.baseMVA = 5;\n%{\nmpc.baseMVA = 7;\n%}\n", "utf-8"),
        (lambda text: text + "mpc.extra.zones = ones(1, 3);\nunused = clock;", "utf-8"),
        (lambda text: text.replace("mpc =", "[baseMVA, bus, gen, branch] =").replace("mpc.", ""), "utf-8"),
        (lambda text: text + "return\nmpc.baseMVA = 5;", "utf-8"),
    ],
)
def test_other_ways_to_write_the_same_case_give_the_same_network(read, change, encoding):
    assert read(change(LANE), encoding) == read(LANE)


@pytest.mark.parametrize(
    ("written", "value"),
    [
        ("-2^2", [[-4]]),
        ("2^3^2", [[64]]),
        ("2^-1 * 3", [[1.5]]),
        ("1 - 2 - 3", [[-4]]),
        ("12 / 2 / 3", [[2]]),
        ("[1 -2; 3 9/sqrt(4)] .* 2", [[2, -4], [6, 9]]),
        ("1./[2 4]", [[0.5, 0.25]]),
        ("m(end, 2:end) + m(1, [1 1])", [[6, 7]]),
        ("sin(acos(0.8)) ... a remark\n * 10", [[6]]),
    ],
)
def test_arithmetic_follows_matlab(written, value):
    case = read_case(f"m = [1 2 3; 4 5 6]; mpc.x = {written};", Path())
    assert case.matrices["x"] == pytest.approx(np.array(value))


def test_changing_a_copy_leaves_the_original():
    assert read_case("mpc.x = [1 2]; y = mpc.x; y(1, 1) = 5;", Path()).matrices["x"].tolist() == [[1, 2]]


@pytest.mark.parametrize(
    "statement",
    [
        "mpc = scale_load(2, mpc);",
        "mpc.bus(:, 3) = rand(4, 1);",
        "k = clock; mpc.bus(:, 3) = mpc.bus(:, 3) * k;",
        "k = 2; k = clock; mpc.baseMVA = k;",
        "k = [1 2]; k(3) = 4; mpc.baseMVA = k(1, 1);",
        "mpc.bus(:, 3) = mpc.bus(:, 3) * mpc.bus(:, 4);",
        "mpc.bus(:, 3) = mpc.bus(:, 3)';",
        "mpc.bus(5, 3) = 1;",
        "mpc.branch(2, :) = [];",
        "mpc.baseMVA *= 2;",
        "mpc.('baseMVA') = 2;",
        "if 0, mpc.baseMVA = 2; end",
        "eval('mpc.baseMVA = 2');",
        "mpc.bus = 1:1e12;",
        "mpc.baseMVA = " + "(" * 5000 + "1" + ")" * 5000,
    ],
    ids=lambda statement: statement[:40],
)
def test_a_statement_that_is_not_understood_is_refused_with_its_line(read, statement):
    with pytest.raises(InputError, match=f"lane.m: line {LANE.count(chr(10)) + 1}: .*savecase"):
        read(LANE + statement)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("0.04\t0.02", "0,04\t0,02", "line 21: a row seems to have decimal commas"),
        ("\t20\t1\t60\t", "\t20\t1\t", "line 10: a row has 12 entries, and the first 13"),
        ("\t20\t1\t60\t", "\t20\t1\tNaN\t", "row 2, column 3 of mpc.bus"),
        ("\t20\t1\t60\t", "\t20\t1\tInf\t", '"Mill 50% off" has inf for load_kw'),
        ("\t20\t1\t60\t", "\t10\t1\t60\t", "row 2 of mpc.bus has the number 10"),
        ("\t20\t1\t60\t", "\t20\t3\t60\t", "2 buses of type 3"),
        ("\t30\t20\t0.06", "\t31\t20\t0.06", "row 2 of mpc.branch names bus 31"),
        ("mpc.baseMVA = 1;", "mpc.baseMVA = 0;", "baseMVA"),
        (LANE[LANE.index("\t30\t20\t0.06") :], "", "from line 20 on do not match"),
        (LANE, "", "not a MATPOWER case"),
    ],
    ids=range(10),
)
def test_a_faulty_case_is_refused_with_its_place(read, old, new, words):
    assert old in LANE
    with pytest.raises(InputError, match=words):
        read(LANE.replace(old, new))


@given(st.integers(0, len(LANE)), st.integers(0, 6), st.text("0123456789-.,;:[](){}'%=^$e \n", max_size=4))
def test_damage_never_gives_a_traceback(place, cut, inserted):
    try:
        network = read_matpower(LANE[:place] + inserted + LANE[place + cut :], Path("lane.m"))
    except InputError as error:
        assert str(error).startswith("lane.m: ")
    else:
        assert 1 <= len(network.buses) <= 4


def test_case33bw_is_the_bundled_feeder(shared):
    flows = [
        radial_power_flow(network, *own_withdrawals(network))
        for network in (find_network("case33bw.m", shared / "data/networks"), ieee33())
    ]
    assert flows[0].voltage_pu == pytest.approx(flows[1].voltage_pu, abs=1e-12)


def test_a_scenario_names_a_file_beside_it_or_a_bundled_network():
    files = SeriesFiles(SAMPLE.parents[1])
    assert len(named_network(files, "networks\\lane.m").buses) == 3
    assert named_network(files, "IEEE33") == ieee33()
    for written, words in ((33, "must be the path"), ("ieee34", '"ieee9" and "ieee33"'), ("a.p", "savecase")):
        with pytest.raises(ValueError, match=words):
            named_network(files, written)
