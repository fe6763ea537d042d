"""A member's side of the allocation game. Shares are in kWh, counted from the least that it can do."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from agents.devices.elastic import Elastic
from agents.devices.generator import Generator
from agents.extensions.alternation.steps import Note
from agents.member.attempt import Attempt
from agents.model.balances.draft import Draft
from agents.public.products import CARBON, ENERGY, NETWORK
from clearing.algorithms.allocation import Call, Side, best_reply
from clearing.arrays import Vector
from clearing.books import Book
from clearing.expressions import Term, total
from clearing.model import Model
from ledger.units import CARBON_DECIMALS

_FREE_STEP = 1e6
_EXACT = 1e-7  # of the member's size


def side_of(draft: Draft) -> Side | None:
    """Return the side on which a member plays, or None if it must bid for itself in the market.

    The game shares out each period's energy on its own, and needs one best reply to every call. So a
    player has one device with a choice, whose cost curves and whose periods are not coupled.
    """
    if any(book.product not in (ENERGY, CARBON, NETWORK) for book, _ in draft.flows):
        return None
    if any(book.as_negotiated for book, _ in draft.flows_of(ENERGY)):  # its supplier is a second choice
        return None
    if draft.from_devices("heat_kw") or draft.from_devices("gas_kw"):
        return None
    devices = zip(draft.participant.devices(), draft.devices, strict=True)
    match [device for device, model in devices if np.any(model.highest_kw > model.lowest_kw)]:
        case [Elastic(satiation_per_kw2h=curve)] if curve > 0:
            return Side.CONSUMERS
        case [Generator(cost_per_kw2h=curve, can_stop=False, ramp_kw_per_hour=None)] if curve > 0:
            return Side.PRODUCERS
    return None


def passed_on(flows: Sequence[tuple[Book, Any]], h: float, drawn_kw: Term, short_kg: Term) -> list[Term]:
    """Return the constraints by which all that is drawn, and all allowances, go through the books."""
    return [h * flow == short_kg if book.product == CARBON else flow == drawn_kw for book, flow in flows]


class Player:
    """While it plays, the member deals with its federation alone, and not with the grid."""

    def __init__(self, attempt: Attempt, side: Side) -> None:
        self._attempt, self._side, self._exact = attempt, side, attempt.local.program
        draft, opened, generator = attempt.site.draft, attempt.opened, attempt.participant.generator
        h, zero = draft.setting.step_h, np.zeros(draft.setting.periods)
        lowest_kw, highest_kw = (sum(draft.from_devices(end), zero) for end in ("lowest_kw", "highest_kw"))
        self._base_kwh = -h * (highest_kw if side is Side.CONSUMERS else lowest_kw)
        held = opened.terms.roster[opened.seats[draft.index]].allowance + opened.banked[draft.index]
        allowance_kg = held / 10**CARBON_DECIMALS - attempt.participant.bank_kg
        least_kg = generator.carbon_kg_per_kwh * generator.min_kw * h * zero.size if generator else 0.0
        self.enrolment = Note(self._base_kwh, h * (highest_kw - lowest_kw), side, least_kg - allowance_kg)
        """What it draws with no share, the largest share, and the allowances that it lacks with none."""

        drawn_kw = -total(draft.from_devices("injection_kw"))
        short_kg = total(draft.from_devices("emissions_kg")) - allowance_kg
        constraints = [
            *(constraint for device in draft.devices for constraint in device.constraints),
            *(reserve_kw == 0 for reserve_kw in draft.from_devices("reserve_kw")),
            *passed_on(draft.flows, h, drawn_kw, short_kg),
        ]
        whole = attempt.site.model
        model = Model(draft.private_costs, constraints, (), (), whole.flows, h, whole.fixed_cost)
        attempt.local.remodel(attempt.compile(model))
        self._energy = attempt.ports_of(ENERGY)
        self._share, self._call = zero, Call(zero + np.nan, zero)

    def bid(self, call: Call) -> Vector:
        if not np.array_equal(call, self._call):
            tolerance = _EXACT * self._exact.quantity_unit
            self._share, self._call = best_reply(call, self._respond, self._share, tolerance), call
        return self._share

    def _respond(self, price: Vector, centre: Vector, slope: Vector) -> Vector:
        """The lot's players have one bus and one carbon factor, so only the energy has a price here."""
        local, energy = self._attempt.local, self._energy
        prices, centres, steps = (
            np.zeros(energy.size),
            local.positions.copy(),
            _FREE_STEP * local.reference_step,
        )
        prices[energy], centres[energy] = price, self._base_kwh + self._side * centre
        steps[energy] = 1 / np.maximum(slope, 1 / steps[energy])
        return np.asarray(
            self._side * (local.respond(prices, centres, steps, exactly=True)[energy] - self._base_kwh)
        )

    def hand_back(self, price: Vector) -> None:
        """Go back to the member's whole problem, at the share that it won."""
        local = self._attempt.local
        positions = local.positions
        local.remodel(self._exact)
        local.positions, local.marginal_price = positions, price
        local.firm_up()
        self._attempt.forget_account()
