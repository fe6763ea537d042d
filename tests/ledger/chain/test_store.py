"""A ledger's directory: one writer, and all of an append or none."""

import subprocess
import sys
from pathlib import Path

import pytest

from ledger.chain import store
from ledger.chain.embedded import EmbeddedChain
from ledger.errors import ChainError, Corrupt
from ledger.format2.client import Market
from ledger.markets import audit_directory
from tests.ledger.markets import COIN, OPERATOR


@pytest.fixture
def folder(tmp_path):
    writer = store.Writer(tmp_path)
    writer.append([b"one"], [b"state"])
    writer.close()
    return tmp_path


def test_second_writer_is_refused_until_the_first_closes(folder):
    first = store.Writer(folder)
    first.append([b"two"], [])

    with pytest.raises(ChainError, match="another process is writing"):
        EmbeddedChain.open(folder)
    code = "import sys, pathlib, ledger.chain.store as s; s.Writer(pathlib.Path(sys.argv[1]))"
    other = subprocess.run([sys.executable, "-c", code, folder], capture_output=True, text=True)
    assert "another process is writing" in other.stderr
    assert store.read(folder) == ([b"one", b"two"], []) and (folder / store.WRITING).exists()

    first.close()
    store.Writer(folder).close()


@pytest.mark.parametrize(
    "error, raised", [(OSError(28, "No space left"), ChainError), (KeyboardInterrupt(), KeyboardInterrupt)]
)
def test_append_that_is_cut_short_leaves_the_ledger_as_it_was(folder, monkeypatch, error, raised):
    def fail(*_):
        raise error

    writer = store.Writer(folder)
    with monkeypatch.context() as patch, pytest.raises(raised):
        patch.setattr(Path, "replace", fail)
        writer.append([b"a long block that never counts"], [b"lost"])
    writer.close()
    assert store.read(folder) == ([b"one"], [b"state"])

    writer = store.Writer(folder)
    writer.append([b"two"], [b"next"])
    writer.close()
    assert store.read(folder) == ([b"one", b"two"], [b"next"])


def test_bytes_added_after_the_writer_closed_are_noticed(folder):
    with (folder / store.BLOCKS).open("ab") as file:
        file.write(b"\0")

    with pytest.raises(Corrupt, match="bytes follow its last block"):
        store.read(folder)


@pytest.mark.parametrize("lost", [store.BLOCKS, store.CHECKPOINT])
def test_writer_never_starts_over_on_half_a_ledger(folder, lost):
    (folder / lost).unlink()
    left = {path.name: path.read_bytes() for path in folder.iterdir()}

    with pytest.raises(Corrupt, match="is missing"):
        store.Writer(folder)

    assert {path.name: path.read_bytes() for path in folder.iterdir()} == left


def test_saving_never_overwrites_a_ledger(folder):
    with pytest.raises(ChainError, match="already holds a ledger"):
        EmbeddedChain().save(folder)


def test_ledger_goes_on_from_its_checkpoint(community, market, tmp_path):
    market.chain.save(tmp_path)
    member = community.keys[0]

    for _ in range(2):
        with EmbeddedChain.open(tmp_path) as chain:
            Market(chain, market.address, OPERATOR).withdraw(member, COIN)

    assert audit_directory(tmp_path).balances[member.address].cash == 98 * COIN
