"""The balances that tie private problems together.

A *good* is one product in one period. A *book* holds a product's goods for the members who can
reach each other; within it, what is bought must equal what is sold, and one price holds. A
*position* is a member's net purchase of a good. A member's *ports* are the goods of its books.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from clearing.arrays import Flags, Indices, Vector

Link = tuple[int, int]


def link(one: int, other: int) -> Link:
    return min(one, other), max(one, other)


@dataclass(frozen=True)
class Book:
    product: str
    seats: tuple[int, ...]
    links: frozenset[Link] | None
    """The pairs that may trade, lower seat first. None means every pair."""
    reference_price: Vector
    """One for each good: where negotiation starts, and where a price that nobody pins down ends."""
    price_scale: float
    """A price difference that counts as large."""
    quantity_per_kw: float
    """A position that counts as large, for a member of 1 kW."""
    backstop: bool
    """Whether someone outside the market, such as the grid, supplies what peers do not."""
    as_negotiated: bool = False
    """Whether the finish keeps each member's own position. If not, one need is as good as another."""
    maker: int | None = None
    """The member on the other side of every trade. At the finish it takes whatever the others need."""
    seller: int | None = None
    """The only member who sells here."""
    bus: int | None = None

    def made_by(self, maker: int, takers: Sequence[int]) -> "Book":
        links = frozenset(link(maker, taker) for taker in takers)
        return replace(
            self, seats=tuple(sorted([maker, *takers])), links=links, maker=maker, as_negotiated=False
        )

    def partners(self, seat: int) -> list[int]:
        others = (other for other in self.seats if other != seat)
        if self.links is None:
            return list(others)
        return [other for other in others if link(seat, other) in self.links]


@dataclass(frozen=True)
class MarketLayout:
    """All that is public in a negotiation: the books, and the coarse size that each member declared."""

    books: Sequence[Book]
    sizes_kw: Vector
    serving: tuple[int, ...] = ()
    """Federations and network operators. Their size is that of the members whom they serve."""

    @cached_property
    def spans(self) -> list[slice]:
        """Where each book's goods lie among all goods."""
        ends = np.cumsum([book.reference_price.size for book in self.books], dtype=int)
        return [
            slice(end - book.reference_price.size, end) for book, end in zip(self.books, ends, strict=True)
        ]

    @cached_property
    def placed(self) -> list[tuple[Book, slice]]:
        """Each book with its span."""
        return list(zip(self.books, self.spans, strict=True))

    def goods_of(self, *products: str) -> Flags:
        return self._for_each_good([book.product in products for book in self.books]) > 0

    @cached_property
    def _books_by_seat(self) -> list[list[int]]:
        found: list[list[int]] = [[] for _ in self.sizes_kw]
        for index, book in enumerate(self.books):
            for seat in book.seats:
                found[seat].append(index)
        return found

    def books_of(self, seat: int) -> list[tuple[Book, slice]]:
        """Return a member's books, each with where its goods lie among the member's ports."""
        start, placed = 0, []
        for index in self._books_by_seat[seat]:
            book = self.books[index]
            placed.append((book, slice(start, start + book.reference_price.size)))
            start += book.reference_price.size
        return placed

    def ports(self, seat: int) -> Indices:
        books = tuple(self._books_by_seat[seat])
        if books not in self._ports:
            spans = [self.spans[index] for index in books]
            self._ports[books] = np.concatenate([np.arange(span.start, span.stop) for span in spans])
        return self._ports[books]

    @cached_property
    def _ports(self) -> dict[tuple[int, ...], Indices]:
        return {}

    @cached_property
    def reference_price(self) -> Vector:
        return np.concatenate([book.reference_price for book in self.books])

    @cached_property
    def price_scale(self) -> Vector:
        return self._for_each_good([book.price_scale for book in self.books])

    @cached_property
    def quantity_per_kw(self) -> Vector:
        return self._for_each_good([book.quantity_per_kw for book in self.books])

    @cached_property
    def backstop(self) -> Flags:
        return self._for_each_good([book.backstop for book in self.books]) > 0

    def quantity(self, seat: int) -> Vector:
        """Return a position that counts as large for a member, at each of its ports."""
        quantity = self.sizes_kw[seat] * self.quantity_per_kw[self.ports(seat)]
        for index, (book, span) in zip(self._books_by_seat[seat], self.books_of(seat), strict=True):
            if book.maker == seat:
                quantity[span] = min(self._book_kw[index], self.sizes_kw[seat]) * book.quantity_per_kw
        return np.asarray(quantity)

    @cached_property
    def _book_kw(self) -> list[float]:
        return [float(self.sizes_kw[[s for s in book.seats if s != book.maker]].sum()) for book in self.books]

    @cached_property
    def total_quantity(self) -> Vector:
        """A quantity of each good that counts as large for its whole book."""
        return self._for_each_good(self._book_kw) * self.quantity_per_kw

    @cached_property
    def total_kw(self) -> float:
        """Of the members with devices of their own, leaving out those who only serve them."""
        return float(self.sizes_kw.sum() - self.sizes_kw[list(self.serving)].sum())

    @cached_property
    def money_scale(self) -> float:
        """What the whole market could gain or lose in the day, roughly."""
        per_kw = {b.product: b.quantity_per_kw * b.price_scale * b.reference_price.size for b in self.books}
        return self.total_kw * sum(per_kw.values())

    def _for_each_good(self, values: Sequence[float]) -> Vector:
        return np.repeat(values, [book.reference_price.size for book in self.books])
