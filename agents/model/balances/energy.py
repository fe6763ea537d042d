"""devices + import - export + bought - sold = 0

cost = h * sum(import_price * import - export_price * export + fee * bought)
"""

from typing import Any

import numpy as np

from agents.devices.connection import meter_limits_kw
from agents.model.balances.draft import Draft
from agents.model.balances.steering import hedged
from agents.public.products import ENERGY
from clearing.arrays import Vector
from clearing.expressions import Variable, total
from clearing.model import Either


def balance_energy(draft: Draft) -> None:
    setting, supply, flows = draft.setting, draft.supply, draft.flows_of(ENERGY)
    h, fee, zero = setting.step_h, setting.market.fee_per_kwh, np.zeros(setting.periods)
    flows_kw = [flow for _, flow in flows]
    export_limit_kw, import_limit_kw = meter_limits_kw(draft.site.values())
    most_in_kw = np.minimum(np.maximum(-total(draft.from_devices("lowest_kw")), zero), import_limit_kw)
    most_out_kw = np.minimum(np.maximum(total(draft.from_devices("highest_kw")), zero), export_limit_kw)
    limit_kw, inner = supply.limit_kw, draft.inner_book
    if inner is not None:  # a federation deals with the grid for its members, unless that would be resale
        limit_kw = 0.0 if inner.as_negotiated else draft.size_kw
    most_import_kw, most_export_kw = (most_in_kw, most_out_kw) if limit_kw is None else (zero + limit_kw,) * 2
    import_kw, export_kw = draft.bounded(most_import_kw), draft.bounded(most_export_kw)
    draft.billed_costs += [h * supply.import_price @ import_kw, -h * supply.export_price @ export_kw]
    if (hedge := hedged(draft)) is not None:
        import_kw, export_kw = import_kw + hedge[0], export_kw + hedge[1]
    draft.constraints.append(
        total([*draft.from_devices("injection_kw"), import_kw, -export_kw, *flows_kw]) == 0
    )
    if setting.carbon is not None:
        kg_per_kw = h * setting.grid.carbon_kg_per_kwh
        draft.emit(kg_per_kw @ import_kw, float(kg_per_kw @ most_import_kw))

    if supply.limit_kw is not None:
        draft.limited += [(import_kw, lambda kw: kw.imported), (export_kw, lambda kw: kw.exported)]
    if limit_kw is not None:
        most_in_kw, most_out_kw = most_in_kw + limit_kw, most_out_kw + limit_kw
    by_partner = draft.opened.has_trading_costs
    by_source = any(book.seller is not None for book, _ in flows)
    if by_source:
        _follow_sources(draft, most_in_kw, most_out_kw)
    elif len(flows) > 1 and not by_partner:  # passing energy on is bounded only by the market
        market_kw = draft.layout.total_kw
        draft.constraints += [c for flow in flows_kw for c in (flow <= market_kw, flow >= -market_kw)]

    # Where all face one tariff, the finish gives nobody more than it needs, and so keeps the rule by itself.
    contracts = any(book.as_negotiated for book, _ in flows) and draft.opened.has_tariffs
    draft.one_way = supply.export_price > supply.import_price
    if contracts and not draft.participant.wholesale and inner is None:
        draft.one_way[:] = True
    one_way = np.count_nonzero(draft.one_way)
    if not flows or not (fee > 0 or one_way or by_partner):
        return
    bought_kw = draft.purchases(flows_kw)
    draft.billed_costs += [h * fee * each.sum() for each in bought_kw]
    if by_partner:  # nobody dodges a partner's cost by dealing through a third
        draft.constraints += [
            total(bought_kw) <= most_in_kw,
            total(bought_kw) - total(flows_kw) <= most_out_kw,
        ]
        draft.charge_trading_costs(ENERGY, bought_kw)
    if one_way:
        bought = total(bought_kw)
        _run_one_way(draft, import_kw + bought, most_in_kw, export_kw + bought - total(flows_kw), most_out_kw)


def _run_one_way(
    draft: Draft, coming_kw: Any, most_in_kw: Vector, going_kw: Any, most_out_kw: Vector
) -> None:
    """in = import + bought,   out = export + sold,   in * out = 0    (1)

    out * (1 + least drawn / most out) <= what the devices give     (2)

    (2) follows from (1), since a member that feeds in has served its own load first. It keeps the
    convex stand-in for (1) from selling what was never made.
    """
    periods, zero = np.flatnonzero(draft.one_way), np.zeros(draft.setting.periods)
    in_kw, out_kw = Variable(periods.size), Variable(periods.size)
    draft.constraints += [in_kw == coming_kw[periods], out_kw == going_kw[periods]]
    draft.either.append(Either(in_kw, most_in_kw[periods], out_kw, most_out_kw[periods]))  # (1)
    draft.limited.append((in_kw, lambda kw: (kw.imported + kw.bought)[periods]))
    draft.limited.append((out_kw, lambda kw: (kw.exported + kw.sold)[periods]))
    if draft.participant.wholesale or not (most_in_kw * most_out_kw)[periods].any():
        return
    given_kw, drawn_kw = [zero], zero
    for device in draft.devices:
        if device.given_kw is None and np.all(device.lowest_kw >= zero):
            given_kw.append(device.injection_kw)
        else:
            given_kw.append(
                np.maximum(device.highest_kw, zero) if device.given_kw is None else device.given_kw
            )
        drawn_kw = drawn_kw + np.maximum(-device.highest_kw, zero)
    share = most_out_kw / np.maximum(most_out_kw + drawn_kw, 1e-300)
    draft.constraints.append(out_kw <= (share * total(given_kw))[periods])  # (2)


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
            draft.emit(kg_per_kw * flow.sum(), kg_per_kw * float(most_in_kw.sum()))
    if len(purchases) > 1:
        draft.constraints.append(total(purchases) <= most_in_kw)
