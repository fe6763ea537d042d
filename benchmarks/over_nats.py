"""Clear one day in one process and over NATS, in turns, and compare the times and count the bytes.

Over NATS the agents run in processes of their own behind a broker on loopback, and read the chain for
themselves. The last day is settled and audited. The exit status is 1 if the median ratio of the times is
above 3, or if the two ways reach different costs. A busy machine distorts the ratio.
"""

import argparse
import os
import sys
import time
from collections import Counter
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from statistics import median

import psutil

from benchmarks.printing import print_table
from ledger import markets as ledgers
from ledger.chain.embedded import EmbeddedChain
from ledger.chain.node import NodeChain
from ledger.format2.client import Market
from ledger.keys import Key
from ledger.terms import Mandate
from tallywatt.cli.run import DEMO
from tallywatt.day.community import LocalCommunity
from tallywatt.deploy.simulation.community import MAX_PROCESSES, simulated_community
from tallywatt.scenario.algorithm import choose_algorithm
from tallywatt.scenario.reader import read_scenario
from tests.anvil import running_anvil

TARGET = 3.0
SEED = 1


def total_cost(community):
    return sum(outcome.cost for outcome in community.outcomes().values())


def in_one_process(scenario, algorithm):
    community, started, cpu_started = LocalCommunity(scenario, SEED), time.perf_counter(), time.process_time()
    community.clear(algorithm, bytes(32), lambda root: None)
    seconds = {"alone_s": time.perf_counter() - started, "alone_cpu_s": time.process_time() - cpu_started}
    return seconds | {"alone_cost": total_cost(community)}


def over_nats(scenario, algorithm, processes, rpc):
    chain, authority, roots = NodeChain(rpc) if rpc else EmbeddedChain(), Key(), []
    market, before = Market.deploy(chain, Key(), authority.address), set(psutil.Process().children(True))
    keys = [Key() for _ in scenario.participants]
    addresses = [key.address for key in keys]
    market.admit(addresses)
    market.give_mandates((key, Mandate(10**27, 0, 2**20, 255)) for key in keys)
    market.fund(dict.fromkeys([*addresses, authority.address], 10**27))
    with simulated_community(scenario, SEED, market, keys, rpc, processes) as community:
        community.terms = market.with_mandates(replace(community.terms, algorithm=algorithm))
        day, ours = market.open_day(community.terms, authority), set(psutil.Process().children(True)) - before
        scope, marks = market.binding(day).scope, {}

        def meters():
            read = Counter(
                community.requester.traffic, wall_s=time.perf_counter(), operator_s=time.process_time()
            )
            for process in ours:
                read["broker_s" if "nats" in process.name() else "agents_s"] += sum(process.cpu_times()[:2])
            return read

        def watch(rounds, residual):
            marks[rounds] = Counter(community.requester.traffic)

        start = meters()
        prices = community.clear(algorithm, scope, roots.append, watch).prices
        used = meters() - start
        market.commit(day, roots)
        market.settle(
            day, community.terms, community.sign(replace(market.binding(day), prices=prices)), prices
        )
        assert len(ledgers.audit(chain, market.address).days[day].statements) == len(addresses)
        # The median round is one in which nothing was sent twice.
        rounds = [marks[index] - marks[index - 1] for index in marks if index - 1 in marks]
        typical = {
            f"round_{way}": median(each[f"bytes_{way}"] for each in rounds) for way in ("sent", "received")
        }
        return {
            **used,
            **typical,
            "rounds": len(roots),
            "largest": community.requester.largest_bytes,
            "cost": total_cost(community),
        }


def main():
    parser = argparse.ArgumentParser("scripts/benchmark-nats", description=__doc__)
    parser.add_argument("scenario", nargs="?", type=Path, default=DEMO, help="by default that of the demo")
    parser.add_argument("--algorithm")
    parser.add_argument("--processes", type=int, default=MAX_PROCESSES, help="that host the agents")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--anvil", action="store_true", help="use anvil, and not the embedded chain")
    options = parser.parse_args()
    scenario = read_scenario(options.scenario)
    algorithm, members, runs = choose_algorithm(scenario, options.algorithm), len(scenario.participants), []
    in_one_process(scenario, "pro-rata" if algorithm == "pro-rata" else "pool")  # warms up the imports
    with running_anvil() if options.anvil else nullcontext() as rpc:
        for _ in range(options.repeats):
            run = in_one_process(scenario, algorithm) | over_nats(scenario, algorithm, options.processes, rpc)
            runs.append(Counter(run, ratio=run["wall_s"] / run["alone_s"]))

    def middle(name):
        return median(run[name] for run in runs)

    member_rounds = members * middle("rounds")
    print(
        f"{scenario.name}: {members} members in {min(options.processes, members)} processes, by {algorithm}"
    )
    print(f"{os.cpu_count()} cores, with a load of {psutil.getloadavg()[1]:.1f}; medians of {len(runs)}\n")
    rows = [
        ("Rounds", f"{middle('rounds'):.0f}"),
        ("Total cost in one process, and over NATS", f"{middle('alone_cost'):.6f}, {middle('cost'):.6f}"),
        ("Clearing in one process, s (CPU s)", f"{middle('alone_s'):.2f} ({middle('alone_cpu_s'):.2f})"),
        ("Clearing over NATS, s", f"{middle('wall_s'):.2f}"),
        ("Ratio", f"{middle('ratio'):.2f}"),
        *(
            (
                f"CPU of the {part}, s (ms a member and round)",
                f"{cpu_s:.2f} ({1e3 * cpu_s / member_rounds:.2f})",
            )
            for part in ("operator", "agents", "broker")
            for cpu_s in [middle(f"{part}_s")]
        ),
        ("Bytes from an agent in a round", f"{middle('round_received') / members:,.0f}"),
        ("Bytes to an agent in a round", f"{middle('round_sent') / members:,.0f}"),
        ("Bytes of the largest message to an agent", f"{middle('largest'):,.0f}"),
        (
            "Bytes to and from an agent in all",
            f"{(middle('bytes_sent') + middle('bytes_received')) / members:,.0f}",
        ),
    ]
    print_table(("What", "Measured"), rows)
    return middle("ratio") > TARGET or any(abs(run["cost"] - run["alone_cost"]) > 1e-9 for run in runs)


if __name__ == "__main__":
    sys.exit(main())
