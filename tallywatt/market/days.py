"""Adding a day to a market, and ending one that is stuck."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from pathlib import Path

from agents.protocol.challenge import stand_aside
from ledger.bills import bill_of
from ledger.commitments import FIRST_HEAD, next_head
from ledger.format1.rules import MAX_UNFINISHED_SPAN
from ledger.keys import NOBODY
from ledger.records import UNFINISHED, Day, Phase, Standing
from ledger.signing import statement_digest
from ledger.statement import Binding
from ledger.terms import Terms
from tallywatt.day.community import Community, StartAgents, in_process
from tallywatt.day.driver import Lived, explained, run_day
from tallywatt.day.ledgers import Progress, quiet
from tallywatt.day.on_chain import OnChain
from tallywatt.day.result import DayResult
from tallywatt.day.simulated import to_sign
from tallywatt.errors import InputError, MarketError
from tallywatt.io.text import quoted
from tallywatt.market import pending
from tallywatt.market.accounts import require_funds
from tallywatt.market.bill_check import BillCheck
from tallywatt.market.folder import MarketFolder
from tallywatt.market.states import read_states
from tallywatt.results.register import AUTHORITY
from tallywatt.results.tables import money, terms_of
from tallywatt.results.writer import measurements, write_results
from tallywatt.scenario.model import Scenario
from tallywatt.scenario.outlook import Outlook, today_of

_MAX_NAMED = 20


def simulate_day(
    market: MarketFolder,
    day: Scenario | Outlook,
    algorithm: str,
    seed: int | None = None,
    *,
    start_agents: StartAgents = in_process,
    progress: Progress = quiet,
) -> Path:
    """Settle a day with every agent on this machine, and return its result folder."""
    away = set(today_of(day).names) - set(present(market, today_of(day)).names)
    scenario, lived = to_sign(day.without(away) if away else day, read_states(market.folder), algorithm, seed)
    accounts = market.accounts()
    progress("Opening the keys")
    keys = [market.keys.key(accounts[each.name], quoted(each.name)) for each in scenario.participants]
    with (
        explained(scenario),
        start_agents(scenario, seed, market.as_operator, keys, market.rpc) as community,
    ):
        return settle_day(market, community, algorithm, progress, lived)


def present(market: MarketFolder, scenario: Scenario) -> Scenario:
    """Return the day without the members who have left or forfeited."""
    balances = market.balances()
    standing = {name: balances[name].standing for name in market.register.members}
    names = scenario.names
    if strangers := [name for name in names if standing.get(name, Standing.STRANGER) == Standing.STRANGER]:
        listed = ", ".join(map(quoted, strangers[:_MAX_NAMED])) + (", ..." if strangers[_MAX_NAMED:] else "")
        raise InputError(
            f"{scenario.path} names participants that {market.folder} has not admitted: {listed}. "
            "Admit them with `tallywatt market admit`, or remove them."
        )
    away = {name for name in names if standing[name] != Standing.MEMBER}
    if len(away) == len(names):
        raise MarketError(f"every participant of {scenario.path} is away. See `tallywatt market rejoin`.")
    for name in sorted(away & scenario.intermediaries):
        raise MarketError(
            f"{quoted(name)} is away, and others trade through it. See `tallywatt market rejoin`."
        )
    return scenario.without(away) if away else scenario


def settled_folder(market: MarketFolder, scenario: Scenario) -> Path | None:
    """Clear up after a killed run. Then return the results of the scenario's date, if it is settled."""
    last = market.reader.day_count() - 1
    if last >= 0 and market.reader.status(last).phase in (Phase.SEATING, Phase.CLEARING):
        market.as_operator.abort(last)
    pending.tidy(market)
    date, dates = scenario.horizon.day, market.register.days
    if date in dates:
        phase = market.reader.status(dates[date]).phase
        if phase == Phase.LAPSED:
            raise MarketError(
                f"{date} has lapsed: it was settled, then aborted before delivery. It stands as scheduled in "
                f"{pending.result_folder(market, date)}, and cannot be run again."
            )
        if phase not in (Phase.SETTLED, Phase.DELIVERED):
            raise MarketError(
                f"{market.folder} has settled {date}, but on this chain it is {phase.name.lower()}. "
                "Check that the node is up to date."
            )
        return pending.result_folder(market, date)
    if dates and date < max(dates):
        raise InputError(
            f"{scenario.path} is for {date}, but {market.folder} has already settled {max(dates)}."
        )
    return None


def settle_day(
    market: MarketFolder, community: Community, algorithm: str, progress: Progress, lived: Lived | None = None
) -> Path:
    """Play a day on the market, and return its result folder."""
    scenario = community.scenario
    date, names = scenario.horizon.day, scenario.names
    if settled_folder(market, scenario):
        raise InputError(f"{market.folder} has already settled {date}.")
    if pending.result_folder(market, date).exists():
        raise InputError(f"{pending.result_folder(market, date)} is in the way of the results. Move it.")
    _require_room(market)
    community.terms = terms = _fitted(market, scenario, community.terms)
    balances = market.reader.balances([seat.address for seat in terms.roster])
    needs = {name: (balances[s.address], s.collateral) for name, s in zip(names, terms.roster, strict=True)}
    require_funds(needs, f"the collateral of {date}", "The day was not opened.")
    staged: list[tuple[BillCheck, pending.PendingDay]] = []

    def stage(result: DayResult) -> None:
        _require_affordable(market, result)
        bill_check = BillCheck(market.reader, result.record)
        bill_check.settle(result.record.number, result.signed, market.chain.now_s())
        kept = pending.PendingDay(date=date, states=result.states, day=bill_check.day)
        pending.stage(market, kept, lambda folder: write_results(folder, result, bill_check.history()))
        staged.append((bill_check, kept))

    with explained(scenario):
        result = run_day(
            community,
            algorithm,
            OnChain(market.as_operator, market.key_of(AUTHORITY), stage),
            progress,
            lived,
        )
    progress("Writing the results")
    ((bill_check, kept),) = staged
    # On a node, a deposit may have come in meanwhile. Only the whole audit can tell that from a fault.
    history = bill_check.history() if bill_check.matches_contract() else market.history()
    return pending.publish(market, kept, history, **measurements(result))


def _require_room(market: MarketFolder) -> None:
    oldest = market.reader.day_count() - MAX_UNFINISHED_SPAN
    if oldest >= 0 and market.reader.status(oldest).phase in UNFINISHED:
        raise MarketError(
            f"{day_name(market, oldest)} still awaits its readings, {MAX_UNFINISHED_SPAN} days on. "
            "Finish it with `tallywatt deliver`, or with `tallywatt market abort`."
        )


def _fitted(market: MarketFolder, scenario: Scenario, terms: Terms) -> Terms:
    """Return the terms with the members' meters, and with a forfeit that this market allows."""
    limit, accounts, roster = market.reader.view("max_forfeit"), market.accounts(), []
    if terms.forfeit > limit and scenario.settlement.forfeit is not None:
        raise InputError(
            f"{scenario.path}: settlement.forfeit is {money(terms.forfeit)}, but {market.folder} was created "
            f"with a limit of {money(limit)}. Lower it."
        )
    unmetered = scenario.intermediaries
    for participant, seat in zip(scenario.participants, terms.roster, strict=True):
        if seat.address != accounts.get(participant.name):
            raise MarketError(f"the agent of {quoted(participant.name)} does not hold that member's key.")
        meter = None if participant.name in unmetered else market.register.members[participant.name].meter
        roster.append(replace(seat, meter=meter or NOBODY))
    return replace(terms, forfeit=min(terms.forfeit, limit), roster=tuple(roster))


def _require_affordable(market: MarketFolder, result: DayResult) -> None:
    terms, authority = result.terms, market.register.authority
    balances = market.reader.balances([authority, *(seat.address for seat in terms.roster)])
    needs, bought_back = {}, 0
    for signed in result.signed:
        seat, bill = signed.statement.seat, bill_of(signed.statement, terms)
        needs[result.scenario.participants[seat].name] = balances[terms.roster[seat].address], bill.amount
        bought_back -= bill.authority
    needs[AUTHORITY] = balances[authority], bought_back
    require_funds(needs, f"the bills of {result.scenario.horizon.day}", "Nothing was settled.")


def unfinished_days(market: MarketFolder) -> dict[int, Phase]:
    count = market.reader.day_count()
    recent = range(max(count - MAX_UNFINISHED_SPAN, 0), count)
    return {number: phase for number in recent if (phase := market.reader.status(number).phase) in UNFINISHED}


def day_name(market: MarketFolder, number: int) -> str:
    dates = [date for date, each in market.register.days.items() if each == number]
    return f"day {number} ({dates[0]})" if dates else f"day {number}"


def moment(time_s: int) -> str:
    return f"{dt.datetime.fromtimestamp(time_s, dt.UTC):%Y-%m-%d %H:%M:%S} UTC"


def abort_day(market: MarketFolder, number: int, name: str | None = None) -> Phase:
    """End an unfinished day, which frees its collateral, and return how it ended.

    The operator may do so at any time. Past the day's deadline so may anyone, such as the member `name`.
    """
    market.require_no_leftovers()
    status = market.reader.status(number)
    if status.phase not in UNFINISHED:
        raise InputError(f"{day_name(market, number)} is not under way: it is {status.phase.name.lower()}.")
    client = market.as_operator if name is None else market.sending(market.key_of(name))
    if client.sender.address != market.register.operator and market.chain.now_s() <= status.deadline_s:
        raise MarketError(
            f"until {moment(status.deadline_s)}, only the operator can abort {day_name(market, number)}."
        )
    client.abort(number)
    pending.tidy(market)
    return market.reader.status(number).phase


def answer_challenge(market: MarketFolder, name: str) -> int:
    """Sign that a challenged member stands aside, and return the day's number. It signs nothing else."""
    key, history = market.key_of(name), market.history()
    day = history.days[-1] if history.days else None
    if not day or not day.binding or day.phase != Phase.CLEARING or key.address not in day.challenges:
        raise InputError(f"{quoted(name)} has no open challenge.")
    terms = terms_of(day)
    seat = [each.address for each in terms.roster].index(key.address)
    statement = stand_aside(seat, terms, history.balances[key.address].allowances)
    digest, _ = day.challenges[key.address]
    # Another member's forfeit may have started a new attempt since.
    bindings = (day.binding, *_earlier_bindings(day))
    if all(statement_digest(statement, binding) != digest for binding in bindings):
        raise MarketError(
            f"the challenge asks {quoted(name)} for more than to stand aside, so it was not signed."
        )
    market.on_behalf_of(key).answer(day.number, key.address, key.sign(digest))
    return day.number


def _earlier_bindings(day: Day) -> Iterator[Binding]:
    assert day.binding is not None
    for attempt, roots in enumerate(day.attempts[:-1]):
        yield replace(day.binding, attempt=attempt, commitment=reduce(next_head, roots, FIRST_HEAD))
