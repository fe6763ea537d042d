"""An agent's work on one attempt at a day: it answers each task from its own problem."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from agents.algorithms import part_of
from agents.devices.base import SetPoints
from agents.errors import Refusal
from agents.member.diagnosis import no_schedule
from agents.model.account import Account
from agents.model.balances.draft import Draft
from agents.model.layout import lay_out_market
from agents.model.schedule import Outcome
from agents.model.site import SiteModel
from agents.participant import Participant
from agents.protocol import messages
from agents.protocol.acceptance import Acceptance
from agents.public.network import MARGIN
from agents.public.prices import sharing_price
from agents.public.products import (
    CARBON,
    ENERGY,
    NETWORK_PRODUCTS,
    RESERVE,
    SHARE,
    Stage,
    ledger_unit,
    price_scale,
)
from agents.public.setting import Setting
from clearing.algorithms.negotiation import Bidder, BidderView, Move
from clearing.algorithms.open_prices import objection_summand
from clearing.arrays import Flags, Vector
from clearing.errors import Infeasible, SolverFailed
from clearing.local.choices import Choices
from clearing.local.problem import LocalProblem
from clearing.local.program import Program
from clearing.model import Model
from ledger.statement import Statement, Trade
from ledger.units import CARBON_DECIMALS, MONEY_DECIMALS, to_units

_SLACK = 1e-6  # of a member's size: the accuracy of its solver


class Extension(Protocol):
    """It may also have `check()`, which raises `Refusal` if the member must not sign what it holds."""

    def move(self, step: str, notice: Vector, inbox: Mapping[int, Vector]) -> Move: ...


class Attempt:
    def __init__(
        self,
        participant: Participant,
        setting: Setting,
        opened: messages.Open,
        index: int,
        uniform: Callable[[int], Vector],
    ) -> None:
        self.participant, self.setting, self.opened, self.index = participant, setting, opened, index
        self.layout = layout = lay_out_market(setting, opened)
        self._allowance = opened.terms.roster[opened.seats[index]].allowance + opened.banked[index]
        if participant.bank_kg:
            self._allowance -= to_units(participant.bank_kg, CARBON_DECIMALS)
        self.site = self._site(participant, MARGIN)
        self.ports = layout.ports(index)
        self.local = LocalProblem(
            self.compile(self.site.model),
            layout.quantity(index) / layout.price_scale[self.ports],
            self.ports_of(*NETWORK_PRODUCTS),
        )
        self.view = BidderView(self.local, layout, index, uniform)
        self._bidder: Bidder | None = None
        self._extensions: dict[str, Extension] = {}
        self._trades: dict[Stage, Sequence[Trade]] = {}
        self._follows_rule = self._unfit = False
        self._assessed = np.zeros(self.ports.size), 0.0
        """The prices of the trades that it last assessed, and its cost with them."""
        self._tolerance = opened.terms.tolerance / 10.0**MONEY_DECIMALS

    @cached_property
    def _choices(self) -> Choices:
        return Choices(self.local, self.view.uniform(4).tobytes())

    def _site(self, participant: Participant, network_margin: float) -> SiteModel:
        draft = Draft(participant, self.setting, self.opened, self.layout, self.index, network_margin)
        return SiteModel(draft, self._allowance / 10**CARBON_DECIMALS)

    def compile(self, model: Model) -> Program:
        return Program(model, float(self.layout.sizes_kw[self.index]), price_scale(self.setting))

    def perform(self, task: messages.Task, inbox: Mapping[int, Vector]) -> Move:
        try:
            return self._answer(task, inbox)
        except Infeasible:
            if self.local.pins.any():
                raise
            raise no_schedule(self.participant, self._has_schedule) from None

    def _has_schedule(self, participant: Participant) -> bool:
        try:
            self.compile(self._site(participant, 0.0).model).conic.minimiser()
        except (Infeasible, SolverFailed):
            return False
        return True

    def _answer(self, task: messages.Task, inbox: Mapping[int, Vector]) -> Move:
        local, ports = self.local, self.ports
        match task:
            case messages.Negotiate(notice, begin):
                if begin is not None:
                    self._bidder = part_of(begin, "method").bidder(self.view)
                assert self._bidder is not None, "the first round names a method"
                return self._bidder.move(notice, inbox)
            case messages.FirmUp(price, everywhere, stiff):
                local.firm_up(stiff=stiff)
                self.forget_account()
                return Move({}, np.array([float(local.separate_flows(price[ports], everywhere))]))
            case messages.Retreat():
                local.retreat()
                return Move({}, np.zeros(1))
            case messages.Unpin():
                local.pin(np.zeros_like(local.pins))
                return Move({}, np.zeros(1))
            case messages.FollowRule():
                self._follow_rule()
                return Move({}, np.zeros(1))
            case messages.Probe(price):
                objection = np.zeros(price.size)
                objection[ports] = local.objection(price[ports])
                return Move({}, objection_summand(objection / self.layout.price_scale))
            case messages.Least(weights, any_pins):
                return Move({}, np.array([local.least(weights[ports], any_pins)]))
            case messages.Assess(price, paid):
                return Move({}, np.array(self._assess(price[ports], None if paid is None else paid[ports])))
            case messages.Losses(price):
                return Move({}, self._losses(price[ports]))
            case messages.Mark(price):
                self._choices.mark()
                cost = local.cost() + price[ports] @ local.positions
                costs = np.array([cost, abs(cost), local.best_cost(price[ports], pinned=True)])
                return Move(
                    {}, np.append(costs / self.layout.money_scale, self._among_goods(local.positions))
                )
            case messages.Recall(marks, weights, price):
                self._choices.recall(marks, weights, price[ports])
                return Move({}, np.zeros(1))
            case messages.Reconsider(bid, ask, least_gain, group, groups, others, reach):
                asked, before = (self.index % groups == group) != others, local.positions
                most_move = self.view.quantity * (np.inf if reach is None else reach)
                moves = asked and self._choices.reconsider(bid[ports], ask[ports], most_move, least_gain)
                moved = self._among_goods(np.abs(local.positions - before))
                return Move({}, np.concatenate([[moves, self._choices.fingerprint()], moved]))
            case messages.DropMargin():
                self.site, self._extensions = self._site(self.participant, 0.0), {}
                self.__dict__.pop("_choices", None)
                local.remodel(self.compile(self.site.model))
                self.forget_account()
                return Move({}, np.zeros(1))
            case messages.Step(extension, step, notice):
                if extension not in self._extensions:
                    self._extensions[extension] = part_of(extension, "extension")(self)
                return self._extensions[extension].move(step, notice, inbox)

    def _among_goods(self, positions: Vector) -> Vector:
        spread = np.zeros(self.layout.reference_price.size)
        spread[self.ports] = positions
        return spread / self.layout.total_quantity

    def ports_of(self, *products: str) -> Flags:
        chosen = np.zeros(self.ports.size, dtype=bool)
        for book, span in self.layout.books_of(self.index):
            chosen[span] = book.product in products
        return chosen

    def _follow_rule(self) -> None:
        # Whoever cannot keep a hard cap alone counts on allowances being shared too.
        closed = ~self.ports_of(CARBON) | (self.local.alone is not None)
        self.local.keep_to_itself(closed, self.layout.reference_price[self.ports])
        self._follows_rule = True
        self.forget_account()

    @cached_property
    def account(self) -> Account:
        # An extension may solve again and keep the schedule, so its limits are checked on this solution.
        self._breach_kw = partial(self.local.program.breach, self.local.z.copy())
        self.local.program.load(self.local.z)
        return Account(self.site.draft, self._allowance, self.site.schedule(), self._trades)

    def set_points(self) -> SetPoints:
        self.local.program.load(self.local.z)
        return self.site.set_points()

    def forget_account(self) -> None:
        """Call when the schedule has changed."""
        self.__dict__.pop("account", None)
        self._unfit = False

    def reveal(self, stage: Stage, dust: int) -> messages.Needs:
        placed = ((book, span) for book, span in self.layout.books_of(self.index) if stage.holds(book))
        positions = [(book, self.local.positions[span]) for book, span in placed]
        if self._follows_rule and stage.product == ENERGY:
            positions = [(book, self._shared_by_rule()) for book, _ in positions]
        return self.account.reveal(stage, positions, dust)

    def _shared_by_rule(self) -> Vector:
        """Return all that it draws or feeds in, but for periods in which its own tariff beats the rule."""
        setting, drawn_kw = self.setting, self.account.schedule.demand_kw
        supply, price = self.participant.supply(setting), sharing_price(setting)
        gains = np.where(
            drawn_kw > 0,
            price + setting.market.fee_per_kwh <= supply.import_price,
            price >= supply.export_price,
        )
        return np.asarray(setting.step_h * drawn_kw * (gains | (not self.participant.profile().own_prices)))

    def allot(self, stage: Stage, trades: Sequence[Trade]) -> None:
        """Take a stage's trades. They differ from the negotiation by a hair, to which a schedule may bend."""
        self._trades[stage] = trades
        positions = self.local.positions
        lowest, highest = np.full(positions.size, -np.inf), np.full(positions.size, np.inf)
        placed = [(book, span) for book, span in self.layout.books_of(self.index) if stage.holds(book)]
        if stage.product == SHARE and any(book.maker == self.index for book, _ in placed):
            for book, span in placed:
                if book.maker == self.index:
                    lowest[span] = highest[span] = self.account.allotted(book)
        elif stage.product == RESERVE and self.setting.grid.reserve_price is None:
            short = np.array(self.account.unmet(RESERVE)) > 0
            if not short.any():
                return
            for book, span in placed:  # curtail by what is missing
                highest[span] = np.where(short, self.account.allotted(book), positions[span])
        else:
            return
        try:
            self.local.firm_up((lowest, highest))
            self.forget_account()
        except (Infeasible, SolverFailed):  # a problem that is infeasible by a hair can end either way
            self._unfit = True

    def _assess(self, price: Vector, paid: Vector | None) -> Acceptance:
        try:
            cost, scale = self.account.cost(self._honoured_statement()), self.layout.money_scale
        except Refusal:
            return Acceptance(unfit=1)
        local, operates = self.local, self.participant.operates_network
        local.price_ties(price if paid is None else paid)
        pinned = bool(local.pins.any())
        best = local.best_cost(price, pinned=False)
        best_pinned = local.best_cost(price, pinned=True) if pinned else best
        moved = 0.0 if paid is None else float((paid - price) @ self._allotted())
        self._assessed = price if paid is None else paid, cost
        may_lose = paid is not None or cost - best > self._tolerance  # alone costs no less than best
        return Acceptance(
            regret=(cost - moved - best) / scale,
            pinned_regret=(cost - moved - best_pinned) / scale,
            absolute_cost=abs(cost) / scale,
            cost=cost / scale,
            worse_off=may_lose and self._worse_off(cost),
            pinned=pinned,
            losses=float(self.account.schedule.demand_kw.mean()) / self.layout.total_kw if operates else 0.0,
        )

    def _allotted(self) -> Vector:
        return np.concatenate([self.account.allotted(book) for book, _ in self.layout.books_of(self.index)])

    def _losses(self, price: Vector) -> Vector:
        """Return whether it loses at these prices, if so how much and by which trades, and its volumes."""
        (assessed, cost), local, positions = self._assessed, self.local, self._allotted()
        loss, beyond_alone = cost + float((price - assessed) @ positions), positions
        if self.participant.operates_network:
            loss -= max(cost, 0.0)
        else:  # alone, it would pay the network's prices too
            local.price_ties(price)
            if local.alone is None:
                loss = 0.0
            else:
                loss -= local.cost_alone() or 0.0
                beyond_alone = positions - local.program.positions(local.alone)
        loses = loss > self._tolerance / 4 and bool(positions.any())
        lost = np.append([1, loss / self.layout.money_scale], self._among_goods(beyond_alone))
        return np.append(loses * lost, np.abs(self._among_goods(positions)))

    def cost_alone(self) -> float | None:
        """With no trade, at the day's prices for the network. Its operator has no such choice."""
        if self.participant.operates_network:
            return self.account.cost(self.account.statement())
        return self.local.cost_alone()

    def _worse_off(self, cost: float) -> bool:
        alone = self.cost_alone()
        return alone is not None and cost > alone + self._tolerance

    def _honoured_statement(self) -> Statement:
        if self._unfit:
            raise Refusal("its devices could not honour what it was allotted")
        statement, draft = self.account.statement(), self.site.draft
        metered = self.account.metered(statement) if draft.limited else None
        signed = [(variable, value(metered)) for variable, value in draft.limited if metered]
        lot_kw = ledger_unit(ENERGY, self.opened.terms) / self.setting.step_h
        if self._breach_kw(signed) > _SLACK * draft.size_kw + 2 * lot_kw:
            raise Refusal("its schedule, with what it was allotted, would break one of its own limits")
        return statement

    def checked_statement(self) -> Statement:
        """Return the member's side if its devices can honour it and it beats managing alone."""
        statement = self._honoured_statement()
        for extension in self._extensions.values():
            getattr(extension, "check", lambda: None)()
        if not self._follows_rule and self._worse_off(self.account.cost(statement)):
            raise Refusal("it would be worse off than alone")
        return statement

    def outcome(self) -> Outcome:
        account = self.account
        statement, schedule = account.statement(), replace(account.schedule, cost=account.private_cost())
        costs = account.grid_cost(statement), account.cost(statement), self.cost_alone()
        state = self.participant.state_after(self.setting, schedule.set_points)
        return Outcome(schedule, *costs, state, self._demand_charges())

    def _demand_charges(self) -> tuple[float, float]:
        tariff, local = self.participant.tariff, self.local
        if tariff is None or not tariff.demand_per_kw:
            return 0.0, 0.0
        trading = self.account.schedule.supplier_charges
        local.program.load(local.z if local.alone is None else local.alone)
        alone = self.site.schedule().supplier_charges
        return trading - tariff.standing_per_day, alone - tariff.standing_per_day
