"""At a negotiated price, no member pays more for energy than its supplier would have billed."""

from dataclasses import replace
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ledger.bills import bill_of
from ledger.delivery import Settled, final_bills
from ledger.metered import share, staying_out
from ledger.statement import MeterDay, Prices, Product, Trade
from tests.ledger.markets import CENT, COIN, RATE, forked, statements_of, with_seats

SEATS, PERIODS, LOT = 4, 3, 1000


def each_period(values):
    return st.tuples(*[values] * PERIODS)


prices = each_period(st.integers(-20 * CENT, 50 * CENT) | st.sampled_from([0, 10 * CENT, 30 * CENT]))
lots = each_period(st.just(0) | st.integers(0, 9) | st.integers(0, 20_000_000))
parts = st.just(()) | each_period(st.integers(0, RATE // SEATS))
members = st.fixed_dictionaries(
    {
        "meter": st.none() | st.tuples(lots, lots),
        "tariff": st.none() | st.tuples(prices, prices),
        "withheld": parts,
        "share": parts,
    }
)
days = st.fixed_dictionaries(
    {
        "members": st.lists(members, min_size=SEATS, max_size=SEATS),
        "cleared": prices,
        "terms": st.fixed_dictionaries(
            {
                "import_prices": prices,
                "export_prices": prices,
                "fee": st.integers(0, 3 * CENT),
                "pull": st.integers(0, RATE),
                "static_shares": st.booleans(),
            }
        ),
    }
)


def drawn(base, day):
    """Return the terms, each member's tariff, the statements and the readings."""
    by_seat = {
        key: {seat: each[key] for seat, each in enumerate(day["members"])} for key in ("withheld", "share")
    }
    terms = replace(base, lot=LOT, **day["terms"])
    terms = with_seats(
        terms,
        withheld_import=by_seat["withheld"],
        withheld_export=by_seat["withheld"],
        share=by_seat["share"],
    )
    tariffs = [each["tariff"] or (terms.import_prices, terms.export_prices) for each in day["members"]]
    plan = [Trade(Product.ENERGY, 0, 0, 1, 5_000_000, day["cleared"][0])]
    out = [staying_out(terms, day["cleared"], *tariff) for tariff in tariffs]
    statements = statements_of(
        plan,
        terms,
        withheld_import=dict(enumerate(o[0] for o in out)),
        withheld_export=dict(enumerate(o[1] for o in out)),
    )
    readings = [MeterDay(seat, *each["meter"]) for seat, each in enumerate(day["members"]) if each["meter"]]
    return terms, tariffs, statements, readings


def assert_promise(terms, cleared, tariffs, statements, readings, paid):
    shared = share(terms, cleared, dict(enumerate(statements)), readings)
    received = supplied = 0
    for seat, (import_prices, export_prices) in enumerate(tariffs):
        own = shared.meters.get((seat, 0))
        if own is None:
            assert paid[seat] == 0
            continue
        (meter,) = (each for each in readings if each.seat == seat)
        assert all(
            0 <= got <= LOT * taken for got, taken in zip(own.received, meter.import_lots, strict=True)
        )
        assert all(
            0 <= given <= LOT * fed for given, fed in zip(own.supplied, meter.export_lots, strict=True)
        )
        spared = sum(map(int.__mul__, own.received, import_prices)) - sum(
            map(int.__mul__, own.supplied, export_prices)
        )
        # A rate rounds by under 1e-9 a kWh, and the energy shown by under 1e-9 kWh.
        rounding = LOT * (sum(meter.import_lots) + sum(meter.export_lots)) + 2 * PERIODS * 50 * CENT
        assert paid[seat] <= spared + rounding
        received, supplied = received + sum(own.received), supplied + sum(own.supplied)
    assert abs(received - supplied) <= SEATS * PERIODS
    assert sum(paid) >= 0 and abs(Fraction(sum(paid) - terms.fee * received, COIN)) < Fraction(1, 10**6)


@pytest.fixture(scope="module")
def base(_deployed):
    return _deployed.metered_terms(PERIODS)


@settings(max_examples=120)
@given(days)
def test_on_the_twin(base, day):
    terms, tariffs, statements, readings = drawn(base, day)
    bills = {each.seat: bill_of(each, terms) for each in statements}

    final = final_bills(Settled(terms, bills, dict(enumerate(statements)), day["cleared"]), readings)

    paid = [bills[seat].amount + final[seat].amount for seat in range(SEATS)]
    assert_promise(terms, day["cleared"], tariffs, statements, readings, paid)


@settings(max_examples=15)
@given(days)
def test_on_the_contract(_deployed, base, day):
    community = forked(_deployed)
    terms, tariffs, statements, readings = drawn(base, day)

    community.deliver(
        community.settle(terms, statements, 0, Prices(day["cleared"], (0,) * PERIODS)), readings
    )

    paid = [100 * COIN - cash for cash in community.cash()[:SEATS]]
    assert_promise(terms, day["cleared"], tariffs, statements, readings, paid)
