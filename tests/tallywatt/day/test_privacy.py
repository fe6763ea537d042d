"""One day with every message overheard: what leaves an agent, and what a partner can later prove."""

import dataclasses
import struct
from collections.abc import Mapping
from types import SimpleNamespace

import numpy as np
import pytest

import tallywatt
from agents.member.agent import Agent
from agents.protocol.masks import unmask_sum
from agents.protocol.messages import Report
from clearing.algorithms.pac import PacBidder
from ledger import markets as ledgers
from ledger.chain.embedded import EmbeddedChain
from tests.markets import document, write_scenario

# No limit here binds and no cost sets a price alone: a settled trade shows such a figure to everyone.
PRIVATE = {
    "load": {"shiftable": 0.417293, "discomfort": 0.281937},
    "pv": {"error": 0.137219},
    "battery": {
        "kwh": 2.718341,
        "kw": 6.539127,
        "efficiency": 0.931771,
        "initial": 0.372911,
        "wear_per_kwh": 0.021379,
    },
    "generator": {"max_kw": 9.173311, "cost_per_kwh": 0.113357, "cost_per_kw2h": 0.031873},
}
PUBLIC_FEE = 0.012347
MARKET = document(
    {
        "flat": {"load": {"kw": [3, 5, 4], **PRIVATE["load"]}, "battery": PRIVATE["battery"]},
        "mill": {"generator": PRIVATE["generator"]},
        "roof": {"pv": {"kw": [4, 1, 0], **PRIVATE["pv"]}, "load": {"kw": 1}},
    },
    periods=3,
    grid={"import_price": [0.2, 0.35, 0.4], "reserve_price": 0.05},
    market={"fee_per_kwh": PUBLIC_FEE},
)


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    folder = tmp_path_factory.mktemp("overheard")
    day = SimpleNamespace(agents=[], messages=[], peer_messages=[], reports={}, iterates=[])
    handle, offer = Agent.handle, PacBidder.offer

    def overhear(agent, order):
        reply, peer_messages = handle(agent, order)
        if agent not in day.agents:
            day.agents.append(agent)
        if isinstance(reply, Report):
            day.reports.setdefault(order.index, []).append(reply)
        if peer_messages:
            day.peer_messages.append(
                np.concatenate([np.frombuffer(message.offer) for message in peer_messages.values()])
            )
        day.messages.append((order, reply, peer_messages))
        return reply, peer_messages

    def note_iterate(bidder, purchases):
        day.iterates.append((purchases, purchases - bidder.purchases))
        return offer(bidder, purchases)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Agent, "handle", overhear)
        patch.setattr(PacBidder, "offer", note_iterate)
        day.result = tallywatt.run(write_scenario(MARKET, folder / "scenario.toml"), folder / "out", seed=1)
    day.chain = EmbeddedChain.read(folder / "out" / "ledger")
    day.on_chain = ledgers.audit(day.chain, ledgers.market_in(day.chain)).days[0]
    return day


def leaves(value):
    """Yield every number, text and byte string in a message. An object of any other kind is an error."""
    if dataclasses.is_dataclass(value):
        value = [getattr(value, field.name) for field in dataclasses.fields(value)]
    if isinstance(value, Mapping | np.ndarray):
        value = list(value.items()) if isinstance(value, Mapping) else value.ravel().tolist()
    if isinstance(value, list | tuple | frozenset):
        for item in value:
            yield from leaves(item)
    elif value is not None:
        assert isinstance(value, int | float | str | bytes | np.generic), f"a message holds {type(value)}"
        yield value


def holding(parts):
    """Return a test of whether a figure is in `parts`: as a number, or in bytes as text, float or integer."""
    numbers = np.abs([float(part) for part in parts if not isinstance(part, str | bytes)])
    blob = b"".join(
        part.encode() if isinstance(part, str) else part for part in parts if isinstance(part, str | bytes)
    )

    def holds(figure):
        figure = abs(figure)
        nanos = round(figure * 1e9)
        spellings = [repr(figure).encode(), (nanos * 10**9).to_bytes(10), nanos.to_bytes(6)]
        spellings += [struct.pack(layout, sign * figure) for layout in ("<d", ">d") for sign in (1, -1)]
        as_number = any(
            np.isclose(numbers, figure * scale, rtol=1e-9, atol=0).any() for scale in (1, 1e9, 1e18)
        )
        return as_number or any(spelling in blob for spelling in spellings)

    return holds


def sent_to_chain(day):
    logs = day.chain.all_logs(1, day.chain.head().number)
    return list(leaves([logs, [day.chain.transaction(log.transaction) for log in logs]]))


@pytest.mark.parametrize(
    "place",
    [
        lambda day: list(leaves(day.messages)),
        sent_to_chain,
        lambda day: [path.read_bytes() for path in (day.result.directory / "ledger").iterdir()],
    ],
    ids=["messages", "transactions", "ledger files"],
)
def test_no_device_parameter_or_private_cost_leaves_an_agent(day, place):
    holds = holding(place(day))
    parameters = [figure for device in PRIVATE.values() for figure in device.values()]
    outcomes = [agent.outcome() for agent in day.agents]
    costs = [
        float(cost) for o in outcomes for cost in (o.cost, o.cost_alone, o.schedule.cost) if abs(cost) > 1e-6
    ]

    assert holds(PUBLIC_FEE), "the search would find nothing"
    assert [figure for figure in parameters + costs if holds(figure)] == []


def test_an_offer_differs_from_the_true_iterate_wherever_that_moved(day):
    assert len(day.peer_messages) == len(day.iterates) > 30
    for message, (iterate, step) in zip(day.peer_messages, day.iterates, strict=True):
        moved = np.abs(step) > 1e-9
        assert np.all(message[::2][moved] != iterate[moved])
    assert np.abs(day.iterates[0][1]).max() > 0.1


def test_the_operator_can_read_the_sum_of_a_round_and_no_single_summand(day):
    sums = np.concatenate(
        [unmask_sum([report.summand for report in reports]) for reports in day.reports.values()]
    )
    single = np.concatenate(
        [unmask_sum([report.summand]) for reports in day.reports.values() for report in reports]
    )

    assert np.abs(sums).max() < 1e4
    # Uniform words read as numbers spread evenly over +-2^23.
    assert np.abs(single).mean() == pytest.approx(2**22, rel=0.05)


def test_no_name_is_on_the_ledger(day):
    content = b"".join(path.read_bytes() for path in (day.result.directory / "ledger").iterdir())

    assert [name for name in (b"flat", b"mill", b"roof") if name in content] == []


@pytest.mark.parametrize("round_index", [0, 7])
def test_a_member_can_prove_what_a_partner_offered_and_nothing_else(day, round_index):
    roots = [report.signed for report in day.reports[round_index]]
    scope, roster, committed = day.on_chain.binding.scope, day.on_chain.terms.roster, day.on_chain.rounds

    opening = day.agents[0].journal.opening(round_index, 2, roots)

    assert opening.verifies(scope, roster[2].address, committed[round_index])
    offer = np.frombuffer(opening.message).copy()
    offer[0] = np.nextafter(offer[0], np.inf)
    for change in ({"message": offer.tobytes()}, {"receiver": 1}, {"round_index": round_index + 1}):
        assert not dataclasses.replace(opening, **change).verifies(
            scope, roster[2].address, committed[round_index]
        )
    assert not opening.verifies(scope, roster[1].address, committed[round_index])
    assert not opening.verifies(scope, roster[2].address, committed[round_index + 1])
