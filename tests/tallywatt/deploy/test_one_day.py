"""One day, command by command, with a real node, a broker with TLS, and agent processes."""

import json
import os
import re
import shlex
import shutil
import signal
import tomllib
from contextlib import ExitStack, chdir
from pathlib import Path
from unittest.mock import patch

import pytest

from ledger.chain.node import NodeChain
from ledger.format2.client import Market
from ledger.keys import Key
from ledger.records import Phase
from tallywatt.deploy.agent.home import read_home
from tallywatt.deploy.files import read_member, read_public
from tallywatt.deploy.operator.remote import RemoteCommunity
from tallywatt.deploy.simulation.loopback import running_broker
from tallywatt.market.keystore import read_keystore
from tests import reference
from tests.machines import agent_process, events, wait_until, write_certificate
from tests.tallywatt.commands import command, rows_of
from tests.tallywatt.guides import blocks

SCENARIO = """
[horizon]
day = 2025-06-21
periods = 4

[grid]
import_price = 0.30
export_price = 0.05

[[participant]]
name = "bakery"
load = { kw = [3, 4, 2, 2], shiftable = 0.2, discomfort = 0.05 }

[[participant]]
name = "farm"
pv = { kw = [1, 3, 5, 2] }

[[participant]]
name = "mill"
generator = { max_kw = 3, cost_per_kwh = 0.1, cost_per_kw2h = 0.03 }
"""
OWN_FILE = """
format = 1
public = "../public.toml"
day = 2025-06-21

[participant]
name = "bakery"
load = { kw = [3, 4, 2, 2], shiftable = 0.2, discomfort = 0.05 }
"""
COMMANDS = """
operator$ tallywatt market create market --keys keys --rpc $TALLYWATT_RPC --answer-minutes 10
operator$ tallywatt split scenario.toml --out files
bakery$ tallywatt key new bakery --keys keys
bakery$ tallywatt join files/members/bakery.toml --home home --market market --keys keys --address BAKERY
host$ tallywatt join files/members/farm.toml files/members/mill.toml \
--home home --market market --keys keys
operator$ tallywatt market admit market bakery --address BAKERY --keys keys
operator$ tallywatt market admit market farm --address FARM --keys keys
operator$ tallywatt market admit market mill --address MILL --keys keys
operator$ tallywatt market deposit market 100 bakery farm mill --keys keys
bakery$ tallywatt agent home --keys keys --credentials login --ca ca.pem
host$ tallywatt agent home --keys keys --credentials login --ca ca.pem
operator$ tallywatt operate files/public.toml --market market --keys keys --credentials login --ca ca.pem
operator$ tallywatt audit market
bakery$ tallywatt status home
"""
OWN_FILES = {"bakery": ["bakery"], "host": ["farm", "mill"]}
PASSWORD = "a password that no log may show"


def send_files(machines):
    for machine, names in OWN_FILES.items():
        for file in ("market/market.json", "files/public.toml", *(f"files/members/{n}.toml" for n in names)):
            (machines / machine / file).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(machines / "operator" / file, machines / machine / file)


def on_chain(home):
    return json.loads(command("status", home, "--json").out)["members"]


def test_the_commands_settle_an_audited_day_on_three_machines(tmp_path, anvil, monkeypatch):
    certificate = write_certificate(tmp_path, "broker")
    logins = {"operator": "operator:one secret"} | dict.fromkeys(OWN_FILES, "members:another secret")
    for machine, login in logins.items():
        (tmp_path / machine).mkdir()
        (tmp_path / machine / "login").write_text(login + "\n")
        shutil.copy(certificate, tmp_path / machine / "ca.pem")
    (tmp_path / "operator/scenario.toml").write_text(SCENARIO)
    (tmp_path / "password").write_text(PASSWORD)
    addresses, agents, printed = {}, {}, {}

    with ExitStack() as stack:
        with chdir(tmp_path):
            port = stack.enter_context(running_broker(configuration=blocks("operator", "conf")[0]))
        monkeypatch.setenv("TALLYWATT_RPC", anvil)
        monkeypatch.setenv("TALLYWATT_BROKER", f"tls://127.0.0.1:{port}")
        monkeypatch.setenv("TALLYWATT_PASSWORD_FILE", str(tmp_path / "password"))
        for machine, line in re.findall(r"^(\w+)\$ tallywatt (.+)$", COMMANDS, re.MULTILINE):
            words = [addresses.get(word, word) for word in shlex.split(os.path.expandvars(line))]
            monkeypatch.chdir(folder := tmp_path / machine)
            if words[0] == "agent":
                agents[machine] = stack.enter_context(agent_process(words, folder, folder / "log"))
                continue
            if words[0] == "operate":  # Ctrl-C aborts the day, and the same command then starts anew
                with patch.object(RemoteCommunity, "clear", side_effect=KeyboardInterrupt):
                    assert command(*words).status == 130
                assert [each["cash"] for each in on_chain(tmp_path / "host/home")] == [100, 100]
                contract = read_home(tmp_path / "host/home").contract
                assert Market(NodeChain(anvil), contract, Key()).status(0).phase == Phase.ABORTED
            if words[0] == "status":
                wait_until(lambda: "signed" in Path("home/status.json").read_text())
            ended = printed[words[0]] = command(*words)
            assert ended.status == 0, f"{line}: {ended.err}"
            if words[0] == "split":
                send_files(tmp_path)
            if words[0] == "key":
                addresses["BAKERY"] = ended.out.strip()
            for address, name in re.findall(r"--address (0x\w+) MARKET (\w+)", ended.out):
                assert addresses.setdefault(name.upper(), address) == address

        assert "Audit passed" in printed["audit"].out
        assert re.search(r"bakery +signed: day 1.* 2025-06-21 settled +member", printed["status"].out)
        second = command("agent", "home", "--keys", "keys")
        assert (second.status, "already running" in second.err) == (2, True)
        for process, number in zip(agents.values(), (signal.SIGTERM, signal.SIGINT), strict=True):
            process.send_signal(number)
            assert process.wait(60) == 0
        stopped = command("status", "home", "--json")
        assert (stopped.status, json.loads(stopped.out)["running"]) == (1, False)

    plans = [json.loads(path.read_text()) for path in tmp_path.glob("*/home/*/plans/2025-06-21.json")]
    optimum = reference.solve(tomllib.loads(SCENARIO)).cost
    assert len(plans) == 3
    assert sum(plan["outcome"]["cost"] for plan in plans) == pytest.approx(optimum, abs=3e-4)
    assert {row["cost"] for row in rows_of(tmp_path / "operator/market/days/2025-06-21/bills.csv")} == {""}

    log = tmp_path / "host/log"
    assert [each["event"] for each in events(log) if each["level"] == "info"] == [
        *(
            "listening",
            *["gave its first mandate"] * 2,
            *["began an attempt"] * 2,
            "signed",
            "signed",
            "stopped",
        )
    ]
    keys = [read_keystore(path, PASSWORD).secret.hex() for path in (tmp_path / "host/keys").iterdir()]
    logs = log.read_text() + printed["operate"].err
    assert not [
        secret for secret in (*keys, PASSWORD, "one secret", "another secret", anvil) if secret in logs
    ]

    # A member's file that is written by hand is the one that split writes.
    (by_hand := tmp_path / "bakery/files/members/by-hand.toml").write_text(OWN_FILE)
    public = read_public(tmp_path / "bakery/files/public.toml")
    shown, written = (
        read_member(path).participant(public) for path in (by_hand, by_hand.with_stem("bakery"))
    )
    assert repr(shown) == repr(written)
