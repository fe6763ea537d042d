"""A market that lasts one day: new keys, a book of account, and an audited folder of results."""

import json
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ledger.chain.embedded import EmbeddedChain
from ledger.format2.audit import audit
from ledger.format2.client import Market
from ledger.keys import NOBODY, Key
from ledger.terms import EPOCH, Mandate
from tallywatt.auditing.verify import read_summary, verify_results
from tallywatt.day.chains import NODE_NOTE, connect, failing_as_audit
from tallywatt.day.community import StartAgents, in_process
from tallywatt.day.driver import explained, run_day
from tallywatt.day.final_bills import Meters
from tallywatt.day.ledgers import Progress
from tallywatt.day.metering import can_end, deliver_meters
from tallywatt.day.no_market import compared
from tallywatt.day.on_chain import OnChain
from tallywatt.day.result import DayResult
from tallywatt.day.simulated import meters_of, to_sign
from tallywatt.io.folder import whole_folder
from tallywatt.market.mandates import MAX_LIMIT
from tallywatt.report.page import write_report
from tallywatt.results.writer import write_delivery, write_results
from tallywatt.scenario.model import Scenario
from tallywatt.scenario.outlook import Outlook

_ANSWER_WINDOW_S = 2  # every agent is ours, and answers at once or never


def run_single_day(
    day: Scenario | Outlook,
    algorithm: str,
    seed: int | None,
    out: Path,
    progress: Progress,
    *,
    rpc: str | None = None,
    overwrite: bool = False,
    start_agents: StartAgents = in_process,
) -> DayResult:
    """No key comes from the seed, and none is kept. If the day fails, `out` stays as it was."""
    scenario, lived = (day, None) if isinstance(day, Scenario) else to_sign(day, {}, algorithm, seed)
    lived = compared(lived, day, {}, {})
    chain = EmbeddedChain() if rpc is None else connect(rpc)
    with explained(scenario):
        progress("Deploying the contract")
        operator, authority, started = Key(), Key(), time.perf_counter()
        market = Market.deploy(
            chain,
            operator,
            authority.address,
            token=NOBODY,
            max_forfeit=MAX_LIMIT,
            answer_window_s=_ANSWER_WINDOW_S,
        )
        # Each key also signs for its member's one meter.
        keys, date = [Key() for _ in scenario.participants], (scenario.horizon.day - EPOCH).days
        market.admit([key.address for key in keys])
        market.give_mandates((key, Mandate(MAX_LIMIT, date, date, 1, (key.address,))) for key in keys)
        setup_s = time.perf_counter() - started
        progress("Starting the agents")
        with start_agents(scenario, seed, market, keys, rpc) as community:
            result = run_day(community, algorithm, OnChain(market, authority), progress, lived)
        if result.followed is not None and can_end(chain, result.record):
            progress("Billing the meters")
            _deliver(market, result, meters_of(result.followed, scenario.setting), keys)
    result = replace(result, seconds={**result.seconds, "ledger": result.seconds["ledger"] + setup_s})

    progress("Auditing and writing the results")
    with failing_as_audit(), whole_folder(out, overwrite) as draft:
        history = audit(chain, market.address)
        summary = write_results(draft, result, history)
        if (ended := history.days[result.record.number]).delivery_bills:
            write_delivery(draft, ended, scenario.names, summary)
        if isinstance(chain, EmbeddedChain):
            chain.save(draft / "ledger")
        else:  # a URL can hold an API key, so it is not written
            (draft / "ledger").mkdir()
            note = json.dumps({"format": 1, **summary["ledger"]}, indent=2)
            (draft / "ledger" / NODE_NOTE).write_text(note + "\n")
        verify_results(draft, read_summary(draft), history)
        write_report(draft, history)
    return result


def _deliver(market: Market, result: DayResult, meters: Meters, keys: Sequence[Key]) -> None:
    day = audit(market.chain, market.address).days[result.record.number]
    for head in result.plans[-1:]:  # it covers the earlier ones
        market.commit_plan(day.number, head)
    by_seat = {seat: meters[result.scenario.names[seat]] for seat in day.bills}
    deliver_meters(market, day, by_seat, lambda seat, _: keys[seat])
