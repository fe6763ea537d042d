"""Shares of a plant's forecast error (Wu et al.).

A plant falls short by a random amount with mean m. Who takes the share a of it must make up that part
of every shortfall, and the traded quantity is y = a * m. The ratio c of a shortfall's standard deviation
to its mean is the same for all plants, so a provider needs nothing private of them:

    sum of a plant's y = m                                       (1) its shares add up to one
    mean = sum of a provider's y,   spread = c * sqrt(y' R y)    (2) R correlates the plants
    margin = k * c * sqrt(e' T e)                                (3) T correlates the periods

In (3), e is the carbon of a plant's shares in each period and k is Cantelli's factor: whoever answers for
that carbon holds so much beyond its mean.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from agents.devices.response import Response
from agents.model.balances.draft import Draft
from agents.public.products import SHARE, price_scale
from agents.public.scales import dust_kwh
from agents.uncertainty.bounds import SHORTFALL_MEAN, SHORTFALL_SPREAD, cantelli_factor
from clearing.expressions import Cones, Term, norms_within, stacked, total

SPREAD_PER_MEAN = SHORTFALL_SPREAD / -SHORTFALL_MEAN

_HAIR = 0.1  # of the smallest trade of energy: two of the smallest shares
_HAIR_PRICE = 2.0  # of the price scale, for a kW of room


def balance_shares(draft: Draft) -> None:
    if draft.setting.market.cover != "shares":
        return
    flows, market = draft.flows_of(SHARE), draft.setting.market
    sold_kw = [-flow for book, flow in flows if book.maker == draft.index]
    bought = [(book.maker, flow) for book, flow in flows if book.maker not in (None, draft.index)]
    shortfall_kw = sum(draft.from_devices("shortfall_kw"), np.zeros(draft.setting.periods))
    draft.constraints += [c for _, flow in bought for c in (flow >= 0, flow <= shortfall_kw)]
    if bought:
        draft.constraints.append(total([flow for _, flow in bought]) == shortfall_kw)  # (1)

    responses: list[Response] = draft.from_devices("response")
    for response in responses:
        draft.private_costs.append(response.expected_cost)
        if response is not responder(draft):
            draft.constraints += [response.mean_kw == 0, response.spread_kw == 0]
        else:
            draft.constraints += [
                *(flow >= 0 for flow in sold_kw),
                response.mean_kw == total(sold_kw),  # (2)
                norms_within(
                    response.spread_kw,
                    _correlated([SPREAD_PER_MEAN * kw for kw in sold_kw], market.plant_correlation),
                ),
            ]
            _keep_room_for_rounding(draft, response)

    if draft.setting.consumer_answers:
        if emitting := [
            (factor, flow) for maker, flow in bought if (factor := draft.generator_factor(maker or 0))
        ]:
            most_kg_per_h = max(factor for factor, _ in emitting) * shortfall_kw.sum()
            _answer_for(draft, total([factor * flow for factor, flow in emitting]), most_kg_per_h)
    elif sold_kw and (factor := draft.generator_factor(draft.index)):
        # As if all plants fell short together, which errs on the safe side.
        _answer_for(draft, factor * total(sold_kw), factor * draft.size_kw * draft.setting.periods)


def responder(draft: Draft) -> Response | None:
    """Return the response of the one device that honours the shares that the member sells, if it sells any.

    The ledger counts a generator's factor on all of its owner's shares, so a generator comes first.
    """
    if not any(book.maker == draft.index for book, _ in draft.flows_of(SHARE)):
        return None
    responses: list[Response] = draft.from_devices("response")
    return max(responses, key=lambda response: response.generates)


def _keep_room_for_rounding(draft: Draft, response: Response) -> None:
    """An allotted share can be a hair above the negotiated one, and a provider then moves its schedule.

    One that has sold all of its room cannot. So the last hair is priced out of the negotiation, and is
    there when a share is imposed. Nobody pays that price.
    """
    setting, risk = draft.setting, draft.setting.market.risk
    most_kw = np.zeros(setting.periods) + response.highest_kw - response.lowest_kw
    if response.most_room_kw is not None:
        most_kw = np.minimum(most_kw, response.most_room_kw)
    dust_kw = dust_kwh(draft.layout.sizes_kw, setting.step_h) / setting.step_h
    hair_kw = np.minimum(_HAIR * dust_kw * (1 + cantelli_factor(risk) * SPREAD_PER_MEAN), most_kw)
    used_kw = draft.bounded(hair_kw)
    draft.constraints.append(response.room_kw(risk) <= most_kw - hair_kw + used_kw)
    draft.billed_costs.append(_HAIR_PRICE * price_scale(setting) * setting.step_h * used_kw.sum())


def _correlated(terms: Sequence[Any], correlation: float) -> list[Term]:
    """Return terms whose norm is sqrt(y' R y), where R is `correlation` off its diagonal of ones."""
    apart = [np.sqrt(1 - correlation) * term for term in terms] if correlation < 1 else []
    return [*apart, *([np.sqrt(correlation) * total(terms)] if correlation else [])]


def _answer_for(draft: Draft, kg_per_h: Any, most_kg_per_h: float) -> None:
    if draft.setting.carbon is None:
        return
    h, correlation = draft.setting.step_h, draft.setting.market.period_correlation
    weight = h * cantelli_factor(draft.setting.market.risk) * SPREAD_PER_MEAN
    sides_kg = weight * stacked([np.sqrt(1 - correlation) * kg_per_h, np.sqrt(correlation) * kg_per_h.sum()])
    margin_kg = draft.bounded(weight * most_kg_per_h, 1)
    draft.constraints.append(Cones(stacked([margin_kg, sides_kg]), (1 + sides_kg.size,)))  # (3)
    draft.emit(h * kg_per_h.sum(), (h + weight) * most_kg_per_h)
    draft.carbon_margin_kg, draft.margin_sides_kg = margin_kg, sides_kg
