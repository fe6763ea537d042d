import json

import pytest
import typer
from typer.testing import CliRunner

from tallywatt.cli.network import register
from tests.paths import SAMPLES

LANE = SAMPLES / "networks/lane.m"


def shown(*arguments):
    app = typer.Typer()
    register(app)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def test_case33bw_gives_its_published_losses_and_lowest_voltage(shared):
    summary = json.loads(shown(shared / "data/networks/case33bw.m", "--json"))
    assert (round(summary["losses_kw"], 2), round(summary["min_voltage_pu"], 4)) == (202.68, 0.9131)
    assert (summary["buses"], summary["lines"], summary["min_voltage_bus"]) == (33, 32, "18")


def test_a_network_with_loops_gives_its_size_alone():
    summary = json.loads(shown("ieee9", "--json"))
    assert (summary["buses"], summary["radial"], "losses_kw" in summary) == (9, False, False)


def test_the_plain_output_shows_islands_and_broken_limits(tmp_path):
    (tmp_path / "lane.m").write_text(LANE.read_text() + "mpc.branch(1, RATE_A) = 0.05;")
    text = shown(tmp_path / "lane.m")
    assert "3 buses and 2 lines, radial" in text
    assert "such as number 40" in text
    assert 'line "10-20" carries 17' in text


def test_loads_left_in_kw_give_no_figures_and_a_hint(tmp_path):
    (tmp_path / "lane.m").write_text(LANE.read_text().replace("/ 1e3", ""))
    summary = json.loads(shown(tmp_path / "lane.m", "--json"))
    assert summary["losses_kw"] is None
    assert summary["load_kw"] == pytest.approx(100_000)
    assert "Check the units" in summary["notes"][0]
