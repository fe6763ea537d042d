"""One seeded day under faults, judged against the ledger, a day with no faults and an independent solve."""

import math
import random
from collections import Counter
from typing import NamedTuple

from ledger import markets as ledgers
from ledger.records import Phase
from tallywatt.errors import MarketError
from tests import reference
from tests.deployments import DEPOSIT, SEED, Deployment, Weather, street
from tests.markets import clear_scenario


class Day(NamedTuple):
    seed: int
    ending: str
    """`untouched` (as with no faults), `settled` (after absences) or `aborted`."""
    faults: Counter
    frames: int
    left_out: int


def weather_of(seed):
    """Every third seed has the worst rates. In every fourth, a crashed member may stay down too long.

    In every twentieth the broker goes down for good.
    """
    draw = random.Random(seed)
    loss, repeat, delay = (0.3 if seed % 3 == 0 else draw.uniform(0, 0.3) for _ in range(3))
    longest_down_s = draw.choice((90, 300, 3000)) if seed % 4 == 3 else 10
    crash = draw.uniform(0.002, 0.008 if seed % 4 == 3 else 0.02)
    return Weather(
        loss,
        repeat,
        delay,
        draw.uniform(0, 0.03),
        crash,
        0.002,
        longest_down_s,
        draw.randrange(60, 160) if seed % 20 == 10 else math.inf,
    )


def faulty_day(seed, folder):
    """Raises AssertionError unless the day settles correctly, or is aborted with nothing lost."""
    draw = random.Random(f"market {seed}")
    written, algorithm = street(draw.randint(3, 5)), draw.choice(("pac-private", "pool", "admm"))
    deployment = Deployment(folder, written, weather_of(seed), seed)
    try:
        played = deployment.play(algorithm)
    except MarketError:
        played = None
    days = ledgers.audit(deployment.chain, deployment.market.address).days
    names = [deployment.names[seat.address] for seat in days[0].terms.roster] if days else []
    forfeits = {names[seat]: amount for seat, amount in days[0].forfeits.items()} if days else {}
    bills = {names[seat]: bill.amount for seat, bill in days[0].bills.items()} if days else {}
    for name, balance in deployment.balances().items():
        assert balance.cash == DEPOSIT - bills.get(name, 0) - forfeits.get(name, 0), f"{name} lost money"
    assert all(deployment.network.down_until_s.get(name) for name in forfeits), "one who was there forfeited"

    if played is None:
        assert not bills and all(day.phase == Phase.ABORTED for day in days), "the day was left open"
        assert not any(balance.locked for balance in deployment.balances().values()), "money is still locked"
        ending = "aborted"
    else:
        assert days[0].phase == Phase.SETTLED
        _require_optimal(deployment, written, days[0], names)
        ending = "settled"
        if not played.absences and len(names) == len(deployment.names):
            calm = clear_scenario(deployment.scenario, algorithm, seed=SEED).statements
            settled = {names[seat]: signed.statement for seat, signed in days[0].statements.items()}
            assert settled == calm, "the faults changed the result"
            ending = "untouched"
    brief = weather_of(seed).longest_down_s <= 10
    assert not (brief and forfeits), "a member that was never down for long forfeited"
    patient = brief and weather_of(seed).broker_lasts == math.inf
    assert ending == "untouched" or not patient, (
        "faults that all pass within the operator's patience left a mark"
    )
    left_out = len(deployment.names) - len(bills) if bills else 0
    return Day(seed, ending, deployment.network.faults, len(deployment.network.frames), left_out)


def _require_optimal(deployment, written, day, names):
    plans = {names[seat]: deployment.plan(names[seat]) for seat in day.statements}
    # One that signed only to stand aside has no plan for the attempt that settled.
    outcomes = {
        name: plan.outcome for name, plan in plans.items() if plan and plan.attempt == day.binding.attempt
    }
    assert not any(
        day.statements[names.index(name)].statement.trades for name in plans.keys() - outcomes.keys()
    )
    taking_part = written | {
        "participant": [each for each in written["participant"] if each["name"] in outcomes]
    }
    within = 1e-4 * sum(abs(outcome.cost) for outcome in outcomes.values()) + 1e-6
    total = sum(outcome.cost for outcome in outcomes.values())
    assert abs(total - reference.solve(taking_part).cost) <= within, "the day is not optimal"
    tolerance = day.terms.tolerance / 10**18
    assert all(each.cost <= each.cost_alone + tolerance for each in outcomes.values()), (
        "a member lost by trading"
    )
