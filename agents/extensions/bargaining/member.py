"""A member's side of a bargain. Its costs enter only its own gain, which it sends only into masked sums."""

from collections.abc import Mapping

import numpy as np

from agents.errors import Refusal
from agents.extensions.bargaining.prices import PAYMENT_ERROR, Range, price_ranges
from agents.extensions.bargaining.transfers import Transfers
from agents.extensions.bargaining.weights import Contribution, merit
from agents.member.attempt import Attempt
from agents.protocol.bargaining_steps import NOISE, RESOLUTION, Phase
from agents.public.products import ENERGY, ledger_unit
from clearing.algorithms.negotiation import Move
from clearing.arrays import Vector
from ledger.statement import Product, Statement
from ledger.units import RATE_DECIMALS


class BargainingMember:
    def __init__(self, attempt: Attempt) -> None:
        """Start from the trades that the member holds, which are at marginal prices."""
        self._attempt, opened, setting = attempt, attempt.opened, attempt.setting
        self._seat, statement = opened.seats[attempt.index], attempt.account.statement()
        self._ranges = price_ranges(statement.trades, setting, opened.terms)
        self._contribution = self._contribution_of(statement)
        self._counts = not attempt.participant.operates_network
        self._members = sum(not profile.operates_network for profile in opened.profiles)
        self._kwh_unit = attempt.layout.total_kw * setting.step_h
        self._day_unit = self._kwh_unit * setting.periods

        # Without a way to manage alone there is no threat to bargain with, and marginal prices stand.
        alone = attempt.cost_alone() if self._counts else None
        self._limits = self._limits_by_partner()
        self._bargains = alone is not None and bool(self._limits)
        self._gain = 0.0
        if alone is not None and self._bargains:
            self._gain = max(alone - attempt.account.cost(statement), 0.0)
        self._sold_kwh = self._bought_kwh = self._added_kg = self._merit = self._weight = self._unit = 0.0
        self._transfers: Transfers | None = None

    def move(self, step: str, notice: Vector, inbox: Mapping[int, Vector]) -> Move:
        own, attempt, money_scale = self._contribution, self._attempt, self._attempt.layout.money_scale
        match Phase(step):
            case Phase.VOLUMES:
                traded = own.sold_kwh / self._day_unit, own.bought_kwh / self._day_unit
                summand = [*traded, *self._counts * own.demand_kwh / self._kwh_unit]
            case Phase.CARBON:
                self._sold_kwh, self._bought_kwh = notice[:2] * self._day_unit
                factors = attempt.setting.grid.carbon_kg_per_kwh
                self._added_kg = own.added_kg(notice[2:] * self._kwh_unit, factors)
                summand = [self._counts * abs(self._added_kg) / self._day_unit]
            case Phase.MERIT:
                mean_kg = notice[0] * self._day_unit / self._members if notice[0] > NOISE else 0.0
                self._merit = self._counts * merit(self._added_kg, mean_kg)
                summand = [self._merit]
            case Phase.GAINS:
                weight = own.weight(self._sold_kwh, self._bought_kwh, self._merit / notice[0])
                self._weight = self._bargains * weight
                summand = [self._gain / money_scale, self._weight, float(self._bargains)]
            case Phase.OFFER:
                return self._offer(float(notice[0]), inbox)
            case Phase.PAYMENTS:
                extra = np.zeros(len(attempt.opened.seats))
                extra[attempt.index] = self._agreed_extra() / money_scale
                return Move({}, extra)
            case Phase.CONFIRM:
                self.check()
                summand = [0.0]
        return Move({}, np.array(summand))

    def check(self) -> None:
        """Raise `Refusal` unless the member holds the same trades, at prices that give what it agreed."""
        trades = self._attempt.account.statement().trades
        if [trade[:-1] for trade in trades] != [each.trade[:-1] for each in self._ranges]:
            raise Refusal("its trades are not those over which it bargained")
        extra = 0.0
        for trade, each in zip(trades, self._ranges, strict=True):
            if not each.lowest <= trade.price <= each.highest:
                raise Refusal(f"a bargained price of {trade.product.name.lower()} is outside its range")
            extra += each.money(trade.price) * (1 if trade.buyer == self._seat else -1)
        # Prices are solved for to a share of their room, and then rounded to whole rates.
        allowed = sum(10 * PAYMENT_ERROR * each.room + each.money_per_rate for each in self._ranges)
        if extra > self._agreed_extra() + allowed + 10 * RESOLUTION * self._attempt.layout.money_scale:
            raise Refusal("it would pay more than it agreed in the bargaining")

    def _offer(self, unit: float, inbox: Mapping[int, Vector]) -> Move:
        if not self._limits:
            return Move({}, np.zeros(1))
        if self._transfers is None:
            self._unit, attempt = unit, self._attempt
            limits = {partner: (low / unit, high / unit) for partner, (low, high) in self._limits.items()}
            self._transfers = Transfers(
                attempt.index, self._gain / unit, self._weight, limits, attempt.view.uniform
            )
        return self._transfers.move(inbox)

    def _agreed_extra(self) -> float:
        return 0.0 if self._transfers is None else -self._transfers.agreed * self._unit

    def _limits_by_partner(self) -> dict[int, tuple[float, float]]:
        """Return the least and the most that prices can move to this member, where they can move at all."""
        index_of = {seat: index for index, seat in enumerate(self._attempt.opened.seats)}
        limits: dict[int, tuple[float, float]] = {}
        for each in self._ranges:
            if each.highest > each.lowest:
                partner = index_of[each.trade.seller + each.trade.buyer - self._seat]
                (low, high), (less, more) = limits.get(partner, (0.0, 0.0)), self._received(each)
                limits[partner] = low + less, high + more
        return dict(sorted(limits.items()))

    def _received(self, each: Range) -> tuple[float, float]:
        low, high = each.money(each.lowest), each.money(each.highest)
        return (low, high) if each.trade.seller == self._seat else (-high, -low)

    def _contribution_of(self, statement: Statement) -> Contribution:
        terms = self._attempt.opened.terms
        lot_kwh, sold, bought = ledger_unit(ENERGY, terms), 0, 0
        demand = np.subtract(statement.import_lots, statement.export_lots, dtype=float)
        for trade in statement.trades:
            if trade.product == Product.ENERGY and trade.buyer == self._seat:
                bought += trade.quantity
                demand[trade.period] += trade.quantity
            elif trade.product == Product.ENERGY:
                sold += trade.quantity
                demand[trade.period] -= trade.quantity
        burnt = terms.roster[self._seat].generator_factor * sum(statement.generated_lots)
        burnt += terms.gas_factor * sum(statement.burnt_lots)
        return Contribution(
            sold * lot_kwh, bought * lot_kwh, demand * lot_kwh, burnt * lot_kwh / 10**RATE_DECIMALS
        )
