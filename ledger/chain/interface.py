"""What the client and the audit need of a chain, be it embedded or a node."""

from typing import NamedTuple, Protocol

from eth_account import Account
from eth_hash.auto import keccak

from ledger.errors import Refused
from ledger.keys import Address, Key

MAX_TRANSACTION_GAS = 2**24
"""EIP-7825. py-evm does not enforce it."""
MAX_TRANSACTION_BYTES = 131_072
"""The most that geth's pool accepts."""


class Head(NamedTuple):
    number: int
    hash: bytes
    time_s: int


class Receipt(NamedTuple):
    gas_used: int
    created: Address | None


class Log(NamedTuple):
    address: Address
    topics: tuple[bytes, ...]
    data: bytes
    transaction: bytes
    """The hash of the transaction that wrote it."""


class Transaction(NamedTuple):
    to: Address | None
    data: bytes


class Chain(Protocol):
    chain_id: int

    def send(self, sender: Key, to: Address | None, data: bytes) -> Receipt:
        """Mine one transaction, exactly once, or raise `Refused`. With no `to` it creates a contract."""

    def flush(self) -> None:
        """Make what was sent so far survive a crash."""

    def call(self, to: Address, data: bytes, block: int | None = None) -> bytes: ...

    def code(self, address: Address) -> bytes: ...

    def head(self) -> Head: ...

    def now_s(self) -> int:
        """Return about the time that the next block will carry."""

    def number_of(self, block_hash: bytes) -> int | None:
        """Return a block's height, or None if it is not part of this chain."""

    def logs(self, address: Address, first: int, last: int) -> list[Log]:
        """Return a contract's logs from both ends of a range of blocks, in order."""

    def transaction(self, transaction_hash: bytes) -> Transaction: ...


def signed_transaction(
    sender: Key, chain_id: int, nonce: int, to: Address | None, data: bytes, gas: int, tip: int, max_fee: int
) -> bytes:
    """Return an EIP-1559 transaction that any real node would take."""
    fields = {"chainId": chain_id, "nonce": nonce, "to": to or b"", "value": 0, "data": data, "gas": gas}
    fees = {"maxPriorityFeePerGas": tip, "maxFeePerGas": max_fee}
    raw = bytes(Account.sign_transaction(fields | fees, sender.secret).raw_transaction)
    if len(raw) > MAX_TRANSACTION_BYTES or gas > MAX_TRANSACTION_GAS:
        raise Refused(f"a transaction of {len(raw):,} bytes and {gas:,} gas is more than a node accepts")
    return raw


def revert_reason(output: bytes) -> str:
    """Return the text of `Error(string)`. Bounds and overflow checks revert without one."""
    if output[:4] != keccak(b"Error(string)")[:4]:
        return "the contract refused a value that is out of range"
    return output[68 : 68 + int.from_bytes(output[36:68])].decode(errors="replace")
