"""What a home's sensors have shown, in slots of five minutes and one small file a day."""

import datetime as dt
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from agents.forecasting.past import DAYS_KEPT as DAYS_FORECAST_FROM
from agents.transport.bus import log
from clearing.arrays import Vector
from ledger.terms import DAY_S, EPOCH
from tallywatt.errors import InputError
from tallywatt.io.folder import write_whole
from tallywatt.io.stored import read_stored

DAYS_KEPT = DAYS_FORECAST_FROM + 14
"""A day may be opened a week late, and billed a week after that."""

SLOT_S = 300
_SLOTS = DAY_S // SLOT_S
_DECIMALS = 6

_Column = Annotated[list[float], Field(min_length=_SLOTS, max_length=_SLOTS)]


class _Day(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)
    format: Literal[1] = 1
    series: dict[str, tuple[_Column, _Column]]
    """From midnight in UTC: each slot's kWh, and the seconds of it that were read."""


class History:
    def __init__(self, folder: Path) -> None:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        self._folder = folder
        self._days: dict[int, dict[str, Vector]] = {}
        self._unsaved: set[int] = set()
        for day, path in self._files():
            try:
                self._days[day] = {k: np.array(v) for k, v in read_stored(path, _Day, 2**20).series.items()}
            except InputError as error:
                log("passed over a day of readings", logging.WARNING, cause=str(error))

    def add(self, name: str, since_s: float, until_s: float, kw: float) -> None:
        while since_s < until_s:
            day, slot = divmod(int(since_s // SLOT_S), _SLOTS)
            seconds = min(until_s, (since_s // SLOT_S + 1) * SLOT_S) - since_s
            if name not in (series := self._days.setdefault(day, {})):
                series[name] = np.zeros((2, _SLOTS))
            series[name][:, slot] += kw * seconds / 3600, seconds
            self._unsaved.add(day)
            since_s += seconds

    def between(self, name: str, edges_s: Sequence[int]) -> tuple[Vector, Vector]:
        """Return the kWh that were read between each two edges, and the share of the time that was read."""
        days, nothing = range(edges_s[0] // DAY_S, edges_s[-1] // DAY_S + 1), np.zeros((2, _SLOTS))
        # Rounded as on disk, so that a restart changes no forecast.
        slots = np.hstack([self._days.get(day, {}).get(name, nothing) for day in days]).round(_DECIMALS)
        ends_s = days.start * DAY_S + SLOT_S * np.arange(slots.shape[1] + 1)
        kwh, read_s = (np.diff(np.interp(edges_s, ends_s, np.append(0, each.cumsum()))) for each in slots)
        return kwh, read_s / np.diff(edges_s)

    def mean_kw(self, name: str, edges_s: Sequence[int]) -> Vector:
        """A period of which less than half was read is NaN."""
        kwh, read = self.between(name, edges_s)
        return np.where(read >= 0.5, 3600 * kwh / (np.maximum(read, 0.5) * np.diff(edges_s)), np.nan)

    def save(self) -> None:
        """Write what is new, and keep only so many of the latest days. A wrong clock thus erases nothing."""
        for day in sorted(self._days)[:-DAYS_KEPT]:
            del self._days[day]
        for day in sorted(self._unsaved & self._days.keys()):
            stored = _Day(series={k: v.round(_DECIMALS).tolist() for k, v in self._days[day].items()})
            write_whole(self._folder / f"{EPOCH + dt.timedelta(day)}.json", stored.model_dump_json() + "\n")
        self._unsaved.clear()
        for _, path in list(self._files())[:-DAYS_KEPT]:
            path.unlink()

    def _files(self) -> Iterator[tuple[int, Path]]:
        for path in sorted(self._folder.glob("[0-9]*.json")):
            try:
                yield (dt.date.fromisoformat(path.stem) - EPOCH).days, path
            except ValueError:
                continue
