"""What a member was told in an attempt, on its own disk.

An agent is deterministic, so after a restart it plays its record again and goes on. The record also keeps
it from answering one round twice, which would use a mask twice, and it holds every message with its proof.
"""

import os
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from agents.transport.codec import Malformed, decode, encode
from ledger.statement import Binding

_MAGIC = b"tallywatt record 1\n"


class Heading(NamedTuple):
    binding: Binding
    earlier_attempts: int


class Entry(NamedTuple):
    instruction: bytes
    response_hash: bytes


class Record:
    def __init__(self, path: Path, durable: bool) -> None:
        self._path, self._durable = path, durable

    def read(self) -> tuple[Heading, list[Entry]]:
        """An entry that a crash cut short was never answered, so it is removed. Raises `Malformed`."""
        content = self._path.read_bytes()
        blocks = list(_blocks(content)) if content.startswith(_MAGIC) else []
        if len(blocks) < 2:
            raise Malformed("it is damaged, or of a later format")
        os.truncate(self._path, len(_MAGIC) + sum(8 + len(block) for block in blocks))
        return decode(blocks[0], Heading), [Entry(block[32:], block[:32]) for block in blocks[1:]]

    def begin(self, heading: Heading, first: Entry) -> None:
        draft = self._path.with_suffix(".draft")
        self._write(draft, os.O_CREAT | os.O_TRUNC, _MAGIC + _block(encode(heading, Heading)) + _entry(first))
        draft.replace(self._path)
        if self._durable and os.name == "posix":
            folder = os.open(self._path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    def append(self, entry: Entry) -> None:
        self._write(self._path, os.O_APPEND, _entry(entry))

    def _write(self, path: Path, flags: int, content: bytes) -> None:
        with os.fdopen(os.open(path, flags | os.O_WRONLY | getattr(os, "O_BINARY", 0), 0o600), "wb") as file:
            file.write(content)
            if self._durable:
                file.flush()
                os.fsync(file.fileno())


class Records:
    """One member's records, named for the start of the day and the attempt's scope."""

    def __init__(self, folder: Path, durable: bool = True) -> None:
        """A `durable` record survives a power cut, and not just the end of the process."""
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        self._folder, self._durable = folder, durable

    def attempts_at(self, start_s: int) -> int:
        return len(list(self._folder.glob(f"{start_s}-*.record")))

    def new(self, start_s: int, scope: bytes) -> Record:
        return Record(self._folder / f"{start_s}-{scope.hex()}.record", self._durable)

    def forget(self, before_s: float) -> None:
        for path in self._folder.glob("[0-9]*-*.record"):
            if (start := path.name.partition("-")[0]).isdecimal() and int(start) < before_s:
                path.unlink()

    def find(self, scope: bytes) -> Record | None:
        path = next(self._folder.glob(f"*-{scope.hex()}.record"), None)
        return None if path is None else Record(path, self._durable)


def _entry(entry: Entry) -> bytes:
    return _block(entry.response_hash + entry.instruction)


def _block(content: bytes) -> bytes:
    return len(content).to_bytes(4) + zlib.crc32(content).to_bytes(4) + content


def _blocks(content: bytes) -> Iterator[bytes]:
    start = len(_MAGIC)
    while block := content[start + 8 : start + 8 + int.from_bytes(content[start : start + 4])]:
        if content[start : start + 8 + len(block)] != _block(block):
            return
        yield block
        start += 8 + len(block)
