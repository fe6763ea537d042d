"""held - cover + bought - sold + from the grid = 0

cost = h * sum(reserve_price * from the grid)
"""

import numpy as np

from agents.model.balances.draft import Draft
from agents.public.products import RESERVE
from clearing.expressions import total


def balance_reserve(draft: Draft) -> None:
    flows = draft.flows_of(RESERVE)
    if not flows:
        return
    price, flows_kw = draft.setting.grid.reserve_price, [flow for _, flow in flows]
    supplies = [*flows_kw, *draft.from_devices("reserve_kw")]
    most_cover_kw = sum(draft.from_devices("most_cover_kw"), np.zeros(draft.setting.periods))
    if price is not None and most_cover_kw.any():
        from_grid_kw = draft.bounded(most_cover_kw)
        draft.billed_costs.append(draft.setting.step_h * price @ from_grid_kw)
        supplies.append(from_grid_kw)
    draft.constraints.append(total(supplies) == 0)
    if any(book.as_negotiated for book, _ in flows):  # a book for each partner: nobody buys to sell on
        bought_kw = draft.purchases(flows_kw)
        draft.constraints.append(total(bought_kw) <= most_cover_kw)
        draft.charge_trading_costs(RESERVE, bought_kw)
