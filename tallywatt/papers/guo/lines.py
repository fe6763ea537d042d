"""Fig. 6: line limits from 6 to 10 kW, as the paper sets them and with room kept for reserve."""

from tallywatt.day.result import DayResult
from tallywatt.papers.bench import Bench
from tallywatt.papers.guo import cases, trials
from tallywatt.papers.guo.measures import congestion_rent, flows_kw, nodal_prices
from tallywatt.papers.measures import grid_kwh
from tallywatt.report.blocks import BarChart, Cell, LineChart, Series, Table

LIMITS_KW = (6, 7, 8, 9, 10)


def limit_lines(bench: Bench, pool: DayResult) -> None:
    """`pool` is the plan at the stated limit, which is the highest."""

    def plan_at(limit_kw: int, secure: bool) -> DayResult:
        if (limit_kw, secure) == (LIMITS_KW[-1], False):
            return pool
        name = f"lines-{limit_kw}kw{'-secure' * secure}"
        through = bench.settle if limit_kw == LIMITS_KW[0] else bench.clear
        return through(name, cases.with_lines(cases.pool_market(), limit_kw, secure), "admm")

    plans, secure = ({kw: plan_at(kw, each) for kw in LIMITS_KW} for each in (False, True))
    short_kw, tight, kept = trials.table_shortfalls_kw(), plans[LIMITS_KW[0]], secure[LIMITS_KW[0]]

    figure = "The paper shows flows only in a figure, and its lines too: ours are assumed."
    called = "Share of draws in which called reserve takes a line past its limit."
    at = f"Lines of {LIMITS_KW[0]} kW"
    bench.compare("Flow on line 9-4 with room to spare (kW)", "Fig. 6", flows_kw(pool)["9-4"], figure)
    bench.measure(f"{at}: total cost", tight.total_cost, "Limits are drawn in by 0.05%.")
    bench.measure(f"{at}: congestion rent", congestion_rent(tight), "Paid to the operator.")
    bench.measure(f"{at}: risk of overload", trials.overload_risk(tight, short_kw), called)
    bench.measure(f"{at}, secure: total cost", kept.total_cost, "Limits hold whatever is called.")
    bench.measure(f"{at}, secure: risk of overload", trials.overload_risk(kept, short_kw), called)

    flows = [flows_kw(plan) for plan in plans.values()]
    series = [
        Series(line, [abs(each[line]) for each in flows])
        for line in flows[0]
        if any(abs(each[line]) > 0.01 for each in flows)
    ]
    bench.charts.append(
        LineChart(
            "Flows under each line limit (Fig. 6)",
            [f"{kw} kW" for kw in LIMITS_KW],
            series,
            x_label="Limit",
            y_label="kW",
            from_zero=True,
        )
    )
    prices = nodal_prices(tight)
    above = [price - pool.mean_price("energy") for price in prices.values()]
    bench.charts.append(
        BarChart(
            "Nodal prices with lines of 6 kW",
            [f"Bus {bus}" for bus in prices],
            [Series("Above the price with no congestion", above)],
            y_label="$ per kWh",
            note="Against the one price that holds with no congestion. Line 9-4 is full.",
        )
    )

    def row(limit_kw: int, kind: str, plan: DayResult) -> list[Cell]:
        rent, risk = round(congestion_rent(plan), 4), trials.overload_risk(plan, short_kw)
        return [limit_kw, kind, plan.total_cost, rent, flows_kw(plan)["9-4"], risk, round(grid_kwh(plan), 4)]

    columns = ["Limit, kW", "Limits hold for", "Total cost", "Rent", "Line 9-4, kW", "Risk of overload"]
    rows = [row(kw, "The schedule", plans[kw]) for kw in LIMITS_KW]
    rows += [row(kw, "Every call", secure[kw]) for kw in LIMITS_KW]
    bench.tables.append(Table("Line limits", [*columns, "Grid, kWh"], rows, note=f"Risk: {called.lower()}"))
