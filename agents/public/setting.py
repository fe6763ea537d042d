"""The sections of a scenario that every participant knows."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from agents.public.network import NetworkSection
from agents.sections import (
    CarbonFactor,
    CarbonSeries,
    Cost,
    CostSeries,
    PriceSeries,
    Section,
    Share,
    Size,
    spliced,
)
from clearing.arrays import Vector
from ledger.terms import MAX_TIERS


class Grid(Section):
    import_price: PriceSeries
    export_price: PriceSeries
    reserve_price: CostSeries | None = None
    carbon_kg_per_kwh: CarbonSeries = Field(default=0.0, validate_default=True)
    gas_price: CostSeries | None = None
    gas_carbon_kg_per_kwh: CarbonFactor = 0.2
    """Burning natural gas gives 0.202 kg per kWh of its lower heating value (IPCC 2006)."""


class Market(Section):
    fee_per_kwh: Cost = 0.0
    risk: Annotated[float, Field(gt=0, lt=1)] = 0.05
    sharing_price: PriceSeries | None = None
    """The set price of the `pro-rata` rule."""
    max_gap: Annotated[Cost, Field(gt=0)] | None = None
    """In money. Negotiation goes on until the plan is proven this near the optimum, if that is nearer."""
    pricing: Literal["marginal", "bargained"] = "marginal"
    cover: Literal["reserve", "shares"] = "reserve"
    """What plants buy against forecast errors."""
    plant_correlation: Share = 0.0
    """Between the errors of two plants in one period. Like the next, it matters only for shares."""
    period_correlation: Share = 0.0


class Tiers(Section):
    """With each `kg` that a member buys in a day, the price rises by `rise` times `buy_price`."""

    kg: Annotated[Size, Field(gt=0)]
    rise: Annotated[float, Field(ge=0, le=100)]
    count: Annotated[int, Field(ge=1, le=MAX_TIERS)] = 3


class Carbon(Section):
    buy_price: Cost | None = None
    sell_price: Cost = 0.0
    tiers: Tiers | None = None
    responsibility: Literal["producer", "consumer"] = "producer"
    trading: bool = True
    """Whether members may trade allowances with each other."""

    @model_validator(mode="after")
    def _prices_in_order(self) -> Self:
        if self.buy_price is not None and self.sell_price > self.buy_price:
            raise ValueError(
                f"has sell_price {self.sell_price:g} above buy_price {self.buy_price:g}, so buying "
                "allowances to return them would pay without limit. Lower sell_price or raise buy_price."
            )
        if self.tiers is not None and self.buy_price is None:
            raise ValueError("has tiers but no buy_price for them to rise from. Add it, or remove tiers.")
        return self

    @property
    def tier_rise(self) -> float:
        """What each tier adds to the price of a kg."""
        return self.tiers.rise * (self.buy_price or 0.0) if self.tiers else 0.0

    @property
    def highest_price(self) -> float | None:
        """The most that the authority charges for a kg."""
        if self.buy_price is None or self.tiers is None:
            return self.buy_price
        return self.buy_price + self.tiers.count * self.tier_rise


@dataclass(frozen=True, eq=False)
class Setting:
    """The public side of one day."""

    periods: int
    step_h: float
    grid: Grid
    market: Market
    carbon: Carbon | None
    network: NetworkSection | None = None
    start: dt.datetime = field(kw_only=True)
    """Of the first period, on the local clock."""
    expected_price: Vector | None = None
    """Of energy, by the latest plan on forecasts."""

    @staticmethod
    def spliced(days: Sequence["Setting"], periods: slice) -> "Setting":
        """Return the setting of some periods out of days that follow each other."""
        first, kept = days[0], range(sum(day.periods for day in days))[periods]
        start_s = first.start.timestamp() + kept.start * round(3600 * first.step_h)
        return replace(
            first,
            periods=len(kept),
            grid=spliced([day.grid for day in days], periods),
            market=spliced([day.market for day in days], periods),
            start=dt.datetime.fromtimestamp(start_s, first.start.tzinfo),
        )

    @property
    def has_voltages(self) -> bool:
        """Whether reactive power matters."""
        return self.network is not None and self.network.model == "branch-flow"

    @property
    def consumer_answers(self) -> bool:
        return self.carbon is not None and self.carbon.responsibility == "consumer"
