"""The exact finish: from the members' final needs to integer trades."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from agents.errors import Faulty
from agents.operator.rounds import ask_all
from agents.protocol.messages import Allot, Needs, Open, Reveal
from agents.protocol.transport import Transport
from agents.public.products import SHARE, STAGES, Stage, ledger_code, ledger_unit
from clearing.arrays import Flags, Vector
from clearing.books import Book, MarketLayout
from clearing.matching import Flows, match, without_cycles
from clearing.sharing import share_out
from ledger.statement import Trade
from ledger.units import RATE_DECIMALS, to_units

# What is dropped of a share lands on one provider, where it takes seven times as much room.
_FINER_SHARES = 20


class Allotted(NamedTuple):
    traded: Flags
    shortage: Vector
    """By how much the members need more of each good than they have."""
    trades: dict[Stage, list[Trade]]


def allot(
    transport: Transport,
    layout: MarketLayout,
    opened: Open,
    price: Vector,
    dust: float,
    whole: Flags | None = None,
) -> Allotted:
    """Give every member its trades. None is below `dust`, in kWh or kg.

    If `whole` is given it replaces the negotiation: the goods that it marks are shared as far as
    they go, and the others not at all.
    """
    allotted = Allotted(np.zeros(price.size, dtype=bool), np.zeros(price.size), {})
    for stage in STAGES:
        books = [(book, span) for book, span in layout.placed if stage.holds(book)]
        if not books:
            continue
        unit = ledger_unit(stage.product, opened.terms)
        least = max(1, round(dust / unit / (_FINER_SHARES if stage.product == SHARE else 1)))
        # A member's reply lists its ports book by book, which is the order in which we read them.
        revealed = _revealed(transport, [book for book, _ in books], Reveal(stage, least))
        flows: dict[int, Flows] = {}
        prices: dict[tuple[int, int, int], int] = {}
        for book, span in books:
            takers = [seat for seat in book.seats if seat != book.maker]
            by_seat = [list(islice(revealed[seat], span.stop - span.start)) for seat in takers]
            for period, good in enumerate(range(span.start, span.stop)):
                needs, negotiated = zip(*(ports[period] for ports in by_seat), strict=True)
                if book.maker is not None:
                    matched = _with_maker(book.maker, dict(zip(takers, needs, strict=True)))
                else:
                    if whole is not None:
                        negotiated = needs if whole[good] else (0,) * len(needs)
                    matched = _among_peers(book, share_out(needs, negotiated, least), least)
                    allotted.shortage[good] = max(sum(needs), 0) * unit
                allotted.traded[good], rate = bool(matched), to_units(price[good], RATE_DECIMALS)
                flows.setdefault(period, {}).update(matched)
                prices.update({(period, *pair): rate for pair in matched})

        code, seats = ledger_code(stage.product), opened.seats
        circular = (
            len(books) > 1 and not stage.with_maker
        )  # each book is free of cycles, but not all together
        allotted.trades[stage] = [
            Trade(code, period, seats[seller], seats[buyer], quantity, prices[period, seller, buyer])
            for period, matched in flows.items()
            for (seller, buyer), quantity in (without_cycles(matched) if circular else matched).items()
        ]
        hand_out(transport, opened, stage, allotted.trades[stage])
    return allotted


def _revealed(transport: Transport, books: list[Book], order: Reveal) -> list[Iterator[tuple[int, int]]]:
    ports = [0] * len(transport)
    for book in books:
        for seat in book.seats:
            ports[seat] += book.reference_price.size * (seat != book.maker)
    replies = ask_all(transport, order, Needs)
    if faults := {
        seat: f"it did not give one need for each of its goods of {order.stage.product}"
        for seat, reply in enumerate(replies)
        if not len(reply.needs) == len(reply.negotiated) == ports[seat]
    }:
        raise Faulty(faults)
    return [zip(reply.needs, reply.negotiated, strict=True) for reply in replies]


def hand_out(transport: Transport, opened: Open, stage: Stage, trades: list[Trade]) -> None:
    """Give each member its side of a stage's trades, in place of any that it had."""
    sides: dict[int, list[Trade]] = {seat: [] for seat in opened.seats}
    for trade in trades:
        sides[trade.seller].append(trade)
        sides[trade.buyer].append(trade)
    transport.exchange([Allot(stage, tuple(side)) for side in sides.values()])


def _with_maker(maker: int, needs: dict[int, int]) -> Flows:
    return {(maker, seat) if need > 0 else (seat, maker): abs(need) for seat, need in needs.items() if need}


def _among_peers(book: Book, positions: list[int], dust: int) -> Flows:
    # With one seller, every buyer is linked to it.
    links = book.links if book.seller is None else None
    return match(dict(zip(book.seats, positions, strict=True)), links, dust)
