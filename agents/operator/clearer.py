"""Clearing one attempt at a day: negotiate, finish exactly, and go on until the result is proven."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain

from agents.algorithms import BARGAINING, FROM_PRICES, part_of
from agents.operator.allotment import allot
from agents.operator.diagnosis import cap_too_low
from agents.operator.hard_cap import CappedNegotiation
from agents.operator.making_whole import whole_prices
from agents.operator.negotiation import FIRST_RESIDUAL
from agents.operator.power_flow_check import check_power_flow
from agents.operator.rounds import Rounds
from agents.operator.search import Search
from agents.operator.stop_test import SOLVER_ERROR, Cleared, StopTest, Trial, cones_are_tight
from agents.protocol import messages
from agents.protocol.acceptance import PROVEN_WITHIN, Acceptance
from agents.public.prices import day_prices, prices_may_move, project_prices, rule_prices
from agents.public.products import ENERGY, NETWORK, NETWORK_PRODUCTS, RESERVE
from agents.public.scales import dust_kwh
from agents.public.setting import Setting
from clearing.algorithms.central import Central
from clearing.algorithms.open_prices import centre_open_prices
from clearing.arrays import Vector
from clearing.errors import Infeasible, NoConvergence
from clearing.local.problem import LocalProblem
from ledger.units import RATE_DECIMALS

# Here prices are right to about a hundredth. Beyond it PAC is slower than `pool`, and its blurring fades.
_HAND_OVER = 0.03
_MAX_FINISHES = 24
_TIDY_FINISHES = 8
_FINER_FINISHES = 4  # after so many, a gap that is within the cost of rounding will do
_MAX_BREACHES = 4
_MAX_UNFAIR = 3  # if finer prices leave a member worse off this often, its pins are the cause
_PLAN_RESIDUAL = 2e-5


def clear(
    rounds: Rounds,
    setting: Setting,
    opened: messages.Open,
    algorithm: str,
    watch: Callable[[int, float], None],
    problems: Callable[[], Sequence[LocalProblem]],
) -> Cleared:
    """Leave the agents, who have been sent `opened`, with trades that they can sign.

    Only `central` calls `problems`, which hands over every agent's private problem.
    """
    clearer = Clearer(rounds, setting, opened, watch, problems)
    try:
        cleared: Cleared = part_of(algorithm, "lead")(clearer, algorithm)
    except Infeasible:
        if setting.network is None:
            raise
        # Limits are drawn in to leave room for rounding, and a day may need that room too.
        rounds.sum_of(messages.DropMargin())
        clearer = Clearer(rounds, setting, opened, watch, problems, has_margin=False)
        cleared = part_of(algorithm, "lead")(clearer, algorithm)
    if setting.market.pricing == "bargained":
        cleared = part_of(BARGAINING, "lead")(clearer, cleared)
    elif setting.expected_price is not None:
        clearer.move_to_expected_price()
    price = clearer.trial.price if hasattr(clearer, "trial") else rule_prices(setting, clearer.layout)
    return replace(
        cleared, phases=dict(rounds.phases), prices=day_prices(setting, clearer.layout, price, opened.terms)
    )


def plan(
    rounds: Rounds,
    setting: Setting,
    opened: messages.Open,
    algorithm: str,
    problems: Callable[[], Sequence[LocalProblem]],
    exact: bool,
) -> Vector | None:
    """Leave the agents with schedules that fit together, and return the price of energy if all face one.

    Nobody trades on a plan, so it needs no exact finish, and no pair need talk: all but `central` use `pool`.
    Unless `exact`, opposite flows may run together. A device that follows such a plan nets them, and the
    search that would part them takes a hundred times as long as the plan.
    """
    return Clearer(rounds, setting, opened, lambda *_: None, problems).plan(algorithm == "central", exact)


class Clearer(CappedNegotiation):
    def __init__(
        self,
        rounds: Rounds,
        setting: Setting,
        opened: messages.Open,
        watch: Callable[[int, float], None],
        problems: Callable[[], Sequence[LocalProblem]],
        has_margin: bool = True,
    ) -> None:
        super().__init__(rounds, setting, opened, watch)
        self._problems, self._has_margin, self._dust = problems, has_margin, 0.0
        self._stop_test = StopTest(setting, self.layout, opened.terms)
        plain_carbon = setting.carbon is None or (setting.carbon.trading and not setting.consumer_answers)
        self._same_terms = plain_carbon and not any(
            profile.has_wholesale or profile.own_prices or profile.has_trading_costs or profile.federation
            for profile in opened.profiles
        )

    @cached_property
    def _search(self) -> Search:
        """The two refer to each other. A plan that needs no search is freed without the garbage collector."""
        return Search(self)

    def negotiate(self, method: str) -> Cleared:
        self.start(method)
        if self._method.random:
            self.residual = _HAND_OVER  # secret factors break ties at random, so `pool` evens them out
            self.converge()
            self.residual = FIRST_RESIDUAL
            self.start(FROM_PRICES)
        self.converge()
        return self.finish()

    def solve_centrally(self, _name: str) -> Cleared:
        """Finish what one solve gives the agents behind the transport's back."""
        central = Central(self._problems(), self.layout)
        self._solve_centrally = central.solve
        self.converge()
        cleared = self.finish()
        proven = cleared.proven_optimal or (
            central.within(PROVEN_WITHIN) and cones_are_tight(cleared.power_flow)
        )
        return replace(cleared, proven_optimal=proven, figures={**cleared.figures, **central.figures()})

    def plan(self, centrally: bool, exact: bool) -> Vector | None:
        energy, expected = self._one_energy_book(), self.setting.expected_price
        if centrally:
            self._solve_centrally = Central(self._problems(), self.layout).solve
        else:
            self.residual = _PLAN_RESIDUAL
            if energy is not None and expected is not None:
                self.price = self.price.copy()
                self.price[energy] = expected
            self.start(FROM_PRICES if energy is not None and expected is not None else "pool")
        self.converge()
        if exact:
            self._search.firm_up(stiff=False)
        return None if energy is None else self.price[energy]

    def _one_energy_book(self) -> slice | None:
        spans = [span for book, span in self.layout.placed if book.product == ENERGY]
        return spans[0] if len(spans) == 1 else None

    def move_to_expected_price(self) -> None:
        """Trade at what a plan expects energy to be worth, unless someone would then rather not trade.

        On the mean forecast alone the price jumps between the tariffs, and stores would pay the import price
        for a surplus that is nearly certain.
        """
        proven, price = self.trial, self.trial.price.copy()
        if (energy := self._one_energy_book()) is None:
            return
        price[energy] = self.setting.expected_price
        expected = project_prices(self.setting, self.layout, price, self._same_terms).round(RATE_DECIMALS)
        moved = self.try_out(proven.marginal_price, self._dust, expected).acceptance
        if moved is None or moved.unfit > 0.5 or moved.worse_off > 0.5:
            paid = None if proven.price is proven.marginal_price else proven.price
            self.try_out(proven.marginal_price, self._dust, paid)

    def share_pro_rata(self, _name: str) -> Cleared:
        """Share feed-in in proportion to demand, except where the grid pays more for it than it charges."""
        self.rounds.sum_of(messages.FollowRule())
        grid, whole = self.setting.grid, ~self.layout.goods_of(RESERVE)
        whole[self.layout.goods_of(ENERGY)] = grid.export_price <= grid.import_price
        price = rule_prices(self.setting, self.layout)
        allotted = allot(self.rounds.transport, self.layout, self.opened, price, 0.0, whole)
        if short_kg := float(allotted.shortage @ self._hard_cap):
            raise Infeasible(cap_too_low(short_kg, "under the pro-rata rule"))
        return Cleared(None, proven_optimal=False)

    def finish(self) -> Cleared:
        """Allot exact trades, and negotiate on until they are proven. `trial` then holds them."""
        try:
            return self._finish()
        except Infeasible as error:
            if not self._search.retreated:
                raise
            raise Infeasible(
                "a plan keeps every limit, but no prices were found at which each member does as well by it "
                f"as alone. With the on/off and one-way choices that they make alone, {error}"
            ) from None

    def _finish(self) -> Cleared:
        layout, unfair, breached = self.layout, 0, 0
        for finish in range(_MAX_FINISHES):
            # Tidying moves a large member's positions by a hair, which may be much to a small one.
            self._search.firm_up(stiff=finish > 0)
            tidy = self._tidy and finish < _TIDY_FINISHES
            dust = self._dust = dust_kwh(layout.sizes_kw, self.setting.step_h) if tidy else 0.0
            trial = self.try_out(project_prices(self.setting, layout, self.price, self._same_terms), dust)
            acceptance = trial.acceptance
            if acceptance is None:
                self._aim_above(trial.allotted.shortage * self._hard_cap)
            elif self._stop_test.accepts(trial):
                if finish < _FINER_FINISHES and self._stop_test.is_coarse(acceptance):
                    self._tidy = False
                    self._tighten()
                elif self._stop_test.accepts(self._centred(trial, dust)):
                    return self.cleared(self.trial)
            elif (
                self._stop_test.converged(acceptance)
                and trial.power_flow is not None
                and trial.power_flow.breaches
            ):
                if (breached := breached + 1) == _MAX_BREACHES:
                    raise Infeasible(
                        f"by an exact power flow, {trial.power_flow.breaches[0]}. The network's convex model "
                        'missed that, so its cones are not tight. Use operator = "single", or ease the limit'
                    )
                self._tighten()
            elif self._stop_test.converged(acceptance) and acceptance.pinned > 0.5:
                unfair += 1
                if self._made_whole(trial, dust, with_network=unfair >= _MAX_UNFAIR):
                    return self.cleared(self.trial)
                if unfair == _MAX_UNFAIR:
                    self._search.retreat()
                else:
                    self._tighten()
            else:
                self._tighten()
            self.converge()
        if acceptance is None:
            raise Infeasible(cap_too_low(None, "once quantities are rounded"))
        within = f"{PROVEN_WITHIN:.2%}" if self.setting.market.max_gap is None else "max_gap"
        raise NoConvergence(f"no plan was proven within {within} of the optimum in {_MAX_FINISHES} tries")

    def _made_whole(self, trial: Trial, dust: float, with_network: bool) -> bool:
        """Move the prices as little as leaves nobody worse off than alone, and return whether any do.

        Where members could not all manage alone on the network, only its price can tell them so.
        """
        if not prices_may_move(self.setting, self.opened.profiles):
            return False
        held = self.layout.goods_of(*NETWORK_PRODUCTS) & ~(self.layout.goods_of(NETWORK) & with_network)
        paid = whole_prices(
            self.rounds, self.layout, trial.price, self.layout.goods_of(ENERGY, NETWORK), held
        )
        return paid is not None and self._stop_test.accepts(self.try_out(trial.price, dust, paid))

    def _centred(self, trial: Trial, dust: float) -> Trial:
        """Move the prices that the optimum leaves open. They stand if they are proven as well."""
        held = self.layout.goods_of(*NETWORK_PRODUCTS)
        centred = centre_open_prices(
            self.layout,
            trial.price,
            trial.allotted.traded,
            held,
            lambda p: self.rounds.sum_of(messages.Probe(p)),
        )
        if centred is trial.price or self._stop_test.accepts(self.try_out(centred, dust)):
            return self.trial
        return self.try_out(trial.price, dust)

    def try_out(self, price: Vector, dust: float, paid: Vector | None = None) -> Trial:
        """Allot trades at these prices, or at `paid`, and have the members assess them."""
        price, acceptance, power_flow = price.round(RATE_DECIMALS), None, None
        assess, price = messages.Assess(price, paid), price if paid is None else paid
        allotted = allot(self.rounds.transport, self.layout, self.opened, price, dust)
        if not allotted.shortage[self._hard_cap].any():
            acceptance = Acceptance(*self.rounds.sum_of(assess))
            if self.setting.network is not None:
                trades = chain.from_iterable(allotted.trades.values())
                power_flow = check_power_flow(
                    self.setting, self.opened, self.layout, trades, price, self._has_margin
                )
                if self.setting.has_voltages:
                    true_kw = max(
                        float(power_flow.flow.losses_kw.mean()), SOLVER_ERROR * self.layout.total_kw
                    )
                    power_flow = replace(
                        power_flow, cone_gap=acceptance.losses * self.layout.total_kw / true_kw - 1
                    )
        self.trial = Trial(price, allotted, acceptance, power_flow, assess.price)
        return self.trial

    def cleared(self, trial: Trial) -> Cleared:
        return self._stop_test.cleared(trial, self._figures)
