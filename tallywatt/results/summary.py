"""`summary.json`, taken on trust. The audit has a reader that trusts nothing."""

import json
from pathlib import Path
from typing import Any

from tallywatt.io.folder import write_whole

FILE = "summary.json"


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    write_whole(folder / FILE, json.dumps(summary, indent=2, allow_nan=False) + "\n")


def written_summary(folder: Path) -> dict[str, Any]:
    summary: dict[str, Any] = json.loads((folder / FILE).read_text(encoding="utf-8"))
    return summary
