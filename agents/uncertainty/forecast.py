"""A plant's forecast, and the part of it that is not firm."""

import unicodedata
from collections.abc import Callable
from functools import cache, cached_property
from statistics import NormalDist
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, Field, PlainValidator, ValidationInfo, model_validator

from agents.sections import PowerSeries, Section, sources_of
from agents.uncertainty.history import History, joint_outcomes_kw
from agents.uncertainty.models import Uncertainty
from agents.uncertainty.outcomes import Outcomes
from agents.uncertainty.weather import Weather
from clearing.arrays import Vector

_NORMAL_SAMPLES = 20_000


def _read_history(written: Any, info: ValidationInfo) -> Any:
    return sources_of(info).history(written)


def _pool_name(written: str) -> str:
    name = unicodedata.normalize("NFC", written).strip()
    if not 0 < len(name) <= 200 or not name.isprintable():
        raise ValueError("must be a name of 1 to 200 characters, on one line.")
    return name


class Forecast(Section):
    """The forecast is `kw`, or comes from `weather`.

    Its error is normal with a standard deviation of `error` times the forecast, or is taken from a
    `history`, or follows from the distribution of the weather. `uncertainty` turns the error into a need
    for reserve, unless `reserve_kw` states the need.
    """

    kw: PowerSeries | None = None
    weather: Weather | None = None
    error: Annotated[float, Field(ge=0, le=10)] = 0.0
    history: Annotated[History, PlainValidator(_read_history)] | None = None
    uncertainty: Uncertainty = Uncertainty()
    reserve_kw: PowerSeries | None = None
    pool: Annotated[str, AfterValidator(_pool_name)] | None = None

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.kw is None and self.weather is None:
            raise ValueError("has no forecast: kw is missing. Add it, or give weather.")
        if self.kw is not None and self.weather is not None:
            raise ValueError("has both kw and weather, and each gives the forecast. Remove one.")
        given = self.model_fields_set
        errors = [key for key in ("error", "history") if getattr(self, key)]
        errors += ["a distribution of the weather"] * (self._sampled_weather is not None)
        if len(errors) > 1:
            raise ValueError(f"has both {errors[0]} and {errors[1]}, and each gives the error. Remove one.")
        for key in ("uncertainty", "pool"):
            if key in given and self.reserve_kw is not None:
                raise ValueError(f"has both reserve_kw and {key}, and each sets the reserve. Remove one.")
        if "uncertainty" in given and not errors and "error" not in given:
            raise ValueError(
                "has an uncertainty model, but no error for it to work on. Add error or history, or give "
                "the weather as a distribution."
            )
        model = self.uncertainty.model
        if self.error and model == "worst-case":
            raise ValueError(
                "has a normal error, which has no worst case. Give a history or a distribution of the "
                "weather, or choose another model."
            )
        if self.error and model in ("kl", "wasserstein") and self.uncertainty.radius is None:
            raise ValueError(
                f'has the model "{model}", whose radius follows from the number of samples, and error has '
                f'none. Give a history, or state it: uncertainty = {{ model = "{model}", radius = 0.01 }}.'
            )
        return self

    @cached_property
    def available_kw(self) -> Vector:
        """The most that may be scheduled. Under a distribution of the weather it is the mean output."""
        if self.weather is not None:
            return self.weather.mean_kw()
        assert self.kw is not None
        return self.kw

    @property
    def is_uncertain(self) -> bool:
        """Whether the plant can need reserve."""
        if self.reserve_kw is not None:
            return bool(np.minimum(self.reserve_kw, self.available_kw).any())
        return (self.error > 0 or self.has_samples) and bool(self.available_kw.any())

    @property
    def has_samples(self) -> bool:
        return self.history is not None or self._sampled_weather is not None

    @cached_property
    def spread_kw(self) -> Vector:
        """The standard deviation of the error. A stated `reserve_kw` has no effect on it."""
        if not self.has_samples:
            return self.error * self.available_kw
        return self._by_period(lambda outcomes, _: float(outcomes.samples.std(ddof=1)))

    def uncertain_kw(self, risk: float) -> Vector:
        """The part of the forecast that is not firm: output falls below the rest with at most this risk."""
        if self.reserve_kw is not None:
            return np.minimum(self.reserve_kw, self.available_kw)
        if risk not in self._needs_kw:
            self._needs_kw[risk] = np.clip(self._margin_kw(risk), 0, self.available_kw)
        return self._needs_kw[risk].copy()

    def outcomes(self, period: int) -> Outcomes:
        """What the plant may give, in kW, in a period whose forecast is above zero."""
        forecast_kw = self.available_kw[period : period + 1]
        if self.history is not None:
            return Outcomes(np.sort(joint_outcomes_kw([self.history], forecast_kw)[0]))
        if (weather := self._sampled_weather) is not None:
            return Outcomes(np.sort(weather.outcomes_kw(period)), weather.scenarios)
        return Outcomes(forecast_kw * (1 + self.error * _standard_normal()))

    def _margin_kw(self, risk: float) -> Vector:
        model = self.uncertainty
        if self.has_samples:
            return self._by_period(lambda outcomes, kw: kw - model.firm(outcomes, kw, risk))
        if (factor := model.normal_margin(risk)) is not None:
            return self.available_kw * (factor * self.error)
        # The error is the same share in every period, so one fit serves them all.
        return self.available_kw * (1 - model.firm(Outcomes(1 + self.error * _standard_normal()), 1.0, risk))

    def _by_period(self, measure: Callable[[Outcomes, float], float]) -> Vector:
        """Measure each period's outcomes, given its forecast. Equal periods are measured once."""
        levels = self.available_kw if self._sampled_weather is None else self._sampled_weather.levels
        _, firsts, which = np.unique(levels, return_index=True, return_inverse=True)
        values = [
            measure(self.outcomes(period), kw) if (kw := float(self.available_kw[period])) > 0 else 0.0
            for period in firsts
        ]
        return np.array(values)[which]

    @property
    def _sampled_weather(self) -> Weather | None:
        return self.weather if self.weather is not None and self.weather.is_sampled else None

    @cached_property
    def _needs_kw(self) -> dict[float, Vector]:
        """By risk. Fitting a model takes far longer than building the rest of a plant's problem."""
        return {}


@cache
def _standard_normal() -> Vector:
    """The middles of equally likely slices."""
    return np.array([NormalDist().inv_cdf((k + 0.5) / _NORMAL_SAMPLES) for k in range(_NORMAL_SAMPLES)])
