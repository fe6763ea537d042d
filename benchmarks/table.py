"""Measure speed, rounds, gas and memory in one run, and print the figures.

Times are wall-clock times, so use a quiet machine. A figure that misses its target is named on standard
error, and the exit status is then 1.
"""

import argparse
import importlib.util
import os
import platform
import subprocess
import sys
import tempfile
from functools import cached_property
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

import psutil

from benchmarks import measures
from benchmarks.homes import DEMO, energy_only, suburb
from benchmarks.printing import print_table
from benchmarks.random_markets import WITHIN, run_trials
from tallywatt import TallywattError
from tests.markets import write_scenario


class Row(NamedTuple):
    measure: str
    figure: str
    target: str = ""
    met: bool | None = None


def _times(seconds, other_s):
    return f"{seconds / other_s:.1f} times: {seconds:.4g} s against {other_s:.4g} s"


def _against(measure, seconds, other_s, most=None):
    target = "" if most is None else f"at most {most} times"
    return Row(measure, _times(seconds, other_s), target, None if most is None else seconds <= most * other_s)


def _clearing_s(run):
    return run.summary["seconds"]["clearing"]


class Case:
    """A scenario, with each measurement taken once and only if a row asks for it."""

    def __init__(self, name, path, repeats):
        self.name, self.path, self._repeats = name, path, repeats

    @cached_property
    def runs(self):
        """Of the command and of the baseline's script, which take turns."""
        print(f"{self.name}: the command and the baseline", file=sys.stderr)
        pairs = [
            (measures.command(self.path), measures.baseline_script(self.path)) for _ in range(self._repeats)
        ]
        return list(zip(*pairs, strict=True))

    def least(self, figure):
        """Return the least that the command took, and the least that the baseline did."""
        return [min(map(figure, runs)) for runs in self.runs]

    bytes_sent = cached_property(lambda self: measures.in_new_process(measures.bytes_sent, self.path))

    @property
    def summary(self):
        return self.runs[0][0].summary

    @property
    def gap(self):
        """The distance from the optimum as a share of it, which is no less than of absolute costs."""
        return abs(self.summary["total_cost"] / self.runs[1][0].summary["total_cost"] - 1)


class Bench:
    """The cases, and a method for each group of rows."""

    GROUPS = (
        "settled",
        "baseline",
        "core",
        "rounds",
        "plans",
        "scale",
        "gas",
        "bound",
        "random",
        "imports",
        "pypsa",
        "traffic",
    )

    def __init__(self, options, folder):
        self._options, self._folder, data = options, folder, options.data

        def given(name):
            return Case(name, data / "scenarios" / name / "scenario.toml", options.repeats)

        self.street = (
            given("california-street") if data else Case("demo", DEMO / "scenario.toml", options.repeats)
        )
        self.suburb = given("sydney-100") if data else self._built("100 homes", suburb(100))
        self.year = given("california-year") if data else self.street
        self.real = [self.street, self.suburb, *([given("austria-community")] if data else [])]

    def _built(self, name, document):
        return Case(name, write_scenario(document, self._folder / f"{name}.toml"), self._options.repeats)

    def settled(self):
        for case in self.real:
            figure = f"{case.gap:.4%} from the optimum, by {case.summary['algorithm']}"
            yield Row(f"Settled and audited: {case.name}", figure, "within 0.01%", case.gap <= WITHIN)

    def baseline(self):
        case = self.suburb
        yield _against(f"Clearing against the baseline: {case.name}", *case.least(_clearing_s), 3)
        yield _against("The whole command against its script", *case.least(attrgetter("seconds")), 4)
        yield _against("The same in CPU time", *case.least(attrgetter("cpu_s")))

    def core(self):
        cpu_s = measures.in_new_process(measures.on_one_core, self.suburb.path, self._options.repeats)
        baseline_s = cpu_s.pop("baseline")
        for way, seconds in cpu_s.items():
            yield _against(f"CPU time against the baseline, in one process: {way}", seconds, baseline_s)

    def rounds(self):
        for case, most in ((self.street, 110), (self.suburb, 50)):
            rounds, phases = case.summary["rounds"], case.summary["phases"].items()
            figure = f"{rounds}: {', '.join(f'{phase} {count}' for phase, count in phases)}"
            met = rounds <= most and case.gap <= WITHIN
            yield Row(f"Rounds to 0.01%, cold: {case.name}", figure, f"at most {most}", met)

    def plans(self):
        plan_s, solver_s = measures.in_new_process(measures.plans, self.year.path, self._options.repeats)
        yield _against(f"One more plan against Clarabel's time for it: {self.year.name}", plan_s, solver_s, 2)

    def scale(self):
        """Each size is run once."""
        runs = {}
        for homes in sorted(self._options.homes or (100, 1000)):
            run = runs[homes] = measures.command(
                self._built(f"{homes} homes", suburb(homes, self._options.data)).path
            )
            figure = (
                f"{run.seconds:.0f} s, {_clearing_s(run):.0f} s of it clearing; "
                f"{run.summary['rounds']} rounds, {run.cpu_s:.0f} CPU s, {run.peak_bytes / 1e9:.2f} GB"
            )
            yield Row(f"Settled and audited: {homes:,} homes", figure, "under 6 GB", run.peak_bytes < 6e9)
            if tenth := runs.get(homes / 10):
                yield _against(f"{homes:,} homes against {homes // 10:,}", run.seconds, tenth.seconds, 11)
                yield _against("The same in CPU time", run.cpu_s, tenth.cpu_s)

    def gas(self):
        summary = self.suburb.summary
        each = {kind: round(gas / summary["participants"]) for kind, gas in summary["gas"].items()}
        measure = f"Gas a participant: {self.suburb.name}"
        yield Row(
            f"{measure}, to settle", f"{each['settle']:,}", "at most 100,000", each["settle"] <= 100_000
        )
        parts = ", ".join(f"{kind} {gas:,}" for kind, gas in each.items())
        yield Row(f"{measure}, whole day", f"{sum(each.values()):,}: {parts}")

    def bound(self):
        for case in self.real:
            bound, cost = case.summary["gap_bound"], case.summary["total_cost"]
            share = float("nan") if bound is None else bound / abs(cost)
            yield Row(f"gap_bound: {case.name}", f"{share:.4%} of the cost", "under 0.1%", share < 1e-3)

    def random(self):
        trials = list(run_trials(range(self._options.seeds), ("pac-private", "pool")))
        below, failed = sum(not t.bound_holds for t in trials), sum(bool(t.error) for t in trials)
        figure = f"{below} of {len(trials)} days; {failed} did not clear"
        yield Row(
            f"gap_bound below the true gap: {self._options.seeds} random markets",
            figure,
            "never",
            not below + failed,
        )

    def imports(self):
        for arguments in (["--help"], ["check", self.street.path]):
            command = [sys.executable, "-X", "importtime", "-m", "tallywatt", *arguments]
            lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
            heavy = {line.rpartition("|")[2].strip() for line in lines} & {"cvxpy", "web3"}
            figure = ", ".join(sorted(heavy)) or "neither"
            yield Row(f"cvxpy or web3 imported by {arguments[0]}", figure, "neither", not heavy)

    def pypsa(self):
        case = self._built("100 homes, energy only", energy_only(suburb(100, self._options.data)))
        if importlib.util.find_spec("pypsa") is None:
            yield Row(f"Against PyPSA: {case.name}", "not measured: install the benchmark extra")
            return
        peer = [measures.in_new_process(measures.peer, case.path) for _ in range(self._options.repeats)]
        ours, theirs = case.summary["total_cost"], peer[0].cost
        figure = f"{abs(ours / theirs - 1):.4%} apart: {ours:.4f} and {theirs:.4f}"
        yield Row(
            f"Cost against PyPSA: {case.name}", figure, "within 0.01%", abs(ours / theirs - 1) <= WITHIN
        )
        yield _against(
            f"Clearing against PyPSA: {case.name}",
            case.least(_clearing_s)[0],
            min(each.seconds for each in peer),
        )

    def traffic(self):
        for case in self.real:
            summary = case.summary
            gas = sum(summary["gas"].values())
            figure = (
                f"{summary['rounds']} rounds, {case.bytes_sent / 1e6:.1f} MB sent, "
                f"{case.runs[0][0].peak_bytes / 1e6:.0f} MB at peak, {gas / 1e6:.1f} million gas"
            )
            yield Row(f"One day: {case.name}", figure)


def parse_options():
    parser = argparse.ArgumentParser("scripts/benchmark", description=__doc__)
    parser.add_argument(
        "data",
        nargs="?",
        type=Path,
        help="a folder of reference data, with scenarios/ and data/ (default: the bundled homes)",
    )
    parser.add_argument(
        "--only", choices=Bench.GROUPS, action="append", help="measure these rows alone; may be repeated"
    )
    parser.add_argument(
        "--homes",
        type=int,
        action="append",
        help="a size of suburb for the rows of scale; may be repeated (default: 100 and 1000)",
    )
    parser.add_argument("--seeds", type=int, default=100, help="random markets (default: 100)")
    parser.add_argument(
        "--repeats", type=int, default=3, help="each time is the quickest of so many (default: 3)"
    )
    options = parser.parse_args()
    if min(*(options.homes or ()), options.seeds, options.repeats) < 1:
        parser.error("--homes, --seeds and --repeats must be at least 1")
    if options.data and not all((options.data / name).is_dir() for name in ("scenarios", "data")):
        parser.error(f"{options.data} must hold the folders scenarios and data")
    return options


def main():
    options, rows = parse_options(), []
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(options, Path(folder))
        for group in options.only or Bench.GROUPS:
            try:
                for row in getattr(bench, group)():
                    rows.append(row)
                    print(f"  {row.measure}: {row.figure}", file=sys.stderr)
            except TallywattError as error:
                rows.append(Row(group, f"failed: {error}", met=False))
    machine = f"{platform.system()} on {platform.machine()}, {os.cpu_count()} cores"
    print(f"{machine}, Python {platform.python_version()}, load {psutil.getloadavg()[1]:.1f}\n")
    verdicts = {True: "yes", False: "NO", None: ""}
    print_table(("Measure", "Figure", "Target", "Met"), [(*row[:3], verdicts[row.met]) for row in rows])
    return int(any(row.met is False for row in rows))


if __name__ == "__main__":
    sys.exit(main())
