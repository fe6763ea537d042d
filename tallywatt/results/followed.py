"""`followed.csv`: what the devices did on a simulated day, and so what its meters showed."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from tallywatt.day.final_bills import Meter, Meters
from tallywatt.day.result import DayResult
from tallywatt.errors import InputError
from tallywatt.io.cells import cell_text, number_cell, read_csv, text_cell, write_csv

FILE = "followed.csv"

_METERED = ("meter_kwh", "generated_kwh")
_DECIMALS = 9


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
