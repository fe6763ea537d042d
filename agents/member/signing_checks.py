"""Whether the trades that a member is asked to sign are those that it negotiated.

In one process the operator is our own code. Elsewhere it may ask anything in any order, so these
checks follow the orders, and let a member sign only at the end of a proper finish.
"""

from collections import Counter, defaultdict
from collections.abc import Collection

import numpy as np

from agents.algorithms import offered
from agents.errors import Refusal
from agents.member.agent import Agent
from agents.protocol import messages
from agents.protocol.acceptance import PROVEN_WITHIN, Acceptance
from agents.protocol.bargaining_steps import Phase
from agents.public.prices import day_prices, prices_may_move, rule_prices
from agents.public.products import ENERGY, Stage, ledger_code
from clearing.arrays import Vector
from ledger.bills import bill_of
from ledger.statement import Binding, Statement, Trade
from ledger.units import MONEY_DECIMALS, RATE_DECIMALS, to_units

# The tolerance grows with the sizes that others declare, so a loss is also kept to this share of the
# member's own day.
_MOST_LOSS_SHARE = 0.01
_UNFIXING = messages.Recall, messages.Reconsider, messages.Retreat, messages.Unpin, messages.DropMargin
"""These change a member's schedule or its pins, so that it must fix them anew."""


class SigningChecks:
    def __init__(self, agent: Agent, algorithms: Collection[str]) -> None:
        """`algorithms` are those that the member accepts. The terms name one of them, unless in format 1."""
        self._agent, self._attempt = agent, agent.attempt
        named = self._attempt.opened.terms.algorithm
        self._algorithms = {named} & {*algorithms} if named else algorithms
        if not self._algorithms:
            raise Refusal(f"the terms name the algorithm {named!r}, which its own file does not accept")
        self._price = rule_prices(self._attempt.setting, self._attempt.layout)
        self._firm = self._by_rule = self._approximate = self._bargaining = self._has_begun = False
        self._needs: dict[Stage, tuple[int, ...]] = {}
        self._trades: dict[Stage, tuple[Trade, ...]] = {}
        self._assessed: Statement | Refusal = Refusal("it never assessed its trades")

    def follow(self, order: messages.Order, reply: messages.Reply) -> None:
        """Take note of an order that the agent has carried out."""
        match order, reply:
            case messages.Round(task=messages.Negotiate(begin=begin)), _:
                # Later rounds may start a method that finishes the first one's work.
                if not self._has_begun and not any(offered()[name].extension for name in self._algorithms):
                    self._require_named(str(begin))
                self._has_begun, self._firm, self._by_rule = True, False, False
            case messages.Round(task=task), _ if isinstance(task, _UNFIXING):
                self._firm = self._by_rule = False
            case messages.Round(task=messages.FirmUp()), _:
                self._firm, self._by_rule = not self._agent.last_summand.any(), False
            case messages.Round(task=messages.FollowRule()), _:
                self._require_named("pro-rata")
                self._firm = self._by_rule = True
                self._price = rule_prices(self._attempt.setting, self._attempt.layout)
            case messages.Round(task=messages.Step(extension="bargaining", step=step)), _:
                self._follow_bargain(step)
            case messages.Round(task=messages.Step(extension=extension)), _:
                self._require_named(extension)
                self._approximate, self._by_rule = True, False
            case messages.Round(task=messages.Assess(price=price, paid=paid)), _:
                self._price = price if paid is None else paid
                try:
                    if paid is not None and not self._may_be_paid(price, paid):
                        raise Refusal("its prices were moved, on a day that gives no cause for that")
                    self._assessed = self._checked(self._price)
                    self._check_regret(Acceptance(*self._agent.last_summand))
                except Refusal as refusal:
                    self._assessed = refusal  # it may be only a trial
            case messages.Reveal(stage=stage), messages.Needs(needs=needs):
                self._needs[stage] = needs
                self._trades.pop(stage, None)
            case messages.Allot(stage=stage, trades=trades), _:
                self._trades[stage] = trades

    def check(self, binding: Binding) -> None:
        """Raise `Refusal` unless the member should sign."""
        attempt = self._attempt
        if self._by_rule:
            self._checked(self._price)
        else:
            self._require_assessed()
        if binding.format != 1:
            self._check_mandate(binding)
        outcome, layout = attempt.outcome(), attempt.layout
        own_day = layout.money_scale * layout.sizes_kw[attempt.index] / layout.total_kw
        allowed = min(attempt.opened.terms.tolerance / 10**MONEY_DECIMALS, _MOST_LOSS_SHARE * own_day)
        if outcome.cost_alone is not None and outcome.cost > outcome.cost_alone + allowed:
            raise Refusal("it would be worse off than alone")

    def _require_named(self, algorithm: str) -> None:
        """Some algorithms show more, or prove no bound on its regret, so none may come unannounced."""
        if algorithm not in self._algorithms:
            raise Refusal(
                f"it was asked for a step of {algorithm!r}, to which it has not agreed for this day"
            )

    def _check_mandate(self, binding: Binding) -> None:
        attempt, terms = self._attempt, self._attempt.opened.terms
        if binding.prices != day_prices(attempt.setting, attempt.layout, self._price, terms):
            raise Refusal("it was asked to sign other prices than those that it assessed")
        statement = attempt.account.statement()
        seat = terms.roster[statement.seat]
        if seat.mandate and bill_of(statement, terms).amount + seat.collateral > seat.mandate.limit:
            raise Refusal("its bill and collateral would pass the limit of its mandate")

    def _may_be_paid(self, price: Vector, paid: Vector) -> bool:
        """On forecasts, energy may move towards the price of the plan that the member adopted."""
        attempt, towards = self._attempt, price.copy()
        if prices_may_move(attempt.setting, attempt.opened.profiles):
            return True
        if attempt.setting.expected_price is None:
            return False
        for book, span in attempt.layout.placed:
            if book.product == ENERGY:
                towards[span] = attempt.setting.expected_price
        return bool((np.abs(paid - towards) <= np.abs(price - towards) + 10.0**-RATE_DECIMALS).all())

    def _require_assessed(self) -> None:
        if isinstance(self._assessed, Refusal):
            raise self._assessed
        if self._assessed != self._attempt.account.statement():
            raise Refusal("its trades are not those that it assessed in the committed rounds")

    def _follow_bargain(self, step: str) -> None:
        """A bargain starts from the assessed trades, and its last step checks their new prices."""
        if self._attempt.setting.market.pricing != "bargained":
            raise Refusal("its public file does not say that prices are bargained")
        if not self._bargaining:
            self._require_assessed()
        self._bargaining, self._by_rule = True, False
        if step == Phase.CONFIRM:
            self._assessed = self._attempt.account.statement()

    def _checked(self, price: Vector) -> Statement:
        if not self._firm:
            raise Refusal("its schedule was never fixed, so its devices might not deliver it")
        for stage, trades in self._trades.items():
            self._check_stage(stage, trades, price[self._attempt.ports])
        return self._attempt.account.statement()

    def _check_stage(self, stage: Stage, trades: tuple[Trade, ...], price: Vector) -> None:
        """Each trade has the price of its good, and a period's add up to no more than the member needs."""
        attempt, product = self._attempt, stage.product
        books = [(book, span) for book, span in attempt.layout.books_of(attempt.index) if stage.holds(book)]
        needs = iter(self._needs.get(stage, ()))
        prices: defaultdict[int, set[int]] = defaultdict(set)
        to_buy, to_sell, bought = Counter[int](), Counter[int](), Counter[int]()
        for book, span in books:
            for period, rate in enumerate(price[span]):
                prices[period].add(to_units(rate, RATE_DECIMALS))
                need = 0 if book.maker == attempt.index else next(needs, 0)
                (to_buy if need > 0 else to_sell)[period] += need
        seat = attempt.opened.seats[attempt.index]
        for trade in trades:
            if trade.price not in prices[trade.period] or trade.product != ledger_code(product):
                raise Refusal(f"a trade of {product} in period {trade.period} is not at the negotiated price")
            bought[trade.period] += trade.quantity if trade.buyer == seat else -trade.quantity
        if any(book.maker == attempt.index for book, _ in books):
            return  # a maker takes whatever the others need, and judges that by its cost
        for period, quantity in bought.items():
            if not to_sell[period] <= quantity <= to_buy[period]:
                raise Refusal(f"its trades of {product} in period {period} are more than its devices need")

    def _check_regret(self, acceptance: Acceptance) -> None:
        """The members' regrets add up to a proven share of their costs, which the dearest tariff bounds."""
        setting, layout = self._attempt.setting, self._attempt.layout
        dearest = float(np.abs([setting.grid.import_price, setting.grid.export_price]).max())
        costs = dearest * layout.total_kw * setting.step_h * setting.periods / layout.money_scale
        # The papers' outer loops stop short of the optimum, so they promise no bound.
        if acceptance.pinned_regret > PROVEN_WITHIN * max(costs, 1) and not self._approximate:
            raise Refusal("it was allotted less than it negotiated")
