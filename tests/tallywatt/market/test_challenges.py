"""Members who hold up a day."""

import json

import pytest

import tallywatt
from agents.errors import Refusal
from agents.member.agent import Agent
from agents.protocol import messages
from agents.protocol.challenge import Challenge
from ledger.format2.client import Market
from tallywatt.day.community import LocalCommunity
from tallywatt.market import days
from tests.tallywatt.commands import command, rows_of, summary_of
from tests.tallywatt.market.markets import Site, amounts, assert_refused


@pytest.fixture
def misbehave(monkeypatch):
    """Make members refuse the orders of some kinds: always, or so many times."""

    def misbehave(names, kinds, times=1000):
        handle, left = Agent.handle, [times]

        def refusing(agent, order):
            if agent._participant.name in names and isinstance(order, kinds) and left[0]:
                left[0] -= 1
                raise Refusal("it has seen the prices")
            return handle(agent, order)

        monkeypatch.setattr(Agent, "handle", refusing)

    return misbehave


@pytest.mark.parametrize("at", [messages.Round, messages.Sign])
def test_a_silent_member_forfeits_and_the_rest_clear_without_it(funded, misbehave, at):
    misbehave({"flat"}, (at, Challenge))
    assert "It forfeited 3 and was left out" in funded.run().out
    assert funded.balances() == amounts(flat=7, roof=11.8, shop=8.2, operator=10, authority=13)
    summary = summary_of(funded.results())
    assert (summary["left_out"], summary["attempts"], summary["participants"]) == ({"flat": 3}, 2, 2)
    assert {row["participant"] for row in rows_of(funded.results() / "schedule.csv")} == {"roof", "shop"}
    assert funded.deliver().status == 0
    assert json.loads(command("receipt", funded.results(), "flat").out)["bill"] == {"forfeit": "3"}


def test_a_member_that_answers_takes_part_again_at_no_cost(funded, misbehave):
    misbehave({"flat"}, messages.Sign, times=1)
    assert "It answered the challenge" in funded.run().out
    assert funded.balances() == amounts(flat=9.4, roof=11.8, shop=8.8, operator=10, authority=10)


def test_a_member_that_answers_but_never_signs_stands_aside_with_no_bill(funded, misbehave):
    misbehave({"flat"}, messages.Sign)
    assert funded.run().status == funded.deliver().status == 0
    assert funded.balances() == amounts(flat=10, roof=11.8, shop=8.2, operator=10, authority=10)
    assert summary_of(funded.results())["attempts"] == 3
    assert tallywatt.audit(funded.folder).participants == 3


def test_a_day_that_nobody_signs_is_aborted(funded, misbehave):
    misbehave({"flat", "roof", "shop"}, (messages.Sign, Challenge))
    assert_refused(funded.run(), 1, "no member is left", '"shop": refused: it has seen the prices')
    assert not any(funded.balances("locked").values())
    assert_refused(funded.run(), 1, "is away", "rejoin")


def test_the_attempts_are_limited(funded, misbehave, monkeypatch):
    monkeypatch.setattr("tallywatt.day.on_chain.MAX_ATTEMPTS", 2)
    misbehave({"flat"}, messages.Sign)
    assert_refused(funded.run(), 1, "2 attempts were held up")
    assert not any(funded.balances("locked").values())


def test_walking_away_from_a_single_run_is_not_free(tmp_path, misbehave):
    misbehave({"flat"}, (messages.Sign, Challenge))
    result = tallywatt.run(Site(tmp_path).scenario(settlement={}), tmp_path / "out", algorithm="central")
    assert [member.name for member in result.members] == ["roof", "shop"]
    # A twentieth of the median 4 kW, for 2 hours, at the spread of 0.25.
    assert summary_of(tmp_path / "out")["left_out"] == {"flat": 0.1}


def test_on_a_node_one_member_answers_by_itself_and_none_can_drain_its_account_while_the_day_clears(
    anvil, tmp_path, misbehave, monkeypatch
):
    site = Site(tmp_path / "operator", anvil).found("--answer-minutes", 0.02)
    at_home, sign, challenge = site.copy(tmp_path / "home"), LocalCommunity.sign, Market.challenge
    at_home.keep_only_keys_of("flat", "shop")
    assert_refused(at_home.market("answer", "flat"), 2, "no open challenge")

    def answer_at_home(*arguments):
        challenge(*arguments)
        monkeypatch.setattr(Market, "challenge", challenge)
        with at_home.opened() as market:
            days.answer_challenge(market, "flat")

    def drain_and_sign(*arguments):
        assert "Withdrew 0\n" in at_home.market("withdraw", "all", "shop").out
        monkeypatch.setattr(LocalCommunity, "sign", sign)
        return sign(*arguments)

    monkeypatch.setattr(Market, "challenge", answer_at_home)
    monkeypatch.setattr(LocalCommunity, "sign", drain_and_sign)
    misbehave({"flat"}, (messages.Round, Challenge), times=2)
    assert "It answered the challenge" in site.run().out
    assert site.balances() == amounts(flat=9.4, roof=11.8, shop=8.8, operator=10, authority=10)
    assert tallywatt.audit(site.folder, rpc=anvil).days == 1
