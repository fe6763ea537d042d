"""Installed outside the checkout, with only the declared dependencies, the demo runs.

Nothing is downloaded: a new environment links to the packages that this one already has.
"""

import os
import subprocess
import sys
import sysconfig
import tomllib
import venv
from importlib.metadata import distribution
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.paths import ROOT
from tests.tallywatt.commands import rows_of, summary_of

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())


def needed_by(requirements):
    """Return the installed distributions that some requirements need, directly or not."""
    waiting, seen = [Requirement(text) for text in requirements], set()
    while waiting:
        requirement = waiting.pop()
        name = canonicalize_name(requirement.name)
        for extra in {"", *requirement.extras}:
            if (name, extra) not in seen:
                seen.add((name, extra))
                further = map(Requirement, distribution(name).requires or ())
                waiting += [r for r in further if r.marker is None or r.marker.evaluate({"extra": extra})]
    return {name: distribution(name) for name, _ in seen}


def new_environment(folder, requirements):
    venv.create(folder, symlinks=True)
    site = Path(sysconfig.get_path("purelib", "venv", vars={"base": folder}))
    for found in needed_by(requirements).values():
        for top in {file.parts[0] for file in found.files} - {"..", "__pycache__"}:
            if not (site / top).exists():
                (site / top).symlink_to(found.locate_file(top))
    return folder / "bin"


def call(*command, cwd):
    outside = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    ended = subprocess.run(command, cwd=cwd, env=outside, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stdout + ended.stderr
    return ended.stdout


def install(programs, source, cwd):
    pip = [sys.executable, "-m", "pip", "--python", programs / "python", "install"]
    call(*pip, "--no-index", "--no-build-isolation", "--no-compile", "--no-cache-dir", source, cwd=cwd)
    where = call(programs / "python", "-c", "import tallywatt; print(tallywatt.__file__)", cwd=cwd)
    assert Path(where).is_relative_to(programs.parent)


@pytest.fixture(scope="module")
def demo_from_wheel(tmp_path_factory):
    """The folder in which a wheel was installed and its demo was run."""
    folder = tmp_path_factory.mktemp("wheel")
    call(sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", folder, cwd=ROOT)
    programs = new_environment(folder / "env", PROJECT["project"]["dependencies"])
    install(programs, *folder.glob("*.whl"), cwd=folder)
    call(programs / "tallywatt", "demo", cwd=folder)
    return folder


def test_from_a_wheel_the_demo_saves_money_and_passes_its_audit(demo_from_wheel):
    summary = summary_of(demo_from_wheel / "tallywatt-demo")

    assert summary["total_cost"] < summary["cost_without_trading"]
    paid = rows_of(demo_from_wheel / "tallywatt-demo" / "paid.csv")
    assert len(paid) == 17 and all(float(row["cost"]) < float(row["cost_without_trading"]) for row in paid)
    assert "Audit passed" in call("env/bin/tallywatt", "audit", "tallywatt-demo", cwd=demo_from_wheel)


def test_the_demo_trades_all_three_products_under_a_binding_cap(demo_from_wheel):
    trades = rows_of(demo_from_wheel / "tallywatt-demo" / "trades.csv")
    demo = tomllib.loads((ROOT / "tallywatt" / "demo" / "scenario.toml").read_text())

    assert {trade["product"] for trade in trades} == {"energy", "reserve", "carbon"}
    carbon_price = min(float(trade["price"]) for trade in trades if trade["product"] == "carbon")
    assert carbon_price > 1.1 * demo["carbon"]["sell_price"], "allowances are not scarce"


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this is not a git checkout")
def test_from_a_git_url_the_demo_runs(tmp_path):
    requirements = PROJECT["project"]["dependencies"] + PROJECT["build-system"]["requires"]
    programs = new_environment(tmp_path / "env", requirements)
    install(programs, f"git+{ROOT.as_uri()}", cwd=tmp_path)

    call(programs / "tallywatt", "demo", "--out", "day", "--algorithm", "central", cwd=tmp_path)

    assert summary_of(tmp_path / "day")["trades"] > 0


def test_every_declared_dependency_has_a_pinned_version():
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pinned = {canonicalize_name(Requirement(line).name) for line in lines if "==" in line}
    extras = PROJECT["project"]["optional-dependencies"]
    declared = PROJECT["project"]["dependencies"] + [text for listed in extras.values() for text in listed]

    assert {canonicalize_name(Requirement(text).name) for text in declared} - pinned == {"tallywatt"}
