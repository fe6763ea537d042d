"""The `[settlement]` table and its defaults."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tallywatt.day.community import LocalCommunity
from tallywatt.errors import InputError
from tests.markets import document, scenario_of

MEMBERS = {"flat": {"load": {"kw": 2}}, "roof": {"pv": {"kw": 4}}, "works": {"load": {"kw": 64}}}
CENT, EURO = 10**7, 10**18


def terms_of(grid=None, **settlement):
    return LocalCommunity(
        scenario_of(document(MEMBERS, periods=2, grid=grid, settlement=settlement)), 1
    ).terms


def test_the_defaults_follow_the_tariffs_and_the_sizes():
    terms = terms_of({"import_price": [0.3, 0.5], "export_price": 0.08}, delivery="firm")
    assert (terms.import_prices, terms.prices_stated) == ((30 * CENT, 50 * CENT), False)
    assert (terms.call_prices, terms.penalty) == ((30 * CENT, 50 * CENT), 20 * CENT)
    # A twentieth of 2 hours at the spread of 0.32 is 0.032 a kW. Each stake keeps two digits.
    assert terms.forfeit == 13 * EURO // 100
    assert [seat.collateral * 1000 // EURO for seat in terms.roster] == [260, 260, 260]
    assert (terms.clearing_window_s, terms.delivery_window_s) == (86_400, 7 * 86_400)


def test_stated_keys_reach_the_terms():
    prices = {"shortfall_price": [1, 2], "surplus_price": -0.1, "call_price": 0, "penalty_per_kwh": 0.07}
    terms = terms_of(**prices, forfeit=2, collateral=9, clearing_hours=0.5, readings_hours=48)
    assert (terms.shortfall_prices, terms.surplus_prices) == ((100 * CENT, 200 * CENT), (-10 * CENT,) * 2)
    assert (terms.call_prices, terms.penalty, terms.forfeit) == ((), 7 * CENT, 2 * EURO)
    assert {seat.collateral for seat in terms.roster} == {9 * EURO}
    assert (terms.clearing_window_s, terms.delivery_window_s) == (1800, 172_800)


prices = st.integers(-50, 50).map(lambda cents: cents / 100)


@given(prices, prices, st.sampled_from([None, "shortfall_price", "surplus_price", "collateral"]), prices)
def test_whatever_is_left_to_its_default_fits_what_is_stated(import_price, export_price, key, value):
    stated = {key: abs(value) if key == "collateral" else value} if key else {}
    terms = terms_of({"import_price": import_price, "export_price": export_price}, delivery="firm", **stated)
    surplus, call, shortfall = (
        (each or (0,))[0] for each in (terms.surplus_prices, terms.call_prices, terms.shortfall_prices)
    )
    assert terms.prices_stated == (key in ("shortfall_price", "surplus_price"))
    assert surplus <= call <= shortfall or not terms.prices_stated
    assert all(seat.collateral >= terms.forfeit for seat in terms.roster)
    if key is None:
        assert terms.forfeit > 0 < terms.penalty


@pytest.mark.parametrize(
    ("settlement", "words"),
    [
        ({"forfeit": 2, "collateral": 1}, "forfeit 2 above collateral 1"),
        ({"shortfall_price": [0.3, 0.1], "surplus_price": 0.2}, "in period 1"),
        ({"readings_hours": 2161}, "at most 2160"),
        ({"penalty": 1}, "Did you mean penalty_per_kwh"),
    ],
)
def test_keys_that_cannot_hold_are_refused(settlement, words):
    with pytest.raises(InputError, match=words):
        terms_of(**settlement)
