"""Putting a book of account's invoices and payments on its ledger. Only amounts and hashes go there."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING

from ledger.errors import LedgerError
from ledger.keys import Address
from ledger.records import BookEntry
from ledger.units import MONEY_DECIMALS, to_units
from tallywatt.billing.invoicing.journal import FILE, Journal, Payment, read_journal
from tallywatt.billing.lock import billing_lock
from tallywatt.errors import MarketError, TallywattError
from tallywatt.results.register import OPERATOR

if TYPE_CHECKING:
    from tallywatt.market.folder import MarketFolder


@contextmanager
def writing_journal(market: Path, keys: Path | None, rpc: str | None) -> Iterator["MarketFolder | None"]:
    """Hold the billing lock, and with `keys` yield the market.

    A missing node or a wrong password stops a command here, before it has saved anything.
    """
    with billing_lock(market):
        if keys is None:
            yield None
            return
        from tallywatt.market.folder import open_market

        with open_market(market, keys, rpc) as opened:
            if opened.register.invoice:
                opened.key_of(OPERATOR)
            yield opened


def try_to_record(market: "MarketFolder | None") -> list[str]:
    """Return a note if that fails. An error would invite a second run, which would count a payment twice."""
    try:
        if market:
            put_on_record(market)
    except (TallywattError, LedgerError) as error:
        return [f"This is saved, and goes on the ledger with the next bills. It could not go now: {error}"]
    return []


def put_on_record(market: "MarketFolder") -> None:
    """Record what the journal has and the ledger lacks. Hold the billing lock. It is safe to repeat."""
    journal = read_journal(market.folder)
    if not market.current.is_book:
        return
    accounts, recorded = market.accounts(), market.current.view("invoice_count")
    if recorded > len(journal.documents):
        raise MarketError(
            f"the ledger has {recorded:,} invoices, but {market.folder / FILE} has fewer. "
            "Restore it from a backup."
        )
    if fresh := journal.documents[recorded:]:
        market.operator_of_current.record_invoices(
            [
                BookEntry(
                    accounts[each.participant],
                    each.serial,
                    to_units(each.gross, MONEY_DECIMALS),
                    each.digest(),
                )
                for each in fresh
            ]
        )
    # After a kill, only the ledger knows how far the last run came.
    done = (
        len(market.history().payments) if journal.payments_on_record is None else journal.payments_on_record
    )
    if entries := [_payment(journal, accounts, payment) for payment in journal.payments[done:]]:
        journal.payments_on_record = None
        journal.save(market.folder)
        market.operator_of_current.record_payments(entries)
    if journal.payments_on_record != len(journal.payments):
        journal.payments_on_record = len(journal.payments)
        journal.save(market.folder)


def _payment(journal: Journal, accounts: Mapping[str, Address], payment: Payment) -> BookEntry:
    """The ledger's balances are before VAT, so it is told of a payment without its VAT."""
    document = journal.documents[payment.serial - 1]
    net = payment.amount * document.net / document.gross
    digest = sha256(payment.model_dump_json().encode()).digest()
    return BookEntry(accounts[document.participant], payment.serial, to_units(net, MONEY_DECIMALS), digest)
