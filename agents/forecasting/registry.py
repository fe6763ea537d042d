"""The one registry of forecasters."""

from collections.abc import Mapping

from agents.forecasting.methods import auto, yesterday
from agents.forecasting.past import Forecaster

HINDSIGHT = "hindsight"
"""Not a forecaster, since it reads what is still to come. Only a simulation can offer it."""

_REGISTRY: dict[str, Forecaster] = {"auto": auto, "yesterday": yesterday}


def register(name: str, forecaster: Forecaster) -> None:
    _REGISTRY[name] = forecaster


def forecasters() -> Mapping[str, Forecaster]:
    return _REGISTRY
