"""Every pair of parts settles, or is refused as the tables in docs/reference/parts.md say."""

import re
from functools import cache
from importlib.util import find_spec
from typing import get_args

import numpy as np
import pytest

import tallywatt
from agents.algorithms import offered
from agents.devices import registered
from agents.uncertainty.models import ModelName
from tests.markets import clear_document, write_scenario
from tests.parts import (
    ERROR_MODELS,
    PAIRS,
    REFUSED,
    SEAMS,
    algorithm_of,
    completed,
    holding_each_part,
    label,
    market_of,
    packed_markets,
    pairs_in,
)

ON_THE_EMBEDDED_CHAIN = holding_each_part(packed_markets())
OVER_NATS = holding_each_part([parts for parts in packed_markets() if "central" not in parts])
needs_nats = pytest.mark.skipif(not find_spec("nats"), reason="the nats extra is absent")

_COLUMNS = {
    "load": ("home", "load_kw"),
    "pv": ("roof", "renewable_kw"),
    "wind": ("roof", "renewable_kw"),
    "battery": ("roof", "discharge_kw"),
    "generator": ("mill", "generator_kw"),
    "chp": ("home", "chp_kw"),
    "boiler": ("home", "gas_kw"),
    "heat_pump": ("home", "heat_pump_kw"),
}


@cache
def optimum(parts):
    """Return the day by `central`, once it is seen that the parts matter in it."""
    day = clear_document(market_of(parts), "central")
    for part in parts & set(SEAMS["Product"]):
        assert day.deals(part), f"no {part} is traded"
    for part in parts & _COLUMNS.keys():
        assert day.schedule(*_COLUMNS[part]).max() > 0.1, f"the {part} is idle"
    if "wholesale" in parts:
        assert any(day.statements["mill"].import_lots)
    if parts & {"fuzzy", "elastic"}:
        assert np.max(day.schedule("home", "load_kw") - [9, 20]) > 0.1
    if parts & {"dc", "branch-flow"}:
        assert day.deals("network")
    return day


def assert_as_good_as_central(parts, day):
    least, total_cost = optimum(parts).total_cost, day.total_cost
    if "pro-rata" in parts:  # a rule, which seeks no optimum
        assert total_cost >= least - 1e-4 * abs(least)
    elif "contraction" in parts:  # a heuristic, which states how far off it may be
        assert -1e-4 * abs(least) <= total_cost - least <= min(day.gap_bound, 3e-4 * abs(least))
    else:
        assert total_cost == pytest.approx(least, rel=1e-4)


def test_the_manual_lists_every_algorithm_device_and_model():
    assert set(SEAMS["Algorithm"]) == set(offered())
    assert set(SEAMS["Device"]) == registered().keys() - {"heat", "vehicle", "tariff", "connection"} | {
        "wholesale"
    }
    assert set(ERROR_MODELS) == set(get_args(ModelName))


def test_every_pair_is_either_in_a_market_below_or_refused():
    met = set().union(*map(pairs_in, packed_markets()))

    assert set(PAIRS) - met == REFUSED.keys() & set(PAIRS)


@pytest.mark.parametrize("pair", [pair for pair in REFUSED if "nats" not in pair], ids=label)
def test_check_refuses_a_pair_with_the_reason_in_the_manual(pair, tmp_path):
    parts = completed(pair)
    path = write_scenario(market_of(parts), tmp_path / "scenario.toml")

    with pytest.raises(tallywatt.InputError, match=re.escape(REFUSED[pair])):
        tallywatt.check(path, algorithm=algorithm_of(parts))


@pytest.mark.parametrize("parts", [p for p in packed_markets() if p not in ON_THE_EMBEDDED_CHAIN], ids=label)
def test_parts_clear_together_and_every_member_signs(parts):
    day = optimum(parts) if "central" in parts else clear_document(market_of(parts), algorithm_of(parts))

    assert_as_good_as_central(parts, day)
    assert "pro-rata" in parts or day.worst_loss <= day.tolerance


def test_atoms_clear_on_lines_that_have_no_voltage_limits():
    devices = {"wind", "pv", "battery", "generator", "chp", "boiler"}
    market = market_of(completed(devices | {"kl", "wasserstein", "fuzzy", "branch-flow"}))
    market["network"] |= {"operator": "atoms", "secure_reserve": False}

    negotiated, central = (clear_document(market, algorithm) for algorithm in ("admm", "central"))

    assert negotiated.total_cost == pytest.approx(central.total_cost, rel=1e-4)


def settle(parts, folder, **where):
    """`run` ends with the audit of what it wrote."""
    path = write_scenario(market_of(parts), folder / "scenario.toml")
    result = tallywatt.run(path, folder / "out", algorithm=algorithm_of(parts), seed=1, **where)

    assert_as_good_as_central(parts, result)
    assert all(member.cost is not None for member in result.members), "a member stood aside"


@pytest.mark.parametrize("parts", ON_THE_EMBEDDED_CHAIN, ids=label)
def test_each_part_settles_on_the_embedded_chain(parts, tmp_path):
    settle(parts, tmp_path)


@needs_nats
@pytest.mark.parametrize("parts", OVER_NATS, ids=label)
def test_each_part_settles_over_nats_on_a_node(parts, tmp_path, anvil):
    settle(parts, tmp_path, transport="nats", rpc=anvil)


def test_central_is_refused_over_nats(tmp_path):
    with pytest.raises(tallywatt.InputError, match=re.escape(REFUSED[frozenset({"nats", "central"})])):
        settle(completed({"central"}), tmp_path, transport="nats")


def test_central_settles_on_a_node_from_one_process(tmp_path, anvil):
    settle(completed({"central"}), tmp_path, rpc=anvil)


@needs_nats
def test_nats_goes_with_the_embedded_chain(tmp_path):
    settle(completed({"pool"}), tmp_path, transport="nats")
