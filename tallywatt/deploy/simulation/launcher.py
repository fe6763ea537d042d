"""Runs a simulation's broker and hosts for as long as its standard input stays open.

So they end with the simulation even if that is killed. It reads one `Launch`, and prints the broker's URL
once every host listens. Where the system can fork, the hosts share one import of the solver.
"""

import gc
import multiprocessing
import os
import pickle
import shutil
import sys
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

import msgspec

from agents.algorithms import offered
from agents.participant import Participant
from agents.protocol.entropy import Entropy
from agents.protocol.remote import RollCall
from agents.registering import adopt
from agents.transport.broker import Broker, NatsBus
from clearing.arrays import Vector
from ledger.chain.node import NodeChain
from ledger.client import Market
from ledger.keys import Key
from ledger.markets import market_at
from tallywatt.deploy.agent.host import serve
from tallywatt.deploy.agent.member import HostedMember
from tallywatt.deploy.files import Public, read_member, read_public
from tallywatt.deploy.process import until_signalled
from tallywatt.deploy.simulation.community import Launch, SimulatedMember, folder_of
from tallywatt.deploy.simulation.loopback import running_broker

_STOP_LIMIT_S = 5


class _PlannedMember(HostedMember):
    """It signs the day that the simulation has planned for it on forecasts."""

    planned_day: tuple[Participant, Vector | None]

    def _read(self, call: RollCall, anew: bool = False) -> tuple[Public, Participant]:
        member, price = self.planned_day
        public = read_public(read_member(self._file).public_path)
        scenario = replace(public.scenario, setting=replace(public.scenario.setting, expected_price=price))
        return replace(public, scenario=scenario), member


def _hosted(member: SimulatedMember, market: Market, seed: int | None) -> HostedMember:
    hosted = (HostedMember if member.planned is None else _PlannedMember)(
        Path(member.file),
        market.sent_by(Key(member.secret)),
        folder_of(Path(member.file)),
        Entropy.for_simulation(seed, member.name),
        durable=False,
        algorithms=offered(),
    )
    if isinstance(hosted, _PlannedMember):  # it comes from our own parent, through a pipe
        hosted.planned_day = pickle.loads(member.planned or b"")
    return hosted


def _host(
    launch: Launch, members: Sequence[SimulatedMember], url: str, launcher: int, ready: Connection
) -> None:
    adopt(launch.plug_ins)
    market = market_at(NodeChain(launch.rpc), launch.contract, Key())
    hosted = [_hosted(member, market, launch.seed) for member in members]
    addresses = [member.market.sender.address for member in hosted]
    with until_signalled() as signalled, NatsBus(Broker(url), launch.contract, addresses) as bus:
        ready.send_bytes(b"")
        serve(hosted, bus, lambda: signalled() or os.getppid() != launcher)


def _end(hosts: Sequence[BaseProcess]) -> None:
    for host in hosts:
        host.terminate()
    for host in hosts:
        host.join(_STOP_LIMIT_S)
        host.kill()
        host.join()


def main() -> None:
    launch = msgspec.json.decode(sys.stdin.buffer.readline(), type=Launch)
    context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    gc.freeze()  # or each host's collector would touch, and so copy, every shared page
    with ExitStack() as stack:
        stack.callback(shutil.rmtree, launch.folder, ignore_errors=True)
        url = f"nats://127.0.0.1:{stack.enter_context(running_broker())}"
        hosts: list[BaseProcess] = []
        signals = []
        stack.callback(_end, hosts)
        for first in range(launch.processes):
            heard, ready = context.Pipe(duplex=False)
            members = launch.members[first :: launch.processes]
            host = context.Process(target=_host, args=(launch, members, url, os.getpid(), ready))
            host.start()
            ready.close()
            hosts.append(host)
            signals.append(heard)
        with suppress(EOFError):  # a host that failed has said why
            for heard in signals:
                heard.recv_bytes()
            print(url, flush=True)
            sys.stdin.buffer.read()


if __name__ == "__main__":
    main()
