"""Fig. 6 and Table 5: the exact convex form, and the paper's own method beside it."""

from clearing.errors import NoConvergence
from tallywatt.day.result import DayResult
from tallywatt.errors import MarketError
from tallywatt.papers.bench import Bench, Figure
from tallywatt.papers.wu import cases
from tallywatt.papers.wu.measures import CURVES, welfare
from tallywatt.report.figures import LineChart, Series, Table

_UNSTATED = "The paper's curves, penalties and widths are not stated."
_FIXED = {"Fixed, warm": "contraction-fixed", "Fixed, cold": "contraction-fixed-cold"}


def stage_rounds(plan: DayResult) -> list[int]:
    """Return the iterations of ADMM in each stage of `contraction`, without those of the finish."""
    return [
        int(plan.cleared.figures[f"rounds_in_stage_{n + 1}"])
        for n in range(int(plan.cleared.figures["stages"]))
    ]


def compare_methods(bench: Bench, exact: DayResult) -> DayResult:
    """`exact` is Case 1 by `admm`. Return it by `contraction`."""
    stated = cases.full_market()
    best = welfare(bench.clear("case-1", stated, "central"))
    own = bench.settle("case-1-contraction", stated, "contraction")
    plans = {"Adaptive, warm": own, "Adaptive, cold": bench.clear("case-1", stated, "contraction-cold")}
    missing = "It passed the limit on rounds." if bench.full else "Run with --full."
    for name, variant in _FIXED.items() if bench.full else ():
        try:
            plans[name] = bench.clear("case-1", stated, variant)
        except MarketError as error:  # a cold start comes near that limit
            if not isinstance(error.__cause__, NoConvergence):
                raise

    def gap(plan: DayResult) -> float:
        return 100 * (best - welfare(plan)) / abs(best)

    def iterations(name: str, published: int | None) -> Figure:
        ours, note = (sum(stage_rounds(plans[name])), _UNSTATED) if name in plans else (None, missing)
        label = f"Contraction: iterations, {name.lower()}"
        return Figure(label, published, ours, note, None if published is None else False)

    settled_gap = "Of the settled plan's true welfare, against the central optimum."
    bench.figures += [
        Figure("Case 1: welfare, central", 13.9869, best, f"{CURVES} One solve of the convex form.", False),
        Figure("Exact form by admm: gap (%)", None, gap(exact), settled_gap),
        Figure("Contraction: welfare", 13.9858, welfare(own), f"{CURVES} At its true cost.", False),
        Figure("Contraction: gap (%)", "below 0.01", gap(own), f"{settled_gap} {_UNSTATED}", False),
        Figure("Contraction: gap ($)", 0.0011, best - welfare(own), settled_gap, False),
        Figure(
            "Contraction: bound on its gap ($)",
            None,
            own.cleared.gap_bound,
            "What the agents prove by themselves.",
        ),
        Figure("Contraction: stages", 3, len(stage_rounds(own)), _UNSTATED, False),
        iterations("Adaptive, warm", 488),
        iterations("Adaptive, cold", None),
        iterations("Fixed, warm", 2002),
        iterations("Fixed, cold", 3487),
        Figure("Exact form by admm: iterations", None, len(exact.residuals), "With its finish, to max_gap."),
    ]
    bench.tables.append(
        Table(
            "Contraction: warm against cold start (Table 5)",
            ["Penalties and start", "Iterations by stage", "In all", "Welfare", "Gap, %"],
            [
                [
                    name,
                    " + ".join(map(str, stage_rounds(plan))),
                    sum(stage_rounds(plan)),
                    welfare(plan),
                    gap(plan),
                ]
                for name, plan in plans.items()
            ],
            note="Every stage stops by the same test. The iterations of the finish are left out.",
        )
    )
    shown = {"Contraction, warm": own, "Contraction, cold": plans["Adaptive, cold"], "Exact form": exact}
    bench.charts.append(
        LineChart(
            "Distance from agreement (Fig. 6)",
            range(1, 1 + max(len(plan.residuals) for plan in shown.values())),
            [
                Series(name, plan.residuals, x=range(1, len(plan.residuals) + 1))
                for name, plan in shown.items()
            ],
            x_label="Iteration",
            y_label="Residual",
            log_y=True,
            note="Each jump is a new set of boxes.",
        )
    )
    return own
