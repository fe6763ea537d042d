"""Whatever the chain does to a transaction, it takes effect once and in order, or the caller is told."""

import json
import random

import pytest
from eth_account import Account

from ledger.chain.interface import ENVELOPE_BYTES, Unsigned
from ledger.errors import ChainError, Refused
from ledger.keys import Key
from tests.ledger.chain.rig import ALICE, BOB, GWEI
from tests.ledger.relay import Declined, HangUp, reorganise, swallowed

KEYS = {key.address: key for key in (ALICE, BOB)}


def offered(rig):
    return [Unsigned.recovered(bytes.fromhex(raw[2:]))[0] for raw in rig.offers]


def from_elsewhere(rig, number, nonce=0, max_fee=4 * GWEI, sender=ALICE):
    raw = Unsigned(31337, nonce, min(GWEI, max_fee), max_fee, 100_000, rig.tape, bytes([number])).signed(
        sender
    )
    rig.node("eth_sendRawTransaction", "0x" + raw.hex())


def hold_base_fee(rig, wei):
    rig.node("anvil_setNextBlockBaseFeePerGas", hex(wei))


def resumed(rig, folder, held=KEYS):
    chain = rig.chain()
    return chain, chain.resume(folder, held, held.__getitem__, [ALICE.address])


def left_unmined(rig, monkeypatch, number, folder=None, wait_minutes="0.001"):
    """Send while nothing is mined, and give up."""
    rig.stop_mining()
    with monkeypatch.context() as patch:
        patch.setenv("TALLYWATT_WAIT_MINUTES", wait_minutes)
        chain = resumed(rig, folder)[0] if folder else rig.chain()
    with pytest.raises(ChainError, match=r"has not mined transaction 0x\w{64} yet"):
        rig.write(chain, number)
    return chain


@pytest.mark.parametrize("to", [None, b"\1" * 20])
def test_a_transaction_is_signed_as_eth_account_signs_it(to):
    ours = Unsigned(2**63, 2**40, 2**70, 2**71, 2**24, to, bytes(70_000))
    fields = {"chainId": 2**63, "nonce": 2**40, "maxPriorityFeePerGas": 2**70, "maxFeePerGas": 2**71}
    fields |= {"gas": 2**24, "to": to or b"", "data": ours.data}

    raw = ours.signed(ALICE)

    assert raw == Account.sign_transaction(fields, ALICE.secret).raw_transaction
    assert Unsigned.recovered(raw) == (ours, ALICE.address)
    assert len(raw) < len(ours.data) + ENVELOPE_BYTES


def test_flush_waits_for_confirmations_and_the_head_is_confirmed(rig, monkeypatch):
    monkeypatch.setenv("TALLYWATT_CONFIRMATIONS", "6")
    rig.tick()
    (receipt,) = rig.write(chain := rig.chain(), 1)
    assert chain.head().number < receipt.block

    chain.flush()

    assert rig.height() == receipt.block + 6
    rig.ticking = False
    assert chain.head().number == receipt.block


def test_a_chain_that_stands_still_confirms_nothing_and_the_cure_is_named(rig, monkeypatch):
    monkeypatch.setenv("TALLYWATT_CONFIRMATIONS", "1")
    monkeypatch.setenv("TALLYWATT_WAIT_MINUTES", "0.01")
    rig.write(chain := rig.chain(), 1)
    with pytest.raises(ChainError, match="TALLYWATT_CONFIRMATIONS=0"):
        chain.flush()


@pytest.mark.parametrize("then", ["send", "call", "flush", "head"])
def test_what_a_reorganisation_removes_is_sent_again_in_order_before_anything_else(rig, then):
    chain = rig.chain()
    for number, sender in enumerate([ALICE, BOB, ALICE, BOB], 1):
        rig.write(chain, number, sender=sender)
    reorganise(rig.anvil, 3)
    assert rig.written() == [1]

    if then == "send":
        rig.write(chain, 5, sender=Key())
    elif then == "call":
        assert chain.call(rig.tape, b"").endswith(b"\1\2\3\4")
    else:
        getattr(chain, then)()

    assert rig.written() == [1, 2, 3, 4, 5][: 4 + (then == "send")]


def test_a_transaction_that_the_new_chain_holds_too_is_not_sent_again(rig):
    rig.write(chain := rig.chain(), 1, 2)
    rig.node("anvil_reorg", 2, [[rig.offers[0], 1]])
    chain.flush()
    assert rig.written() == [1, 2]
    assert [each.data for each in offered(rig)] == [b"\1", b"\2", b"\2"]


def test_ether_that_is_reorganised_away_with_its_transaction_is_given_again(rig):
    rig.write(chain := rig.chain(), 1, sender=Key())
    reorganise(rig.anvil, 2)
    chain.flush()
    assert rig.written() == [1]


def test_a_transaction_that_fails_on_the_new_chain_is_reported_and_none_after_it_is_sent(rig):
    rig.write(chain := rig.chain(), 0xFF, 2)
    reorganise(rig.anvil, 2)
    from_elsewhere(rig, 7, sender=BOB)

    with pytest.raises(ChainError, match=r"reorganised, and on the new one transaction 0x\w+ failed"):
        chain.flush()

    rig.write(chain, 3)
    assert rig.written() == [7, 3]


def test_a_nonce_that_another_transaction_took_is_reported_and_nothing_is_done_twice(rig):
    rig.write(chain := rig.chain(), 1)
    reorganise(rig.anvil, 1)
    from_elsewhere(rig, 7)
    rig.tick()
    with pytest.raises(ChainError, match="its nonce is spent"):
        chain.flush()
    assert rig.written() == [7]


def test_a_refusal_in_a_block_is_raised_and_spends_its_nonce(rig):
    def overtake(method, *_):
        if method == "eth_sendRawTransaction" and len(rig.offers) == 1:
            from_elsewhere(rig, 7, sender=BOB)

    rig.tamper, chain = overtake, rig.chain()
    with pytest.raises(Refused, match="when it was mined"):
        rig.write(chain, 0xFF)
    rig.write(chain, 2)
    reorganise(rig.anvil, 2)
    chain.flush()
    assert rig.written() == [7, 2]


def test_a_dropped_transaction_is_sent_again_as_it_was(rig):
    rig.tamper = lambda method, *params: (
        swallowed(*params) if method == "eth_sendRawTransaction" and len(rig.offers) < 3 else None
    )
    rig.write(rig.chain(), 1)
    assert rig.written() == [1]
    assert len(rig.offers) == 3 and len(set(rig.offers)) == 1


def dear_after_the_offer(rig, wei):
    def tamper(*_):
        if rig.offers:
            hold_base_fee(rig, wei)

    rig.tamper = tamper
    rig.tick()


def test_a_stuck_transaction_is_repriced_under_its_nonce(rig):
    dear_after_the_offer(rig, 50 * GWEI)
    rig.write(rig.chain(), 1)
    first, *_, last = offered(rig)
    assert (rig.written(), rig.pool()) == ([1], 0)
    assert first.max_fee < 50 * GWEI < last.max_fee and first.nonce == last.nonce


def test_no_offer_passes_the_limit_on_fees(rig, monkeypatch):
    monkeypatch.setenv("TALLYWATT_MAX_FEE_GWEI", "20")
    monkeypatch.setenv("TALLYWATT_WAIT_MINUTES", "0.02")
    dear_after_the_offer(rig, 50 * GWEI)
    with pytest.raises(ChainError, match="TALLYWATT_MAX_FEE_GWEI"):
        rig.write(rig.chain(), 1)
    assert max(each.max_fee for each in offered(rig)) == 20 * GWEI

    with pytest.raises(ChainError, match=r"gas costs 5\d.* gwei .* limit is 20\. "):
        rig.write(rig.chain(), 2, sender=BOB)


def test_a_transaction_that_no_price_gets_mined_stops_at_four_times_the_going_price(rig):
    def censor(method, *params):
        if method == "eth_gasPrice":
            return hex(10 * GWEI)
        return swallowed(*params) if method == "eth_sendRawTransaction" and rig.height() < 40 else None

    rig.tamper = censor
    rig.tick()
    rig.write(rig.chain(), 1)
    assert 35 * GWEI < max(each.max_fee for each in offered(rig)) <= 40 * GWEI
    assert rig.written() == [1]


def test_the_first_offer_may_be_mined_after_it_was_repriced(rig):
    def mine_the_first(method, *params):
        if method == "eth_sendRawTransaction":
            if len(set(rig.offers)) == 2:
                rig.node(method, rig.offers[0])
            return swallowed(*params)
        return None

    rig.tamper = mine_the_first
    rig.tick()
    rig.write(rig.chain(), 1)
    assert rig.written() == [1]


def test_an_offer_that_the_node_calls_underpriced_is_raised_at_once(rig):
    def fussy(method, *_):
        if method == "eth_sendRawTransaction" and len(rig.offers) < 3:
            raise Declined("transaction underpriced")

    rig.tamper = fussy
    rig.write(rig.chain(), 1)
    first, second, _ = offered(rig)
    assert second.tip > 1.1 * first.tip and second.max_fee > 1.1 * first.max_fee
    assert rig.written() == [1]


def test_a_transaction_that_the_node_turns_down_is_never_sent_later(rig, tmp_path):
    def small(method, *_):
        if method == "eth_sendRawTransaction" and len(rig.offers) == 1:
            raise Declined("oversized data")

    rig.tamper = small
    with pytest.raises(ChainError, match=r"oversized data\. Lower TALLYWATT_MAX_CALL_BYTES"):
        rig.write(resumed(rig, tmp_path)[0], 1)
    chain, found = resumed(rig, tmp_path)
    rig.write(chain, 2)
    assert (found, rig.written()) == (False, [2])


@pytest.mark.parametrize("same_process", [True, False])
def test_nothing_is_queued_behind_an_unmined_transaction(rig, monkeypatch, same_process):
    # The same chain must later have the patience to see the block.
    chain = left_unmined(rig, monkeypatch, 1, wait_minutes="0.03" if same_process else "0.001")
    chain = chain if same_process else rig.chain()
    assert not any(chain.call(rig.tape, b""))

    def mine_once_it_is_waited_for(method, *params):
        answer = rig.node(method, *params)
        if method == "eth_getTransactionCount" and (same_process or params[1] == "pending"):
            rig.node("evm_mine")
        return answer

    rig.tamper = mine_once_it_is_waited_for
    with pytest.raises(ChainError, match="nothing more was sent"):
        rig.write(chain, 2)
    assert (rig.written(), rig.pool()) == ([1], 0)


def test_an_unmined_transaction_holds_up_no_other_sender(rig, monkeypatch):
    chain = left_unmined(rig, monkeypatch, 1)
    rig.node("anvil_dropAllTransactions")
    rig.node("evm_setAutomine", True)
    rig.write(chain, 2, sender=BOB)
    assert rig.written() == [2]


def test_a_stuck_transaction_that_nobody_remembers_is_replaced(rig):
    rig.stop_mining()
    from_elsewhere(rig, 7)
    rig.tamper = lambda *_: hold_base_fee(rig, 50 * GWEI) and None
    hold_base_fee(rig, 50 * GWEI)
    rig.tick()
    rig.write(rig.chain(), 2)
    assert (rig.written(), rig.pool()) == ([2], 0)


@pytest.mark.parametrize("fate", ["pending", "mined", "dropped", "stuck"])
def test_the_next_run_sees_an_unmined_transaction_through_and_says_so_once(rig, monkeypatch, tmp_path, fate):
    left_unmined(rig, monkeypatch, 1, tmp_path)
    if fate == "stuck":
        hold_base_fee(rig, 50 * GWEI)
        dear_after_the_offer(rig, 50 * GWEI)
    elif fate != "pending":
        rig.node({"mined": "evm_mine", "dropped": "anvil_dropAllTransactions"}[fate])
    rig.tick()

    assert [resumed(rig, tmp_path)[1] for _ in range(2)] == [True, False]
    assert (rig.written(), rig.pool()) == ([1], 0)


def test_the_next_run_mends_a_reorganisation_deeper_than_the_confirmations(rig, tmp_path):
    chain, _ = resumed(rig, tmp_path)
    rig.write(chain, 1, 2, 3)
    chain.flush()
    reorganise(rig.anvil, 2)

    assert resumed(rig, tmp_path, held={BOB.address: BOB})[1] is False
    assert rig.written() == [1]
    assert resumed(rig, tmp_path)[1] is False
    assert rig.written() == [1, 2, 3]


def test_a_transaction_that_the_node_had_hidden_stops_what_was_decided_before_it(rig, tmp_path):
    chain, _ = resumed(rig, tmp_path)
    from_elsewhere(rig, 7)
    with pytest.raises(ChainError, match="nothing more was sent"):
        rig.write(chain, 2)
    assert rig.written() == [7]


def test_files_are_kept_until_both_an_hour_and_128_blocks_have_passed(rig, tmp_path):
    chain, _ = resumed(rig, tmp_path)
    rig.write(chain, 1)
    for blocks, kept in (127, 1), (1, 0):
        rig.node("evm_increaseTime", 3600)
        rig.node("anvil_mine", blocks)
        chain.flush()
        assert len(list(tmp_path.iterdir())) == kept


def test_a_changed_file_makes_no_key_sign_and_a_damaged_one_is_named(rig, monkeypatch, tmp_path):
    left_unmined(rig, monkeypatch, 1, tmp_path)
    rig.node("anvil_dropAllTransactions")
    path, offers = tmp_path / "1.json", len(rig.offers)
    kept = json.loads(path.read_text())
    path.write_text(json.dumps(kept | {"raw": kept["raw"].replace(rig.tape.hex(), "11" * 20)}))
    rig.tick()
    assert (resumed(rig, tmp_path)[1], len(rig.offers)) == (False, offers)

    for text in "", "[]", json.dumps(kept | {"raw": kept["raw"][:-2]}), json.dumps(kept | {"confirmed": 1}):
        path.write_text(text)
        with pytest.raises(ChainError, match=r"1\.json is damaged"):
            resumed(rig, tmp_path)


def test_a_file_of_format_1_is_read(rig, tmp_path):
    (tmp_path / "7.json").write_text(
        '{"format": 1, "hashes": ["0xec16f9f7b2335e7e6a5d2b30db42d2d4cb8284883597fefad617445529753526"], '
        '"raw": "0x02f86c827a6980843b9aca0084ee6b28008252089411111111111111111111111111111111111111'
        "118080c001a076dd970a4dab77f910dd511e134939a98175be534f4b6608212d1f2d9f951449a0502a7554cfe22631866101"
        '6b3c38bc33ca5520947a659a8ad036984d3af55913"}'
    )
    assert resumed(rig, tmp_path)[1] is True
    assert rig.node("eth_getTransactionCount", "0x" + ALICE.address.hex(), "latest") == "0x1"


def test_a_provider_that_lags_gives_no_old_state_and_no_old_nonce(rig):
    rig.write(chain := rig.chain(), 1)
    behind = hex(rig.height() - 1)
    lagging = "eth_call", "eth_getTransactionCount"

    def lag(method, *params):
        if method in lagging and params[1] in ("latest", "pending") and len(rig.offers) == 1:
            return rig.node(method, params[0], behind)
        return None

    rig.tamper = lag
    assert chain.call(rig.tape, b"").endswith(b"\1")
    rig.write(chain, 2)
    assert rig.written() == [1, 2]


@pytest.mark.parametrize("seed", range(2))
def test_any_mixture_of_faults_leaves_each_transaction_once_and_in_order(rig, monkeypatch, seed):
    monkeypatch.setenv("TALLYWATT_CONFIRMATIONS", "2")
    chain, rng, floor, struck = rig.chain(), random.Random(seed), rig.height(), set()

    def disturb(method, *params):
        chance = rng.random()
        if chance < 0.03 and (depth := min(rng.randint(1, 5), rig.height() - floor)):
            reorganise(rig.anvil, depth)
            struck.add("reorganised")
        elif chance < 0.06:
            rig.node("anvil_dropAllTransactions")
        elif chance < 0.09:
            raise Declined(None, 429)
        elif chance < 0.12:
            rig.node(method, *params)
            raise HangUp
        elif chance < 0.3 and method == "eth_sendRawTransaction":
            return swallowed(*params)
        return None

    rig.tamper = disturb
    rig.tick()
    for number in range(1, 13):
        rig.write(chain, number)
    rig.tamper = lambda *_: None
    chain.flush()

    assert (rig.written(), rig.pool(), struck) == (list(range(1, 13)), 0, {"reorganised"})
