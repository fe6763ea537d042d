"""A small street with readings in a file, in four periods a day."""

import datetime as dt

import numpy as np

from tallywatt.data.series import SeriesFiles
from tallywatt.day.community import LocalCommunity
from tallywatt.day.driver import run_day
from tallywatt.day.simulated import to_sign
from tallywatt.scenario.outlook import Forecasting, build_outlook
from tallywatt.scenario.reader import on_day, read_document

FIRST = dt.date(2025, 6, 1)
HEAD = """
currency = "EUR"
horizon = { day = 2025-06-01, step_minutes = 360 }
grid = { import_price = 0.3, export_price = 0.1 }
"""
STREET = f"""{HEAD}
[[participant]]
name = "roof"
pv = {{ kw = "street.csv:sun" }}

[[participant]]
name = "flat"
load = {{ kw = "street.csv:flat" }}

[[participant]]
name = "house"
load = {{ kw = "street.csv:house" }}
battery = {{ kwh = 12, kw = 2, wear_per_kwh = 0.01 }}
"""


def date(index):
    return FIRST + dt.timedelta(days=index)


def weather(days, seed=1):
    """Return kW by column, one row a day."""
    random = np.random.default_rng(seed)
    shapes = {"sun": [0, 3, 4, 0], "flat": [0.5, 0.6, 0.6, 1.2], "house": [0.6, 0.7, 0.8, 1.5]}
    return {name: (random.uniform(0.5, 1.5, (days, 4)) * shape).round(3) for name, shape in shapes.items()}


def write_street(folder, text, columns):
    start, series = dt.datetime.combine(FIRST, dt.time()), [np.ravel(kw) for kw in columns.values()]
    lines = [
        ",".join([f"{start + dt.timedelta(hours=6 * t)}", *("" if np.isnan(kw) else str(kw) for kw in row)])
        for t, row in enumerate(zip(*series, strict=True))
    ]
    (folder / "street.csv").write_text("\n".join([",".join(["time", *columns]), *lines]))
    (folder / "street.toml").write_text(text)
    return folder / "street.toml"


def lived_day(path, index, method="auto", replan=None, algorithm="central", states=None):
    document = on_day(read_document(path), date(index))
    outlook = build_outlook(document, path, SeriesFiles(path.parent), Forecasting(method, replan))
    scenario, lived = to_sign(outlook, states or {}, algorithm, 0)
    return run_day(LocalCommunity(scenario, 0), algorithm, lived=lived)
