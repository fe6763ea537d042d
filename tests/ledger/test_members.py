"""Joining, leaving, keys, deposits and withdrawals."""

from functools import cache

import pytest
import vyper

from ledger.errors import Refused
from ledger.format1.client import Market
from ledger.format1.replay import audit
from ledger.keys import NOBODY
from ledger.records import Standing
from tests.ledger.direct import NO_ORDER, OUT_OF_RANGE, refused, send
from tests.ledger.markets import AUTHORITY, COIN, KG, OPERATOR, STRANGER, SteadyChain, statements_of, tokens

# It keeps no balances: it takes any amount but 13, pays out none, and has as many decimals as it is told.
ODD_TOKEN = """
decimals: public(uint8)

@deploy
def __init__(places: uint8):
    self.decimals = places

@external
def transferFrom(sender: address, receiver: address, amount: uint256) -> bool:
    return amount != 13

@external
def transfer(receiver: address, amount: uint256) -> bool:
    return False
"""


@cache
def _odd_token_code():
    return bytes.fromhex(vyper.compile_code(ODD_TOKEN)["bytecode"][2:])


def market_on_odd_token(decimals):
    chain = SteadyChain()
    token = chain.send(OPERATOR, None, _odd_token_code() + decimals.to_bytes(32)).created
    return Market.deploy(chain, OPERATOR, AUTHORITY.address, token=token)


@pytest.mark.parametrize("authority", [OPERATOR.address, NOBODY], ids=["operator", "nobody"])
def test_authority_is_a_role_of_its_own(authority):
    with pytest.raises(Refused, match="authority not separate"):
        Market.deploy(SteadyChain(), OPERATOR, authority)


def test_token_with_other_decimals_is_refused():
    with pytest.raises(Refused, match="token needs 18 decimals"):
        market_on_odd_token(6)


def test_token_that_answers_false_moves_no_balance():
    market = market_on_odd_token(18)
    send(market, "deposit", [(OPERATOR.address, 5)])

    with pytest.raises(Refused, match="tokens not received"):
        send(market, "deposit", [(OPERATOR.address, 13)])
    with pytest.raises(Refused, match="tokens not sent"):
        market.withdraw(OPERATOR, 5)

    assert market.balances([OPERATOR.address])[OPERATOR.address].cash == 5


def test_address_is_admitted_once(community, market):
    for taken in community.addresses[0], AUTHORITY.address, NOBODY, STRANGER.address:
        with refused(community, "address is taken"):
            market.admit([STRANGER.address, taken])


def test_only_a_member_leaves_or_replaces_its_key(community, market):
    for outsider in STRANGER, AUTHORITY:
        with refused(community, "not a member"):
            market.set_away(outsider, False)
        with refused(community, "not a member"):
            market.replace_key(outsider, b"\7" * 20)


def test_deposit_needs_tokens_and_an_account(community, market):
    with refused(community, OUT_OF_RANGE):
        market.deposit({community.addresses[0]: 1})
    with refused(community, "no such account"):
        market.fund({STRANGER.address: 1})


def test_withdrawal_takes_free_cash_and_not_one_unit_more(community, market):
    member = community.keys[0]
    market.open_day(community.terms(), AUTHORITY)

    with refused(community, "not enough free cash"):
        send(market, "withdraw", member.address, STRANGER.address, 95 * COIN + 1, NO_ORDER, sender=member)

    send(market, "withdraw", member.address, STRANGER.address, 95 * COIN, NO_ORDER, sender=member)
    assert (community.cash()[0], tokens(market, STRANGER.address)) == (5 * COIN, 95 * COIN)


def test_order_is_good_for_one_call_exactly_as_signed(community, market):
    member, other = community.addresses[:2]
    order = market.order(community.keys[0], "withdraw", member, COIN)

    for name, *arguments in [
        ("withdraw", member, OPERATOR.address, COIN, order),
        ("withdraw", member, member, COIN + 1, order),
        ("withdraw", other, member, COIN, order),
        ("withdraw", member, member, COIN, (order[0] + 1, order[1])),
        ("withdraw", member, member, COIN, market.order(OPERATOR, "withdraw", member, COIN)),
        ("withdraw", NOBODY, member, 0, (order[0], (0, 0, 0))),
        ("set_away", member, True, order),
        ("replace_key", member, STRANGER.address, order),
        ("set_cap", 0, market.order(OPERATOR, "set cap")),
    ]:
        with refused(community, "bad signature"):
            send(market, name, *arguments)

    send(market, "withdraw", member, member, COIN, order, sender=STRANGER)
    with refused(community, "bad signature"):
        send(market, "withdraw", member, member, COIN, order)


def test_order_is_good_up_to_its_expiry(community, market):
    first, second = (market.order(member, "set away", value=1) for member in community.keys[:2])
    market.chain.next_s = first[0]

    send(market, "set_away", community.addresses[0], True, first)

    with refused(community, "order expired"):
        send(market, "set_away", community.addresses[1], True, second)


def test_new_key_takes_over_once_the_old_one_sits_in_no_day(community, market):
    terms, old = community.terms(), community.keys[0]
    day = community.settle(terms, statements_of([], terms, import_lots={0: (2, 0)}))
    with refused(community, "seated in an unfinished day"):
        market.replace_key(old, STRANGER.address)
    market.abort(day)
    with refused(community, "address is taken"):
        market.replace_key(old, community.addresses[1])

    market.replace_key(old, STRANGER.address)

    history = audit(market.chain, market.address)
    assert history.balances[STRANGER.address] == (Standing.MEMBER, 100 * COIN, 0, 9 * KG)
    assert history.balances[old.address] == (Standing.REPLACED, 0, 0, 0)
    with refused(community, "no such account"):
        market.fund({old.address: 1})
