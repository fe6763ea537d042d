"""The alternation between federations and their members, against one plain solve of the whole region."""

import copy
import json

import cvxpy as cp
import numpy as np
import pytest

import tallywatt
from agents.extensions.alternation import leader
from agents.protocol import messages
from agents.transport.in_process import InProcess
from clearing.errors import Infeasible
from tallywatt.errors import InputError
from tallywatt.papers.bench import clear_case
from tallywatt.scenario.algorithm import choose_algorithm
from tests.markets import clear_document, document, scenario_of, write_scenario

IMPORT, EXPORT = np.array([0.35, 0.9, 0.62]), np.array([0.21, 0.54, 0.372])
SUN_KW, BASE_KW = [0, 9, 3], [2, 3, 2]
CONSUMERS = {"c1": (1.1, 0.25), "c2": (0.8, 0.3), "c3": (1.0, 0.2)}
PRODUCERS = {"g1": (0.3, 0.015), "g2": (0.28, 0.025), "g3": (0.35, 0.04)}


def elastic(value, satiation, most=3):
    return {"elastic": {"max_kw": most, "value_per_kwh": value, "satiation_per_kw2h": satiation}}


def turbine(cost, square, carbon=0.6, **keys):
    curve = {"cost_per_kwh": cost, "cost_per_kw2h": square, "carbon_kg_per_kwh": carbon}
    return {"generator": {"max_kw": 4} | curve | keys}


def region(cap_kg=2.0, limit_kw=3.0):
    """Consumers, producers, and prosumers with PV and storage, on a ring of three buses."""
    town, works = {"federation": "town", "bus": "b"}, {"federation": "works", "bus": "c"}
    farm = {"federation": "farm", "bus": "c"}
    members = {
        "town": {},
        "works": {"allowance_kg": cap_kg / 4},
        "farm": {"allowance_kg": 3 * cap_kg / 4},
        **{name: town | elastic(*curve) for name, curve in CONSUMERS.items()},
        **{name: works | turbine(*curve) for name, curve in PRODUCERS.items()},
        "barn": farm | elastic(0.9, 0.3),
        "roof": farm | {"pv": {"kw": SUN_KW}},
        "store": farm | {"battery": {"kwh": 2, "kw": 1, "wear_per_kwh": 0.01}},
    }
    members["c1"] |= {"load": {"kw": BASE_KW}}
    lines = [{"start": start, "end": end, "x_ohm": 0.1} for start, end in ("ab", "bc", "ca")]
    return document(
        members,
        periods=3,
        grid={"import_price": IMPORT.tolist(), "export_price": EXPORT.tolist()},
        carbon={},
        network={"model": "dc", "lines": lines, "limit_kw": limit_kw},
    )


def optimum(cap_kg=2.0, limit_kw=3.0):
    """Return the least total cost, and the town's consumers' demand."""
    demand, output = cp.Variable((4, 3), nonneg=True), cp.Variable((3, 3), nonneg=True)
    sun, charge, discharge, bought, sold = (cp.Variable(3, nonneg=True) for _ in range(5))
    at_b = cp.sum(demand[:3], axis=0) + np.array(BASE_KW)
    at_c = demand[3] + charge - discharge - sun - cp.sum(output, axis=0)
    level = 1 + cp.cumsum(0.95 * charge - discharge / 0.95)
    flows = cp.hstack([2 * at_b + at_c, at_c - at_b, at_b + 2 * at_c]) / 3
    limits = [demand <= 3, output <= 4, sun <= SUN_KW, charge <= 1, discharge <= 1, level >= 0, level <= 2]
    limits += [level[2] >= 1, at_b + at_c == bought - sold, 0.6 * cp.sum(output) <= cap_kg]
    limits.append(cp.abs(flows) <= limit_kw * (1 - 5e-4))  # limits are drawn in by so much
    cost = IMPORT @ bought - EXPORT @ sold + 0.01 * cp.sum(discharge)
    for row, (value, satiation) in zip(demand, [*CONSUMERS.values(), (0.9, 0.3)], strict=True):
        cost += satiation * cp.sum_squares(row) - value * cp.sum(row)
    for row, (linear, square) in zip(output, PRODUCERS.values(), strict=True):
        cost += square * cp.sum_squares(row) + linear * cp.sum(row)
    return cp.Problem(cp.Minimize(cost), limits).solve(cp.CLARABEL), demand.value[:3]


@pytest.fixture(scope="module")
def tight():
    return clear_case(region(), "alternation")


@pytest.fixture(scope="module")
def loose():
    return clear_case(region(cap_kg=40, limit_kw=30), "alternation")


def test_the_alternation_itself_reaches_the_joint_optimum(tight):
    least, figures = optimum()[0], tight.cleared.figures
    assert figures["alternation_settled"] == 1
    assert figures["cost_before_finish"] == pytest.approx(least, rel=1e-4)
    assert figures["imbalance_before_finish"] < 1e-3 * tight.absolute_cost
    assert figures["gain_alone_before_finish"] < 1e-4 * tight.absolute_cost
    assert tight.total_cost == pytest.approx(least, abs=1e-4 * tight.absolute_cost)
    assert tight.cleared.proven_optimal


def test_each_consumer_gets_its_share_of_the_optimum(tight):
    drawn_kw = np.array([tight.outcomes[name].schedule.columns["load_kw"] for name in CONSUMERS])
    drawn_kw[0] -= BASE_KW
    assert drawn_kw == pytest.approx(optimum()[1], abs=5e-3)


def test_members_budgets_add_up_to_what_their_federation_pays(tight):
    assert tight.outcomes["town"].cost == pytest.approx(0, abs=2e-3)
    assert sum(bill.amount for bill in tight.bills.values()) == 0


def test_a_binding_cap_is_kept_and_has_a_price(tight):
    assert 1.99 < tight.emissions_kg <= 2
    assert min(deal.price for deal in tight.trades_in("carbon")) > 0.05
    assert tight.cleared.power_flow.flow.loading.max() == pytest.approx(1, abs=1e-3)


def test_with_room_on_every_line_one_price_holds_between_the_tariffs(loose):
    assert loose.total_cost == pytest.approx(optimum(40, 30)[0], abs=1e-4 * loose.absolute_cost)
    assert np.nanmax(np.abs(loose.cleared.power_flow.price)) < 1e-3
    for period in range(3):
        prices = [deal.price for deal in loose.trades_in("energy") if deal.period == period]
        assert max(prices) - min(prices) < 1e-3
        assert EXPORT[period] - 1e-3 < prices[0] < IMPORT[period] + 1e-3


def test_under_a_slack_cap_carbon_costs_nothing(loose):
    assert loose.emissions_kg < 39
    assert max(deal.price for deal in loose.trades_in("carbon")) < 1e-3


def federated(members, **sections):
    """The first is the federation of all the others."""
    first, *others = members
    return document(
        {first: members[first]} | {n: members[n] | {"federation": first} for n in others}, **sections
    )


MIXED = {
    "consumers with a fixed load and PV that must run": (
        2,
        {
            "a": elastic(0.4, 0.05) | {"load": {"kw": 1}, "pv": {"kw": [4, 0], "must_run": True}},
            "b": elastic(0.5, 0.1),
        },
    ),
    "a consumer who is away for a period": (2, {"a": elastic(0.6, 0.05, [0, 2]), "b": elastic(0.5, 0.1)}),
    "consumers who want nothing": (
        2,
        {"a": elastic(0.01, 0.05), "b": elastic(0.02, 0.1), "c": {"load": {"kw": 1}}},
    ),
    "consumers who want all they can get": (2, {"a": elastic(2, 0.05), "b": elastic(3, 0.1)}),
    "producers with a step between their costs": (
        3,
        {
            "a": turbine(0.06, 0.001, min_kw=1),
            "b": turbine(0.2, 0.001),
            "c": turbine(0.28, 0.001),
            "d": {"load": {"kw": [4, 9]}},
        },
    ),
    "producers of different carbon": (
        2,
        {"a": turbine(0.1, 0.01, 0.9), "b": turbine(0.15, 0.01, 0.2), "c": {"load": {"kw": [4, 6]}}},
    ),
    "nobody who can play": (
        0,
        {
            "straight": turbine(0.2, 0),
            "ramping": turbine(0.1, 0.01, ramp_kw_per_hour=1),
            "shifting": {"load": {"kw": [2, 8], "shiftable": 0.2, "discomfort": 0.05}},
            "storing": elastic(0.5, 0.1) | {"battery": {"kwh": 2, "kw": 1}},
        },
    ),
}


@pytest.mark.parametrize(("players", "members"), MIXED.values(), ids=MIXED)
def test_those_who_cannot_play_bid_for_themselves_and_the_day_is_still_optimal(players, members):
    day = federated(
        {"all": {"allowance_kg": 3}} | members,
        periods=2,
        step_minutes=30,
        grid={"carbon_kg_per_kwh": 0.3},
        carbon={"buy_price": 0.05, "sell_price": 0.01},
    )
    case, central = clear_case(day, "alternation"), clear_case(day, "central")
    figures, near = case.cleared.figures, pytest.approx(central.total_cost, abs=1e-4 * central.absolute_cost)
    assert (figures["players"], figures["alternation_settled"]) == (players, 1)
    assert figures["cost_before_finish"] == near
    assert case.total_cost == near


def test_the_alternation_settles_where_a_lots_marginal_value_jumps():
    # The first consumer is full at 0.59 and the second starts at 0.035, so the lot rests at 3 kW.
    members = {"all": {}, "a": elastic(0.62, 0.005), "b": elastic(0.035, 0.1), "c": turbine(0.1, 0.02)}
    figures = clear_case(federated(members, grid={"import_price": 0.7}), "alternation").cleared.figures
    assert figures["alternation_settled"] == 1
    assert figures["cost_before_finish"] == pytest.approx(-0.52 * 3 + 0.025 * 9, abs=1e-3)


def test_a_federation_on_two_buses_trades_with_an_outsider():
    day = region()
    participants = {each["name"]: each for each in day["participant"]}
    participants["c3"]["bus"] = "a"
    del participants["barn"]["federation"]
    case, central = clear_case(day, "alternation"), clear_case(day, "central")
    assert case.cleared.figures["players"] == 6
    near = pytest.approx(central.total_cost, abs=1e-4 * central.absolute_cost)
    assert (case.cleared.figures["cost_before_finish"], case.total_cost) == (near, near)


def test_an_alternation_that_runs_out_of_turns_says_so_and_still_settles(monkeypatch):
    monkeypatch.setattr(leader, "MAX_TURNS", 1)
    case = clear_case(region(), "alternation")
    assert case.cleared.figures["alternation_settled"] == 0
    assert case.cleared.figures["gain_alone_before_finish"] > 1e-3 * case.absolute_cost
    assert case.total_cost == pytest.approx(optimum()[0], abs=1e-4 * case.absolute_cost)


def test_a_cap_that_cannot_be_kept_is_named():
    members = {"all": {"allowance_kg": 1}, "a": elastic(0.5, 0.1) | {"load": {"kw": 5}}}
    with pytest.raises(Infeasible, match=r"allowances|cap"):
        clear_document(federated(members, grid={"carbon_kg_per_kwh": 1}, carbon={}), "alternation")


def test_messages_pass_only_between_a_federation_and_its_members_and_hold_no_cost():
    peer_messages = []

    class Tapped(InProcess):
        def __init__(self, agents):
            super().__init__([Tap(seat, agent) for seat, agent in enumerate(agents)])

    class Tap:
        def __init__(self, seat, agent):
            self.seat, self.agent, self.receive = seat, agent, agent.receive

        def handle(self, order):
            reply, sent = self.agent.handle(order)
            assert not sent or isinstance(order, messages.Round)
            peer_messages.extend(
                (self.seat, to, np.frombuffer(message.offer)) for to, message in sent.items()
            )
            return reply, sent

    members = {"all": {}, "c1": elastic(0.6137, 0.0713), "c2": elastic(0.5291, 0.1177)}
    clear_document(federated(members), "alternation", connect=Tapped)
    assert {(sender, to) for sender, to, _ in peer_messages} == {(0, 1), (0, 2), (1, 0), (2, 0)}
    sent = np.concatenate([numbers for sender, _, numbers in peer_messages if sender])
    secrets = [0.6137, 0.0713, 2 * 0.0713, 0.5291, 0.1177, 2 * 0.1177]
    assert not np.isclose(np.abs(sent)[:, None], secrets, rtol=1e-9).any()


def test_the_day_settles_on_the_contract_and_audits(tmp_path):
    members = {
        "all": {"allowance_kg": 1},
        "a": elastic(0.6, 0.05),
        "b": elastic(0.5, 0.1),
        "c": turbine(0.1, 0.01),
    }
    path = write_scenario(federated(members, carbon={}), tmp_path / "day.toml")
    result = tallywatt.run(path, tmp_path / "out", algorithm="alternation", seed=1)
    assert tallywatt.audit(result.directory).rounds == result.rounds
    summary = json.loads((result.directory / "summary.json").read_text())
    # At 0.3 the consumers take 3 and 1 kW, and the cap leaves the turbine 1 / 0.6.
    least = -0.05 * 3**2 - 0.1 * 1**2 - 0.2 / 0.6 + 0.01 / 0.6**2
    assert (summary["cost_before_finish"], summary["total_cost"]) == pytest.approx((least, least), abs=2e-4)


def _without_federations(day):
    day["participant"] = [{"name": "alone", "bus": "b", "load": {"kw": 1}}]


def _on_a_feeder(day):
    day["network"] |= {"model": "branch-flow", "lines": day["network"]["lines"][:2]}


def _with_a_forecast_error(day):
    next(each for each in day["participant"] if each["name"] == "roof")["pv"]["error"] = 0.1


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (_without_federations, "has none"),
        (_on_a_feeder, "reactive power"),
        (_with_a_forecast_error, '"roof" needs cover'),
    ],
)
def test_check_says_why_the_alternation_cannot_run(change, reason):
    day = copy.deepcopy(region())
    change(day)
    with pytest.raises(InputError, match=reason):
        choose_algorithm(scenario_of(day), "alternation")
