import re
import shlex
import shutil
import subprocess
import sys
import tomllib

import pytest

from tallywatt import AuditError, audit
from tallywatt.onboarding.scenario_text import _IDEAS
from tests.markets import document, scenario_of
from tests.paths import ROOT

DOCS = ROOT / "docs/guides"


def tallywatt(arguments, folder):
    command = [sys.executable, "-m", "tallywatt", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8")


def test_the_tutorial_s_commands_print_what_it_shows_and_end_in_an_audited_bill(tmp_path):
    shutil.copytree(DOCS / "example-meters", tmp_path / "meters")
    text = (DOCS / "tutorial.md").read_text(encoding="utf-8")
    steps = re.findall(r"```console\n\$ tallywatt ([^\n]+)\n(.*?)```", text, re.DOTALL)
    assert [line.split()[0] for line, _ in steps] == ["meter", "init", "study", "run", "audit"]
    for line, shown in steps:
        if line.startswith("run"):
            scenario, (day,) = tmp_path / "scenario.toml", re.findall("set `(day = .*?)`", text)
            scenario.write_bytes(re.sub(rb"(?m)^day = \S+", day.encode(), scenario.read_bytes()))
        done = tallywatt(shlex.split(line), tmp_path)
        assert done.returncode == 0, done.stderr
        printed = " ".join(done.stdout.split())
        for part in shown.split("..."):
            assert " ".join(part.split()) in printed
    assert (tmp_path / "study/report.html").is_file()
    assert (tmp_path / "day/report.html").is_file()

    bills = tmp_path / "day/delivery.csv"
    bills.write_text(bills.read_text().replace("Bakery,signed,4.", "Bakery,signed,3."))
    with pytest.raises(AuditError, match=r"line 3.*the ledger gives 4\.5"):
        audit(tmp_path / "day")


def test_the_devices_that_the_tutorial_and_init_suggest_can_be_pasted_in():
    (shown,) = re.findall(r"```toml\n(.*?)```", (DOCS / "tutorial.md").read_text(encoding="utf-8"), re.DOTALL)
    ideas = "\n".join(line[1:] for line in _IDEAS.splitlines()[1:]).replace('"..."', "1")
    for lines in (shown, ideas):
        (member,) = scenario_of(document({"Anna": tomllib.loads(lines)}, periods=24)).participants
        assert {"battery", "vehicle"} <= member.devices_by_key().keys()
