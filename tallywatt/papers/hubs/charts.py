"""Our counterparts of the paper's Figs. 3 to 9."""

from clearing.arrays import Vector
from tallywatt.day.result import DayResult
from tallywatt.papers.bench import clock_of
from tallywatt.papers.hubs.cases import PROSUMERS, RETAILERS
from tallywatt.report.blocks import Chart, LineChart, Series, StackedChart


def wholesale_price(day: DayResult) -> Vector:
    wholesale = day.scenario.having("wholesale")[RETAILERS[0]].wholesale
    assert wholesale is not None and wholesale.import_price is not None
    return wholesale.import_price


def of_days(deterministic: DayResult, robust: DayResult) -> list[Chart]:
    days = {"deterministic": deterministic, "robust": robust}
    levels = [Series(label, _stored_kwh(day, RETAILERS[0])) for label, day in days.items()]
    prices = [Series("Wholesale forecast", wholesale_price(robust), "ink", "dashed")]
    for product, label in (("energy", "Electricity"), ("gas", "Gas")):
        paid = {trade.period: trade.price for trade in robust.trades_in(product)}
        prices.append(
            Series(
                f"{label} between peers", [paid.get(hour) for hour in range(robust.scenario.setting.periods)]
            )
        )
    return [
        _retailer(deterministic, "deterministic (Fig. 4)"),
        _retailer(robust, "robust (Fig. 7)"),
        LineChart(
            "R1's stored energy at each hour's end (Fig. 5)",
            clock_of(robust),
            levels,
            y_label="kWh",
            from_zero=True,
        ),
        LineChart(
            "Prices, robust (Figs. 8, 9)",
            clock_of(robust),
            prices,
            y_label="cents per kWh",
            steps=True,
            from_zero=True,
        ),
        *_prosumer(robust, PROSUMERS[0]),
    ]


def _stored_kwh(day: DayResult, name: str) -> list[float]:
    battery = day.scenario.having("battery")[name].battery
    assert battery
    gained_kwh = day.outcomes[name].schedule.set_points["battery"]["gained_kwh"]
    return [battery.initial * battery.kwh + float(kwh) for kwh in gained_kwh]


def _retailer(day: DayResult, label: str) -> Chart:
    name = RETAILERS[0]
    schedule, sold_kw = day.outcomes[name].schedule, -day.bought("energy", name)
    kw = schedule.columns
    series = [
        Series("Generator", kw["generator_kw"], "rust"),
        Series("Battery", kw["discharge_kw"] - kw["charge_kw"], "blue"),
        Series("Wholesale", schedule.demand_kw + sold_kw, "slate"),
        Series("Sold to prosumers", sold_kw, "ink", "line"),
    ]
    return StackedChart(f"{name}'s power, {label}", clock_of(day), series, y_label="kW", steps=True)


def _prosumer(day: DayResult, name: str) -> list[Chart]:
    hub, kw = day.scenario.having("chp")[name], day.schedules[name]
    assert hub.load and hub.chp and hub.boiler and hub.heat_pump
    chp_gas_kw = kw["chp_kw"] / hub.chp.electric_efficiency
    power = [
        Series("From retailers", day.bought("energy", name), "green"),
        Series("CHP", kw["chp_kw"], "rose"),
        Series("Heat pump", -kw["heat_pump_kw"], "violet"),
        Series("Planned demand", kw["load_kw"], "ink", "line"),
        Series("Forecast", hub.load.kw, "ink", "dashed"),
    ]
    heat = [
        Series("CHP", hub.chp.heat_efficiency * chp_gas_kw, "rose"),
        Series("Boiler", (hub.boiler.efficiency * (kw["gas_kw"] - chp_gas_kw)).round(3), "sun"),
        Series("Heat pump", hub.heat_pump.cop * kw["heat_pump_kw"], "violet"),
        Series("Demand", kw["heat_kw"], "ink", "line"),
    ]
    return [
        StackedChart(f"{name}'s power, robust (Figs. 3, 8)", clock_of(day), power, y_label="kW", steps=True),
        StackedChart(f"{name}'s heat, robust (Figs. 3, 9)", clock_of(day), heat, y_label="kW", steps=True),
    ]
