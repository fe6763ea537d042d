"""Clear seeded random markets by each algorithm, and compare them with an independent mixed-integer solve.

The markets have real homes, negative prices, on/off plants, and caps near the least possible emissions. One
counts as convex if dropping the on/off and one-way rules leaves its optimum as it is.

Gaps and losses are shares of the sum of the members' absolute costs. The gain from trade is what the optimum
saves against managing alone, with no cap, and counts as at least 1% of that sum.

The exit status is 1 if a feasible market does not clear, if a schedule breaks a rule or a member loses, if a
convex market's gap passes 0.01%, if gap_bound is below the true gap, or if the other markets keep less than
98% of their gain on average.
"""

import argparse
import json
import statistics
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from operator import neg
from pathlib import Path
from typing import NamedTuple

from benchmarks.printing import print_table
from clearing.errors import ClearingError, Infeasible
from tests import reference
from tests.markets import OPTIMISING, clear_document
from tests.random_markets import random_document, random_homes
from tests.soundness import assert_sound

WITHIN, LEAST_MEAN_GAIN = 1e-4, 0.98


class Answer(NamedTuple):
    """The reference's. The costs are None if nothing is feasible."""

    market: dict
    cost: float | None
    relaxed_cost: float | None
    gain: float


class Trial(NamedTuple):
    seed: int
    algorithm: str
    error: str = ""
    feasible: bool = True
    convex: bool = True
    gap: float = 0.0
    gain_kept: float = 1.0
    loss: float = 0.0
    """The most by which a member does worse than alone."""
    bound_holds: bool = True
    rounds: int = 0

    def faults(self):
        found = {
            self.error: self.error,
            f"the gap is {self.gap:.4%}": self.convex and abs(self.gap) > WITHIN,
            f"a member loses {self.loss:.4%}": self.loss > WITHIN,
            "gap_bound is absent or below the true gap": not self.bound_holds,
        }
        return [f"seed {self.seed}, {self.algorithm}: {fault}" for fault, holds in found.items() if holds]


def answer_to(seed, core):
    if core:
        market = random_document(seed)
        return Answer(market, cost := reference.solve(market).cost, cost, 0.0)
    market = random_homes(seed)
    optimum, relaxed = reference.solve_with_choices(market), reference.solve(market)
    uncapped = {key: value for key, value in market.items() if key != "carbon"}
    alone = (
        reference.solve_with_choices(uncapped | {"participant": [each]}) for each in market["participant"]
    )
    together = reference.solve_with_choices(uncapped) if "carbon" in market else optimum
    gain = sum(each.cost for each in alone) - together.cost
    return Answer(market, optimum and optimum.cost, relaxed and relaxed.cost, gain)


def trial_of(seed, algorithm, answer, core):
    try:
        day = clear_document(answer.market, algorithm, seed=seed)
        assert_sound(day, answer.market)
    except (ClearingError, AssertionError) as error:
        rightly = answer.cost is None and isinstance(error, Infeasible) and "allowance" in str(error)
        return Trial(seed, algorithm, "" if rightly else f"{type(error).__name__}: {error}", not rightly)
    if answer.cost is None:
        return Trial(seed, algorithm, "it cleared, although the reference finds nothing feasible")
    stake, gap = day.absolute_cost or 1.0, day.total_cost - answer.cost
    return Trial(
        seed,
        algorithm,
        convex=answer.cost - answer.relaxed_cost <= 10 * reference.ACCURACY * stake,
        gap=gap / stake,
        gain_kept=min(1 - gap / max(answer.gain, 0.01 * stake), 1.0),
        loss=day.worst_loss / stake,
        bound_holds=not core if day.gap_bound is None else day.gap_bound >= gap - reference.ACCURACY * stake,
        rounds=day.rounds,
    )


def trials_of(seed, algorithms, core, answers):
    kept = answers and answers / f"{'core' if core else 'homes'}-{seed}.json"
    if kept and kept.exists():
        answer = Answer(*json.loads(kept.read_text()))
    else:
        answer = answer_to(seed, core)
        if kept:
            kept.write_text(json.dumps(answer))
    return [trial_of(seed, algorithm, answer, core) for algorithm in algorithms]


def run_trials(seeds, algorithms, jobs=None, core=True, answers=None):
    """Yield every trial, and report each fault as it is found."""
    with ProcessPoolExecutor(jobs) as pool:
        for trials in pool.map(partial(trials_of, algorithms=algorithms, core=core, answers=answers), seeds):
            for trial in trials:
                for fault in trial.faults():
                    print(fault, file=sys.stderr)
                yield trial


def mean_gain_kept(trials):
    return statistics.fmean([trial.gain_kept for trial in trials if not trial.convex] or [1.0])


def summary_row(algorithm, trials):
    cleared = [trial for trial in trials if trial.feasible and not trial.error]
    convex, others = ([trial for trial in cleared if trial.convex == kind] for kind in (True, False))

    def worst(among, field, badness):
        trial = max(among, key=lambda each: badness(getattr(each, field)), default=None)
        return f"{getattr(trial, field):.4%} (seed {trial.seed})" if trial else "-"

    rounds = [trial.rounds for trial in cleared] or [0]
    return (
        algorithm,
        f"{len(cleared)} of {sum(trial.feasible for trial in trials)}",
        str(sum(not trial.feasible for trial in trials)),
        f"{len(convex)}: {worst(convex, 'gap', abs)}",
        f"{len(others)}: {mean_gain_kept(others):.2%}, {worst(others, 'gain_kept', neg)}",
        worst(cleared, "loss", abs),
        f"{statistics.median(rounds):.0f}, {max(rounds)}",
    )


def main():
    parser = argparse.ArgumentParser("scripts/random-markets", description=__doc__)
    parser.add_argument("--count", type=int, default=200, help="how many markets (default: 200)")
    parser.add_argument("--first", type=int, default=0, help="the first seed (default: 0)")
    parser.add_argument(
        "--algorithm", choices=OPTIMISING, action="append", help="may be repeated (default: all)"
    )
    parser.add_argument("--jobs", type=int, help="processes (default: one a core)")
    parser.add_argument("--core", action="store_true", help="draw only convex markets of the core's devices")
    parser.add_argument(
        "--answers", type=Path, help="a folder that keeps the markets and their optima for reuse"
    )
    options = parser.parse_args()
    if options.count < 1 or options.first < 0:
        parser.error("--count must be at least 1, and --first at least 0")
    algorithms = options.algorithm or OPTIMISING

    if options.answers:
        options.answers.mkdir(parents=True, exist_ok=True)

    seeds = range(options.first, options.first + options.count)
    trials = list(run_trials(seeds, algorithms, options.jobs, options.core, options.answers))

    by_algorithm = {name: [trial for trial in trials if trial.algorithm == name] for name in algorithms}
    columns = "Convex: worst gap", "Others: gain kept, mean and worst", "Worst loss", "Rounds: median, most"
    print_table(
        ("Algorithm", "Cleared", "Rightly refused", *columns),
        [summary_row(name, own) for name, own in by_algorithm.items()],
    )
    too_little = any(mean_gain_kept(own) < LEAST_MEAN_GAIN for own in by_algorithm.values())
    return int(too_little or any(trial.faults() for trial in trials))


if __name__ == "__main__":
    sys.exit(main())
