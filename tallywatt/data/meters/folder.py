"""Finding and reading the exports in a folder."""

import os
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

from tallywatt.data.meters.export import Export
from tallywatt.data.meters.reader import check_choices, read_export, require_named
from tallywatt.data.table import NoReadingsError
from tallywatt.errors import InputError
from tallywatt.io.choices import AmbiguousError, MeterChoices
from tallywatt.io.text import listed

MAX_FILES = 20_000
_MAX_LISTED = 10
_ONLY_IN_DOUBT: dict[str, Any] = dict.fromkeys(("sheet", "date_order", "decimal", "unit", "readings"))
_SUFFIXES = (
    ".csv",
    ".tsv",
    ".txt",
    ".dat",
    ".xml",
    ".xlsx",
    ".xls",
    ".zip",
    ".edi",
    ".edifact",
    ".mscons",
    ".msc",
)


@dataclass(frozen=True)
class Found:
    exports: list[Export]
    timezone: str
    assumptions: list[str]

    def conclusions(self) -> list[str]:
        """What was concluded of each file. Files that were read alike share an entry."""
        files = defaultdict(list)
        for export in self.exports:
            sure = " ".join(each for each in export.conclusions if each not in export.doubts)
            files[f"({export.format}): {sure}"].append(export.path.name)
        return [
            f"{names[0]}{f' and {len(names) - 1} more' if names[1:] else ''} {reading}"
            for reading, names in files.items()
        ]

    def doubts(self) -> list[str]:
        files = defaultdict(list)
        for export in self.exports:
            for doubt in export.doubts:
                files[doubt].append(export.path.name)
        return [f"Check {listed(names)}: {doubt}" for doubt, names in files.items()]


def read_exports(paths: Sequence[Path], choices: MeterChoices, tariff_files: Collection[Path]) -> Found:
    """A file that is no export is listed and passed over. One that is, but cannot be read, stops us."""
    check_choices(choices)
    files = list(islice((file for path in paths for file in _files(path)), MAX_FILES + 1))
    if len(files) > MAX_FILES:
        raise InputError(
            f"{paths[0]}: it holds more than the limit of {MAX_FILES:,} files. Name a subfolder."
        )
    exports, skipped, problems = [], [], []
    for resolved, file in {file.resolve(): file for file in files}.items():
        if resolved in tariff_files or (file not in paths and _is_ours(file)):
            continue
        try:
            if file not in paths and file.suffix.lower() not in _SUFFIXES:
                raise NoReadingsError(f"{file}: it is not a table, XML or MSCONS.")
            exports.append(_read(file, choices))
        except NoReadingsError as error:
            skipped.append(str(error))
        except InputError as error:
            problems.append(str(error))
    if problems:
        raise InputError(_joined("Nothing was written. Mend these files, or move them away:", problems))
    if not exports:
        raise InputError(
            _joined(f"{paths[0]}: found no meter export. Name a folder of them, or one file.", skipped)
        )

    require_named(exports, choices)

    # Only the cause is kept: the cure would be for a file that was meant as an export.
    assumptions = [f"Passed over {reason.rpartition('. ')[0] or reason.rstrip('.')}." for reason in skipped]
    if choices.timezone is not None:
        return Found(exports, choices.timezone, assumptions)
    zones = sorted({export.local_timezone for export in exports if export.local_timezone})
    if len(zones) != 1:
        cause = (
            f"come from several zones: {', '.join(zones)}" if zones else "do not say where the community is"
        )
        raise InputError(f"The files {cause}. State the community's zone, as with --timezone Europe/Berlin.")
    placed = replace(choices, timezone=zones[0])
    exports = [export if export.local_timezone else _read(export.path, placed) for export in exports]
    return Found(
        exports,
        zones[0],
        [f"The time zone is {zones[0]}, from the files (--timezone).", *assumptions],
    )


def _files(path: Path) -> Iterator[Path]:
    if not path.is_dir():
        yield path
    for folder, subfolders, names in os.walk(path):
        # Hidden folders, and the results of earlier runs and studies, whose schedules look like readings.
        subfolders[:] = sorted(
            name
            for name in subfolders
            if not name.startswith((".", "__"))
            and not any(Path(folder, name, mark).exists() for mark in ("summary.json", "study.json"))
        )
        yield from (Path(folder, name) for name in sorted(names) if not name.startswith((".", "~$")))


def _is_ours(file: Path) -> bool:
    """A scenario, or the series that `init` wrote for one."""
    try:
        with file.open("rb") as opened:
            start = opened.read(20).replace(b'"', b"")
    except OSError:
        return False
    return file.suffix == ".toml" or start.startswith((b"time,load [kW] ", b"time,pv [kW] "))


def _read(file: Path, choices: MeterChoices) -> Export:
    """Exports of several utilities lie side by side, so a flag applies only where a file leaves doubt."""
    applied = replace(choices, several_files=True, **_ONLY_IN_DOUBT)
    while True:
        try:
            return read_export(file, applied)
        except AmbiguousError as doubt:
            answer = getattr(choices, doubt.key)
            if answer == getattr(applied, doubt.key):
                raise
            applied = replace(applied, **{doubt.key: answer})


def _joined(lead: str, lines: list[str]) -> str:
    more = [f"and {len(lines) - _MAX_LISTED} more."] if len(lines) > _MAX_LISTED else []
    return "\n  ".join([lead, *lines[:_MAX_LISTED], *more])
