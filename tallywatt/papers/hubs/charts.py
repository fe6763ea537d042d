"""Our counterparts of the paper's Figs. 3 to 9."""

from collections.abc import Mapping

import numpy as np

from agents.participant import Participant
from clearing.arrays import Vector
from tallywatt.day.result import DayResult
from tallywatt.papers.hubs.cases import PROSUMERS, RETAILERS
from tallywatt.report.figures import Chart, LineChart, Series, StackedChart

_HOURS = [f"{hour:02}:00" for hour in range(24)]


def _member(day: DayResult, name: str) -> Participant:
    return next(each for each in day.scenario.participants if each.name == name)


def _bought_kw(day: DayResult, name: str) -> Vector:
    bought_kw = np.zeros(len(_HOURS))
    for trade in day.trades_in("energy"):
        bought_kw[trade.period] += trade.quantity * ((trade.buyer == name) - (trade.seller == name))
    return bought_kw


def wholesale_price(day: DayResult) -> Vector:
    wholesale = _member(day, RETAILERS[0]).wholesale
    assert wholesale is not None and wholesale.import_price is not None
    return wholesale.import_price


def of_days(deterministic: DayResult, robust: DayResult) -> list[Chart]:
    days = {"deterministic": deterministic, "robust": robust}
    levels = [Series(label, _stored_kwh(day, RETAILERS[0])) for label, day in days.items()]
    prices = [Series("Wholesale forecast", wholesale_price(robust).tolist(), "ink", "dashed")]
    for product, label in (("energy", "Electricity"), ("gas", "Gas")):
        paid = {trade.period: trade.price for trade in robust.trades_in(product)}
        prices.append(Series(f"{label} between peers", [paid.get(hour) for hour in range(len(_HOURS))]))
    return [
        _retailer(deterministic, "deterministic (Fig. 4)"),
        _retailer(robust, "robust (Fig. 7)"),
        LineChart(
            "R1's stored energy at each hour's end (Fig. 5)", _HOURS, levels, y_label="kWh", from_zero=True
        ),
        LineChart(
            "Prices, robust (Figs. 8, 9)", _HOURS, prices, y_label="cents per kWh", steps=True, from_zero=True
        ),
        *_prosumer(robust, PROSUMERS[0]),
    ]


def _stored_kwh(day: DayResult, name: str) -> list[float]:
    battery, kw = _member(day, name).battery, day.outcomes[name].schedule.columns
    assert battery is not None
    levels = [battery.initial * battery.kwh]
    for gained_kwh in battery.efficiency * kw["charge_kw"] - kw["discharge_kw"] / battery.efficiency:
        levels.append((1 - battery.loss_per_hour) * levels[-1] + gained_kwh)
    return levels[1:]


def _retailer(day: DayResult, label: str) -> Chart:
    name = RETAILERS[0]
    schedule, sold_kw = day.outcomes[name].schedule, -_bought_kw(day, name)
    kw = schedule.columns
    series = [
        Series("Generator", kw["generator_kw"].tolist(), "rust"),
        Series("Battery", (kw["discharge_kw"] - kw["charge_kw"]).tolist(), "blue"),
        Series("Wholesale", (schedule.demand_kw + sold_kw).tolist(), "slate"),
        Series("Sold to prosumers", sold_kw.tolist(), "ink", "line"),
    ]
    return StackedChart(f"{name}'s power, {label}", _HOURS, series, y_label="kW", steps=True)


def _prosumer(day: DayResult, name: str) -> list[Chart]:
    hub, kw = _member(day, name), day.outcomes[name].schedule.columns
    assert hub.load and hub.chp and hub.boiler and hub.heat_pump
    chp_gas_kw = kw["chp_kw"] / hub.chp.electric_efficiency
    power = [
        Series("From retailers", _bought_kw(day, name).tolist(), "green"),
        Series("CHP", kw["chp_kw"].tolist(), "rose"),
        Series("Heat pump", (-kw["heat_pump_kw"]).tolist(), "violet"),
        Series("Planned demand", kw["load_kw"].tolist(), "ink", "line"),
        Series("Forecast", hub.load.kw.tolist(), "ink", "dashed"),
    ]
    heat = [
        Series("CHP", (hub.chp.heat_efficiency * chp_gas_kw).tolist(), "rose"),
        Series("Boiler", (hub.boiler.efficiency * (kw["gas_kw"] - chp_gas_kw)).round(3).tolist(), "sun"),
        Series("Heat pump", (hub.heat_pump.cop * kw["heat_pump_kw"]).tolist(), "violet"),
        Series("Demand", kw["heat_kw"].tolist(), "ink", "line"),
    ]
    return [
        StackedChart(f"{name}'s power, robust (Figs. 3, 8)", _HOURS, power, y_label="kW", steps=True),
        StackedChart(f"{name}'s heat, robust (Figs. 3, 9)", _HOURS, heat, y_label="kW", steps=True),
    ]


def convergence(days: Mapping[tuple[str, str], DayResult]) -> Chart:
    series = [
        Series(f"{name}, {algorithm}", day.residuals, x=range(1, len(day.residuals) + 1))
        for (name, algorithm), day in days.items()
        if day.residuals
    ]
    rounds = range(1, max(len(each.values) for each in series) + 1)
    return LineChart(
        "Convergence (Fig. 6)", rounds, series, x_label="Round", y_label="Residual", log_y=True, wide=True
    )
