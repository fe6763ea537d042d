"""What the tests of settlement share."""

from ledger.format2.sheets import Header, Sheet
from ledger.packing import words
from ledger.statement import Product, Trade
from tests.ledger.markets import (
    CENT,
    COIN,
)

SALE = Trade(Product.ENERGY, 1, 0, 1, 3, 20 * CENT)
"""At the day's price, so it is signed in short form."""
LONG_SALE = SALE._replace(price=21 * CENT)
CENTS = COIN // 100


def gains(community):
    return [cash - 100 * COIN for cash in community.cash()]


def allowances(community):
    return [balance.allowances for balance in community.balances()[:4]]


def sheet(*body, sums=0, purchases=b"", **header):
    return Sheet(Header(**header).packed() + words(sums, *body), purchases)
