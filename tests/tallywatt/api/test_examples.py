import ast
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

import tallywatt
from tests.paths import ROOT

EXAMPLES = ROOT / "examples"


@pytest.fixture
def example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setattr(sys, "argv", ["example"])
    return lambda name: runpy.run_path(str(EXAMPLES / name), run_name="__main__")


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.name)
def test_an_example_uses_only_public_names(path):
    nodes = list(ast.walk(ast.parse(text := path.read_text())))
    imported = {each.name for node in nodes if isinstance(node, ast.Import) for each in node.names}
    imported |= {node.module for node in nodes if isinstance(node, ast.ImportFrom)}

    assert {name for name in imported if re.match("tallywatt|agents|clearing|ledger", name)} == {"tallywatt"}
    assert set(re.findall(r"tallywatt\.(\w+)", text)) <= set(tallywatt.__all__)


def test_the_tank_heats_on_the_sun_and_its_day_audits_where_it_is_unknown(example, monkeypatch):
    made = example("tank.py")
    flat = [row for row in made["result"].table("schedule") if row["participant"] == "flat"]
    folder = Path("tank-day").resolve()

    assert sum(row["tank_kw"] for row in flat) > 6
    assert max(row["import_kw"] for row in flat if row["tank_kw"] > 0.01) < 1e-3
    assert flat[20]["tank_stored_kwh"] == pytest.approx(0, abs=1e-3)
    assert '"name":"Tank"' in (folder / "report.html").read_text()
    monkeypatch.undo()
    with pytest.raises(tallywatt.InputError, match="tank is not a known key"):
        tallywatt.check(made["street"]())
    assert tallywatt.audit(folder).trades == made["result"].trades


def test_the_price_of_an_allowance_is_the_slope_of_the_cost(example):
    sweep = example("carbon_cap.py")["sweep"]
    slopes, prices = -np.diff(sweep["cost"]) / np.diff(sweep.index), sweep["price"].to_numpy()

    assert (sweep["emissions_kg"] <= sweep.index).all()
    assert ((prices[:-1] > slopes) & (slopes > prices[1:])).all()
    assert Path("carbon_cap.png").read_bytes().startswith(b"\x89PNG")


def test_both_algorithms_reach_the_central_optimum(example, capsys):
    made = example("convergence.py")
    costs = [float(cost) for cost in re.findall(r": (\S+) in", capsys.readouterr().out)]

    best = tallywatt.clear(made["street"](), algorithm="central").total_cost
    assert costs == pytest.approx([best, best], abs=2e-3)
    assert Path("convergence.png").exists()
