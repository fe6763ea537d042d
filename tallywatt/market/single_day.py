"""A market that lasts one day: new keys, play money, and an audited folder of results."""

import json
import time
from dataclasses import replace
from pathlib import Path

from agents.public.products import price_scale
from ledger.bills import carbon_value_towards_zero
from ledger.chain.embedded import EmbeddedChain
from ledger.format1 import replay
from ledger.format1.client import Market
from ledger.keys import Address, Key
from ledger.units import MONEY_DECIMALS, to_units
from tallywatt.auditing.verify import read_summary, verify_results
from tallywatt.day.chains import NODE_NOTE, connect, failing_as_audit
from tallywatt.day.community import Community, StartAgents, in_process
from tallywatt.day.driver import explained, run_day
from tallywatt.day.ledgers import Progress
from tallywatt.day.on_chain import OnChain
from tallywatt.day.result import DayResult
from tallywatt.day.simulated import to_sign
from tallywatt.io.folder import whole_folder
from tallywatt.report.page import write_report
from tallywatt.results.writer import write_results
from tallywatt.scenario.model import Scenario
from tallywatt.scenario.outlook import Outlook
from tallywatt.scenario.settlement import MAX_STAKE

_MOST_PLAY_MONEY = 1e11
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
    chain = EmbeddedChain() if rpc is None else connect(rpc)
    with explained(scenario):
        progress("Deploying the contract")
        operator, authority, started = Key(), Key(), time.perf_counter()
        most = to_units(MAX_STAKE, MONEY_DECIMALS)
        market = Market.deploy(
            chain, operator, authority.address, max_forfeit=most, answer_window_s=_ANSWER_WINDOW_S
        )
        setup_s = time.perf_counter() - started
        progress("Starting the agents")
        with start_agents(scenario, seed, market, None, rpc) as community:
            started = time.perf_counter()
            market.admit([seat.address for seat in community.terms.roster])
            market.fund(_play_money(community, authority.address))
            setup_s += time.perf_counter() - started
            result = run_day(community, algorithm, OnChain(market, authority), progress, lived)
    result = replace(result, seconds={**result.seconds, "ledger": result.seconds["ledger"] + setup_s})

    progress("Auditing and writing the results")
    with failing_as_audit(), whole_folder(out, overwrite) as draft:
        history = replay.audit(chain, market.address)
        summary = write_results(draft, result, history)
        if isinstance(chain, EmbeddedChain):
            chain.save(draft / "ledger")
        else:  # a URL can hold an API key, so it is not written
            (draft / "ledger").mkdir()
            note = json.dumps({"format": 1, **summary["ledger"]}, indent=2)
            (draft / "ledger" / NODE_NOTE).write_text(note + "\n")
        verify_results(draft, read_summary(draft), history)
        write_report(draft, history)
    return result


def _play_money(community: Community, authority: Address) -> dict[Address, int]:
    """Return ample deposits, worked out from public figures alone."""
    setting, terms = community.scenario.setting, community.terms
    day_cost_per_kw = setting.step_h * setting.periods * (price_scale(setting) + setting.market.fee_per_kwh)
    amounts = {
        seat.address: seat.collateral
        + to_units(min(round(1e4 * size_kw * day_cost_per_kw) + 1, _MOST_PLAY_MONEY), MONEY_DECIMALS)
        for seat, size_kw in zip(terms.roster, community.sizes_kw, strict=True)
    }
    returnable = sum(carbon_value_towards_zero(seat.allowance, terms.sell_price) + 1 for seat in terms.roster)
    return amounts | {authority: returnable}
