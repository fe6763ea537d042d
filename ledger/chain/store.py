"""An embedded chain's directory.

    blocks       MAGIC, then for each block: length (4 bytes) || RLP        only ever appended to
    checkpoint   MAGIC || SHA-256(body) || body                             replaced atomically
                 body = length of `blocks` (8 bytes) || SHA-256(`blocks`) || framed items
    writer.lock  locked by the one writer
    writing      there from a writer's first append until it closes, or after it was killed

Blocks count once a checkpoint covers them. A killed writer may leave bytes past that length, which the
next writer cuts off. The checkpoint's items let a writer resume without executing old blocks.
"""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from hashlib import sha256
from pathlib import Path
from typing import BinaryIO, NamedTuple

from filelock import FileLock, Timeout

from ledger.errors import ChainError, Corrupt

MAGIC = b"tallywatt ledger 1\n"
BLOCKS = "blocks"
CHECKPOINT = "checkpoint"
LOCK = "writer.lock"
WRITING = "writing"


class Checkpoint(NamedTuple):
    length: int
    digest: bytes
    items: list[bytes]


def _framed(items: Iterable[bytes]) -> bytes:
    return b"".join(len(item).to_bytes(4) + item for item in items)


def _unframed(data: bytes) -> list[bytes]:
    items, at = [], 0
    while at < len(data):
        end = at + 4 + int.from_bytes(data[at : at + 4])
        items.append(data[at + 4 : end])
        at = end
    return items


@contextmanager
def _using(directory: Path) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError as error:
        raise Corrupt(f"{error.filename} is missing, so {directory} is not a whole ledger") from None
    except OSError as error:
        raise ChainError(f"cannot use the ledger in {directory}: {error.strerror}") from None


def _read_checkpoint(directory: Path) -> Checkpoint:
    path = directory / CHECKPOINT
    data = path.read_bytes()
    if not data.startswith(MAGIC):
        raise Corrupt(f"{path} is damaged, or of a format that needs another version of Tallywatt")
    digest, body = data[len(MAGIC) : len(MAGIC) + 32], data[len(MAGIC) + 32 :]
    if sha256(body).digest() != digest:
        raise Corrupt(f"{path} was changed: it does not match its checksum")
    return Checkpoint(int.from_bytes(body[:8]), body[8:40], _unframed(body[40:]))


def _check_blocks(path: Path, length: int, digest: bytes, checkpoint: Checkpoint) -> None:
    if length < checkpoint.length:
        raise Corrupt(f"{path} is {checkpoint.length - length:,} bytes short: a block was dropped or cut")
    if length and digest != checkpoint.digest:
        raise Corrupt(f"{path} was changed: it does not match the checkpoint's checksum")


def read(directory: Path) -> tuple[list[bytes], list[bytes]]:
    """Return a ledger's blocks and its checkpoint's items. It takes no lock and writes nothing."""
    with _using(directory):
        checkpoint = _read_checkpoint(directory)
        data = (directory / BLOCKS).read_bytes()
        # Bytes past the checkpoint are a writer's if it is still there, or has covered them since.
        stray = len(data) > checkpoint.length and not (directory / WRITING).exists()
        stray = stray and _read_checkpoint(directory) == checkpoint
    covered = data[: checkpoint.length]
    _check_blocks(directory / BLOCKS, len(covered), sha256(covered).digest(), checkpoint)
    if stray:
        raise Corrupt(f"{directory / BLOCKS} was changed: bytes follow its last block")
    return _unframed(covered[len(MAGIC) :]), checkpoint.items


def _sync(file: BinaryIO) -> None:
    file.flush()
    os.fsync(file.fileno())


def _sync_names(directory: Path) -> None:
    if os.name == "posix":
        folder = os.open(directory, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


class Writer:
    """The one writer of a directory, which it creates if need be."""

    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self._lock = FileLock(directory / LOCK, blocking=False, thread_local=False)
        self._length = 0
        self._digest = sha256()
        self._is_whole = False
        with _using(directory):
            directory.mkdir(parents=True, exist_ok=True)
            try:
                self._lock.acquire()
            except Timeout:
                raise ChainError(f"another process is writing the ledger in {directory}") from None
            try:
                self.items = self._resume()
                """The items of the checkpoint as it was found."""
            except BaseException:
                self.close()
                raise

    def _resume(self) -> list[bytes]:
        blocks = self._directory / BLOCKS
        # The checkpoint comes first, so blocks without one are damage, and never a ledger to start over.
        if not blocks.exists() and not (self._directory / CHECKPOINT).exists():
            self._write_checkpoint([])
        checkpoint = _read_checkpoint(self._directory)
        with blocks.open("r+b" if checkpoint.length else "wb") as file:
            while left := checkpoint.length - self._length:
                if not (chunk := file.read(min(left, 1 << 20))):
                    break
                self._digest.update(chunk)
                self._length += len(chunk)
            _check_blocks(blocks, self._length, self._digest.digest(), checkpoint)
            file.truncate(self._length)
        self._is_whole = True
        return checkpoint.items

    def append(self, blocks: Sequence[bytes], items: Sequence[bytes]) -> None:
        """Add blocks and replace the checkpoint. A crash at any point leaves all of it or none."""
        data = (b"" if self._length else MAGIC) + _framed(blocks)
        before = self._length, self._digest.copy()
        with _using(self._directory):
            if not (self._directory / WRITING).exists():
                (self._directory / WRITING).touch()
                _sync_names(self._directory)
            self._is_whole = False
            try:
                with (self._directory / BLOCKS).open("r+b") as file:
                    file.seek(self._length)
                    file.write(data)
                    file.truncate()
                    _sync(file)
                self._length += len(data)
                self._digest.update(data)
                self._write_checkpoint(items)
            except BaseException:
                self._length, self._digest = before
                raise
            self._is_whole = True

    def _write_checkpoint(self, items: Sequence[bytes]) -> None:
        body = self._length.to_bytes(8) + self._digest.digest() + _framed(items)
        draft = self._directory / f"{CHECKPOINT}.new"
        with draft.open("wb") as file:
            file.write(MAGIC + sha256(body).digest() + body)
            _sync(file)
        draft.replace(self._directory / CHECKPOINT)
        _sync_names(self._directory)

    def close(self) -> None:
        if self._is_whole:
            self._is_whole = False
            (self._directory / WRITING).unlink(missing_ok=True)
        self._lock.release()
