"""The street's files: the bundled measured homes, moved by whole weeks into the near future.

A chain's clock cannot go back, and a week keeps each weekday. Who has which device is assumed.
"""

import csv
import datetime as dt

import tomli_w

from benchmarks.live.homes import LEAVES, RETURNS, TRIP_KWH, Home, Store
from tallywatt.cli.run import DEMO

EXPORT_PRICE, IMPORT_KW = 0.05, 9.0
ZONE = dt.timezone(dt.timedelta(hours=-7))
DAYS_BEFORE = 8

_BATTERY = {"kwh": 10, "kw": 4, "wear_per_kwh": 0.03}
_CAR = {"kwh": 40, "kw": 11}
# Whether each has PV, and its stores.
_KINDS = {
    "b01": (True, {}),
    "b02": (True, {"battery": _BATTERY}),
    "b03": (False, {"vehicle": _CAR}),
    "b04": (True, {}),
    "b06": (False, {"battery": _BATTERY}),
    "b08": (True, {}),
}
MOST_HOMES = len(_KINDS)


class Street:
    def __init__(self, folder, count, days):
        with (DEMO.parent / "homes.csv").open(newline="") as file:
            measured = list(csv.DictReader(file))
        start = dt.datetime.fromisoformat(measured[0]["time"])
        start += dt.timedelta(weeks=(dt.datetime.now(dt.UTC) - start).days // 7 + 1)
        # The two weeks repeat if the run is longer.
        hours = range(24 * (DAYS_BEFORE + days + 2))
        rows = [
            measured[t % len(measured)] | {"time": (start + dt.timedelta(hours=t)).isoformat()} for t in hours
        ]
        self.folder, self.first, self._past = (
            folder,
            start + dt.timedelta(DAYS_BEFORE),
            rows[: 24 * DAYS_BEFORE],
        )
        self.tariff = [float(row["tariff"]) for row in rows[len(self._past) :]]
        self.homes, self._sections = [], {}
        for number, (name, (has_pv, stores)) in enumerate(list(_KINDS.items())[:count]):
            load_kw, pv_kw = (
                [float(row[f"{name}_{key}"]) for row in rows[len(self._past) :]] for key in ("load", "pv")
            )
            own = {key: Store(**each) for key, each in stores.items()}
            self.homes.append(Home(name, load_kw, pv_kw if has_pv else None, own, IMPORT_KW, number % 2 == 0))
            series = {key: {"kw": f"readings.csv:{name}_{key}"} for key in ("load", "pv")[: 1 + has_pv]}
            self._sections[name] = section = {"name": name, **series, **stores}
            if "vehicle" in stores:  # its charger could blow the fuse
                trip = {"leaves": dt.time(LEAVES), "returns": dt.time(RETURNS), "kwh": TRIP_KWH}
                section |= {"vehicle": _CAR | {"trips": [trip]}, "connection": {"import_kw": IMPORT_KW}}

        head = {
            "currency": "USD",
            "horizon": {"day": self.first.date(), "timezone": "Etc/GMT+7"},
            "grid": {"import_price": "tariff.csv:tariff", "export_price": EXPORT_PRICE},
        }
        _write(folder / "tariff.csv", rows, ["tariff"])
        _write(folder / "readings.csv", rows, [key for key in rows[0] if key.startswith("b")])
        names = [{"name": name} for name in self._sections]
        (folder / "public.toml").write_text(tomli_w.dumps(head | {"participant": names}))
        (folder / "backtest.toml").write_text(
            tomli_w.dumps(head | {"participant": [*self._sections.values()]})
        )

    def member_file(self, home, port, stale_minutes):
        """An agent's files end before the first day. All that it learns afterwards comes over MQTT."""
        folder = self.folder / "members" / home.name
        folder.mkdir(parents=True)
        _write(folder / "readings.csv", self._past, [f"{home.name}_load", f"{home.name}_pv"])
        mqtt = {"broker": f"mqtt://127.0.0.1:{port}", "stale_minutes": stale_minutes} | home.topics()
        document = {"public": "../../public.toml", "participant": self._sections[home.name], "mqtt": mqtt}
        (folder / "member.toml").write_text(tomli_w.dumps(document))
        return folder / "member.toml"


def _write(path, rows, columns):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, ["time", *columns], extrasaction="ignore")
        writer.writeheader()
        writer.writerows(rows)
