"""An operator who cheats, and proves what it can. Each call goes straight to the contract."""

from dataclasses import replace

import pytest
from py_arkworks_bls12381 import G1Point

from ledger import curve
from ledger.abi import Call
from ledger.format2 import batches, rules
from ledger.format2.packing import pack_terms
from ledger.format2.signing import seal_digest
from ledger.packing import words
from ledger.sealed import openings, proof
from ledger.sealed.openings import CARBON_NOISE, HEAD, MONEY_NOISE
from ledger.statement import SignedMeterDay
from tests.ledger.direct import MAX_BYTES, argument, changed, refused
from tests.ledger.markets import CENT, COIN, STRANGER, mandate_for, meter_day
from tests.ledger.sealed.days import READINGS, calls_of, drafted, ended

OUTSIDE_THE_SUBGROUP = words(0, 0, 0, 2)


class Cheat:
    def __init__(self, community, day=None):
        self.community, self.day = community, day or ended(community)
        self.draft, self.fresh = drafted(community, self.day)

    def state(self, **changes):
        self.draft = self.draft._replace(sealed=replace(self.draft.sealed, **changes))

    def add(self, seat, money=0, carbon=0):
        own = self.draft.sealed.figures[seat]
        self.state(figures=self.draft.sealed.figures | {seat: (own[0] + money, own[1] + carbon)})

    def bill_by_the_entries(self):
        forms = openings.forms_of(self.day.terms, (), self.draft.sealed.totals, self.draft.sealed.version)
        self.state(
            figures={s: tuple(proof.dot(f, own) for f in forms) for s, own in self.draft.entries.items()}
        )

    def reseal(self, seat, commitment, day=None):
        """The member's meter helps, and signs."""
        seals, market = list(self.draft.sealed.seals), self.community.market
        seals[seat] = seals[seat]._replace(commitment=commitment)
        digest = seal_digest(
            seals[seat], self.day.terms, self.day.number if day is None else day, market.domain
        )
        self.fresh[seat] = SignedMeterDay(self.fresh[seat].readings, self.community.meters[seat].sign(digest))
        self.state(seals=seals)

    def calls(self, max_bytes=MAX_BYTES):
        return calls_of(self.community, self.day, self.draft, self.fresh, max_bytes)

    def is_refused(self, reason, calls=None):
        with refused(self.community, reason):
            self.community.market.send("deliver", calls or self.calls())

    def proof_is_refused(self, reason, **changes):
        *rows, last = self.calls()
        given = argument(last, "given")
        given = given._replace(**{name: change(getattr(given, name)) for name, change in changes.items()})
        self.is_refused(reason, [*rows, changed(last, given=given)])


@pytest.fixture
def cheat(community):
    return Cheat(community)


def test_the_day_that_the_others_falsify_is_taken(cheat, market):
    market.send("deliver", cheat.calls())
    assert cheat.community.cash()[:4] == [-money for money, _ in cheat.draft.sealed.figures.values()]


@pytest.mark.parametrize(
    "changes",
    [{0: (1, 0)}, {0: (0, 1)}, {3: (0, -1)}, {0: (CENT, 0), 1: (-CENT, 0)}, {0: (0, 1), 1: (0, -1)}],
    ids=["a bill", "emissions up", "emissions down", "money moved", "emissions moved"],
)
def test_a_figure_that_is_off_is_refused(cheat, changes):
    for seat, (money, carbon) in changes.items():
        cheat.add(seat, money, carbon)
    cheat.is_refused("bad proof")


def test_a_false_opening_with_true_totals_is_refused(cheat):
    cheat.draft.entries[0][HEAD] += 1
    cheat.draft.entries[1][HEAD] -= 1
    cheat.bill_by_the_entries()
    cheat.is_refused("bad proof")


def test_a_bill_that_is_true_only_modulo_the_order_is_refused(cheat):
    cheat.add(0, money=-curve.ORDER)
    cheat.is_refused("figure out of range")


def test_emissions_that_are_true_only_modulo_the_order_are_refused(cheat):
    cheat.add(0, carbon=curve.ORDER)
    cheat.is_refused("figure out of range")


def test_negative_emissions_are_refused_even_if_the_meter_commits_to_them(cheat):
    cheat.draft.entries[0][2 + openings.NOISES] -= cheat.draft.sealed.figures[0][1] + CARBON_NOISE + 1
    cheat.reseal(0, proof.commit(cheat.draft.entries[0]))
    cheat.bill_by_the_entries()
    cheat.is_refused("negative emissions")


@pytest.mark.parametrize("sign", [1, -1])
def test_noise_is_taken_up_to_its_bound_and_no_further(cheat, market, sign):
    def commit_to(total):
        cheat.draft.entries[0][2] += total - sum(own[2] for own in cheat.draft.entries.values())
        cheat.reseal(0, proof.commit(cheat.draft.entries[0]))
        cheat.bill_by_the_entries()

    commit_to(sign * (4 * MONEY_NOISE + 1))
    cheat.is_refused("too much noise")
    commit_to(sign * 4 * MONEY_NOISE)
    market.send("deliver", cheat.calls())


@pytest.mark.parametrize("first", [(8, 5), (7, 4), (7, 6)])
def test_totals_other_than_what_was_received_and_supplied_are_refused(cheat, first):
    assert cheat.draft.sealed.totals == ((7, 5), (7, 3), (0, 0))
    cheat.state(totals=(first, (7, 3), (0, 0)))
    cheat.bill_by_the_entries()
    cheat.is_refused("false totals")


def test_false_totals_are_refused_with_a_response_to_match(cheat):
    cheat.draft.entries[0][HEAD] += 1
    cheat.state(totals=((8, 5), (7, 3), (0, 0)))
    cheat.bill_by_the_entries()
    cheat.is_refused("bad proof")


@pytest.mark.parametrize("last", [(10, 0), (0, 1), (2**64, 1), (-1, 1)])
def test_a_total_that_is_lone_or_negative_or_too_large_is_refused(cheat, last):
    cheat.state(totals=((7, 5), (7, 3), last))
    cheat.is_refused("bad totals")


def test_a_commitment_that_the_meter_did_not_sign_is_refused(cheat):
    honest = cheat.fresh[0]
    cheat.draft.entries[0][HEAD + 4] += 1
    cheat.reseal(0, proof.commit(cheat.draft.entries[0]))
    cheat.bill_by_the_entries()
    cheat.fresh[0] = honest
    cheat.is_refused("bad signature")


def test_a_signature_for_another_day_is_refused(cheat):
    cheat.reseal(0, cheat.draft.sealed.seals[0].commitment, day=cheat.day.number + 1)
    cheat.is_refused("bad signature")


def test_fuel_that_the_meter_did_not_sign_is_refused(cheat):
    first, *rest = cheat.draft.sealed.seals
    cheat.state(seals=[first._replace(generated_lots=1), *rest])
    cheat.is_refused("bad signature")


def test_a_bill_for_a_member_with_no_readings_is_refused(cheat):
    cheat.draft, cheat.fresh = drafted(cheat.community, cheat.day, READINGS[:3])
    cheat.add(3, money=1)
    cheat.is_refused("bad proof")


@pytest.mark.parametrize("places", [(0, 1, 2), (0, 1, 2, 3, 3)], ids=["dropped", "doubled"])
def test_the_roster_must_stand_exactly_once(cheat, monkeypatch, places):
    cheat.draft, cheat.fresh = drafted(cheat.community, cheat.day, READINGS[:3])
    rows, stored = rules.rows_of(cheat.day), rules.rows_hash(cheat.day)
    with monkeypatch.context() as patch:
        patch.setattr(rules, "rows_of", lambda _: [rows[place] for place in places])
        patch.setattr(rules, "rows_hash", lambda _: stored)
        calls = cheat.calls()
    cheat.is_refused("not the day's rows", calls)


def test_other_prices_are_refused(cheat):
    *rows, last = cheat.calls()
    rates = argument(last, "rates")
    cheat.is_refused("wrong rates", [*rows, changed(last, rates=rates[:7] + b"\1" + rates[8:])])
    cheat.is_refused("no such run", [*rows, changed(last, prices=words(0, 0, 0))])


@pytest.mark.parametrize("response", ["bills", "totals"])
def test_other_generators_are_refused(cheat, response):
    cheat.proof_is_refused("wrong generators", **{response: lambda z: curve.encode(G1Point()) + z[128:]})


def test_a_generator_that_the_contract_does_not_know_is_refused_in_both_responses(cheat):
    def swap(z):
        return curve.encode(G1Point()) + z[128:]

    cheat.proof_is_refused("wrong generators", bills=swap, totals=swap)


@pytest.mark.parametrize("response", ["bills", "totals"])
def test_a_response_above_the_order_or_too_short_is_refused(cheat, response):
    def raised(z):
        return z[:-32] + words(int.from_bytes(z[-32:]) + curve.ORDER)

    cheat.proof_is_refused("scalar out of range", **{response: raised})
    cheat.proof_is_refused("not a day of entries", **{response: lambda z: z[:-160]})


def test_a_challenge_of_zero_is_refused(cheat):
    def zeros(z):
        return b"".join(z[at : at + 128] + bytes(32) for at in range(0, len(z), 160))

    cheat.proof_is_refused("bad proof", challenge=lambda _: 0, bills=zeros, totals=zeros)


def test_the_proof_of_another_run_is_refused(cheat):
    earlier = argument(cheat.calls()[-1], "given")
    cheat.state(crowd=2)
    *rows, last = cheat.calls()
    cheat.is_refused("bad proof", [*rows, changed(last, given=earlier)])


def test_a_point_off_the_curve_is_refused(cheat):
    cheat.reseal(0, words(0, 1, 0, 1))
    cheat.is_refused("not a point of the group")


def test_two_points_outside_the_subgroup_that_cancel_are_refused(cheat):
    stray = curve.decode(OUTSIDE_THE_SUBGROUP)
    for seat, shift in ((0, stray), (1, -stray)):
        cheat.reseal(seat, curve.encode(curve.decode(cheat.draft.sealed.seals[seat].commitment) + shift))
    cheat.is_refused("not a point of the group")


def test_a_proof_before_the_last_seat_is_refused(cheat):
    first, *rest, last = cheat.calls(max_bytes=4000)
    assert rest
    cheat.is_refused("the run is not complete", [first, last])
    (day, _, _), terms, _ = argument(last, "billing")
    cheat.is_refused("the run is not complete", [changed(last, billing=((day, bytes(32), True), terms, 0))])


def test_data_that_a_reader_could_take_otherwise_are_refused(cheat):
    rows, _ = cheat.calls()
    data = argument(rows, "data")
    cheat.is_refused("data left over", [changed(rows, data=data + bytes(32))])
    for word in (1 << 96 | 1, 1 << 32):
        cheat.is_refused("bad seal", [changed(rows, data=data[:64] + words(word) + data[96:])])


def test_only_the_operator_bills_even_when_the_day_is_overdue(cheat, market):
    """Anyone else could call all other readings missing, since they cannot be posted."""
    cheat.community.wait_until(cheat.day.readings_due_s + 1)
    with refused(cheat.community, "not the operator"):
        market.sent_by(STRANGER).send("deliver", cheat.calls())


def test_a_day_with_static_shares_is_not_billed_as_if_it_had_none(community, market):
    terms = community.metered_terms(3, algorithm="", static_shares=True)
    market.delivery = "open"  # past the client's own check
    day = ended(community, terms=terms)
    market.delivery = "sealed"
    Cheat(community, day).is_refused("cannot be sealed")


def test_a_used_version_and_an_older_revision_are_refused(community, market):
    day = ended(community)
    first = community.signed_readings(day, READINGS)
    day = market.deliver(day, first)
    cheat = Cheat(community, day)
    cheat.draft, cheat.fresh = drafted(community, day, [meter_day(0, 9, 1, 2)], version=0)
    cheat.is_refused("version is used")

    cheat.day = market.deliver(day, cheat.fresh, version=1)
    cheat.draft, _ = drafted(community, day, [], version=2)
    cheat.fresh = first[:1]
    cheat.is_refused("other readings are on record")
    cheat.state(seals=cheat.draft.sealed.seals[1:])
    cheat.is_refused("other readings are on record")


def test_a_bill_beyond_the_credit_of_a_mandate_is_refused(community, market):
    mandate = mandate_for(community.meters[0], limit=5 * COIN, days=0)
    market.give_mandates([(community.keys[0], mandate)])
    Cheat(community).is_refused("credit exceeded")


def test_a_sealed_market_has_no_entry_for_open_readings(community, market):
    day = ended(community)
    share = batches.delivery_calls(day, {}, [], MAX_BYTES)
    post = Call("post_readings", (day.number, pack_terms(day.terms), 3 << 16 | 1, 0, 1, b"", b""))
    for calls in (share, [post]):
        with refused(community, "the contract refused a value that is out of range"):
            market.send("deliver", calls)
