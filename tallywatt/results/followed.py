"""A simulated day's files.

`followed.csv` has what the devices did, and so what the meters showed. `no_market.json` has what the day
would have cost otherwise.
"""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import BaseModel

from ledger.format2.rules import terms_of
from ledger.records import Day
from ledger.units import ENERGY_DECIMALS
from tallywatt.day.final_bills import Meter, Meters
from tallywatt.day.result import DayResult, NoMarket
from tallywatt.errors import InputError
from tallywatt.io.cells import cell_text, number_cell, read_csv, text_cell, write_csv
from tallywatt.io.folder import write_whole
from tallywatt.io.stored import read_stored

FILE = "followed.csv"

_METERED = ("meter_kwh", "generated_kwh")
_DECIMALS = 9
_NO_MARKET = "no_market.json"


class _NoMarketFile(BaseModel):
    format: Literal[1] = 1
    members: dict[str, NoMarket]


def write_followed(folder: Path, result: DayResult) -> None:
    if result.followed is None:
        return
    horizon, h = result.scenario.horizon, result.scenario.setting.step_h
    times = [start.astimezone(horizon.zone).isoformat() for start in horizon.starts]
    known = dict.fromkeys(column for each in result.followed.values() for column in each.columns)
    rows = []
    for name, each in result.followed.items():
        series = dict.fromkeys(known, 0 * each.meter_kw) | each.columns
        series |= {"meter_kwh": h * each.meter_kw, "generated_kwh": h * series["generator_kw"]}
        rows += [
            {"participant": text_cell(name), "period": str(period), "time": time}
            | {column: number_cell(float(values[period]), _DECIMALS) for column, values in series.items()}
            for period, time in enumerate(times)
        ]
    write_csv(folder / FILE, ["participant", "period", "time", *_METERED, *known], rows)
    write_whole(folder / _NO_MARKET, _NoMarketFile(members=dict(result.no_market)).model_dump_json() + "\n")


def read_no_market(folder: Path) -> dict[str, NoMarket]:
    """By member. Empty unless the day was simulated."""
    return read_stored(folder / _NO_MARKET, _NoMarketFile).members if (folder / _NO_MARKET).exists() else {}


def still_simulated(folder: Path, day: Day, names: Sequence[str]) -> set[str]:
    """Return the members whose last bill for a day rests on its simulated meters."""
    meters, terms = simulated_meters(folder) or {}, terms_of(day)
    readings = day.billings[-1].readings if day.billings else ()
    return {
        names[each.seat]
        for each in readings
        if each.meter == 0
        and names[each.seat] in meters
        and np.allclose(
            np.multiply([each.import_lots, each.export_lots], terms.lot / 10**ENERGY_DECIMALS),
            meters[names[each.seat]][0][:2],
            rtol=0,
            atol=2 * terms.lot / 10**ENERGY_DECIMALS,
        )
    }


def simulated_meters(folder: Path) -> Meters | None:
    """Return None unless the day in this result folder was simulated to its end."""
    if not (path := folder / FILE).exists():
        return None
    read = defaultdict(list)
    for line, row in read_csv(path, ("participant", "period", *_METERED)):
        try:
            values = [float(row[column]) for column in ("period", *_METERED)]
        except ValueError:
            values = [np.nan]
        if not np.isfinite(values).all():
            raise InputError(f"{path}, line {line}: a reading is not a number. Restore the file.")
        read[cell_text(row["participant"])].append(values)
    series = {name: np.array(sorted(rows)).T for name, rows in read.items()}
    return {
        name: [Meter.of_net(net, made if made.any() else None)] for name, (_, net, made) in series.items()
    }
