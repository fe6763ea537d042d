"""Opening a day, seating it, its rounds, its challenges and its end."""

from dataclasses import replace

import pytest
from eth_hash.auto import keccak

from ledger.errors import Refused
from ledger.format1 import abi
from ledger.format1.abi import Call
from ledger.format1.batches import split_signature
from ledger.format1.replay import audit
from ledger.packing import pack_rates, pack_seat, pack_terms
from ledger.records import Phase, Standing
from ledger.signing import side_hash, statement_digest
from ledger.statement import Product, Trade
from ledger.terms import DAY_S
from tests.ledger.direct import NO_ORDER, changed, delivery, opening, refused, send, settle, settlement
from tests.ledger.markets import AUTHORITY, CENT, COIN, KG, START_S, STRANGER, statements_of, with_seats

SALE = Trade(Product.ENERGY, 0, 0, 1, 3, 20 * CENT)
BILL = 63 * COIN // 100


@pytest.fixture
def terms(community):
    return community.terms()


@pytest.fixture
def day(market, terms):
    return market.open_day(terms, AUTHORITY)


def seating(terms, roster=None):
    return Call("seat", (0, pack_terms(terms), [pack_seat(seat) for seat in roster or terms.roster]))


def test_only_the_operator_runs_a_day(community, market, day, terms):
    statements, member = statements_of([SALE], terms), community.addresses[0]
    calls = [
        Call("admit", ([STRANGER.address],)),
        Call("replace_key", (member, STRANGER.address, NO_ORDER)),
        opening(market, terms),
        seating(terms),
        Call("commit", (day, 0, 0, [bytes(32)])),
        Call("clear_again", (day,)),
        Call("challenge", (day, member, bytes(32), 0)),
        Call("forfeit", (day, pack_terms(terms), member)),
        *settlement(community, day, terms, statements),
        *delivery(community, day, terms, statements, []),
    ]

    for call, sender in zip(calls, [STRANGER, community.keys[0], AUTHORITY] * 5, strict=False):
        with refused(community, "not the operator"):
            send(market, call.name, *call.arguments, sender=sender)


def test_unknown_entry_point_is_refused(community, market):
    with refused(community, "no such entry point"):
        market.chain.send(market.sender, market.address, keccak(b"upgrade()")[:4])


# Terms


@pytest.mark.parametrize(
    "reason, field, limit, past",
    [
        ("bad roster size", "seats", 1, 0),
        ("bad roster size", "seats", 2**16, 2**16 + 1),
        ("bad periods", "periods", 2, 3),
        ("bad lot", "lot", 1, 0),
        ("bad lot", "lot", 2**56, 2**56 + 1),
        ("bad price", "fee", 0, -1),
        ("bad price", "buy_price", 2**63 - 1, 2**63),
        ("bad price", "sell_price", 0, -1),
        ("bad price", "penalty", 0, -1),
        ("bad price", "tier_rise", 0, -1),
        ("bad price", "gas_factor", 0, -1),
        ("sell above buy price", "sell_price", 9 * CENT, 9 * CENT + 1),
        ("price on a hard cap", "authority_sells", True, False),
        ("too many tiers", "tier_count", 16, 17),
        ("bad forfeit", "forfeit", 5 * COIN, 5 * COIN + 1),
        ("bad forfeit", "forfeit", 0, -1),
        ("window too long", "clearing_window_s", 7 * DAY_S, 7 * DAY_S + 1),
        ("window too long", "delivery_window_s", 90 * DAY_S, 90 * DAY_S + 1),
    ],
)
def test_terms_are_taken_at_their_limit_and_refused_past_it(
    community, market, terms, reason, field, limit, past
):
    with refused(community, reason):
        market.send("open", [opening(market, terms, **{field: past})])

    market.send("open", [opening(market, terms, **{field: limit})])


def test_day_needs_a_period(community, market):
    with refused(community, "bad periods"):
        market.send("open", [opening(market, community.terms(0))])


def test_day_opens_only_on_terms_that_the_authority_signed(community, market, terms):
    call = opening(market, terms)

    with refused(community, "bad signature"):
        market.send("open", [changed(call, terms=pack_terms(with_seats(terms, allowance={0: 11 * KG})))])
    with refused(community, "wrong rates"):
        market.send("open", [changed(call, rates=pack_rates(replace(terms, grid_factors=(0, 0))))])
    with refused(community, "day out of order"):
        market.send("open", [changed(call, day=1)])


def test_one_day_clears_at_a_time(community, market, day, terms):
    with refused(community, "another day is open"):
        market.send("open", [opening(market, terms)])


def test_sixteen_days_may_await_delivery_but_no_older_one(community, market, terms):
    alone = replace(terms, roster=terms.roster[:1])
    community.settle(alone, statements_of([], alone))
    for day in range(1, 16):
        market.send("open", [opening(market, alone)])
        market.abort(day)

    with refused(community, "an old day is unfinished"):
        market.send("open", [opening(market, alone)])

    market.abort(0)
    assert market.open_day(alone, AUTHORITY) == 16


# Seating


@pytest.mark.parametrize(
    "reason, seats",
    [
        ("cannot be seated", {"address": {3: STRANGER.address}}),
        ("cannot be seated", {"address": {3: AUTHORITY.address}}),
        ("collateral below forfeit", {"collateral": {3: 2 * COIN - 1}}),
        ("short of collateral", {"collateral": {3: 100 * COIN + 1}}),
    ],
)
def test_seat_needs_a_member_with_its_collateral(community, market, terms, reason, seats):
    terms = with_seats(terms, **seats)
    market.send("open", [opening(market, terms)])

    with refused(community, reason):
        market.send("open", [seating(terms)])


def test_collateral_is_locked_until_the_day_ends(community, market, terms):
    day = market.open_day(with_seats(terms, collateral={0: 2 * COIN, 1: 100 * COIN}), AUTHORITY)
    assert [balance.locked // COIN for balance in community.balances()] == [2, 100, 5, 5, 0, 0]

    market.abort(day)
    assert not any(balance.locked for balance in community.balances())


def test_member_that_left_cannot_be_seated(community, market, terms):
    market.set_away(community.keys[2], True)
    market.send("open", [opening(market, terms)])

    with refused(community, "cannot be seated"):
        market.send("open", [seating(terms)])

    market.set_away(community.keys[2], False)
    market.send("open", [seating(terms)])


def test_member_has_one_seat(community, market, terms):
    terms = with_seats(terms, address={3: community.addresses[0]})
    market.send("open", [opening(market, terms)])

    with refused(community, "seated twice"):
        market.send("open", [seating(terms)])


def test_only_the_signed_roster_is_seated(community, market, terms):
    three = replace(terms, roster=terms.roster[:3])
    market.send("open", [opening(market, three)])

    for roster in terms.roster[1:], terms.roster, three.roster[::-1]:
        with refused(community, "wrong roster"):
            market.send("open", [seating(three, roster)])

    market.send("open", [seating(three, three.roster[:2])])
    assert market.status(0).phase == Phase.SEATING
    market.send("open", [seating(three, three.roster[2:])])
    assert market.status(0).phase == Phase.CLEARING


# Rounds


def test_rounds_form_one_chain_in_order(community, market, day):
    roots = [bytes([number]) * 32 for number in range(3)]
    send(market, "commit", day, 0, 0, roots[:2])

    for first_round in 1, 3:
        with refused(community, "round out of order"):
            send(market, "commit", day, 0, first_round, roots[2:])
    with refused(community, "wrong attempt"):
        send(market, "commit", day, 1, 2, roots[2:])

    send(market, "commit", day, 0, 2, roots[2:])
    assert market.status(day).commitment == keccak(keccak(keccak(bytes(32) + roots[0]) + roots[1]) + roots[2])


# Challenges


@pytest.fixture
def challenged(community, market, day, terms):
    """The buyer of the sale has been asked to sign it. Gives the signature that would answer."""
    statement = statements_of([SALE], terms)[1]
    market.challenge(day, community.addresses[1], statement, BILL)
    return community.keys[1].sign(statement_digest(statement, market.binding(day)))


def test_only_a_seated_member_is_challenged_and_once(community, market, day, challenged):
    with refused(community, "not seated"):
        send(market, "challenge", day, STRANGER.address, bytes(32), 0)
    with refused(community, "already challenged"):
        send(market, "challenge", day, community.addresses[1], bytes(32), 0)


def test_member_is_left_out_only_after_its_time_to_answer(community, market, day, terms, challenged):
    with refused(community, "no open challenge"):
        market.forfeit(day, terms, community.addresses[0])
    market.chain.next_s = market.chain.head().time_s + 3600
    with refused(community, "time left to answer"):
        market.forfeit(day, terms, community.addresses[1])

    market.chain.advance(1)
    with refused(community, "wrong terms"):
        market.forfeit(day, replace(terms, forfeit=5 * COIN), community.addresses[1])
    market.forfeit(day, terms, community.addresses[1])

    assert community.balances()[1] == (Standing.AWAY, 98 * COIN, 0, 0)
    assert community.cash()[-2:] == [100 * COIN, 102 * COIN]
    with refused(community, "no open challenge"):
        market.forfeit(day, terms, community.addresses[1])


def test_rest_settle_without_a_member_that_was_left_out(community, market, day, terms, challenged):
    market.chain.advance(3600)
    market.forfeit(day, terms, community.addresses[1])

    def without_it(trades):
        return [statement for statement in statements_of(trades, terms) if statement.seat != 1]

    with refused(community, "trade with an empty seat"):
        settle(community, day, terms, without_it([SALE]))

    settle(community, day, terms, without_it([SALE._replace(buyer=2)]))
    replayed = audit(market.chain, market.address).days[day]
    assert (list(replayed.bills), replayed.forfeits, replayed.binding.attempt) == (
        [0, 2, 3],
        {1: 2 * COIN},
        1,
    )


def test_answer_ends_a_challenge_and_settles_the_day(community, market, day, terms, challenged):
    statements, member = statements_of([SALE], terms), community.addresses[1]
    market.chain.advance(7200)
    with refused(community, "bad signature"):
        market.answer(day, member, community.keys[1].sign(side_hash(statements[1])))

    send(market, "answer", day, member, split_signature(challenged), sender=STRANGER)

    with refused(community, "no open challenge"):
        market.forfeit(day, terms, member)
    signed = community.sign(statements, market.binding(day))
    market.settle(
        day, terms, [signed[0], replace(signed[1], signature=market.answer_of(day, member)), *signed[2:]]
    )


def test_member_cannot_walk_away_by_taking_out_its_cash(community, market, day, terms, challenged):
    member = community.keys[1]
    market.withdraw(member, 95 * COIN - BILL + 1)
    with refused(community, "answer without cash"):
        market.answer(day, member.address, challenged)

    market.fund({member.address: 2})
    market.withdraw(member, 1)
    market.answer(day, member.address, challenged)
    with refused(community, "cash is promised"):
        send(market, "withdraw", member.address, member.address, 1, NO_ORDER, sender=member)

    settle(community, day, terms, statements_of([SALE], terms))
    market.fund({member.address: 1})
    market.withdraw(member, 1)
    assert audit(market.chain, market.address).balances[member.address].cash == 5 * COIN


# The operator vanishes


@pytest.mark.parametrize("settled", [False, True])
def test_anyone_ends_a_day_after_its_deadline_and_all_withdraw(community, market, day, terms, settled):
    if settled:
        settle(community, day, terms, statements_of([SALE], terms, import_lots={2: (4, 0)}))
    market.chain.next_s = market.status(day).deadline_s
    with refused(community, "too early to abort"):
        send(market, "abort", day, sender=STRANGER)

    market.chain.advance(1)
    send(market, "abort", day, sender=STRANGER)
    for member, cash in zip(community.keys, community.cash(), strict=False):
        send(market, "withdraw", member.address, member.address, cash, NO_ORDER, sender=member)

    assert community.cash()[:4] == [0] * 4
    assert market.status(day).phase == (Phase.LAPSED if settled else Phase.ABORTED)
    assert market.view("registry") == ((40 * KG, 0, 2 * KG, 0) if settled else (0, 0, 0, 0))
    with refused(community, "wrong phase"):
        market.abort(day)


def test_day_in_the_far_future_does_not_lock_collateral_until_then(community, market, terms):
    terms = replace(terms, start_s=START_S + 10_000 * DAY_S)

    day = community.settle(terms, statements_of([], terms))

    assert market.status(day).deadline_s == market.chain.head().time_s + (31 + 7 + 7) * DAY_S
    assert audit(market.chain, market.address).days[day].deadline_s == market.status(day).deadline_s


def test_parts_do_nothing_when_called_at_their_own_address(community, market, terms):
    creation = market.chain.transaction(market.chain.logs(market.address, 0, 9)[0].transaction)
    parts = dict(abi.artifact("market").constructor_arguments(creation.data)[-1])
    member = community.keys[0]

    for name, arguments in [
        opening(market, terms),
        Call("begin_delivery", (0,)),
        Call("abort", (0,)),
        Call("deposit", ([(member.address, 1)],)),
        Call("withdraw", (member.address, member.address, 0, NO_ORDER)),
        Call("set_cap", (0, (2**64, (0, 0, 0)))),
    ]:
        function = abi.market_functions()[name]
        with pytest.raises(Refused):
            market.chain.send(member, parts[function.selector], function.encode(*arguments))
