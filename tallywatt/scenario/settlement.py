"""The `[settlement]` table: how the meters decide the bill, and what walking away from a day costs."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from agents.participant import Participant
from agents.public.setting import Setting
from agents.sections import Cost, PriceSeries, Section, Share

MAX_STAKE = 1e12
_FIRM_KEYS = ("shortfall_price", "surplus_price", "call_price", "penalty_per_kwh")

_Stake = Annotated[float, Field(ge=0, le=MAX_STAKE)]


class Settlement(Section):
    """`tallywatt.day.terms` works out what is absent from the tariffs and the declared sizes."""

    delivery: Literal["metered", "firm"] | None = None
    pull: Share = 0.5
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

    def rule(self, setting: Setting, participants: Sequence[Participant]) -> Literal["metered", "firm"]:
        """Return the stated rule. Otherwise trades stand where the meters alone could not price the day."""
        firm = (
            any(getattr(self, key) is not None for key in _FIRM_KEYS)
            or setting.network is not None
            or setting.market.cover == "shares"
            or setting.grid.gas_price is not None
            or any(each.federation for each in participants)
        )
        return self.delivery or ("firm" if firm else "metered")

    def check(self, setting: Setting, participants: Sequence[Participant]) -> None:
        """Raise ValueError, with the cure, if some keys do not fit the rule."""
        sharing = [each for each in participants if each.share is not None or each.participation < 1]
        if self.rule(setting, participants) == "firm":
            for each in sharing:
                raise ValueError(
                    f'participant "{each.name}": share and participation divide feed-in, but delivery '
                    'is firm here. Set delivery = "metered" under [settlement], or remove them.'
                )
            return
        for key in (key for key in _FIRM_KEYS if getattr(self, key) is not None):
            raise ValueError(
                f'settlement.{key} prices a deviation, which delivery = "metered" never bills. Remove one.'
            )
        if not (shares := [each.share for each in participants if each.share is not None]):
            return
        for each in (each for each in participants if each.share is None and each.load is not None):
            raise ValueError(
                f'participant "{each.name}": share is missing. Either all consumers state one, or none. '
                "Give it one, which may be 0."
            )
        for period in np.flatnonzero((total := np.sum(shares, axis=0)) > 1 + 1e-9):
            raise ValueError(
                f"the participants' shares add up to {total[period]:.10g} in period {period}. "
                "Lower them to 1 or less in all."
            )

    def notes(self, setting: Setting, participants: Sequence[Participant]) -> tuple[str, ...]:
        """Name the keys that the rule leaves with little or no effect."""
        if self.rule(setting, participants) == "firm":
            if setting.market.sharing_price is None:
                return ()
            return (
                "Delivery is firm, so trades keep their prices: only pro-rata uses market.sharing_price.",
            )
        notes = []
        if any(each.profile().needs_reserve for each in participants):
            notes.append(
                "Delivery is metered, so nobody is charged for imbalance and nobody needs reserve. "
                "Remove the plants' forecast errors to stop buying it."
            )
        if setting.market.pricing == "bargained":
            notes.append(
                "Delivery is metered, so final bills use one price a period and not the bargained ones. "
                'To keep those, set delivery = "firm" under [settlement].'
            )
        return tuple(notes)
