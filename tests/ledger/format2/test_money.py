"""Tokens as they really are, and the book of account."""

import pytest

from ledger.errors import Refused
from ledger.format2.audit import audit
from ledger.format2.client import Market
from ledger.keys import NOBODY
from ledger.records import BookEntry, Phase
from ledger.statement import Product, Trade
from tests.ledger.direct import NO_ORDER, refused, send
from tests.ledger.markets import (
    AUTHORITY,
    CENT,
    COIN,
    OPERATOR,
    STRANGER,
    Community,
    SteadyChain,
    forked,
    mandate_for,
    meter_day,
    statements_of,
)
from tests.ledger.outside import awkward_token, call_token

MILLIONTH, HASH = 10**12, b"\xfe" * 32


def with_token(**options):
    chain = SteadyChain()
    token = awkward_token(chain, OPERATOR, **options)
    call_token(chain, OPERATOR, token, "mint", OPERATOR.address, 10**9)
    return Community(Market.deploy(chain, OPERATOR, AUTHORITY.address, token=token), [], []), token


def test_a_token_of_six_decimals_that_returns_nothing_and_wants_zero_approved_first():
    community, token = with_token()
    market = community.market
    call_token(market.chain, OPERATOR, token, "approve", market.address, 5)

    market.deposit({AUTHORITY.address: 3 * COIN + MILLIONTH})
    market.withdraw(AUTHORITY, COIN)

    assert [market.tokens_of(each) for each in (market.address, AUTHORITY.address)] == [2_000_001, 10**6]
    assert audit(market.chain, market.address).balances[AUTHORITY.address].cash == 2 * COIN + MILLIONTH
    with refused(community, "finer than the token"):
        market.withdraw(AUTHORITY, MILLIONTH + 1)
    call_token(market.chain, OPERATOR, token, "freeze")
    with refused(community, "tokens not sent"):
        market.withdraw(AUTHORITY, COIN)
    with refused(community, "tokens not received"):
        market.deposit({AUTHORITY.address: COIN})


def test_a_token_that_takes_a_fee_or_has_too_many_decimals_is_refused():
    community, _ = with_token(fee=1)

    with refused(community, "token takes a fee"):
        community.market.deposit({AUTHORITY.address: COIN})
    with pytest.raises(Refused, match="token has too many decimals"):
        with_token(decimals=19)


def test_money_goes_only_to_accounts_and_out_of_ones_own(community, market):
    with refused(community, "no such account"):
        market.fund({STRANGER.address: 1})
    for owner, amount in (STRANGER, 0), (community.keys[0], 100 * COIN + 1):
        with refused(community, "not enough free cash"):
            send(market, "withdraw", owner.address, owner.address, amount, NO_ORDER, sender=owner)
    with refused(community, "not a book of account"):
        market.record_invoices([BookEntry(community.addresses[0], 1, 1, HASH)])


@pytest.fixture(scope="module")
def _book():
    return Community.on(SteadyChain(), size=2, token=NOBODY)


@pytest.fixture
def book(_book):
    return forked(_book)


def share(book, kwh, **changes):
    """Seat 0 supplies seat 1, at 0.20 and a fee of 0.01."""
    day = book.market.open_unnegotiated(book.metered_terms(1, algorithm="", **changes), AUTHORITY)
    return book.deliver(day, [meter_day(0, -kwh), meter_day(1, kwh)])


def test_a_book_of_account_needs_no_deposit_and_keeps_invoices_and_payments(book):
    market, (seller, buyer) = book.market, book.addresses
    share(book, 10)
    assert book.cash() == [2 * COIN, -21 * COIN // 10, COIN // 10, 0]
    entries = [BookEntry(buyer, 1, 21 * COIN // 10, HASH), BookEntry(seller, 2, -2 * COIN, HASH)]

    with refused(book, "invoice out of order"):
        market.record_invoices(entries[1:])
    with refused(book, "no such invoice"):
        market.record_payments(entries)
    with refused(book, "not the operator"):
        market.sent_by(book.keys[1]).record_payments(entries)
    with refused(book, "no token"):
        send(market, "withdraw", seller, seller, 0, NO_ORDER, sender=book.keys[0])
    market.record_invoices(entries)
    market.record_payments(entries)

    history = audit(market.chain, market.address)
    assert history.invoices == history.payments == entries and book.cash() == [0, 0, 0, 0]


def test_no_balance_in_a_book_passes_its_mandate(book):
    market, buyer = book.market, book.keys[1]
    market.give_mandates([(buyer, mandate_for(book.meters[1], limit=21 * COIN, days=2))])
    share(book, 100)
    share(book, 100)
    market.record_invoices([BookEntry(buyer.address, 1, 0, HASH)])

    with refused(book, "credit exceeded"):
        market.record_payments([BookEntry(buyer.address, 1, -1, HASH)])
    with pytest.raises(Refused, match=r"seat 1 would owe 42\.21, more than its mandate allows"):
        share(book, 1)


def test_an_annulled_day_takes_its_bills_back_and_frees_its_date(book):
    day = share(book, 10)
    with refused(book, "bad signature"):
        book.market.annul(day, STRANGER)

    book.market.annul(day, AUTHORITY)
    share(book, 10, date=day.terms.date, start_s=day.terms.start_s, fee=0, import_prices=(50 * CENT,))

    assert book.cash() == [3 * COIN, -3 * COIN, 0, 0]
    first, _ = audit(book.market.chain, book.market.address).days
    assert (first.phase, [len(each.bills) for each in first.billings]) == (Phase.ABORTED, [2, 0])


def test_no_negotiated_day_and_none_with_a_token_is_annulled(book, community):
    terms = book.metered_terms()
    negotiated = book.settle(terms, statements_of([Trade(Product.ENERGY, 0, 0, 1, 1, CENT)], terms))
    with_money = community.market.open_unnegotiated(community.metered_terms(algorithm=""), AUTHORITY)

    for own, day in (book, negotiated), (community, with_money):
        own.wait_until(day.terms.end_s)
        with refused(own, "cannot be annulled"):
            own.market.annul(day, AUTHORITY)
