#!/usr/bin/env python
"""Settle the day of a result folder again, alone and repeated, and print the ledger's gas and CPU time.

Copies of the day get their seats shuffled together, so that every page of seats trades with every other.
"""

import argparse
import random
import sys
import time
from dataclasses import replace
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from ledger.chain.embedded import EmbeddedChain
from ledger.format1.replay import audit, audit_directory
from ledger.records import Day
from tests.ledger.markets import COIN, Community

KINDS = ("deploy", "admit", "fund", "open", "commit", "settle")


def settle_again(day: Day, copies: int) -> tuple[Community, float, float]:
    """Return the community, and the CPU seconds from deployment to settlement and of the audit."""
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

    started = time.process_time()
    community = Community.on(EmbeddedChain(), len(seats), 10**9 * COIN)
    seated = tuple(replace(roster[seat], address=address) for seat, address in enumerate(community.addresses))
    community.settle(
        replace(day.terms, roster=seated), [statements[seat] for seat in sorted(seats)], len(day.rounds)
    )
    settled = time.process_time()
    audit(community.market.chain, community.market.address)
    return community, settled - started, time.process_time() - settled


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("result", type=Path, help="a folder that `tallywatt run` wrote")
    parser.add_argument("--copies", type=int, nargs="+", default=[1, 10])
    options = parser.parse_args()

    day = audit_directory(options.result / "ledger").days[0]
    print("Gas for each member, at the Prague fork; CPU seconds in all")
    print("".join(f"{column:>10}" for column in ("members", "trades", *KINDS, "ledger s", "audit s")))
    for copies in options.copies:
        community, ledger_s, audit_s = settle_again(day, copies)
        members = len(community.keys)
        counts = members, copies * len(day.trades), *(community.market.gas[kind] // members for kind in KINDS)
        print("".join(f"{count:10,}" for count in counts) + f"{ledger_s:10.1f}{audit_s:10.1f}", flush=True)


if __name__ == "__main__":
    main()
