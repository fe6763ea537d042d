"""Drawing up a day's public terms."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from statistics import median_low
from typing import NamedTuple

import numpy as np

from agents.member.staying_out import withheld_by
from agents.protocol.messages import Introduction
from agents.public.products import price_scale
from agents.public.scales import lot_size
from clearing.arrays import Vector
from ledger.terms import EPOCH, Rule, Seat, Terms
from ledger.units import CARBON_DECIMALS, MONEY_DECIMALS, RATE_DECIMALS, to_units
from tallywatt.scenario.model import Scenario
from tallywatt.scenario.settlement import MAX_STAKE

# Of what the declared sizes would be worth at the price scale, all day long.
_TOLERANCE_SHARE = 1e-5
_STAKE_SHARE = 0.05
# Of a tariff's mean level.
_IMBALANCE_MARGIN = 0.25
_PENALTY_SHARE = 0.5
_METER_LOT = 1000  # a milliwatt-hour, which leaves room for a gigawatt-hour a period


class _DeliveryPrices(NamedTuple):
    shortfall: Vector
    surplus: Vector
    call: Vector
    penalty: float


def draw_terms(
    scenario: Scenario,
    introductions: Sequence[Introduction],
    sizes_kw: Sequence[float],
    ledger_format: int = 2,
) -> Terms:
    """The scenario speaks for the authority here: it gives the allowances and the emission factors.

    The algorithm and the members' mandates are still to be filled in.
    """
    setting, carbon = scenario.setting, scenario.setting.carbon
    day_kwh = sum(sizes_kw) * setting.step_h * setting.periods
    prices, (forfeit, collaterals) = _delivery_prices(scenario), _stakes(scenario, sizes_kw, ledger_format)
    seats = {participant.name: seat for seat, participant in enumerate(scenario.participants)}
    tiers = carbon.tiers if carbon else None
    roster = tuple(
        Seat(
            address=introduction.address,
            name_hash=introduction.name_hash,
            allowance=0 if carbon is None else to_units(participant.allowance_kg, CARBON_DECIMALS),
            generator_factor=_rate(participant.generator.carbon_kg_per_kwh if participant.generator else 0),
            collateral=to_units(collateral, MONEY_DECIMALS),
            federation=seats.get(participant.federation or ""),
        )
        for participant, introduction, collateral in zip(
            scenario.participants, introductions, collaterals, strict=True
        )
    )
    terms = Terms(
        start_s=int(scenario.horizon.starts[0].timestamp()),
        step_s=60 * scenario.horizon.step_minutes,
        lot=lot_size(np.array(sizes_kw), setting.step_h),
        fee=_rate(setting.market.fee_per_kwh),
        grid_factors=tuple(map(_rate, setting.grid.carbon_kg_per_kwh.tolist())),
        capped=carbon is not None,
        buy_price=None if carbon is None or carbon.buy_price is None else _rate(carbon.buy_price),
        sell_price=0 if carbon is None else _rate(carbon.sell_price),
        tolerance=to_units(_roughly(_TOLERANCE_SHARE * day_kwh * price_scale(setting)), MONEY_DECIMALS),
        roster=roster,
        gas_factor=0 if setting.grid.gas_price is None else _rate(setting.grid.gas_carbon_kg_per_kwh),
        consumer_answers=setting.consumer_answers,
        tier_size=to_units(tiers.kg, CARBON_DECIMALS) if tiers else 0,
        tier_rise=_rate(carbon.tier_rise) if carbon else 0,
        tier_count=tiers.count if tiers else 0,
        shortfall_prices=_rates(prices.shortfall),
        surplus_prices=_rates(prices.surplus),
        call_prices=_rates(prices.call),
        penalty=_rate(prices.penalty),
        forfeit=to_units(forfeit, MONEY_DECIMALS),
        clearing_window_s=round(3600 * scenario.settlement.clearing_hours),
        delivery_window_s=round(3600 * scenario.settlement.readings_hours),
    )
    return terms if ledger_format == 1 else _with_rule(terms, scenario, Rule[scenario.delivery.upper()])


def sharing_terms(scenario: Scenario, roster: Sequence[Seat]) -> Terms:
    """Return the terms of a day that nobody negotiates: it is shared on the meters, and locks nothing."""
    setting = scenario.setting
    factors = (each.generator.carbon_kg_per_kwh if each.generator else 0 for each in scenario.participants)
    terms = Terms(
        start_s=int(scenario.horizon.starts[0].timestamp()),
        step_s=60 * scenario.horizon.step_minutes,
        lot=_METER_LOT,
        fee=_rate(setting.market.fee_per_kwh),
        grid_factors=tuple(map(_rate, setting.grid.carbon_kg_per_kwh.tolist())),
        capped=False,
        buy_price=None,
        sell_price=0,
        tolerance=0,
        roster=tuple(
            replace(seat, generator_factor=_rate(f)) for seat, f in zip(roster, factors, strict=True)
        ),
    )
    terms = _with_rule(terms, scenario, Rule.METERED)
    # No statement will say where a member stays out, so its seat does.
    seats = []
    for seat, participant in zip(terms.roster, scenario.participants, strict=True):
        stated = seat.withheld_import, seat.withheld_export
        imports, exports = (
            tuple(map(max, terms.each_period(own), terms.each_period(out))) if own or out else ()
            for own, out in zip(stated, withheld_by(participant, setting, terms, ()), strict=True)
        )
        seats.append(replace(seat, withheld_import=imports, withheld_export=exports))
    return replace(terms, roster=tuple(seats))


def _with_rule(terms: Terms, scenario: Scenario, rule: Rule) -> Terms:
    setting, stated, intermediaries = scenario.setting, scenario.settlement, scenario.intermediaries
    roster = []
    for seat, each in zip(terms.roster, scenario.participants, strict=True):
        withheld = _rates(np.full(setting.periods, 1 - each.participation))
        share = () if each.share is None else _rates(each.share)
        metered = each.name not in intermediaries
        roster.append(
            replace(seat, metered=metered, share=share, withheld_import=withheld, withheld_export=withheld)
        )
    terms = replace(
        terms,
        rule=rule,
        date=(scenario.horizon.day - EPOCH).days,
        import_prices=_rates(setting.grid.import_price),
        export_prices=_rates(setting.grid.export_price),
        roster=tuple(roster),
    )
    if rule == Rule.FIRM:
        if stated.shortfall_price is None and stated.surplus_price is None:
            return replace(terms, shortfall_prices=(), surplus_prices=())
        return replace(terms, prices_stated=True)
    price = setting.market.sharing_price
    return replace(
        terms,
        shortfall_prices=(),
        surplus_prices=(),
        call_prices=(),
        penalty=0,
        sharing_prices=() if price is None else _rates(price),
        prices_stated=price is not None,
        pull=_rate(stated.pull),
        static_shares=any(each.share is not None for each in scenario.participants),
    )


def _delivery_prices(scenario: Scenario) -> _DeliveryPrices:
    """By default, straying from the schedule is worse than dealing with the grid, in either direction.

    shortfall = max(import, export) + 0.25 * mean(abs(import))
    surplus   = min(import, export) - 0.25 * mean(abs(export))
    call      = import, kept between the two
    penalty   = 0.5 * mean(abs(import))
    """
    grid, stated = scenario.setting.grid, scenario.settlement
    import_level = _roughly(float(np.abs(grid.import_price).mean()) or price_scale(scenario.setting))
    export_level = _roughly(float(np.abs(grid.export_price).mean()))
    surplus = np.minimum(grid.import_price, grid.export_price) - _IMBALANCE_MARGIN * export_level
    shortfall = np.maximum(grid.import_price, grid.export_price) + _IMBALANCE_MARGIN * import_level
    if stated.shortfall_price is not None:
        shortfall, surplus = stated.shortfall_price, np.minimum(surplus, stated.shortfall_price)
    if stated.surplus_price is not None:
        shortfall, surplus = np.maximum(shortfall, stated.surplus_price), stated.surplus_price
    return _DeliveryPrices(
        shortfall,
        surplus,
        np.clip(grid.import_price, surplus, shortfall) if stated.call_price is None else stated.call_price,
        _PENALTY_SHARE * import_level if stated.penalty_per_kwh is None else stated.penalty_per_kwh,
    )


def _stakes(scenario: Scenario, sizes_kw: Sequence[float], ledger_format: int) -> tuple[float, list[float]]:
    """Return the forfeit and each seat's collateral.

    By default a member's stake is a twentieth of what trading its declared size all day would save. The
    forfeit is the median stake, and collateral is the forfeit and that stake again; in format 1, its own.
    """
    setting, stated = scenario.setting, scenario.settlement
    per_kw = _STAKE_SHARE * setting.step_h * setting.periods * price_scale(setting)
    stakes = [min(_roughly(per_kw * size_kw), MAX_STAKE) for size_kw in sizes_kw]
    forfeit = median_low(stakes) if stated.forfeit is None else stated.forfeit
    if stated.collateral is not None:
        return min(forfeit, stated.collateral), [stated.collateral] * len(stakes)
    stakes = stakes if ledger_format == 1 else [median_low(stakes)] * len(stakes)
    return forfeit, [max(float(f"{forfeit + stake:.12g}"), forfeit) for stake in stakes]


def _roughly(value: float) -> float:
    """Two digits are easier to publish, and to check by hand."""
    return float(f"{value:.1e}")


def _rates(prices: Vector) -> tuple[int, ...]:
    """The ledger reads prices that are all zero back as none."""
    rates = tuple(map(_rate, prices.tolist()))
    return rates if any(rates) else ()


@lru_cache(maxsize=1024)
def _rate(value: float) -> int:
    return to_units(value, RATE_DECIMALS)
