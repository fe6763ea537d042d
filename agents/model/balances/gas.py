"""Gas, which is traded, and heat, which is not.

burnt = from the supplier + bought - sold,   cost = h * sum(gas_price * from the supplier)
heat made = heat needed
"""

import numpy as np

from agents.model.balances.draft import Draft
from agents.public.products import GAS
from clearing.expressions import Expression, total


def balance_heat(draft: Draft) -> None:
    heat_kw = draft.from_devices("heat_kw")
    if any(isinstance(term, Expression) for term in heat_kw):
        draft.constraints.append(total(heat_kw) == 0)


def balance_gas(draft: Draft) -> None:
    flows_kw, burnt_kw = [flow for _, flow in draft.flows_of(GAS)], draft.from_devices("gas_kw")
    if not flows_kw and not burnt_kw:
        return
    setting, price = draft.setting, draft.supply.gas_price
    assert price is not None, "a scenario with gas has a gas price"
    most_burnt_kw = sum(draft.from_devices("most_gas_kw"), np.zeros(setting.periods))
    most_sold_kw = draft.layout.total_kw if draft.opened.profiles[draft.index].sells_gas else 0.0
    supplied_kw = draft.bounded(most_burnt_kw + most_sold_kw)
    draft.constraints.append(total([supplied_kw, *flows_kw]) == total(burnt_kw))
    draft.constraints += [c for flow in flows_kw for c in (flow <= most_burnt_kw, flow >= -most_sold_kw)]
    draft.billed_costs.append(setting.step_h * price @ supplied_kw)
    if burnt_kw:
        kg_per_kw = setting.step_h * setting.grid.gas_carbon_kg_per_kwh
        draft.emit(kg_per_kw * total(burnt_kw).sum(), kg_per_kw * float(most_burnt_kw.sum()))
