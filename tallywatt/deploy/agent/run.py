"""`tallywatt agent`: one process that serves all the members of a home."""

import logging
import os
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from agents.transport.broker import Broker
from agents.transport.bus import log
from ledger.errors import LedgerError
from tallywatt.day.chains import connect, format_1_warning
from tallywatt.deploy.agent.home import FILE, read_home, running_alone
from tallywatt.deploy.agent.host import ChallengeWatcher, serve
from tallywatt.deploy.agent.member import HostedMember
from tallywatt.deploy.agent.status import Activity, Running
from tallywatt.deploy.clock import clock_for
from tallywatt.deploy.connection import open_bus
from tallywatt.deploy.metrics import serving_metrics
from tallywatt.deploy.mqtt.payloads import FALLBACK, MARKET
from tallywatt.deploy.process import GarbageCollector, until_signalled
from tallywatt.errors import InputError
from tallywatt.io.text import quoted
from tallywatt.market.keyring import Keyring

_REPORT_S = 1.0


def run_agents(folder: Path, keys: Path, rpc: str, broker: Broker, metrics_port: int | None = None) -> None:
    """Serve a home's members, day after day, until SIGINT or SIGTERM."""
    home, ring = read_home(folder), Keyring(keys, folder / FILE)
    if not home.members:
        raise InputError(f"{folder} has no members. Add one with `tallywatt join`.")
    with running_alone(folder):
        chain = connect(rpc, confirming=False)  # one member's answer must not hold up the next
        clock = clock_for(home.chain_id)
        collect_garbage = GarbageCollector(clock)
        try:
            members = {
                name: HostedMember(
                    folder / each.file,
                    home.market(chain, ring.key(each.address, quoted(name))),
                    folder / each.folder,
                    limit=each.limit,
                    meters=each.meters,
                    clock=clock,
                    meter_keys=[ring.key(meter, "a meter") for meter in each.meters if meter in ring],
                )
                for name, each in home.members.items()
            }
            market = next(iter(members.values())).market
            if warning := format_1_warning(market):
                log(warning, logging.WARNING)
            watch_chain = ChallengeWatcher(list(members.values()), time.monotonic)
        except LedgerError as error:
            raise InputError(f"--rpc: {error}") from None
        addresses = [each.address for each in home.members.values()]
        with ExitStack() as stack:
            signalled = stack.enter_context(until_signalled())
            for member in members.values():
                stack.enter_context(member.days.connected())
            bus = stack.enter_context(open_bus(broker, home.contract, addresses))
            shown, due_s = Running(process=0, connected=False, members={}), 0.0
            stack.enter_context(serving_metrics(metrics_port, lambda: shown.series()))

            def report() -> None:
                nonlocal shown
                activities = {name: _activity(member) for name, member in members.items()}
                now = Running(process=os.getpid(), connected=bus.connected, members=activities)
                if now != shown:
                    with suppress(OSError):
                        now.save(folder)
                        shown = now

            def chores() -> None:
                nonlocal due_s
                watch_chain()
                for member in members.values():
                    member.days.refresh()
                if bus.now_s() >= due_s:
                    report()
                    collect_garbage()
                    due_s = bus.now_s() + _REPORT_S

            log("listening", contract=f"0x{home.contract.hex()}", members=len(members), process=os.getpid())
            serve(list(members.values()), bus, signalled, chores)
            report()
    log("stopped")


def _activity(member: HostedMember) -> Activity:
    doing, dropped, household = member.endpoint.doing, dict(member.endpoint.dropped), member.days.household
    if household is None:
        return Activity(doing=doing, dropped=dropped)
    reason, dropped = household.fallback, dropped | dict(household.sensors.ignored)
    return Activity(doing=doing, dropped=dropped, mode=FALLBACK if reason else MARKET, reason=reason)
