"""The larger markets: reserve from wind scenarios (Fig. 2), penalties (Figs. 7 to 9) and size (Fig. 10)."""

import time
from pathlib import Path
from statistics import NormalDist

import numpy as np

from agents.uncertainty.versatile import fit_versatile
from clearing.arrays import Vector
from tallywatt.day.result import DayResult
from tallywatt.papers.bench import Bench, Document
from tallywatt.papers.fixed_admm import ADMM_FIXED
from tallywatt.papers.guo import cases, trials, wind
from tallywatt.papers.guo.measures import reserves_kw
from tallywatt.report.blocks import Cell, LineChart, Series, Table

PLANTS = 15
SCENARIOS = (100, 2000)
"""For each plant: the paper's number, and one that leaves little error of sampling."""
SIZES = (60, 120, 240, 480)
PARTNERS = 12
MODELS: dict[str, Document] = {
    "versatile": {"uncertainty": "versatile"},
    "normal": {"uncertainty": "normal"},
    "community": {"uncertainty": "versatile", "pool": "wind"},
}
_ASSUMED = "The paper's agents, wind and penalty factors are not stated; ours are assumed."


def compare_distributions(bench: Bench) -> tuple[Document, DayResult]:
    """Size reserve by each model, and try the plans on fresh wind. Return the paper's own case."""
    fresh_kw, rows = wind.wind_kw(PLANTS, trials.DRAWS, seed=1), list[list[Cell]]()
    for count in SCENARIOS:
        file, scenarios_kw = bench.folder / "cases" / f"wind-{count}.csv", wind.wind_kw(PLANTS, count, seed=0)
        wind.write_scenarios(file, scenarios_kw, cases.pool_market()["horizon"]["day"])
        for model, keys in MODELS.items():
            document = cases.larger_market(wind.plants_from(file, scenarios_kw, keys))
            beside_it = cases.larger_market(wind.plants_from(Path(file.name), scenarios_kw, keys))
            if (count, model) == (SCENARIOS[-1], "community") and bench.full:
                plan = bench.settle("45-agents-community", beside_it, "pool")
            elif (count, model) == (SCENARIOS[0], "versatile"):
                plan = bench.settle("45-agents", beside_it, "admm")
                own_case = document, plan
            else:
                plan = bench.clear(f"45 agents, {model} from {count} scenarios", document, "pool")
            short_kw = trials.shortfalls_kw(plan, fresh_kw)
            risks = trials.risks_apart(plan, short_kw)
            if "pool" in keys:
                risks = np.array([trials.risk_together(plan, short_kw)])
            mean, worst = float(risks.mean()), float(risks.max())
            rows.append([model, count, float(reserves_kw(plan).sum()), plan.total_cost, mean, worst])
            note = f"On {trials.DRAWS:,} fresh draws of assumed, correlated wind; 0.05 is allowed."
            bench.measure(f"45 agents, {model} from {count} scenarios: risk", mean, note)
    bench.tables.append(
        Table(
            "45 agents: reserve and the risk that it leaves",
            ["Model", "Scenarios", "Reserve, kW", "Total cost", "Mean risk", "Worst plant's risk"],
            rows,
            note=f"The wind is assumed, and correlated by {wind.CORRELATION}. A community has one risk: that "
            "of its total. A normal mixture is fitted over its plants together.",
        )
    )
    _show_fits(bench, scenarios_kw)
    return own_case


def fit_errors(samples_kw: Vector) -> tuple[Vector, Vector]:
    """Return how far the versatile and the normal distribution lie from that of rising samples."""
    chances = (np.arange(samples_kw.size) + 0.5) / samples_kw.size
    normal = NormalDist(float(samples_kw.mean()), float(samples_kw.std(ddof=1)))
    return fit_versatile(samples_kw).cdf(samples_kw) - chances, [*map(normal.cdf, samples_kw)] - chances


def _show_fits(bench: Bench, scenarios_kw: Vector) -> None:
    rising_kw = np.sort(scenarios_kw, axis=0).T
    errors = np.array([fit_errors(samples_kw) for samples_kw in rising_kw])
    versatile, normal = np.sqrt((errors**2).mean(axis=(0, 2))).tolist()
    note = f"Root mean square over {PLANTS} assumed plants with {len(scenarios_kw):,} scenarios each."
    bench.compare("Error of the fitted distribution: versatile", "Fig. 2: the smaller", versatile, note)
    bench.compare("Error of the fitted distribution: normal", "Fig. 2: the larger", normal, note)
    shown = slice(None, None, len(scenarios_kw) // 200)
    bench.charts.append(
        LineChart(
            "Fitted less observed distribution of one plant (Fig. 2)",
            rising_kw[-1, shown].tolist(),
            [
                Series("Versatile", errors[-1, 0, shown]),
                Series("Normal", errors[-1, 1, shown]),
            ],
            x_label="Output, kW",
            y_label="Probability",
            note="The plant whose assumed wind leans the most.",
        )
    )


def compare_penalties(bench: Bench, document: Document, adaptive: DayResult) -> None:
    plans = {"fixed": bench.clear("45 agents", document, ADMM_FIXED), "adaptive": adaptive}
    note = f"{_ASSUMED} Both stop by the same test."
    for (kind, plan), published in zip(plans.items(), (102, 65), strict=True):
        rounds = len(plan.residuals)
        bench.compare(f"45 agents: iterations, {kind} penalty", published, rounds, note)
    residuals = {kind.capitalize(): plan.residuals for kind, plan in plans.items()}
    bench.convergence("45 agents: fixed against adaptive penalty (Fig. 9)", residuals, x_label="Iteration")
    if not bench.full:
        bench.compare("60 to 480 agents", "Fig. 10", None, "Run with --full.")


def scale_up(bench: Bench) -> None:
    rounds: dict[str, list[int]] = {"admm": [], "pool": []}
    rows: list[list[Cell]] = []
    for size in SIZES:
        forecasts_kw = wind.CAPACITY_KW * np.random.default_rng(size).uniform(0.4, 0.7, size // 3)
        plants = [{"kw": round(float(kw), 4), "error": 0.25} for kw in forecasts_kw]
        for algorithm, partners in (("admm", PARTNERS), ("pool", None)):
            started = time.process_time()
            plan = bench.clear(f"{size} agents", cases.larger_market(plants, partners), algorithm)
            rounds[algorithm].append(len(plan.residuals))
            rows.append(
                [size, algorithm, len(plan.residuals), time.process_time() - started, plan.total_cost]
            )
        note = f"{_ASSUMED} By admm, with {PARTNERS} partners each."
        bench.compare(f"{size} agents: iterations", "Fig. 10", rounds["admm"][-1], note)
    series = [Series(f"admm, {PARTNERS} partners each", rounds["admm"]), Series("pool", rounds["pool"])]
    bench.charts.append(
        LineChart("Iterations by size (Fig. 10)", SIZES, series, x_label="Agents", from_zero=True)
    )
    columns = ["Agents", "Algorithm", "Iterations", "CPU seconds", "Total cost"]
    bench.tables.append(Table("60 to 480 agents", columns, rows, note="All agents share one process."))
