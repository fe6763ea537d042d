"""One participant's private section of a scenario."""

import math
import unicodedata
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from agents.devices.base import Device
from agents.devices.battery import Battery
from agents.devices.elastic import Elastic
from agents.devices.generator import Generator
from agents.devices.heat import Boiler, Chp, Heat, HeatPump
from agents.devices.load import Load
from agents.devices.renewable import Renewable
from agents.devices.tariff import Tariff, Wholesale
from agents.public.products import price_scale
from agents.public.profile import Profile
from agents.public.setting import Setting
from agents.sections import Cost, Section, Size

MAX_NAME_CHARACTERS = 200
_LEAST_LOSS_PRICE = 0.05  # of the price scale


def _tidy_name(written: str) -> str:
    name = unicodedata.normalize("NFC", written).strip()
    if not 0 < len(name) <= MAX_NAME_CHARACTERS:
        raise ValueError(f"must have 1 to {MAX_NAME_CHARACTERS} characters.")
    if any(unicodedata.category(character) in ("Cc", "Zl", "Zp") for character in name):
        raise ValueError("holds a line break or another control character. Remove it.")
    return name


Name = Annotated[str, AfterValidator(_tidy_name)]


class PairCost(Section):
    """Per kWh traded with one partner, in either direction."""

    energy: Cost = 0.0
    reserve: Cost = 0.0


def _as_pair_cost(written: object) -> object:
    return written if isinstance(written, dict | PairCost) else {"energy": written}


class Participant(Section):
    name: Name
    allowance_kg: Size = 0.0
    bank_kg: Size = 0.0
    """Allowances to keep for later days."""
    partners: list[Name] | None = None
    """The only members that this one will trade with. Absent, it accepts everyone."""
    trading_costs: dict[Name, Annotated[PairCost, BeforeValidator(_as_pair_cost)]] = Field(
        default_factory=dict
    )
    federation: Name | None = None
    bus: int | str | None = None
    operates_network: bool = False
    """All of it, or with `bus` that one bus."""
    wholesale: Wholesale | None = None
    load: Load | None = None
    elastic: Elastic | None = None
    pv: Renewable | None = None
    wind: Renewable | None = None
    battery: Battery | None = None
    generator: Generator | None = None
    heat: Heat | None = None
    chp: Chp | None = None
    boiler: Boiler | None = None
    heat_pump: HeatPump | None = None

    def devices_by_key(self) -> dict[str, Device]:
        """The devices that can do anything: one of size zero changes nothing."""
        return {key: value for key, value in self if isinstance(value, Device) and value.peak_kw() > 0}

    def devices(self) -> list[Device]:
        return list(self.devices_by_key().values())

    def tariff(self, setting: Setting) -> Tariff:
        grid = setting.grid
        if self.wholesale is not None:
            return self.wholesale.tariff(grid)
        if self.operates_network:
            # Were losses free or paid for, nothing would keep the feeder's cones tight.
            price = np.maximum(grid.import_price, _LEAST_LOSS_PRICE * price_scale(setting))
            return Tariff(price, np.minimum(grid.export_price, price), None)
        return Tariff(grid.import_price, grid.export_price, grid.gas_price)

    def trading_cost(self, product: str, partner: str) -> float:
        return float(getattr(self.trading_costs.get(partner), product, 0.0))

    def profile(self) -> Profile:
        devices, wholesale = self.devices(), self.wholesale
        peak_kw = sum(device.peak_kw() for device in devices) + ((wholesale and wholesale.limit_kw) or 0.0)
        return Profile(
            size_kw=2.0 ** math.ceil(math.log2(peak_kw)) if peak_kw else 0.0,
            needs_reserve=any(device.needs_reserve() for device in devices),
            covers_errors=any(device.covers_errors() for device in devices),
            burns_gas=any(device.burns_gas() for device in devices),
            sells_gas=wholesale is not None and wholesale.gas_price is not None,
            own_tariff=wholesale is not None,
            has_trading_costs=bool(self.trading_costs),
            bus=self.bus,
            operates_network=self.operates_network,
            federation=self.federation,
        )
