"""A member's use of the network: it buys room at its bus for what it draws, and for what reserve may move.

network = -injection,   reactive = -reactive injection
upward >= reserve held for others,   downward >= reserve relied on
"""

import numpy as np

from agents.model.balances.draft import Draft
from agents.public.products import DOWNWARD, NETWORK, REACTIVE, UPWARD
from clearing.expressions import total


def use_network(draft: Draft) -> None:
    zero = np.zeros(draft.setting.periods)
    for product, field in ((NETWORK, "injection_kw"), (REACTIVE, "injection_kvar")):
        for _, flow in draft.flows_of(product):
            draft.constraints.append(total([flow, *draft.from_devices(field)]) == 0)
    reserve_kw = draft.from_devices("reserve_kw")
    most_cover_kw = sum(draft.from_devices("most_cover_kw"), zero)
    for product, sign, most_kw in (
        (UPWARD, 1, 2 * draft.size_kw * bool(reserve_kw)),
        (DOWNWARD, -1, most_cover_kw),
    ):
        for _, flow in draft.flows_of(product):
            draft.constraints += [flow >= 0, flow <= most_kw, flow >= sign * total(reserve_kw)]
