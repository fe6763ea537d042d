"""Members, mandates, officers, wallets and orders, sent straight to the contract."""

import pytest

from ledger.format2.audit import audit
from ledger.format2.client import Market
from ledger.format2.signing import VERSION
from ledger.keys import NOBODY
from ledger.packing import order_digest
from ledger.records import Standing
from ledger.statement import Product, Trade
from ledger.terms import DAY_S
from tests.ledger.direct import NO_ORDER, refused, send
from tests.ledger.markets import (
    AUTHORITY,
    CENT,
    COIN,
    KG,
    OPERATOR,
    STRANGER,
    Community,
    SteadyChain,
    key,
    mandate_for,
    meter_day,
    statements_of,
)
from tests.ledger.outside import Through, wallet_of

CURVE_ORDER = 0xFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFEBAAEDCE6AF48A03BBFD25E8CD0364141


def test_only_the_operator_admits_and_each_address_once(community, market):
    for taken in community.addresses[0], AUTHORITY.address, NOBODY:
        with refused(community, "address is taken"):
            market.admit([taken])
    with refused(community, "not the operator"):
        market.sent_by(STRANGER).admit([STRANGER.address])


def test_only_a_member_gives_its_mandate(community, market):
    given = (COIN, 0, 0, 2**20, 9, [OPERATOR.address])

    with refused(community, "bad signature"):
        send(market, "give_mandates", [(community.addresses[0], given, (2**40, OPERATOR.sign(bytes(32))))])
    for other in STRANGER, AUTHORITY:
        with refused(community, "not a member"):
            market.give_mandates([(other, mandate_for())])


def test_a_day_keeps_the_mandate_under_which_it_seated_a_member(community, market):
    terms, member = community.terms(), community.keys[0]
    number = market.open_day(terms, AUTHORITY)
    for change in (
        lambda: market.give_mandates([(member, mandate_for())]),
        lambda: market.replace_key(member, STRANGER.address),
    ):
        with refused(community, "seated in a day that clears"):
            change()
    day = community.settle(terms, statements_of([], terms), number=number)

    market.give_mandates([(member, mandate_for(STRANGER, limit=0))])

    community.deliver(day, [meter_day(seat, 1, 0) for seat in range(4)])
    assert community.gains()[0] == -40


def signed_order(market, member, action, target, value, expiry_s=2**40):
    nonce = market.positions([member.address])[member.address].nonce
    return expiry_s, member.sign(
        order_digest(market.domain, VERSION, action, member.address, target, value, nonce, expiry_s)
    )


@pytest.mark.parametrize("first_sender", ["owner", "stranger"])
def test_an_order_works_once_whoever_sends_it(community, market, first_sender):
    member = community.keys[0]
    call = (
        member.address,
        member.address,
        20 * COIN,
        signed_order(market, member, "withdraw", member.address, 20 * COIN),
    )
    send(market, "withdraw", *call, sender=member if first_sender == "owner" else STRANGER)

    with refused(community, "bad signature"):
        send(market, "withdraw", *call, sender=STRANGER)


def test_an_old_rejoin_does_not_undo_a_leave(community, market):
    member = community.keys[0]
    rejoin = signed_order(market, member, "set away", NOBODY, False)
    send(market, "set_away", member.address, True, NO_ORDER, sender=member)

    with refused(community, "bad signature"):
        send(market, "set_away", member.address, False, rejoin)


def test_an_order_is_for_one_call_until_its_expiry_and_its_twin_is_none(community, market):
    member = community.keys[0]
    expiry_s, signature = order = signed_order(
        market, member, "withdraw", member.address, COIN, market.chain.now_s()
    )
    twin = (
        signature[:32]
        + (CURVE_ORDER - int.from_bytes(signature[32:64])).to_bytes(32)
        + bytes([55 - signature[64]])
    )

    for receiver, amount, given in (
        (STRANGER.address, COIN, order),
        (member.address, 2 * COIN, order),
        (member.address, COIN, (expiry_s, twin)),
    ):
        with refused(community, "bad signature"):
            send(market, "withdraw", member.address, receiver, amount, given)
    market.chain.advance(1)
    with refused(community, "order expired"):
        send(market, "withdraw", member.address, member.address, COIN, order)


def test_a_new_key_takes_everything_and_the_old_one_nothing(community, market):
    member, terms = community.keys[0], community.terms()
    community.settle(terms, statements_of([], terms))
    before = community.balances()[0]
    with refused(community, "not the operator"):
        market.sent_by(member).replace_key(member, STRANGER.address)

    market.replace_key(member, STRANGER.address)

    old, new = market.balances([member.address, STRANGER.address]).values()
    assert (old, new) == ((Standing.REPLACED, 0, 0, 0, 0), before)
    assert audit(market.chain, market.address).balances[STRANGER.address] == before


@pytest.mark.parametrize("role, officer", [("operator", OPERATOR), ("authority", AUTHORITY)])
def test_an_officer_replaces_its_own_key(market, role, officer):
    market.sent_by(STRANGER).replace_key(officer, STRANGER.address)

    history = audit(market.chain, market.address)
    assert market.view(role) == getattr(history.charter, role) == STRANGER.address
    assert history.balances[STRANGER.address].cash == 100 * COIN


def test_a_lost_key_is_replaced_by_the_other_officer_after_a_notice_and_no_objection(community, market):
    with refused(community, "not an officer"):
        market.nominate(community.keys[0], OPERATOR.address, STRANGER.address)
    with refused(community, "not an officer"):
        market.nominate(AUTHORITY, community.addresses[0], STRANGER.address)
    market.nominate(AUTHORITY, OPERATOR.address, STRANGER.address)
    market.nominate(OPERATOR, OPERATOR.address, NOBODY)
    market.chain.advance(31 * DAY_S)
    with refused(community, "address is taken"):
        market.succeed(OPERATOR.address)

    market.nominate(AUTHORITY, OPERATOR.address, STRANGER.address)
    market.chain.next_s = market.nomination(OPERATOR.address)[1]
    with refused(community, "notice has not passed"):
        market.succeed(OPERATOR.address)
    market.chain.advance(1)
    market.succeed(OPERATOR.address)

    with refused(community, "not the operator"):
        market.admit([b"\7" * 20])
    market.sent_by(STRANGER).admit([b"\7" * 20])


@pytest.mark.parametrize("sending", ["through the wallet", "by a clerk"])
def test_wallets_serve_as_member_meter_and_officers_and_the_audit_reads_their_calls(sending):
    chain = SteadyChain()
    operator, authority, member, meter = (wallet_of(chain, key(f"owner {i}")) for i in range(4))
    market = Market.deploy(chain, OPERATOR, authority.address, operator=operator.address)
    if sending == "by a clerk":
        market.appoint(operator, OPERATOR.address)
    else:
        market.chain = Through(chain, operator)
    community = Community(market, [member, key("plain")], [meter, key("plain meter")])
    market.admit(community.addresses)
    market.give_mandates(
        (each, mandate_for(own)) for each, own in zip(community.keys, community.meters, strict=True)
    )
    Market(chain, market.address, OPERATOR).fund(
        dict.fromkeys([*community.addresses, operator.address], 100 * COIN)
    )
    terms = community.terms()

    number = market.open_day(terms, authority)
    day = community.settle(
        terms, statements_of([Trade(Product.ENERGY, 0, 0, 1, 2, 20 * CENT)], terms), number=number
    )
    community.deliver(day, [meter_day(0, -3, 0), meter_day(1, 2, 0)])
    market.withdraw(member, 100 * COIN)

    assert audit(chain, market.address).balances[member.address].cash == 42 * COIN // 100
    assert market.tokens_of(member.address) == 100 * COIN
    direct = Community(Market(chain, market.address, OPERATOR), community.keys, community.meters)
    with refused(direct, "bad signature"):
        direct.market.withdraw(member._replace(owner=OPERATOR), 1)


def test_debts_and_allowances_come_from_an_earlier_market_only_by_consent_and_before_the_first_day(
    community, market
):
    member = community.keys[0]
    market.set_cap(AUTHORITY, 5 * KG)
    for arrears, allowances in (1, 0), (0, -1):
        with refused(community, "order expired"):
            market.carry_over(member.address, arrears, allowances, AUTHORITY, None)
    with refused(community, "bad signature"):
        market.carry_over(member.address, 0, KG, STRANGER, member)
    with refused(community, "community cap exceeded"):
        market.carry_over(member.address, 0, 5 * KG + 1, AUTHORITY, None)

    market.carry_over(member.address, 101 * COIN, 5 * KG, AUTHORITY, member)

    assert audit(market.chain, market.address).balances[member.address][1:4] == (-COIN, 0, 5 * KG)
    market.open_day(community.terms(), AUTHORITY)
    with refused(community, "days have begun"):
        market.carry_over(member.address, 0, 0, AUTHORITY, None)
