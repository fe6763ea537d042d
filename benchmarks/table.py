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
from pathlib import Path
from typing import NamedTuple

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
    return f"{seconds / other_s:.1f} times: {seconds:.2f} s against {other_s:.2f} s"


class Case:
    """A scenario, with each measurement taken once and only if a row asks for it."""

    def __init__(self, name, path, repeats):
        self.name, self.path, self._repeats = name, path, repeats

    def _quickest(self, measure, repeats=None):
        print(f"{self.name}: {measure.__name__.replace('_', ' ')}", file=sys.stderr)
        runs = [measures.in_new_process(measure, self.path) for _ in range(repeats or self._repeats)]
        return runs[0] if len(runs) == 1 else min(runs, key=lambda run: run.seconds)

    day = cached_property(lambda self: self._quickest(measures.day))
    central = cached_property(lambda self: self._quickest(measures.central))
    peer = cached_property(lambda self: self._quickest(measures.peer))
    textbook = cached_property(lambda self: self._quickest(measures.textbook_day))
    bytes_sent = cached_property(lambda self: self._quickest(measures.bytes_sent, 1))

    @property
    def summary(self):
        return self.day.summary

    @property
    def clearing_s(self):
        return self.summary["seconds"]["clearing"]

    def gap(self, summary):
        """Return the distance from the optimum as a share of it, which is no less than of absolute costs."""
        return abs(summary["total_cost"] / self.central.cost - 1)


class Bench:
    """The cases, and a method for each group of rows."""

    GROUPS = (
        "settled",
        "baseline",
        "central",
        "rounds",
        "scale",
        "gas",
        "ledger",
        "bound",
        "random",
        "imports",
        "pypsa",
        "traffic",
    )

    def __init__(self, options, folder):
        homes, data, self._seeds = options.homes, options.data, options.seeds

        def built(name, document):
            return Case(name, write_scenario(document, folder / f"{name}.toml"), options.repeats)

        def given(name):
            return Case(name, data / "scenarios" / name / "scenario.toml", options.repeats)

        self.small = built(f"{homes:,} homes", suburb(homes, data))
        self.large = built(f"{10 * homes:,} homes", suburb(10 * homes, data))
        self.simple = built(f"{homes:,} homes, energy only", energy_only(suburb(homes, data)))
        self.street = (
            given("california-street") if data else Case("demo", DEMO / "scenario.toml", options.repeats)
        )
        self.suburb = given("sydney-100") if data else self.small
        self.real = [self.street, self.suburb, *([given("austria-community")] if data else [])]

    def settled(self):
        for case in self.real:
            gap = case.gap(case.summary)
            figure = f"{gap:.4%} from the optimum, by {case.summary['algorithm']}"
            yield Row(f"Settled and audited: {case.name}", figure, "within 0.01%", gap <= WITHIN)

    def baseline(self):
        for case in (self.street, self.suburb):
            slow = case.textbook.summary
            slow_s = slow["seconds"]["clearing"]
            ratio = slow_s / case.clearing_s
            figure = (
                f"{ratio:.1f} times faster: {case.clearing_s:.2f} s against {slow_s:.1f} s "
                f"({case.summary['rounds']} and {slow['rounds']} rounds)"
            )
            yield Row(f"Clearing against the baseline: {case.name}", figure, "at least 10 times", ratio >= 10)

    def central(self):
        yield self._against_central("Clearing", self.suburb.clearing_s)

    def ledger(self):
        yield self._against_central("Ledger", self.suburb.summary["seconds"]["ledger"])

    def _against_central(self, what, seconds):
        central_s = self.suburb.central.seconds
        figure = _times(seconds, central_s)
        measure = f"{what} against a central solve: {self.suburb.name}"
        return Row(measure, figure, "at most 3 times", seconds <= 3 * central_s)

    def rounds(self):
        for case in (self.street, self.suburb):
            rounds = case.summary["rounds"]
            met = rounds <= 150 and case.gap(case.summary) <= WITHIN
            yield Row(
                f"Rounds to 0.01%, cold: {case.name}", f"{rounds}, the finish included", "at most 150", met
            )

    def scale(self):
        small, large = self.small, self.large
        ratio, peak_gb = large.day.seconds / small.day.seconds, large.day.peak_bytes / 1e9
        figure = _times(large.day.seconds, small.day.seconds)
        yield Row(f"Whole run: {large.name} against {small.name}", figure, "at most 13 times", ratio <= 13)
        ratio = large.clearing_s / small.clearing_s
        figure = (
            f"{_times(large.clearing_s, small.clearing_s)} "
            f"({large.summary['rounds']} and {small.summary['rounds']} rounds)"
        )
        yield Row(f"Clearing: {large.name} against {small.name}", figure, "at most 13 times", ratio <= 13)
        yield Row(f"Peak memory: {large.name}", f"{peak_gb:.2f} GB", "under 2 GB", peak_gb < 2)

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
        trials = list(run_trials(range(self._seeds), ("pac-private", "pool")))
        below, failed = sum(not t.bound_holds for t in trials), sum(bool(t.error) for t in trials)
        figure = f"{below} of {len(trials)} days; {failed} did not clear"
        yield Row(
            f"gap_bound below the true gap: {self._seeds} random markets", figure, "never", not below + failed
        )

    def imports(self):
        for arguments in (["--help"], ["check", self.street.path]):
            command = [sys.executable, "-X", "importtime", "-m", "tallywatt", *arguments]
            lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
            heavy = {line.rpartition("|")[2].strip() for line in lines} & {"cvxpy", "web3"}
            figure = ", ".join(sorted(heavy)) or "neither"
            yield Row(f"cvxpy or web3 imported by {arguments[0]}", figure, "neither", not heavy)

    def pypsa(self):
        case = self.simple
        if importlib.util.find_spec("pypsa") is None:
            yield Row(f"Against PyPSA: {case.name}", "not measured: install the benchmark extra")
            return
        ours, theirs = case.summary["total_cost"], case.peer.cost
        figure = f"{abs(ours / theirs - 1):.4%} apart: {ours:.4f} and {theirs:.4f}"
        yield Row(
            f"Cost against PyPSA: {case.name}", figure, "within 0.01%", abs(ours / theirs - 1) <= WITHIN
        )
        yield Row(f"Clearing against PyPSA: {case.name}", _times(case.clearing_s, case.peer.seconds))

    def traffic(self):
        for case in dict.fromkeys([*self.real, self.small, self.large]):
            summary = case.summary
            gas = sum(summary["gas"].values())
            figure = (
                f"{summary['rounds']} rounds, {case.bytes_sent / 1e6:.1f} MB sent, "
                f"{case.day.peak_bytes / 1e6:.0f} MB at peak, {gas / 1e6:.1f} million gas"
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
        default=100,
        help="homes in the smaller suburb; the larger has ten times as many (default: 100)",
    )
    parser.add_argument("--seeds", type=int, default=100, help="random markets (default: 100)")
    parser.add_argument(
        "--repeats", type=int, default=3, help="each time is the quickest of so many (default: 3)"
    )
    options = parser.parse_args()
    if min(options.homes, options.seeds, options.repeats) < 1:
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
    print(f"{machine}, Python {platform.python_version()}\n")
    verdicts = {True: "yes", False: "NO", None: ""}
    print_table(("Measure", "Figure", "Target", "Met"), [(*row[:3], verdicts[row.met]) for row in rows])
    return int(any(row.met is False for row in rows))


if __name__ == "__main__":
    sys.exit(main())
