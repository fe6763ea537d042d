"""The one clock of agents and operators. A rehearsal sets it through a file, and so runs fast."""

import datetime as dt
import os
import time
from collections.abc import Callable
from pathlib import Path

from ledger.chain.settings import DEVELOPMENT_CHAIN_IDS
from tallywatt.errors import InputError

VARIABLE = "TALLYWATT_CLOCK_FILE"

Clock = Callable[[], float]
"""Returns Unix seconds."""


def clock_for(chain_id: int) -> Clock:
    if not (name := os.environ.get(VARIABLE)):
        return time.time
    if chain_id not in DEVELOPMENT_CHAIN_IDS:
        raise InputError(f"{VARIABLE} is for a rehearsal on a development chain. Unset it.")

    def read() -> float:
        try:
            return float(int(Path(name).read_bytes()))
        except (OSError, ValueError):
            raise InputError(f"{VARIABLE}: {name} must hold the time in whole Unix seconds.") from None

    read()
    return read


def stamp(time_s: float) -> str:
    """Return a time as RFC 3339 writes it, in UTC."""
    return f"{dt.datetime.fromtimestamp(int(time_s), dt.UTC):%Y-%m-%dT%H:%M:%SZ}"
