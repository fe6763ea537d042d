"""Absences in one process, and what a second attempt at a pool gives away."""

from dataclasses import replace

import numpy as np
import pytest

from agents.errors import Absent
from agents.protocol import messages
from agents.protocol.challenge import stand_aside
from agents.protocol.masks import unmask_sum
from agents.transport.in_process import InProcess
from ledger.keys import signer_of
from ledger.signing import statement_digest
from ledger.statement import Binding
from tallywatt.day.community import LocalCommunity
from tests import reference
from tests.deployments import street
from tests.markets import scenario_of

BINDING = Binding(1, bytes(20), bytes(32), 0, bytes(32), 0, 0, bytes(32))


def community_with(meddle):
    """`meddle` is given each exchange's first order and its replies, which it may change."""

    class Meddled(InProcess):
        def exchange(self, orders):
            replies = super().exchange(orders)
            meddle(orders[0], replies)
            return replies

    return LocalCommunity(scenario_of(street(5)), 1, connect=Meddled)


@pytest.mark.parametrize(
    ("kind", "change", "words"),
    [
        (messages.Round, lambda reply: None, "did not answer Round"),
        (messages.Round, lambda reply: replace(reply, summand=reply.summand[8:]), "wrong length"),
        (
            messages.Round,
            lambda reply: replace(reply, signed=reply.signed._replace(root=bytes(32))),
            "not sign",
        ),
        (messages.Reveal, lambda reply: replace(reply, needs=()), "one need for each"),
        (messages.Sign, lambda reply: replace(reply, signature=bytes(65)), "did not sign a statement"),
    ],
)
def test_silence_and_nonsense_are_named_by_seat_in_the_roster_though_another_is_left_out(kind, change, words):
    def meddle(order, replies):
        if isinstance(order, kind):
            replies[2] = change(replies[2])

    community = community_with(meddle)
    with pytest.raises(Absent) as absent:
        community.clear("pool", BINDING.scope, lambda root: None, left_out={0})
        community.sign(BINDING)
    assert list(absent.value.reasons) == [3]
    assert words in absent.value.reasons[3]


def test_a_challenged_member_signs_that_it_stands_aside_and_nothing_else():
    community = LocalCommunity(scenario_of(street()), 1)
    aside, other = (stand_aside(seat, community.terms, 0) for seat in (0, 1))
    answers = community.challenged({0: aside, 1: replace(other, import_lots=(1, 0))}, BINDING)
    assert list(answers) == [0]
    assert signer_of(statement_digest(aside, BINDING), answers[0]) == community.terms.roster[0].address


def test_two_attempts_at_a_pool_differ_by_more_than_the_offer_of_the_member_left_out():
    sums = []

    def meddle(order, replies):
        if isinstance(order, messages.Round) and order.index == 0:
            sums.append(unmask_sum([report.summand for report in replies]))

    def first_sum_without_the_bakery(community):
        community.clear("pool", b"2" * 32, lambda root: None, left_out={0})
        return sums[-1]

    community = community_with(meddle)
    community.clear("pool", b"1" * 32, lambda root: None)
    again = first_sum_without_the_bakery(community)
    # This is the sum that would give the offer away: that of the same members, starting as they did before.
    alike = first_sum_without_the_bakery(community_with(meddle))
    telling = sums[0] != alike  # where that difference would say something of the bakery
    assert telling.sum() >= 4
    assert np.abs(again[telling] / alike[telling] - 1).min() > 0.01

    rest = street(5) | {"participant": street(5)["participant"][1:]}
    total = sum(outcome.cost for outcome in community.outcomes().values())
    assert total == pytest.approx(reference.solve(rest).cost, abs=2e-4)
