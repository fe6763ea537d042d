"""Voltages, line loads and prices on the network, for a day that has one."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Literal

from tallywatt.io.cells import Row, cell_text
from tallywatt.report.blocks import BarChart, Block, Chart, Fact, Facts, LineChart, Section, Series
from tallywatt.report.day_files import DayFiles, number
from tallywatt.report.numbers import amount, counted, shown

_MOST_LINES = 20


def _grouped(rows: Sequence[Row], key: Callable[[Row], str], column: str) -> dict[str, list[float]]:
    groups = defaultdict(list)
    for row in rows:
        if (value := number(row[column])) is not None:
            groups[key(row)].append(value)
    return groups


def _through_the_day(day: DayFiles, rows: Sequence[Row], column: str) -> list[list[float]]:
    groups = _grouped(rows, lambda row: row["period"], column)
    return [groups.get(str(period), []) for period in range(len(day.times))]


def _extremes(groups: Sequence[Sequence[float]], style: Literal["points"] | None = None) -> list[Series]:
    return [
        Series("Highest", [max(group, default=None) for group in groups], "rust", style),
        Series("Lowest", [min(group, default=None) for group in groups], "blue", style),
    ]


def _bus_charts(day: DayFiles, buses: Sequence[Row]) -> Iterator[Chart]:
    if by_bus := _grouped(buses, lambda row: cell_text(row["bus"]), "voltage_pu"):
        series = _extremes(_through_the_day(day, buses, "voltage_pu"))
        yield LineChart("Voltage through the day", day.times, series, y_label="per unit", steps=True)
        series = _extremes(list(by_bus.values()), "points")
        yield LineChart("Voltage at each bus", list(by_bus), series, x_label="Bus", y_label="per unit")
    if any(prices := _through_the_day(day, buses, "price")):
        unit = f"{day.currency} per kWh".strip()
        yield LineChart("Price across the buses", day.times, _extremes(prices), y_label=unit, steps=True)


def _line_charts(day: DayFiles, lines: Sequence[Row]) -> Iterator[Chart]:
    """Lines are measured against their limits if any has one, and in kW if not."""
    limited = any(row["loading"] for row in lines)
    column, scale, unit = ("loading", 100, "% of the limit") if limited else ("flow_kw", 1, "kW")

    def peak(values: Sequence[float]) -> float:
        return scale * max(map(abs, values), default=0.0)

    def with_limit(values: list[float]) -> list[Series]:
        limit = [Series("Limit", [100] * len(values), "rust", "dashed")] if limited else []
        return [Series("Load", values, "blue"), *limit]

    ends = {row["line"]: f"{cell_text(row['from_bus'])} → {cell_text(row['to_bus'])}" for row in lines}
    peaks = {line: peak(values) for line, values in _grouped(lines, lambda row: row["line"], column).items()}
    busiest = sorted(peaks, key=lambda line: -peaks[line])[:_MOST_LINES]
    yield BarChart(
        "Peak load of each line"
        if len(busiest) == len(peaks)
        else f"Peak load of the {len(busiest)} busiest lines",
        [ends[line] for line in busiest],
        with_limit([peaks[line] for line in busiest]),
        y_label=unit,
    )
    series = with_limit([peak(values) for values in _through_the_day(day, lines, column)])
    yield LineChart(
        "Highest line load through the day", day.times, series, y_label=unit, from_zero=True, steps=True
    )


def network_section(day: DayFiles) -> Section | None:
    buses, lines, figures = day.rows("buses.csv"), day.rows("lines.csv"), day.summary.get("network") or {}
    if not buses and not lines:
        return None
    forms: dict[str, tuple[str, Callable[[float], str]]] = {
        "model": ("Model", str),
        "losses_kwh": ("Losses", lambda kwh: amount(kwh, "kWh")),
        "min_voltage_pu": ("Lowest voltage", lambda pu: shown(pu, 4, "per unit")),
        "max_voltage_pu": ("Highest voltage", lambda pu: shown(pu, 4, "per unit")),
        "cone_gap": ("Gap to exact power flow (cone gap)", lambda gap: f"{gap:.1e}"),
    }
    facts = [
        Fact(label, form(figures[key]))
        for key, (label, form) in forms.items()
        if figures.get(key) is not None
    ]
    blocks: list[Block] = [*_bus_charts(day, buses), *(_line_charts(day, lines) if lines else ())]
    if facts:
        blocks.append(Facts("The network in figures", facts))
    size = counted(len({row["line"] for row in lines}), "line")
    lead = (
        f"The settled schedules on a network of {size}. The ledger holds no network, so this is not audited."
    )
    return Section("network", "Network", lead, blocks)
