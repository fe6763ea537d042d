"""Each `reproduce --full` from the command to its report, on small cases."""

import csv
from importlib import import_module

import pytest

from tallywatt.day.community import LocalCommunity
from tallywatt.day.driver import run_day
from tallywatt.papers import PAPERS, bench
from tests.tallywatt.commands import command

HOURS = {"wu": [9, 12], "lou": [12], "hubs": [0, 3, 8, 12, 18, 19], "wang": [12]}
SMALLER = {
    "guo.larger.PLANTS": 2,
    "guo.larger.SCENARIOS": (60, 200),
    "guo.larger.SIZES": (6,),
    "guo.trials.DRAWS": 100,
    "hubs.studies.PENALTIES": (0, 8),
    "wang.games._TOLERANCE": 1e-2,
    "wu.variants.WIDTHS": (0.2,),
}


@pytest.fixture
def cleared_once(monkeypatch):
    """Every variant is read and checked, but those with the same members share one clearing, off chain."""
    days = {}

    def clear(community, algorithm, *_, **__):
        scenario = getattr(community, "scenario", community)
        if len(scenario.network_operators) > 1:
            algorithm = "central"  # atoms take hundreds of rounds
        elif algorithm.startswith("contraction"):
            algorithm = "contraction-printed"
        elif algorithm != "central" and not algorithm.startswith("alternation"):
            algorithm = "pool"
        if (key := (algorithm, scenario.setting.market.pricing, *scenario.names)) not in days:
            days[key] = run_day(LocalCommunity(scenario, 0), algorithm)
        return days[key]

    monkeypatch.setattr(bench, "run_day", clear)
    monkeypatch.setattr(bench, "run_single_day", clear)


@pytest.mark.usefixtures("cleared_once")
@pytest.mark.parametrize("paper", PAPERS)
def test_a_paper_gives_its_figures_and_draws_its_charts(tmp_path, monkeypatch, paper):
    def shortened(path):
        return bench.in_hours(bench.read_case(path), HOURS[paper])

    if paper in HOURS:
        monkeypatch.setattr(import_module(f"tallywatt.papers.{paper}.cases"), "read_case", shortened)
    for name, value in SMALLER.items():
        monkeypatch.setattr(f"tallywatt.papers.{name}", value)
    monkeypatch.setattr("agents.extensions.alternation.leader.MAX_ALTERNATING_ROUNDS", 10)

    ended = command("reproduce", paper, "--full", "--out", tmp_path / "out")

    assert ended.status == 0, ended.err
    with (tmp_path / "out/figures.csv").open(encoding="utf-8") as file:
        figures = list(csv.DictReader(file))
    assert sum(bool(row["published"] and row["ours"]) for row in figures) > 20
    assert not [row for row in figures if "--full." in row["note"]]
    assert (tmp_path / "out/report.html").read_text(encoding="utf-8").count("<figure") >= 5
    assert list((tmp_path / "out/cases").glob("*.toml"))
