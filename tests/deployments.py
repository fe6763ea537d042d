"""A deployment in one process: real files, agents, encryption, records and contract, on a fake network.

Its clock is virtual and its chance is seeded, so a day with any faults takes a second and repeats exactly.
"""

import heapq
import math
import random
import re
from collections import Counter
from dataclasses import dataclass
from hashlib import sha256
from itertools import count

from agents.protocol.entropy import Entropy
from ledger.chain.embedded import EmbeddedChain
from ledger.format2.client import Market
from ledger.keys import Key
from tallywatt.day.driver import explained, run_day
from tallywatt.day.on_chain import OnChain
from tallywatt.deploy.agent.member import HostedMember
from tallywatt.deploy.agent.signed_days import read_signed_days
from tallywatt.deploy.files import read_public
from tallywatt.deploy.operator.remote import RemoteCommunity
from tallywatt.deploy.split import PUBLIC, split
from tallywatt.scenario.reader import read_document, read_scenario
from tests.ledger.markets import mandate_for
from tests.markets import document, write_scenario

DEPOSIT = 1000 * 10**18
SEED = 1
ANSWER_WINDOW_S = 60


def street(members=3, **sections):
    """Return up to five members who all gain by trading in two periods."""
    kinds = {
        "bakery": {"load": {"kw": [3.0, 2.0], "shiftable": 0.2, "discomfort": 0.05}},
        "farm": {"pv": {"kw": [4.0, 1.0]}},
        "mill": {"generator": {"max_kw": 3, "cost_per_kwh": 0.1, "cost_per_kw2h": 0.03}},
        "school": {"load": {"kw": [1.5, 2.5]}},
        "villa": {"load": {"kw": [0.5, 1.0]}, "battery": {"kwh": 2, "kw": 1, "wear_per_kwh": 0.01}},
    }
    return document(dict(list(kinds.items())[:members]), periods=2, **sections)


def key_of(who):
    return Key(sha256(f"test key of {who}".encode()).digest())


@dataclass(frozen=True)
class Weather:
    """The chance, for each frame, of each thing that can go wrong."""

    loss: float = 0.0
    repeat: float = 0.0
    delay: float = 0.0
    """By up to five seconds, which is many rounds, so that it arrives out of order."""
    damage: float = 0.0
    crash: float = 0.0
    """Of the member that receives it: before the step, while it is being recorded, or before the answer."""
    outage: float = 0.0
    """Of the broker, for up to ten seconds."""
    longest_down_s: float = 10.0
    broker_lasts: float = math.inf
    """Frames, after which it never comes back."""


class Network:
    """The operator's bus. It runs the members as their frames fall due."""

    def __init__(self, deployment, weather, seed):
        self._deployment, self._weather, self._random = deployment, weather, random.Random(seed)
        self._queue, self._order, self._now_s, self._broker_back_s = [], count(), 0.0, 0.0
        self.down_until_s = {}
        self.frames = []
        """Every receiver and frame that was published."""
        self.faults = Counter()

    def now_s(self):
        return self._now_s

    def send(self, receiver, frame):
        self.frames.append((receiver, frame))
        if self._strikes("outage"):
            self._broker_back_s = self._now_s + self._random.uniform(0, 10)
        if len(self.frames) > self._weather.broker_lasts:
            self._broker_back_s = math.inf
        for _ in range(1 + self._strikes("repeat")):
            copy = bytearray(frame)
            if self._strikes("damage"):
                copy[self._random.randrange(len(copy))] ^= 1 << self._random.randrange(8)
            due_s = self._now_s + 0.01 + self._strikes("delay") * self._random.uniform(0, 5)
            if self._now_s >= self._broker_back_s and not self._strikes("loss"):
                heapq.heappush(self._queue, (due_s, next(self._order), receiver, bytes(copy)))

    def receive(self, wait_s):
        until_s, operator = self._now_s + wait_s, self._deployment.market.sender.address
        while self._queue and self._queue[0][0] <= until_s:
            self._now_s, _, receiver, frame = heapq.heappop(self._queue)
            if receiver == operator:
                return receiver, frame
            if answer := self._deliver(self._deployment.names[receiver], frame):
                self.send(operator, answer)
        self._now_s = until_s
        return None

    def _deliver(self, name, frame):
        if self._now_s < self.down_until_s.get(name, 0):
            return None
        member = self._deployment.member(name)
        if not self._strikes("crash"):
            return member.endpoint.receive(frame)
        if (moment := self._random.choice(("before", "recording", "after"))) != "before":
            sizes = {path: path.stat().st_size for path in member.folder.glob("records/*.record")}
            member.endpoint.receive(frame)
            for path, size in sizes.items() if moment == "recording" else ():
                path.write_bytes(path.read_bytes()[: self._random.randint(size, path.stat().st_size)])
        self._deployment.crash(name)
        self.down_until_s[name] = self._now_s + self._random.uniform(0, self._weather.longest_down_s)
        return None

    def _strikes(self, fault):
        struck = self._random.random() < getattr(self._weather, fault)
        self.faults[fault] += struck
        return struck


class Deployment:
    """Those that every member accepts, in place of what its file says."""

    def __init__(self, folder, document, weather=None, seed=0, chain=None):
        """Split the scenario, deploy a market, and admit and fund everyone."""
        self.folder, self.chain = folder, chain or EmbeddedChain()
        self.authority = key_of("the authority")
        self.market = Market.deploy(
            self.chain, key_of("the operator"), self.authority.address, answer_window_s=ANSWER_WINDOW_S
        )
        self.hand_out(document)
        self.keys = {name: key_of(name) for name in self.files}
        self.addresses = {name: key.address for name, key in self.keys.items()}
        self.names = {address: name for name, address in self.addresses.items()}
        self.market.admit(list(self.names))
        self.market.give_mandates((key, mandate_for(limit=DEPOSIT)) for key in self.keys.values())
        self.market.fund(dict.fromkeys([*self.names, self.authority.address], DEPOSIT))
        self.network = Network(self, weather or Weather(), seed)
        self._members = {}

    def hand_out(self, document):
        """Give everyone its files for a day."""
        path = write_scenario(document, self.folder / "scenario.toml")
        self.scenario, draft, out = read_scenario(path), self.folder / "draft", self.folder / "files"
        draft.mkdir()
        files = split(self.scenario, read_document(path), draft)
        if out.exists():
            out.rename(self.folder / f"files-before-{self.scenario.horizon.day}")
        draft.rename(out)
        self.files = {name: out / file.relative_to(draft) for name, file in files.items()}
        self.public = read_public(out / PUBLIC)

    def member(self, name):
        """Return a member, after starting it if it is not running."""
        if name not in self._members:
            market = self.market.sent_by(self.keys[name])
            entropy, folder = (
                Entropy.for_simulation(SEED, name),
                self.folder / "homes" / self.files[name].stem,
            )
            self._members[name] = HostedMember(self.files[name], market, folder, entropy, durable=False)
        return self._members[name]

    def crash(self, name):
        self._members.pop(name, None)

    def call_roll(self):
        public = self.public
        return RemoteCommunity(public.scenario, public.fingerprint, self.addresses, self.market, self.network)

    def play(self, algorithm="pac-private", community=None, after_round=lambda rounds: None):
        """Take a day through the operator's own loop of attempts and challenges."""
        community = community or self.call_roll()

        def progress(words):
            if found := re.search(r"round (\d+), residual", words):
                after_round(int(found[1]))

        def challenged(statements, binding, relayed=community.challenged):
            # Whoever is up within the window sees its challenge on chain, though no message reaches it.
            signatures, due_s = relayed(statements, binding), self.network.now_s() + ANSWER_WINDOW_S
            for seat in statements.keys() - signatures.keys():
                name = community.scenario.participants[seat].name
                if self.network.down_until_s.get(name, 0) < due_s:
                    self.member(name).answer_on_chain(binding.day)
            return signatures

        community.challenged = challenged
        with explained(community.scenario):
            return run_day(community, algorithm, OnChain(self.market, self.authority), progress)

    def plan(self, name):
        return next(read_signed_days(self.member(name).folder), None)

    def balances(self):
        return {self.names[address]: each for address, each in self.market.balances(list(self.names)).items()}
