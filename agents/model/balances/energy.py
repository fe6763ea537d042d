"""devices + import - export + bought - sold = 0

cost = h * sum(import_price * import - export_price * export + fee * bought)
"""

from typing import Any

import cvxpy as cp
import numpy as np

from agents.model.balances.draft import Draft, total
from agents.public.products import ENERGY
from clearing.arrays import Vector
from clearing.local.program import Either


def balance_energy(draft: Draft) -> None:
    setting, tariff, flows = draft.setting, draft.tariff, draft.flows_of(ENERGY)
    h, fee, zero = setting.step_h, setting.market.fee_per_kwh, np.zeros(setting.periods)
    flows_kw = [flow for _, flow in flows]
    most_in_kw = np.maximum(-sum(draft.from_devices("lowest_kw"), zero), 0)
    most_out_kw = np.maximum(sum(draft.from_devices("highest_kw"), zero), 0)
    limit_kw = draft.size_kw if any(book.maker == draft.index for book, _ in flows) else tariff.limit_kw
    most_import_kw, most_export_kw = (most_in_kw, most_out_kw) if limit_kw is None else (zero + limit_kw,) * 2
    import_kw, export_kw = draft.bounded(most_import_kw), draft.bounded(most_export_kw)
    draft.constraints.append(
        total([*draft.from_devices("injection_kw"), import_kw, -export_kw, *flows_kw]) == 0
    )
    draft.billed_costs.append(h * tariff.import_price @ import_kw - h * tariff.export_price @ export_kw)
    kg_per_kw = h * setting.grid.carbon_kg_per_kwh
    draft.emit(kg_per_kw @ import_kw, float(kg_per_kw @ most_import_kw))

    if limit_kw is not None:
        most_in_kw, most_out_kw = most_in_kw + limit_kw, most_out_kw + limit_kw
    by_partner = any(profile.has_trading_costs for profile in draft.opened.profiles)
    by_source = any(book.seller is not None for book, _ in flows)
    if by_source:
        _follow_sources(draft, most_in_kw, most_out_kw)
    elif len(flows) > 1 and not by_partner:  # passing energy on is bounded only by the market
        market_kw = draft.layout.total_kw
        draft.constraints += [c for flow in flows_kw for c in (flow <= market_kw, flow >= -market_kw)]

    inverted = np.flatnonzero(tariff.export_price > tariff.import_price)
    if not flows or not (fee > 0 or inverted.size or by_partner):
        return
    bought_kw = draft.purchases(flows_kw)
    draft.billed_costs.append(h * fee * cp.sum(total(bought_kw)))
    if by_partner:  # nobody dodges a partner's cost by dealing through a third
        draft.constraints += [
            total(bought_kw) <= most_in_kw,
            total(bought_kw) - total(flows_kw) <= most_out_kw,
        ]
        draft.charge_trading_costs(ENERGY, bought_kw)
    if inverted.size:
        # Where export pays more than import, energy either comes in or goes out, whoever it is with.
        in_kw, out_kw = cp.Variable(inverted.size), cp.Variable(inverted.size)
        draft.constraints += [
            in_kw == (import_kw + total(bought_kw))[inverted],
            out_kw == (export_kw + total(bought_kw) - total(flows_kw))[inverted],
        ]
        draft.either.append(Either(in_kw, most_in_kw[inverted], out_kw, most_out_kw[inverted]))


def _follow_sources(draft: Draft, most_in_kw: Vector, most_out_kw: Vector) -> None:
    """An emitter sells only in its own book, and its factor moves to the buyer with each kWh.

    Nobody buys more than its devices can use or sells more than they can make, so carbon stays with the user.
    """
    flows, h = draft.flows_of(ENERGY), draft.setting.step_h
    emitter = any(book.seller == draft.index for book, _ in flows)
    purchases: list[Any] = []
    for book, flow in flows:
        if book.seller == draft.index:
            draft.constraints += [flow <= 0, flow >= -most_out_kw]
        elif book.seller is None and not emitter:
            draft.constraints += [flow <= most_in_kw, flow >= -most_out_kw]
        else:
            draft.constraints += [flow >= 0, flow <= most_in_kw]
            purchases.append(flow)
        if book.seller is not None:
            kg_per_kw = h * draft.generator_factor(book.seller)
            draft.emit(kg_per_kw * cp.sum(flow), kg_per_kw * float(most_in_kw.sum()))
    if len(purchases) > 1:
        draft.constraints.append(total(purchases) <= most_in_kw)
