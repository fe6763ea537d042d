"""The benchmark: one solve that sees every member's problem. It gives up all privacy."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from clearing.algorithms.negotiation import stake
from clearing.arrays import Flags, Vector
from clearing.books import MarketLayout
from clearing.local.conic import Conic, side_by_side
from clearing.local.exclusive import Effort, Found, Pairs, pins_towards, search
from clearing.local.problem import LocalProblem
from clearing.matrix import Matrix

_THOROUGH = Effort(milps=15, nodes=2000, binaries=1000, close=2e-6)


class Central:
    """Minimises the sum of all costs subject to sum x = 0.

    The convex relaxation comes first. If a member then has to pin one of two opposite flows, the pins of
    the whole market are chosen together, by a mixed-integer search.
    """

    def __init__(self, locals_: Sequence[LocalProblem], layout: MarketLayout) -> None:
        self._locals, self._layout = locals_, layout
        self._money_unit = float(np.mean([local.program.money_unit for local in locals_]))
        self._quantity_unit = float(np.mean([local.program.quantity_unit for local in locals_]))
        self._starts = np.cumsum([0, *(local.program.conic.cost.size for local in locals_)])[:-1]
        self._found: Found | None = None
        self._overlap_kw = 0.0
        self._margin: Vector | float = 0.0

    def solve(self, margin: Vector | float = 0.0) -> Vector:
        """Give each member its part, and return the prices. `margin` is a surplus to aim for, by good."""
        self._margin = margin
        if not any(np.count_nonzero(local.pins) for local in self._locals):
            price = self._solve_convex()
            self._overlap_kw = max(
                local.program.pairs.overlap(local.z) * size_kw
                for local, size_kw in zip(self._locals, self._layout.sizes_kw, strict=True)
            )
            return price
        if self._found is None:
            for local, pins in zip(self._locals, self._search(), strict=False):
                local.pin(pins)
        return self._solve_convex()

    def figures(self) -> dict[str, float]:
        """Return how far the relaxation broke the rule, if at all, and the totals that a search found."""
        figures = {"relaxed_overlap_kw": float(self._overlap_kw)} if self._overlap_kw else {}
        if (found := self._found) is not None:
            objectives = {"relaxed_cost": found.relaxed, "integer_bound": min(found.bound, found.cost)}
            objectives |= {} if found.best is None else {"integer_cost": found.cost}
            fixed_cost = sum(local.program.cost(0 * local.z) for local in self._locals)
            figures |= {name: value * self._money_unit + fixed_cost for name, value in objectives.items()}
        return figures

    def within(self, share: float) -> bool:
        """Whether a search proves the members' plans optimal, to this share of their absolute costs."""
        if self._found is None:
            return False
        gap = sum(local.cost() for local in self._locals) - self.figures()["integer_bound"]
        absolute = sum(abs(_paying(local)) for local in self._locals)
        return gap <= share * stake(absolute / self._layout.money_scale) * self._layout.money_scale

    def _search(self) -> list[Flags]:
        """Return each member's pins at the best schedule found, or nothing if there is none."""
        programs = [local.program for local in self._locals]
        joint = self._joined([program.conic for program in programs])
        starts = self._starts
        shifted = [np.array(program.pairs) + start for program, start in zip(programs, starts, strict=True)]
        pairs = Pairs(*np.hstack(shifted))
        self._found = search(joint, pairs, _THOROUGH)
        if self._found.best is None:
            return []
        pins = pairs.pins(self._found.best, pairs.running(self._found.best))
        return np.split(pins | pins_towards(joint.with_zeros(pins), pairs, self._found.best), starts[1:])

    def _solve_convex(self) -> Vector:
        joint = self._joined([local.conic for local in self._locals])
        goods = self._layout.reference_price.size
        presolved = joint.presolve(keep=goods)
        solution = presolved.conic.solve()
        price: Vector = solution.row_duals[-goods:] * self._money_unit / self._quantity_unit
        z = presolved.restore(solution.z)
        for seat, (local, start) in enumerate(zip(self._locals, self._starts.tolist(), strict=True)):
            local.take(z[start : start + local.z.size], price[self._layout.ports(seat)])
        return price

    def _joined(self, conics: Sequence[Conic]) -> Conic:
        """Return the market as one program, whose last rows balance the goods."""
        layout, programs = self._layout, [local.program for local in self._locals]
        joint = side_by_side(conics, [each.money_unit / self._money_unit for each in programs])
        goods = layout.reference_price.size
        balances = Matrix(
            np.concatenate([layout.ports(seat) for seat in range(len(programs))]),
            np.concatenate([each.ports + start for each, start in zip(programs, self._starts, strict=True)]),
            np.repeat(
                [each.quantity_unit / self._quantity_unit for each in programs],
                [each.ports.size for each in programs],
            ),
            (goods, joint.cost.size),
        )
        return replace(
            joint,
            A=joint.A.above(balances),
            b=np.concatenate([joint.b, np.zeros(goods) - self._margin / self._quantity_unit]),
            equal=np.concatenate([joint.equal, np.ones(goods, dtype=bool)]),
        )


def _paying(local: LocalProblem) -> float:
    """Return a member's cost, with its payments to peers."""
    return local.cost() + float(local.marginal_price @ local.positions)
