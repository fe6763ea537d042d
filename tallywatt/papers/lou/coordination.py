"""Section 6.2: the algorithms against the central solve, and the feeder split into atoms."""

from tallywatt.day.result import DayResult
from tallywatt.papers.bench import Bench
from tallywatt.papers.lou import cases, published
from tallywatt.papers.measures import percent_above

_ATOM_HOURS = (12, 19)
_AIM = "Our target is 0.01."
_COLD = "The paper starts near the optimum, and we start cold."
_IN_TURN = "Theirs assumes that agents solve in parallel. Ours solve in turn, on this machine."


def compare_algorithms(bench: Bench, central: DayResult, settled: DayResult) -> None:
    offers = round(settled.cleared.figures["bargaining_rounds"])
    days = {name: bench.clear(name, cases.feeder(), name) for name in ("admm", "pac")}
    days["pac-private"] = settled
    residuals = {name: day.residuals for name, day in days.items()}
    residuals["pac-private"], prices = settled.residuals[: -offers or None], settled.residuals[-offers:]

    bench.compare("Total cost, central (yuan)", published.COST, central.total_cost, published.ASSUMED)
    for name, day in days.items():
        cost, seconds = day.total_cost, day.seconds["clearing"]
        their_rounds, their_cost, their_seconds = published.ALGORITHMS[name]
        bench.compare(f"Total cost, {name} (yuan)", their_cost, cost, "Of the signed, rounded trades.")
        theirs, ours = percent_above(their_cost, published.COST), percent_above(cost, central.total_cost)
        bench.compare(f"Above the central cost, {name} (%)", round(theirs, 3), round(ours, 4), _AIM)
        last = name == "pac-private"
        note = _COLD + " Ours end with pool rounds that even out equal members." * last
        bench.compare(f"Rounds, {name}", their_rounds, len(residuals[name]), note)
        note = _IN_TURN + " It includes the bargaining." * last
        bench.compare(f"Seconds, {name}", their_seconds, round(seconds, 1), note)
    note = "By masked PAC. The paper gives no start, steps or factors."
    bench.compare("Rounds of bargaining", published.BARGAINING_ROUNDS, offers, note)

    note = "The jump in pac-private starts its last phase, which gives equal members equal quantities."
    bench.convergence("Fig. 6: negotiating quantities from a cold start", residuals, note=note)
    bench.convergence("Fig. 7: bargaining over prices", {"pac-private": prices})


def compare_operators(bench: Bench, periods: int) -> None:
    """Each bus negotiates with its neighbours only, so news takes many rounds to cross the feeder."""
    hours = range(periods) if bench.full else _ATOM_HOURS
    central = bench.clear("one operator", cases.some_hours(hours), "central")
    atoms = bench.settle("atoms", cases.some_hours(hours, "atoms"), "pac-private")
    assert atoms.cleared.power_flow is not None and atoms.cleared.power_flow.cone_gap is not None
    span = "The whole day." if bench.full else "Noon and the evening peak only; --full runs the whole day."
    count = sum(each.operates_network for each in atoms.scenario.participants)
    method = "pac-private"
    if handed_over := atoms.cleared.figures.get("pool_took_over_in_round"):
        method += f", and from round {handed_over:.0f} by pool"
    above = round(percent_above(atoms.total_cost, central.total_cost), 4)
    note = f"{count} atoms and ten agents, by {method}, settled and audited. {span}"
    bench.measure("Atoms: above the central cost with one operator (%)", above, note)
    bench.measure("Atoms: rounds", len(atoms.residuals), span)
    bench.measure("Atoms: cone gap", round(atoms.cleared.power_flow.cone_gap, 5), span)
