"""What a member pays and earns outside the market: the public tariff, or wholesale access of its own."""

from dataclasses import dataclass

import numpy as np
from pydantic import Field

from agents.public.setting import Grid
from agents.sections import CostSeries, PriceSeries, Section, Share, Size
from agents.uncertainty.fuzzy import Corners
from clearing.arrays import Vector


@dataclass(frozen=True)
class Supply:
    import_price: Vector
    export_price: Vector
    gas_price: Vector | None
    limit_kw: float | None = None
    """The most that flows either way, resale included. None allows what the member's own devices use."""


class Wholesale(Section):
    """Each price that is absent is the public one."""

    import_price: PriceSeries | None = None
    export_price: PriceSeries | None = None
    gas_price: CostSeries | None = None
    limit_kw: Size | None = None
    fuzzy: Corners = Field(default_factory=lambda: [0.0] * 4)
    """Round each electricity price."""
    caution: Share = 0.0

    def supply(self, grid: Grid) -> Supply:
        """With corners g1..g4 and caution psi, a purchase x costs

        (1 - psi) * mean(g1..g4) * x + psi * max(g1 * x, g4 * x)
        """

        def hedged(price: Vector, worst: float) -> Vector:
            return price + np.abs(price) * ((1 - self.caution) * sum(self.fuzzy) / 4 + self.caution * worst)

        return Supply(
            hedged(grid.import_price if self.import_price is None else self.import_price, self.fuzzy[3]),
            hedged(grid.export_price if self.export_price is None else self.export_price, self.fuzzy[0]),
            grid.gas_price if self.gas_price is None else self.gas_price,
            self.limit_kw,
        )
