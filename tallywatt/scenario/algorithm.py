"""Whether an algorithm suits a scenario, and which one does by default."""

from collections.abc import Collection
from difflib import get_close_matches

from agents import registering
from agents.algorithms import Algorithm, offered
from tallywatt.errors import InputError
from tallywatt.io.text import quoted
from tallywatt.scenario.model import Scenario

POOL_ABOVE = 20
MAX_PAIRS = 5_000
"""Pairs that may negotiate with each other: every pair of 100 members."""

_LACKING = {
    "shares": "relaxes the cost of shares of forecast errors, and this market has none. "
    'Set cover = "shares" under [market]',
    "federations": 'clears federations, and this market has none. Give members federation = "name"',
}


def choose_algorithm(scenario: Scenario, named: str | None) -> str:
    """Return the named algorithm if the scenario can use it, or the default."""
    members, links = sum(not each.operates_network for each in scenario.participants), scenario.links
    pairwise = links is not None or any(each.trading_costs for each in scenario.participants)
    if named is None:
        named = "pool" if not pairwise and members > POOL_ABOVE else "pac-private"
    if not is_offered(named):
        raise unknown_name("algorithm", named, offered())
    if named == "pro-rata" and (part := _beyond_pro_rata(scenario)):
        raise InputError(
            f"{scenario.path}: pro-rata shares among everyone at one set price, so it cannot go with {part}. "
            "Remove that, or use another algorithm."
        )
    if (needed := offered()[named].made_for) and not is_made_for(offered()[named], scenario):
        raise InputError(f"{scenario.path}: {named} {_LACKING[needed]}, or use another algorithm.")
    if named == "alternation" and (reason := _against_alternation(scenario)):
        raise InputError(f"{scenario.path}: alternation {reason}, or use another algorithm.")
    pairs = members * (members - 1) // 2 if links is None else len(links)
    if pairs > MAX_PAIRS and (pairwise or offered()[named].pairwise):
        raise InputError(
            f"{scenario.path}: {pairs:,} pairs would negotiate, and the limit is {MAX_PAIRS:,}. "
            "Name fewer partners, or name none and use the pool algorithm."
        )
    return named


def is_made_for(algorithm: Algorithm, scenario: Scenario) -> bool:
    """Whether an algorithm clears only one kind of market, and this is one."""
    if algorithm.made_for == "shares":
        return scenario.setting.market.cover == "shares"
    return algorithm.made_for == "federations" and any(each.federation for each in scenario.participants)


def is_offered(name: str) -> bool:
    if name not in offered():
        load_installed(name)
    return name in offered()


def unknown_name(kind: str, name: str, known: Collection[str]) -> InputError:
    nearest = get_close_matches(name.lower(), known, n=1)
    hint = f"Did you mean {nearest[0]}? " if nearest else ""
    return InputError(f"there is no {kind} {quoted(name)}. {hint}Choose from {', '.join(known)}.")


def load_installed(name: str) -> None:
    """Register the plug-in that an installed package offers under this name, if there is one."""
    try:
        registering.load(name)
    except ValueError as error:
        raise InputError(str(error)) from error


def _against_alternation(scenario: Scenario) -> str | None:
    members, energy_alone = scenario.participants, "shares out energy alone within a federation"
    if scenario.setting.has_voltages:
        return f'{energy_alone}, and a feeder adds reactive power. Set model = "dc" under [network]'
    for plant in (each for each in members if each.profile().needs_reserve):
        return f'{energy_alone}, and "{plant.name}" needs cover for a forecast error. Remove that error'
    return None


def _beyond_pro_rata(scenario: Scenario) -> str | None:
    setting, members, carbon = scenario.setting, scenario.participants, scenario.setting.carbon
    parts = {
        "partners": scenario.links is not None,
        "trading_costs": any(each.trading_costs for each in members),
        "wholesale": any(each.wholesale for each in members),
        "federations": any(each.federation for each in members),
        "a network": setting.network is not None,
        'cover = "shares"': setting.market.cover == "shares",
        'pricing = "bargained"': setting.market.pricing == "bargained",
        'responsibility = "consumer"': setting.consumer_answers,
        "tiers": carbon is not None and carbon.tiers is not None,
    }
    return next((part for part, present in parts.items() if present), None)
