"""The audit passes a true ledger, on disk or through a provider, and nothing else."""

import random
from dataclasses import replace

import pytest

from ledger.chain import store
from ledger.chain.embedded import EmbeddedChain
from ledger.chain.node import NodeChain
from ledger.errors import ChainError, Corrupt
from ledger.format2 import code, rules
from ledger.format2.client import Market
from ledger.markets import audit, audit_directory, market_at
from ledger.records import Phase
from tests.ledger.markets import AUTHORITY, OPERATOR, SteadyChain
from tests.ledger.relay import Declined, reading, serving


@pytest.fixture(scope="module")
def history(lived):
    return audit(lived.chain, lived.address)


@pytest.fixture
def saved(lived, tmp_path):
    lived.chain.save(tmp_path)
    return tmp_path


def test_saved_ledger_gives_the_same_history(saved, history):
    assert audit_directory(saved, head=history.head) == history
    assert [day.phase for day in history.days] == [Phase.DELIVERED] * 4 + [Phase.ABORTED]
    assert history.registry.issued == sum(history.registry[1:4])


@pytest.mark.parametrize("name", [store.BLOCKS, store.CHECKPOINT])
def test_any_changed_byte_fails(saved, name):
    data = (saved / name).read_bytes()

    for at in [0, len(data) - 1, *random.Random(0).sample(range(len(data)), 60)]:
        (saved / name).write_bytes(data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :])
        with pytest.raises(Corrupt, match=name):
            audit_directory(saved)


@pytest.mark.parametrize("name", [store.BLOCKS, store.CHECKPOINT])
def test_cut_longer_or_missing_file_fails(saved, name):
    data = (saved / name).read_bytes()

    for damaged in data[:-1], data + b"\0", b"":
        (saved / name).write_bytes(damaged)
        with pytest.raises(Corrupt, match=name):
            audit_directory(saved)
    (saved / name).unlink()
    with pytest.raises(Corrupt, match="is missing"):
        audit_directory(saved)


@pytest.mark.parametrize(
    "forge, message",
    [
        (lambda blocks, items: (blocks[:5] + blocks[6:], items), "block 6 "),
        (lambda blocks, items: (blocks[:-1], items), "not the state that its blocks lead to"),
        (lambda blocks, items: ([*blocks[:4], blocks[5], blocks[4], *blocks[6:]], items), "block 5 "),
        (lambda blocks, items: ([*blocks[:4], blocks[4][:-99] + b"\7" + blocks[4][-98:]], items), "block 5 "),
        (
            lambda blocks, items: ([*blocks[:4], blocks[4][:99] + b"\7\7" + blocks[4][101:]], items),
            "block 5 ",
        ),
        (lambda blocks, items: ([b"junk"], items), "block 1 "),
    ],
    ids=["dropped block", "dropped last block", "swapped blocks", "changed call", "changed header", "junk"],
)
def test_forgery_fails_even_with_its_checksums_made_good(saved, tmp_path, forge, message):
    writer = store.Writer(tmp_path / "forged")
    writer.append(*forge(*store.read(saved)))
    writer.close()

    with pytest.raises(Corrupt, match=message):
        audit_directory(tmp_path / "forged")


def test_pinned_head_catches_a_ledger_that_was_rebuilt_or_rolled_back(lived, history, market):
    assert market.address == lived.address

    with pytest.raises(Corrupt, match="another ledger, or a rebuilt one"):
        audit(market.chain, market.address, head=history.head)

    known = market.chain.head().hash
    market.admit([b"\7" * 20])
    assert audit(market.chain, market.address, head=known).head != known


def deployed_with(monkeypatch, name, change):
    """Return a chain and a market on it, one of whose contracts was changed."""
    ours, chain = code.artifact, SteadyChain()
    theirs = replace(ours(name), init=change(ours(name).init), runtime=change(ours(name).runtime))
    with monkeypatch.context() as patch:
        patch.setattr(code, "artifact", lambda asked: theirs if asked == name else ours(asked))
        return chain, Market.deploy(chain, OPERATOR, AUTHORITY.address).address


@pytest.mark.parametrize("name", ["market", "community_part", "metered_part", "firm_part"])
def test_code_that_is_not_ours_is_neither_used_nor_audited(monkeypatch, name):
    chain, address = deployed_with(
        monkeypatch, name, lambda c: c.replace(b"not the operator", b"not the operatoR")
    )

    with pytest.raises(Corrupt, match=r"not a market|not Tallywatt's"):
        audit(chain, address)
    with pytest.raises(ChainError, match=r"no Tallywatt market|not Tallywatt's"):
        market_at(chain, address, OPERATOR)


def test_our_code_left_behind_by_another_constructor_is_refused(monkeypatch):
    chain, address = deployed_with(
        monkeypatch, "market", lambda c: c.replace(b"token has too", b"token has toO")
    )

    assert code.is_market(chain.code(address))
    with pytest.raises(ChainError, match="not created by Tallywatt's code"):
        market_at(chain, address, OPERATOR)


def test_an_extra_route_is_refused(monkeypatch):
    chain, routes = SteadyChain(), code._selectors("open")
    with monkeypatch.context() as patch:
        patch.setattr(code, "_selectors", lambda _: (*routes[:-1], b"mine"))
        address = Market.deploy(chain, OPERATOR, AUTHORITY.address).address

    with pytest.raises(ChainError, match="runs a part whose code is not Tallywatt's"):
        market_at(chain, address, OPERATOR)


def test_bill_that_differs_from_the_rules_by_one_unit_fails(lived, monkeypatch):
    bill_of = rules.bill_of
    monkeypatch.setattr(
        rules, "bill_of", lambda *given: replace(bill_of(*given), gas=bill_of(*given).gas + 1)
    )

    with pytest.raises(Corrupt, match="bills for day 0 are not what the rules give"):
        audit(lived.chain, lived.address)


# Through a provider


def audit_through(lived, on_logs):
    """Audit through a node that hands each query for logs, with its true answer, to `on_logs`."""
    honest = reading(lived.chain)

    def handle(method, *params):
        answer = honest(method, *params)
        return on_logs(*params, answer) if method == "eth_getLogs" else answer

    with serving(handle) as url:
        return audit(NodeChain(url), lived.address)


@pytest.mark.parametrize("most_blocks, most_logs", [(1, 100), (7, 100), (1000, 8)])
def test_provider_that_limits_logs_gives_the_same_history(lived, history, most_blocks, most_logs):
    declined = []

    def limited(query, logs):
        if int(query["toBlock"], 16) - int(query["fromBlock"], 16) >= most_blocks or len(logs) > most_logs:
            declined.append(query)
            raise Declined("query exceeds the limit")
        return logs

    assert audit_through(lived, limited) == history
    assert declined


def test_provider_that_silently_drops_any_one_event_fails(lived):
    count = len(lived.chain.logs(lived.address, 0, lived.chain.head().number))
    assert count > 40

    for dropped in (0, 1, 17, count - 2, count - 1):
        with pytest.raises(Corrupt, match="events are missing"):
            audit_through(lived, lambda _, logs, at=dropped: logs[:at] + logs[at + 1 :])


@pytest.mark.parametrize(
    "garble",
    [
        lambda logs: [],
        lambda logs: logs[:20],
        lambda logs: logs[:-1] + logs[-2:-1],
        lambda logs: [*logs[:-2], logs[-1], logs[-2]],
        lambda logs: [*logs[:-1], logs[-1] | {"data": logs[-1]["data"][:-1] + "f"}],
    ],
    ids=["none", "cut short", "repeated", "out of order", "altered"],
)
def test_provider_that_garbles_events_fails(lived, garble):
    with pytest.raises(Corrupt, match="events are missing or"):
        audit_through(lived, lambda _, logs: garble(logs))


@pytest.mark.parametrize(
    "garble",
    [
        lambda logs: None,
        lambda logs: [{}],
        lambda logs: [log | {"data": "0xzz"} for log in logs],
        lambda logs: [log | {"data": "0x"} for log in logs],
        lambda logs: [log | {"topics": []} for log in logs],
    ],
    ids=["null", "no fields", "not hex", "no data", "no topics"],
)
def test_provider_that_answers_nonsense_gets_a_plain_error(lived, garble):
    with pytest.raises((ChainError, Corrupt), match=r"node at 127\.0\.0\.1|events"):
        audit_through(lived, lambda _, logs: garble(logs))


def test_provider_that_refuses_all_logs_is_named_without_its_key(lived):
    honest = reading(lived.chain)

    def handle(method, *params):
        return honest("eth_unknown") if method == "eth_getLogs" else honest(method, *params)

    with serving(handle) as url, pytest.raises(ChainError, match="declined eth_getLogs") as error:
        audit(NodeChain(f"{url}/v3/s3cret"), lived.address)

    assert "s3cret" not in str(error.value)


def test_resumed_ledger_says_where_its_history_is(saved, lived):
    with EmbeddedChain.open(saved) as chain, pytest.raises(ChainError, match="audit its directory"):
        audit(chain, lived.address)
