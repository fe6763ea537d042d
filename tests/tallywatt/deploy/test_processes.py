"""Real brokers and real processes, all on loopback."""

import asyncio
import json
import signal
import tempfile
import threading
from contextlib import ExitStack, contextmanager

import nats
import psutil
import pytest

import tallywatt
from agents.protocol.journal import Journal
from agents.transport.broker import Broker, NatsBus
from agents.transport.encryption import Peer
from ledger import markets as ledgers
from ledger.chain.node import NodeChain
from tallywatt.deploy.agent.home import Home, HomeMember
from tallywatt.deploy.agent.host import serve
from tallywatt.deploy.operator.remote import RemoteCommunity
from tallywatt.deploy.simulation.loopback import running_broker
from tallywatt.market.keystore import write_keystore
from tests import reference
from tests.deployments import Deployment, street
from tests.machines import agent_process, events
from tests.markets import write_scenario
from tests.tallywatt.commands import command, summary_of


@contextmanager
def hosted(deployment, names, url):
    """Serve some members from a thread, and yield the operator's bus."""
    market, stop = deployment.market, threading.Event()
    members = [deployment.member(name) for name in names]
    with (
        NatsBus(Broker(url), market.address, [deployment.addresses[name] for name in names]) as theirs,
        NatsBus(Broker(url), market.address, [market.sender.address]) as ours,
    ):
        thread = threading.Thread(target=serve, args=(members, theirs, stop.is_set))
        thread.start()
        try:
            yield ours
        finally:
            stop.set()
            thread.join()


def call_roll(deployment, bus):
    public = deployment.public
    return RemoteCommunity(
        public.scenario, public.fingerprint, deployment.addresses, deployment.market, bus, 180
    )


def test_a_day_goes_on_in_the_same_attempt_after_an_agent_is_killed_and_the_broker_restarts(
    tmp_path, anvil, monkeypatch
):
    deployment = Deployment(tmp_path, street(), chain=NodeChain(anvil))
    market, home = deployment.market, tmp_path / "home"
    write_keystore(tmp_path / "keys/mill.json", deployment.keys["mill"], "secret", light=True)
    mill = HomeMember(file=str(deployment.files["mill"]), address=deployment.addresses["mill"], folder="mill")
    place = {
        "chain_id": market.domain.chain_id,
        "contract": market.address,
        "market_id": market.domain.market_id,
    }
    home.mkdir()
    (home / "home.json").write_text(Home(**place, members={"mill": mill}).model_dump_json())
    monkeypatch.setenv("TALLYWATT_PASSWORD", "secret")

    with ExitStack() as brokers, ExitStack() as stack:
        port = brokers.enter_context(running_broker())
        url = f"nats://127.0.0.1:{port}"
        arguments = ["agent", home, "--keys", "keys", "--rpc", anvil, "--broker", url]
        first = stack.enter_context(agent_process(arguments, tmp_path, tmp_path / "first.log"))

        def wreak(rounds):
            if rounds == 5:
                first.kill()
                assert first.wait() == -signal.SIGKILL
                stack.enter_context(agent_process(arguments, tmp_path, tmp_path / "second.log"))
            if rounds == 10:
                brokers.close()
                brokers.enter_context(running_broker(port))

        bus = stack.enter_context(hosted(deployment, ["bakery", "farm"], url))
        played = deployment.play("pac-private", call_roll(deployment, bus), wreak)

    assert (played.absences, played.record.binding.attempt, len(played.signed)) == ({}, 0, 3)
    assert [each["event"] for each in events(tmp_path / "second.log") if each["event"] != "dropped"] == [
        *("listening", "resumed an attempt", "lost the broker", "reached the broker again", "signed")
    ]
    assert len(ledgers.audit(deployment.chain, market.address).days[0].statements) == 3
    cost = json.loads((home / "mill/plans/2025-06-21.json").read_text())["outcome"]["cost"]
    cost += sum(deployment.plan(name).outcome.cost for name in ("bakery", "farm"))
    assert cost == pytest.approx(reference.solve(street()).cost, abs=2e-4)


def test_neither_a_subscriber_to_every_subject_nor_the_operator_finds_an_offer(tmp_path, monkeypatch):
    deployment, offers, opened = Deployment(tmp_path, street()), [], {b"frame": [], b"lette": []}
    commit, decrypt = Journal.commit, Peer.decrypt

    def noting_offers(journal, index, summand, sent):
        offers.extend(sent.values())
        return commit(journal, index, summand, sent)

    def noting_contents(peer, box, context):
        opened[context[:5]].append(content := decrypt(peer, box, context))
        return content

    monkeypatch.setattr(Journal, "commit", noting_offers)
    monkeypatch.setattr(Peer, "decrypt", noting_contents)

    async def overhear(url):
        subscription = await (client := await nats.connect(url)).subscribe(">")
        await client.flush()
        with hosted(deployment, deployment.files, url) as bus:
            community = call_roll(deployment, bus)
            await asyncio.to_thread(deployment.play, "pac-private", community)
        await client.flush()
        heard = [await subscription.next_msg() for _ in range(subscription.pending_msgs)]
        await client.close()
        assert (
            len(heard) >= community.requester.traffic["sent"] + community.requester.traffic["received"] > 100
        )
        return b"".join(message.subject.encode() + message.data for message in heard)

    with running_broker() as port:
        traffic = asyncio.run(overhear(f"nats://127.0.0.1:{port}"))
    numbers = {offer[start : start + 8] for offer in offers for start in range(0, len(offer), 8)}
    numbers = {number for number in numbers if len(set(number)) > 5}  # a zero is found anywhere
    seen_by_operator, seen_by_partners = (b"".join(contents) for contents in opened.values())
    assert len(numbers) > 300
    assert all(number in seen_by_partners for number in numbers)
    assert not any(number in traffic or number in seen_by_operator for number in numbers)
    assert b"bakery" in seen_by_operator
    assert b"bakery" not in traffic


def test_run_over_nats_settles_the_same_trades_as_in_one_process_and_leaves_nothing_behind(
    tmp_path, monkeypatch
):
    scenario, seen = write_scenario(street(), tmp_path / "scenario.toml"), set()
    (temporary := tmp_path / "temporary").mkdir()
    monkeypatch.setenv("TMPDIR", str(temporary))
    monkeypatch.setattr(tempfile, "tempdir", None)
    before = set(psutil.Process().children(recursive=True))

    def note_processes(words):
        if "round 1," in words:
            seen.update(set(psutil.Process().children(recursive=True)) - before)

    tallywatt.run(scenario, tmp_path / "apart", seed=3, transport="nats", progress=note_processes)
    tallywatt.run(scenario, tmp_path / "together", seed=3)
    for name in ("trades.csv", "schedule.csv", "bills.csv", "rounds.csv"):
        assert (tmp_path / "apart" / name).read_bytes() == (tmp_path / "together" / name).read_bytes()
    assert len(seen) == 5  # three agents, the broker and their launcher
    assert not any(process.is_running() for process in seen)
    assert not list(temporary.iterdir())


def test_california_street_settles_in_separate_processes_on_a_node_and_passes_the_audit(
    shared, anvil, tmp_path
):
    folder = shared / "scenarios" / "california-street"
    expected = json.loads((folder / "expected.json").read_text())
    ended = command("run", folder / "scenario.toml", "--out", tmp_path, "--transport", "nats", "--rpc", anvil)
    assert ended.status == 0, ended.err
    assert summary_of(tmp_path)["total_cost"] == pytest.approx(
        expected["total_cost"], abs=expected["tolerance"]
    )
    assert command("audit", tmp_path, "--rpc", anvil).status == 0


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--transport", "nats", "--algorithm", "central"), "never leaves"),
        (("--transport", "mqtt"), "Choose nats"),
    ],
)
def test_what_cannot_run_over_a_transport_is_refused_before_anything_starts(tmp_path, flags, words):
    ended = command(
        "run", write_scenario(street(), tmp_path / "scenario.toml"), "--out", tmp_path / "out", *flags
    )
    assert (ended.status, words in ended.err) == (2, True)
