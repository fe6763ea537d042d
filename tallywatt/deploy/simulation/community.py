"""A scenario's members as remote agents, in processes that the launcher starts on loopback."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle
import msgspec

from agents.model.schedule import Outcome
from agents.participant import Participant
from agents.registering import packed
from agents.transport.broker import Broker, NatsBus
from ledger.client import Market
from ledger.keys import Address, Key
from tallywatt.deploy.agent.signed_days import read_signed_days
from tallywatt.deploy.files import read_public
from tallywatt.deploy.operator.remote import RemoteCommunity, named
from tallywatt.deploy.simulation.loopback import read_only_node
from tallywatt.deploy.split import PUBLIC, split
from tallywatt.errors import MarketError
from tallywatt.scenario.model import Scenario
from tallywatt.scenario.reader import read_document

MAX_PROCESSES = 12
"""Up to this many members, each has a process of its own."""

_PATIENCE_S = 120
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class SimulatedMember(msgspec.Struct):
    name: str
    file: str
    secret: bytes
    planned: bytes | None = None
    """On forecasts: the member as it is held to its plan, and the plan's prices. No file can say that."""

    def __repr__(self) -> str:
        return f"SimulatedMember({self.name!r})"


@dataclass(frozen=True)
class Launch:
    folder: str
    rpc: str
    contract: Address
    seed: int | None
    processes: int
    members: list[SimulatedMember]
    plug_ins: bytes


def folder_of(member_file: Path) -> Path:
    return member_file.with_suffix("")


class SimulatedCommunity(RemoteCommunity):
    """Like each agent's owner, a simulation can read the plan that the agent wrote."""

    files: dict[str, Path]

    def outcomes(self) -> dict[int, Outcome]:
        names = self.scenario.names
        return {
            seat: next(read_signed_days(folder_of(self.files[names[seat]]))).outcome for seat in self.seats
        }


@contextmanager
def simulated_community(
    scenario: Scenario,
    seed: int | None,
    market: Market,
    keys: Sequence[Key] | None = None,
    rpc: str | None = None,
    processes: int = MAX_PROCESSES,
    document: Mapping[str, Any] | None = None,
) -> Iterator[SimulatedCommunity]:
    """`document` is what the scenario was built from, if that is not in a file."""
    names = scenario.names
    key_of = dict(zip(names, keys or [Key() for _ in names], strict=True))
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="tallywatt-")))
        files = split(scenario, document or read_document(scenario.path), folder)
        fingerprint = read_public(folder / PUBLIC).fingerprint
        members = [
            SimulatedMember(
                each.name, str(files[each.name]), key_of[each.name].secret, _planned(each, scenario)
            )
            for each in scenario.participants
        ]
        node = rpc or stack.enter_context(read_only_node(market.chain))
        launch = Launch(
            str(folder), node, market.address, seed, min(processes, len(names)), members, packed()
        )
        broker = Broker(stack.enter_context(_launched(launch, local_node=rpc is None)))
        bus = stack.enter_context(NatsBus(broker, market.address, [market.sender.address]))
        addresses = {name: key.address for name, key in key_of.items()}
        community = SimulatedCommunity(scenario, fingerprint, addresses, market, bus, _PATIENCE_S)
        if community.missing:
            raise MarketError(f"{scenario.path}: not every agent started: {named(community.missing)}.")
        community.files = files
        yield community


def _planned(member: Participant, scenario: Scenario) -> bytes | None:
    return member.steering and cloudpickle.dumps((member, scenario.setting.expected_price))


@contextmanager
def _launched(launch: Launch, local_node: bool) -> Iterator[str]:
    """Yield the broker's URL. The keys go through a pipe, and so never reach a disk or an argument."""
    environment = os.environ | _ONE_THREAD | ({"no_proxy": "127.0.0.1"} if local_node else {})
    if launch.plug_ins:  # their modules are wherever this process found them
        environment["PYTHONPATH"] = os.pathsep.join(sys.path)
    # -P keeps the working directory, which may hold any module, off the path.
    command = [sys.executable, "-P", "-m", "tallywatt.deploy.simulation.launcher"]
    with (
        tempfile.TemporaryFile() as errors,
        subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            env=environment,
            start_new_session=True,
        ) as launcher,
    ):
        assert launcher.stdin and launcher.stdout
        try:
            launcher.stdin.write(msgspec.json.encode(launch) + b"\n")
            launcher.stdin.flush()
            if not (url := launcher.stdout.readline().decode().strip()):
                errors.seek(0)
                last = errors.read().decode(errors="replace").strip().rpartition("\n")[2]
                raise MarketError(f"the agents' processes did not start: {last}")
            yield url
        finally:
            launcher.stdin.close()
            launcher.wait()
