"""Which parts of a scenario a sealed market cannot take."""

from collections.abc import Iterator

from ledger.terms import MAX_SEALED_PERIODS
from tallywatt.errors import InputError
from tallywatt.io.text import listed
from tallywatt.scenario.model import Scenario


def _of_sharing(scenario: Scenario) -> Iterator[str]:
    if (periods := scenario.setting.periods) > MAX_SEALED_PERIODS:
        yield f"horizon: {periods} periods are more than {MAX_SEALED_PERIODS}. Raise step_minutes"
    if names := [each.name for each in scenario.participants if each.share is not None]:
        yield f"share, of {listed(names)}: static keys need each reading in the open"


def _of_negotiation(scenario: Scenario) -> Iterator[str]:
    setting, members = scenario.setting, scenario.participants
    if scenario.delivery == "firm":
        yield 'settlement.delivery is "firm", or follows from other keys: only "metered" can be sealed'
    by_period = {
        "network": setting.network is not None,
        "grid.gas_price": setting.grid.gas_price is not None,
        'market.cover = "shares"': setting.market.cover == "shares",
        'carbon.responsibility = "consumer"': setting.consumer_answers,
    }
    if names := [each.name for each in members if each.federation]:
        by_period[f"federation, of {listed(names)}"] = True
    if setting.market.cover == "reserve" and (
        names := [m.name for m in members if m.profile().needs_reserve]
    ):
        by_period[f"reserve against the forecast errors of {listed(names)}"] = True
    yield from (f"{part}: it is settled trade by trade" for part, is_there in by_period.items() if is_there)


def require_sealable(scenario: Scenario, negotiated: bool = True) -> None:
    if parts := [*_of_sharing(scenario), *(_of_negotiation(scenario) if negotiated else ())]:
        lines = "".join(f"\n  {part}." for part in parts)
        raise InputError(f"{scenario.path} cannot be sealed. Remove these, or use an open market:{lines}")
