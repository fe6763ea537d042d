"""The products, their units, and the scale of their prices."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from agents.public.setting import Setting
from clearing.books import Book
from ledger.statement import Product
from ledger.terms import Terms
from ledger.units import CARBON_DECIMALS, ENERGY_DECIMALS

ENERGY, RESERVE, CARBON, SHARE, GAS = "energy", "reserve", "carbon", "share", "gas"
NETWORK, REACTIVE, UPWARD, DOWNWARD, VOLTAGE = "network", "reactive", "upward", "downward", "voltage"

NETWORK_PRODUCTS = (NETWORK, REACTIVE, UPWARD, DOWNWARD, VOLTAGE)
"""What a member buys from the network whether or not it trades: room for what it draws, or may draw."""


class Stage(NamedTuple):
    """The books of one product that are allotted together: those with a maker, or those without."""

    product: str
    with_maker: bool

    def holds(self, book: Book) -> bool:
        return self == (book.product, book.maker is not None)


STAGES = (
    # Allotting these two can still move a schedule, so they come first.
    Stage(SHARE, True),
    Stage(RESERVE, False),
    *(Stage(product, True) for product in NETWORK_PRODUCTS),
    Stage(GAS, False),
    # A federation needs what its members took, and carbon follows from energy.
    *(Stage(product, with_maker) for product in (ENERGY, CARBON) for with_maker in (True, False)),
)


def ledger_code(product: str) -> Product:
    return Product[product.upper()]


def ledger_unit(product: str, terms: Terms) -> float:
    """Return the size, in kWh or kg, of the integer in which a product is signed."""
    return 10.0**-CARBON_DECIMALS if product == CARBON else terms.lot / 10.0**ENERGY_DECIMALS


@lru_cache(maxsize=8)
def price_scale(setting: Setting) -> float:
    """Return a price difference per kWh that counts as large: what a peer saves by avoiding the grid.

    The spread alone may be zero or negative, so the level of the tariffs sets a floor.
    """
    grid = setting.grid
    spread = float(np.abs(grid.import_price - grid.export_price).mean())
    level = float((np.abs(grid.import_price) + np.abs(grid.export_price)).mean())
    carbon = carbon_reference(setting) * float(grid.carbon_kg_per_kwh.mean())
    return max(spread, level / 10) + carbon or 1.0


def carbon_reference(setting: Setting) -> float:
    carbon = setting.carbon
    if carbon is None:
        return 0.0
    return carbon.sell_price if carbon.buy_price is None else (carbon.buy_price + carbon.sell_price) / 2


def export_pays_more(setting: Setting) -> bool:
    return bool((setting.grid.export_price > setting.grid.import_price).any())
