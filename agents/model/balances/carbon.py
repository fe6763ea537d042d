"""emissions + margin = allowance + bought - sold + from the authority - returned

cost = buy_price * R + rise * sum over k of max(R - k * tier, 0) - sell_price * returned
where R is what comes from the authority.
"""

import numpy as np

from agents.model.balances.draft import Draft
from agents.public.products import CARBON
from clearing.expressions import total
from ledger.units import CARBON_DECIMALS

_MOST_KG_PER_KWH = 2.0  # well above lignite


def balance_carbon(draft: Draft, allowance_kg: float) -> None:
    carbon, h = draft.setting.carbon, draft.setting.step_h
    if carbon is None:
        return
    flows, emissions_kg = draft.flows_of(CARBON), total(draft.emissions_kg)
    most_kg = draft.most_emissions_kg
    if any(book.seller == draft.index for book, _ in draft.flows):  # selling relieves it, but not below zero
        answered_kg = draft.bounded(most_kg, 1)
        draft.constraints.append(answered_kg >= emissions_kg)
        emissions_kg = answered_kg
    most_bought_kg = 0.0 if carbon.buy_price is None else most_kg + max(-allowance_kg, 0.0)
    returned_kg, bought_kg = draft.bounded(max(allowance_kg, 0.0), 1), draft.bounded(most_bought_kg, 1)
    draft.from_authority_kg = bought_kg - returned_kg
    used_kg = total([emissions_kg, draft.carbon_margin_kg, returned_kg, -bought_kg])
    draft.constraints.append(total([used_kg, *(-h * flow for _, flow in flows)]) == allowance_kg)
    draft.billed_costs += [(carbon.buy_price or 0.0) * bought_kg, -carbon.sell_price * returned_kg]
    if carbon.tiers is not None:
        above_kg = draft.bounded(most_bought_kg, carbon.tiers.count)
        draft.constraints.append(above_kg >= bought_kg - carbon.tiers.kg * np.arange(1, above_kg.size + 1))
        draft.billed_costs.append(carbon.tier_rise * above_kg.sum())
    for book, flow in flows:
        if book.maker == draft.index:  # a federation passes on no more than its members could hold or emit
            roster, opened = draft.opened.terms.roster, draft.opened
            held = sum(roster[opened.seats[seat]].allowance + abs(opened.banked[seat]) for seat in book.seats)
            limit_kg = (
                held / 10.0**CARBON_DECIMALS + _MOST_KG_PER_KWH * draft.size_kw * h * draft.setting.periods
            )
            draft.constraints += [h * flow <= limit_kg, h * flow >= -limit_kg]
