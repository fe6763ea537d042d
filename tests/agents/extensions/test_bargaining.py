"""Bargained prices, against the closed form and a central solve of the Nash product."""

import math
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import tallywatt
from agents.errors import Absent
from agents.extensions.bargaining import member as bargaining
from agents.protocol.messages import Allot, Round, Step
from agents.transport.in_process import InProcess
from tests.markets import OPTIMISING, clear_document, document, write_scenario
from tests.random_markets import random_document
from tests.soundness import assert_sound


def bargained(scenario):
    return scenario | {"market": scenario.get("market", {}) | {"pricing": "bargained"}}


def bargain(members, algorithm="central", **sections):
    return clear_document(bargained(document(members, **sections)), algorithm)


def load(kw):
    return {"load": {"kw": kw}}


def pv(kw):
    return {"pv": {"kw": kw}}


def gains(day):
    return {name: alone - day.costs[name] for name, alone in day.costs_alone.items() if alone is not None}


def weight(sold_share, bought_share, carbon_share):
    return 0.35 * (math.exp(sold_share) + math.exp(bought_share)) + 0.3 * math.exp(carbon_share)


def shared_out(surplus, weights):
    return {name: surplus * each / sum(weights.values()) for name, each in weights.items()}


def weights_of(day, scenario):
    """Equations (56) to (59), with the community's emissions worked out again without each member."""
    h, names = scenario["horizon"]["step_minutes"] / 60, list(day.costs)
    keys = {member["name"]: member for member in scenario["participant"]}

    def emissions_kg(present):
        net_kw = burnt_kg = 0
        for name in present:
            columns = day.outcomes[name].schedule.columns
            net_kw += columns["load_kw"] + columns["charge_kw"] - columns["discharge_kw"]
            net_kw -= columns["renewable_kw"] + columns["generator_kw"]
            burnt_kg += keys[name].get("generator", {}).get("carbon_kg_per_kwh", 0) * columns["generator_kw"]
        return h * np.sum(np.maximum(net_kw, 0) * scenario["grid"].get("carbon_kg_per_kwh", 0) + burnt_kg)

    added = np.array([emissions_kg(names) - emissions_kg(set(names) - {name}) for name in names])
    merits = 1 / np.maximum(added, 0.1 * np.abs(added).mean())
    total_kwh = sum(deal.quantity for deal in day.deals())
    return {
        name: weight(
            sum(deal.quantity for deal in day.deals() if deal.seller == name) / total_kwh,
            sum(deal.quantity for deal in day.deals() if deal.buyer == name) / total_kwh,
            merit / merits.sum(),
        )
        for name, merit in zip(names, merits, strict=True)
    }


def price_range(deal, scenario):
    def at(series):
        return series[deal.period] if isinstance(series, list) else series

    grid, carbon, fee = scenario["grid"], scenario.get("carbon", {}), scenario["market"]["fee_per_kwh"]
    ends = {
        "energy": [at(grid["export_price"]), at(grid["import_price"]) - fee],
        "reserve": [0, at(grid.get("reserve_price", 0))],
        "carbon": [carbon.get("sell_price"), carbon.get("buy_price", deal.price)],
    }[deal.product]
    return min(deal.price, *ends), max(deal.price, *ends)


def nash_gains(marginal, scenario):
    """Maximise sum w ln(gain) over the price of every trade, as the paper's (63) does."""
    deals, start, weights = marginal.trades, gains(marginal), weights_of(marginal, scenario)
    lowest, highest = np.array([price_range(deal, scenario) for deal in deals]).T
    prices, unit = cp.Variable(len(deals)), sum(start.values())
    gained, constraints, objective = {}, [prices >= lowest, prices <= highest], 0
    for name in marginal.costs:
        sold = np.array([deal.quantity * ((deal.seller == name) - (deal.buyer == name)) for deal in deals])
        received = sold @ (prices - [deal.price for deal in deals]) / unit
        if name not in start:
            constraints.append(received == 0)
        elif np.abs(sold) @ (highest - lowest) > 0:
            gained[name] = max(start[name], 0) / unit + received
            objective += weights[name] * cp.log(gained[name])
    cp.Problem(cp.Maximize(objective), constraints).solve(cp.CLARABEL)
    return start | {name: unit * float(gain.value) for name, gain in gained.items()}


@pytest.mark.parametrize("algorithm", OPTIMISING)
def test_two_neighbours_share_what_marginal_prices_give_to_one(algorithm):
    members = {"home": load(2), "roof": pv(5)}
    assert gains(clear_document(document(members), algorithm)) == pytest.approx(
        {"home": 0.5, "roof": 0}, abs=2e-3
    )
    day = bargain(members, algorithm)
    assert gains(day) == pytest.approx({"home": 0.25, "roof": 0.25}, abs=5e-5)
    assert [deal.price for deal in day.trades] == pytest.approx([0.175], abs=1e-5)


def test_gains_follow_the_weights_while_no_range_binds():
    # Without the roof the others would emit 3 kg more, and without either of them nothing would change.
    day = bargain({"flat": load(2), "shop": load(4), "roof": pv(10)}, grid={"carbon_kg_per_kwh": 0.5})
    weights = {"flat": weight(0, 1 / 3, 1 / 3), "shop": weight(0, 2 / 3, 1 / 3), "roof": weight(1, 0, 1 / 3)}
    assert gains(day) == pytest.approx(shared_out(6 * 0.25, weights), abs=1e-5)


def test_a_member_that_adds_to_the_emissions_has_less_weight():
    # The flat adds 1.5 kg and the shop 3.5 kg. The roof saves 2 kg, which counts as a tenth of the mean.
    day = bargain({"flat": load(3), "shop": load(8), "roof": pv(4)}, grid={"carbon_kg_per_kwh": 0.5})
    merits, share = np.array([1 / 1.5, 1 / 3.5, 1 / (0.1 * 7 / 3)]), day.bought("flat") / 4
    flat, shop, roof = merits / merits.sum()
    weights = {"flat": weight(0, share, flat), "shop": weight(0, 1 - share, shop), "roof": weight(1, 0, roof)}
    assert gains(day) == pytest.approx(shared_out(4 * 0.25, weights), abs=1e-4)


def test_a_small_buyer_stops_at_the_export_price_and_the_rest_share_what_is_left():
    day = bargain({"kiosk": load(0.1), "shop": load(4), "roof": pv(10)})
    weights = {"shop": weight(0, 4 / 4.1, 1 / 3), "roof": weight(1, 0, 1 / 3)}
    assert gains(day) == pytest.approx({"kiosk": 0.025} | shared_out(1.0, weights), abs=1e-5)
    assert {deal.buyer: deal.price for deal in day.trades}["kiosk"] == pytest.approx(0.05, abs=1e-6)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("seed", [2, 3, 5, 8])
def test_gains_on_a_random_market_are_those_of_a_central_solve(seed):
    scenario = random_document(seed)
    marginal, day = clear_document(scenario, "central"), clear_document(bargained(scenario), "central")

    assert gains(day) == pytest.approx(nash_gains(marginal, scenario), abs=1e-4 * sum(gains(day).values()))
    assert [deal[:-1] for deal in day.trades] == [deal[:-1] for deal in marginal.trades]
    assert day.total_cost == pytest.approx(marginal.total_cost, rel=1e-9)
    for deal, before in zip(day.trades, marginal.trades, strict=True):
        lowest, highest = price_range(before, scenario)
        assert lowest - 1e-9 <= deal.price <= highest + 1e-9
    assert_sound(day, scenario)


def test_prices_do_not_depend_on_the_masks_where_trades_form_a_ring():
    members = {"a": pv([6, 0]), "b": pv([0, 6]), "c": load([2, 3]), "d": load([3, 2])}
    scenario = bargained(document(members, periods=2))
    one, other = ([deal.price for deal in clear_document(scenario, "central", seed=s).trades] for s in (1, 2))
    assert len(one) == 4
    assert one == pytest.approx(other, abs=1e-5)


def test_each_piece_of_the_trade_graph_shares_its_own_gain():
    members = {"a": load(2) | {"partners": ["b"]}, "b": pv(5) | {"partners": ["a"]}, "c": load(6), "d": pv(9)}
    assert gains(bargain(members)) == pytest.approx({"a": 0.25, "b": 0.25, "c": 0.75, "d": 0.75}, abs=1e-4)


@pytest.mark.parametrize("members", [{"one": load(2)}, {"one": load(2), "other": load(1)}])
def test_with_no_trades_there_is_nothing_to_bargain_over(members):
    day = bargain(members)
    assert day.trades == []
    assert list(gains(day).values()) == pytest.approx([0] * len(members), abs=1e-9)


def test_a_member_that_cannot_manage_alone_pays_what_it_would_at_marginal_prices():
    members = {"capped": load(3), "home": load(3) | {"allowance_kg": 5}, "roof": pv(9)}
    scenario = document(members, grid={"carbon_kg_per_kwh": 0.5}, carbon={})
    marginal, day = clear_document(scenario, "central"), clear_document(bargained(scenario), "central")
    assert day.costs_alone["capped"] is None
    assert day.costs["capped"] == pytest.approx(marginal.costs["capped"], abs=1e-5)
    weights = {"home": weight(0, 1 / 2, 1 / 3), "roof": weight(1, 0, 1 / 3)}
    assert gains(day) == pytest.approx(shared_out(0.75, weights), abs=1e-4)


def test_where_export_pays_more_than_import_nobody_is_left_worse_off():
    grid = {"import_price": [0.3, -0.05], "export_price": [-0.1, 0.02]}
    day = bargain({"home": load(2), "roof": pv(5)}, periods=2, grid=grid)
    # The roof would curtail rather than pay to export, so only the home's 0.30 is saved.
    assert gains(day) == pytest.approx({"home": 0.3, "roof": 0.3}, abs=1e-4)


@pytest.mark.parametrize("scale", [1e-3, 1e5])
def test_the_split_is_the_same_in_watts_and_in_hundreds_of_megawatts(scale):
    day = bargain({"home": load(2 * scale), "roof": pv(5 * scale)})
    assert day.trades[0].price == pytest.approx(0.175, abs=1e-5)


def test_the_network_keeps_its_prices_and_its_rent():
    members = {"farm": {"bus": "far", **pv(10)}, "home": {"bus": "grid", **load(3)}}
    network = {"model": "dc", "lines": [{"start": "grid", "end": "far", "x_ohm": 0.1, "limit_kw": 4}]}
    scenario = document(members, network=network)
    marginal, day = clear_document(scenario, "pac"), clear_document(bargained(scenario), "pac")
    assert day.deals("network") == marginal.deals("network") != []
    assert day.costs["network operator"] == marginal.costs["network operator"] < 0
    assert gains(day) == pytest.approx({"farm": 0.375, "home": 0.375, "network operator": 0}, abs=1e-3)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda trade: trade._replace(price=trade.price + 10_000), "more than it agreed"),
        (lambda trade: trade._replace(price=2 * trade.price), "outside its range"),
        (lambda trade: trade._replace(quantity=trade.quantity - 1), "not those over which it bargained"),
    ],
)
def test_a_member_refuses_trades_that_differ_from_its_bargain(change, reason):
    class Altering(InProcess):
        bargaining = False

        def exchange(self, orders):
            self.bargaining |= isinstance(orders[0], Round) and isinstance(orders[0].task, Step)
            if self.bargaining and isinstance(orders[0], Allot):
                orders = [replace(order, trades=tuple(map(change, order.trades))) for order in orders]
            return super().exchange(orders)

    with pytest.raises(Absent, match=reason):
        clear_document(bargained(document({"home": load(2), "roof": pv(5)})), "central", connect=Altering)


def test_a_false_claim_can_take_a_partners_gain_but_never_make_it_lose(monkeypatch):
    class Claiming(bargaining.BargainingMember):
        def __init__(self, attempt):
            super().__init__(attempt)
            self._gain -= 1.0 * (attempt.participant.name == "b")

    monkeypatch.setattr(bargaining, "BargainingMember", Claiming)
    # The plant's fuel leaves its pair 0.20 to share, where prices could move 0.50.
    plant = {"generator": {"max_kw": 5, "cost_per_kwh": 0.2}, "partners": ["b"]}
    members = {"a": plant, "b": load(2) | {"partners": ["a"]}, "c": load(6), "d": pv(9)}
    assert gains(bargain(members)) == pytest.approx({"a": 0, "b": 0.2, "c": 0.75, "d": 0.75}, abs=1e-4)


def test_a_bargained_day_settles_on_the_contract_with_its_rounds_committed(tmp_path):
    scenario = document({"home": load(2), "roof": pv(5)})
    result = tallywatt.run(write_scenario(bargained(scenario), tmp_path / "s.toml"), tmp_path / "out", seed=1)
    assert [member.ledger_amount for member in result.members] == pytest.approx([0.35, -0.35], abs=1e-4)
    assert tallywatt.audit(result.directory).rounds == result.rounds > clear_document(scenario).rounds + 10
