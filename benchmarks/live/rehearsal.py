"""The servers and processes of a street, and the clock that they share.

The clock moves on only when every agent has answered its home and the operator has nothing left to do. So
the result does not depend on the speed of the machine.
"""

import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack, suppress

import psutil
import requests

from ledger.chain.node import NodeChain
from ledger.keys import Key
from ledger.markets import market_at
from ledger.records import Phase
from tallywatt.deploy import clock
from tallywatt.deploy.agent.home import join
from tallywatt.deploy.operator.continuous import LAG_S
from tallywatt.deploy.simulation.loopback import running_broker
from tallywatt.market import accounts
from tallywatt.market.folder import create_market, open_market
from tallywatt.market.keystore import PASSWORD_VARIABLE
from tests.anvil import running_anvil
from tests.mosquitto import Mosquitto, free_port

OPERATOR = "operator"

_LIMIT_S = 600
_HOMES_A_HOST = 2
_DEPOSIT = 100 * 10**18


class Rehearsal(ExitStack):
    def __init__(self, street, step_s, replan_minutes):
        super().__init__()
        self.street, self.folder, self._step_s, self._replan = street, street.folder, step_s, replan_minutes
        self.now_s = self.first_s = int(street.first.timestamp())
        self.market, self._keys = self.folder / "market", self.folder / "keys"
        self.processes, self._commands, self._nats = {}, {}, ExitStack()
        self.hosts = {
            f"host-{first // _HOMES_A_HOST + 1}": street.homes[first : first + _HOMES_A_HOST]
            for first in range(0, len(street.homes), _HOMES_A_HOST)
        }
        self.mosquitto_runs, self.while_clearing, self._disturbed = True, [], -1

    def start(self):
        folder = self.folder
        os.environ[PASSWORD_VARIABLE], os.environ[clock.VARIABLE] = "a rehearsal", str(folder / "clock")
        self.rpc = self.enter_context(running_anvil("--timestamp", str(self.now_s)))
        self._set_clock()
        self.mosquitto, self._nats_port = self.enter_context(Mosquitto(folder)), free_port()
        self.push(self._nats)
        self.start_nats()
        register = create_market(self.market, self._keys, self.rpc, answer_window_s=120)
        self.reader = market_at(NodeChain(self.rpc), register.contract, Key())
        self.metrics_port = free_port()
        reaching = ["--rpc", self.rpc, "--broker", f"nats://127.0.0.1:{self._nats_port}"]
        for host, homes in self.hosts.items():
            files = [self.street.member_file(h, self.mosquitto.port, self._step_s / 60) for h in homes]
            keys = folder / f"{host}-keys"
            joined = join(files, folder / host, self.market, keys, self.rpc)
            with open_market(self.market, self._keys, self.rpc) as market:
                for each in joined:
                    accounts.admit(market, [each.name], each.address, each.meters[0])
                    accounts.deposit(market, {each.name: _DEPOSIT})
            self._commands[host] = ["agent", folder / host, "--keys", keys, *reaching]
        self._commands[OPERATOR] = [
            *(
                "operate",
                folder / "public.toml",
                "--continuous",
                "--market",
                self.market,
                "--keys",
                self._keys,
            ),
            *("--replan", self._replan, "--patience", 15, "--metrics", self.metrics_port, *reaching),
        ]
        self.callback(lambda: [self.kill(name) for name in list(self.processes)])
        for home in self.street.homes:
            home.connect(self.mosquitto.port, self.first_s)
            self.callback(home.close)
        self.run(*self.hosts)
        self._tick(0)
        self.run(OPERATOR)

    def start_nats(self):
        self._nats.enter_context(running_broker(self._nats_port))
        self._wait(lambda: all(self.status(name).get("connected") for name in self.processes), "the broker")

    def kill_nats(self):
        self._nats.close()

    def run(self, *names):
        for name in names:
            with (self.folder / f"{name}.log").open("ab") as log:
                command = [sys.executable, "-m", "tallywatt", *map(str, self._commands[name])]
                self.processes[name] = subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=log)
        self._wait(lambda: all(self.status(n).get("process") == self.processes[n].pid for n in names), names)

    def kill(self, name):
        process = self.processes.pop(name)
        process.kill()
        process.wait()

    def status(self, name):
        with suppress(OSError):
            return json.loads(
                ((self.market if name == OPERATOR else self.folder / name) / "status.json").read_text()
            )
        return {}

    def memory_mb(self):
        return {
            name: psutil.Process(each.pid).memory_info().rss / 2**20 for name, each in self.processes.items()
        }

    def live_an_hour(self):
        end_s = self.now_s + 3600
        self.start_the_hour()
        while self.now_s < end_s:
            step_end_s = (self.now_s // self._step_s + 1) * self._step_s
            # A home reports at once when a device changes its power.
            for _ in range(3):
                if sum(home.obey(self.now_s, step_end_s - self.now_s) for home in self.street.homes):
                    self._tick(1)
            self._tick(step_end_s - self.now_s)

    def start_the_hour(self):
        self._tick(LAG_S)
        self._tick(1)

    def _tick(self, seconds):
        for home in self.street.homes if seconds else ():
            home.live(self.now_s, seconds)
        self.now_s += seconds
        self._set_clock()
        homes = [home for host, own in self.hosts.items() if host in self.processes for home in own]
        said_s = -1.0

        def answered():
            nonlocal said_s
            if time.monotonic() > said_s + 1:  # a broker or an agent may only just have come back
                said_s = time.monotonic()
                for home in self.street.homes:
                    home.publish(self.now_s)
            return all(home.is_answered(self.now_s + self._step_s) for home in homes)

        if self.mosquitto_runs:
            self._wait(answered, "set points")
        if OPERATOR in self.processes:
            self._wait(self._operator_is_idle, "the operator")

    def _operator_is_idle(self):
        status = self.status(OPERATOR)
        if self.while_clearing and status.get("doing", "").startswith("open"):
            last = self.reader.day_count() - 1
            if last > self._disturbed and self.reader.status(last).phase == Phase.CLEARING:
                self._disturbed = last
                self.while_clearing.pop(0)()
                return False
        return status.get("due_s", 0) > self.now_s

    def _set_clock(self):
        if self.now_s % 3600 == 0 and self.now_s > self.first_s:
            call = {"jsonrpc": "2.0", "id": 1, "method": "evm_mine", "params": [self.now_s]}
            assert "error" not in requests.post(self.rpc, json=call, timeout=60).json(), "the chain is ahead"
        (draft := self.folder / "clock.draft").write_text(str(self.now_s))
        draft.replace(self.folder / "clock")

    def _wait(self, holds, what):
        give_up_s = time.monotonic() + _LIMIT_S
        while not holds():
            ended = [name for name, process in self.processes.items() if process.poll() is not None]
            if ended or time.monotonic() > give_up_s:
                raise SystemExit(
                    f"Gave up waiting for {what}. See the logs of {ended or 'all'} in {self.folder}."
                )
            time.sleep(0.02)
