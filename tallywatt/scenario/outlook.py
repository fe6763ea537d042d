"""A day that is planned on forecasts: what is known before it, and apart from that, what came to pass."""

import datetime as dt
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self
from unicodedata import normalize

import numpy as np

from agents.devices import registered
from agents.devices.renewable import Renewable
from agents.forecasting.past import DAYS_KEPT, Calendar, Prediction
from agents.forecasting.readings import Readings, predict
from agents.forecasting.registry import HINDSIGHT, forecasters
from agents.sections import MAX_SIZE
from tallywatt.data.horizon import Horizon
from tallywatt.data.series import SeriesFiles
from tallywatt.errors import InputError
from tallywatt.io.sheet import Floats
from tallywatt.io.text import listed
from tallywatt.scenario.algorithm import load_installed, unknown_name
from tallywatt.scenario.model import Scenario
from tallywatt.scenario.reader import build_scenario, on_day, short_fault

_STATED = "forecast_kw"


@dataclass(frozen=True)
class Forecasting:
    """What `--forecast` and `--replan` ask for."""

    method: str
    replan_minutes: int | None = None


def choose_forecasting(method: str | None, replan_minutes: int | None) -> Forecasting | None:
    if method is None:
        if replan_minutes is not None:
            raise InputError("--replan plans again on newer forecasts. Add --forecast auto.")
        return None
    if method not in (*forecasters(), HINDSIGHT):
        load_installed(method)
    if method not in (names := [*forecasters(), HINDSIGHT]):
        raise unknown_name("forecaster", method, names)
    return Forecasting(method, replan_minutes)


@dataclass(frozen=True)
class Outlook:
    forecasting: Forecasting
    days: tuple[Scenario, ...]
    """The day and the next, with nothing in them that a meter will read. A part of a day has no next."""
    calendar: Calendar
    first: int
    """The day's first period in the calendar."""
    readings: Mapping[str, Mapping[str, Readings]]
    """By member and device."""
    real: Scenario | str
    """The day with its readings, or why they are not all there."""

    @property
    def today(self) -> Scenario:
        return self.days[0]

    @property
    def periods_a_plan(self) -> int:
        """How many periods follow one plan."""
        minutes, periods = self.forecasting.replan_minutes, self.today.setting.periods
        return periods if minutes is None else min(minutes // self.today.horizon.step_minutes, periods)

    def predictions(self, name: str, window: slice) -> dict[str, Prediction]:
        """Return what a member expects of its devices, when it plans at the start of these periods."""
        span = window.start, window.stop
        if span not in self._predicted:
            devices = [each for own in self.readings.values() for each in own.values()]
            calendar, now = self.calendar.until(self.first + window.stop), self.first + window.start
            made = iter(predict(devices, calendar, now, self.forecasting.method))
            self._predicted[span] = {n: {key: next(made) for key in own} for n, own in self.readings.items()}
        return self._predicted[span].get(name, {})

    @cached_property
    def _predicted(self) -> dict[tuple[int, int], dict[str, dict[str, Prediction]]]:
        """A backtest plans each hour for the market, and again for each member alone."""
        return {}

    def is_blind(self, name: str) -> bool:
        """Whether a member has had no reading yet to forecast one of its devices from."""
        return self.forecasting.method != HINDSIGHT and any(
            each.stated_kw is None and np.isnan(each.kw[: self.first]).all()
            for each in self.readings.get(name, {}).values()
        )

    def notes(self) -> list[str]:
        blind = [name for name in self.today.names if self.is_blind(name)]
        notes = []
        if blind:
            notes.append(
                f"With no readings in the {DAYS_KEPT} days before, the forecast is zero for {listed(blind)}. "
                "Add earlier readings, or forecast_kw."
            )
        own = [each.kw[self.first :] for readings in self.readings.values() for each in readings.values()]
        if isinstance(self.real, str) and own and all(np.isnan(kw).all() for kw in own):
            notes.append("The day stays a plan, since it has no readings yet.")
        elif isinstance(self.real, str):
            fault = short_fault(self.today.path, self.real)
            notes.append(f"The day stays a plan, since its readings are not all there: {fault}")
        return notes

    def without(self, names: Collection[str]) -> Self:
        real = self.real if isinstance(self.real, str) else self.real.without(names)
        return replace(self, days=tuple(day.without(names) for day in self.days), real=real)


def build_day(
    document: Mapping[str, Any], path: Path, files: SeriesFiles, forecasting: Forecasting | None
) -> Scenario | Outlook:
    if forecasting is not None:
        return build_outlook(document, path, files, forecasting)
    scenario = build_scenario(document, path, files)
    if any(_STATED in table for _, _, table in _forecast_devices(document)):
        note = "forecast_kw is used only with --forecast. This day is planned on kw."
        return replace(scenario, notes=(*scenario.notes, note))
    return scenario


def today_of(day: Scenario | Outlook) -> Scenario:
    return day if isinstance(day, Scenario) else day.today


def build_outlook(
    document: Mapping[str, Any], path: Path, files: SeriesFiles, forecasting: Forecasting
) -> Outlook:
    """The day may lie past the end of the readings, but not of the tariffs."""
    today = build_scenario(without_readings(document, files, stated=True), path, files)
    horizon = today.horizon
    check_replan(today, forecasting.replan_minutes)
    days = (today,) if horizon.periods else (today, _tomorrow(document, files, today))
    span = _span(days)
    calendar = Calendar.of(horizon.edges_s(span)[:-1].tolist(), 60 * horizon.step_minutes, horizon.zone)
    readings = readings_of(document, files, days, forecasting)
    try:
        real: Scenario | str = build_scenario(document, path, files)
    except InputError as error:
        real = str(error)
    return Outlook(forecasting, days, calendar, -span.start, readings, real)


def _span(days: Sequence[Scenario]) -> range:
    return range(-(DAYS_KEPT * 1440 // days[0].horizon.step_minutes), sum(d.setting.periods for d in days))


def readings_of(
    document: Mapping[str, Any], files: SeriesFiles, days: Sequence[Scenario], forecasting: Forecasting
) -> dict[str, dict[str, Readings]]:
    """Return what the files hold of each load and plant, before these days and in them."""
    today, span = days[0], _span(days)
    horizon, periods = today.horizon, today.setting.periods
    # Leaving out the next day's readings keeps them out of the digest under which a study stores this day.
    kept = len(span) if forecasting.method == HINDSIGHT else periods - span.start

    def series(written: object, own_kw: Floats) -> Floats:
        """A number or a list holds on every day."""
        kw = files.readings(written, horizon, span)
        return (
            own_kw[np.array(span) % periods] if kw is None else np.where(np.abs(kw) <= MAX_SIZE, kw, np.nan)
        )

    members = dict(zip(today.names, today.participants, strict=True))
    readings: dict[str, dict[str, Readings]] = {}
    for member, key, table in _forecast_devices(document):
        name = normalize("NFC", member["name"]).strip()
        device = getattr(members[name], key)
        if isinstance(table.get("kw"), str | dict) or _STATED in table:
            kw = series(table["kw"], device.kw)[:kept] if "kw" in table else np.full(kept, np.nan)
            stated_kw = series(table[_STATED], device.forecast_kw) if _STATED in table else None
            plant = isinstance(device, Renewable)
            own = Readings(np.maximum(kw, 0) if plant else kw, plant, stated_kw)  # at rest, it draws a little
            readings.setdefault(name, {})[key] = own
    return readings


def _forecast_devices(document: Mapping[str, Any]) -> Iterator[tuple[dict[str, Any], str, dict[str, Any]]]:
    """Yield each member's table with the key and table of each load and plant. The reader judges the rest."""
    members, kinds = document.get("participant"), registered()
    for member in members if isinstance(members, list) else ():
        for key, table in member.items() if isinstance(member, dict) else ():
            if key in kinds and _STATED in kinds[key].model_fields and isinstance(table, dict):
                yield member, key, table


def without_readings(document: Mapping[str, Any], files: SeriesFiles, stated: bool) -> dict[str, Any]:
    """Return the document with zero for every series of readings. `stated` keeps the stated forecasts."""
    unread = dict(document)
    if isinstance(members := document.get("participant"), list):
        unread["participant"] = [dict(member) if isinstance(member, dict) else member for member in members]
    try:
        horizon = Horizon.model_validate(document.get("horizon"))
    except ValueError:
        return unread
    for member, key, table in list(_forecast_devices(unread)):
        member[key] = table | ({_STATED: 0.0} if _STATED in table and not stated else {})
        only_stated = _STATED in table and not {"kw", "weather"} & table.keys()
        if only_stated or files.readings(table.get("kw"), horizon, range(1)) is not None:
            member[key]["kw"] = 0.0
    return unread


def _tomorrow(document: Mapping[str, Any], files: SeriesFiles, today: Scenario) -> Scenario:
    """Where the tariffs end, the next day is taken to be like this one."""
    later = on_day(document, today.horizon.day + dt.timedelta(days=1))
    with suppress(InputError):
        tomorrow = build_scenario(without_readings(later, files, stated=False), today.path, files)
        if tomorrow.names == today.names:
            return tomorrow
    return today


def check_replan(scenario: Scenario, minutes: int | None) -> None:
    step = scenario.horizon.step_minutes
    if minutes is not None and scenario.delivery == "firm":
        raise InputError(
            f"{scenario.path}: delivery is firm, so the day's trades stand, and a new plan would only stray "
            'from them. Leave out --replan, or set delivery = "metered" under [settlement].'
        )
    if minutes is not None and (minutes < step or minutes % step):
        raise InputError(
            f"--replan is {minutes}, but the periods of {scenario.path} last {step} minutes. "
            f"Use a multiple of {step}."
        )
