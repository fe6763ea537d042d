"""Adding a device, an algorithm or a forecaster."""

from agents import registering
from agents.plugins.algorithm import Algorithm
from agents.plugins.device import Device
from agents.plugins.forecaster import Forecaster
from tallywatt.errors import InputError


def register(name: str, plug_in: type[Device | Algorithm | Forecaster]) -> None:
    """Make a plug-in known by this name, here and in the processes that Tallywatt starts from here."""
    try:
        registering.register(name, plug_in)
    except ValueError as error:
        raise InputError(f"cannot register {name!r}: {error}") from None
