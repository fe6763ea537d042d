"""Tables II to IV: the three mechanisms, the two alternations, and each against a central solve."""

from tallywatt.day.result import DayResult
from tallywatt.papers.bench import Bench
from tallywatt.papers.measures import percent_above
from tallywatt.papers.wang import cases
from tallywatt.papers.wang.measures import metrics_of
from tallywatt.papers.wang.printed import PRINTED
from tallywatt.report.blocks import BarChart, Cell, Series, Table

MECHANISMS = ("Sharing and allocation", "Sharing only", "Neither")
_PUBLISHED = {
    "value of energy use": (7843.7, 7022.5, 6183.3),
    "flexible demand (MWh)": (110.64, 184.4, 184.4),
    "turbines' cost": (3882.36, 6216.9, 6637.2),
    "turbines' emissions (t)": (462.01, 733.230451, 1701.16),
    "storage's cost": (37.73, 10.031, 26.94),
    "storage's emissions (t)": (3.85, 1.02, 2.75),
}
_NO_DATA = "The paper gives no data, so ours is assumed."
_AIM = "The aim is 0.01."
_NO_STEPS = "The paper states no steps or tolerances."


def compare_alternations(bench: Bench, full: DayResult) -> None:
    region, figures = cases.with_allocation(), full.cleared.figures
    least = bench.clear("joint optimum", region, "central").total_cost
    printed = bench.clear("as printed", region, PRINTED).cleared.figures
    before, as_printed = figures["cost_before_finish"], printed["cost_before_finish"]
    unfinished = "Before any ordinary round. What is unbalanced counts at market prices."
    bench.measure("Joint optimum: total cost", least, "Central. The value of energy use counts against cost.")
    bench.measure("Corrected alternation: total cost", before, unfinished)
    bench.measure("Corrected alternation: off the optimum (%)", percent_above(before, least), _AIM)
    bench.measure("Corrected alternation: unbalanced", figures["imbalance_before_finish"], "In yuan.")
    bench.measure(
        "Corrected alternation: gain from changing alone",
        figures["gain_alone_before_finish"],
        "All 16 nodes together, each at its best at the market's prices.",
    )
    bench.measure("Settled day: total cost", full.total_cost, "After the exact finish.")
    bench.measure("Settled day: off the optimum (%)", percent_above(full.total_cost, least), _AIM)
    bench.measure(
        "Settled day: gain from changing alone",
        full.cleared.gap_bound,
        "Nodes, federations and the network's operator together.",
    )
    bench.measure("Printed alternation: total cost", as_printed, unfinished)
    bench.compare(
        "Printed alternation: above the optimum",
        "0 (claimed)",
        as_printed - least,
        "Demand starts at what the import price calls for, and can only fall.",
    )
    bench.compare("Printed alternation: outer iterations", 3, printed["budgets"], _NO_STEPS)
    bench.compare("Outer iterations", 3, figures["turns"], f"Table IV. {_NO_STEPS}")
    bench.compare("Rounds of first-order responses", 3, figures["rounds_of_responses"], "Over all turns.")
    bench.compare(
        "Calls of the allocation",
        "19, 34, 14, 16, 58",
        figures["calls_of_allocation"],
        "Published by federation. Ours run side by side, and are counted over all turns.",
    )
    bench.measure("Rounds of the exact finish", figures["rounds_of_finish"], "Ordinary rounds and proofs.")
    bench.compare(
        "Time to clear (s)", 263.01, full.seconds["clearing"], "Wall time, on other machines and data."
    )
    bench.charts.append(
        BarChart(
            "Total cost at which each alternation stops",
            ["Joint optimum", "Corrected", "As printed"],
            [Series("Total cost", [least, before, as_printed])],
            y_label="Yuan",
            note="Costs less the value of energy use, before any ordinary round.",
        )
    )


def compare_mechanisms(bench: Bench, full: DayResult) -> None:
    region = cases.with_allocation()
    sharing = bench.settle("sharing-only", cases.sharing_only(region), "alternation")
    neither = bench.settle("neither", cases.neither(region), "alternation")
    metrics, game = [metrics_of(day) for day in (full, sharing, neither)], sharing.cleared.figures
    least = bench.clear("transmission game", cases.sharing_only(region), "central").total_cost
    bench.measure(
        "Transmission game: off its oracle (%)",
        percent_above(game["cost_before_finish"], least),
        "With demand fixed, against central, before any ordinary round.",
    )
    bench.measure(
        "Transmission game: gain from changing alone",
        game["gain_alone_before_finish"],
        "All 16 nodes together, before any ordinary round.",
    )
    for metric, published in _PUBLISHED.items():
        note = "Storage emits nothing in our model." if metric == "storage's emissions (t)" else _NO_DATA
        for name, figure, ours in zip(MECHANISMS, published, metrics, strict=True):
            bench.compare(f"{name}: {metric}", figure, ours[metric], note)
    for what in ("value of energy use", "emissions"):
        parts = [metric for metric in _PUBLISHED if what in metric]
        theirs = [sum(column) for column in zip(*(_PUBLISHED[part] for part in parts), strict=True)]
        mine = [sum(ours[part] for part in parts) for ours in metrics]
        for index in (1, 2):
            claimed, found = (round(percent_above(each[0], each[index]), 1) + 0.0 for each in (theirs, mine))
            label = f"Against {MECHANISMS[index].lower()}: change in {what} (%)"
            bench.compare(label, claimed, found, "From Tables II and III.")
    costs = [ours["total cost"] for ours in metrics]
    ordered = "yes" if costs == sorted(costs) else "no"
    bench.measure("Welfare falls with each part taken away", ordered, "Under one cap.")
    bench.charts.append(
        BarChart(
            "Total cost under each mechanism",
            MECHANISMS,
            [Series("Total cost", costs)],
            y_label="Yuan",
            note="Costs less the value of energy use. The baselines are our reading.",
        )
    )
    rows: list[list[Cell]] = [
        [metric.capitalize().replace("mwh", "MWh"), *(ours[metric] for ours in metrics)]
        for metric in metrics[0]
    ]
    bench.tables.append(
        Table("The three mechanisms (Tables II and III)", ["", *MECHANISMS], rows, note=_NO_DATA)
    )
