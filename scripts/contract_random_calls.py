#!/usr/bin/env python
"""Let the operator and the authority collude against members, in random markets, and count the calls."""

import argparse
import sys
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from tests.ledger.machine import drive
from tests.ledger.markets import Community, SteadyChain


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--calls", type=int, default=100_000, help="at least this many (default: 100,000)")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()

    deployed, calls, seed = Community.on(SteadyChain(), size=4), Counter(), options.seed
    while calls.total() < options.calls:
        drive(deployed, seed, 200, calls)
        taken = sum(count for (_, was_taken), count in calls.items() if was_taken)
        print(f"seed {seed}: {calls.total():,} calls so far, {taken:,} of them taken", file=sys.stderr)
        seed += 1

    print(f"{'entry point':18}{'taken':>8}{'refused':>9}")
    for name in sorted({name for name, _ in +calls}):
        print(f"{name:18}{calls[name, True]:8,}{calls[name, False]:9,}")
    print(f"{calls.total():,} calls. No member lost more than its mandate allowed, and each could withdraw.")


if __name__ == "__main__":
    main()
