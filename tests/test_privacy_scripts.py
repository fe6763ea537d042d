"""The scripts behind the privacy page, on three homes."""

import runpy
import sys

import pytest

from tests.paths import ROOT

SCRIPTS = ROOT / "scripts"


@pytest.fixture
def table(monkeypatch, capsys):
    def run(script, *arguments):
        monkeypatch.setattr(sys, "argv", [script, "--homes", "3", *arguments])
        runpy.run_path(str(SCRIPTS / script), run_name="__main__")
        rows = [line for line in capsys.readouterr().out.splitlines() if line.startswith("| ")]
        return [[cell.strip() for cell in row.strip("|").split("|")] for row in rows[1:]]

    return run


def test_a_partner_reads_marginal_values_and_the_chain_shows_a_plain_homes_load(table):
    rows = table("privacy", "--algorithms", "admm", "pac-private", "pool")
    errors = {observer: [cell.split(" / ") for cell in cells] for observer, *cells in rows}

    plain, masked, pooled = (float(cell[2]) for cell in errors["Partner, round 1"])
    assert 0 == plain < masked < pooled
    assert [cell[0] for cell in errors["Operator, one summand of round 1"]] == ["noise"] * 3
    assert [cell[0] for cell in errors["Reader of the chain"]] == ["0"] * 3


def test_a_plant_that_sets_the_price_gains_by_shading_and_a_home_does_not(table):
    gains = {(row[0], row[3].split(",")[0]): float(row[4]) for row in table("shading", "--rules", "marginal")}
    assert gains["The only plant", "Overstates its running cost"] > 1
    assert gains["A home", "Withholds PV"] < 0
