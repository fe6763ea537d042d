"""One member's site as a convex model: its devices, its meter, and a balance for each product.

The model bounds what the member takes from the grid and the authority by what its own devices
can use, and what it gives them by what its own devices can make. Where everyone faces the same tariffs,
buying there to sell to a peer never lowers the total: the bounds keep the optimum, and they
keep every position finite at any price.
"""

from collections.abc import Iterable

import numpy as np

from agents.devices.base import SetPoints
from agents.devices.inverter import inverter_limits
from agents.model.balances.carbon import balance_carbon
from agents.model.balances.draft import Draft
from agents.model.balances.energy import balance_energy
from agents.model.balances.gas import balance_gas, balance_heat
from agents.model.balances.network import use_network
from agents.model.balances.reserve import balance_reserve
from agents.model.balances.shares import balance_shares
from agents.model.balances.steering import steer
from agents.model.network_operator import network_model
from agents.model.schedule import COLUMNS, Schedule
from clearing.arrays import Vector
from clearing.expressions import Term, value_of
from clearing.model import Model


class SiteModel:
    """The model, and the expressions by which a solution is read."""

    def __init__(self, draft: Draft, allowance_kg: float) -> None:
        self.draft = draft
        devices, setting = draft.site, draft.setting
        site = [(device, device.model(setting)) for device in devices.values()]
        self._models = {
            key: each.tied(setting, own, site) for key, (each, own) in zip(devices, site, strict=True)
        }
        for key, model in self._models.items():
            draft.add_device(model)
            steer(draft, key, model)
        draft.constraints += inverter_limits(draft.participant.inverter_kw, self._models)
        if draft.participant.operates_network:
            draft.add_device(network_model(draft))
        elif setting.network is not None:
            use_network(draft)
        for balance in (balance_energy, balance_reserve, balance_shares, balance_heat, balance_gas):
            balance(draft)
        balance_carbon(draft, allowance_kg)
        draft.constraints += [
            flow == 0 for book, flow in draft.flows if len(book.seats) == 1 and book.backstop
        ]
        self.model = Model(
            [*draft.private_costs, *draft.billed_costs],
            draft.constraints,
            draft.either,
            [variable for device in draft.devices for variable in device.welcome],
            [flow for _, flow in draft.flows],
            draft.setting.step_h,
            sum(draft.from_devices("fixed_cost")),
        )

    def schedule(self) -> Schedule:
        """Read the devices from the solution that the model's variables hold."""
        draft, zero = self.draft, np.zeros(self.draft.setting.periods)

        def added(terms: Iterable[Term]) -> Vector:
            return sum((value_of(term) for term in terms if term is not None), zero)

        names = dict.fromkeys([*COLUMNS, *(name for device in draft.devices for name in device.columns)])
        billed = (each for each in draft.devices if each.billed_by_supplier)
        charges = sum(_number(each.cost) + each.fixed_cost for each in billed)
        return Schedule(
            columns={name: added(device.columns.get(name) for device in draft.devices) for name in names},
            demand_kw=-added(draft.from_devices("injection_kw")),
            cover_kw=-added(draft.from_devices("reserve_kw")),
            cost=sum(map(_number, draft.private_costs)) + self.model.fixed_cost - charges,
            demand_kvar=-added(draft.from_devices("injection_kvar")),
            gas_kw=added(draft.from_devices("gas_kw")),
            shortfall_kw=added(draft.from_devices("shortfall_kw")),
            from_authority_kg=_number(draft.from_authority_kg),
            carbon_margin_kg=float(np.linalg.norm(value_of(draft.margin_sides_kg))),
            supplier_charges=charges,
            set_points=self.set_points(),
        )

    def set_points(self) -> SetPoints:
        zero, set_points = np.zeros(self.draft.setting.periods), {}
        for key, each in self._models.items():
            reserve = {} if each.reserve_kw is None else {"reserve_kw": each.reserve_kw}
            terms = {"injection_kw": each.injection_kw, **reserve, **each.columns, **each.set_points}
            set_points[key] = {name: zero + value_of(term) for name, term in terms.items()}
        return set_points


def _number(term: Term) -> float:
    return term if type(term) is float else float(np.sum(value_of(term)))
