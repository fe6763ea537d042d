"""An operator, and then a member, who do not play fair."""

from dataclasses import replace

import numpy as np
import pytest

from agents.errors import Absent, Faulty
from agents.member.agent import Agent
from agents.protocol import messages
from agents.protocol.challenge import stand_aside
from agents.protocol.entropy import Entropy
from agents.protocol.journal import Journal
from agents.protocol.remote import Instruction, Request
from agents.transport import endpoint
from agents.transport.codec import decode
from agents.transport.encryption import Identity, message_context
from agents.transport.record import Records
from agents.transport.relay import Relay
from clearing.algorithms.negotiation import Move
from clearing.errors import ClearingError
from ledger import markets as ledgers
from ledger.commitments import Opening
from ledger.errors import Refused
from ledger.records import Phase
from tallywatt.deploy.agent.host import ChallengeWatcher
from tallywatt.deploy.agent.member import HostedMember
from tests.deployments import DEPOSIT, SEED, Deployment, street
from tests.ledger.markets import mandate_for

BAKERY, FARM, MILL = range(3)


class Day:
    """An open day that the test drives step by step, as its operator."""

    def __init__(self, deployment, change_terms=lambda terms: terms, algorithm="pool"):
        self.deployment, self.market = deployment, deployment.market
        self.community = deployment.call_roll()
        self.algorithm = algorithm
        self.community.terms = change_terms(
            self.market.with_mandates(replace(self.community.terms, algorithm=algorithm))
        )
        self.number = self.market.open_day(self.community.terms, deployment.authority)

    @property
    def binding(self):
        return self.market.binding(self.number)

    def clear(self, algorithm=None, **options):
        self.roots = []
        cleared = self.community.clear(
            algorithm or self.algorithm, self.binding.scope, self.roots.append, **options
        )
        self.prices = cleared and cleared.prices

    def sign(self):
        self.market.commit(self.number, self.roots)
        return self.community.sign(replace(self.binding, prices=self.prices))

    def refusals(self, algorithm=None, **options):
        with pytest.raises(Absent) as absent:
            self.clear(algorithm, **options)
            self.sign()
        return absent.value.reasons


@pytest.fixture(scope="module")
def lasting(tmp_path_factory):
    return Deployment(tmp_path_factory.mktemp("market"), street(4))


@pytest.fixture
def deployment(lasting):
    """One market serves many tests, as none of them settles a day on it."""
    yield lasting
    if lasting.market.status(last := lasting.market.day_count() - 1).phase == Phase.CLEARING:
        lasting.market.abort(last)
    assert all(balance[1:3] == (DEPOSIT, 0) for balance in lasting.balances().values())
    for name in lasting.files:
        lasting.crash(name)
    for record in lasting.folder.glob("homes/*/records/*"):
        record.unlink()


def meddle(monkeypatch, change):
    """Have the operator change each request on its way out."""
    ask = Relay._ask
    monkeypatch.setattr(Relay, "_ask", lambda relay, requests: ask(relay, list(map(change, requests))))


def with_trade(change):
    """Change the farm's first sale to the bakery alike for both, so that the contract would accept it."""

    def changed(request):
        if not isinstance(request, messages.Allot):
            return request
        trades = (change(each) if each[1:4] == (0, FARM, BAKERY) else each for each in request.trades)
        return replace(request, trades=tuple(trades))

    return changed


def deaf_operator(monkeypatch):
    """An operator that means to cheat takes no notice of the members' acceptances."""
    monkeypatch.setattr("agents.operator.stop_test.StopTest.accepts", lambda *_: True)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda trade: trade._replace(price=trade.price + 1), "not at the negotiated price"),
        (lambda trade: trade._replace(quantity=trade.quantity + 1), "more than its devices need"),
        (lambda trade: trade._replace(quantity=trade.quantity // 2), "less than it negotiated"),
    ],
)
def test_a_trade_changed_before_signing_is_refused_by_both_its_agents(deployment, monkeypatch, change, words):
    meddle(monkeypatch, with_trade(change))
    deaf_operator(monkeypatch)
    reasons = Day(deployment).refusals()
    assert list(reasons) == [BAKERY, FARM]
    assert all(words in reason for reason in reasons.values())


def test_a_trade_made_one_lot_smaller_after_the_last_round_is_refused(deployment, monkeypatch):
    allotted = []
    meddle(monkeypatch, lambda each: (isinstance(each, messages.Allot) and allotted.append(each)) or each)
    day = Day(deployment)
    day.clear()
    smaller = with_trade(lambda trade: trade._replace(quantity=trade.quantity - 1))
    day.community.rounds.transport.exchange(list(map(smaller, allotted[-4:])))
    with pytest.raises(Absent, match="not those that it assessed") as absent:
        day.sign()
    assert list(absent.value.reasons) == [BAKERY, FARM]


def test_a_trade_changed_after_signing_is_refused_by_the_contract(tmp_path):
    day = Day(Deployment(tmp_path, street(4)))
    day.clear()
    signed, terms = day.sign(), day.community.terms
    dearer = with_trade(lambda trade: trade._replace(price=trade.price + 1))
    forged = [
        replace(
            each,
            statement=replace(
                each.statement, trades=dearer(messages.Allot(None, each.statement.trades)).trades
            ),
        )
        for each in signed
    ]
    assert forged != signed
    with pytest.raises(Refused, match="did not sign this statement"):
        day.market.settle(day.number, terms, forged, day.prices)
    assert all(balance.cash == DEPOSIT for balance in day.deployment.balances().values())
    day.market.settle(day.number, terms, signed, day.prices)
    assert day.market.status(day.number).phase == Phase.SETTLED


def test_no_agent_signs_a_schedule_that_was_never_fixed(deployment, monkeypatch):
    monkeypatch.setattr("agents.operator.search.Search.firm_up", lambda _, stiff: None)
    deaf_operator(monkeypatch)
    assert set(Day(deployment).refusals().values()) == {
        "refused: its schedule was never fixed, so its devices might not deliver it"
    }


def test_no_agent_signs_for_a_loss_even_under_a_rule(tmp_path):
    reasons = Day(
        Deployment(tmp_path, street(2, market={"sharing_price": 0.31})), algorithm="pro-rata"
    ).refusals()
    assert reasons == {BAKERY: "refused: it would be worse off than alone"}


def test_no_agent_signs_for_other_rounds_than_it_took_part_in(deployment):
    day = Day(deployment)
    day.clear()
    day.roots[3] = bytes(32)
    with pytest.raises(Absent, match="other terms or rounds") as absent:
        day.sign()
    assert len(absent.value.reasons) == 4


def test_no_agent_answers_a_round_twice_which_would_use_its_masks_twice(deployment, monkeypatch):
    meddle(monkeypatch, lambda each: replace(each, index=0) if isinstance(each, messages.Round) else each)
    assert set(Day(deployment).refusals().values()) == {"refused: round 0 is out of turn"}


@pytest.mark.parametrize("field", ["fee", "tolerance", "forfeit", "pull"])
def test_terms_on_chain_that_the_public_file_does_not_give_are_refused(deployment, field):
    day = Day(deployment, lambda terms: replace(terms, **{field: getattr(terms, field) + 1}))
    assert set(day.refusals().values()) == {
        f"refused: the terms on the chain differ from its public file in: {field}"
    }


def test_what_the_operator_says_of_the_chain_is_checked_there(deployment):
    day = Day(deployment)
    honest = day.community.terms
    day.community.terms = replace(honest, forfeit=0)
    assert set(day.refusals().values()) == {"refused: the terms are not those on the chain"}
    day.community.terms = honest
    assert day.refusals(banked=[0, 5, 0, 0]) == {
        FARM: "refused: its banked allowances are not as the chain has them"
    }
    day.market.clear_again(day.number)
    reasons = day.refusals(left_out={FARM})
    assert set(reasons.values()) == {"refused: seat 1 is left out, but was never challenged on chain"}


def test_an_operator_cannot_slip_in_a_key_of_its_own(deployment, monkeypatch):
    own = Identity(deployment.market.sender, b"x" * 32, deployment.market.domain).greeting

    def swapped(start):
        first, *rest = start.introductions
        introductions = (replace(first, exchange_key=own[1:33]), *rest)
        return replace(start, introductions=introductions, certificates=(own[33:], *start.certificates[1:]))

    meddle(monkeypatch, swapped)
    reasons = Day(deployment).refusals()
    assert reasons.pop(BAKERY) == "refused: it is not introduced as it introduced itself"
    assert list(reasons.values()) == ["refused: the key given for seat 0 is not signed by its address"] * 3


def test_attempts_at_one_date_are_limited_across_restarts_and_reopened_days(deployment, monkeypatch):
    monkeypatch.setattr(endpoint, "MAX_ATTEMPTS", 2)
    monkeypatch.setattr("tallywatt.day.community.clear", lambda *_: None)
    day = Day(deployment)
    day.clear()
    day.market.clear_again(day.number)
    day.clear()
    day.market.abort(day.number)
    deployment.crash("farm")
    assert Day(deployment).refusals() == dict.fromkeys(
        range(4), "refused: it has made 2 attempts at this date, which is its limit"
    )


@pytest.mark.parametrize("limit", [("MAX_STEPS", 5), ("MAX_RECORD_BYTES", 1000)])
def test_an_attempt_cannot_go_on_for_ever(deployment, monkeypatch, limit):
    monkeypatch.setattr(endpoint, *limit)
    assert set(Day(deployment).refusals().values()) == {
        "refused: the attempt has passed its limit of steps or of bytes"
    }


def test_a_challenge_is_answered_only_if_it_is_on_chain(deployment):
    day = Day(deployment)
    terms = day.community.terms
    day.market.challenge(day.number, terms.roster[BAKERY].address)
    asked = {seat: stand_aside(seat, terms, 0) for seat in range(3)}
    assert list(day.community.challenged(asked, day.binding)) == [BAKERY]


def test_a_challenge_that_is_not_passed_on_is_answered_whatever_the_terms_and_with_no_audit(
    deployment, monkeypatch
):
    day = Day(deployment, lambda terms: replace(terms, fee=10**15))
    bakery, farm = (deployment.addresses[name] for name in ("bakery", "farm"))
    day.market.challenge(day.number, bakery)
    day.market.clear_again(day.number)
    monkeypatch.setattr(deployment.chain, "logs", None)
    ChallengeWatcher([deployment.member("farm"), deployment.member("bakery")], lambda: 0.0)()
    assert day.market.answer_of(day.number, bakery) and not day.market.was_challenged(day.number, farm)


@pytest.mark.parametrize("used", ["contraction", "pro-rata", "admm"])
def test_an_algorithm_that_the_terms_do_not_name_is_refused(deployment, used):
    reasons = Day(deployment, algorithm="pac-private").refusals(used)
    assert len(reasons) == 4 and all("has not agreed for this day" in each for each in reasons.values())


def test_one_step_message_does_not_turn_the_regret_check_off(deployment, monkeypatch):
    monkeypatch.setattr(
        "agents.extensions.contraction.ContractionMember.move", lambda *_: Move({}, np.zeros(1))
    )
    day = Day(deployment)
    day.clear()
    with pytest.raises(Faulty, match="a step of 'contraction', to which it has not agreed"):
        day.community.rounds.sum_of(messages.Step("contraction", "any", np.zeros(1)))


def test_an_algorithm_with_no_bound_on_regret_needs_the_members_own_word(deployment):
    farm = deployment.files["farm"]
    before = farm.read_text()
    farm.write_text('algorithms = ["contraction"]\n' + before)
    reasons = Day(deployment, algorithm="contraction").refusals()
    farm.write_text(before)
    assert FARM not in reasons and len(reasons) == 3
    assert "its own file does not accept" in reasons[BAKERY]


def test_no_agent_signs_other_prices_than_it_assessed(deployment):
    day = Day(deployment)
    day.clear()
    day.prices = replace(day.prices, energy=(0, 0))
    with pytest.raises(Absent, match="other prices than those that it assessed") as absent:
        day.sign()
    assert len(absent.value.reasons) == 4


def test_no_agent_signs_a_bill_above_its_limit(tmp_path):
    deployment = Deployment(tmp_path, street(2, settlement={"collateral": 0.1}))
    deployment.market.give_mandates([(deployment.keys["bakery"], mandate_for(limit=2 * 10**17))])
    assert Day(deployment).refusals() == {
        BAKERY: "refused: its bill and collateral would pass the limit of its mandate"
    }


def mill_writes(monkeypatch, change):
    """Have the mill's agent change its offers, which it then commits to and encryption as usual."""
    commit = Journal.commit

    def changed(journal, index, summand, offers):
        return commit(
            journal, index, summand, change(offers) if journal._seat == MILL and index == 2 else offers
        )

    monkeypatch.setattr(Journal, "commit", changed)


@pytest.mark.parametrize(
    "change",
    [
        lambda offers: {to: np.full(len(offer) // 8, np.nan).tobytes() for to, offer in offers.items()},
        lambda offers: {to: offer[8:] for to, offer in offers.items()},
        lambda offers: {},
        lambda offers: offers | {MILL: b""},
    ],
    ids=["not numbers", "too short", "none", "to itself"],
)
def test_a_member_whose_messages_are_nonsense_is_named(deployment, monkeypatch, change):
    mill_writes(monkeypatch, change)
    assert list(Day(deployment, algorithm="admm").refusals()) == [MILL]


def test_a_message_that_is_not_under_its_sender_s_signed_root_is_refused(deployment, monkeypatch):
    handle = Agent.handle

    def changed(agent, order):
        reply, peer_messages = handle(agent, order)
        if peer_messages and agent.attempt.index == MILL:
            peer_messages = {
                to: each._replace(offer=bytes(len(each.offer) - 8) + b"\1" * 8)
                for to, each in peer_messages.items()
            }
        return reply, peer_messages

    monkeypatch.setattr(Agent, "handle", changed)
    assert Day(deployment, algorithm="admm").refusals() == {
        MILL: "sent messages that most of its partners could not use"
    }


def test_a_member_can_prove_a_partner_s_offer_to_anyone_from_its_record_and_the_chain(deployment):
    day = Day(deployment, algorithm="admm")
    day.clear()
    day.market.commit(day.number, day.roots)
    scope, mill, farm = day.binding.scope, deployment.addresses["mill"], deployment.member("farm")
    _, entries = Records(farm.folder / "records").find(scope).read()
    start = decode(decode(entries[0].instruction, Instruction).request, Request)
    parcels = decode(entries[4].instruction, Instruction).closing.parcels  # the step after round 2
    (parcel,) = (each for each in parcels if each.sender == MILL)
    own = Identity(
        deployment.keys["farm"], Entropy.for_simulation(SEED, "farm").key(b"exchange"), day.market.domain
    )
    peer = own.peer(start.introductions[MILL].exchange_key, start.certificates[MILL], {mill})
    message = decode(peer.decrypt(parcel.box, message_context(scope, 2)), messages.PeerMessage)
    opening = Opening(2, MILL, FARM, *message[1:4], message.signed.signature, parcel.round_proof)
    on_chain = ledgers.audit(deployment.chain, day.market.address).days[day.number].rounds
    assert opening.verifies(scope, mill, on_chain[2])
    assert not opening.verifies(scope, mill, on_chain[1])


def test_one_member_s_word_against_another_s_costs_neither_a_forfeit(deployment, monkeypatch):
    mill_writes(monkeypatch, lambda offers: offers | {FARM: b"odd"})
    with pytest.raises(ClearingError, match=r'"farm" says that a message from "mill" was unusable') as error:
        Day(deployment, algorithm="admm").clear()
    assert not isinstance(error.value, Absent)


@pytest.mark.parametrize(
    ("lie", "words"),
    [
        ({"trades": ()}, "other trades than it was allotted"),
        ({"allowance_bought": 1}, "a schedule that breaks the terms"),
    ],
)
def test_a_member_that_signs_what_the_contract_would_refuse_is_named(deployment, monkeypatch, lie, words):
    def changed(agent, statement, binding):
        return replace(statement, **lie) if statement.seat == MILL else statement

    monkeypatch.setattr(Agent, "_staying_out", changed)
    assert Day(deployment).refusals() == {MILL: f"signed {words}"}


def test_a_member_under_another_s_name_or_with_an_impossible_size_gets_no_seat(deployment, monkeypatch):
    present = HostedMember.present

    def changed(member, call):
        presence = present(member, call)
        said = presence.introduction
        lies = {"farm": {"name_hash": bytes(32)}, "mill": {"profile": replace(said.profile, size_kw=-1.0)}}
        return replace(presence, introduction=replace(said, **lies.get(member.folder.name, {})))

    monkeypatch.setattr(HostedMember, "present", changed)
    assert Day(deployment).community.missing == {"farm": "sent nonsense", "mill": "sent nonsense"}
