"""A chain inside this process: py-evm at the Prague fork, one transaction a block, gas free of charge."""

import secrets
import time
from collections.abc import Callable
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import rlp
from eth.constants import BLANK_ROOT_HASH, EMPTY_SHA3
from eth.vm.spoof import SpoofTransaction
from eth_hash.auto import keccak
from eth_tester import PyEVMBackend
from eth_tester.backends.pyevm.main import get_default_genesis_params
from eth_utils import ValidationError

from ledger.chain import store
from ledger.chain.evm import QuickVM
from ledger.chain.interface import (
    ENVELOPE_BYTES,
    MAX_TRANSACTION_BYTES,
    MAX_TRANSACTION_GAS,
    Head,
    Log,
    Receipt,
    Transaction,
    Unsigned,
    revert_reason,
)
from ledger.errors import ChainError, Corrupt, Refused
from ledger.keys import NOBODY, Address, Key

# No block reaches half of this limit, so the base fee stays at zero and no account needs ether.
_GENESIS = get_default_genesis_params({"timestamp": 0, "gas_limit": 4 * MAX_TRANSACTION_GAS}) | {
    "base_fee_per_gas": 0
}


class EmbeddedChain:
    """A new chain in memory. `open` keeps one in a directory, and `read` verifies one."""

    max_call_bytes = MAX_TRANSACTION_BYTES - ENVELOPE_BYTES

    def __init__(self) -> None:
        self._evm: Any = PyEVMBackend(genesis_parameters=_GENESIS, genesis_state={}).chain
        type(self._evm).vm_configuration = ((0, QuickVM),)  # each backend has a class of its own
        self.chain_id: int = self._evm.chain_id
        self._ahead_s = 0
        self._writer: store.Writer | None = None
        # Blocks up to this height are on disk only.
        self._resumed_at = 0
        self._blocks: list[bytes] = []
        self._flushed = 0
        self._logs: list[list[Log]] = []
        self._transactions: dict[bytes, Transaction] = {}
        self._children: dict[bytes, list[tuple[bytes, bool]]] = {}

    @classmethod
    def open(cls, directory: Path) -> Self:
        """Become the only writer of a ledger, new or old. No old block is executed. Close it after use."""
        chain = cls()
        chain._writer = store.Writer(directory)
        if chain._writer.items:
            encoded_header, *nodes = chain._writer.items
            header = rlp.decode(encoded_header, sedes=type(chain._evm.header))
            for node in nodes:
                chain._evm.chaindb.db[keccak(node)] = node
            chain._evm.chaindb.persist_checkpoint_header(header, 0)
            chain._evm.header = chain._evm.create_header_from_parent(header)
            chain._resumed_at = header.block_number
        return chain

    @classmethod
    def read(cls, directory: Path) -> Self:
        """Execute a saved ledger from its first block, and require the same blocks and the same state."""
        blocks, items = store.read(directory)
        chain = cls()
        block_class = chain._evm.get_vm().get_block_class()
        for number, encoded in enumerate(blocks, 1):
            try:
                block = rlp.decode(encoded, sedes=block_class)
                (transaction,) = block.transactions
                chain._mine(transaction, block.header.timestamp, block.header.mix_hash)
            except (rlp.RLPException, ValidationError, ValueError, Refused) as error:
                raise Corrupt(f"block {number} in {directory} does not execute: {error}") from None
            if chain._blocks[-1] != encoded:
                raise Corrupt(f"block {number} in {directory} does not follow from the blocks before it")
        if items != (chain._checkpoint_items() if blocks else []):
            raise Corrupt(f"the checkpoint in {directory} is not the state that its blocks lead to")
        return chain

    def save(self, directory: Path) -> None:
        """Write the whole chain into a directory that holds no ledger yet."""
        self._require_history()
        if any((directory / name).exists() for name in (store.BLOCKS, store.CHECKPOINT)):
            raise ChainError(f"{directory} already holds a ledger")
        writer = store.Writer(directory)
        try:
            writer.append(self._blocks, self._checkpoint_items())
        finally:
            writer.close()
        (directory / store.LOCK).unlink(missing_ok=True)

    def flush(self) -> None:
        if self._writer and self._flushed < len(self._blocks):
            self._writer.append(self._blocks[self._flushed :], self._checkpoint_items())
            self._flushed = len(self._blocks)

    def close(self) -> None:
        """Let another writer in. What was not flushed is dropped, as in a crash."""
        if self._writer:
            self._writer.close()
            self._writer = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self.close()

    def advance(self, seconds: int) -> None:
        """Move the clock on, to simulate a deadline passing."""
        self._ahead_s = self.now_s() + seconds - int(time.time())

    def now_s(self) -> int:
        return max(int(time.time()) + self._ahead_s, self.head().time_s + 1)

    def send(self, sender: Key, to: Address | None, data: bytes) -> Receipt:
        if len(data) > self.max_call_bytes:
            raise Refused(f"a call of {len(data):,} bytes is more than a node accepts")
        vm = self._evm.get_vm()
        nonce = vm.state.get_nonce(sender.address)
        raw = Unsigned(self.chain_id, nonce, 0, 0, MAX_TRANSACTION_GAS, to, data).signed(sender)
        # eth-tester would execute each transaction twice, and search the chain for its receipt.
        # A creation's block is random, so that no two ledgers share a head.
        mix_hash = bytes(32) if to else secrets.token_bytes(32)
        return self._mine(vm.get_transaction_builder().decode(raw), self.now_s(), mix_hash)

    def _mine(self, transaction: Any, time_s: int, mix_hash: bytes) -> Receipt:
        pending = self._evm.header
        self._evm.header = pending.copy(timestamp=time_s, mix_hash=mix_hash)
        try:
            _, receipt, computation = self._evm.apply_transaction(transaction)
            if computation.is_error:
                raise Refused(revert_reason(computation.output))
        except BaseException:
            self._evm.header = pending
            raise
        block = self._evm.mine_block()
        self._record(block, receipt)
        created = None if transaction.to else computation.msg.storage_address
        return Receipt(block.header.gas_used, created, block.number)

    def _record(self, block: Any, receipt: Any) -> None:
        (transaction,) = block.transactions
        self._blocks.append(rlp.encode(block))
        self._transactions[transaction.hash] = Transaction(transaction.to or None, transaction.data)
        self._logs.append(
            [
                Log(
                    log.address,
                    tuple(topic.to_bytes(32) for topic in log.topics),
                    log.data,
                    transaction.hash,
                    block.number,
                )
                for log in receipt.logs
            ]
        )

    def _execute(self, transaction: Any, header: Any) -> Any:
        """Run a transaction on a state that is then thrown away."""
        computation = self._evm.get_vm(header).state.apply_transaction(transaction)
        if computation.is_error:
            raise Refused(revert_reason(computation.output))
        return computation

    def call(self, to: Address, data: bytes, block: int | None = None) -> bytes:
        header = self._evm.header.copy(timestamp=self.now_s())
        if block is not None and block != header.block_number - 1:
            header = self._evm.create_header_from_parent(
                self._evm.get_canonical_block_header_by_number(block)
            )
        unsigned = self._evm.create_unsigned_transaction(
            nonce=0, gas_price=0, gas=MAX_TRANSACTION_GAS, to=to, value=0, data=data
        )
        return bytes(self._execute(SpoofTransaction(unsigned, from_=NOBODY), header).output)

    def code(self, address: Address) -> bytes:
        return bytes(self._evm.get_vm().state.get_code(address))

    def head(self) -> Head:
        header = self._evm.get_canonical_head()
        return Head(header.block_number, header.hash, header.timestamp)

    def number_of(self, block_hash: bytes) -> int | None:
        self._require_history()
        if len(block_hash) != 32 or not self._evm.chaindb.header_exists(block_hash):
            return None
        return int(self._evm.get_block_header_by_hash(block_hash).block_number)

    def logs(
        self, address: Address, first: int, last: int, back_to: Callable[[Log], bool] | None = None
    ) -> list[Log]:
        return [log for log in self.all_logs(first, last) if log.address == address]

    def all_logs(self, first: int, last: int) -> list[Log]:
        self._require_history()
        return [log for block in self._logs[max(first - 1, 0) : last] for log in block]

    def transaction(self, transaction_hash: bytes) -> Transaction:
        return self._transactions[transaction_hash]

    def _require_history(self) -> None:
        if self._resumed_at:
            raise ChainError("a resumed ledger keeps its history on disk: read or audit its directory")

    def _checkpoint_items(self) -> list[bytes]:
        """Return the head's header, then every trie node and every code that its state can reach."""
        header = self._evm.get_canonical_head()
        database = self._evm.chaindb.db
        reached: dict[bytes, bytes] = {}
        waiting = [(header.state_root, True)]
        while waiting:
            key, holds_accounts = waiting.pop()
            if key in reached or key in (BLANK_ROOT_HASH, EMPTY_SHA3):
                continue
            reached[key] = database[key]
            if key not in self._children:
                self._children[key] = self._referred_to(rlp.decode(reached[key]), holds_accounts)
            waiting += self._children[key]
        return [rlp.encode(header), *(reached[key] for key in sorted(reached))]

    def _referred_to(self, node: Any, holds_accounts: bool) -> list[tuple[bytes, bool]]:
        """Return the hashes in a trie node, each with whether it leads to accounts and not to storage."""
        if isinstance(node, bytes):
            return [(node, holds_accounts)] if node else []
        is_leaf = len(node) == 2 and node[0][0] & 0x20
        if not is_leaf:
            children = node[:16] if len(node) == 17 else node[1:]
            return [found for child in children for found in self._referred_to(child, holds_accounts)]
        if not holds_accounts:
            return []
        _, _, storage_root, code_hash = rlp.decode(node[1])
        self._children[code_hash] = []
        return [(storage_root, False), (code_hash, False)]
