"""Nodes and chains as providers really run them: busy, limited, old, or not ours to spend from."""

import time
import traceback

import pytest

from ledger.chain.node import NodeChain
from ledger.chain.rpc import Rpc
from ledger.errors import ChainError, Refused
from ledger.format2.client import Market
from ledger.keys import Key
from tests.anvil import running_anvil
from tests.ledger.chain.rig import ALICE
from tests.ledger.relay import Declined, HangUp, serving

BUSY = {
    "429 as a page": Declined(None, 429),
    "429 as JSON": Declined({"code": 429, "message": "exceeded its compute units per second"}, 429),
    "rate in words": Declined("project ID request rate exceeded"),
    "503": Declined(None, 503),
    "indexing": Declined({"code": -32000, "message": "transaction indexing is in progress"}),
    "a block behind": Declined({"code": -32000, "message": "header not found"}),
}


another_chain = pytest.mark.parametrize("rig", [42161], indirect=True)


def not_anvil(method, *_):
    if method == "hardhat_getAutomine":
        raise Declined("the method does not exist")


@pytest.mark.parametrize("error", BUSY.values(), ids=BUSY)
def test_a_busy_node_is_asked_again(rig, error):
    asked = []

    def busy(method, *_):
        asked.append(method)
        if method != "eth_chainId" and asked.count(method) <= 5:
            raise error

    rig.tamper, chain = busy, rig.chain()
    rig.write(chain, 1)
    assert len(chain.logs(rig.tape, 0, chain.head().number)) == 1
    assert rig.written() == [1]
    assert asked.count("eth_getLogs") == 6 or error.status == 503  # a gateway may time out on a wide range


def test_retry_after_is_obeyed_unless_it_is_too_long(monkeypatch):
    pauses, afters = [], iter(["7", None, "3600"])
    monkeypatch.setattr(time, "sleep", pauses.append)

    def handle(*_):
        if after := next(afters):
            raise Declined(None, 429, {"Retry-After": after})
        return "0x7a69"

    with serving(handle) as url, pytest.raises(ChainError, match="too busy for eth_getBlockByNumber"):
        NodeChain(url).head()
    assert pauses == [7]


@pytest.mark.parametrize(
    "refusal", [Declined("too many results"), Declined("block range", 400), Declined(None, 413), HangUp]
)
def test_logs_come_whole_through_a_limit_and_one_crowded_block_does_not_slow_the_rest(monkeypatch, refusal):
    monkeypatch.setattr("ledger.chain.rpc._FIRST_PAUSE_S", 0)
    blocks, asked = [7, 30_000, 59_990, 59_991, 59_992], []

    def handle(method, *params):
        if method == "eth_chainId":
            return "0x7a69"
        first, last = (int(params[0][end], 16) for end in ("fromBlock", "toBlock"))
        found = [block for block in blocks if first <= block <= last]
        asked.append(first)
        if last - first >= 5000 or len(found) > 1:
            raise refusal
        return [{"topics": [], "data": "0x", "transactionHash": "0x", "blockNumber": hex(n)} for n in found]

    with serving(handle) as url:
        assert [log.block for log in NodeChain(url).logs(bytes(20), 0, 60_000)] == blocks
        assert len(asked) < 250
        NodeChain(url).logs(bytes(20), 0, 60_000, back_to=lambda log: log.block == 30_000)
        assert 25_000 < asked[-1] <= 30_000


@another_chain
def test_another_chain_gets_the_careful_defaults_and_no_ether_unless_asked(rig, monkeypatch):
    rig.tamper = not_anvil
    chain, poor, sponsor = rig.chain(), Key(), rig.node("eth_accounts")[0]
    before = rig.node("eth_getBalance", sponsor, "latest")
    assert (chain.max_call_bytes, chain.head().number) == (94_800, 0)
    with pytest.raises(Refused, match=r"94,801 bytes .* TALLYWATT_MAX_CALL_BYTES"):
        chain.send(ALICE, rig.tape, bytes(94_801))
    with pytest.raises(
        ChainError, match=f"{poor.address.hex()} has too little ether .* TALLYWATT_NODE_PAYS_GAS"
    ):
        rig.write(chain, 1, sender=poor)
    assert rig.node("eth_getBalance", sponsor, "latest") == before

    monkeypatch.setenv("TALLYWATT_NODE_PAYS_GAS", "yes")
    rig.ticking = True
    (receipt,) = rig.write(chain := rig.chain(), 1, sender=poor)
    chain.flush()
    assert rig.height() >= receipt.block + 3
    assert 0 < int(before, 16) - int(rig.node("eth_getBalance", sponsor, "latest"), 16) < 10**15


@another_chain
def test_anvil_under_another_id_needs_no_confirmations_while_it_mines_on_demand(rig):
    (receipt,) = rig.write(chain := rig.chain(), 1)
    chain.flush()
    assert chain.head().number == receipt.block


@another_chain
def test_a_chain_that_has_long_been_quiet_is_read_to_its_end(rig, monkeypatch):
    rig.tamper = not_anvil
    later = time.time() + 400
    monkeypatch.setattr(time, "time", lambda: later)
    assert rig.chain().head().number == rig.height()


def test_a_chain_before_cancun_is_named_before_anything_is_sent(needs_anvil):
    with running_anvil(fork="shanghai") as url:
        with pytest.raises(ChainError, match="before the Cancun upgrade"):
            Market.deploy(chain := NodeChain(url), Key(), Key().address)
        assert chain.head().number == 0
    with running_anvil(fork="cancun") as url:
        assert Market.deploy(NodeChain(url), Key(), Key().address).day_count() == 0


_REASON = "0x08c379a0" + (32).to_bytes(32).hex() + (2).to_bytes(32).hex() + b"no".ljust(32, b"\0").hex()


@pytest.mark.parametrize(
    "error",
    [
        {"code": 3, "message": "execution reverted: no", "data": _REASON},
        {"code": -32603, "message": "reverted with reason string 'no'", "data": {"data": _REASON}},
        {"code": -32015, "message": "VM execution error.", "data": f"Reverted {_REASON}"},
    ],
)
def test_a_refusal_is_understood_wherever_a_node_puts_its_reason(error):
    def handle(method, *_):
        if method == "eth_call":
            raise Declined(error)
        return "0x7a69"

    with serving(handle) as url, pytest.raises(Refused, match=r"^no$"):
        NodeChain(url).call(bytes(20), b"")


@pytest.mark.parametrize(
    "form", ["{}/v3/s3cret99", "{}/?apikey=s3cret99", "ann:s3cret99@{}", "{}/s3cret%399"]
)
@pytest.mark.parametrize(
    "error",
    [
        Declined("bad key S3CRET99", 401),
        Declined("s3cret99 is over its rate limit"),
        Declined(None, 404),
        HangUp,
    ],
)
def test_no_message_or_traceback_shows_an_api_key(monkeypatch, form, error):
    monkeypatch.setattr("ledger.chain.rpc._FIRST_PAUSE_S", 0.005)
    monkeypatch.setenv("TALLYWATT_WAIT_MINUTES", "0.001")

    def handle(*_):
        raise error

    with serving(handle) as url, pytest.raises(ChainError, match=r"the node at 127\.0\.0\.1:") as raised:
        NodeChain("http://" + form.format(url.removeprefix("http://")))
    assert "s3cret" not in "".join(traceback.format_exception(raised.value)).lower()


def test_an_api_key_in_the_host_name_is_hidden():
    assert (
        Rpc(f"https://{'5e' * 16}.eth.example/", 1).name == "the node at ***.eth.example"
    )  # nothing is asked
