"""Devices, one to a file, and the registry that gives each its key in a participant's section."""

from pkgutil import resolve_name

from agents.devices.base import Device

_REGISTRY: dict[str, type[Device] | str] = {
    "load": "load:Load",
    "elastic": "elastic:Elastic",
    "pv": "renewable:Renewable",
    "wind": "renewable:Renewable",
    "battery": "battery:Battery",
    "generator": "generator:Generator",
    "heat": "heat:Heat",
    "chp": "heat:Chp",
    "boiler": "heat:Boiler",
    "heat_pump": "heat:HeatPump",
    "vehicle": "vehicle:Vehicle",
    "connection": "connection:Connection",
    "tariff": "tariff:Tariff",
}


def register(key: str, device: type[Device]) -> None:
    _REGISTRY[key] = device


def registered() -> dict[str, type[Device]]:
    kinds = {k: resolve_name(f"{__name__}.{v}") if isinstance(v, str) else v for k, v in _REGISTRY.items()}
    _REGISTRY.update(kinds)
    return kinds
