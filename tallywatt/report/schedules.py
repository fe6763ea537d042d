"""Where the power came from and went, for the community or one member."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from agents.devices import registered
from agents.devices.base import Flow
from tallywatt.io.sheet import Floats
from tallywatt.report.blocks import Chart, Colour, LineChart, Section, Series, StackedChart
from tallywatt.report.day_files import DayFiles
from tallywatt.report.words import label_and_unit

_FOR_PLUG_INS: tuple[Colour, ...] = ("violet", "rose", "rust", "teal", "blue", "leaf")


def _flows() -> dict[str, Flow]:
    flows = [flow for kind in registered().values() for flow in kind.flows]
    flows += Flow("import_kw", "From the grid", "slate", 1), Flow("export_kw", "To the grid", "mist", -1)
    return {flow.column: flow for flow in sorted(flows, key=lambda flow: -flow.sign)}


def power_chart(
    title: str,
    times: Sequence[str],
    kw: Mapping[str, Floats],
    traded: Sequence[Series] = (),
    wide: bool = False,
) -> Chart:
    drawn = [flow for column, flow in _flows().items() if column in kw and kw[column].any()]
    used = {flow.colour for flow in drawn} | {one.colour for one in traded}
    free = (colour for colour in _FOR_PLUG_INS if colour not in used)
    series = [
        Series(flow.label, (flow.sign * kw[flow.column]).tolist(), flow.colour or next(free, None))
        for flow in drawn
    ]
    series += [one for one in traded if any(one.values)]
    if "load_kw" in kw and kw["load_kw"].any():
        series.append(Series("Demand", kw["load_kw"].tolist(), "ink", "line"))
    note = "Sources stand above zero. What was stored or passed on stands below."
    return StackedChart(title, times, series, y_label="kW", note=note, steps=True, wide=wide)


def other_charts(times: Sequence[str], columns: Mapping[str, Floats]) -> list[Chart]:
    """One chart for each unit, of the columns that are no part of the electric balance."""
    by_unit = defaultdict(list)
    for column, values in columns.items():
        if column not in (*_flows(), "load_kw", "grid_reserve_kw") and values.any():
            label, unit = label_and_unit(column)
            by_unit[unit].append(Series(label, values.tolist()))
    return [
        LineChart(
            series[0].name if len(series) == 1 else "Other flows",
            times,
            series,
            y_label=unit,
            steps=True,
            wide=True,
        )
        for unit, series in by_unit.items()
    ]


def schedule_section(day: DayFiles) -> Section:
    totals = {column: values.sum(axis=0) for column, values in day.schedule.items()}
    charts = [power_chart("The community's power", day.times, totals, wide=True)]
    lead = f"All members together, in periods of {day.summary['step_minutes']} minutes."
    if day.summary["total_cost"] is None:
        lead += " What members' devices did is private, so only what the ledger holds is drawn."
    return Section("schedules", "Schedules", lead, charts + other_charts(day.times, totals))
