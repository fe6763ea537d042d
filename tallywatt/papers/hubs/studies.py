"""What the paper promises or needs but does not show. Every case here is solved by `central`."""

from tallywatt.day.result import DayResult
from tallywatt.papers.bench import Bench
from tallywatt.papers.hubs import cases
from tallywatt.report.blocks import LineChart, Series, Table

CAUTIONS = (0.0, 0.35, 0.7, 1.0)
PENALTIES = (0, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12)


def planned_share(day: DayResult) -> float:
    loads = {each.name: each.load for each in day.scenario.participants if each.load is not None}
    planned_kw = sum(day.schedules[name]["load_kw"].sum() for name in loads)
    return float(planned_kw / sum(load.kw.sum() for load in loads.values()))


def sweep_weights(bench: Bench) -> None:
    lines = [*(("necessity", caution) for caution in CAUTIONS), ("printed", 0.35)]
    days = {
        (mode, caution): [
            bench.clear(
                f"{mode}, psi {caution}, delta {penalty}", cases.robust(mode, caution, penalty), "central"
            )
            for penalty in PENALTIES
        ]
        for mode, caution in lines
    }
    labels = {(mode, caution): f"{mode}, ψ = {caution:g}" for mode, caution in lines}
    costs = [Series(labels[line], [day.total_cost for day in days[line]]) for line in lines]
    shares = {mode: [planned_share(day) for day in days[mode, 0.35]] for mode in ("necessity", "printed")}
    penalty = "Penalty δ, cents per kWh"
    bench.charts += [
        LineChart("Total cost over the two weights", PENALTIES, costs, x_label=penalty, y_label="cents"),
        LineChart(
            "Planned over forecast demand",
            PENALTIES,
            [Series(mode, values) for mode, values in shares.items()],
            x_label=penalty,
            note="At ψ = 0.35. The printed form plans for less than the forecast, whatever the penalty.",
        ),
    ]
    rows = [(delta, *(series.values[index] for series in costs)) for index, delta in enumerate(PENALTIES)]
    bench.tables.append(Table("Total cost over the two weights", ["δ", *labels.values()], rows, in_step=True))
    for mode, values in shares.items():
        first = next(
            delta for delta, share in zip(PENALTIES, values, strict=True) if share > values[-1] - 1e-6
        )
        note = "The paper promises this sweep and does not show it."
        bench.measure(f"Least swept penalty with full confidence, {mode}", first, note)


def storage_binaries(bench: Bench) -> None:
    rows = []
    for name, arguments in cases.STORAGE_CASES.items():
        market = cases.with_cheap_hours(*arguments)
        day, negotiated = (bench.clear(name, market, algorithm) for algorithm in ("central", "admm"))
        figures = day.cleared.figures
        # With no search, the relaxed optimum was settled as it was, or after a tie was broken.
        relaxed, binary = (figures.get(key, day.total_cost) for key in ("relaxed_cost", "integer_cost"))
        overlap_kw = figures.get("relaxed_overlap_kw", 0.0)
        found = "not tight" if binary - relaxed > 0.01 else "a tie" if overlap_kw else "tight"
        rows.append((name, relaxed, binary, negotiated.total_cost, overlap_kw, found))
        note = f"Wholesale price {name}. The relaxation runs {overlap_kw:.0f} kW both ways: {found}."
        bench.measure(f"Cost of storage binaries, {name}", binary - relaxed, note)
    columns = ["Wholesale price", "Relaxed", "Binary", "By admm", "Relaxed flow both ways, kW", "Relaxation"]
    bench.tables.append(Table("Storage with and without binaries", columns, rows, in_step=True))
