"""Runs a simulation's broker and hosts for as long as its standard input stays open.

So they end with the simulation even if that is killed. It reads one `Launch`, and prints the broker's URL
once every host listens. Where the system can fork, the hosts share one import of the solver.
"""

import gc
import multiprocessing
import os
import shutil
import sys
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

import msgspec

from agents.algorithms import offered
from agents.protocol.entropy import Entropy
from agents.registering import adopt
from agents.transport.broker import Broker, NatsBus
from ledger.chain.node import NodeChain
from ledger.keys import Key
from ledger.markets import market_at
from tallywatt.deploy.agent.host import serve
from tallywatt.deploy.agent.member import HostedMember
from tallywatt.deploy.process import until_signalled
from tallywatt.deploy.simulation.community import Launch, SimulatedMember, folder_of
from tallywatt.deploy.simulation.loopback import running_broker

_STOP_LIMIT_S = 5


def _host(
    launch: Launch, members: Sequence[SimulatedMember], url: str, launcher: int, ready: Connection
) -> None:
    adopt(launch.plug_ins)
    market = market_at(NodeChain(launch.rpc), launch.contract, Key())
    hosted = [
        HostedMember(
            Path(member.file),
            market.sent_by(Key(member.secret)),
            folder_of(Path(member.file)),
            Entropy.for_simulation(launch.seed, member.name),
            durable=False,
            algorithms=offered(),
        )
        for member in members
    ]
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
