"""The `[network]` section: the lines that the market runs on, and how they are modelled."""

from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, ValidationInfo, model_validator

from agents.sections import Section, Size, sources_of
from clearing.arrays import Vector
from clearing.networks.network import Network, network_from_lines
from clearing.networks.power_flow import own_withdrawals

MARGIN = 5e-4
"""The share by which limits are drawn in for clearing, so that the rounded schedule keeps the real ones."""

_Voltage = Annotated[float, Field(ge=0.5, le=1.5)]


def _named(written: Any, info: ValidationInfo) -> Network:
    network: Network = sources_of(info).network(written)
    return network


class WrittenLine(Section):
    start: int | str
    end: int | str
    r_ohm: Annotated[float, Field(ge=0, le=1e6)] = 0.0
    x_ohm: Annotated[float, Field(gt=0, le=1e6)]
    limit_kw: Annotated[Size, Field(gt=0)] | None = None


class NetworkSection(Section):
    model: Literal["dc", "branch-flow"]
    file: Annotated[Network, PlainValidator(_named)] | None = None
    lines: Annotated[list[WrittenLine], Field(max_length=5_000)] | None = None
    voltage_kv: Annotated[float, Field(gt=0, le=2_000)] = 0.4
    """Of `lines`. The grid is at the start of the first."""
    limit_kw: Annotated[Size, Field(gt=0)] | None = None
    min_voltage_pu: _Voltage | None = None
    max_voltage_pu: _Voltage | None = None
    other_loads: Annotated[float, Field(ge=0, le=10)] = 0.0
    """How much of the file's own loads and generation runs beside the market."""
    operator: Literal["single", "atoms"] = "single"
    secure_reserve: bool = True
    """Whether the limits must also hold when reserve is called."""

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if (self.file is None) == (self.lines is None):
            raise ValueError("needs either file or lines. Give one of them.")
        network = self.network
        if self.model == "branch-flow" and not network.radial:
            raise ValueError(
                'has loops, and the branch-flow model needs a radial feeder. Open them, or use model = "dc".'
            )
        if self.operator == "atoms" and self.model == "dc":
            raise ValueError('can be split into atoms only with model = "branch-flow". Remove operator.')
        return self

    @cached_property
    def network(self) -> Network:
        written = ((line.start, line.end, line.r_ohm, line.x_ohm, line.limit_kw) for line in self.lines or ())
        network = self.file or network_from_lines(written, voltage_kv=self.voltage_kv)
        return network.with_limits(self.limit_kw, self.min_voltage_pu, self.max_voltage_pu)

    def other_withdrawals(self) -> tuple[Vector, Vector]:
        """Return, by bus, the kW and kvar that are drawn beside the market."""
        kw, kvar = own_withdrawals(self.network)
        return self.other_loads * kw[:, 0], self.other_loads * kvar[:, 0]
