"""Challenging members who hold up a day: each answers on chain, or forfeits."""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress

from ledger.bills import bill_of
from ledger.chain.embedded import EmbeddedChain
from ledger.client import Market
from ledger.errors import Refused
from ledger.statement import Binding, SignedStatement, Statement
from ledger.terms import Terms

_POLL_S = 1.0
_BLOCK_WAIT_S = 60

Relay = Callable[[Mapping[int, Statement], Binding], dict[int, bytes]]
"""Passes challenges on by seat, and returns the signatures of those who answer."""


def challenge(
    market: Market, day: int, terms: Terms, asked: Mapping[int, Statement], relay: Relay
) -> tuple[dict[int, SignedStatement], dict[int, int]]:
    """Challenge seats. Return the answers, and what the others forfeited, which starts a new attempt.

    In format 1 an answer is a signature of the statement asked for, and needs the cash for its bill.
    """
    addresses = {seat: terms.roster[seat].address for seat in sorted(asked)}
    for seat, address in addresses.items():
        market.challenge(day, address, asked[seat], bill_of(asked[seat], terms).amount)
    signatures = relay(asked, market.binding(day))

    def answered(seat: int) -> bool:
        if seat in signatures and not market.answer_of(day, addresses[seat]):
            with suppress(Refused):  # the member may yet pay in what it lacks
                market.answer(day, addresses[seat], signatures[seat])
        return market.answer_of(day, addresses[seat]) is not None

    _wait(market, lambda: sum(map(answered, addresses)) == len(addresses))
    answers, forfeits = {}, {}
    for seat, address in addresses.items():
        cash = market.balances([address])[address].cash
        if answer := _answer_or_forfeit(market, day, terms, address):
            answers[seat] = SignedStatement(asked[seat], answer)
        else:
            forfeits[seat] = min(terms.forfeit, max(cash, 0)) if market.format == 1 else terms.forfeit
    return answers, forfeits


def _wait(market: Market, all_answered: Callable[[], bool]) -> None:
    window_s = market.view("answer_window_s") + 1
    if isinstance(market.chain, EmbeddedChain):
        # Nobody else can write to this chain, so nothing could arrive in the meantime.
        if not all_answered():
            market.chain.advance(window_s)
        return
    give_up = time.monotonic() + window_s
    while not all_answered() and time.monotonic() < give_up:
        time.sleep(_POLL_S)


def _answer_or_forfeit(market: Market, day: int, terms: Terms, address: bytes) -> bytes | None:
    """A late answer may overtake the forfeit, and a node's clock may be a block behind ours."""
    give_up = time.monotonic() + _BLOCK_WAIT_S
    while not (answer := market.answer_of(day, address)):
        try:
            market.forfeit(day, terms, address)
            break
        except Refused:
            if time.monotonic() > give_up:
                raise
            time.sleep(_POLL_S)
    return answer
