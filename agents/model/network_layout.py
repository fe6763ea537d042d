"""The books in which members buy room on the network, bus by bus, from whoever operates that bus."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from agents.public.products import DOWNWARD, NETWORK, REACTIVE, UPWARD, VOLTAGE, price_scale
from agents.public.profile import Profile
from agents.public.setting import Setting
from clearing.arrays import Vector
from clearing.books import Book
from clearing.errors import ClearingError
from clearing.networks.dc import ptdf


def network_books(
    setting: Setting, profiles: Sequence[Profile], sizes_kw: Vector, reserve: bool
) -> list[Book]:
    """Return the network's books, and give each operator in `sizes_kw` the size of what it serves."""
    section = setting.network
    if section is None:
        return []
    network, scale = section.network, price_scale(setting)
    takers: dict[int, list[int]] = {}
    operators: dict[int | None, int] = {}
    for seat, profile in enumerate(profiles):
        bus = None if profile.bus is None else network.index_of(profile.bus)
        if profile.operates_network:
            operators[bus] = seat
        elif bus is not None:
            takers.setdefault(bus, []).append(seat)

    def operator_of(bus: int) -> int:
        if (seat := operators.get(bus, operators.get(None))) is None:
            raise ClearingError(f'nobody is there to operate bus "{network.buses[bus].name}"')
        return seat

    served_kw = np.hypot(*section.other_withdrawals())
    for bus, seats in takers.items():
        served_kw[bus] += sizes_kw[seats].sum()
    book = Book(NETWORK, (), None, np.zeros(setting.periods), scale / 3, setting.step_h, False)
    books = []
    if None in operators:
        sizes_kw[operators[None]] = served_kw.sum() or sizes_kw[operators[None]]
    else:
        # An atom takes from the bus above it all that flows to the buses below, and a copy of its voltage.
        sizes_kw[list(operators.values())] = 0.0
        for bus in np.flatnonzero(served_kw).tolist():
            above: int | None = bus
            while above is not None:
                sizes_kw[operator_of(above)] += served_kw[bus]
                above = network.parents[above]
        sizes_kw[sizes_kw == 0] = served_kw.max()
        for bus, seat in operators.items():
            if bus is not None and (parent := network.parents[bus]) is not None:
                takers.setdefault(parent, []).append(seat)
                books.append(replace(book, product=VOLTAGE, bus=parent).made_by(operator_of(parent), [seat]))

    products = [NETWORK, *[REACTIVE] * setting.has_voltages]
    products += [UPWARD, DOWNWARD] * (reserve and section.secure_reserve)
    for bus, seats in sorted(takers.items()):
        for product in products:
            per_kw = setting.step_h / (1 if product == NETWORK else 3)
            at_bus = replace(book, product=product, quantity_per_kw=per_kw, bus=bus)
            books.append(at_bus.made_by(operator_of(bus), seats))
    return books


def call_factors(setting: Setting, profiles: Sequence[Profile]) -> Vector:
    """Return, by line and bus of a DC network, what a kW more drawn adds to the flow when reserve is called.

    If the grid sells no reserve, calls add up to the shortfalls, so any constant may be taken off a line's
    factors. Taking the median over the plants' buses counts only the way from a provider to a plant.
    """
    assert setting.network is not None
    network = setting.network.network
    factors = ptdf(network)
    plants = sorted({network.index_of(p.bus) for p in profiles if p.needs_reserve and p.bus is not None})
    if setting.grid.reserve_price is not None or not plants:
        return factors
    return np.asarray(factors - np.median(factors[:, plants], axis=1, keepdims=True))
