"""A worker's task: clear one day, with no chain."""

from collections import defaultdict
from threading import Lock

from tallywatt.errors import InputError
from tallywatt.scenario.model import Scenario
from tallywatt.studies.fingerprint import own_version
from tallywatt.studies.records import DayRecord, Figures

_SEED = 0
# cvxpy keeps state in globals, so the threads of a Dask worker must take turns.
_SOLVING = Lock()


def clear_day(scenario: Scenario, algorithm: str, version: str) -> DayRecord | str:
    """Return the members' figures, or why the day does not clear."""
    if version != own_version():
        raise InputError(f"a worker has Tallywatt {own_version()}, not {version}. Install the same on all.")
    from clearing.errors import ClearingError
    from ledger.errors import LedgerError

    try:
        with _SOLVING:
            return _cleared(scenario, algorithm)
    except (ClearingError, LedgerError) as error:
        return f"the market does not clear: {error}."
    except Exception as error:  # or else one odd day would stop the study each time that it is resumed
        return f"clearing failed ({type(error).__name__}: {error}). Try that day with `tallywatt run`."


def _cleared(scenario: Scenario, algorithm: str) -> DayRecord:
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
    return DayRecord(proven_optimal=day.cleared.proven_optimal, members=members)
