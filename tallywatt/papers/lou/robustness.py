"""Section 6.4: the four uncertainty models, and what more caution costs. All of it is solved centrally."""

from itertools import pairwise

from agents.uncertainty.bounds import kl_radius, tightened_risk
from tallywatt.day.result import DayResult
from tallywatt.papers.bench import Bench
from tallywatt.papers.lou import cases, published
from tallywatt.report.blocks import BarChart, LineChart, Series

_SAMPLES, _CONFIDENCE, _RISK = 5000, 0.95, 0.5
_HIGH_RELIABILITY = 0.9
_CENTRAL = f"By central. {published.ASSUMED}"


def sweep_radius(bench: Bench, central: DayResult) -> None:
    """Table 5. Without --full, costs are found for the row and the column of the main case."""
    risk = tightened_risk(_RISK, kl_radius(_SAMPLES, confidence=_CONFIDENCE))
    note = "Equation (5), with z^(1 - alpha) outside the exponent."
    bench.compare("Tightened risk", published.TIGHTENED_RISK, risk, note, stated=True)
    radii, costs = {}, {}
    for samples, theirs in published.RADII.items():
        for confidence, their_radius, their_cost in zip(
            published.CONFIDENCES, theirs, published.COSTS_BY_RADIUS[samples], strict=True
        ):
            cell, name = (samples, confidence), f"{samples} samples, confidence {confidence:g}"
            radii[cell] = kl_radius(samples, confidence=confidence)
            if cell == (_SAMPLES, _CONFIDENCE):
                costs[cell] = central.total_cost
            elif bench.full or samples == _SAMPLES or confidence == _CONFIDENCE:
                document = cases.uncertain("kl", 1 - _RISK, samples, confidence)
                costs[cell] = bench.clear(name, document, "central").total_cost
            bench.compare(
                f"Radius, {name}", their_radius, radii[cell], "Equation (4), with 20 bins.", stated=True
            )
            note = _CENTRAL if cell in costs else "Run with --full."
            bench.compare(f"Cost, {name} (yuan)", their_cost, costs.get(cell), note)
    cells = sorted(costs, key=radii.__getitem__)
    rising = [costs[cell] for cell in cells]
    note = f"Over {len(cells)} cells of Table 5. Each number of samples draws its own scenarios."
    bench.compare("Cost rises with the radius", "yes", _rises(rising), note)
    series = [Series("Ours", rising, style="points")]
    bench.charts.append(
        LineChart(
            "Table 5: cost against the radius",
            [radii[cell] for cell in cells],
            series,
            x_label="Kullback-Leibler radius",
            y_label="Yuan",
        )
    )


def compare_models(bench: Bench) -> DayResult:
    """Fig. 14. Returns the case of the paper's own model."""
    solved = {
        model: bench.clear(model, cases.uncertain(model, _HIGH_RELIABILITY), "central")
        for model in published.MODELS
    }
    for model, (name, cost, tonnes) in published.MODELS.items():
        misprint = " The published quota is out of line with its cost." if model == "wasserstein" else ""
        bench.compare(f"Cost, {name} (yuan)", cost, solved[model].total_cost, _CENTRAL)
        bench.compare(f"Quota, {name} (t)", tonnes, solved[model].emissions_kg / 1000, _CENTRAL + misprint)
    ordered = _rises([solved[model].total_cost for model in ("scenarios", "kl", "worst-case")])
    bench.compare("Cost rises from SP to DRCC-KL to RO", "yes", ordered, "At a reliability of 0.9.")
    bench.compare(
        "Table 4, seconds by model and samples",
        "105.77 to 1266.82",
        None,
        "Not measured. Each of our models gives a firm output before the negotiation, whose size is then "
        "the same for all.",
    )
    names, theirs, _ = zip(*published.MODELS.values(), strict=True)
    ours = [case.total_cost for case in solved.values()]
    series = [
        Series(label, [100 * (cost / costs[0] - 1) for cost in costs[1:]])
        for label, costs in (("Ours", ours), ("Published", theirs))
    ]
    bench.charts.append(
        BarChart("Fig. 14: cost above the stochastic model's", names[1:], series, y_label="%")
    )
    return solved["kl"]


def sweep_reliability(bench: Bench, central: DayResult, cautious: DayResult) -> None:
    costs = {1 - _RISK: central.total_cost, _HIGH_RELIABILITY: cautious.total_cost}
    for reliability in (0.6, 0.7, 0.8, 0.95, 0.99) if bench.full else (0.7,):
        document = cases.uncertain("kl", reliability)
        costs[reliability] = bench.clear(f"reliability {reliability:g}", document, "central").total_cost
    reliabilities, rising = zip(*sorted(costs.items()), strict=True)
    note = f"By central, at {', '.join(f'{each:g}' for each in reliabilities)}."
    bench.compare("Cost rises with reliability", "yes", _rises(list(rising)), note)
    series = [Series("DRCC-KL", rising)]
    bench.charts.append(
        LineChart(
            "Fig. 15: cost against reliability", reliabilities, series, x_label="Reliability", y_label="Yuan"
        )
    )


def _rises(costs: list[float]) -> str:
    return "yes" if all(low < high for low, high in pairwise(costs)) else "no"
