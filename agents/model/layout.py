"""Laying out a day's books from what is public. The operator and every agent arrive at the same layout."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from agents.model.network_layout import network_books
from agents.protocol.messages import Open
from agents.public.products import (
    CARBON,
    ENERGY,
    GAS,
    RESERVE,
    SHARE,
    carbon_reference,
    export_pays_more,
    price_scale,
)
from agents.public.scales import working_sizes
from agents.public.setting import Setting
from clearing.books import Book, Link, MarketLayout, link

Group = tuple[tuple[int, ...], frozenset[Link] | None]
"""Members who can reach each other, with their links unless all pairs are linked."""

_latest: tuple[Setting, Open, MarketLayout] | None = None


def lay_out_market(setting: Setting, opened: Open) -> MarketLayout:
    """Agents in one process get the same order, and share the work. With n of them it would grow as n^2."""
    global _latest
    latest = _latest
    if latest is None or latest[0] is not setting or latest[1] is not opened:
        latest = _latest = setting, opened, _Layout(setting, opened).layout()
    return latest[2]


class _Layout:
    def __init__(self, setting: Setting, opened: Open) -> None:
        self._setting, self._opened, self._profiles = setting, opened, opened.profiles
        self._scale = price_scale(setting)
        index = {name: seat for seat, name in enumerate(opened.names)}
        self._members: dict[int, list[int]] = {}
        """Of each federation."""
        self._traders: list[int] = []
        for seat, profile in enumerate(self._profiles):
            if profile.federation is not None:
                # Were the federation left out, its members would stand alone: -1 leads to no group.
                self._members.setdefault(index.get(profile.federation, -1), []).append(seat)
            elif not profile.operates_network:
                self._traders.append(seat)
        # With a tariff of its own, or allowances that it cannot sell, a member may import for another.
        self._own_terms = any(each.has_wholesale or each.own_prices for each in self._profiles) or not (
            setting.carbon is None or setting.carbon.trading
        )
        self._pair_costs = opened.has_trading_costs
        uncertain = any(profile.needs_reserve for profile in self._profiles)
        self._reserve = uncertain and setting.market.cover == "reserve"

    def layout(self) -> MarketLayout:
        sizes_kw = np.array(working_sizes([profile.size_kw for profile in self._profiles]))
        groups = [*_groups(self._traders, self._opened.links)]
        groups += [((seat,), None) for seat in self._members.pop(-1, ())]
        for federation, members in self._members.items():
            sizes_kw[federation] = sizes_kw[members].sum()
        of_network = network_books(self._setting, self._profiles, sizes_kw, self._reserve)

        largest = max(groups, key=lambda group: len(group[0]))
        books: list[Book] = []
        for group in groups:
            whole = self._with_members(group)
            books += [*self._energy(group), *self._cover(whole), *self._gas(whole)]
            books += self._carbon(group, of_network if group is largest else ())
        operators = (seat for seat, profile in enumerate(self._profiles) if profile.operates_network)
        return MarketLayout([*books, *of_network], sizes_kw, (*self._members, *operators))

    def _with_members(self, group: Group) -> Group:
        seats, joined = group
        inner = {link(seat, member) for seat in seats for member in self._members.get(seat, ())}
        everyone = tuple(sorted({*seats, *(seat for pair in inner for seat in pair)}))
        return everyone, None if joined is None else joined | inner

    def _inner(self, book: Book, backstop: bool) -> Iterator[Book]:
        """Yield a book for each federation in `book`, in which it deals with its members."""
        for seat in filter(self._members.__contains__, book.seats):
            yield replace(book, backstop=backstop).made_by(seat, self._members[seat])

    def _energy(self, group: Group) -> Iterator[Book]:
        setting, (seats, joined) = self._setting, group
        grid, fee = setting.grid, setting.market.fee_per_kwh
        # Halfway between what a buyer pays the grid, less the fee, and what a seller gets from it.
        midpoint = (grid.import_price - fee + grid.export_price) / 2
        book = Book(ENERGY, seats, joined, midpoint, self._scale, setting.step_h, True, self._own_terms)
        roster = self._opened.terms.roster
        emitters = [seat for seat in seats if roster[self._opened.seats[seat]].generator_factor]
        one_way = export_pays_more(setting) or self._opened.has_tariffs
        # On terms of its own, a member may prefer its supplier to its federation.
        yield from (replace(each, as_negotiated=self._own_terms) for each in self._inner(book, backstop=True))
        if len(seats) == 1:
            yield book
        elif setting.consumer_answers and emitters:
            # Carbon goes with the energy, so each emitter's energy is a good of its own.
            yield replace(book, as_negotiated=True)
            for seller in emitters:
                star = frozenset(link(seller, seat) for seat in seats if seat != seller)
                yield replace(book, links=star, as_negotiated=True, seller=seller)
        elif self._pair_costs or (joined is not None and (fee > 0 or one_way)):
            # Passing energy on costs something or breaks the meter's rule, so each link finds its own price.
            yield from _by_link(book, _links(group))
        else:
            yield book

    def _cover(self, group: Group) -> Iterator[Book]:
        setting, profiles, (seats, joined) = self._setting, self._profiles, group
        price, h, nothing = setting.grid.reserve_price, setting.step_h, np.zeros(setting.periods)
        if self._reserve:
            reference = nothing if price is None else price / 2
            book = Book(RESERVE, seats, joined, reference, self._scale / 3, h / 3, price is not None)
            if not self._pair_costs or len(seats) == 1:
                yield book
            else:
                needed = (
                    pair for pair in _links(group) if any(profiles[seat].needs_reserve for seat in pair)
                )
                yield from _by_link(book, list(needed))
        elif setting.market.cover == "shares":
            # An expected shortfall is a few percent of a plant's size, and each kWh of it is dear.
            book = Book(SHARE, seats, None, nothing, 2 * self._scale, h / 20, False)
            for plant in (seat for seat in seats if profiles[seat].needs_reserve):
                for provider in (seat for seat in seats if profiles[seat].covers_errors and seat != plant):
                    if joined is None or link(plant, provider) in joined:
                        yield book.made_by(provider, [plant])

    def _gas(self, group: Group) -> Iterator[Book]:
        setting, profiles = self._setting, self._profiles
        seats = tuple(seat for seat in group[0] if profiles[seat].burns_gas or profiles[seat].sells_gas)
        if len(seats) < 2 or setting.grid.gas_price is None or not any(profiles[s].sells_gas for s in seats):
            return
        book = Book(GAS, seats, None, setting.grid.gas_price, self._scale, setting.step_h, True, True)
        if group[1] is None:
            yield book
        else:
            yield from _by_link(book, [pair for pair in sorted(group[1]) if set(pair) <= set(seats)])

    def _carbon(self, group: Group, of_network: Sequence[Book]) -> Iterator[Book]:
        setting, carbon, (seats, joined) = self._setting, self._setting.carbon, group
        if carbon is None:
            return
        kg_per_kwh = max(float(setting.grid.carbon_kg_per_kwh.mean()), 0.1)
        day_kg, soft = kg_per_kwh * setting.step_h * setting.periods, carbon.buy_price is not None
        reference = np.array([carbon_reference(setting)])
        book = Book(
            CARBON, seats, joined, reference, self._scale / kg_per_kwh, day_kg, soft, bool(carbon.tiers)
        )
        yield from self._inner(book, backstop=False)
        # The network answers for its losses. It deals with members only if the authority sells nothing.
        operators = {
            book.maker for book in of_network if book.maker is not None and setting.has_voltages and not soft
        }
        if not carbon.trading:
            alone = () if soft else (*seats, *operators)
            yield from (replace(book, seats=(seat,), links=None) for seat in alone)
        elif operators:
            along = {pair for book in of_network for pair in book.links or () if operators.issuperset(pair)}
            across = {link(min(operators), seat) for seat in seats}
            links = frozenset({*_links(group), *along, *across})
            everyone = tuple(sorted({*seats, *operators}))
            yield replace(book, seats=everyone, links=_unless_complete(everyone, links))
        else:
            yield book


def _links(group: Group) -> list[Link]:
    return list(combinations(group[0], 2)) if group[1] is None else sorted(group[1])


def _by_link(book: Book, links: Sequence[Link]) -> Iterator[Book]:
    return (replace(book, seats=pair, links=None, as_negotiated=True) for pair in links)


def _unless_complete(seats: Sequence[int], links: frozenset[Link]) -> frozenset[Link] | None:
    return None if len(links) == len(seats) * (len(seats) - 1) // 2 else links


def _groups(traders: Sequence[int], links: frozenset[Link] | None) -> Iterator[Group]:
    if links is None:
        yield tuple(traders), None
        return
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    ends = np.searchsorted(traders, np.array(sorted(links), dtype=int).reshape(-1, 2).T)
    shape = len(traders), len(traders)
    count, labels = connected_components(coo_array((np.ones(len(links)), ends), shape=shape), False)
    label = dict(zip(traders, labels, strict=True))
    for group in range(count):
        seats = tuple(seat for seat in traders if label[seat] == group)
        yield seats, _unless_complete(seats, frozenset(pair for pair in links if label[pair[0]] == group))
