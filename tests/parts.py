"""Tiny markets made of named parts, and a short list of them in which every pair of parts meets."""

from functools import cache
from itertools import combinations

from tests.markets import document
from tests.paths import ROOT

MANUAL = ROOT / "docs/reference/parts.md"


def manual_table(heading):
    """Return the rows of the table under a heading of the manual. A cell is the list of its `names`."""
    section = MANUAL.read_text(encoding="utf-8").split(f"## {heading}\n")[1].split("\n## ")[0]
    rows = [line.strip("|").split("|") for line in section.splitlines() if line.startswith("|")][2:]
    return [[cell.split("`")[1::2] or [cell.strip()] for cell in row] for row in rows]


SEAMS = {seam: parts for (seam,), parts, *_ in manual_table("Seams")}
SEAM_OF = {part: seam for seam, parts in SEAMS.items() for part in parts}
REFUSED = {
    frozenset((part, other)): words
    for (part,), others, (words,) in manual_table("Pairs that are refused")
    for other in others
}
OF_THE_MARKET = [part for part, seam in SEAM_OF.items() if seam not in ("Transport", "Chain")]
PAIRS = [frozenset(pair) for pair in combinations(OF_THE_MARKET, 2) if len({*map(SEAM_OF.get, pair)}) == 2]

ERROR_MODELS = [part for part in SEAMS["Uncertainty"] if part != "fuzzy"]
HEATERS = {"chp": {"gas_kw": 6}, "boiler": {"gas_kw": 3}, "heat_pump": {"kw": 0.9}}
"""Each makes 2.7 kW of heat."""
_SLOW = {"branch-flow", "bargained", "federation"}
_MEMBERS = ("roof", "home", "mill")
_WEATHER = {
    "pv": {"beta": {"peak_kw_per_m2": 1, "a": 12, "b": 2}},
    "wind": {"weibull": {"scale_m_per_s": 10, "shape": 12}},
}


def completed(parts):
    """Add what the parts need in order to have any effect."""
    parts = set(parts)

    def need(*choices):
        if not parts & set(choices):
            parts.add(choices[0])

    if "contraction" in parts:
        need("share", "reserve")
    if "alternation" in parts:
        need("federation")
    if parts & {"share", "reserve"}:
        need(*ERROR_MODELS)
    if parts & set(ERROR_MODELS):
        need("pv", "wind")
        need("reserve", "share")
    if "gas" in parts:
        need("boiler", "chp")
    if "reserve" in parts:
        need("generator", "battery")
    if "share" in parts:
        need("generator")
    need("pv", "wind", "generator")
    need(*SEAMS["Algorithm"])
    need(*SEAMS["Network"])
    need("marginal", "bargained")
    return frozenset(parts | {"energy", "load"})


def algorithm_of(parts):
    (algorithm,) = parts & set(SEAMS["Algorithm"])
    return algorithm


def market_of(parts):
    """Return two hours among three members, with figures that give every one of the parts work to do."""
    roof, home, mill = {"allowance_kg": 6}, {"load": {"kw": [9, 20]}}, {}
    members, market, sections = {"roof": roof, "home": home, "mill": mill}, {}, {}
    grid = {"import_price": [0.2, 0.4], "reserve_price": 0.06, "gas_price": 0.09, "carbon_kg_per_kwh": 0.4}

    for name, model in zip(
        _MEMBERS, [each for each in ERROR_MODELS if each in parts] or [None], strict=False
    ):
        members[name] |= {key: _plant(key, model) for key in _WEATHER if key in parts}
    if "battery" in parts:
        roof["battery"] = {"kwh": 3, "kw": 1.5, "wear_per_kwh": 0.01, "reserve_cost": 0.005}
    if "generator" in parts:
        costs = {"cost_per_kwh": 0.1, "cost_per_kw2h": 0.02, "reserve_cost": 0.01}
        mill["generator"] = {"max_kw": 9, "carbon_kg_per_kwh": 0.5} | costs
    if "elastic" in parts:
        home["elastic"] = {"max_kw": 3, "value_per_kwh": 0.35, "satiation_per_kw2h": 0.04}
    if heaters := {key: keys for key, keys in HEATERS.items() if key in parts}:
        home |= heaters | {"heat": {"kw": 2.7 * len(heaters) - 1}}
    if "wholesale" in parts:
        mill["wholesale"] = {"import_price": [0.15, 0.3], "limit_kw": 2}
    if "gas" in parts:
        mill["wholesale"] = mill.get("wholesale", {}) | {"gas_price": 0.05}
    if "fuzzy" in parts:
        corners = {"fuzzy": [-0.2, -0.1, 0.1, 0.2]}
        home["load"] |= corners | {"penalty_per_kwh": 0.5}
        if "wholesale" in parts:
            mill["wholesale"] |= corners | {"caution": 0.35}
    if "share" in parts:
        market["cover"] = "shares"
    if "bargained" in parts:
        market["pricing"] = "bargained"
    if "carbon" in parts:
        sections["carbon"] = {"buy_price": 0.1, "sell_price": 0.02}
    if "federation" in parts:
        members["shop"] = {"elastic": {"max_kw": 4, "value_per_kwh": 0.5, "satiation_per_kw2h": 0.06}}
        home["federation"] = members["shop"]["federation"] = "club"
    for model in parts & {"dc", "branch-flow"}:
        line = {"start": "street", "r_ohm": 0.05, "x_ohm": 0.02}
        lines = [line | {"start": "grid", "end": "street"}, line | {"end": "spur", "limit_kw": 5}]
        sections["network"] = {"model": model, "lines": lines, "secure_reserve": "share" not in parts}
        for name, keys in members.items():
            keys["bus"] = "spur" if name == "mill" else "street"
    if "federation" in parts:
        members["club"] = {}
    return document(members, periods=2, grid=grid, market=market, **sections)


def _plant(key, model):
    if model in (None, "normal"):
        return {"kw": [2, 1.5], "error": 0.1 if model else 0}
    return {"weather": {"rated_kw": 2, "samples": 200} | _WEATHER[key], "uncertainty": model}


def pairs_in(parts):
    return {frozenset(pair) for pair in combinations(parts, 2)}


def _fit_together(parts):
    alternatives = (SEAMS["Algorithm"], SEAMS["Network"], ("marginal", "bargained"), ("reserve", "share"))
    whole = completed(parts)
    return (
        all(len(whole.intersection(choices)) <= 1 for choices in alternatives)
        and len(whole.intersection(ERROR_MODELS)) <= len(_MEMBERS)
        and not pairs_in(whole) & REFUSED.keys()
    )


@cache
def packed_markets():
    """Return sets of parts that hold every pair that is not refused. Each takes on parts greedily."""
    unmet, markets = {pair for pair in PAIRS if pair not in REFUSED}, []
    for first in PAIRS:
        if first not in unmet:
            continue
        parts = set(first)
        while True:
            gains = {
                part: sum(frozenset((part, other)) in unmet for other in parts)
                + sum(part in pair for pair in unmet) / len(PAIRS)
                for part in OF_THE_MARKET
                if part not in parts
            }
            ranked = sorted((part for part in gains if gains[part]), key=gains.get, reverse=True)
            if (best := next((part for part in ranked if _fit_together(parts | {part})), None)) is None:
                break
            parts.add(best)
        markets.append(completed(parts))
        unmet -= pairs_in(markets[-1])
    return markets


def holding_each_part(markets):
    """Return a few of the markets, such that every part in any of them is in one of the few."""
    unmet, chosen = set().union(*markets), []
    while unmet:
        # Where there is a choice, avoid the parts that take the most rounds.
        chosen.append(max(markets, key=lambda parts: (len(parts & unmet), -len(parts & _SLOW), -len(parts))))
        unmet -= chosen[-1]
    return chosen


def label(parts):
    return " ".join(part for part in SEAM_OF if part in parts)
