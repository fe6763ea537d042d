"""Honest sealed days, against the open rule and against other implementations of the curve."""

import random
from dataclasses import replace
from hashlib import sha256

import pytest
from eth.vm.forks.prague import PragueVM
from py_ecc.bls.hash_to_curve import hash_to_G1
from py_ecc.optimized_bls12_381 import normalize

from ledger.chain.embedded import EmbeddedChain
from ledger.curve import encode
from ledger.delivery import final_bills
from ledger.errors import Corrupt, Refused
from ledger.format2 import rules, sealed_rules
from ledger.format2.audit import audit
from ledger.sealed.openings import CARBON_NOISE, MONEY_NOISE, entries_of, with_secret
from ledger.sealed.plans import public_statement
from ledger.sealed.proof import generators
from ledger.statement import MeterDay, Product, Trade
from ledger.units import WHOLE
from tests.ledger.markets import (
    AUTHORITY,
    CENT,
    COIN,
    KG,
    Community,
    SteadyChain,
    key,
    mandate_for,
    meter_day,
    statements_of,
    with_seats,
)
from tests.ledger.sealed.days import READINGS, calls_of, drafted, ended


def assert_as_if_open(day, meters=1):
    expected = final_bills(rules.for_delivery(day), day.billings[-1].readings)
    for seat, bill in day.delivery_bills.items():
        assert abs(bill.amount - expected[seat].amount) <= meters * MONEY_NOISE
        assert abs(bill.emissions - expected[seat].emissions) <= meters * CARBON_NOISE
        assert bill.energy == expected[seat].energy


def test_bills_are_those_worked_by_hand_and_the_audit_needs_no_opening(community, market):
    day = community.deliver(ended(community), READINGS)
    # Energy is shared at 0.20, and the fee is 0.01. 5 of 7 kWh are covered, and then 3 of 7.
    by_hand = [0.21 * 18 / 7, 0.21 * 20 / 7 - 0.4, 0.21 * 18 / 7 - 1, -0.2]
    assert [-cash / COIN for cash in community.cash()[:4]] == pytest.approx(by_hand, abs=0.00501)
    assert day.delivery_bills[3].emissions / KG == pytest.approx(3.5, abs=0.02501)

    (public,) = audit(market.chain, market.address).days
    assert public.terms.sealed and public.billings[0].sealed == day.billings[0].sealed
    assert not public.readings and not public.billings[0].readings
    assert [b.amount for b in public.delivery_bills.values()] == [-cash for cash in community.cash()[:4]]


def test_several_meters_participation_allocations_fuel_and_negative_prices_bill_as_if_open(community, market):
    rng, second = random.Random(1), key("second meter")
    market.give_mandates([(community.keys[0], mandate_for(community.meters[0], second))])
    prices = {
        "export_prices": (-9 * CENT, 0, 40 * CENT, 7 * CENT),
        "import_prices": (-2 * CENT, *[31 * CENT] * 3),
    }
    terms = community.metered_terms(4, algorithm="", lot=10**6, **prices)
    terms = with_seats(terms, withheld_import={1: (WHOLE // 3,) * 4}, withheld_export={2: (0, WHOLE, 0, 0)})
    day = ended(community, terms=terms)

    def lots():
        return tuple(rng.randrange(5000) for _ in range(4))

    readings = [MeterDay(seat, lots(), lots(), lots()) for seat in range(3)]
    readings.append(MeterDay(3, (900,) * 4, (0,) * 4, allocation=((100, 0, 300, 900), (0,) * 4)))
    fresh = community.signed_readings(day, readings)
    day = market.deliver(day, fresh)  # the second meter is late
    assert_as_if_open(day)
    day = market.deliver(
        day, [market.sign_readings(day, MeterDay(0, lots(), lots(), meter=1), second)], version=1
    )
    assert_as_if_open(day, meters=2)
    assert day.billings[-1].sealed.totals[2] == (0, 0), "no price suits both sides"
    audit(market.chain, market.address)


def test_a_run_in_many_calls_and_a_day_of_the_most_periods(community, market):
    rng, day = random.Random(2), ended(community, periods=100)
    readings = [meter_day(seat, *(rng.randint(-2, 2) for _ in range(100))) for seat in range(4)]
    draft, fresh = drafted(community, day, readings)
    calls = calls_of(community, day, draft, fresh, max_bytes=3000)
    assert len(calls) == 5
    market.send("deliver", calls)
    assert community.cash()[:4] == [-money for money, _ in draft.sealed.figures.values()]
    with pytest.raises(Refused, match="at most 100 periods"):
        ended(community, periods=101)


def test_a_crowd_closes_the_periods_with_fewer_on_either_side(community, market):
    day = ended(community)
    day = market.deliver(day, community.signed_readings(day, READINGS), crowd=2)
    assert day.billings[0].sealed.totals == ((0, 0), (7, 3), (0, 0))
    assert day.delivery_bills[2].energy.supplied == 0


def test_a_day_with_no_readings_bills_nothing_and_can_be_annulled(community, market):
    day = market.deliver(ended(community))
    assert not any(community.cash())
    market.annul(market.deliver(day, community.signed_readings(day, READINGS), version=1), AUTHORITY)
    assert not any(community.cash())
    audit(market.chain, market.address)


def test_each_billing_has_its_own_noise_and_each_opening_its_own_commitment(community):
    day = ended(community)
    one, other = with_secret(READINGS[0]), with_secret(READINGS[0])
    assert sealed_rules.seal(day, one) != sealed_rules.seal(day, other)
    noises = [entries_of(with_secret(one), day.terms, None)[2:6] for _ in range(100)]
    drawn = {each for own in noises for each in own}
    assert len(drawn) == 400 and -MONEY_NOISE <= min(drawn) < -0.9 * MONEY_NOISE < 0.9 * MONEY_NOISE < max(
        drawn
    )


def test_an_opening_must_be_the_whole_readings_and_in_range(community):
    day = community.deliver(ended(community), READINGS)
    (billing,) = day.billings
    sealed_rules.require_opens(day, billing.sealed.seals, billing.readings)
    for imports, words in (
        ((3, 1, 3), "not those"),
        ((3, 1, -1), "out of range"),
        ((3, 1, 2**40), "out of range"),
    ):
        false = replace(billing.readings[0], import_lots=imports)
        with pytest.raises(Corrupt, match=words):
            sealed_rules.require_opens(day, billing.sealed.seals[:1], [false])


@pytest.fixture(scope="module")
def negotiated():
    """A hard cap of 10 kg each, and deposits. The first member plans 4 kg and sells 5."""
    community = Community.on(SteadyChain(), size=2, delivery="sealed")
    terms = community.market.with_mandates(community.metered_terms(2, capped=True, buy_price=None))
    trades = [Trade(Product.ENERGY, 1, 1, 0, 3, 20 * CENT), Trade(Product.CARBON, 0, 0, 1, 5 * KG, 4 * CENT)]
    plans = statements_of(trades, terms, import_lots={0: (1, 7)}, export_lots={1: (2, 0)})
    return community, terms, plans


def test_a_negotiated_day_shows_only_daily_figures_and_its_cap_holds(negotiated):
    community, terms, plans = negotiated
    market, public = community.market, [public_statement(each, terms) for each in plans]
    assert public[0] == public_statement(replace(plans[0], import_lots=(5, 3)), terms)
    number = market.open_day(terms, AUTHORITY)
    over = [public_statement(replace(plans[0], import_lots=(4, 7)), terms), public[1]]
    with pytest.raises(Refused, match=r"exceeds its allowances by 0\.5 kg"):
        community.settle(terms, over, number=number)
    day = community.settle(terms, public, number=number)
    assert [trade.product for trade in day.trades] == [Product.CARBON]

    day = community.deliver(day, [meter_day(0, 1, 14), meter_day(1, -2, -3)])
    assert_as_if_open(day)
    # 11 kWh from the grid emit 5.5 kg, and 5 were left.
    assert community.balances()[0].allowances / KG == pytest.approx(-0.5, abs=0.02501)
    audit(market.chain, market.address)


def test_reserve_cannot_be_sealed(negotiated):
    _, terms, _ = negotiated
    (plan, _) = statements_of([Trade(Product.RESERVE, 0, 0, 1, 1, CENT)], terms)
    with pytest.raises(Refused, match="trades of reserve"):
        public_statement(plan, terms)


def test_the_operator_bears_what_passes_a_limit(community, market):
    day = community.deliver(ended(community, periods=1), [meter_day(0, 1000), meter_day(1, -1000)])
    assert community.cash()[0] == -100 * COIN and day.delivery_bills[0].waived < 0
    assert community.cash()[1] / COIN == pytest.approx(200, abs=0.00501)


def test_py_evm_alone_arrives_at_the_same_blocks(community, market, tmp_path, monkeypatch):
    community.deliver(ended(community, periods=1), [meter_day(0, 2), meter_day(1, -1)])
    market.chain.save(tmp_path)
    monkeypatch.setattr("ledger.chain.embedded.QuickVM", PragueVM)
    assert EmbeddedChain.read(tmp_path).head() == market.chain.head()


def test_a_grid_with_no_carbon_gives_no_emissions_and_so_no_noise(community):
    day = community.deliver(ended(community, grid_factors=(0, 0, 0)), READINGS)
    assert [bill.emissions for bill in day.delivery_bills.values()] == [0] * 4


@pytest.mark.parametrize("index", [0, 209])
def test_the_generators_are_those_that_another_library_hashes_to(index):
    tag = b"TALLYWATT-V01-CS01-with-BLS12381G1_XMD:SHA-256_SSWU_RO_"
    x, y = normalize(hash_to_G1(b"meter" + index.to_bytes(4), tag, sha256))
    assert encode(generators()[index]) == int(x).to_bytes(64) + int(y).to_bytes(64)
