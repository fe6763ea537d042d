"""A worker's task: clear or play one day, with no chain."""

from collections import defaultdict
from collections.abc import Callable
from threading import Lock

from agents.registering import adopt
from tallywatt.day.collecting import collecting_seldom
from tallywatt.errors import InputError
from tallywatt.scenario.model import Scenario
from tallywatt.scenario.outlook import Outlook
from tallywatt.studies.fingerprint import own_version
from tallywatt.studies.records import Carried, DayRecord, Figures

_SEED = 0
# Plug-ins' cvxpy keeps state in globals, so the threads of a Dask worker must take turns.
_SOLVING = Lock()


def attempted(version: str, work: Callable[..., DayRecord], *arguments: object) -> DayRecord | str:
    """Return the members' figures, or why the day does not clear."""
    if version != own_version():
        raise InputError(f"a worker has Tallywatt {own_version()}, not {version}. Install the same on all.")
    from clearing.errors import ClearingError
    from ledger.errors import LedgerError

    try:
        with _SOLVING, collecting_seldom():
            return work(*arguments)
    except (ClearingError, LedgerError) as error:
        return f"the market does not clear: {error}."
    except Exception as error:  # or else one odd day would stop the study each time that it is resumed
        return f"clearing failed ({type(error).__name__}: {error}). Try that day with `tallywatt run`."


def with_plug_ins(packed_work: bytes) -> DayRecord:
    record: DayRecord = adopt(packed_work)()
    return record


def clear_day(scenario: Scenario, algorithm: str) -> DayRecord:
    from ledger.units import CARBON_DECIMALS
    from tallywatt.day.community import LocalCommunity
    from tallywatt.day.driver import run_day

    day = run_day(LocalCommunity(scenario, _SEED), algorithm)
    bought_kwh: defaultdict[str, float] = defaultdict(float)
    sold_kwh: defaultdict[str, float] = defaultdict(float)
    for trade in day.trades_in("energy"):
        bought_kwh[trade.buyer] += trade.quantity
        sold_kwh[trade.seller] += trade.quantity
    members = {
        name: Figures(
            cost=outcome.cost,
            cost_without_trading=outcome.cost_alone,
            emissions_kg=day.bills[name].emissions / 10**CARBON_DECIMALS,
            bought_kwh=bought_kwh[name],
            sold_kwh=sold_kwh[name],
        )
        for name, outcome in day.outcomes.items()
    }
    charges = {name: each.demand_charges for name, each in day.outcomes.items() if any(each.demand_charges)}
    return DayRecord(proven_optimal=day.cleared.proven_optimal, members=members, demand_charges=charges)


def play_day(outlook: Outlook, algorithm: str, carried: Carried) -> DayRecord:
    """Live a day three ways: in the market, with each member planning alone, and with no plan."""
    from tallywatt.day import real_costs
    from tallywatt.day.community import LocalCommunity
    from tallywatt.day.driver import run_day
    from tallywatt.day.no_market import live_without_a_market
    from tallywatt.day.simulated import to_sign

    scenario, lived = to_sign(outlook, carried.trading, algorithm, _SEED)
    day = run_day(LocalCommunity(scenario, _SEED), algorithm, lived=lived)
    assert day.followed is not None
    other = live_without_a_market(outlook, day, carried.planning_alone, carried.unplanned)
    figures = {
        name: Figures(
            cost=cost,
            cost_without_trading=other.cost_unplanned[name],
            emissions_kg=bill.emissions_kg,
            bought_kwh=bill.received_kwh,
            sold_kwh=bill.supplied_kwh,
            cost_pro_rata=other.cost_pro_rata[name],
        )
        for name, (cost, bill) in real_costs.in_the_market(day).items()
    }
    trading = {name: each.state for name, each in day.followed.items() if each.state}
    return DayRecord(
        proven_optimal=day.cleared.proven_optimal,
        members=figures,
        cost_planning_alone=other.cost_planning_alone,
        missed_kwh=sum(each.missed_kwh for each in day.followed.values()),
        carried=Carried(trading=trading, planning_alone=other.planning_alone, unplanned=other.unplanned),
    )
