"""A connected home's file, and a day for it to live."""

import datetime as dt

import numpy as np

from tallywatt.data.horizon import Horizon
from tallywatt.deploy.files import read_member, read_public
from tallywatt.deploy.mqtt.set_points import HomeDay

HORIZON = Horizon(day=dt.date(2025, 6, 2))
START_S = int(HORIZON.starts[0].timestamp())
PUBLIC = """
currency = "EUR"
horizon = { day = 2025-06-02 }
grid = { import_price = 0.3, export_price = 0.1 }
participant = [{ name = "house" }]
"""
HOUSE = """
public = "public.toml"

[participant]
name = "house"
pv = {}
battery = { kwh = 10, kw = 5 }

[mqtt]
broker = "mqtt://127.0.0.1:1883"
power.meter = { topic = "meter", unit = "W" }
power.pv = { topic = "pv", unit = "kW" }
power.battery = { topic = "battery", field = "a.w.0", unit = "W", sign = -1 }
level.battery = { topic = "battery", field = "a.soc", unit = "%" }
"""


def write_house(folder, text=HOUSE):
    (folder / "public.toml").write_text(PUBLIC)
    (folder / "house.toml").write_text(text)
    return folder / "house.toml"


def home_day(path, **given_kw):
    """Return a day on which each device is planned to give so much, all day."""
    public, day = read_public(path.with_name("public.toml")), np.ones(24)
    set_points = {
        key: {"injection_kw": kw * day, "charge_kw": max(-kw, 0) * day, "discharge_kw": max(kw, 0) * day}
        | {"available_kw": 3 * day}
        for key, kw in given_kw.items()
    }
    prices = np.linspace(0.1, 0.3, 24)
    return HomeDay(public.scenario.setting, read_member(path).expected(public), prices, prices, set_points)
