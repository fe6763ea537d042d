"""The `[settlement]` table: what straying from a schedule, and walking away from a day, cost."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from agents.sections import Cost, PriceSeries, Section

MAX_STAKE = 1e12

_Stake = Annotated[float, Field(ge=0, le=MAX_STAKE)]


class Settlement(Section):
    """`tallywatt.day.terms` works out what is absent from the tariffs and the declared sizes."""

    shortfall_price: PriceSeries | None = None
    surplus_price: PriceSeries | None = None
    call_price: PriceSeries | None = None
    penalty_per_kwh: Cost | None = None
    forfeit: _Stake | None = None
    collateral: _Stake | None = None
    clearing_hours: Annotated[float, Field(ge=0.01, le=7 * 24)] = 24.0
    readings_hours: Annotated[float, Field(ge=0.01, le=90 * 24)] = 7 * 24.0

    @model_validator(mode="after")
    def _holds_together(self) -> Self:
        if self.forfeit is not None and self.collateral is not None and self.forfeit > self.collateral:
            raise ValueError(
                f"has forfeit {self.forfeit:g} above collateral {self.collateral:g}, from which it is "
                "taken. Lower forfeit or raise collateral."
            )
        if self.shortfall_price is not None and self.surplus_price is not None:
            for period in np.flatnonzero(self.surplus_price > self.shortfall_price):
                raise ValueError(
                    f"has surplus_price above shortfall_price in period {period}, so two members could gain "
                    "by signing a trade that they never deliver. "
                    "Lower surplus_price or raise shortfall_price."
                )
        return self
