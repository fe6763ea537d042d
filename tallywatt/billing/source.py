"""What a scenario and the utility's exports say of some days: their prices, and each meter's readings."""

import datetime as dt
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from agents.devices import registered
from ledger.units import MONEY_DECIMALS, to_units
from tallywatt.data.meters.metering import MeterReadings
from tallywatt.data.series import SeriesFiles
from tallywatt.errors import InputError
from tallywatt.io.choices import MeterChoices
from tallywatt.io.sheet import Flags, Floats
from tallywatt.io.text import quoted
from tallywatt.scenario.meters import read_meters
from tallywatt.scenario.model import Scenario
from tallywatt.scenario.reader import build_scenario, on_day

ALL_METERS = ""
"""Stands for the sum of the meters of a member that lists none."""

# What only a negotiation uses. Its series need not reach as far as the readings do.
_OF_PLANS = {
    "top": {"network", "carbon", "settlement"},
    "grid": {"reserve_price", "gas_price"},
    "market": {"pricing", "cover"},
    "participant": {"federation", "bus", "operates_network", "partners", "trading_costs", "inverter_kw"}
    | {"allowance_kg", "bank_kg"},
}
_MAX_KWH = 10**6  # what the ledger can hold of one period
_SEEN_IN_SERIES = {"load", "pv", "wind", "tariff", "connection"}


@dataclass(frozen=True, eq=False)
class Flows:
    """One meter's day."""

    kwh: Floats
    """By period: import, export, and officially received and supplied. NaN is unknown."""
    in_service: Flags

    @classmethod
    def of(cls, meter: MeterReadings, periods: slice) -> Self:
        unknown = np.full(len(meter.import_kwh), np.nan)
        received, surplus = (
            unknown if each is None else each for each in (meter.allocated_kwh, meter.surplus_kwh)
        )
        # A file of import alone says nothing of the same meter's export.
        imported, exported = (
            row if flow in meter.measured or np.nansum(row) else unknown
            for flow, row in (("import", meter.import_kwh), ("export", meter.export_kwh))
        )
        kwh = np.array([row[periods] for row in (imported, exported, received, surplus)])
        kwh[3] = np.maximum(kwh[1] - kwh[3], 0)
        return cls(kwh, meter.in_service[periods])

    @classmethod
    def total(cls, meters: Sequence["Flows"]) -> "Flows":
        """A gap in one is a gap in their sum."""
        if len(meters) == 1:
            return meters[0]
        kwh = np.array([each.kwh for each in meters])
        total = np.where(np.isnan(kwh).all(axis=0), np.nan, np.nansum(kwh, axis=0))
        total[:2, np.logical_or.reduce([each.gaps for each in meters])] = np.nan
        return cls(total, np.logical_or.reduce([each.in_service for each in meters]))

    def over(self, other: "Flows | None") -> "Flows":
        """These readings, and the other's where these have none."""
        if other is None:
            return self
        return Flows(np.where(np.isnan(self.kwh), other.kwh, self.kwh), self.in_service | other.in_service)

    @property
    def gaps(self) -> Flags:
        gaps: Flags = self.in_service & np.isnan(self.kwh[:2]).all(axis=0)
        return gaps

    @property
    def is_read(self) -> bool:
        return bool((self.in_service & ~self.gaps).any())

    def reads_like(self, other: "Flows") -> bool:
        return bool(np.allclose(self.kwh, other.kwh, rtol=0, atol=1e-6, equal_nan=True))

    @property
    def checksum(self) -> int:
        return zlib.crc32(np.nan_to_num(self.kwh, nan=-1).round(6).astype("<f8").tobytes())


class Source:
    def __init__(
        self,
        document: Mapping[str, Any],
        path: Path,
        days: Sequence[dt.date],
        files: Sequence[Path] = (),
        choices: MeterChoices | None = None,
    ) -> None:
        self.path, self.has_files = path, bool(files)
        self._series = read_meters(document, path, days[0], days[-1])
        self._document, self._files = _for_sharing(document), SeriesFiles(path.parent)
        self._scenarios: dict[dt.date, Scenario] = {}
        if len(self._series.members) != len(document["participant"]):
            self.scenario(days[0])  # which names the member that stands twice
        sections = dict(zip(self._series.members, document["participant"], strict=True))
        self._sent = None
        if files:
            unread = [_without_series(section) for section in document["participant"]]
            self._sent = read_meters(
                {**document, "participant": unread}, path, days[0], days[-1], files, choices
            )
        self.notes, self.zone = list(self._sent.notes if self._sent else ()), self._series.zone

        self.step_minutes = int(self._series.edges_s[1] - self._series.edges_s[0]) // 60
        self.currency = str(document.get("currency", "")).strip()
        meterings = (each for each in (self._series, self._sent) if each)
        self.has_allocation = any(
            meter.allocated_kwh is not None
            for each in meterings
            for own in each.members.values()
            for meter in own
        )
        self._listing = {name for name, section in sections.items() if "meters" in section}
        federations = [section.get("federation") for section in sections.values()]
        self.meters = {
            name: [meter.id for meter in own] if name in self._listing else [ALL_METERS]
            for name, own in self._series.members.items()
            if own
            or not (name in self._listing or name in federations or sections[name].get("operates_network"))
        }
        """By member. Those that only pass energy on have none."""
        unseen = registered().keys() - _SEEN_IN_SERIES
        self.steered = {
            name for name in self.meters if unseen & sections[name].keys() or _shifts(sections[name])
        }
        """The members whose load less their plants is not what their meter shows under a plan."""

    def scenario(self, day: dt.date) -> Scenario:
        """Return a day's prices and keys, with no devices."""
        if day not in self._scenarios:
            self._scenarios[day] = build_scenario(on_day(self._document, day), self.path, self._files)
        return self._scenarios[day]

    def own_tariffs(self, day: dt.date) -> dict[str, Floats]:
        """Return the import and export prices of the members that have their own."""
        scenario = self.scenario(day)
        own = {
            each.name: each.supply(scenario.setting)
            for each in scenario.participants
            if each.tariff or each.wholesale
        }
        return {name: np.array([supply.import_price, supply.export_price]) for name, supply in own.items()}

    def edges(self, day: dt.date) -> list[dt.datetime]:
        """Return the times between a day's periods."""
        periods = self._series.day(day)
        edges_s = self._series.edges_s[periods.start : periods.stop + 1].tolist()
        return [dt.datetime.fromtimestamp(each, self.zone) for each in edges_s]

    def flows(self, name: str, meters: Sequence[str], day: dt.date) -> tuple[Flows | None, Flows | None]:
        """Return the sum of some of a member's meters: from the exports, and from the scenario's series."""
        periods = self._series.day(day)
        sent, series = (
            {
                each.id: Flows.of(each, periods)
                for each in (metering.members.get(name, ()) if metering and meters else ())
                if name not in self._listing or each.id in meters
            }
            for metering in (self._sent, self._series)
        )
        # An export of one meter must not take the place of a sum of several.
        if name in self._listing and len(meters) > 1 and any(each.is_read for each in sent.values()):
            sent = series | {meter: each.over(series.get(meter)) for meter, each in sent.items()}
        return (
            Flows.total(list(sent.values())) if sent else None,
            Flows.total(list(series.values())) if series else None,
        )

    def early_end(self, name: str, meter: str, day: dt.date) -> dt.datetime | None:
        """Return when a meter's readings stop, if that is within a day."""
        sent, series = self.flows(name, [meter], day)
        flows = sent.over(series) if sent else series
        if flows is None or flows.in_service[-1] or not flows.in_service.any():
            return None
        return self.edges(day)[int(np.flatnonzero(flows.in_service)[-1]) + 1]

    def is_listed(self, name: str) -> bool:
        return name in self._listing

    def is_read(self, name: str, meters: Sequence[str], day: dt.date) -> bool:
        sent, series = self.flows(name, meters, day)
        series = series if self.is_listed(name) or not self.has_files else None
        return any(each is not None and each.is_read for each in (sent, series))

    def has_readings(self, day: dt.date) -> bool:
        return any(self.is_read(name, own, day) for name, own in self.meters.items())

    def most_money(self, day: dt.date) -> int:
        """Return a bound on any member's bill for a day, in the ledger's units. It checks the prices."""
        if not self.has_readings(day):
            return 0
        setting = self.scenario(day).setting
        stated = setting.market.sharing_price
        prices = setting.grid.import_price, setting.grid.export_price, 0 if stated is None else stated
        price = max(float(np.abs(each).max()) for each in prices) + setting.market.fee_per_kwh
        most_kwh = 0.0
        for name, own in self.meters.items():
            for kwh in (np.nan_to_num(each.kwh) for each in self.flows(name, own, day) if each):
                if kwh.max() > _MAX_KWH:
                    raise InputError(
                        f"{quoted(name)} has {kwh.max():,.0f} kWh in one period of {day}. Check the unit."
                    )
                most_kwh = max(most_kwh, float(kwh[:2].sum()))
        return to_units(price * most_kwh, MONEY_DECIMALS)


def _shifts(section: Mapping[str, Any]) -> bool:
    return isinstance(load := section.get("load"), Mapping) and bool(load.get("shiftable"))


def _without_series(section: Mapping[str, Any]) -> dict[str, Any]:
    if "meters" not in section:
        return dict(section)
    meters = [
        {key: value for key, value in each.items() if not key.endswith("_kw")} for each in section["meters"]
    ]
    return {**section, "meters": meters}


def _for_sharing(document: Mapping[str, Any]) -> dict[str, Any]:
    """Keys that nobody knows stay in, so that a slip is still named."""

    def without(table: Any, keys: set[str]) -> Any:
        return (
            {key: value for key, value in table.items() if key not in keys}
            if isinstance(table, Mapping)
            else table
        )

    devices = _OF_PLANS["participant"] | registered().keys() - {"tariff"}
    members = [
        without(each, devices) | ({"load": {"kw": 0}} if "load" in each else {})
        for each in document["participant"]
    ]
    tables = {key: without(document[key], _OF_PLANS[key]) for key in ("grid", "market") if key in document}
    return {**without(document, _OF_PLANS["top"]), **tables, "participant": members}
