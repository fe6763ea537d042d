"""One member's private problem, and the questions that a negotiation asks of it.

`f(x)` is the least cost at which the member can honour the positions `x`.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from clearing.arrays import Flags, Vector
from clearing.errors import Infeasible
from clearing.local.conic import Conic
from clearing.local.exclusive import bound_exclusive, solve_exclusive
from clearing.local.program import Program
from clearing.local.solver import Solver

# Among schedules of equal cost this picks the one that curtails and cycles least. In units of the
# price scale; it acts only while positions are held, so it does not move prices.
_TIE_COST = 1e-4
_HOLDING_STEP = 1e-2


class LocalProblem:
    def __init__(self, program: Program, reference_step: Vector, tied: Flags | None = None) -> None:
        """`reference_step` is a large position over a large price difference, for each port.

        `tied` marks the ports, such as the network's, that the member needs even if it does not trade.
        """
        self.reference_step = reference_step
        self._tied = np.zeros(reference_step.size, dtype=bool) if tied is None else tied
        self._tied_price = np.zeros(reference_step.size)
        self.remodel(program)

    def remodel(self, program: Program) -> None:
        """Start afresh from another model of the same ports."""
        self.program = program
        self.pin(np.zeros(program.conic.cost.size, dtype=bool))
        self.take(np.zeros(self.pins.size), np.zeros(program.ports.size))
        self.__dict__.pop("alone", None)

    def forget_path(self) -> None:
        """Make the next answers independent of the earlier ones, which otherwise break ties."""
        self.pin(self.pins)

    def take(self, z: Vector, marginal_price: Vector) -> None:
        """Adopt a solution, with the prices at which it is the member's best choice."""
        self.z, self.positions, self.marginal_price = z, self.program.positions(z), marginal_price

    def cost(self) -> float:
        """Return `f` at the present solution."""
        return self.program.cost(self.z)

    def respond(self, price: Vector, centre: Vector, step: Vector, exactly: bool = False) -> Vector:
        """Move to the `x` that minimises f(x) + price . x + sum((x - centre)^2 / (2 step)).

        Answers become exact as a negotiation settles. One that stands alone must be asked `exactly`.
        """
        solve = self._solver.vertex if exactly else self._solver.step
        self.take(solve(*self._objective(price, centre, step)), price)
        self.marginal_price = price + (self.positions - centre) / step
        return self.positions

    def firm_up(self, limits: tuple[Vector, Vector] | None = None, stiff: bool = False) -> None:
        """Solve exactly for the tidiest schedule near the present positions, and within `limits` if given."""
        solver = self._solver
        if limits is not None:
            pairs, limited = self.program.pairs, self._within(self.conic, *limits)
            solver = Solver(limited.with_zeros(pairs.pins(self.z, pairs.running(self.z))))
        step = _HOLDING_STEP * self.reference_step / (1000 if stiff else 1)
        curvature, cost = self._objective(self.marginal_price, self.positions, step)
        self.take(solver.vertex(curvature, cost + self._tie_costs()), self.marginal_price)

    def objection(self, price: Vector) -> Vector:
        """Return how far `price` must move for the present positions to stay the member's best choice."""
        step = _HOLDING_STEP * self.reference_step
        z = self._solver.vertex(*self._objective(price, self.positions, step))
        return (self.program.positions(z) - self.positions) / step

    def separate_flows(self, price: Vector, everywhere: bool) -> bool:
        """Pin the flows that clash, in the way that suits the member best. Return whether any did."""
        pairs = self.program.pairs
        clashing = pairs.clashing(self.z)
        if not clashing.any():
            return False
        curvature, cost = self._objective(price, self.positions, self.reference_step)
        z = solve_exclusive(replace(self.conic, curvature=curvature, cost=cost), pairs)
        # A pair that is now idle keeps the direction that it leant to.
        self.pin(self.pins | pairs.pins(z + 1e-6 * self.z, clashing | everywhere))
        self.take(z, price)
        return True

    def quoted(self, bid: Vector, ask: Vector, most_move: Vector) -> Conic:
        """Return the program, with no pins, of f(x) + bid . x + (ask - bid) . max(x - present x, 0)."""
        ports, conic = self.program.ports, replace(self.program.conic, cost=self._priced(bid))
        conic = self._within(conic, self.positions - most_move, self.positions + most_move)
        return conic.with_kinks(ports, self.z[ports], (ask - bid) / self.program.price_unit)

    def retreat(self) -> None:
        """Pin flows as they run when the member manages alone, so that doing so is among its choices."""
        if self.alone is not None:
            self.pin(self.program.pairs.pins(self.alone, self.program.pairs.running(self.alone)))

    def price_ties(self, price: Vector) -> None:
        """Say what the tied ports cost when the member manages alone."""
        if (price * self._tied != self._tied_price).any():
            self._tied_price = price * self._tied
            self.__dict__.pop("alone", None)

    @cached_property
    def alone(self) -> Vector | None:
        """The best solution with no trade, or None if there is none."""
        try:
            conic = replace(self._closed(~self._tied), cost=self._priced(self._tied_price))
            return solve_exclusive(conic, self.program.pairs)
        except Infeasible:
            return None

    def cost_alone(self) -> float | None:
        if self.alone is None:
            return None
        return self.program.cost(self.alone) + float(self._tied_price @ self.program.positions(self.alone))

    def keep_to_itself(self, closed: Flags, price: Vector) -> None:
        """Move to the tidiest best schedule with the marked ports closed and the others at `price`."""
        conic = replace(self._closed(closed), cost=self._priced(price) + self._tie_costs())
        pairs = self.program.pairs
        z = solve_exclusive(conic, pairs)
        pinned = Solver(conic.with_zeros(pairs.pins(z, np.ones(pairs.firsts.size, dtype=bool))))
        self.take(pinned.vertex(conic.curvature, conic.cost), price)

    def best_cost(self, price: Vector, pinned: bool) -> float:
        """Return min f(x) + price . x. Summed over a market, this is a bound below its total cost."""
        solver = self._solver if pinned or not self.pins.any() else Solver(self.program.conic)
        z = solver.afresh(self.conic.curvature, self._priced(price))
        return self.program.cost(z) + float(price @ self.program.positions(z))

    def least(self, weights: Vector, any_pins: bool = False) -> float:
        """Return min weights . x over all that the member can honour, whatever it costs.

        With `any_pins` it is a bound below that minimum, from a mixed-integer search.
        """
        cost, unit = np.zeros(self.pins.size), np.abs(weights).max(initial=1e-300)
        cost[self.program.ports] = weights / unit
        if any_pins:
            free = replace(self.program.conic, curvature=0 * cost, cost=cost)
            return float(bound_exclusive(free, self.program.pairs) * unit * self.program.quantity_unit)
        return float(weights @ self.program.positions(self._solver.afresh(0 * cost, cost)))

    def pin(self, pins: Flags) -> None:
        """Hold the marked variables at zero from now on, and no others."""
        self.pins = pins
        self.conic = self.program.conic.with_zeros(pins) if np.count_nonzero(pins) else self.program.conic
        for stale in ("_solver", "movable"):
            self.__dict__.pop(stale, None)

    @cached_property
    def _solver(self) -> Solver:
        return Solver(self.conic)

    @cached_property
    def movable(self) -> Flags:
        """The ports at which the member has any choice."""
        return self._solver.free[self.program.ports]

    def _within(self, conic: Conic, lowest: Vector, highest: Vector) -> Conic:
        """Put bounds on the positions."""
        ports, unit = self.program.ports, self.program.quantity_unit
        lower, upper = conic.lower.copy(), conic.upper.copy()
        lower[ports] = np.maximum(lower[ports], lowest / unit)
        upper[ports] = np.minimum(upper[ports], highest / unit)
        return replace(conic, lower=lower, upper=upper)

    def _closed(self, closed: Flags) -> Conic:
        zeros = np.zeros(self.pins.size, dtype=bool)
        zeros[self.program.ports[closed]] = True
        return self.program.conic.with_zeros(zeros)

    def _priced(self, price: Vector) -> Vector:
        cost = self.conic.cost.copy()
        cost[self.program.ports] += price / self.program.price_unit
        return cost

    def _objective(self, price: Vector, centre: Vector, step: Vector) -> tuple[Vector, Vector]:
        curvature = self.conic.curvature.copy()
        curvature[self.program.ports] += self.program.quantity_unit / self.program.price_unit / step
        return curvature, self._priced(price - centre / step)

    def _tie_costs(self) -> Vector:
        ties = np.zeros(self.pins.size)
        ties[np.concatenate(self.program.pairs)] = _TIE_COST
        ties[self.program.welcome] = -_TIE_COST
        return ties
