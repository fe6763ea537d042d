"""Fig. 6 and Table 5: the exact convex form, and the paper's own method beside it."""

from clearing.errors import NoConvergence
from tallywatt.day.result import DayResult
from tallywatt.errors import MarketError
from tallywatt.papers.bench import Bench
from tallywatt.papers.wu import cases, variants
from tallywatt.papers.wu.measures import CURVES, welfare
from tallywatt.report.blocks import Table

_UNSTATED = "The paper's curves, penalties and widths are not stated."
_ITERATIONS = {"Adaptive, warm": 488, "Adaptive, cold": None, "Fixed, warm": 2002, "Fixed, cold": 3487}
_FIXED = {"Fixed, warm": variants.FIXED, "Fixed, cold": variants.FIXED_COLD}


def stage_rounds(plan: DayResult) -> list[int]:
    """Return the iterations of ADMM in each stage of `contraction`, without those of the finish."""
    return [int(rounds) for key, rounds in plan.cleared.figures.items() if key.startswith("rounds_in_stage")]


def compare_methods(bench: Bench, exact: DayResult) -> DayResult:
    """`exact` is Case 1 by `admm`. Return it by `contraction`."""
    stated = cases.full_market()
    best = welfare(bench.clear("case-1", stated, "central"))
    own = bench.settle("case-1-contraction", stated, "contraction")
    printed, cold = (bench.clear("case-1", stated, name) for name in (variants.PRINTED, variants.COLD))
    plans = {"Adaptive, warm": printed, "Adaptive, cold": cold}
    missing = "It passed the limit on rounds." if bench.full else "Run with --full."
    for name, variant in _FIXED.items() if bench.full else ():
        try:
            plans[name] = bench.clear("case-1", stated, variant)
        except MarketError as error:  # a cold start comes near that limit
            if not isinstance(error.__cause__, NoConvergence):
                raise

    def gap(plan: DayResult) -> float:
        return 100 * (best - welfare(plan)) / abs(best)

    settled_gap = "Of the settled plan's true welfare, against the central optimum."
    bench.compare("Case 1: welfare, central", 13.9869, best, f"{CURVES} One solve of the convex form.")
    bench.measure("Exact form by admm: gap (%)", gap(exact), settled_gap)
    bench.compare("Contraction: welfare", 13.9858, welfare(own), f"{CURVES} At its true cost.")
    bench.compare("Contraction: gap (%)", "below 0.01", gap(own), f"{settled_gap} {_UNSTATED}")
    bench.compare("Contraction: gap ($)", 0.0011, best - welfare(own), settled_gap)
    bench.measure(
        "Contraction: bound on its gap ($)", own.cleared.gap_bound, "What the agents prove by themselves."
    )
    bench.compare("Contraction: stages", 3, len(stage_rounds(own)), _UNSTATED)
    bench.compare("Contraction: iterations", 488, sum(stage_rounds(own)), _UNSTATED)
    note = "(46) keeps a share that the first stage set to zero at or near zero."
    bench.compare("Printed boxes: gap (%)", "below 0.01", gap(printed), note)
    bench.compare("Printed boxes: stages", 3, len(stage_rounds(printed)), _UNSTATED)
    for name, published in _ITERATIONS.items():
        ours, note = (sum(stage_rounds(plans[name])), _UNSTATED) if name in plans else (None, missing)
        bench.compare(f"Printed boxes: iterations, {name.lower()}", published, ours, note)
    bench.measure("Exact form by admm: iterations", len(exact.residuals), "With its finish, to max_gap.")
    rows = []
    for name, plan in plans.items():
        stages = stage_rounds(plan)
        rows.append((name, " + ".join(map(str, stages)), sum(stages), welfare(plan), gap(plan)))
    columns = ["Penalties and start", "Iterations by stage", "In all", "Welfare", "Gap, %"]
    note = "Every stage stops by the same test. The iterations of the finish are left out."
    bench.tables.append(Table("Printed boxes: warm against cold start (Table 5)", columns, rows, note=note))
    shown = {"Contraction": own, "Printed, warm": printed, "Printed, cold": cold, "Exact form": exact}
    residuals = {name: plan.residuals for name, plan in shown.items()}
    note = "Each jump is a new set of boxes."
    bench.convergence("Distance from agreement (Fig. 6)", residuals, x_label="Iteration", note=note)
    return own
