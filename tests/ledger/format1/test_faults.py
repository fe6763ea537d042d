"""Faults of the frozen contract, and what the client does about them."""

import pytest

from ledger.errors import Corrupt, Refused
from ledger.format1 import abi
from ledger.format1.client import Market
from tests.ledger.markets import AUTHORITY, COIN, OPERATOR, STRANGER, SteadyChain, key


def test_a_members_own_call_carries_no_order_since_one_would_work_again():
    market, member = Market.deploy(SteadyChain(), OPERATOR, AUTHORITY.address), key("member")
    market.admit([member.address])
    market.fund({member.address: 9 * COIN})
    market.require_own_code()

    def sent_again(order):
        call = abi.market_functions()["withdraw"].encode(member.address, member.address, COIN, order)
        market.chain.send(member, market.address, call)
        market.chain.send(STRANGER, market.address, call)

    sent_again(market.order(member, "withdraw", member.address, COIN))
    with pytest.raises(Refused):
        sent_again(market.sent_by(member).order(member, "withdraw", member.address, COIN))

    assert market.balances([member.address])[member.address].cash == 6 * COIN


def test_a_market_with_an_extra_route_is_not_trusted_with_money(monkeypatch):
    with monkeypatch.context() as patch:
        routes = abi.part_routes()
        patch.setattr(abi, "part_routes", lambda: routes | {b"more": next(iter(routes.values()))})
        market = Market.deploy(SteadyChain(), OPERATOR, AUTHORITY.address)

    with pytest.raises(Corrupt, match="code is not Tallywatt's"):
        market.require_own_code()
