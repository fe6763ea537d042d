"""What the client and the audit need of a chain, be it embedded or a node."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, Self

import rlp
from eth_hash.auto import keccak

from ledger.keys import Address, Key, signer_of

MAX_TRANSACTION_GAS = 2**24
"""EIP-7825. py-evm does not enforce it."""
MAX_TRANSACTION_BYTES = 131_072
"""The most that geth's pool accepts."""
ENVELOPE_BYTES = 200
"""More than a signed transaction adds to its data."""


class Head(NamedTuple):
    number: int
    hash: bytes
    time_s: int


class Receipt(NamedTuple):
    gas_used: int
    created: Address | None
    block: int


class Log(NamedTuple):
    address: Address
    topics: tuple[bytes, ...]
    data: bytes
    transaction: bytes
    """The hash of the transaction that wrote it."""
    block: int


class Transaction(NamedTuple):
    to: Address | None
    data: bytes


class Chain(Protocol):
    """A `ChainError` leaves open what became of a transaction. Nothing may be undone on account of one.

    Blocks are numbered as the node numbers them. On some chains `block.number` in a contract is another's.
    """

    chain_id: int
    max_call_bytes: int
    """The most data that `send` takes."""

    def send(self, sender: Key, to: Address | None, data: bytes) -> Receipt:
        """Mine one transaction, exactly once, or raise `Refused`. With no `to` it creates a contract."""

    def flush(self) -> None:
        """Make what was sent so far last: on disk, or confirmed."""

    def call(self, to: Address, data: bytes, block: int | None = None) -> bytes:
        """Run a view. With no `block` it sees all that was sent, confirmed or not."""

    def code(self, address: Address) -> bytes: ...

    def head(self) -> Head:
        """Return the newest block that is confirmed."""

    def now_s(self) -> int:
        """Return about the time that the next block will carry."""

    def number_of(self, block_hash: bytes) -> int | None:
        """Return a block's height, or None if it is not part of this chain."""

    def logs(
        self, address: Address, first: int, last: int, back_to: Callable[[Log], bool] | None = None
    ) -> list[Log]:
        """Return a contract's logs from both ends of a range of blocks, in order.

        `back_to` knows the contract's first log, so that the blocks before that one need not be searched.
        """

    def transaction(self, transaction_hash: bytes) -> Transaction: ...


class Unsigned(NamedTuple):
    """An EIP-1559 transaction that carries no ether. Prices are in wei."""

    chain_id: int
    nonce: int
    tip: int
    max_fee: int
    gas: int
    to: Address | None
    data: bytes

    def signed(self, sender: Key) -> bytes:
        signature = sender.sign(keccak(self._encoded()))
        return self._encoded(
            signature[64] - 27, int.from_bytes(signature[:32]), int.from_bytes(signature[32:64])
        )

    @classmethod
    def recovered(cls, raw: bytes) -> tuple[Self, Address]:
        """Return what `signed` was given, and by whom. Raises `ValueError` on anything else."""
        try:
            *numbers, to, _, data, _, parity, r, s = rlp.decode(raw[1:])
            chain_id, nonce, tip, max_fee, gas = map(int.from_bytes, numbers)
            found = cls(chain_id, nonce, tip, max_fee, gas, to or None, data)
            signature = r.rjust(32, b"\0") + s.rjust(32, b"\0") + bytes([27 + int.from_bytes(parity)])
        except (rlp.RLPException, TypeError, AttributeError, RecursionError) as error:
            raise ValueError(error) from None
        if (sender := signer_of(keccak(found._encoded()), signature)) is None:
            raise ValueError("it is not signed")
        return found, sender

    def _encoded(self, *signature: int) -> bytes:
        fields = [
            self.chain_id,
            self.nonce,
            self.tip,
            self.max_fee,
            self.gas,
            self.to or b"",
            0,
            self.data,
            [],
        ]
        return b"\x02" + bytes(rlp.encode([*fields, *signature]))


def revert_reason(output: bytes) -> str:
    """Return the text of `Error(string)`. Bounds and overflow checks revert without one."""
    if output[:4] != keccak(b"Error(string)")[:4]:
        return "the contract refused a value that is out of range"
    return output[68 : 68 + int.from_bytes(output[36:68])].decode(errors="replace")
