"""An algorithm from outside the package."""

from abc import abstractmethod
from collections.abc import Callable

from agents import algorithms
from agents.registering import PlugIn, require_free
from clearing.arrays import Vector


class Algorithm(PlugIn):
    """Each member has an instance that bids, and the operator has one that sets prices.

    Arrays have an entry for each good, per unit: a usual price is near 1, as is the whole market's size.
    """

    @abstractmethod
    def bid(self, price: Vector, size: Vector, respond: Callable[..., Vector]) -> Vector:
        """Return one or more rows, of which the operator learns only the sum over all members.

        `size` is this member's part of the market. `respond(price, centre, step)` returns the purchases
        x that minimise  cost(x) + price . x + sum((x - centre)^2 / (2 step)),  and makes them its plan.
        """

    @abstractmethod
    def reprice(self, price: Vector, total: Vector) -> Vector:
        """Return the next round's prices, from this round's and the sum of its bids."""

    @classmethod
    def _enlist(cls, name: str) -> None:
        from clearing.algorithms.per_unit import per_unit_method  # it loads the solver

        require_free(name, name in algorithms.BUILT_IN)
        algorithms.register(name, algorithms.Algorithm(per_unit_method(cls)))
