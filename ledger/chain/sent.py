"""A transaction that was sent to a node, and its file, from which the next command learns of it.

    N.json   the Nth transaction: written before it is first offered, and again once it is confirmed

A file holds only what its sender has signed for all to see, so a changed one cannot make a key sign more.
"""

import json
import os
from dataclasses import dataclass, field
from pathlib import Path

from eth_hash.auto import keccak

from ledger.chain.interface import MAX_TRANSACTION_BYTES, Receipt, Unsigned
from ledger.chain.rpc import from_hex, to_hex
from ledger.errors import ChainError
from ledger.keys import Address, Key

_FORMAT = 1
_MAX_FILE_BYTES = 4 * MAX_TRANSACTION_BYTES


@dataclass(eq=False)
class Sent:
    sender: Address
    transaction: Unsigned
    path: Path | None = None
    raw: bytes = b""
    """Signed, at the latest price."""
    hashes: list[bytes] = field(default_factory=list)
    """One for each price. They share a nonce, so at most one is mined."""
    place: tuple[int, bytes] | None = None
    """The number and hash of its block."""
    mined_s: int = 0
    succeeded: bool | None = None
    """None until it is first mined."""
    confirmed: bool = False
    receipt: Receipt | None = None

    def __str__(self) -> str:
        return f"transaction {to_hex(self.hashes[-1])}"

    def sign(self, transaction: Unsigned, key: Key) -> None:
        self.transaction, self.raw = transaction, transaction.signed(key)
        self.hashes.append(keccak(self.raw))
        self.save()

    def save(self) -> None:
        if self.path is None:
            return
        kept: dict[str, object] = {
            "format": _FORMAT,
            "raw": to_hex(self.raw),
            "hashes": [*map(to_hex, self.hashes)],
        }
        if self.confirmed and self.place:
            number, block_hash = self.place
            kept["confirmed"] = [number, to_hex(block_hash), self.mined_s, self.succeeded]
        self.path.parent.mkdir(exist_ok=True)
        draft = self.path.with_suffix(".new")
        with draft.open("w", encoding="ascii") as file:
            json.dump(kept, file)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self.path)

    def forget(self) -> None:
        if self.path:
            self.path.unlink(missing_ok=True)


def read_sent(folder: Path) -> dict[int, Sent]:
    """Return a folder's transactions by their numbers, in order."""
    paths = {int(path.stem): path for path in folder.glob("*.json") if path.stem.isdecimal()}
    return {number: _read(paths[number]) for number in sorted(paths)}


def _read(path: Path) -> Sent:
    try:
        with path.open("rb") as file:
            kept = json.loads(file.read(_MAX_FILE_BYTES))
        if kept["format"] != _FORMAT:
            raise ChainError(f"{path} is of a format that needs another version of Tallywatt.")
        transaction, sender = Unsigned.recovered(raw := from_hex(kept["raw"]))
        sent = Sent(sender, transaction, path, raw, [*map(from_hex, kept["hashes"][:-1]), keccak(raw)])
        if "confirmed" in kept:
            number, block_hash, mined_s, succeeded = kept["confirmed"]
            sent.place, sent.mined_s = (int(number), from_hex(block_hash)), int(mined_s)
            sent.succeeded, sent.confirmed = bool(succeeded), True
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        raise ChainError(
            f"{path} is damaged. Delete it, and check with `tallywatt list` what the last command did."
        ) from None
    return sent
