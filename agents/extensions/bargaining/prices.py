"""How far the price of each trade may move, and the prices that give agreed payments."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from agents.public.products import CARBON, ENERGY, GAS, RESERVE, ledger_unit
from agents.public.setting import Setting
from clearing.arrays import Vector
from clearing.local.conic import Conic
from clearing.matrix import Matrix
from ledger.statement import Trade
from ledger.terms import Terms
from ledger.units import RATE_DECIMALS, to_units

_RATE = 10.0**-RATE_DECIMALS
PAYMENT_ERROR = 1e-8
"""By this share of the room that its trades have, a member's payments may miss what it agreed.

Agreed payments often lie on the edge of what prices can give, and the solver needs an interior."""


class Range(NamedTuple):
    """A trade at its marginal price, with the lowest and highest that it may get. Rates are the ledger's."""

    trade: Trade
    lowest: int
    highest: int
    money_per_rate: float

    def money(self, rate: int) -> float:
        """Return how much more the buyer pays at this rate than at the marginal price."""
        return self.money_per_rate * (rate - self.trade.price)

    @property
    def room(self) -> float:
        return self.money_per_rate * (self.highest - self.lowest)


def price_ranges(trades: Iterable[Trade], setting: Setting, terms: Terms) -> list[Range]:
    """Give each trade the range between what its seller and its buyer would get outside the market.

    A range is widened to hold the marginal price, so leaving every price alone is always possible.
    """
    ranges, outside = [], _outside_prices(setting)
    for trade in trades:
        product = trade.product.name.lower()
        rates = [trade.price, *(side[trade.period] for side in outside.get(product, ()))]
        ranges.append(
            Range(trade, min(rates), max(rates), trade.quantity * ledger_unit(product, terms) * _RATE)
        )
    return ranges


def _outside_prices(setting: Setting) -> dict[str, list[list[int]]]:
    """Return, by product and period, the rates that bound a range. Shares and the network have none."""
    grid, carbon, nothing = setting.grid, setting.carbon, np.zeros(setting.periods)
    prices: dict[str, list[Vector | None]] = {
        ENERGY: [grid.export_price, grid.import_price - setting.market.fee_per_kwh],
        RESERVE: [nothing, grid.reserve_price],
        GAS: [grid.gas_price],
    }
    if carbon is not None:
        prices[CARBON] = [
            None if p is None else np.array([p]) for p in (carbon.sell_price, carbon.highest_price)
        ]
    return {
        product: [[to_units(price, RATE_DECIMALS) for price in side] for side in sides if side is not None]
        for product, sides in prices.items()
    }


def repriced(ranges: Sequence[Range], seats: Sequence[int], extra: Vector, error: float) -> list[Trade]:
    """Return the trades at the prices, nearest the marginal ones, at which each seat pays `extra` more.

        minimise  sum room * x^2,   x = (price - marginal price) / (highest - lowest)
        so that   sum of room * x over a seat's purchases, less that over its sales = extra

    Many prices give the same payments, and this picks one set whatever path the negotiation took.
    `error` is that of `extra`.
    """
    free = [each for each in ranges if each.highest > each.lowest]
    room, row_of = np.array([each.room for each in free]), {seat: row for row, seat in enumerate(seats)}
    rows = [row_of[each.trade.buyer] for each in free] + [row_of[each.trade.seller] for each in free]
    columns = np.tile(np.arange(room.size), 2)
    paying = sp.csr_array((np.concatenate([room, -room]), (rows, columns)), shape=(len(seats), room.size))
    own_room = abs(paying).sum(axis=1)
    trading = np.flatnonzero(own_room)
    A = sp.diags_array(1 / own_room[trading]) @ paying[trading]
    wanted, band = extra[trading] / own_room[trading], PAYMENT_ERROR + error / own_room[trading]
    moves = Conic(
        curvature=room / room.mean(),
        cost=np.zeros(room.size),
        A=Matrix.of(sp.vstack([A, -A])),
        b=np.concatenate([wanted + band, band - wanted]),
        equal=np.zeros(2 * trading.size, dtype=bool),
        lower=np.array([each.money(each.lowest) for each in free]) / room,
        upper=np.array([each.money(each.highest) for each in free]) / room,
        C=Matrix.zeros(0, room.size),
        d=np.zeros(0),
        cone_sizes=(),
    ).minimiser()
    rates = {
        each.trade: each.trade.price + round(move * (each.highest - each.lowest))
        for each, move in zip(free, moves.tolist(), strict=True)
    }
    return [each.trade._replace(price=rates.get(each.trade, each.trade.price)) for each in ranges]
