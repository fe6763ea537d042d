"""Prices that a rule sets, and the range that the grid's prices leave for the market's."""

from collections.abc import Sequence

import numpy as np

from agents.public.products import CARBON, DOWNWARD, ENERGY, GAS, RESERVE, UPWARD, export_pays_more
from agents.public.profile import Profile
from agents.public.setting import Setting
from clearing.arrays import Vector
from clearing.books import MarketLayout
from ledger.statement import Prices
from ledger.terms import Terms
from ledger.units import RATE_DECIMALS, to_units


def day_prices(setting: Setting, layout: MarketLayout, price: Vector, terms: Terms) -> Prices:
    """Return the prices of energy and reserve that everyone signs. Of several books, the median's."""

    def of(product: str, otherwise: Vector) -> tuple[int, ...]:
        rows = [price[span] for book, span in layout.placed if book.product == product] or [otherwise]
        return tuple(to_units(each, RATE_DECIMALS) for each in np.sort(rows, axis=0)[len(rows) // 2])

    midpoint = (setting.grid.import_price + setting.grid.export_price) / 2
    return Prices(of(ENERGY, midpoint), of(RESERVE, np.zeros(setting.periods)), terms.has_clauses)


def sharing_price(setting: Setting) -> Vector:
    """Return the price of energy under the `pro-rata` rule: the set one, or midway between the tariffs."""
    grid, set_price = setting.grid, setting.market.sharing_price
    return (grid.import_price + grid.export_price) / 2 if set_price is None else set_price


def rule_prices(setting: Setting, layout: MarketLayout) -> Vector:
    price = layout.reference_price.copy()
    for book, span in layout.placed:
        if book.product == ENERGY:
            price[span] = sharing_price(setting)
    return price


def project_prices(setting: Setting, layout: MarketLayout, price: Vector, same_terms: bool) -> Vector:
    """Move prices into the range within which nobody could gain without limit by dealing with the grid.

        sell_price <= carbon <= buy_price,   0 <= reserve <= reserve_price
        energy between export_price and import_price + factor * carbon - fee

    The ranges of energy and reserve hold only on `same_terms`: one tariff, and no costs by partner.
    """
    grid, carbon, price = setting.grid, setting.carbon, price.copy()
    carbon_price = np.full(layout.sizes_kw.size, 0.0 if carbon is None else carbon.highest_price or 0.0)
    for book, span in layout.placed:
        if book.product == CARBON and carbon is not None:
            price[span] = np.clip(price[span], carbon.sell_price, carbon.highest_price)
            carbon_price[list(book.seats)] = price[span]
    for book, span in layout.placed:
        if book.product in (GAS, UPWARD, DOWNWARD):
            price[span] = np.maximum(price[span], 0.0)
        elif book.product == RESERVE and same_terms:
            price[span] = np.clip(price[span], 0.0, grid.reserve_price)
        elif book.product == ENERGY and same_terms:
            from_grid = grid.import_price + grid.carbon_kg_per_kwh * carbon_price[list(book.seats)].max()
            ends = np.sort([grid.export_price, from_grid - setting.market.fee_per_kwh], axis=0)
            price[span] = np.clip(price[span], *ends)
    return price


def prices_may_move(setting: Setting, profiles: Sequence[Profile]) -> bool:
    """Whether anyone can tell that the day may not be convex, so that marginal prices may not suit all."""
    grid = setting.grid
    wasting_pays = (np.minimum(grid.import_price, grid.export_price) < 0).any() or export_pays_more(setting)
    return bool(wasting_pays) or any(profile.can_stop or profile.has_tariff for profile in profiles)
