"""Tables II to IV: the three mechanisms, the two alternations, and each against a central solve."""

import json

from agents.extensions.alternation.leader import PRINTED
from tallywatt.papers.bench import Bench, Document, Figure
from tallywatt.papers.wang import cases
from tallywatt.papers.wang.measures import Day
from tallywatt.report.blocks import Cell
from tallywatt.report.figures import BarChart, Series, Table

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
_NO_STEPS = "The paper states no steps or tolerances."


def _settled(bench: Bench, name: str, document: Document) -> Day:
    plan, folder = bench.settle(name, document, "alternation"), bench.folder / "cases" / name
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    return Day(plan, folder, summary["seconds"]["clearing"])


def settle_region(bench: Bench) -> Day:
    return _settled(bench, "sharing-and-allocation", cases.with_allocation())


def _percent(cost: float, least: float) -> float:
    return 100 * (cost - least) / abs(least)


def compare_alternations(bench: Bench, full: Day) -> None:
    region, plan, figures = cases.with_allocation(), full.plan, full.plan.cleared.figures
    least = bench.clear("joint optimum", region, "central").total_cost
    printed = bench.clear("as printed", region, PRINTED).cleared.figures
    before, as_printed = figures["cost_before_finish"], printed["cost_before_finish"]
    unfinished = "Before any ordinary round. What is unbalanced counts at market prices."
    bench.figures += [
        Figure(
            "Joint optimum: total cost", None, least, "Central. The value of energy use counts against cost."
        ),
        Figure("Corrected alternation: total cost", None, before, unfinished),
        Figure(
            "Corrected alternation: off the optimum (%)", None, _percent(before, least), "The aim is 0.01."
        ),
        Figure("Corrected alternation: unbalanced", None, figures["imbalance_before_finish"], "In yuan."),
        Figure(
            "Corrected alternation: gain from changing alone",
            None,
            figures["gain_alone_before_finish"],
            "All 16 nodes together, each at its best at the market's prices.",
        ),
        Figure("Settled day: total cost", None, plan.total_cost, "After the exact finish."),
        Figure(
            "Settled day: off the optimum (%)", None, _percent(plan.total_cost, least), "The aim is 0.01."
        ),
        Figure(
            "Settled day: gain from changing alone",
            None,
            plan.cleared.gap_bound,
            "Nodes, federations and the network's operator together.",
        ),
        Figure("Printed alternation: total cost", None, as_printed, unfinished),
        Figure(
            "Printed alternation: above the optimum",
            "0 (claimed)",
            as_printed - least,
            "Demand starts at what the import price calls for, and can only fall.",
            False,
        ),
        Figure("Printed alternation: outer iterations", 3, printed["budgets"], _NO_STEPS, False),
        Figure("Outer iterations", 3, figures["turns"], f"Table IV. {_NO_STEPS}", False),
        Figure(
            "Rounds of first-order responses", 3, figures["rounds_of_responses"], "Over all turns.", False
        ),
        Figure(
            "Calls of the allocation",
            "19, 34, 14, 16, 58",
            figures["calls_of_allocation"],
            "Published by federation. Ours run side by side, and are counted over all turns.",
            False,
        ),
        Figure(
            "Rounds of the exact finish", None, figures["rounds_of_finish"], "Ordinary rounds and proofs."
        ),
        Figure("Time to clear (s)", 263.01, full.seconds, "Wall time, on other machines and data.", False),
    ]
    bench.charts.append(
        BarChart(
            "Total cost at which each alternation stops",
            ["Joint optimum", "Corrected", "As printed"],
            [Series("Total cost", [least, before, as_printed])],
            y_label="Yuan",
            note="Costs less the value of energy use, before any ordinary round.",
        )
    )


def compare_mechanisms(bench: Bench, full: Day) -> None:
    region = cases.with_allocation()
    sharing = _settled(bench, "sharing-only", cases.sharing_only(region))
    metrics = [day.metrics() for day in (full, sharing, _settled(bench, "neither", cases.neither(region)))]
    least = bench.clear("transmission game", cases.sharing_only(region), "central").total_cost
    bench.figures += [
        Figure(
            "Transmission game: off its oracle (%)",
            None,
            _percent(sharing.plan.cleared.figures["cost_before_finish"], least),
            "With demand fixed, against central, before any ordinary round.",
        ),
        Figure(
            "Transmission game: gain from changing alone",
            None,
            sharing.plan.cleared.figures["gain_alone_before_finish"],
            "All 16 nodes together, before any ordinary round.",
        ),
    ]
    for metric, published in _PUBLISHED.items():
        note = "Storage emits nothing in our model." if metric == "storage's emissions (t)" else _NO_DATA
        bench.figures += [
            Figure(f"{name}: {metric}", figure, ours[metric], note, False)
            for name, figure, ours in zip(MECHANISMS, published, metrics, strict=True)
        ]
    for what in ("value of energy use", "emissions"):
        parts = [metric for metric in _PUBLISHED if what in metric]
        theirs = [sum(column) for column in zip(*(_PUBLISHED[part] for part in parts), strict=True)]
        mine = [sum(ours[part] for part in parts) for ours in metrics]
        for index in (1, 2):
            claimed, found = (round(_percent(each[0], each[index]), 1) + 0.0 for each in (theirs, mine))
            label = f"Against {MECHANISMS[index].lower()}: change in {what} (%)"
            bench.figures.append(Figure(label, claimed, found, "From Tables II and III.", False))
    costs = [ours["total cost"] for ours in metrics]
    ordered = "yes" if costs == sorted(costs) else "no"
    bench.figures.append(Figure("Welfare falls with each part taken away", None, ordered, "Under one cap."))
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
