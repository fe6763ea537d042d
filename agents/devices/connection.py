"""The limits of a member's connection. They bound its meter flow, so trades with neighbours count."""

from collections.abc import Iterable, Mapping

import numpy as np

from agents.devices.base import Device, DeviceModel, MeterDevice, meter_flow_kw
from agents.public.setting import Setting
from agents.sections import PowerSeries
from clearing.arrays import Vector


class Connection(MeterDevice):
    import_kw: PowerSeries | None = None
    export_kw: PowerSeries | None = None

    def check(self, setting: Setting, site: Mapping[str, Device]) -> None:
        if self.import_kw is not None:
            least_kw = np.zeros(setting.periods) - sum(each.most_given_kw() for each in site.values())
            for period in np.flatnonzero(least_kw > self.import_kw * (1 + 1e-12))[:1]:
                raise ValueError(
                    f"connection.import_kw is {self.import_kw[period]:.12g} in period {period}, but its "
                    f"devices draw at least {least_kw[period]:.12g} kW. Raise the limit, or lower the load."
                )

    def tied(self, setting: Setting, own: DeviceModel, site: list[tuple[Device, DeviceModel]]) -> DeviceModel:
        """-export_kw <= meter flow <= import_kw"""
        flow_kw = meter_flow_kw(setting, site)
        limits = [] if self.import_kw is None else [flow_kw <= self.import_kw]
        limits += [] if self.export_kw is None else [flow_kw >= -self.export_kw]
        return own._replace(constraints=limits)


def meter_limits_kw(site: Iterable[Device]) -> tuple[Vector | float, Vector | float]:
    """Return the most that a member with these devices may export, and import."""
    for each in site:
        if type(each) is Connection:
            export_kw, import_kw = each.export_kw, each.import_kw
            return np.inf if export_kw is None else export_kw, np.inf if import_kw is None else import_kw
    return np.inf, np.inf
