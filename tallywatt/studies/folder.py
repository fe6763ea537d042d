"""A study's folder. Every file appears whole, so a study can be stopped at any moment and resumed."""

import datetime as dt
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from pydantic import ValidationError

from tallywatt.errors import InputError
from tallywatt.io.files import read_text
from tallywatt.io.folder import write_whole
from tallywatt.io.nesting import load_json
from tallywatt.studies.records import DayRecord

FORMAT = 1
SUMMARY = "study.json"

_MAX_SUMMARY_BYTES = 2**20


class StudyFolder:
    def __init__(self, path: Path) -> None:
        self.path = path

    def _file(self, day: dt.date, fingerprint: str) -> Path:
        return self.path / "cleared" / f"{day}.{fingerprint}.json"

    def load(self, day: dt.date, fingerprint: str) -> DayRecord | None:
        """A day that is absent or damaged is simply cleared again."""
        try:
            return DayRecord.model_validate_json(self._file(day, fingerprint).read_bytes())
        except (FileNotFoundError, ValidationError):
            return None

    def save(self, day: dt.date, fingerprint: str, record: DayRecord) -> None:
        path = self._file(day, fingerprint)
        path.parent.mkdir(exist_ok=True)
        write_whole(path, record.model_dump_json() + "\n")

    def discard(self, day: dt.date, fingerprint: str) -> None:
        self._file(day, fingerprint).unlink(missing_ok=True)

    def save_summary(self, summary: Mapping[str, Any]) -> None:
        text = json.dumps({"format": FORMAT, **summary}, indent=2, allow_nan=False)
        write_whole(self.path / SUMMARY, text + "\n")


def check_folder(folder: Path) -> None:
    """Only a new or empty folder will do, or one that a study wrote."""
    path = folder / SUMMARY
    try:
        if not path.exists():
            if foreign := sorted(e.name for e in folder.iterdir() if not e.name.startswith(".")):
                raise InputError(f"{folder} holds {foreign[0]} and no study. Choose a new or empty folder.")
            return
    except FileNotFoundError:
        return
    except OSError as error:
        raise InputError(f"{folder} cannot be used: {error.strerror}. Choose another folder.") from None
    try:
        written = load_json(read_text(path, _MAX_SUMMARY_BYTES))
        stored = written["format"] if "complete" in written else None
    except (ValueError, LookupError, TypeError, RecursionError):
        stored = None
    if not isinstance(stored, int):
        raise InputError(f"{path} is not a study's, or is damaged. Choose another folder.")
    if stored > FORMAT:
        raise InputError(f"{path} is of format {stored}, which needs a newer Tallywatt.")


@contextmanager
def open_folder(folder: Path) -> Iterator[StudyFolder]:
    check_folder(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / ".lock", timeout=0):
            opened = StudyFolder(folder)
            opened.save_summary({"complete": False})
            yield opened
    except Timeout:
        raise InputError(
            f"another study is writing to {folder}. Wait for it, or choose another folder."
        ) from None
    except OSError as error:
        raise InputError(f"cannot write the study to {folder}: {error.strerror or error}.") from error
