#!/usr/bin/env python
"""Settle the day of a result folder again, alone and repeated, and print the ledger's gas and CPU time.

Copies of the day get their seats shuffled together, so that no two neighbours in the roster need trade.
"""

import argparse
import random
import sys
import time
from dataclasses import replace
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from ledger.chain.embedded import EmbeddedChain
from ledger.markets import audit_directory
from ledger.records import Day
from tests.ledger.markets import COIN, Community, scheduled_readings

DAILY = ("open", "commit", "settle")
KINDS = (*DAILY, "all in", "deliver", "admit", "mandate", "fund", "deploy")


def settle_again(day: Day, copies: int) -> tuple[Community, float]:
    """Return the community, and the CPU seconds from opening to settlement."""
    size = len(day.terms.roster)
    seats = random.Random(0).sample(range(size * copies), size * copies) if copies > 1 else list(range(size))
    roster, statements = {}, {}
    for own in (seats[start : start + size] for start in range(0, len(seats), size)):
        for old, seat in enumerate(day.terms.roster):
            roster[own[old]] = replace(
                seat, federation=None if seat.federation is None else own[seat.federation]
            )
            statement = day.statements[old].statement
            trades = (
                trade._replace(seller=own[trade.seller], buyer=own[trade.buyer]) for trade in statement.trades
            )
            statements[own[old]] = replace(statement, seat=own[old], trades=tuple(sorted(trades)))

    community = Community.on(EmbeddedChain(), len(seats), 1000 * COIN)
    mandates, ordered = community.market.mandates(community.addresses), [statements[s] for s in sorted(seats)]
    seated = (
        replace(roster[seat], address=each, mandate=mandates[each]) for seat, each in enumerate(mandates)
    )
    terms, started = replace(day.terms, roster=tuple(seated)), time.process_time()
    settled = community.settle(terms, ordered, len(day.rounds), day.binding.prices)
    seconds = time.process_time() - started
    community.deliver(settled, [scheduled_readings(each, terms) for each in ordered])
    return community, seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("result", type=Path, help="a folder that `tallywatt run` wrote")
    parser.add_argument("--copies", type=int, nargs="+", default=[1, 10])
    options = parser.parse_args()

    day = audit_directory(options.result / "ledger").days[0]
    print("Gas for each member, at the Prague fork; CPU seconds from opening to settlement")
    print("".join(f"{column:>9}" for column in ("members", "trades", *KINDS, "seconds")))
    for copies in options.copies:
        community, seconds = settle_again(day, copies)
        members, gas = len(community.keys), community.market.gas
        gas["all in"] = sum(gas[kind] for kind in DAILY)
        counts = members, copies * len(day.trades), *(gas[kind] // members for kind in KINDS)
        print("".join(f"{count:9,}" for count in counts) + f"{seconds:9.1f}", flush=True)


if __name__ == "__main__":
    main()
