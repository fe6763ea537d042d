"""One participant's private section of a scenario."""

import math
import unicodedata
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationInfo,
    model_validator,
)
from pydantic_core import PydanticKnownError

from agents.devices import registered
from agents.devices.base import Device, State
from agents.devices.supply import Supply, Wholesale
from agents.public.products import price_scale
from agents.public.profile import Profile
from agents.public.setting import Setting
from agents.registering import load as load_plug_in
from agents.sections import Cost, Section, Share, ShareSeries, Size
from clearing.arrays import Vector

if TYPE_CHECKING:
    from agents.devices import battery, elastic, generator, heat, load, renewable, tariff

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


def _read_device(keyed: tuple[type[Device] | None, object], info: ValidationInfo) -> Device | None:
    kind, written = keyed
    if kind is None:
        raise PydanticKnownError("extra_forbidden")
    return None if written is None else kind.model_validate(written, context=info.context)


class Steering(NamedTuple):
    """What planning on forecasts asks of a member's model: see `agents.model.balances.steering`."""

    hedge_kw: Vector | None = None
    held_kw: Mapping[str, Vector] = {}
    """The injection of each store that is already decided, by its key."""
    signed: bool = False
    """Whether this is the day that is signed, and not a plan that looks ahead."""


class Participant(Section):
    """Beside these keys it has one for each registered device, which is None where the member has none."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Annotated[Any, PlainValidator(_read_device)]] = Field(init=False)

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
    share: ShareSeries | None = None
    """Its static key to the community's feed-in."""
    participation: Share = 1.0
    """Only this part of its readings is shared."""
    wholesale: Wholesale | None = None
    inverter_kw: Size | None = None
    if TYPE_CHECKING:  # those that code elsewhere reads by name
        load: load.Load | None = None
        elastic: elastic.Elastic | None = None
        pv: renewable.Renewable | None = None
        battery: battery.Battery | None = None
        generator: generator.Generator | None = None
        chp: heat.Chp | None = None
        boiler: heat.Boiler | None = None
        heat_pump: heat.HeatPump | None = None
        tariff: tariff.Tariff | None = None

    _steering: Steering | None = None

    @model_validator(mode="before")
    @classmethod
    def _with_kinds(cls, written: Any) -> Any:
        """Pair each further key with its kind of device, in the registry's order and not the file's."""
        if not isinstance(written, dict):
            return written
        own = cls.model_fields
        for key in written.keys() - own.keys() - registered().keys():
            load_plug_in(key)
        kinds = registered()
        return {k: v if k in own else (kinds.get(k), v) for k, v in (dict.fromkeys(kinds) | written).items()}

    @classmethod
    def known_keys(cls) -> dict[str, Any]:
        return super().known_keys() | registered()

    def given_keys(self) -> set[str]:
        return {key for key in self.model_fields_set if getattr(self, key) is not None}

    def all_devices(self) -> dict[str, Device]:
        return {key: each for key, each in self.__pydantic_extra__.items() if each is not None}

    def devices_by_key(self) -> dict[str, Device]:
        """Return those that matter."""
        return {
            key: each for key, each in self.__pydantic_extra__.items() if each is not None and each.matters()
        }

    def devices(self) -> list[Device]:
        return list(self.devices_by_key().values())

    def check(self, setting: Setting) -> None:
        """Raise ValueError, with the cause and the cure, if the member cannot take part in this day."""
        profile, supply = self.profile(), self.supply(setting)
        if (profile.burns_gas or profile.sells_gas) and setting.grid.gas_price is None:
            raise ValueError("deals in gas, but [grid] has no gas_price. Add it.")
        if self.wholesale is not None:
            if profile.own_prices:
                raise ValueError(
                    "has both wholesale and a tariff with prices. Keep the prices in one of them."
                )
            for period in np.flatnonzero(supply.export_price > supply.import_price)[:1]:
                raise ValueError(
                    f"wholesale pays more for exports than it charges for imports in period {period}, "
                    "so buying to sell back would pay. Lower its export_price."
                )
        for device in self.devices():
            device.check(setting, {key: each for key, each in self if isinstance(each, Device)})

    def state_after(self, setting: Setting, set_points: Mapping[str, Mapping[str, Vector]]) -> State:
        states = {
            key: each.state_after(setting, set_points[key]) for key, each in self.devices_by_key().items()
        }
        return {key: state for key, state in states.items() if state}

    def resumed(self, state: State, setting: Setting, final_value_per_kwh: float | None = None) -> Self:
        """Return the member as it starts a horizon from what it carried. See `Device.resumed`."""
        site = self.devices_by_key()
        moved = {
            key: resumed
            for key, each in site.items()
            if (resumed := each.resumed(state.get(key, {}), setting, site, final_value_per_kwh)) is not each
        }
        return self.changed(moved) if moved else self

    @property
    def steering(self) -> Steering | None:
        return self._steering

    def steered(self, steering: Steering) -> Self:
        member = self.changed({})
        member._steering = steering
        return member

    def standing_cost(self) -> float:
        return self.tariff.standing_per_day if self.tariff else 0.0

    def supply(self, setting: Setting) -> Supply:
        grid = setting.grid
        if self.wholesale is not None:
            return self.wholesale.supply(grid)
        if self.operates_network:
            # Were losses free or paid for, nothing would keep the feeder's cones tight.
            price = np.maximum(grid.import_price, _LEAST_LOSS_PRICE * price_scale(setting))
            return Supply(price, np.minimum(grid.export_price, price), None)
        own_import, own_export = (
            (self.tariff.import_price, self.tariff.export_price) if self.tariff else (None, None)
        )
        return Supply(
            grid.import_price if own_import is None else own_import,
            grid.export_price if own_export is None else own_export,
            grid.gas_price,
        )

    def trading_cost(self, product: str, partner: str) -> float:
        return float(getattr(self.trading_costs.get(partner), product, 0.0))

    def profile(self) -> Profile:
        devices, wholesale = self.devices(), self.wholesale
        peak_kw = sum(device.size_kw() for device in devices) + ((wholesale and wholesale.limit_kw) or 0.0)
        tariff, generator = self.tariff, self.generator
        return Profile(
            size_kw=2.0 ** math.ceil(math.log2(peak_kw)) if peak_kw else 0.0,
            needs_reserve=any(device.needs_reserve() for device in devices),
            covers_errors=any(device.covers_errors() for device in devices),
            burns_gas=any(device.burns_gas() for device in devices),
            sells_gas=wholesale is not None and wholesale.gas_price is not None,
            has_wholesale=wholesale is not None,
            has_trading_costs=bool(self.trading_costs),
            bus=self.bus,
            operates_network=self.operates_network,
            federation=self.federation,
            has_tariff=tariff is not None,
            own_prices=tariff is not None and tariff.has_prices,
            can_stop=generator is not None and generator.can_stop,
        )
