"""Run seeded days through the real agents, encryption, records and contract, on a network that misbehaves.

Up to 30% of frames are lost, as many repeated and as many late; some are damaged; agents crash and the
broker goes down. Each day must settle correctly or abort with nothing lost, or the exit status is 1.
"""

import argparse
import sys
import tempfile
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.printing import print_table
from tests.faults import faulty_day, weather_of

ENDINGS = {
    "untouched": "settled exactly as with no faults",
    "settled": "settled at the optimum after an absence",
    "aborted": "aborted with nothing lost",
}


def trial(seed):
    """Return the day, or what went wrong."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            return faulty_day(seed, Path(folder))
        except Exception:
            replay = f"scripts/faults --first {seed} --seeds 1"
            return f"{traceback.format_exc()}{weather_of(seed)}\nTo replay it: {replay}"


def main():
    parser = argparse.ArgumentParser("scripts/faults", description=__doc__)
    parser.add_argument("--seeds", type=int, default=200, help="how many days (default 200)")
    parser.add_argument("--first", type=int, default=0, help="the first seed (default 0)")
    parser.add_argument("--jobs", type=int, help="how many processes (default one a core)")
    options = parser.parse_args()
    with ProcessPoolExecutor(options.jobs) as pool:
        results = list(pool.map(trial, range(options.first, options.first + options.seeds)))
    failures = [result for result in results if isinstance(result, str)]
    days = [result for result in results if not isinstance(result, str)]
    endings, faults = Counter(day.ending for day in days), sum((day.faults for day in days), Counter())
    rows = [(f"Days {words}", endings[ending]) for ending, words in ENDINGS.items()]
    rows += [("Days that FAILED", len(failures)), ("Members left out", sum(day.left_out for day in days))]
    rows += [("Frames published", sum(day.frames for day in days))]
    rows += [(f"Faults: {fault}", count) for fault, count in sorted(faults.items())]
    print_table(("What", "Count"), [(what, f"{count:,}") for what, count in rows])
    for failure in failures:
        print(f"\n{failure}", file=sys.stderr)
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main())
