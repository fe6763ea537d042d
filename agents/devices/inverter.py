"""A hybrid inverter, which a member's PV and battery share."""

from collections.abc import Mapping

from agents.devices.base import DeviceModel
from clearing.expressions import Term

BEHIND_INVERTER = ("pv", "battery")


def inverter_limits(inverter_kw: float | None, site: Mapping[str, DeviceModel]) -> list[Term]:
    """-inverter_kw <= pv + discharge - charge <= inverter_kw - the battery's reserve"""
    behind = [site[key].injection_kw for key in BEHIND_INVERTER if key in site]
    if inverter_kw is None or not behind:
        return []
    output_kw = sum(behind[1:], behind[0])
    reserve_kw = site["battery"].reserve_kw if "battery" in site else 0.0
    return [output_kw + reserve_kw <= inverter_kw, output_kw >= -inverter_kw]
