"""A member's private problem, as its devices and balances write it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from clearing.expressions import Constraint, Numbers, Term, Variable


class Either(NamedTuple):
    """Two variables, each from zero to its limit, of which only one may run in a period."""

    first: Variable
    first_max: Numbers
    second: Variable
    second_max: Numbers


@dataclass(frozen=True)
class Model:
    """Every variable is an amount (kW, kWh or kg) that grows with the member's size."""

    costs: Sequence[Term]
    constraints: Sequence[Constraint]
    either: Sequence[Either]
    welcome: Sequence[Variable]
    """Variables that should be large where it costs nothing, such as the output of PV."""
    flows: Sequence[Variable]
    """One for each of the member's books. Its positions are `step_h * flows`."""
    step_h: float
    fixed_cost: float = 0.0
