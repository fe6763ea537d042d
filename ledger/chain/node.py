"""Any JSON-RPC node as the chain."""

import time
from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar
from urllib.parse import urlsplit

from eth_hash.auto import keccak
from web3 import HTTPProvider
from web3.types import RPCEndpoint

from ledger.chain.interface import (
    MAX_TRANSACTION_GAS,
    Head,
    Log,
    Receipt,
    Transaction,
    revert_reason,
    signed_transaction,
)
from ledger.errors import ChainError, Corrupt, Refused
from ledger.keys import Address, Key

_TRIES = 4
_PAUSE_S = 0.1
_FIRST_LOG_SPAN = 10_000

P = ParamSpec("P")
T = TypeVar("T")


class _Declined(ChainError):
    """The node answered with an error."""


def _hex(data: bytes) -> str:
    return "0x" + data.hex()


def _bytes(text: str) -> bytes:
    return bytes.fromhex(text[2:])


def _wary(method: Callable[Concatenate["NodeChain", P], T]) -> Callable[Concatenate["NodeChain", P], T]:
    """Turn a reply of the wrong shape into an error that names the node."""

    @wraps(method)
    def guarded(node: "NodeChain", /, *arguments: P.args, **options: P.kwargs) -> T:
        try:
            return method(node, *arguments, **options)
        except (KeyError, TypeError, ValueError):
            raise ChainError(f"{node._name} gave an answer that is not Ethereum's JSON-RPC") from None

    return guarded


class NodeChain:
    """A node over HTTP. A sender that lacks ether gets it from the node's own accounts, if it has any."""

    def __init__(self, url: str, timeout_s: float = 120) -> None:
        try:
            parts = urlsplit(url)
            usable = parts.scheme in ("http", "https") and parts.hostname
        except ValueError:
            usable = False
        if not usable:
            raise ChainError("a node's address must be a URL that starts with http:// or https://")
        # The rest of a URL often holds an API key, so messages show the host alone.
        self._name = f"the node at {parts.netloc.rpartition('@')[2]}"
        self._timeout_s = timeout_s
        # Requests go straight to the provider: no retry that we did not choose, and no CCIP read.
        self._provider = HTTPProvider(url, {"timeout": timeout_s}, exception_retry_configuration=None)
        self.chain_id = self._number("eth_chainId")

    def request(self, method: str, *params: Any, tries: int = _TRIES) -> Any:
        """Ask until there is an answer. Whatever is asked more than once must be safe to repeat."""
        for attempt in range(tries):
            time.sleep(_PAUSE_S * attempt**2)
            try:
                reply: Any = self._provider.make_request(RPCEndpoint(method), list(params))
            except (OSError, ValueError):
                continue
            if not isinstance(reply, dict) or not (reply.get("error") or "result" in reply):
                continue
            if not (error := reply.get("error")):
                return reply["result"]
            message, data = (
                (error.get("message"), error.get("data")) if isinstance(error, dict) else (error, None)
            )
            if "revert" in str(message).lower():
                raise Refused(revert_reason(_bytes(data) if str(data).startswith("0x") and data else b""))
            raise _Declined(f"{self._name} declined {method}: {message}")
        raise ChainError(f"{self._name} gave no answer to {method}. Check that it is running.")

    @_wary
    def _number(self, method: str, *params: Any) -> int:
        return int(self.request(method, *params), 16)

    @_wary
    def send(self, sender: Key, to: Address | None, data: bytes) -> Receipt:
        account = _hex(sender.address)
        call = {"from": account, "data": _hex(data)} | ({"to": _hex(to)} if to else {})
        calldata_floor = 21_000 + 40 * len(data) - 30 * data.count(0)
        needed = max(self._number("eth_estimateGas", call, "pending"), calldata_floor)
        gas = max(needed, min(needed * 5 // 4, MAX_TRANSACTION_GAS))
        price = self._number("eth_gasPrice")
        tip = min(self._number("eth_maxPriorityFeePerGas"), price)
        self._sponsor(account, gas * 2 * price)
        nonce = self._number("eth_getTransactionCount", account, "pending")
        raw = signed_transaction(sender, self.chain_id, nonce, to, data, gas, tip, 2 * price)
        # The same bytes can be mined only once, so a resend is safe. Its hash tells if an earlier one got in.
        transaction_hash = _hex(keccak(raw))
        try:
            self.request("eth_sendRawTransaction", _hex(raw))
        except ChainError:
            if self.request("eth_getTransactionByHash", transaction_hash) is None:
                raise
        receipt = self._receipt(transaction_hash)
        if int(receipt["status"], 16) != 1:
            raise Refused(f"the contract refused transaction {transaction_hash} when it was mined")
        return Receipt(int(receipt["gasUsed"], 16), None if to else _bytes(receipt["contractAddress"]))

    def _receipt(self, transaction_hash: str) -> Any:
        give_up, pause_s = time.monotonic() + self._timeout_s, 0.002
        while (receipt := self.request("eth_getTransactionReceipt", transaction_hash)) is None:
            if time.monotonic() > give_up:
                raise ChainError(
                    f"{self._name} has not mined transaction {transaction_hash} yet; it still may"
                )
            time.sleep(pause_s := min(2 * pause_s, 1))
        return receipt

    def _sponsor(self, account: str, cost_wei: int) -> None:
        # The node signs a gift itself, so after a lost reply the balance shows whether it arrived.
        for _ in range(_TRIES):
            if self._number("eth_getBalance", account, "latest") >= cost_wei:
                return
            try:
                sponsors = self.request("eth_accounts")
                if not sponsors:
                    break
                gift = {"from": sponsors[0], "to": account, "value": hex(max(cost_wei, 10**18))}
                self._receipt(self.request("eth_sendTransaction", gift, tries=1))
            except _Declined:
                break
            except ChainError:
                continue
        raise ChainError(
            f"{account} has too little ether for gas, and {self._name} has no account to pay with"
        )

    def flush(self) -> None:
        """The node keeps what it has mined."""

    @_wary
    def call(self, to: Address, data: bytes, block: int | None = None) -> bytes:
        at = "latest" if block is None else hex(block)
        return _bytes(self.request("eth_call", {"to": _hex(to), "data": _hex(data)}, at))

    @_wary
    def code(self, address: Address) -> bytes:
        return _bytes(self.request("eth_getCode", _hex(address), "latest"))

    @_wary
    def head(self) -> Head:
        block = self.request("eth_getBlockByNumber", "latest", False)
        return Head(int(block["number"], 16), _bytes(block["hash"]), int(block["timestamp"], 16))

    def now_s(self) -> int:
        return max(int(time.time()), self.head().time_s + 1)

    @_wary
    def number_of(self, block_hash: bytes) -> int | None:
        block = self.request("eth_getBlockByHash", _hex(block_hash), False) if len(block_hash) == 32 else None
        # A node may still know a block that a reorganisation has dropped.
        if not block or self.request("eth_getBlockByNumber", block["number"], False)["hash"] != block["hash"]:
            return None
        return int(block["number"], 16)

    @_wary
    def logs(self, address: Address, first: int, last: int) -> list[Log]:
        logs, span = [], _FIRST_LOG_SPAN
        while first <= last:
            end = min(first + span - 1, last)
            query = {"address": _hex(address), "fromBlock": hex(first), "toBlock": hex(end)}
            try:
                page = self.request("eth_getLogs", query)
            except ChainError:
                # Providers limit ranges and results, each in words of its own.
                if end == first:
                    raise
                span = (end - first + 1) // 2
                continue
            logs += [
                Log(
                    address,
                    tuple(map(_bytes, log["topics"])),
                    _bytes(log["data"]),
                    _bytes(log["transactionHash"]),
                )
                for log in page
            ]
            first = end + 1
        return logs

    @_wary
    def transaction(self, transaction_hash: bytes) -> Transaction:
        found = self.request("eth_getTransactionByHash", _hex(transaction_hash))
        if found is None:
            raise Corrupt(f"{self._name} does not hold transaction {_hex(transaction_hash)}")
        return Transaction(_bytes(found["to"]) if found.get("to") else None, _bytes(found["input"]))
