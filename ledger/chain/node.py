"""Any JSON-RPC node as the chain."""

import time
from collections.abc import Callable, Container, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from ledger.chain.fees import ETHER, Fees
from ledger.chain.interface import (
    ENVELOPE_BYTES,
    MAX_TRANSACTION_GAS,
    Head,
    Log,
    Receipt,
    Transaction,
    Unsigned,
)
from ledger.chain.outbox import Outbox
from ledger.chain.rpc import Block, Declined, Rpc, Silent, from_hex, to_hex
from ledger.chain.settings import DEVELOPMENT, DEVELOPMENT_CHAIN_IDS, MAX_CALL_BYTES, NodeSettings
from ledger.errors import ChainError, Corrupt, Refused
from ledger.keys import Address, Key

_FIRST_LOG_SPAN = 10_000
_PAGES_BEFORE_WIDER = 8
_QUIET_S = 300
# PUSH0 TLOAD PUSH0 PUSH0 MCOPY STOP, and STOP alone.
_CANCUN_CODE, _ANY_CODE = "0x5f5c5f5f5e00", "0x00"


class NodeChain:
    """A node over HTTP, used as the environment's settings say.

    One who watches the chain, and acts again if its transaction is lost, need not be `confirming`.
    """

    def __init__(self, url: str, confirming: bool = True) -> None:
        self._rpc = Rpc(url, NodeSettings().with_environment().wait_s)
        self.chain_id = self._rpc.number("eth_chainId")
        self._is_development = self.chain_id in DEVELOPMENT_CHAIN_IDS
        defaults = DEVELOPMENT if self._is_development else NodeSettings()
        if not self._is_development and self._mines_on_demand():
            defaults = replace(defaults, confirmations=0)
        settings = defaults.with_environment()
        self._settings = settings if confirming else replace(settings, confirmations=0)
        self.max_call_bytes = settings.max_transaction_bytes - ENVELOPE_BYTES
        self._fees = Fees(self._rpc, settings, least_gift_wei=ETHER if self._is_development else 0)
        self._outbox = Outbox(self._rpc, self._fees, self._settings)

    def _mines_on_demand(self) -> bool:
        """anvil and Hardhat can bear any chain's id, and then no block would follow a transaction's."""
        with suppress(Declined, Silent):
            return self._rpc.request("hardhat_getAutomine", patient=False) is True
        return False

    def request(self, method: str, *params: Any) -> Any:
        return self._rpc.request(method, *params)

    def resume(
        self,
        folder: Path,
        held: Container[Address],
        key: Callable[[Address], Key],
        watched: Iterable[Address],
    ) -> bool:
        """Keep what is sent in `folder`. First see through what earlier runs sent with the keys now `held`.

        For `watched` accounts the node is asked too, and their next transaction is not sent if one from
        elsewhere is mined before it. Return whether anything was found that its run had not seen confirmed.
        """
        with self._rpc.parsing():
            return self._outbox.resume(folder, held, key, watched)

    def send(self, sender: Key, to: Address | None, data: bytes) -> Receipt:
        if len(data) > self.max_call_bytes:
            raise Refused(
                f"a call of {len(data):,} bytes is more than a node accepts. If this chain takes more than "
                f"{self._settings.max_transaction_bytes:,}, raise {MAX_CALL_BYTES}."
            )
        if to is None and self._is_before_cancun:
            raise ChainError(
                f"the chain of {self._rpc.name} is from before the Cancun upgrade, and cannot run "
                "Tallywatt's contracts. Turn Cancun on, or use another chain."
            )
        with self._rpc.parsing():
            try:
                return self._outbox.send(sender, partial(self._prepared, sender.address, to, data))
            except Refused:
                self._outbox.confirm()  # the caller will act on the refusal, so what led to it must stand
                raise

    @cached_property
    def _is_before_cancun(self) -> bool:
        """Headers do not tell on every chain, so the instructions themselves are tried."""

        def runs(code: str) -> bool:
            with suppress(Declined, Refused):
                self._rpc.request("eth_call", {"data": code}, "latest")
                return True
            return False

        return not runs(_CANCUN_CODE) and runs(_ANY_CODE)

    def _prepared(self, sender: Address, to: Address | None, data: bytes, nonce: int, tip: Block) -> Unsigned:
        call = {"from": to_hex(sender), "data": to_hex(data)} | ({"to": to_hex(to)} if to else {})
        try:
            estimate = self._rpc.number("eth_estimateGas", call, "pending")
        except Refused:
            if self._outbox.is_empty:
                raise
            # The refusal may come from a node that lags, or has just lost one of our transactions.
            estimate = self._second_estimate(call, tip)
        calldata_floor = 21_000 + 40 * len(data) - 30 * data.count(0)
        needed = max(estimate, calldata_floor)
        # A rollup counts the cost of its data as gas, on top of the cap. Other real nodes enforce the cap.
        if needed > MAX_TRANSACTION_GAS and self._is_development:
            raise Refused(f"a transaction of {needed:,} gas is more than a node accepts")
        gas = needed * 5 // 4
        gas = min(gas, MAX_TRANSACTION_GAS) if needed <= MAX_TRANSACTION_GAS else gas
        return Unsigned(self.chain_id, nonce, *self._fees.quote(), gas, to, data)

    def _second_estimate(self, call: dict[str, str], before: Block) -> int:
        tip = self._outbox.tip()
        # On a development chain the newest block may be far older than the next.
        is_pending = self._is_development or tip != before
        return self._rpc.number("eth_estimateGas", call, "pending" if is_pending else hex(tip.number))

    def flush(self) -> None:
        with self._rpc.parsing():
            self._outbox.confirm()

    def _newest(self) -> str:
        return "latest" if self._outbox.is_empty else hex(self._outbox.tip().number)

    def call(self, to: Address, data: bytes, block: int | None = None) -> bytes:
        with self._rpc.parsing():
            at = self._newest() if block is None else hex(block)
            return from_hex(self._rpc.request("eth_call", {"to": to_hex(to), "data": to_hex(data)}, at))

    def code(self, address: Address) -> bytes:
        with self._rpc.parsing():
            return from_hex(self._rpc.request("eth_getCode", to_hex(address), self._newest()))

    def head(self) -> Head:
        with self._rpc.parsing():
            block = self._outbox.tip()
        # A chain that makes blocks only for transactions has nothing to add to its last ones.
        if self._settings.confirmations and block.time_s > time.time() - _QUIET_S:
            number = max(block.number - self._settings.confirmations, 0)
            if not (confirmed := self._rpc.block(number)):
                raise ChainError(f"{self._rpc.name} does not hold block {number}. Try again.")
            block = confirmed
        return Head(block.number, block.hash, block.time_s)

    def now_s(self) -> int:
        return max(int(time.time()), self._rpc.latest().time_s + 1)

    def number_of(self, block_hash: bytes) -> int | None:
        with self._rpc.parsing():
            found = len(block_hash) == 32 and self._rpc.request(
                "eth_getBlockByHash", to_hex(block_hash), False
            )
            # A node may still know a block that a reorganisation has dropped.
            block = self._rpc.block(int(found["number"], 16)) if found else None
        return block.number if block and block.hash == block_hash else None

    def logs(
        self, address: Address, first: int, last: int, back_to: Callable[[Log], bool] | None = None
    ) -> list[Log]:
        """Page backwards. Providers limit blocks, results and time, each in words of its own."""
        pages, span, in_a_row = [], _FIRST_LOG_SPAN, 0
        while first <= last:
            start = max(last - span + 1, first)
            query = {"address": to_hex(address), "fromBlock": hex(start), "toBlock": hex(last)}
            try:
                found = self._rpc.request("eth_getLogs", query, patient=start == last)
            except (Declined, Silent):
                if start == last:
                    raise
                span, in_a_row = (last - start + 1) // 2, 0
                continue
            with self._rpc.parsing():
                pages.append([_log(address, each) for each in found])
            if back_to and any(map(back_to, pages[-1])):
                break
            last, in_a_row = start - 1, in_a_row + 1
            if in_a_row % _PAGES_BEFORE_WIDER == 0:  # one crowded stretch must not slow all the rest
                span *= 2
        return [log for page in reversed(pages) for log in page]

    def transaction(self, transaction_hash: bytes) -> Transaction:
        found = self._rpc.request("eth_getTransactionByHash", to_hex(transaction_hash))
        if found is None:
            raise Corrupt(f"{self._rpc.name} does not hold transaction {to_hex(transaction_hash)}")
        with self._rpc.parsing():
            return Transaction(from_hex(found["to"]) if found.get("to") else None, from_hex(found["input"]))


def _log(address: Address, found: Any) -> Log:
    topics, data = tuple(map(from_hex, found["topics"])), from_hex(found["data"])
    return Log(address, topics, data, from_hex(found["transactionHash"]), int(found["blockNumber"], 16))
