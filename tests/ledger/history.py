"""A short life of a market, in which nearly every entry point and every clause is used."""

import random

from ledger.format2.signing import answer_digest
from tests.ledger.markets import (
    AUTHORITY,
    CENT,
    COIN,
    FURTHER_PRODUCTS,
    KG,
    RATE,
    STRANGER,
    Community,
    meter_day,
    random_readings,
    random_statements,
    with_seats,
)


def eventful(chain):
    """Return the community after a `firm` day, one with every clause, a corrected one, and two more."""
    rng, community = random.Random(7), Community.on(chain, size=5, cash=200 * COIN)
    market = community.market
    market.set_cap(AUTHORITY, 1000 * KG)
    market.carry_over(community.addresses[0], COIN, -KG, AUTHORITY, community.keys[0])
    community.run_day(rng, community.terms(3, prices_stated=False))

    terms = community.terms(
        gas_factor=20 * CENT, consumer_answers=True, tier_size=KG // 4, tier_rise=CENT, tier_count=3
    )
    terms = with_seats(terms, federation={0: 2, 1: 2}, allowance=dict.fromkeys(range(5), 30 * KG))
    number = market.open_day(terms, AUTHORITY)
    statements = random_statements(rng, terms, products=FURTHER_PRODUCTS, left_out=[4])
    market.clear_again(number)
    for seat in 3, 4:
        market.challenge(number, community.addresses[seat])
    market.answer(
        number, community.addresses[3], community.keys[3].sign(answer_digest(market.domain, number))
    )
    chain.advance(3601)
    market.forfeit(number, terms, community.addresses[4])
    day = community.settle(terms, statements, number=number)
    market.commit_plan(number, bytes(range(32)))
    readings = [random_readings(rng, statement, terms) for statement in statements]
    community.wait_until(terms.end_s)
    market.post_readings(day, *community.signed_readings(day, readings[1:2]))
    community.deliver(day, readings)
    market.set_away(community.keys[4], False)

    terms = with_seats(community.metered_terms(7, capped=True), withheld_export={1: (RATE // 3,) * 7})
    day = community.run_day(rng, with_seats(terms, allowance=dict.fromkeys(range(5), 30 * KG)))
    community.deliver(day, [meter_day(2, *range(-3, 4))])
    terms = community.metered_terms(algorithm="", static_shares=True)
    day = market.open_unnegotiated(
        with_seats(terms, share={0: (RATE // 3, RATE), 1: (RATE // 7, 0)}), AUTHORITY
    )
    community.deliver(day, [meter_day(0, 5, 1), meter_day(1, 5, 5), meter_day(2, -9, -9)])

    market.abort(market.open_day(community.terms(), AUTHORITY))
    market.withdraw(community.keys[0], 10 * COIN)
    market.replace_key(community.keys[4], STRANGER.address)
    return community
