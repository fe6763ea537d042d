"""Run a street unattended on loopback, and compare what it really saves with a backtest of the same days.

It starts Mosquitto, NATS, anvil, `operate --continuous` and the agents, with a fast clock. Simulated homes
replay measured data and talk only MQTT. It exits with 1 unless the audit passes, every day is delivered and
no device leaves its limits. Without --kill, the saving must also be within 5% of the backtest's.
"""

import argparse
import csv
import datetime as dt
import signal
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import requests

from benchmarks.live.rehearsal import OPERATOR, Rehearsal
from benchmarks.live.street import EXPORT_PRICE, MOST_HOMES, Street
from ledger.format2.rules import for_delivery
from ledger.markets import audit
from ledger.metered import share
from ledger.records import Phase
from ledger.units import ENERGY_DECIMALS, MONEY_DECIMALS
from tests import anvil, mosquitto

_MOST_GAP, _MOST_GROWTH = 0.05, 0.03
_WARM_DAYS = 3


def mishaps(live):
    """Return what happens at each hour of the first day. The first host has a battery."""

    def mosquitto_runs(runs):
        (live.mosquitto.start if runs else live.mosquitto.kill)()
        live.mosquitto_runs = runs

    def restart(name):
        print(f"  killing {name} while a day clears", flush=True)
        live.kill(name)
        live.run(name)

    in_turn = [lambda: restart(OPERATOR), lambda: restart("host-1")]
    return {
        9: ("killing Mosquitto", lambda: mosquitto_runs(False)),
        10: ("starting Mosquitto", lambda: mosquitto_runs(True)),
        12: ("killing NATS", live.kill_nats),
        13: ("starting NATS", live.start_nats),
        14: ("killing host-1", lambda: live.kill("host-1")),
        16: ("starting host-1", lambda: live.run("host-1")),
        18: ("opening tomorrow", lambda: live.while_clearing.extend(in_turn)),
    }


def real_cost(street, days):
    """Return the ledger's bills, the suppliers' for the rest of the homes' own meters, and wear."""
    cost = sum(home.wear for home in street.homes)
    for home in street.homes:
        hours = ((t, kwh) for t, kwh in home.meter_kwh.items())
        cost += sum(
            street.tariff[t] * imported - EXPORT_PRICE * exported for t, (imported, exported) in hours
        )
    for index, day in enumerate(days):
        settled, tariff = for_delivery(day), street.tariff[24 * index : 24 * index + 24]
        cost += (
            sum(day.bills[s].amount + day.delivery_bills[s].amount for s in day.bills) / 10**MONEY_DECIMALS
        )
        shares = share(day.terms, settled.cleared, settled.statements, day.billings[-1].readings).meters
        covered = sum(np.dot(tariff, s.received) - EXPORT_PRICE * sum(s.supplied) for s in shares.values())
        cost -= covered / 10**ENERGY_DECIMALS
    return cost


def tallywatt(*words):
    return subprocess.run(
        [sys.executable, "-m", "tallywatt", *map(str, words)], capture_output=True, text=True
    )


def backtest(street, options):
    """Return its cost, and the cost with no market."""
    first, out = street.first.date(), street.folder / "backtest"
    span = "--from", first, "--to", first + dt.timedelta(options.days - 1)
    planning = "--forecast", "auto", *("--replan", options.replan) * bool(options.replan)
    ended = tallywatt(
        "study", street.folder / "backtest.toml", "--out", out, "--workers", 1, *span, *planning
    )
    assert not ended.returncode, ended.stderr
    with (out / "savings.csv").open(newline="", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    return (sum(float(row[column]) for row in rows) for column in ("cost", "cost_without_trading"))


def rehearse(options, folder):
    street, memory = Street(folder, options.homes, options.days), []
    with Rehearsal(street, 60 * options.step, options.replan) as live:
        live.start()
        events = mishaps(live) if options.kill else {}
        for hour in range(24 * options.days):
            if hour in events:
                print(f"  hour {hour}: {events[hour][0]}", flush=True)
                events[hour][1]()
            live.live_an_hour()
            if hour % 24 == 23:
                memory.append(live.memory_mb())
                sizes = ", ".join(f"{name} {mb:.1f} MB" for name, mb in sorted(memory[-1].items()))
                print(f"Day {len(memory)} is over. Memory: {sizes}", flush=True)
        live.start_the_hour()
        history = audit(live.reader.chain, live.reader.address)
        days = [day for day in history.days if day.phase == Phase.DELIVERED]
        metrics = requests.get(f"http://127.0.0.1:{live.metrics_port}/metrics", timeout=60).text
        audited = tallywatt("audit", live.market, "--rpc", live.rpc)
        print(audited.stderr, end="")
        checks = {
            "The audit passes": not audited.returncode,
            "Every day is delivered on every meter": [len(d.billings[-1].readings) for d in days]
            == [options.homes] * options.days,
            "status finds the operator and a host healthy": not any(
                tallywatt("status", each).returncode for each in (live.market, folder / "host-1")
            ),
            "The metrics show no problem": "\ntallywatt_problems 0.0" in metrics,
        }
        checks |= {"Every kill took place": not live.while_clearing} if options.kill else {}
    breaches = [breach for home in street.homes for breach in home.breaches]
    checks["No device left its limits"] = not breaches
    battery_s = sum((home.battery_s for home in street.homes), Counter())
    print(*breaches[:10], f"Plans committed: {sum(len(day.plans) for day in days)}.", sep="\n")
    print(f"Batteries followed the market {battery_s[None] / battery_s.total():.1%} of the time.")
    for reason in filter(None, battery_s):
        print(f"  {battery_s[reason] / battery_s.total():.1%}: {reason}")

    (planned, alone), cost = backtest(street, options), real_cost(street, days)
    shown = sum(home.heard["saving"]["saving"] for home in street.homes)
    gap = (alone - cost) / (alone - planned) - 1
    print(f"With no market the street pays {alone:.2f} USD.")
    print(f"It saved {alone - cost:.2f} live and {alone - planned:.2f} in the backtest: {gap:+.2%}.")
    print(f"The agents show a saving of {shown:.2f}, which counts the energy left in store.")
    if not options.kill:
        checks[f"The saving is within {_MOST_GAP:.0%} of the backtest's"] = abs(gap) <= _MOST_GAP
    if options.days > 2 * _WARM_DAYS:
        growth = max(memory[-1][host] / memory[_WARM_DAYS - 1][host] - 1 for host in live.hosts)
        checks[f"Agents' memory is flat: {growth:+.1%} since day {_WARM_DAYS}"] = growth <= _MOST_GROWTH
    for check, holds in checks.items():
        print(f"{'ok    ' if holds else 'FAILED'} {check}")
    return not all(checks.values())


def main():
    parser = argparse.ArgumentParser("scripts/live", description=__doc__)
    parser.add_argument("--days", type=int, choices=range(1, 366), default=3, metavar="N")
    parser.add_argument("--homes", type=int, choices=range(2, MOST_HOMES + 1), default=MOST_HOMES)
    parser.add_argument("--replan", type=int, default=60, metavar="MINUTES", help="0 for never")
    parser.add_argument(
        "--step", type=int, choices=(5, 15, 30, 60), default=15, help="minutes between readings"
    )
    parser.add_argument("--kill", action="store_true", help="kill each broker, an agent and the operator")
    parser.add_argument("--out", type=Path, help="a new folder in which to keep the files and logs")
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # so that its servers end with it
    for found, absent in ((mosquitto.find_mosquitto(), mosquitto.ABSENT), (anvil.find_anvil(), anvil.ABSENT)):
        if not found:
            parser.error(absent)
    if options.out and options.out.exists():
        parser.error(f"{options.out} exists. Choose a new folder.")
    if options.out:
        options.out.mkdir(parents=True)
        return rehearse(options, options.out.resolve())
    with tempfile.TemporaryDirectory() as folder:
        return rehearse(options, Path(folder))


if __name__ == "__main__":
    sys.exit(main())
