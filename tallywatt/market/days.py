"""Adding a day to a market, and ending one that is stuck."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from agents.errors import Refusal
from agents.member.format1 import chain_view_of
from ledger.bills import bill_of
from ledger.client import MAX_UNFINISHED
from ledger.commitments import name_hash
from ledger.errors import Refused
from ledger.format2.rules import terms_of
from ledger.records import UNFINISHED, Day, History, Phase, Standing
from ledger.terms import Mandate, Seat, Terms, as_date
from tallywatt.day.community import Community, StartAgents, in_process
from tallywatt.day.driver import Lived, explained, run_day
from tallywatt.day.ledgers import Progress, quiet
from tallywatt.day.no_market import compared
from tallywatt.day.on_chain import OnChain
from tallywatt.day.result import DayResult
from tallywatt.day.simulated import to_sign
from tallywatt.day.terms import sharing_terms
from tallywatt.errors import InputError, MarketError
from tallywatt.io.text import quoted
from tallywatt.market import format1, pending, sealing
from tallywatt.market.accounts import require_funds
from tallywatt.market.folder import MarketFolder
from tallywatt.market.mandates import mandates_of, objections, renew_defaults
from tallywatt.market.states import read_states
from tallywatt.results.followed import read_no_market
from tallywatt.results.register import AUTHORITY, OPERATOR
from tallywatt.results.tables import money
from tallywatt.results.writer import measurements, write_results
from tallywatt.scenario.model import Scenario
from tallywatt.scenario.outlook import Outlook, today_of
from tallywatt.scenario.sealing import require_sealable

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
    away = absences(market, today_of(day))
    day, states = day.without(away) if away else day, read_states(market.private)
    scenario, lived = to_sign(day, states, algorithm, seed)
    last = max(market.register.days, default=None)
    lived = compared(lived, day, states, read_no_market(pending.result_folder(market, last)) if last else {})
    progress("Opening the keys")
    keys = [market.own_key(name) for name in scenario.names]
    with (
        explained(scenario),
        start_agents(scenario, seed, market.as_operator, keys, market.rpc) as community,
    ):
        return settle_day(market, community, algorithm, progress, lived)


def absences(market: MarketFolder, scenario: Scenario, mandates: bool = True) -> dict[str, str]:
    """Return why each member that cannot be seated cannot. Default mandates are brought up to date first."""
    balances = market.balances()
    standing = {name: balances[name].standing for name in market.register.members}
    names = scenario.names
    if strangers := [name for name in names if standing.get(name, Standing.STRANGER) == Standing.STRANGER]:
        listed = ", ".join(map(quoted, strangers[:_MAX_NAMED])) + (", ..." if strangers[_MAX_NAMED:] else "")
        raise InputError(
            f"{scenario.path} names participants that {market.folder} has not admitted: {listed}. "
            "Admit them with `tallywatt market admit`, or remove them."
        )
    away = {name: "is away" for name in names if standing[name] != Standing.MEMBER}
    if mandates:
        renew_defaults(market, names)
        away = objections(market, names, scenario.horizon.day) | away
    cure = (
        "See `tallywatt market rejoin`."
        if {*away.values()} == {"is away"}
        else "See `tallywatt market mandate`."
    )
    if len(away) == len(names):
        raise MarketError(
            f"every participant of {scenario.path} {' or '.join(sorted({*away.values()}))}. {cure}"
        )
    for name in sorted(away.keys() & scenario.intermediaries):
        raise MarketError(f"{quoted(name)} {away[name]}, and others trade through it. {cure}")
    return away


def _end_open_day(market: MarketFolder) -> None:
    last = market.reader.day_count() - 1
    if last >= 0 and market.reader.status(last).phase in (Phase.SEATING, Phase.CLEARING):
        market.as_operator.abort(last)


def days_by_date(history: History) -> dict[dt.date, Day]:
    """Return the settled days of a ledger of format 2, negotiated or not."""
    return {as_date(terms_of(day).date): day for day in history.days if day.bills}


def share_day(market: MarketFolder, scenario: Scenario, mandates: Mapping[str, Mandate] | None = None) -> Day:
    """Open a day that nobody negotiates, for everyone in the scenario, and return it ready to be billed.

    Reading the `mandates` costs as much as seating them, so a run of days passes them in.
    """
    mandates = mandates_of(market, scenario.names) if mandates is None else mandates
    _end_open_day(market)
    _require_room(market)
    accounts, members, date = market.accounts(), market.register.members, scenario.horizon.day
    seats = [
        Seat(accounts[name], name_hash(name, members[name].name_salt), 0, 0, mandate=mandates.get(name))
        for name in scenario.names
    ]
    for name, reason in objections(market, scenario.names, date, mandates).items():
        raise MarketError(f"{quoted(name)} {reason}. See `tallywatt market mandate`.")
    try:
        return market.operator_of_current.open_unnegotiated(
            sharing_terms(scenario, seats), market.key_of(AUTHORITY)
        )
    except Refused as refusal:
        who = "" if refusal.seat is None else quoted(scenario.names[refusal.seat])
        raise MarketError(f"{date} was not opened: {refusal.naming(who)}.") from None


def settled_folder(market: MarketFolder, scenario: Scenario) -> Path | None:
    """Clear up after a killed run. Then return the results of the scenario's date, if it is settled."""
    _end_open_day(market)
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
    if date <= (last := max(dates, default=market.register.after or dt.date.min)):
        raise InputError(f"{scenario.path} is for {date}, but {market.folder} has already settled {last}.")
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
    if market.reader.is_sealed:
        require_sealable(scenario)
    _require_room(market)
    community.terms = terms = _fitted(market, scenario, community.terms_in(market.format))
    if not market.reader.is_book:
        balances = market.reader.balances([seat.address for seat in terms.roster])
        needs = {
            name: (balances[s.address], s.collateral) for name, s in zip(names, terms.roster, strict=True)
        }
        require_funds(needs, f"the collateral of {date}", "The day was not opened.")
    staged: list[pending.PendingDay] = []

    def stage(result: DayResult) -> None:
        _require_affordable(market, result)
        staged.append(
            kept := pending.PendingDay(date=date, states=result.states, day=_settled(market, result))
        )
        pending.stage(market, kept, lambda folder: write_results(folder, result, market.history_of(kept.day)))

    with explained(scenario):
        result = run_day(
            community,
            algorithm,
            OnChain(market.as_operator, market.key_of(AUTHORITY), stage),
            progress,
            lived,
        )
    progress("Writing the results")
    (kept,) = staged
    if market.format != 1 and not market.current.holds(kept.day):
        raise MarketError(
            f"the contract's bills for {date} are not what the rules give. See `tallywatt audit`."
        )
    return pending.publish(market, kept, market.history_of(kept.day), **measurements(result))


def _settled(market: MarketFolder, result: DayResult) -> Day:
    """Return the day as the rules will settle it, from the contract's present balances."""
    if market.format == 1:
        return format1.settled(market, result)
    assert result.cleared.prices is not None
    day = market.current.preview(result.record, result.signed, result.cleared.prices)
    return sealing.keep_plan(market, day, result.signed) if market.reader.is_sealed else day


def _require_room(market: MarketFolder) -> None:
    waiting = market.reader.unfinished()
    # Format 1 counts the days since the oldest, and not those that wait.
    if (
        waiting
        and (market.reader.day_count() - waiting[0] if market.format == 1 else len(waiting)) >= MAX_UNFINISHED
    ):
        raise MarketError(
            f"{day_name(market, waiting[0])} still awaits its readings, {MAX_UNFINISHED} days on. "
            "Finish it with `tallywatt deliver`, or with `tallywatt market abort`."
        )


def _fitted(market: MarketFolder, scenario: Scenario, terms: Terms) -> Terms:
    """Return the terms with the members' accounts, and with a forfeit that this market allows."""
    limit, accounts, roster = market.reader.view("max_forfeit"), market.accounts(), []
    if terms.forfeit > limit and scenario.settlement.forfeit is not None:
        raise InputError(
            f"{scenario.path}: settlement.forfeit is {money(terms.forfeit)}, but {market.folder} was created "
            f"with a limit of {money(limit)}. Lower it."
        )
    for name, seat in zip(scenario.names, terms.roster, strict=True):
        if seat.address != market.register.owners.get(name, accounts.get(name)):
            raise MarketError(f"the agent of {quoted(name)} does not hold that member's key.")
        roster.append(replace(seat, address=accounts[name]))
    terms = replace(terms, forfeit=min(terms.forfeit, limit), roster=tuple(roster))
    return format1.with_meters(market, scenario, terms) if market.format == 1 else terms


def _require_affordable(market: MarketFolder, result: DayResult) -> None:
    if market.reader.is_book:
        return
    terms, authority = result.terms, market.register.authority
    balances = market.reader.balances([authority, *(seat.address for seat in terms.roster)])
    needs, bought_back = {}, 0
    for signed in result.signed:
        seat, bill = signed.statement.seat, bill_of(signed.statement, terms)
        needs[result.scenario.participants[seat].name] = balances[terms.roster[seat].address], bill.amount
        bought_back -= bill.authority
    needs[AUTHORITY] = balances[authority], bought_back
    require_funds(needs, f"the bills of {result.scenario.horizon.day}", "Nothing was settled.")


def day_name(market: MarketFolder, number: int) -> str:
    dates = [date for date, each in market.register.days.items() if each == number]
    return f"day {number} ({dates[0]})" if dates else f"day {number}"


def moment(time_s: int) -> str:
    return f"{dt.datetime.fromtimestamp(time_s, dt.UTC):%Y-%m-%d %H:%M:%S} UTC"


def abort_day(market: MarketFolder, number: int, name: str | None = None) -> Phase:
    """End an unfinished day, which frees its collateral, and return how it ended.

    The operator may do so until it has settled. Past its deadline so may anyone, such as the member `name`.
    """
    market.require_no_leftovers()
    status = market.reader.status(number)
    if status.phase not in UNFINISHED:
        raise InputError(f"{day_name(market, number)} is not under way: it is {status.phase.name.lower()}.")
    client = market.as_operator if name is None else market.sending(market.key_of(name), market.reader)
    if market.chain.now_s() <= status.deadline_s:
        until, day = moment(status.deadline_s), day_name(market, number)
        if status.phase == Phase.SETTLED and market.format != 1:
            raise MarketError(
                f"{day} is settled, so nobody can end it before {until}. See `tallywatt deliver`."
            )
        if name is not None and market.known_name(name) != OPERATOR:
            raise MarketError(f"until {until}, only the operator can abort {day}.")
    client.abort(number)
    pending.tidy(market)
    return market.reader.status(number).phase


def answer_challenge(market: MarketFolder, name: str) -> int:
    """Answer for a challenged member, and return the day's number. It agrees only to stand aside."""
    key, number = market.key_of(name), market.reader.day_count() - 1
    view = chain_view_of(market.on_behalf_of(key, market.reader), key)
    try:
        if (
            number < 0
            or market.reader.status(number).phase != Phase.CLEARING
            or not view.answer_on_chain(number)
        ):
            raise InputError(f"{quoted(name)} has no open challenge.")
    except Refusal:
        raise MarketError(
            f"the challenge asks {quoted(name)} for more than to stand aside, so it was not signed."
        ) from None
    return number
