"""A member's model while the balances are added to it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from agents.devices.base import DeviceModel
from agents.participant import Participant
from agents.protocol.messages import Open
from agents.public.products import ENERGY
from agents.public.setting import Setting
from clearing.arrays import Vector
from clearing.books import Book, MarketLayout
from clearing.expressions import Constraint, Term, Variable
from clearing.model import Either
from ledger.units import RATE_DECIMALS


class Metered(NamedTuple):
    """The energy that a member signs for, in kW."""

    imported: Vector
    exported: Vector
    bought: Vector
    sold: Vector


class Draft:
    def __init__(
        self,
        participant: Participant,
        setting: Setting,
        opened: Open,
        layout: MarketLayout,
        index: int,
        network_margin: float,
    ) -> None:
        self.participant, self.setting, self.opened = participant, setting, opened
        self.layout, self.index, self.network_margin = layout, index, network_margin
        self.steering, self.site = participant.steering, participant.devices_by_key()
        self.supply = participant.supply(setting)
        self.size_kw = float(layout.sizes_kw[index])
        self.flows = [(book, Variable(book.reference_price.size)) for book, _ in layout.books_of(index)]
        """Each of the member's books, and its net purchase there: in kW, or kg per hour of a period."""
        self.devices: list[DeviceModel] = []
        self.constraints: list[Constraint] = []
        self.either: list[Either] = []
        self.private_costs: list[Term] = []
        """What neither the ledger nor a supplier bills."""
        self.billed_costs: list[Term] = []
        self.emissions_kg: list[Term] = []
        self.most_emissions_kg = 0.0
        self.carbon_margin_kg: Term = 0.0
        """Allowances held beyond the emissions that the ledger expects."""
        self.margin_sides_kg: Term = 0.0
        """Their norm is the least margin that would do."""
        self.from_authority_kg: Term = 0.0
        self.limited: list[tuple[Any, Callable[[Metered], Vector]]] = []
        """Variables with a limit or a rule that the finish decides anew, each with its signed value."""
        self.one_way = np.zeros(setting.periods, dtype=bool)
        """The periods in which energy either comes in or goes out, whoever it is with."""

    def add_device(self, device: DeviceModel) -> None:
        self.devices.append(device)
        self.constraints += device.constraints
        self.either += device.either
        self.private_costs.append(device.cost)
        self.emit(device.emissions_kg, device.most_emissions_kg)

    def emit(self, kg: Term, most_kg: float) -> None:
        self.emissions_kg.append(kg)
        self.most_emissions_kg += most_kg

    def flows_of(self, product: str) -> list[tuple[Book, Any]]:
        return [(book, flow) for book, flow in self.flows if book.product == product]

    @property
    def inner_book(self) -> Book | None:
        """If it is a federation, that in which it deals in energy with its members."""
        return next((book for book, _ in self.flows_of(ENERGY) if book.maker == self.index), None)

    def from_devices(self, field: str) -> list[Term]:
        """Return that field of each device that has it."""
        return [term for device in self.devices if (term := getattr(device, field)) is not None]

    def bounded(self, highest: Vector | float, size: int | None = None) -> Any:
        """Return a new variable from zero to `highest`, with one entry a period unless told otherwise."""
        return Variable(self.setting.periods if size is None else size, 0.0, highest)

    def purchases(self, flows: Sequence[Any]) -> list[Any]:
        """Return a variable at or above the positive part of each flow."""
        bought = [Variable(flow.size, 0.0) for flow in flows]
        self.constraints += [part >= flow for part, flow in zip(bought, flows, strict=True)]
        return bought

    def charge_trading_costs(self, product: str, bought_kw: Sequence[Any]) -> None:
        """cost = h * sum(cost with that partner * |flow|),   |flow| = 2 * bought - flow"""
        for (book, flow), bought in zip(self.flows_of(product), bought_kw, strict=True):
            if per_kwh := self.trading_cost(product, book):
                self.billed_costs.append(self.setting.step_h * per_kwh * (2 * bought - flow).sum())

    def trading_cost(self, product: str, book: Book) -> float:
        if len(book.seats) != 2:
            return 0.0
        return self.participant.trading_cost(product, self.opened.names[sum(book.seats) - self.index])

    def generator_factor(self, index: int) -> float:
        """Return a member's kg per kWh, as the authority registered it."""
        return self.opened.terms.roster[self.opened.seats[index]].generator_factor / 10.0**RATE_DECIMALS
