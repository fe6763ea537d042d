"""The deployment page, command by command, with a real node, a broker with TLS, and agent processes."""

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
from tallywatt.deploy.files import read_member, read_public
from tallywatt.deploy.home import read_home
from tallywatt.deploy.loopback import running_broker
from tallywatt.deploy.remote import RemoteCommunity
from tallywatt.market.keystore import read_keystore
from tests import reference
from tests.machines import agent_process, events, wait_until, write_certificate
from tests.paths import ROOT
from tests.tallywatt.commands import command, rows_of

PAGE = (ROOT / "docs/guides/deployment.md").read_text(encoding="utf-8")
OWN_FILES = {"bakery": ["bakery"], "host": ["farm", "mill"]}
PASSWORD = "a password that no log may show"


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


def send_files(machines):
    for machine, names in OWN_FILES.items():
        for file in ("market/market.json", "files/public.toml", *(f"files/members/{n}.toml" for n in names)):
            (machines / machine / file).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(machines / "operator" / file, machines / machine / file)


def on_chain(home):
    return json.loads(command("status", home, "--json").out)["members"]


def test_the_page_s_commands_settle_an_audited_day_on_three_machines(tmp_path, anvil, monkeypatch):
    certificate = write_certificate(tmp_path, "broker")
    logins = {"operator": "operator:one secret"} | dict.fromkeys(OWN_FILES, "members:another secret")
    for machine, login in logins.items():
        (tmp_path / machine).mkdir()
        (tmp_path / machine / "login").write_text(login + "\n")
        shutil.copy(certificate, tmp_path / machine / "ca.pem")
    scenario, own_file = blocks("toml")
    (tmp_path / "operator/scenario.toml").write_text(scenario)
    (tmp_path / "password").write_text(PASSWORD)
    addresses, agents, printed = {}, {}, {}

    with ExitStack() as stack:
        with chdir(tmp_path):
            port = stack.enter_context(running_broker(configuration=blocks("conf")[0]))
        monkeypatch.setenv("TALLYWATT_RPC", anvil)
        monkeypatch.setenv("TALLYWATT_BROKER", f"tls://127.0.0.1:{port}")
        monkeypatch.setenv("TALLYWATT_PASSWORD_FILE", str(tmp_path / "password"))
        for machine, line in re.findall(
            r"^(\w+)\$ tallywatt (.+)$", "".join(blocks("console")), re.MULTILINE
        ):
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
    optimum = reference.solve(tomllib.loads(scenario)).cost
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

    # The member's file that the page shows is the one that split writes.
    (by_hand := tmp_path / "bakery/files/members/by-hand.toml").write_text(own_file)
    public = read_public(tmp_path / "bakery/files/public.toml")
    shown, written = (
        read_member(path).participant(public) for path in (by_hand, by_hand.with_stem("bakery"))
    )
    assert repr(shown) == repr(written)
