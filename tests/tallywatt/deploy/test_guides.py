"""The operator's and the household's guides as written: a real node, both brokers with TLS, processes."""

import datetime as dt
import json
import os
import re
import shlex
import shutil
import signal
import subprocess
from contextlib import ExitStack, chdir

import pytest
import requests

from tallywatt.deploy import clock
from tallywatt.deploy.mqtt.household import OWN_RULE
from tallywatt.deploy.simulation.loopback import running_broker
from tests.machines import agent_process, events, wait_until, write_certificate
from tests.mosquitto import Mosquitto, free_port, listener, secured
from tests.tallywatt.commands import command
from tests.tallywatt.guides import blocks

HOMES = "house", "villa"
SECRETS = "a password for keys", "one secret", "another secret", "a password for the home"
READINGS = {"grid/power": 1234.5, "pvPower": 0, "battery/power": 0, "battery/soc": 77.7}


def commands_of(guide):
    return re.findall(r"(?:\$ |bin/)tallywatt (.+)", "".join(blocks(guide, "console") + blocks(guide, "ini")))


def certificate_by_the_guide(folder):
    if not shutil.which("openssl"):
        return write_certificate(folder, "broker")
    (line,) = (block for block in blocks("operator", "sh") if block.startswith("openssl"))
    subprocess.run(shlex.split(line.replace("DNS:HOST", "IP:127.0.0.1")), cwd=folder, check=True)
    return folder / "broker.pem"


def done(words):
    ended = command(*words)
    assert ended.status == 0, ended.out + ended.err
    return ended.out


@pytest.mark.usefixtures("needs_mosquitto")
def test_the_guides_lead_to_a_steered_home_and_a_day_billed_on_its_meter(tmp_path, anvil, monkeypatch):
    certificate, operator = certificate_by_the_guide(tmp_path), tmp_path / "operator"
    for machine in ("operator", *HOMES):
        (folder := tmp_path / machine).mkdir()
        (folder / "login").write_text(
            f"members:{SECRETS[2]}" if machine in HOMES else f"operator:{SECRETS[1]}"
        )
        (folder / "mqtt-login").write_text(f"home:{SECRETS[3]}\r\n")
        (folder / "public.toml").write_text(blocks("operator", "toml")[0])
        shutil.copy(certificate, folder / "ca.pem")
        shutil.copy(certificate, folder / "mqtt-ca.pem")
    (tmp_path / "password").write_text(SECRETS[0])
    day = dt.datetime.now(dt.UTC).date() + dt.timedelta(days=2)
    noon_s, metrics_port = int(dt.datetime.combine(day, dt.time(11), dt.UTC).timestamp()), free_port()

    untried = {*commands_of("operator"), *commands_of("household")}

    def typed(guide, first):
        """Return the words of the guide's command that begins so."""
        line = next(each for each in commands_of(guide) if each.startswith(first))
        untried.discard(line)
        return shlex.split(os.path.expandvars(line))

    def set_clock(now_s):
        requests.post(anvil, json={"jsonrpc": "2.0", "id": 1, "method": "evm_mine", "params": [now_s]})
        (tmp_path / "draft").write_text(str(now_s))
        (tmp_path / "draft").replace(tmp_path / "clock")

    def has_logged(event):
        return any(each["event"] == event for each in events(operator / "log"))

    with ExitStack() as stack:
        with chdir(tmp_path):
            port = stack.enter_context(running_broker(configuration=blocks("operator", "conf")[0]))
        broker = stack.enter_context(Mosquitto(tmp_path, secured(tmp_path, certificate, "home", SECRETS[3])))
        evcc = stack.enter_context(listener(broker.port, certificate, ("home", SECRETS[3])))
        monkeypatch.setenv("TALLYWATT_RPC", anvil)
        monkeypatch.setenv("TALLYWATT_BROKER", f"tls://127.0.0.1:{port}")
        monkeypatch.setenv("TALLYWATT_PASSWORD_FILE", str(tmp_path / "password"))
        monkeypatch.setenv(clock.VARIABLE, str(tmp_path / "clock"))
        set_clock(noon_s)
        monkeypatch.chdir(operator)
        done(typed("operator", "market create"))
        processes = {}
        for name in HOMES:
            monkeypatch.chdir(folder := tmp_path / name)
            (folder / "market").mkdir()
            shutil.copy(operator / "market/market.json", folder / "market")
            own = blocks("household", "toml")[0].replace(
                "homeassistant.local:8883", f"127.0.0.1:{broker.port}"
            )
            (folder / "house.toml").write_text(own.replace('"house"', f'"{name}"'))
            sent = re.search(r"--address (0x\w+) --meter (0x\w+)", done(typed("household", "join")))
            with chdir(operator):
                filled = {"house": name, "ADDRESS": sent[1], "METER": sent[2]}
                done([filled.get(word, word) for word in typed("operator", "market admit")])
            processes[name] = stack.enter_context(
                agent_process(typed("household", "agent"), folder, folder / "log")
            )

        def heard(topic):
            for name, value in READINGS.items():
                evcc.publish(f"evcc/site/{name}", str(value))
            message = evcc.heard.get(f"tallywatt/house/{topic}")
            return json.loads(message.payload) if message else {}

        def says(topic, key, value):
            wait_until(lambda: heard(topic).get(key) == value, every_s=0.2)

        says("status", "reason", "no seat in a settled day")
        ill = command(*typed("household", "status"))
        assert (ill.status, "villa falls back" in ill.out) == (1, True)

        words = [str(metrics_port) if word == "9464" else word for word in typed("operator", "operate")]
        processes["operator"] = stack.enter_context(agent_process(words, operator, operator / "log"))
        wait_until(lambda: has_logged("settled"))
        says("battery/set_point", "reason", OWN_RULE)  # nothing was read before today
        says("status", "mode", "market")
        assert heard("prices/import")[0]["start"] <= clock.stamp(noon_s) < heard("prices/import")[0]["end"]

        for minutes in range(5, 35, 5):  # enough of an hour to forecast from
            set_clock(noon_s + 60 * minutes)
            says("price", "expires", clock.stamp(noon_s + 60 * (minutes + 5)))
        set_clock(noon_s + 14 * 3600)
        wait_until(lambda: heard("status") and has_logged("delivered"), every_s=0.2)
        says("battery/set_point", "mode", "market")
        wait_until(lambda: command(*typed("household", "status")).status == 0, every_s=0.2)
        monkeypatch.chdir(operator)
        wait_until(lambda: "Doing: waiting" in command(*typed("operator", "status")).out, every_s=0.2)
        assert f"Last settled: {day + dt.timedelta(days=1)}" in done(typed("operator", "status"))
        assert "Audit passed" in done(typed("operator", "audit"))
        metrics = requests.get(f"http://127.0.0.1:{metrics_port}/metrics").text
        assert 'tallywatt_duties_done_total{duty="deliver"} 1.0' in metrics
        assert all(
            f"\n{name}" in metrics for name in ("tallywatt_problems 0.0", "tallywatt_last_done_timest")
        )
        second = command(*words)
        assert (second.status, "already running" in second.err) == (2, True)

        processes["house"].kill()
        says("status", "online", False)
        assert heard("status")["mode"] == "fallback"
        processes["operator"].send_signal(signal.SIGTERM)
        assert processes["operator"].wait(60) == 0
        assert command(*typed("operator", "status")).status == 1

    assert not untried
    logs = "".join(json.dumps([e | {"time": ""} for e in events(path)]) for path in tmp_path.glob("*/log"))
    assert not [each for each in (*SECRETS, anvil, "1234.5", "77.7") if each in logs]
