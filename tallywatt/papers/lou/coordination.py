"""Section 6.2: the algorithms against the central solve, and the feeder split into atoms."""

from tallywatt.day.result import DayResult
from tallywatt.papers.bench import Bench, Figure
from tallywatt.papers.lou import cases, published
from tallywatt.report.figures import LineChart, Series

_ATOM_HOURS = (12, 19)
_FULL_ATOM_HOURS = range(cases.HOURS)


def compare_algorithms(bench: Bench, central: DayResult, settled: DayResult) -> None:
    offers = round(settled.cleared.figures["bargaining_rounds"])
    quantities, prices = settled.residuals[: -offers or None], settled.residuals[-offers:]
    runs = {name: bench.clear(name, cases.feeder(), name) for name in ("admm", "pac")}
    measured = {
        name: (case.residuals, case.total_cost, case.seconds["clearing"]) for name, case in runs.items()
    }
    measured["pac-private"] = quantities, settled.total_cost, settled.seconds["clearing"]

    add = bench.figures.append
    add(Figure("Total cost, central (yuan)", published.COST, central.total_cost, published.ASSUMED, False))
    for name, (residuals, cost, seconds) in measured.items():
        their_rounds, their_cost, their_seconds = published.ALGORITHMS[name]
        bench.figures += [
            Figure(f"Total cost, {name} (yuan)", their_cost, cost, "Of the signed, rounded trades.", False),
            Figure(
                f"Above the central cost, {name} (%)",
                round(100 * (their_cost / published.COST - 1), 3),
                round(100 * (cost / central.total_cost - 1), 4),
                "Our target is 0.01.",
                False,
            ),
            Figure(
                f"Rounds, {name}",
                their_rounds,
                len(residuals),
                "The paper starts near the optimum, and we start cold."
                + (
                    " Ours end with pool rounds that even out equal members." if name == "pac-private" else ""
                ),
                False,
            ),
            Figure(
                f"Seconds, {name}",
                their_seconds,
                round(seconds, 1),
                "Theirs assumes that agents solve in parallel. Ours solve in turn, on this machine."
                + (" It includes the bargaining." if name == "pac-private" else ""),
                False,
            ),
        ]
    saved = 1 - published.ALGORITHMS["pac-private"][2] / published.ALGORITHMS["admm"][2]
    note = "Arithmetic on the paper's own times. Where it prints 87.35%, that is the share that remains."
    add(Figure("Time that PAC-Private saves against ADMM (%)", 12.65, 100 * saved, note, True))
    note = "By masked PAC. The paper gives no start, steps or factors."
    add(Figure("Rounds of bargaining", published.BARGAINING_ROUNDS, offers, note, False))

    bench.charts += [
        _convergence(
            "Fig. 6: negotiating quantities from a cold start",
            {name: residuals for name, (residuals, _, _) in measured.items()},
            "The jump in pac-private starts its last phase, which gives equal members equal quantities.",
        ),
        _convergence("Fig. 7: bargaining over prices", {"pac-private": prices}, ""),
    ]


def compare_operators(bench: Bench) -> None:
    """Each bus negotiates with its neighbours only, so news takes many rounds to cross the feeder."""
    hours = _FULL_ATOM_HOURS if bench.full else _ATOM_HOURS
    central = bench.clear("one operator", cases.some_hours(hours), "central")
    atoms = bench.clear("one atom a bus", cases.some_hours(hours, "atoms"), "pac-private")
    assert atoms.cleared.power_flow is not None and atoms.cleared.power_flow.cone_gap is not None
    span = "The whole day." if bench.full else "Noon and the evening peak only; --full runs the whole day."
    count = sum(each.operates_network for each in atoms.scenario.participants)
    method = "pac-private"
    if handed_over := atoms.cleared.figures.get("pool_took_over_in_round"):
        method += f", and from round {handed_over:.0f} by pool"
    bench.figures += [
        Figure(
            "Atoms: above the central cost with one operator (%)",
            None,
            round(100 * (atoms.total_cost / central.total_cost - 1), 4),
            f"{count} atoms and ten agents, by {method}. {span}",
        ),
        Figure("Atoms: rounds", None, len(atoms.residuals), span),
        Figure("Atoms: cone gap", None, round(atoms.cleared.power_flow.cone_gap, 5), span),
    ]


def _convergence(title: str, residuals: dict[str, list[float]], note: str) -> LineChart:
    series = [Series(name, each, x=range(1, len(each) + 1)) for name, each in residuals.items()]
    rounds = range(1, max(map(len, residuals.values())) + 1)
    return LineChart(title, rounds, series, x_label="Round", y_label="Residual", log_y=True, note=note)
