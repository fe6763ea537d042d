"""The audit: read a market's journal from its logs, replay it, and compare with the contract.

It asks a node for logs, code and present state. It needs no transaction and no old state.
"""

from collections.abc import Sequence
from contextlib import suppress

from eth_hash.auto import keccak

from ledger.chain.interface import Chain, Head, Log
from ledger.errors import ChainError, Corrupt, Refused
from ledger.format2 import rules
from ledger.format2.client import Market
from ledger.format2.packing import bits
from ledger.format2.replay import Replay, Step
from ledger.keys import Address, Key
from ledger.packing import words
from ledger.records import Charter, History, Phase

FOUNDED = keccak(b"founded")


def step_of(log: Log) -> Step:
    stamp = int.from_bytes(log.topics[1])
    return Step(log.topics[0], bits(stamp, 160, 64), bits(stamp, 0, 160), log.data)


def _journal(logs: Sequence[Log]) -> int:
    """Return the word that the contract holds if these are all its steps."""
    journal = 0
    for index, log in enumerate(logs):
        if len(log.topics) != 2 or int.from_bytes(log.topics[1][:4]) != index:
            raise Corrupt(f"events are missing or out of order from step {index} on")
        link = int.from_bytes(keccak(words(journal, *log.topics, keccak(log.data))))
        journal = bits(link << 32, 0, 256) | index + 1
    return journal


def _block_to_compare(market: Market, journal: int, last: Head) -> int | None:
    """Return None if the present state is that of the journal. Otherwise newer steps await confirmation."""
    if (present := market.view("journal")) == journal:
        return None
    with suppress(Refused):
        if market.view("journal", block=last.number) == journal:
            return last.number
    counts = bits(present, 0, 32), bits(journal, 0, 32)
    raise Corrupt(f"events are missing or altered: the contract counts {counts[0]}, and {counts[1]} came")


def _compare(market: Market, replay: Replay, block: int | None) -> None:
    """Require that the contract's state is what the rules arrived at, and that its money is there."""
    books = replay.books
    for address, found in market.positions(list(books.accounts), block).items():
        own, balance = books.accounts[address], found.balance
        if (balance.standing, balance.cash, balance.allowances) != (own.standing, own.cash, own.allowances):
            raise Corrupt(f"0x{address.hex()} has {balance} in the contract, but {own} by the rules")
    if [market.view(name, block=block) for name in ("outstanding", "cap")] != [
        books.issued - books.returned,
        books.cap,
    ]:
        raise Corrupt("the contract's allowances are not what the rules give")
    # Each day's bills were compared as they were made. The newest day stands for the rest of the calendar.
    for day in replay.days[-1:]:
        status = market.status(day.number, block)
        rows = (
            rules.rows_hash(day)
            if day.phase in (Phase.SETTLED, Phase.DELIVERED, Phase.LAPSED)
            else status.rows
        )
        if (status.phase, status.deadline_s, status.rows) != (day.phase, day.deadline_s, rows):
            raise Corrupt(f"the contract's record of day {day.number} is not what the rules give")
    owed = sum(max(each.cash, 0) for each in books.numbered.values())
    if not market.is_book and market.tokens_of(market.address, block) * market.unit() < owed:
        raise Corrupt("the market holds fewer tokens than its accounts are owed")


def audit(chain: Chain, address: Address, head: bytes | None = None) -> History:
    """Verify the market at `address` up to the last confirmed block, and return all that it holds.

    `head` is a block hash known from elsewhere: the chain must still hold it, though it may have grown
    since. Raises `Corrupt` with the first thing that is wrong.
    """
    market, last = Market(chain, address, Key()), chain.head()
    logs = chain.logs(address, 0, last.number, back_to=lambda log: log.topics[:1] == (FOUNDED,))
    journal = _journal(logs)
    block = _block_to_compare(market, journal, last)
    if head is not None and (chain.number_of(head) or 0) < logs[0].block:
        raise Corrupt(
            f"0x{head.hex()} is not a block in this market's history: it is another ledger, or a rebuilt one"
        )
    replay = Replay(market.domain, market.founding, market.is_sealed)
    for log in logs:
        replay.take(step_of(log))
    try:
        _compare(market, replay, block)
    except Corrupt:
        if block is not None or market.view("journal") == journal:
            raise
        try:
            _compare(market, replay, last.number)
        except Refused:
            raise ChainError("the market changed while it was being read. Try again") from None
    books, founding = replay.books, market.founding
    officers = books.address_of(books.operator), books.address_of(books.authority)
    return History(
        chain.chain_id,
        address,
        founding.market_id,
        Charter(*officers, founding.token, founding.max_forfeit, founding.answer_window_s),
        last.hash,
        replay.days,
        replay.balances(last.time_s),
        replay.registry(),
        books.successors,
        logs[0].block,
        mandates={address: each.mandate for address, each in books.accounts.items() if each.mandate},
        invoices=replay.invoices,
        payments=replay.payments,
        sealed=market.is_sealed,
    )
