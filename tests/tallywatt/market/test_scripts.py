import runpy
import subprocess
import sys

import pytest

from tests.paths import ROOT

SCRIPTS = ROOT / "scripts"


def test_the_embedded_chain_and_a_node_end_the_week_with_identical_balances(anvil, tmp_path):
    week, said = runpy.run_path(str(SCRIPTS / "week")), []
    embedded, on_node = (
        week["play_week"](tmp_path / name, week["Homes"](4, 8), "pool", 7, rpc, said.append)
        for name, rpc in (("embedded", None), ("node", anvil))
    )
    assert embedded == on_node
    assert len({cash for cash, _ in embedded.values()}) == 6 and embedded["b03"][0] == 0
    assert all(any(words in line for line in said) for words in ("b04 joins", "b02 replaces", "b03 leaves"))


@pytest.mark.skipif(sys.platform == "win32", reason="it forks")
def test_a_few_random_kills_lose_nothing():
    command = [sys.executable, SCRIPTS / "kill-test", "--kills", "3", "--days", "2"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0 and "3 kills in" in done.stdout, done.stderr


def test_the_contract_refuses_a_one_sided_trade_and_a_broken_cap(capsys):
    runpy.run_path(str(SCRIPTS / "refusals"), run_name="__main__")
    shown = capsys.readouterr().out
    assert shown.count("The contract refuses") == 2 and "the roof 10.60 EUR" in shown
