"""The one driver of a market day: open it, negotiate, commit, sign and settle.

The members may be in this process or on their own machines (`Community`). The ledger may be absent,
as in a study, or a market on a chain (`DayLedger`).
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from agents.errors import Absent
from clearing.errors import ClearingError, Infeasible
from ledger.errors import LedgerError, Refused
from tallywatt.day.community import Community
from tallywatt.day.ledgers import DayLedger, Progress, quiet
from tallywatt.day.result import DayResult
from tallywatt.errors import MarketError
from tallywatt.scenario.model import Scenario

Lived = Callable[[DayResult], DayResult]
"""Adds to a signed day what a simulation makes of it, so that both are written together."""


def run_day(
    community: Community,
    algorithm: str,
    ledger: DayLedger | None = None,
    progress: Progress = quiet,
    lived: Lived | None = None,
) -> DayResult:
    """Take a day from its opening to its settlement. Raises the engine's errors: see `explained`."""
    ledger = ledger or DayLedger()
    if community.terms.format != 1:
        community.terms = replace(community.terms, algorithm=algorithm)
    with ledger.opened(community, progress):
        result = ledger.until_signed(lambda: _attempt(community, algorithm, ledger, progress))
        return ledger.settle(result if lived is None else lived(result))


def _attempt(community: Community, algorithm: str, ledger: DayLedger, progress: Progress) -> DayResult:
    residuals: dict[int, float] = {}

    def watch(rounds: int, residual: float) -> None:
        residuals[rounds] = residual
        progress(f"Negotiating by {algorithm}: round {rounds}, residual {residual:.1e}")

    progress("Building the agents' models")
    with ledger.attempt() as scope:
        cleared = community.clear(
            algorithm, scope, ledger.commit, watch, left_out=ledger.left_out, banked=ledger.banked
        )
    progress("Signing")
    binding, scenario = ledger.binding(), community.scenario
    if binding.format != 1:
        binding = replace(binding, prices=cleared.prices)
    signed = community.sign(binding)
    return DayResult(
        scenario=scenario,
        algorithm=algorithm,
        terms=community.terms,
        record=ledger.record(binding),
        signed=signed,
        cleared=cleared,
        outcomes={scenario.names[seat]: outcome for seat, outcome in community.outcomes().items()},
        name_salts=community.name_salts(),
        residuals=list(residuals.values()),
        residual_rounds=list(residuals),
    )


@contextmanager
def explained(scenario: Scenario) -> Iterator[None]:
    """Turn the engine's and the ledger's errors into one that a user can act on."""
    try:
        yield
    except Infeasible as error:
        why = ". ".join([str(error), *getattr(error, "__notes__", ())])
        raise MarketError(f"{scenario.path}: the market cannot clear: {why}. Nothing was settled.") from error
    except Absent as error:
        raise MarketError(
            f"{scenario.path}: {scenario.naming(error.reasons)}. Nothing was settled."
        ) from error
    except ClearingError as error:
        raise MarketError(
            f"{scenario.path}: {error}. Nothing was settled. Try another algorithm; central needs no rounds."
        ) from error
    except Refused as error:
        who = "" if error.seat is None else f'"{scenario.participants[error.seat].name}"'
        raise MarketError(f"{scenario.path}: the contract refused the day: {error.naming(who)}") from error
    except LedgerError as error:
        raise MarketError(str(error)) from error
