"""The building blocks of scenario sections: a strict base class, bounded numbers and series."""

from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, Literal, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, PlainValidator, ValidationInfo

# Ten terawatts, and a million a kWh, which leaves room for every currency in use.
MAX_SIZE = 1e10
MAX_PRICE = 1e6
MAX_KG_PER_KWH = 10.0

Quantity = Literal["power", "price", "carbon", "ratio"]
"""What a series measures: kW, money per kWh, kg per kWh, or a plain number."""

SeriesReader = Callable[[object, Quantity], NDArray[np.float64]]
"""Turns a series as written into one value a period, or raises ValueError with the cause and the cure."""


class Sources(Protocol):
    """What a section is validated with: readers for the keys that may name a file."""

    def series(self, written: object, quantity: Quantity) -> NDArray[np.float64]: ...

    def history(self, written: object) -> Any:
        """Return an `agents.uncertainty.history.History`."""

    def network(self, written: object) -> Any:
        """Return a `clearing.networks.network.Network`."""


def sources_of(info: ValidationInfo) -> Sources:
    assert info.context is not None, "a section that may name files needs Sources as its context"
    sources: Sources = info.context
    return sources


class Section(BaseModel):
    """A table of a scenario file. Unknown keys are errors, and text is never taken for a number."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    @classmethod
    def known_keys(cls) -> dict[str, Any]:
        """Return each key with its type."""
        return {key: field.annotation for key, field in cls.model_fields.items()}

    def changed(self, values: Mapping[str, Any]) -> Self:
        """Return it with other values, unchecked. Unlike `model_copy`, drop what it had cached."""
        section, keys = self.__copy__(), self.__pydantic_fields__
        own, extra = vars(section), section.__pydantic_extra__
        for cached in own.keys() - keys.keys() - {"__pydantic_extra__"}:
            del own[cached]
        for key, value in values.items():
            (own if extra is None or key in keys else extra)[key] = value
        return section


_Spliced = TypeVar("_Spliced")


def spliced(days: Sequence[_Spliced], periods: slice) -> _Spliced:
    """Return the first day's section, with its series run on through the days and cut to `periods`."""
    return splicer(days)(periods)


def splicer(days: Sequence[_Spliced]) -> Callable[[slice], _Spliced]:
    """Return `spliced` for these days. It finds and joins their series once."""
    return _cutter(days) or (lambda _: days[0])


def _cutter(days: Sequence[Any]) -> Callable[[slice], Any] | None:
    first = days[0]
    if isinstance(first, np.ndarray):
        joined = np.concatenate(days)
        joined.setflags(write=False)
        return joined.__getitem__
    if not isinstance(first, Section):
        return None
    values = {key: first.__dict__[key] for key in first.__pydantic_fields__} | (first.model_extra or {})
    keys = [key for key, value in values.items() if value is not None and type(value) is not float]
    cutters = {key: cut for key in keys if (cut := _cutter([getattr(day, key) for day in days]))}
    if not cutters:
        return None
    return lambda periods: first.changed({key: cut(periods) for key, cut in cutters.items()})


def series_of(quantity: Quantity, lowest: float, highest: float) -> PlainValidator:
    def validate(written: Any, info: ValidationInfo) -> NDArray[np.float64]:
        values = sources_of(info).series(written, quantity)
        outside = np.flatnonzero(~((values >= lowest) & (values <= highest)))
        if outside.size:
            raise ValueError(
                f"is {values[outside[0]]:g} in period {outside[0]}, but must be between {lowest:g} and "
                f"{highest:g}. Check the value, its sign and its unit."
            )
        values.setflags(write=False)  # the agents of one process share it
        return values

    return PlainValidator(validate)


PowerSeries = Annotated[NDArray[np.float64], series_of("power", 0, MAX_SIZE)]
SignedPowerSeries = Annotated[NDArray[np.float64], series_of("power", -MAX_SIZE, MAX_SIZE)]
PriceSeries = Annotated[NDArray[np.float64], series_of("price", -MAX_PRICE, MAX_PRICE)]
CostSeries = Annotated[NDArray[np.float64], series_of("price", 0, MAX_PRICE)]
CarbonSeries = Annotated[NDArray[np.float64], series_of("carbon", 0, MAX_KG_PER_KWH)]
ShareSeries = Annotated[NDArray[np.float64], series_of("ratio", 0, 1)]

Size = Annotated[float, Field(ge=0, le=MAX_SIZE)]
Price = Annotated[float, Field(ge=-MAX_PRICE, le=MAX_PRICE)]
Cost = Annotated[float, Field(ge=0, le=MAX_PRICE)]
Share = Annotated[float, Field(ge=0, le=1)]
CarbonFactor = Annotated[float, Field(ge=0, le=MAX_KG_PER_KWH)]
