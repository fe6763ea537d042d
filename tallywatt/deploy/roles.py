"""The two long-running roles: a machine's agents, and the operator who relays a day between them."""

import logging
import os
import time
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

from agents.transport.broker import Broker
from agents.transport.bus import log
from ledger.errors import LedgerError
from ledger.format1.client import Market as FirstMarket
from tallywatt.day.chains import connect
from tallywatt.day.driver import explained
from tallywatt.day.ledgers import Progress
from tallywatt.deploy.clock import clock_for
from tallywatt.deploy.connection import open_bus
from tallywatt.deploy.files import Public
from tallywatt.deploy.home import FILE, read_home
from tallywatt.deploy.host import ChallengeWatcher, serve, until_signalled
from tallywatt.deploy.member import HostedMember
from tallywatt.deploy.metrics import serving_metrics
from tallywatt.deploy.mqtt.payloads import FALLBACK, MARKET
from tallywatt.deploy.remote import RemoteCommunity
from tallywatt.deploy.status import Activity, Running, running_alone
from tallywatt.errors import InputError
from tallywatt.io.text import quoted
from tallywatt.market import days
from tallywatt.market.folder import FORMAT_1_WARNING, open_market
from tallywatt.market.keyring import Keyring
from tallywatt.market.mandates import objections

_REPORT_S = 1.0


def run_agents(folder: Path, keys: Path, rpc: str, broker: Broker, metrics_port: int | None = None) -> None:
    """Serve a home's members, day after day, until SIGINT or SIGTERM."""
    home, ring = read_home(folder), Keyring(keys, folder / FILE)
    if not home.members:
        raise InputError(f"{folder} has no members. Add one with `tallywatt join`.")
    with running_alone(folder):
        chain = connect(rpc, confirming=False)  # one member's answer must not hold up the next
        clock = clock_for(home.chain_id)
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
            if (
                isinstance(first := next(iter(members.values())).market, FirstMarket)
                and first.holds_real_token()
            ):
                log(f"the market {FORMAT_1_WARNING}", logging.WARNING)
            look_out = ChallengeWatcher(list(members.values()), time.monotonic)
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
                if shown != (
                    now := Running(process=os.getpid(), connected=bus.connected, members=activities)
                ):
                    with suppress(OSError):
                        now.save(folder)
                        shown = now

            def chores() -> None:
                nonlocal due_s
                look_out()
                for member in members.values():
                    member.days.refresh()
                if bus.now_s() >= due_s:
                    report()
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


def operate(
    public: Public,
    algorithm: str,
    folder: Path,
    keys: Path,
    rpc: str,
    broker: Broker,
    patience_s: float,
    progress: Progress,
) -> Path:
    """Call the roll, open the day, relay it and settle it. Return its result folder."""
    with open_market(folder, keys, rpc) as market:
        if settled := days.settled_folder(market, public.scenario):
            log("already settled", date=public.scenario.horizon.day)
            return settled
        # An agent gives its first mandate when the roll is called.
        away = days.absences(market, public.scenario, mandates=False)
        scenario, operator = public.scenario.without(away), market.as_operator
        objecting = partial(objections, market, scenario.names, scenario.horizon.day)
        with open_bus(broker, operator.address, [operator.sender.address]) as bus:
            progress("Calling the roll")
            with explained(scenario):
                community = RemoteCommunity(
                    scenario, public.fingerprint, market.accounts(), operator, bus, patience_s, objecting
                )
            for name, reason in community.missing.items():
                log("left out", logging.WARNING, member=name, reason=reason)
            log("called the roll", date=scenario.horizon.day, present=len(community.scenario.participants))
            try:
                result = days.settle_day(market, community, algorithm, progress)
            except (KeyboardInterrupt, SystemExit):
                # Once all have signed, a settlement may be on its way, and an abort behind it would do harm.
                if not community.has_signed:
                    days.settled_folder(market, scenario)  # aborts the open day, which frees its collateral
                log("stopped", aborted=not community.has_signed)
                raise
            log(
                "settled", date=scenario.horizon.day, **community.line.traffic, dropped=community.line.dropped
            )
            return result
