"""An output folder that appears whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from tallywatt.errors import InputError

RESULT_NAMES = frozenset(
    {
        "summary.json",
        "trades.csv",
        "schedule.csv",
        "bills.csv",
        "members.csv",
        "rounds.csv",
        "tariffs.csv",
        "buses.csv",
        "lines.csv",
        "delivery.csv",
        "readings.csv",
        "paid.csv",
        "followed.csv",
        "no_market.json",
        "own_tariffs.csv",
        "report.html",
        "ledger",
    }
)
_LAST = "summary.json"
DRAFT = ".tallywatt-draft-"


def check_folder(out: Path, overwrite: bool, ours: Collection[str] = RESULT_NAMES) -> None:
    """Refuse a folder that cannot take results, before any work is done."""
    try:
        nearest = next(path for path in (out, *out.absolute().parents) if path.exists())
        if not nearest.is_dir():
            raise InputError(f"{nearest} is a file, so results cannot go in {out}. Choose another folder.")
        if not os.access(nearest, os.W_OK):
            raise InputError(f"{nearest} cannot be written to. Choose another folder.")
        found = (
            {entry.name for entry in out.iterdir() if not entry.name.startswith(DRAFT)}
            if out.exists()
            else set()
        )
    except OSError as error:
        raise InputError(f"{out} cannot be used: {error.strerror}. Choose another folder.") from None
    if foreign := sorted(name for name in found if name not in ours or _LAST not in found):
        raise InputError(
            f"{out} holds {foreign[0]}, which is not part of a result. Choose a new or empty folder."
        )
    if found and not overwrite:
        raise InputError(
            f"{out} already holds a result. Choose another folder, or pass --overwrite to replace it."
        )


@contextmanager
def whole_folder(out: Path, overwrite: bool, ours: Collection[str] = RESULT_NAMES) -> Iterator[Path]:
    """Yield a hidden draft, which becomes `out` if the block ends well and is removed if not."""
    out = out.resolve()
    # The working directory and a mount point must stay the folders that they are.
    in_place = out.exists() and (out == Path.cwd() or out.is_mount() or not os.access(out.parent, os.W_OK))
    holder = (out if in_place else out.parent) / f"{DRAFT}{secrets.token_hex(4)}"
    draft, replaced = holder / "new", holder / "old"
    try:
        draft.mkdir(parents=True)
        yield draft
        check_folder(out, overwrite, ours)
        if in_place:
            _move_entries(out, replaced, last=False)
            _move_entries(draft, out, last=True)
        else:
            _swap(draft, out, replaced)
    except OSError as error:
        raise InputError(f"cannot write the results to {out}: {error.strerror}.") from error
    finally:
        shutil.rmtree(holder, ignore_errors=True)


def _swap(draft: Path, out: Path, replaced: Path) -> None:
    try:
        if out.exists():
            out.rename(replaced)
        draft.rename(out)
    finally:
        if replaced.exists() and not out.exists():
            replaced.rename(out)


def _move_entries(source: Path, target: Path, last: bool) -> None:
    """The summary leaves first and arrives last, so a folder that has one is whole."""
    target.mkdir(exist_ok=True)
    for entry in sorted(source.iterdir(), key=lambda entry: (entry.name == _LAST) == last):
        if not entry.name.startswith(DRAFT):
            entry.rename(target / entry.name)


def write_whole(path: Path, content: str | bytes) -> None:
    """Write or replace one file. Even a power cut leaves the old content or the new."""
    draft = path.with_name(f"{DRAFT}{path.name}")
    with draft.open("wb") as file:
        file.write(content.encode() if isinstance(content, str) else content)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
